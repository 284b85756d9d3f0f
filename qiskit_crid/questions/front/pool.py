"""Keeps the bitstrings of a run that are on its front."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_crid.measurement.bits import distinct
from qiskit_crid.problem.objectives import Objectives, non_dominated
from qiskit_crid.strategy.pool import Newcomers, ShotPool
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import lowest_few

# Until a shot is feasible, this many of the least infeasible are kept for hops to start from.
_INFEASIBLE_KEPT = 16
# Shots that are judged at once, which bounds the memory.
_BATCH = 2**15
# With up to this many bitstrings, it is cheap to tell whether every one has been seen.
_MOST_COUNTED = 2**16


class FrontPool(ShotPool):
    """One feasible bitstring for each non-dominated trade-off, however many shots there were.

    A newer bitstring replaces one that ties with it, which lets hops cross a plateau.
    """

    def __init__(self, objectives: Objectives, rank: Callable[[Bits], Floats]) -> None:
        width = objectives.problem.hamiltonian.num_qubits
        super().__init__(width, rank, objectives.problem.decoder)
        self._objectives = objectives
        self._kept = super().bits()
        self._newcomers = Newcomers()
        self._seen = 0

    @property
    def complete(self) -> bool:
        return self._seen == self._every

    def add(self, bits: Bits, job: int) -> None:
        decoder = self._objectives.problem.decoder
        shots = self._distinct(bits)
        if self._every <= _MOST_COUNTED:
            self._seen += len(self._newcomers.among(shots))
        for start in range(0, len(shots), _BATCH):
            both = np.vstack([decoder.repair_slack(shots[start : start + _BATCH]), self._kept])
            if len(feasible := both[decoder.feasible(both, self._middle())]):
                self._kept = distinct(feasible[non_dominated(self._objectives.costs(feasible))])
            else:
                both = distinct(both)
                self._kept = distinct(both[lowest_few(self._rank(both), _INFEASIBLE_KEPT)])

    def bits(self) -> Bits:
        return self._kept

    def _middle(self) -> Floats:
        return self._objectives.problem.hamiltonian.core.box.middle
