"""The search among bitstrings, for an ansatz that can prepare any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_crid.ansatz.flips import Flips
from qiskit_crid.inner.hops import FLIPS, around, rows_a_hop
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.convergence import Convergence
from qiskit_crid.outer.envelope.restarts import RestartSearch
from qiskit_crid.strategy.batching import Solve
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.pool import Newcomers
from qiskit_crid.util.arrays import Bits

# The part of each job that samples around the best bitstrings; fresh starts have the rest.
_LEADERS_SHARE = 0.35
# The chance of choosing the best of them, then of the second if not, and so on.
_LEADER_CHANCE = 0.4
# A solve with fewer jobs than this would end before it could rival the leaders.
_SHORTEST_SOLVE = 5
# Bitstrings that enter the archive from one job, for each target.
_KEPT_A_JOB = 8


class BitstringSearch(RestartSearch):
    """Ranks shots, which carry no noise: no state is better than its best shot."""

    def __init__(self, context: OuterContext, flips: Flips) -> None:
        super().__init__(context)
        self._flips = flips
        # On small problems, most shots are bitstrings that have been ranked already.
        self._newcomers = Newcomers()
        self._convergence = None if context.budgeted else Convergence(context)
        self._quick = self._convergence is not None and self._convergence.small

    def _job_sizes(self) -> Iterator[int]:
        if self._convergence is None or not self._quick:
            yield from super()._job_sizes()
            return
        for left, rows in self._convergence.small_jobs():
            self._jobs_left = left
            yield rows

    def _load_earlier(self) -> bool:
        if len(bits := self._context.bitstrings()):
            self._keep_best(bits)
        return bool(len(bits))

    def _room_for_solves(self, rows: int) -> float:
        return rows * (1 - _LEADERS_SHARE) if self._jobs_left >= _SHORTEST_SOLVE else 0

    def _rows_held_back(self, solve: Solve) -> int:
        # A solve that opens with one row goes on to hops, which take more.
        opening = solve.rows == 1 and self._jobs_left > 1
        return opening * (rows_a_hop(self._context.objective) - 1)

    def _new_solve(self, number: int, rows: int) -> Solve:
        context, point = self._context, self._new_point(number)
        solve = context.start_solve(
            self._new_controls(number),
            point,
            rows,
            jobs=self._jobs_left,
            # With no groups of angles to sweep, a solve goes straight to hops.
            space=replace(context.space, flip_groups=()) if self._quick else None,
            move_controls=self._archive.settings is None,
            independent=True,
        )
        if self._convergence is not None:
            self._convergence.starts.append(solve)
        return solve

    def _refine(self, rows: int, used: int, most: int) -> list[Request]:
        context = self._context
        points, controls, flips = [], [], []
        for _ in range(min(max(rows - used, not used), most)):
            target = self._target(next(self._refinements))
            leaders = self._archive.leaders(target)
            points.append(
                leaders[min(context.rng.geometric(_LEADER_CHANCE), len(leaders)) - 1].point
            )
            controls.append(context.answers[target].controls)
            flips.append(context.rng.uniform(*FLIPS))
        if not points:
            return []
        near = around(
            context.objective, self._flips, np.array(points), np.array(flips), context.rng
        )
        return [Request.at(near, np.array(controls))]

    def _learn(self, readings: Readings) -> None:
        self._keep_best(readings.bits)
        self._offer()
        if self._convergence is not None:
            self._convergence.check(readings.bits.shape[1])

    def _learn_cuts(self, lowest: Bits) -> None:
        self._keep(lowest)

    def _keep_best(self, bits: Bits) -> None:
        shots = self._newcomers.among(self._context.objective.candidates(bits))
        if len(shots):
            self._keep(self._archive.promising(shots, _KEPT_A_JOB))

    def _keep(self, bits: Bits) -> None:
        points = np.array([self._flips.basis_state_angles(one) for one in bits])
        self._archive.add_bitstrings(bits, points)
