"""A circuit that conserves electrons and spin: a few excitations of the Hartree–Fock state.

An excitation is written as the bitstring that it makes of that state.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import combinations

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import PauliList

from qiskit_crid.models.chemistry.space import ActiveSpace
from qiskit_crid.util.arrays import Flags, Floats, Ints

# In hartree: a quarter of chemical accuracy. Every angle costs shots, so the rest are left out.
_ENERGY_GIVEN_UP = 4e-4


def important_excitations(space: ActiveSpace, paulis: PauliList, coefficients: Floats) -> list[int]:
    """The fewest single and double excitations that keep the CISD energy at every geometry.

    `coefficients` has a row for each geometry. Paired doubles come first, and singles last.
    """
    start = space.hartree_fock
    states = np.array([start, *_excited(space)])
    elements = _matrix_elements(paulis, states)
    matrices = [(elements @ row).reshape(len(states), -1) for row in coefficients]
    energies, worth = [], np.zeros(len(states))
    for matrix in matrices:
        (energy,), vector = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        energies.append(energy)
        worth = np.maximum(worth, vector[:, 0] ** 2 * (matrix.diagonal() - energy))
    # Rounded, so that excitations that are equal by symmetry keep their order on every machine.
    order = [0, *1 + np.argsort(-worth[1:].round(9), kind="stable")]

    def enough(count: int) -> bool:
        kept = np.ix_(order[:count], order[:count])
        return all(
            np.linalg.eigvalsh(matrix[kept])[0] <= energy + _ENERGY_GIVEN_UP
            for matrix, energy in zip(matrices, energies, strict=True)
        )

    def kind(state: int) -> tuple[int, bool]:
        down, up = divmod(state ^ start, 1 << space.orbitals)
        return -(state ^ start).bit_count(), up != down

    count = bisect_left(range(len(states)), True, lo=2, key=enough)
    return sorted(states[order[1:count]].tolist(), key=kind)


def excitation_circuit(space: ActiveSpace, excitations: list[int]) -> QuantumCircuit:
    """Hartree–Fock, then exp(±θ/2·(T − T†)) for each excitation T, with one angle θ each."""
    start, width = space.hartree_fock, 2 * space.orbitals
    circuit = QuantumCircuit(width, name="excitations")
    reached = np.array([start])
    for excited, angle in zip(excitations, ParameterVector("θ", len(excitations)), strict=True):
        moved = start ^ excited
        target = _ones(excited & moved)[0]
        others = _ones(moved ^ 1 << target)
        # After CNOTs from the target, the two states that mix differ in the target alone.
        if len(reached) == 1:
            circuit.x(_ones(start))
        else:
            circuit.cx(target, others)
        folded = np.where(reached >> target & 1, reached ^ moved ^ 1 << target, reached)
        mixing = _agree(folded, start, others)
        # A control is needed only if it tells apart states that the circuit can reach.
        controls = next(
            subset
            for size in range(len(others) + 1)
            for subset in combinations(others, size)
            if (_agree(folded, start, list(subset)) == mixing).all()
        )
        signs = _sign_qubits(moved, reached[mixing])
        for qubit in signs:
            circuit.cz(qubit, target)
        _controlled_ry(circuit, angle, target, controls, start)
        for qubit in signs:
            circuit.cz(qubit, target)
        circuit.cx(target, others)
        reached = np.union1d(reached, reached[mixing] ^ moved)
    return circuit


def _ones(bits: int) -> list[int]:
    return [qubit for qubit in range(bits.bit_length()) if bits >> qubit & 1]


def _agree(states: Ints, pattern: int, qubits: list[int]) -> Flags:
    agree: Flags = (states ^ pattern) & sum(1 << qubit for qubit in qubits) == 0
    return agree


def _excited(space: ActiveSpace) -> list[int]:
    start, up = space.hartree_fock, (1 << space.orbitals) - 1
    full, empty = _ones(start), _ones(start ^ (1 << 2 * space.orbitals) - 1)
    states = [
        start ^ sum(1 << qubit for qubit in (*holes, *particles))
        for size in (1, 2)
        for holes in combinations(full, size)
        for particles in combinations(empty, size)
    ]
    return [state for state in states if (state & up).bit_count() == (start & up).bit_count()]


def _matrix_elements(paulis: PauliList, states: Ints) -> scipy.sparse.csr_array:
    """(Bra, ket) × terms: each real Pauli string between the given bitstrings."""
    places = 1 << np.arange(paulis.num_qubits)
    x, z = paulis.x @ places, paulis.z @ places
    position = np.full(2 * places[-1], -1)
    position[states] = np.arange(len(states))
    bras = position[states[:, None] ^ x]
    ket, term = np.nonzero(bras >= 0)
    turns = np.bitwise_count(states[ket] & z[term]) + np.bitwise_count(x & z)[term] // 2
    rows = bras[ket, term] * len(states) + ket
    shape = (len(states) ** 2, len(paulis))
    return scipy.sparse.csr_array(((-1.0) ** turns, (rows, term)), shape=shape)


def _sign_qubits(moved: int, states: Ints) -> list[int]:
    """The Jordan–Wigner string of an excitation, less what is the same in all these states."""
    ends = _ones(moved)
    string = sum((1 << high) - (2 << low) for low, high in zip(ends[::2], ends[1::2], strict=True))
    if len(np.unique(np.bitwise_count(states & string) % 2)) == 1:
        return []
    return _ones(string & int(np.bitwise_or.reduce(states ^ states[0])))


def _controlled_ry(
    circuit: QuantumCircuit, angle: Parameter, target: int, controls: tuple[int, ...], pattern: int
) -> None:
    """RY where the controls are as in `pattern`: a share for each subset, in Gray code order."""
    count, sign = 1 << len(controls), 1
    for step in range(1, count + 1):
        circuit.ry(angle * (sign / count), target)
        if controls:
            control = controls[min((step & -step).bit_length(), len(controls)) - 1]
            circuit.cx(control, target)
            sign *= -1 if pattern >> control & 1 else 1
