"""A run's distinct bitstrings in order, decoded only when they are wanted."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from qiskit_crid.measurement.bits import distinct, from_strings
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.arrays import Bits
from qiskit_crid.util.ties import rounded

# What a file or a copy in another process keeps.
MOST_STORED = 100


class RankedSolutions(Sequence[Solution]):
    """Feasible bitstrings first, and the best first. Slack bits are set to suit the variables."""

    def __init__(self, problem: BilevelProblem, bits: Bits, best: Solution) -> None:
        self._problem = problem
        self._bits = bits
        self._best = best
        self._controls = np.array(list(best.controls.values()))

    @cached_property
    def _ranked(self) -> Bits:
        decoder = self._problem.decoder
        core = decoder.objective.core
        bits = distinct(decoder.repair_slack(self._bits))
        energies = core.terms.energies(bits, core.weights(self._controls[None])[0])
        worth = rounded(energies if self._problem.sense == "min" else -energies)
        best = decoder.repair_slack(from_strings([self._best.bitstring], core.terms.num_qubits))
        infeasible = ~decoder.feasible(bits, self._controls)
        return bits[np.lexsort([worth, infeasible, (bits != best).any(axis=1)])]

    def __len__(self) -> int:
        return len(self._ranked)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        if index == 0:
            return self._best
        return self._problem.decoder.solution(self._ranked[index], self._controls)

    def __reduce__(self) -> tuple[Any, ...]:
        # A Hamiltonian may hold a function that cannot be copied to another process.
        return tuple, (self[:MOST_STORED],)
