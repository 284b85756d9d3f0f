"""Finds a front: first the ansatz at many weights, then hops around the points found."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.qaoa import QAOATemplate
from qiskit_crid.inner.hops import opening_point, rows_a_hop
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.problem.objectives import Objectives
from qiskit_crid.questions.front.known import KnownFront
from qiskit_crid.strategy.batching import SharedJobs
from qiskit_crid.strategy.feasible_start import FeasibleStarts
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext, OuterStrategy
from qiskit_crid.strategy.steps import Standing, Steps
from qiskit_crid.util.arrays import Bits

# Jobs when the user sets no limit: enough for hops to walk along a front, and few for a queue.
_JOBS = 40
# A job with fewer rows than one step of a solve is not worth its wait.
_LEAST_ROWS = 3
# The share of the jobs in which the ansatz looks for regions of the front, before hops fill them
# in. Trained QAOA gets more than the inner solver, as each of its rows samples near the front at
# once.
_TRAINED_PART = 0.4
_SOLVES_PART = 0.2
# A solve that has fewer jobs than this gets nowhere.
_SHORTEST_SOLVE = 4
# A solve may take this many rows a job: a centre, and three directions probed both ways.
_SOLVE_WIDTH = 7


@dataclass(frozen=True)
class FrontSearch(OuterStrategy):
    """The strategy of `front`. Every shot is scored on every objective, whatever its weights."""

    objectives: Objectives

    def search(self, context: OuterContext) -> Steps:
        """The whole search: see `OuterStrategy`."""
        return _Search(context, self.objectives).run()


class _Search:
    """The state of one search. The first jobs run the ansatz, and the rest are hops."""

    def __init__(self, context: OuterContext, objectives: Objectives) -> None:
        self._context = context
        self._objectives = objectives
        self._known = KnownFront(objectives, context.objective.neighbourhood, context.rng)
        self._jobs = SharedJobs()
        self._feasible_starts = FeasibleStarts(context)
        self._starts: list[Bits] = []

    def run(self) -> Steps:
        context = self._context
        template = self._context.template
        jobs = min(_JOBS, -(-context.rows_left // _LEAST_ROWS))
        jobs = min(max(jobs, -(-context.rows_left // context.max_rows)), context.jobs_left)
        hops = template.options.hops if isinstance(template, QAOATemplate) else True
        part = _SOLVES_PART if context.space.trained is None else _TRAINED_PART
        ansatz_jobs = max(1, round(part * jobs)) if hops else jobs
        if len(context.bitstrings()):
            self._read_pool()
        with self._jobs:
            for job in range(jobs):
                if not context.rows_left:
                    break
                rows = min(-(-context.rows_left // (jobs - job)), context.max_rows)
                if job >= ansatz_jobs:
                    yield self._hop_job(rows)
                elif context.space.trained is None:
                    yield from self._solve_job(rows, ansatz_jobs - job)
                else:
                    controls = self._objectives.controls(self._known.weights(rows))
                    yield context.request(context.space.trained.at(controls), controls)
                gained = self._read_pool()
                if hops and not gained and context.space.trained is not None:
                    ansatz_jobs = 0
                if hops and job + 1 < jobs:
                    middle = context.objective.box.middle
                    self._starts = self._feasible_starts.after_job([middle], jobs - job - 1)
                    ansatz_jobs = 0 if self._starts else ansatz_jobs
        return LIMIT_REACHED

    def _hop_job(self, rows: int) -> Request:
        """Hops around the points, and one row for each classical start, to bring it to the pool."""
        objective = self._context.objective
        starts = [unpack(start, objective.terms.num_qubits) for start in self._starts]
        hops = self._known.hops(rows - len(starts))
        return self._context.product_request([*starts, *hops], objective.box.middle)

    def _solve_job(self, rows: int, jobs: int) -> Generator[Request, Readings, None]:
        """One job of inner solves at many weights. They have `jobs` jobs left, with this one."""
        context = self._context
        shared = self._jobs
        limit = min(context.rows_left, context.max_rows)
        shared.trim(limit)
        room = rows
        if jobs >= _SHORTEST_SOLVE or not shared.solves or rows == context.rows_left:
            for controls in self._objectives.controls(self._known.weights(rows)):
                start = opening_point(context.objective, context.space, controls, context.rng)
                if start is None:
                    start = context.space.start(context.rng)
                most = min(min(rows, _SOLVE_WIDTH, limit) * jobs, context.rows_left)
                solve = context.start_solve(controls, start, most, jobs=jobs)
                if not shared.admit(solve, room):
                    break
                # A solve that opens with one row goes on to hops, which take more.
                if jobs > 1:
                    room -= max(rows_a_hop(context.objective) - solve.rows, 0)
        yield from shared.run()

    def _read_pool(self) -> bool:
        """Read the pool, and say whether the front has gained a point."""
        context = self._context
        bits = self._context.bitstrings()
        if gained := self._known.update(bits) > 0:
            context.report_progress()
        if context.exhausted:
            context.report_convergence("Every bitstring has been seen, so the front is exact.")
        # The run's answer is the pool, so the records show how many points it holds.
        controls = context.objective.box.middle
        points = self._objectives.problem.decoder.feasible(bits, controls).sum()
        context.show(Standing(np.zeros(len(context.space)), controls, float(points)))
        return gained
