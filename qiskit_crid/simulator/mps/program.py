"""A circuit compiled for a matrix product state, and how its rows are run. This imports Numba."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from qiskit_crid.simulator.angles import form_matrix
from qiskit_crid.simulator.jit import aligned
from qiskit_crid.simulator.mps.chain import Chain
from qiskit_crid.simulator.mps.kernels import BLOCK, fill_operator, sample_rows
from qiskit_crid.simulator.mps.state import MatrixProductState
from qiskit_crid.simulator.mps.sweeps import Sweep, plan_sweeps
from qiskit_crid.simulator.sharing import BODY, NOTHING, columns_read, group_rows
from qiskit_crid.simulator.threads import one_blas_thread, spread
from qiskit_crid.util.arrays import Bits, Floats

# In bytes: the most that one row may need, and that all threads may need together.
_MEMORY = 1 << 31
# In nanoseconds: the least work that pays for a thread, and the most between chances for Ctrl-C.
_WORTH_A_THREAD = 500_000
_LONGEST_CALL = 50_000_000


class ChainProgram:
    """A compiled circuit. It never changes, so threads can share it.

    Args:
        chain: The circuit.
        whole: Its body as one sweep, or None to apply it in several and truncate after each.
        max_bond: Where to truncate.

    Attributes:
        width: Qubits simulated.
        is_exact: Whether no row can need truncating.

    Raises:
        ValueError: If a state with this bond would not fit in memory.
    """

    def __init__(self, chain: Chain, whole: Sweep | None, max_bond: int) -> None:
        self.angles = chain.angles
        self.registers = chain.registers
        self.width = chain.width
        self.is_exact = whole is not None
        self._sweeps = plan_sweeps(self.width, chain.body) if whole is None else [whole]
        self._forms = forms = form_matrix(chain.forms, self.angles.slots_used)
        self._body = columns_read(chain.forms[: len(chain.body)], self.angles.slots_used - 1)
        self._bytes_per_shot = len(chain.layout)
        (ending,) = plan_sweeps(self.width, chain.ending)
        self._arguments: Any = (
            self._sweeps[0][1:],
            ending[1:],
            (forms.indptr.astype(np.int64), forms.indices.astype(np.int64), forms.data),
            len(chain.body),
            np.array(chain.flips, dtype=np.int64).reshape(-1, 2),
            chain.layout,
        )

        bonds = self._bond_limits(max_bond)
        self._bond = int(bonds.max())
        # The times are in nanoseconds, and were fitted on one core.
        entries = bonds[:-1] * bonds[1:]
        self._state_time = float(60 * len(chain.forms) + entries @ (50 + 5 * bonds[1:]))
        if not self.is_exact:
            # Each site of each sweep may need the eigenvectors of a matrix twice as wide as a bond.
            spans = [bonds[sweep.first :][: len(sweep.bonds) - 1] for sweep in self._sweeps]
            self._state_time = float(np.sum(8000 + 500 * np.concatenate(spans) ** 2))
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
        """Roughly how long a row takes. With truncation, it is quicker if its bonds stay small."""
        return self._state_time + shots * self._shot_time

    def shots(
        self, columns: Floats, shots: int, generator: np.random.Generator, threads: int | None
    ) -> tuple[Bits, Floats]:
        """Packed outcomes [row, shot, byte], and each row's estimated fidelity."""
        rows = len(columns)
        order, shared = group_rows(columns, self._body)
        columns = columns[order]
        counters = generator.integers(2**62, size=rows)[order]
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
                        tensors = state.tensors[:, None]
                        ranks = state.bonds
                        yield from self._evolve(state, columns[start])
                        shared[start] = BODY
                    fidelity[start] = state.fidelity
                for first in range(0, shots, shots_a_call):
                    given = columns[part], shared[part], counters[part]
                    wanted = first, min(first + shots_a_call, shots), bits[part]
                    arguments: Any = *self._arguments, scratch, tensors, ranks, *given, *wanted
                    sample_rows(*arguments)
                    # Only a call of one row leaves shots for the next, which finds its state made.
                    shared[start] = BODY
                    yield

        useful_threads = int(rows * self.nanoseconds(shots) / _WORTH_A_THREAD)
        if not self.is_exact:
            useful_threads = int(np.count_nonzero(shared == NOTHING))
        with nullcontext() if self.is_exact else one_blas_thread():
            spread(run, rows, threads, min(useful_threads, _MEMORY // self._memory))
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

    def _bond_limits(self, max_bond: int) -> Floats:
        """The most that each bond can reach."""
        doublings = np.zeros(self.width + 1)
        for sweep in self._sweeps:
            doublings[sweep.first : sweep.first + len(sweep.bonds)] += np.log2(sweep.bonds)
        if self.is_exact:
            return np.exp2(doublings)
        limits: Floats = np.exp2(doublings.clip(max=min(self.width // 2 + 2, 60)))
        return np.minimum(limits, max_bond)
