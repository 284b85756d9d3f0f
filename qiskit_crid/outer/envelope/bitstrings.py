"""The search among bitstrings, for an ansatz that can prepare any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_crid.ansatz.flips import Flips
from qiskit_crid.inner.hops import near, opening_point, rows_a_hop
from qiskit_crid.measurement.bits import distinct
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.convergence import Convergence
from qiskit_crid.outer.envelope.restarts import RestartSearch
from qiskit_crid.strategy.batching import Solve
from qiskit_crid.strategy.feasible_start import FeasibleStarts
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.pool import Newcomers
from qiskit_crid.util.arrays import Bits
from qiskit_crid.util.ties import lowest_few

# The part of each job that samples around the best bitstrings; fresh starts have the rest.
_LEADERS_SHARE = 0.35
# The chance of choosing the best of them, then of the second if not, and so on.
_LEADER_CHANCE = 0.4
# A solve with fewer jobs than this would end before it could rival the leaders.
_SHORTEST_SOLVE = 5
# Bitstrings that enter the archive from one job, for each target.
_KEPT_A_JOB = 8
# Under constraints, this part of the leaders' rows lean toward what one of the best starts found.
_PARTNERED = 0.5
_PARTNERS = 8


class BitstringSearch(RestartSearch):
    """Ranks shots, which carry no noise: no state is better than its best shot."""

    def __init__(self, context: OuterContext, flips: Flips) -> None:
        super().__init__(context)
        self._flips = flips
        # On small problems, most shots are bitstrings that have been ranked already.
        self._newcomers = Newcomers()
        self._convergence = None if context.budgeted else Convergence(context)
        self._quick = self._convergence is not None and self._convergence.small
        self._neighbourhood = context.objective.neighbourhood if flips.direct else None
        self._feasible_starts = FeasibleStarts(context)
        self._starts: list[Solve] = []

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
        controls = self._new_controls(number)
        if number or context.initial_point is None:
            opening = opening_point(context.objective, context.space, controls, context.rng)
            point = point if opening is None else opening
        solve = context.start_solve(
            controls,
            point,
            rows,
            jobs=self._jobs_left,
            # With no groups of angles to sweep, a solve goes straight to hops.
            space=replace(context.space, flip_groups=()) if self._quick else None,
            move_controls=self._archive.settings is None,
            independent=True,
        )
        self._starts.append(solve)
        return solve

    def _refine(self, rows: int, used: int, most: int) -> list[Request]:
        context, rng = self._context, self._context.rng
        points, controls = [], []
        partners: dict[int, Bits] = {}
        for _ in range(min(max(rows - used, not used), most)):
            target = self._target(next(self._refinements))
            leaders = self._archive.leaders(target)
            leader = leaders[min(rng.geometric(_LEADER_CHANCE), len(leaders)) - 1]
            controls.append(context.answers[target].controls)
            partner = None
            if self._neighbourhood is not None and rng.random() < _PARTNERED:
                if target not in partners:
                    partners[target] = self._partners(target)
                partner = rng.choice(partners[target])
            centre = leader.evidence.bits[0, 0]
            points.append(near(context.objective, self._flips, centre, controls[-1], rng, partner))
        return [Request.at(np.array(points), np.array(controls))] if points else []

    def _partners(self, target: int) -> Bits:
        """The best bitstring of each of the best few starts."""
        found = [shots[0] for solve in self._starts if (shots := solve.best_shots()) is not None]
        bits = distinct(np.array([*found, self._archive.leaders(target)[0].evidence.bits[0, 0]]))
        return bits[lowest_few(self._archive.shot_values(bits)[:, target], _PARTNERS)]

    def _learn(self, readings: Readings) -> None:
        self._keep_best(readings.bits)
        self._offer()
        settings = [answer.controls for answer in self._context.answers]
        if starts := self._feasible_starts.after_job(settings, self._jobs_left - 1):
            self._keep(np.array(starts))
            self._offer()
        if self._convergence is not None:
            self._convergence.check(len(readings), readings.bits.shape[1], self._starts)

    def _learn_cuts(self, lowest: Bits) -> None:
        self._keep(lowest)

    def _keep_best(self, bits: Bits) -> None:
        shots = self._newcomers.among(self._context.objective.candidates(bits))
        if len(shots):
            self._keep(self._archive.promising(shots, _KEPT_A_JOB))

    def _keep(self, bits: Bits) -> None:
        points = np.array([self._flips.basis_state_angles(one) for one in bits])
        self._archive.add_bitstrings(bits, points)
