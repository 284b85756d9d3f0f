"""The default outer strategy: choose the controls globally, from every state measured so far."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count

import numpy as np

from .._readings import Readings, Request
from .._support import Bits, Floats
from ..inner.base import Goal, Running, Solve, Steps, deal
from ..inner.hops import FLIPS, blurred, sharp
from .archive import Archive
from .base import Incumbent, OuterStrategy, Task
from .cutting_plane import CuttingPlanes
from .pool import Newcomers

# Jobs start small and grow, so that the first rows already steer the later ones.
_FIRST_ROWS = 3
_GROWTH = 1.6
_LEADERS_SHARE = 0.35
_SHORTEST_SOLVE = 5
_KEPT_A_JOB = 8


@dataclass(frozen=True)
class Envelope(OuterStrategy):
    """Chooses the controls on the envelope of all measured states, at no quantum cost.

    Restarts of the inner solver run side by side in the same jobs, each moving its controls to
    wherever its state is best. A min-max problem is solved on a cutting-plane model instead. The
    budget is spread over `max_jobs`, or over a few dozen jobs. Nothing needs tuning.
    """

    def _steps(self, task: Task) -> Steps:
        search = _Search(task)
        try:
            yield from search.run()
        finally:
            for solve in search.running:
                solve.close()


class _Search:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._hops = task.inner._hops(task.space)
        self._planes = None
        settings = task.settings
        if task.minimax and settings is None:
            first = task.initial_controls
            first = task.objective.box.middle if first is None else first
            self._planes = CuttingPlanes(task.objective, task.search, first)
            settings = first[None]
        self._archive = Archive(task.objective, task.search, task.circuit.state_dependent, settings)
        self._aims = 1 if settings is None else len(settings)
        # Aims take turns in an order that spreads the first few over the whole sweep.
        self._order = np.argsort(np.arange(self._aims) * 0.618034 % 1, kind="stable")
        self._solves, self._refinements = count(), count()
        self._jobs_left = 0
        # On small problems, most shots are bitstrings that have been ranked already.
        self._newcomers = Newcomers()
        self.running: list[Running] = []

    def run(self) -> Steps:
        task = self._task
        if self._hops and task.pool:
            self._keep_best(task.pool.bits())
            self._choose()
        elif task.earlier:
            for readings in task.earlier:
                self._archive.add_rows(readings)
            self._choose()
        planned = task.inner._preferred_jobs(task.space, task.rows_left)
        if task.jobs_left is not None:
            planned = min(task.jobs_left, planned)
        planned = max(min(planned, -(-task.rows_left // 3)), -(-task.rows_left // task.max_rows))
        planned = min(planned, task.steps_left)
        if task.objective.terms.is_identity.all():
            planned = min(planned, 1)
        for job in range(planned):
            if not task.rows_left:
                return
            self._jobs_left = planned - job
            rows = -(-task.rows_left // self._jobs_left)
            if planned >= 12:
                rows = min(rows, round(_FIRST_ROWS * _GROWTH ** min(job, 50)))
            if task.objective.terms.is_identity.all():
                rows = 1
            request = self._fill(min(rows, task.max_rows))
            readings = yield request
            deal(self.running, readings)
            self.running = [solve for solve in self.running if solve.request is not None]
            self._learn(readings)
            self._choose()

    def _fill(self, rows: int) -> Request:
        """About `rows` rows: the solves under way, new ones, and rows for the leaders."""
        task = self._task
        limit = min(task.rows_left, task.max_rows)
        while sum(map(len, self._requests())) > limit:
            self.running.pop().close()
        started = bool(task.incumbents)
        room = rows * (1 - _LEADERS_SHARE * (self._hops and started))
        worthwhile = not (self._hops and started and self._jobs_left < _SHORTEST_SOLVE)
        used = sum(map(len, self._requests()))
        while not (used or started) or (worthwhile and used + 1 <= room):
            # Its share of the rows that are left, were the job filled with solves like it.
            share = task.rows_left * min(1.0, self._solve_width() / max(room, 1))
            solve = self._new_solve(max(1, min(int(share), task.rows_left - used)))
            assert solve.request is not None
            if used and used + len(solve.request) > min(limit, room + 1):
                solve.close()
                break
            self.running.append(solve)
            used += len(solve.request)
            # A solve that opens with one row may ask for two next, and must leave room for them.
            room -= self._hops and len(solve.request) == 1 and self._jobs_left > 1
        parts = self._requests()
        if started:
            spare = rows - used if self._hops else max(rows - used, rows // 16)
            parts += self._refine(min(max(spare, not used), limit - used))
        return Request.join(parts)

    def _requests(self) -> list[Request]:
        return [solve.request for solve in self.running if solve.request is not None]

    def _new_solve(self, rows: int) -> Running:
        task, archive, number = self._task, self._archive, next(self._solves)
        aim = int(self._order[number % self._aims])
        leaders = archive.leaders(aim) if task.incumbents else []
        point = task.space.start(task.rng) if number else task.first_point()
        # With hops, the leaders are refined anyway; without, every other solve starts from one.
        warm = bool(leaders) and not self._hops and task.rng.random() < self._warm_chance()
        if warm:
            point = leaders[0].point
        if archive.settings is not None:
            goal = Goal(task.objective, archive.settings[aim])
        else:
            controls = self._new_controls(number)
            if warm and task.rng.random() < 0.5:
                controls = archive.start_controls(leaders[0])
            goal = Goal(task.objective, controls, task.search.locate)
        solve = Solve(task.space, goal, point, task.rng, rows, self._jobs_left)
        return Running(task.inner._steps(solve))

    def _solve_width(self) -> float:
        """The rows a job that one solve may take: more, when jobs are few for the angles."""
        return max(7, 6 * len(self._task.space) / self._jobs_left)

    def _warm_chance(self) -> float:
        return 0.5 if self._jobs_left > 15 else 0.9

    def _new_controls(self, number: int) -> Floats:
        """Where some good bitstring is at its best; before any is known, a random one."""
        task = self._task
        if number == 0 and task.initial_controls is not None:
            return task.initial_controls
        if number == 0:
            return task.search.locate(task.objective.terms.is_identity.astype(float))
        spins = task.rng.integers(0, 2, task.objective.terms.num_qubits)
        return task.search.locate(1 - 2.0 * (task.objective.terms.masks @ spins % 2))

    def _refine(self, rows: int) -> list[Request]:
        """Rows around the leading bitstrings, or repeats of the states whose rank is in doubt."""
        task, archive = self._task, self._archive
        points, controls, flips = [], [], []
        for _ in range(rows):
            aim = int(self._order[next(self._refinements) % self._aims])
            leaders = archive.leaders(aim)
            if self._hops:
                points.append(leaders[min(task.rng.geometric(0.4), len(leaders)) - 1].point)
                controls.append(task.incumbents[aim].controls)
                flips.append(task.rng.uniform(*FLIPS))
                continue
            # A job must not be empty, even when no rank is in doubt.
            doubtful = archive.contender(aim) or (None if self.running or points else leaders[0])
            if doubtful is not None:
                points.append(doubtful.point)
                controls.append(doubtful.controls)
        if not points:
            return []
        chosen = np.array(points)
        if self._hops:
            chosen = blurred(task.space, chosen, np.array(flips))
        return [Request(chosen, np.array(controls), np.zeros((len(points), 2)))]

    def _learn(self, readings: Readings) -> None:
        if self._hops:
            # No state is better than its best shot, and the ansatz can prepare that shot.
            self._keep_best(readings.bits)
        else:
            self._archive.add_rows(readings)

    def _keep_best(self, bits: Bits) -> None:
        shots = self._newcomers.among(self._task.objective.shots(bits))
        if len(shots):
            self._keep(self._archive.promising(shots, _KEPT_A_JOB))

    def _keep(self, bits: Bits) -> None:
        self._archive.add_bitstrings(bits, np.array([sharp(self._task.space, b) for b in bits]))

    def _choose(self) -> None:
        task, archive = self._task, self._archive
        if self._planes is not None:
            lowest = self._planes.update(task.pool.bits(), thorough=self._jobs_left <= 1)
            archive.aim(self._planes.controls[None])
            if self._hops:
                self._keep(lowest)
        answers = map(archive.answer, range(self._aims))
        task.incumbents = [
            Incumbent(state.point, controls, value, state.rows())
            for state, controls, value in answers
        ]
