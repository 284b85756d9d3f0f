"""Measurement bases: which ones a set of terms needs, and which terms each one reads."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import PauliList

from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

# A basis is an array with one of these positions for each qubit. Checkpoints store them.
LETTERS = "ZXY"
# For each letter, the angles of the RZ and then the RY that turn it into Z.
_TURNS = np.array([[0, 0], [0, -np.pi / 2], [-np.pi / 2, -np.pi / 2]])
# Grouping compares every pair of terms, which past this many takes gigabytes.
MOST_GROUPED_TERMS = 5000


class Bases:
    """Bases that together measure every term. A term is read from each one that measures it.

    Attributes:
        letters: Bases × qubits, as positions in `LETTERS`.
        measures: Bases × terms.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._wanted = terms.x * (np.uint8(1) + terms.z)
        self._read: dict[bytes, tuple[Ints, Terms]] = {}
        self.letters = self.missing_from(np.empty((0, terms.num_qubits), dtype=np.uint8))
        self.measures: Flags = np.array([self.measured_in(basis) for basis in self.letters])

    def __len__(self) -> int:
        return len(self.letters)

    def measured_in(self, basis: Bits) -> Flags:
        """Which terms this basis measures. It need not be one of `letters`."""
        clashes: Flags = np.logical_or.reduce(self.terms.masks & (self._wanted != basis), axis=1)
        return ~clashes

    def read_in(self, basis: Bits) -> tuple[Ints, Terms]:
        """The positions of the terms that a basis measures, and those terms alone."""
        key = basis.tobytes()
        if key not in self._read:
            which = np.flatnonzero(self.measured_in(basis))
            self._read[key] = which, Terms(self.terms.masks[which])
        return self._read[key]

    def missing_from(self, given: Bits) -> Bits:
        """Bases for the terms that none of `given` measures."""
        terms = self.terms
        left = np.ones(len(terms), dtype=bool)
        for basis in given:
            left &= ~self.measured_in(basis)
        rotated = left & terms.x.any(axis=1)
        if rotated.sum() > MOST_GROUPED_TERMS:
            raise ValueError(
                f"at most {MOST_GROUPED_TERMS:,} terms may have X or Y, got {rotated.sum():,}; "
                "drop the smallest, or choose a smaller active space"
            )
        # Strings of Z keep a basis of their own, as their errors largely cancel within a shot.
        plain = (left & ~rotated & ~terms.is_identity).any() or (left.any() and not rotated.any())
        found = [np.zeros(terms.num_qubits, dtype=np.uint8)] if plain else []
        if rotated.any():
            # Sorted, so that the order in which a user lists the terms does not matter.
            paulis = PauliList.from_symplectic(terms.z[rotated], terms.x[rotated]).sort()
            for group in paulis.group_qubit_wise_commuting():
                found.append((group.x * (1 + group.z)).max(axis=0).astype(np.uint8))
        return np.array(found, dtype=np.uint8).reshape(len(found), terms.num_qubits)


def basis_label(basis: Bits) -> str:
    """In Qiskit order: qubit 0 is the last letter."""
    return "".join(LETTERS[letter] for letter in basis[::-1])


def parse_basis(label: object, num_qubits: int) -> Bits:
    """The inverse of `basis_label`."""
    if not isinstance(label, str) or len(label) != num_qubits or label.strip(LETTERS):
        raise ValueError(
            f"samples must be keyed by basis, a string of {num_qubits} letters X, Y or Z, got "
            f"{label!r}; run the circuits of measurement_circuits() and keep its keys"
        )
    return np.array([LETTERS.index(letter) for letter in label[::-1]], dtype=np.uint8)


def with_basis_change(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit, then an RZ and an RY on each qubit. `basis_angles` gives their parameters."""
    turned = circuit.copy()
    # The name sorts after "angle", so these parameters come last.
    angles = ParameterVector("basis", 2 * circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        turned.rz(angles[2 * qubit], qubit)
        turned.ry(angles[2 * qubit + 1], qubit)
    return turned


def basis_angles(bases: Bits) -> Floats:
    """Rows × parameters of `with_basis_change`, from a basis for each row."""
    angles: Floats = _TURNS[bases].reshape(len(bases), -1)
    return angles


def measured_in_basis(circuit: QuantumCircuit, basis: Bits) -> QuantumCircuit:
    """The circuit, with qubit i measured in its letter into bit i of the register `meas`."""
    measured = circuit.remove_final_measurements(inplace=False)
    for qubit in np.flatnonzero(basis).tolist():
        if LETTERS[basis[qubit]] == "Y":
            measured.sdg(qubit)
        measured.h(qubit)
    measured.measure_all()
    return measured
