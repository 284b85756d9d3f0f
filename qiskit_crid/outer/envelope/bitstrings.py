"""The search among bitstrings, for an ansatz that can prepare any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_crid.ansatz.flips import FLIPS, Flips
from qiskit_crid.inner.annealing import LAST_JOBS, Annealing
from qiskit_crid.inner.coordinate import DEFAULT_SOLVER
from qiskit_crid.inner.hops import opening_point, rows_a_hop
from qiskit_crid.measurement.bits import distinct
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.archive import State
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
# A hop's centre is the best bitstring with this chance, or else the second with it, and so on.
_LEADER_CHANCE = 0.4
# A solve with fewer jobs than this would end before it could rival the leaders.
_SHORTEST_SOLVE = 5
# Bitstrings that enter the archive from one job, for each target.
_KEPT_A_JOB = 8
# Under constraints, this share of the leaders' rows favour the bits of a partner, which is the best
# bitstring of one of the best _PARTNERS starts.
_PARTNERED = 0.5
_PARTNERS = 8
# Annealing is the default from this many qubits, if the budget allows the least number of passes in
# the range below. It never takes more than the most.
_ANNEALED_QUBITS = 64
_ANNEALED_PASSES = (50, 600)
# Each job then holds two solves of two rows for every answer, and one row more around the leaders.
_ANNEALING_ROWS = 5
_ANNEALING_LEADERS_SHARE = 0.2


class BitstringSearch(RestartSearch):
    """Ranks shots, whose values are exact, since no state is better than its best shot.

    Most of each job goes to solves from fresh starts. The rest samples around the leaders, which
    are the best bitstrings so far.
    """

    def __init__(self, context: OuterContext, flips: Flips) -> None:
        self._leaders_share = _LEADERS_SHARE
        if (annealing := _default_annealing(context)) is not None:
            context = replace(context, inner=annealing)
            self._leaders_share = _ANNEALING_LEADERS_SHARE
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
        return rows * (1 - self._leaders_share) if self._jobs_left >= _SHORTEST_SOLVE else 0

    def _rows_held_back(self, solve: Solve) -> int:
        # A solve that opens with one row goes on to hops, which take more.
        if solve.rows == 1 and self._jobs_left > 1:
            return rows_a_hop(self._context.objective) - 1
        return 0

    def _new_solve(self, number: int, rows: int) -> Solve:
        context = self._context
        point = self._new_point(number)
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
            move_controls=self._archive.moves_controls,
            independent=True,
        )
        self._starts.append(solve)
        return solve

    def _refine(self, rows: int, used: int, most: int) -> list[Request]:
        context = self._context
        rng = self._context.rng
        count = min(max(rows - used, not used), most)
        targets = [self._target(next(self._refinements)) for _ in range(count)]
        if not targets:
            return []
        controls = np.array([context.answers[target].controls for target in targets])
        if self._neighbourhood is None:
            draws = [(self._leader(target).point, rng.uniform(*FLIPS)) for target in targets]
            centres, amounts = map(np.array, zip(*draws, strict=True))
            return [Request.at(self._flips.blurred(centres, amounts), controls)]
        partners = {target: self._partners(target) for target in set(targets)}
        chances = []
        for target, at in zip(targets, controls, strict=True):
            centre = self._leader(target).evidence.bits[0, 0]
            partner = rng.choice(partners[target]) if rng.random() < _PARTNERED else None
            chances.append(self._neighbourhood.around(centre, at, rng, partner=partner))
        return [Request.at(self._flips.product_point(np.array(chances)), controls)]

    def _leader(self, target: int) -> State:
        """One of the best bitstrings for a target, and most often the very best."""
        leaders = self._archive.leaders(target)
        return leaders[min(self._context.rng.geometric(_LEADER_CHANCE), len(leaders)) - 1]

    def _partners(self, target: int) -> Bits:
        """The best bitstring of each of the best few starts."""
        found = [shots[0] for solve in self._starts if (shots := solve.best_shots()) is not None]
        bits = distinct(np.array([*found, self._archive.leaders(target)[0].evidence.bits[0, 0]]))
        return bits[lowest_few(self._archive.shot_values(bits)[:, target], _PARTNERS)]

    def _learn(self, readings: Readings) -> None:
        self._keep_best(readings.bits)
        self._offer()
        reason = None
        if self._convergence is not None:
            reason = self._convergence.check(len(readings), readings.bits.shape[1], self._starts)
        # A search must not end infeasible without having tried a classical start.
        jobs_left = 0 if reason else self._jobs_left - 1
        settings = [answer.controls for answer in self._context.answers]
        if starts := self._feasible_starts.after_job(settings, jobs_left):
            self._keep(np.array(starts))
            self._offer()
        elif reason:
            self._context.report_convergence(reason)

    def _learn_cuts(self, lowest: Bits) -> None:
        self._keep(lowest)

    def _keep_best(self, bits: Bits) -> None:
        shots = self._newcomers.among(self._context.objective.candidates(bits))
        if len(shots):
            self._keep(self._archive.promising(shots, _KEPT_A_JOB))

    def _keep(self, bits: Bits) -> None:
        points = np.array([self._flips.basis_state_angles(one) for one in bits])
        self._archive.add_bitstrings(bits, points)


def _default_annealing(context: OuterContext) -> Annealing | None:
    """The annealing that takes the default solver's place, where its many jobs cost nothing."""
    objective = context.objective
    groups = len(context.space.flip_groups)
    if context.inner is not DEFAULT_SOLVER or not (context.free_jobs and context.budgeted):
        return None
    if objective.neighbourhood is not None or objective.cvar is not None or context.minimax:
        return None
    if objective.terms.num_qubits < _ANNEALED_QUBITS or not groups:
        return None
    answers = 1 if context.settings is None else len(context.settings)
    jobs = min(context.jobs_left, context.rows_left // (_ANNEALING_ROWS * answers))
    passes = (jobs - 2 * LAST_JOBS) // groups
    least, most = _ANNEALED_PASSES
    return Annealing(min(passes, most)) if passes >= least else None
