"""A circuit compiled for a matrix product state, and how its rows are run. This imports Numba."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.simulator.angles import Angles, Form, form_matrix
from qiskit_crid.simulator.jit import aligned
from qiskit_crid.simulator.mps.kernels import BLOCK, fill_operator, sample_rows
from qiskit_crid.simulator.mps.state import MatrixProductState
from qiskit_crid.simulator.mps.sweeps import Gate, elementary, plan_sweeps, single_sweep
from qiskit_crid.simulator.registers import lay_out
from qiskit_crid.simulator.sharing import BODY, NOTHING, columns_read, group_rows
from qiskit_crid.simulator.threads import one_blas_thread, spread
from qiskit_crid.simulator.unroll import BasicGate, Unrolled
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.line_order import line_order

# In bytes: the most that one row may need, and that all threads may need together.
_MEMORY = 1 << 31
# In nanoseconds: the least work that pays for a thread, and the most between chances for Ctrl-C.
_WORTH_A_THREAD = 500_000
_LONGEST_CALL = 50_000_000
# Up to this bond, writing the whole state down at once is quicker than applying it in sweeps.
_LARGEST_WRITTEN_BOND = 64
_DIAGONAL = frozenset({"p", "rz", "rzz", "cz"})

_Step: TypeAlias = tuple[int, tuple[int, ...], Form]


class ChainProgram:
    """A compiled circuit. It never changes, so threads can share it.

    The circuit is split in three. Its body makes the state: in one step if few gates cross each
    cut, and otherwise sweep by sweep, with truncation. The one-qubit gates that end it are applied
    while shots are drawn. Any CX gates after those act on the bits drawn, and entangle nothing.

    Args:
        circuit: Gives the parameters and registers.
        unrolled: Gives the gates and measurements.
        max_bond: Where to truncate. With None, the program can be run only if it `is_exact`.

    Attributes:
        width: Qubits simulated.
        is_exact: Whether no row can need truncating.

    Raises:
        ValueError: If a state with this bond would not fit in memory.
    """

    def __init__(self, circuit: QuantumCircuit, unrolled: Unrolled, max_bond: int | None) -> None:
        self.angles = Angles(list(circuit.parameters))
        self._max_bond = max_bond or _LARGEST_WRITTEN_BOND
        gates, held = _without_swaps(unrolled.gates, circuit.num_qubits)
        active = sorted({qubit for gate in gates for qubit in gate.qubits}) or [0]
        self.width = len(active)
        gates, flips = _split_off_classical(gates)
        body, ending = _split_off_ending(
            [
                step
                for name, qubits, angles in gates
                for step in elementary(name, qubits, [self.angles.form(a) for a in angles])
            ]
        )
        index = {qubit: place for place, qubit in enumerate(active)}
        pairs = {(index[min(on)], index[max(on)]) for _, on, _ in body if len(on) == 2}
        site = {active[q]: place for place, q in enumerate(line_order(self.width, pairs))}
        steps = body + ending
        placed = [
            Gate(kind, tuple(site[q] for q in on), i) for i, (kind, on, _) in enumerate(steps)
        ]

        channels = min(self._max_bond, _LARGEST_WRITTEN_BOND).bit_length() - 1
        whole = single_sweep(self.width, placed[: len(body)], channels)
        self.is_exact = whole is not None
        if whole is None and max_bond is None:
            return
        self._sweeps = plan_sweeps(self.width, placed[: len(body)]) if whole is None else [whole]
        self._forms = form_matrix([form for _, _, form in steps], self.angles.slots_used)
        self._body = columns_read((form for _, _, form in body), self.angles.slots_used - 1)
        # A clbit that nothing writes reads an extra site, which always holds 0.
        read = {clbit: site.get(held[q], self.width) for clbit, q in unrolled.measured.items()}
        self.registers, layout = lay_out(circuit, read, self.width)
        self._bytes_per_shot = len(layout)
        (last_gates,) = plan_sweeps(self.width, placed[len(body) :])
        forms = self._forms
        self._arguments: Any = (
            self._sweeps[0][1:],
            last_gates[1:],
            (forms.indptr.astype(np.int64), forms.indices.astype(np.int64), forms.data),
            len(body),
            np.array([[site[q] for q in flip] for flip in flips], dtype=np.int64).reshape(-1, 2),
            layout,
        )

        bonds = self._bond_limits()
        self._bond = int(bonds.max())
        entries = bonds[:-1] * bonds[1:]
        self._state_time = float(60 * len(steps) + entries @ (50 + 5 * bonds[1:]))
        self._shot_time = float(self.width + 0.15 * entries.sum())
        widest = max(int(sweep.bonds.max()) for sweep in self._sweeps)
        # Truncation keeps the state twice, and the overlaps that a sweep needs.
        copies = 2 if self.is_exact else 5 + widest**2
        self._memory = 16 * self.width * self._bond**2 * copies
        if self._memory > _MEMORY:
            raise ValueError(
                f"max_bond={max_bond} needs up to {self._memory / 2**30:.3g} GB for this circuit "
                f"of {self.width} qubits, and the limit is {_MEMORY >> 30} GB. Lower max_bond"
            )

    def nanoseconds(self, shots: int) -> float:
        """Roughly how long a row takes, if the program `is_exact`."""
        return self._state_time + shots * self._shot_time

    def shots(
        self, columns: Floats, shots: int, generator: np.random.Generator, threads: int | None
    ) -> tuple[Bits, Floats]:
        """Packed outcomes [row, shot, byte], and each row's estimated fidelity."""
        rows = len(columns)
        order, shared = group_rows(columns, self._body)
        columns, counters = columns[order], generator.integers(2**62, size=rows)[order]
        bits = np.empty((rows, shots, self._bytes_per_shot), dtype=np.uint8)
        fidelity = np.ones(rows)
        shots_a_call = BLOCK * max(1, int(_LONGEST_CALL / (BLOCK * self._shot_time)))
        step = max(1, int(_LONGEST_CALL / self.nanoseconds(shots))) if self.is_exact else 1

        def run(share: range) -> Iterator[None]:
            if not share:
                return
            shared[share.start] = NOTHING
            scratch = self._scratch()
            tensors = np.empty((self.width, 1, 2, self._bond, self._bond), dtype=complex)
            ranks = np.empty(self.width + 1, dtype=np.int64)
            for start in share[::step]:
                part = slice(start, min(start + step, share.stop))
                if not self.is_exact:
                    if shared[start] == NOTHING:
                        state = MatrixProductState(self.width, self._bond)
                        tensors, ranks = state.tensors[:, None], state.bonds
                        yield from self._evolve(state, columns[start])
                        shared[start] = BODY
                    fidelity[start] = state.fidelity
                for first in range(0, shots, shots_a_call):
                    given = columns[part], shared[part], counters[part]
                    wanted = first, min(first + shots_a_call, shots), bits[part]
                    sample_rows(*self._arguments, scratch, tensors, ranks, *given, *wanted)
                    # Only a call of one row leaves shots for the next, which finds its state made.
                    shared[start] = BODY
                    yield

        worth = int(rows * self.nanoseconds(shots) / _WORTH_A_THREAD)
        if not self.is_exact:
            worth = int(np.count_nonzero(shared == NOTHING))
        with nullcontext() if self.is_exact else one_blas_thread():
            spread(run, rows, threads, min(worth, _MEMORY // self._memory))
        if isinstance(order, slice):
            return bits, fidelity
        return bits[np.argsort(order)], fidelity[np.argsort(order)]

    def _evolve(self, state: MatrixProductState, row: Floats) -> Iterator[None]:
        turns = np.exp(0.5j * (self._forms @ np.concatenate([[1.0], row])))
        for sweep in self._sweeps:
            bond = sweep.bonds.max()
            operators = np.empty((len(sweep.bonds) - 1, 2, 2, bond, bond), dtype=complex)
            fill_operator(sweep.bonds, sweep.steps, sweep.starts, turns, operators)
            state.apply(sweep.first, sweep.bonds, operators)
            yield
        state.orthonormalize()

    def _scratch(self) -> Any:
        return (
            np.empty(self._forms.shape[0], dtype=complex),
            np.empty((self.width, 2, 2, 1, 1), dtype=complex),
            aligned(6 * (self._bond + 1) * BLOCK, np.float32),
            np.zeros((self.width + 2, BLOCK), dtype=np.uint8),
        )

    def _bond_limits(self) -> Floats:
        """The most that each bond can reach."""
        doublings = np.zeros(self.width + 1)
        for sweep in self._sweeps:
            doublings[sweep.first : sweep.first + len(sweep.bonds)] += np.log2(sweep.bonds)
        if not self.is_exact:
            doublings = doublings.clip(max=min(self.width // 2 + 2, 60))
        limits: Floats = np.minimum(2**doublings, self._max_bond)
        return limits


def _without_swaps(gates: list[BasicGate], width: int) -> tuple[list[BasicGate], list[int]]:
    """A swap only renames its qubits. Returns the other gates, and each qubit's name at the end."""
    held = list(range(width))
    renamed = []
    for name, qubits, angles in gates:
        on = tuple(held[qubit] for qubit in qubits)
        if name == "swap":
            held[qubits[1]], held[qubits[0]] = on
        else:
            renamed.append(BasicGate(name, on, angles))
    return renamed, held


def _split_off_classical(gates: list[BasicGate]) -> tuple[list[BasicGate], list[tuple[int, ...]]]:
    """The gates up to the last that mix 0 and 1, and the CX gates after. Phases after are lost."""
    quantum: list[BasicGate] = []
    flips: list[tuple[int, ...]] = []
    used_later: set[int] = set()
    for gate in reversed(gates):
        is_last = used_later.isdisjoint(gate.qubits)
        if is_last and gate.name == "cx":
            flips.append(gate.qubits)
        elif not (is_last and gate.name in _DIAGONAL):
            quantum.append(gate)
            used_later.update(gate.qubits)
    return quantum[::-1], flips[::-1]


def _split_off_ending(steps: list[_Step]) -> tuple[list[_Step], list[_Step]]:
    """The body, and the one-qubit steps that follow each qubit's last two-qubit step."""
    body: list[_Step] = []
    ending: list[_Step] = []
    coupled_later: set[int] = set()
    for step in reversed(steps):
        qubits = step[1]
        if len(qubits) == 2:
            coupled_later.update(qubits)
        (body if qubits[0] in coupled_later else ending).append(step)
    return body[::-1], ending[::-1]
