"""A wide circuit compiled to sweeps, and how one row of it is run. This imports Numba."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.simulator.angles import Angles, form_matrix
from qiskit_crid.simulator.mps.kernels import BLOCK, Tensor, draw, fill_operator, orthonormalize
from qiskit_crid.simulator.mps.order import line_order
from qiskit_crid.simulator.mps.state import MatrixProductState
from qiskit_crid.simulator.mps.sweeps import Gate, Sweep, elementary, plan_sweeps
from qiskit_crid.simulator.registers import lay_out, pack_readout
from qiskit_crid.simulator.threads import one_blas_thread, spread
from qiskit_crid.simulator.unroll import Unrolled
from qiskit_crid.util.arrays import Bits, Floats, Ints

# In bytes: the most that one row may need, and that all threads may need together.
_MEMORY = 1 << 31
# Sites times shots below which a second thread costs more than it saves.
_WORTH_A_THREAD = 1 << 18


class WideProgram:
    """A compiled circuit. It never changes, so threads can share it.

    Raises:
        ValueError: If a state with this bond would not fit in memory.
    """

    def __init__(self, circuit: QuantumCircuit, unrolled: Unrolled, max_bond: int) -> None:
        self.angles = Angles(list(circuit.parameters))
        self._max_bond = max_bond
        # A swap only renames its two qubits.
        held = list(range(circuit.num_qubits))
        steps = []
        for gate in unrolled.gates:
            qubits = tuple(held[qubit] for qubit in gate.qubits)
            if gate.name == "swap":
                held[gate.qubits[1]], held[gate.qubits[0]] = qubits
            else:
                steps += elementary(gate.name, qubits, [self.angles.form(a) for a in gate.angles])
        active = sorted({qubit for _, qubits, _ in steps for qubit in qubits}) or [0]
        index = {qubit: place for place, qubit in enumerate(active)}
        pairs = {(index[min(on)], index[max(on)]) for _, on, _ in steps if len(on) == 2}
        site = {active[q]: place for place, q in enumerate(line_order(len(active), pairs))}
        self.width = len(active)
        gates = [Gate(kind, tuple(site[q] for q in on), i) for i, (kind, on, _) in enumerate(steps)]
        self._sweeps = plan_sweeps(self.width, gates)
        self._forms = form_matrix([form for _, _, form in steps], self.angles.slots_used)

        # A clbit that nothing writes reads an extra site, which always holds 0.
        read = {clbit: site.get(held[q], self.width) for clbit, q in unrolled.measured.items()}
        self.registers, self._layout = lay_out(circuit, read, self.width)
        self._is_shallow = len(self._sweeps) == 1 and self._sweeps[0].bonds.max() <= max_bond
        self._memory = self._bytes_needed()
        if self._memory > _MEMORY:
            raise ValueError(
                f"max_bond={max_bond} needs up to {self._memory / 2**30:.3g} GB for this circuit "
                f"of {self.width} qubits, and the limit is {_MEMORY >> 30} GB. Lower max_bond"
            )

    def shots(
        self, columns: Floats, shots: int, generator: np.random.Generator, threads: int | None
    ) -> tuple[Bits, Floats]:
        """Packed outcomes [row, shot, byte], and each row's estimated fidelity."""
        rows = len(columns)
        counters = generator.integers(2**62, size=rows).tolist()
        bits = np.empty((rows, shots, len(self._layout)), dtype=np.uint8)
        fidelity = np.ones(rows)

        def run(share: range) -> Iterator[None]:
            for row in share:
                angles = self._forms @ np.concatenate([[1.0], columns[row]])
                if self._is_shallow:
                    (sweep,) = self._sweeps
                    tensors, bonds, centre = _operator(sweep, angles, 1)[:, 0], sweep.bonds, 0
                else:
                    state = MatrixProductState(self.width, self._max_bond)
                    for sweep in self._sweeps:
                        state.apply(sweep.first, _site_operators(sweep, angles))
                        yield
                    (tensors, bonds, centre), fidelity[row] = state.padded(), state.fidelity
                orthonormalize(tensors, bonds, centre)
                yield from self._draw(tensors, bonds, counters[row], bits[row])

        worth = rows * self.width * shots // _WORTH_A_THREAD if self._is_shallow else rows
        with nullcontext() if self._is_shallow else one_blas_thread():
            spread(run, rows, threads, min(worth, _MEMORY // self._memory))
        return bits, fidelity

    def _draw(self, tensors: Tensor, bonds: Ints, counter: int, out: Bits) -> Iterator[None]:
        work = np.empty((tensors.shape[2] + 1, 6, BLOCK), dtype=np.float32)
        for start in range(0, len(out), BLOCK):
            block = out[start : start + BLOCK]
            ones = np.zeros((self.width + 1, len(block)), dtype=np.uint8)
            draw(tensors, bonds, counter + start * self.width, work, ones)
            block[:] = pack_readout(ones, self._layout)
            yield

    def _bytes_needed(self) -> int:
        """A bound for one row: the state twice, and the overlaps that a sweep keeps."""
        doublings = np.zeros(self.width + 1)
        for sweep in self._sweeps:
            doublings[sweep.first : sweep.first + len(sweep.bonds)] += np.log2(sweep.bonds)
        bond = min(self._max_bond, 1 << int(min(doublings.max(), self.width // 2 + 2)))
        channels = max(int(sweep.bonds.max()) for sweep in self._sweeps)
        return 16 * self.width * bond**2 * (5 + channels**2)


def _operator(sweep: Sweep, angles: Floats, incoming: int) -> Tensor:
    bond = sweep.bonds.max()
    out = np.zeros((len(sweep.bonds) - 1, incoming, 2, bond, bond), dtype=complex)
    fill_operator(sweep.bonds, sweep.steps, sweep.starts, angles, out)
    return out


def _site_operators(sweep: Sweep, angles: Floats) -> list[Tensor]:
    padded, bonds = _operator(sweep, angles, 2).transpose(0, 3, 2, 1, 4), sweep.bonds.tolist()
    return [padded[site, : bonds[site], ..., : bonds[site + 1]] for site in range(len(padded))]
