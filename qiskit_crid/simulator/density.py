"""Exact shots of a shallow noisy circuit at any width, from its density matrix as a chain.

Each qubit has a real tensor over its I, X, Y and Z components. A noisy two-qubit gate is a sum of
about five products of one-qubit maps, so it multiplies the bonds between its qubits by that number.
Nothing is truncated, and every shot is independent.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM
from qiskit.transpiler import Target

from qiskit_crid.simulator.angles import Angles, Form, form_matrix
from qiskit_crid.simulator.noise import gate_noise, readout
from qiskit_crid.simulator.registers import lay_out, pack_readout
from qiskit_crid.util.arrays import Bits, Floats

# The largest bond: three two-qubit gates across a cut. A fourth makes each shot 25 times as slow.
_MAX_BOND = 125
# The numbers that one batch of rows may hold (32 MB).
_BATCH = 1 << 22
_ROUNDING = 1e-12


class _Step(NamedTuple):
    """An RZ by the angle with this index, if any, and then a map [out, left, right, in]."""

    angle: int | None
    matrix: Floats


class DensityChain:
    """A circuit whose qubits are in line order, with a target's noise. Build it with `of`."""

    def __init__(self, circuit: QuantumCircuit, target: Target) -> None:
        self.angles = Angles(list(circuit.parameters))
        self._sites: list[list[_Step]] = [[] for _ in circuit.qubits]
        self._bonds = [1] * (circuit.num_qubits + 1)
        forms: list[Form] = []
        measured: dict[int, int] = {}
        for item in circuit.data:
            on = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            if item.name == "measure":
                measured[circuit.find_bit(item.clbits[0]).index] = on[0]
            elif item.name == "rz":
                noise = gate_noise(target, "rz", on)
                self._sites[on[0]].append(_Step(len(forms), noise[:, None, None]))
                forms.append(self.angles.form(item.params[0]))
            else:
                self._add(gate_noise(target, item.name, on) @ _ideal(item.name), on)
        self.bond = max(self._bonds)
        self._forms = form_matrix(forms, self.angles.slots_used)
        self._readouts = [readout(target, qubit) for qubit in range(circuit.num_qubits)]
        self.registers, self._layout = lay_out(circuit, measured, circuit.num_qubits)

    @classmethod
    def of(cls, circuit: QuantumCircuit, target: Target) -> DensityChain | None:
        """The chain of a circuit, or None if this method does not suit it.

        The circuit may hold only RZ, fixed gates on one or two qubits, and a final measurement of
        each qubit. Few two-qubit gates may cross any cut of the line.
        """
        measured: set[object] = set()
        for item in circuit.data:
            fixed = item.is_standard_gate() and not item.params and len(item.qubits) <= 2
            if not (fixed or item.name in ("rz", "measure")) or measured.intersection(item.qubits):
                return None
            if item.name == "measure":
                measured.update(item.qubits)
        chain = cls(circuit, target)
        return chain if chain.bond <= _MAX_BOND else None

    def _add(self, matrix: Floats, on: tuple[int, ...]) -> None:
        if len(on) == 1:
            self._append(on[0], matrix[:, None, None])
            return
        # Rows for the map on the left qubit, and columns for the one on the right.
        axes = (1, 3, 0, 2) if on[0] < on[1] else (0, 2, 1, 3)
        u, s, v = np.linalg.svd(matrix.reshape(4, 4, 4, 4).transpose(axes).reshape(16, 16))
        rank = int(np.count_nonzero(s > _ROUNDING))
        left, right = sorted(on)
        self._append(left, (u * s)[:, :rank].reshape(4, 1, 4, rank).transpose(0, 1, 3, 2))
        self._append(right, v[:rank].reshape(rank, 4, 1, 4).transpose(1, 0, 2, 3))
        for site in range(left + 1, right):
            self._append(site, np.einsum("oi,lr->olri", np.eye(4), np.eye(rank)))
        for cut in range(left + 1, right + 1):
            self._bonds[cut] *= rank

    def _append(self, site: int, matrix: Floats) -> None:
        steps = self._sites[site]
        if steps and steps[-1].matrix.size == 16:
            steps[-1] = _Step(steps[-1].angle, matrix @ steps[-1].matrix[:, 0, 0])
        else:
            steps.append(_Step(None, matrix))

    def shots(self, columns: Floats, shots: int, generator: np.random.Generator) -> Bits:
        """Packed outcomes [row, shot, byte], for the rows of `Angles.columns`."""
        width = len(self._sites)
        bond = self.bond
        bits = np.empty((len(columns), shots, len(self._layout)), dtype=np.uint8)
        at_once = max(1, _BATCH // (2 * width * bond**2 + shots * (4 * bond + width // 8)))
        for start in range(0, len(columns), at_once):
            batch = columns[start : start + at_once]
            angles = self._forms @ np.vstack([np.ones(len(batch)), batch.T])
            turns = np.exp(1j * angles)[:, :, None, None]
            tensors = [self._tensor(site, turns) for site in range(width)]
            ones = _draw(tensors, shots, generator)
            bits[start : start + at_once] = pack_readout(ones, self._layout)
        return bits

    def _tensor(self, site: int, turns: NDArray[np.complex128]) -> Floats:
        """One site's factor of the outcomes' probabilities: [bit, row, left, right]."""
        rows = turns.shape[1]
        state = np.zeros((4, rows, 1, 1))
        state[[0, 3]] = 1.0
        for angle, matrix in self._sites[site]:
            if angle is not None:
                turned = (state[1] + 1j * state[2]) * turns[angle]
                state[1] = turned.real
                state[2] = turned.imag
            grown = matrix.reshape(-1, 4) @ state.reshape(4, -1)
            grown = grown.reshape(matrix.shape[:3] + state.shape[1:]).transpose(0, 3, 1, 4, 2, 5)
            state = grown.reshape(4, rows, matrix.shape[1] * state.shape[2], -1)
        return np.tensordot(self._readouts[site], state, 1)


def _draw(tensors: list[Floats], shots: int, generator: np.random.Generator) -> Bits:
    """Bits [site, row, shot], each drawn given those on its left, and a last site of zeros."""
    rows = tensors[0].shape[1]
    # What the sites to the right contribute, summed over their outcomes.
    rests = [np.ones((rows, 1, 1))]
    for tensor in tensors[:0:-1]:
        rest = tensor.sum(axis=0) @ rests[-1]
        rests.append(rest / np.abs(rest).max(axis=1, keepdims=True))
    ones = np.zeros((len(tensors) + 1, rows, shots), dtype=np.uint8)
    given = np.ones((rows, 1, shots))
    for site, tensor in enumerate(tensors):
        branches = tensor.swapaxes(2, 3) @ given
        weights = rests.pop().swapaxes(1, 2) @ branches
        is_one = generator.random((rows, 1, shots)) < weights[1] / (weights[0] + weights[1])
        given = np.where(is_one, branches[1], branches[0])
        given /= np.where(is_one, weights[1], weights[0])
        ones[site] = is_one[:, 0]
    return ones


@cache
def _ideal(name: str) -> Floats:
    return np.array(PTM(get_standard_gate_name_mapping()[name]).data.real)
