"""Fills each job with solves that run side by side, and with rows for the states that lead."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from itertools import count

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.archive import Archive, FreeArchive, SettingsArchive
from qiskit_crid.outer.envelope.cutting_plane import CuttingPlanes
from qiskit_crid.strategy.batching import SharedJobs, Solve
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext
from qiskit_crid.strategy.steps import Answer, Steps
from qiskit_crid.util.arrays import Bits, Floats

# The first job has the three rows of one step. Jobs then grow, so that early rows guide later ones.
_FIRST_ROWS = 3
_GROWTH = 1.6
# With fewer jobs than this, small first ones would leave too few at full size.
_LEAST_JOBS_TO_GROW = 12
# A solve may take this many rows a job: a centre, and three directions probed both ways.
_SOLVE_WIDTH = 7
# When jobs are few it takes more, so that it can still spend this many rows on each angle.
_ROWS_AN_ANGLE = 6
# Multiples of the golden ratio, modulo 1, are evenly spread however few of them are taken.
_GOLDEN = 0.618034


class RestartSearch(ABC):
    """The loop that both of `Envelope`'s searches share.

    A target is one answer that is wanted: a setting of a sweep, the current controls of a min-max
    problem, or the best value at any controls.
    """

    def __init__(self, context: OuterContext) -> None:
        self._context = context
        self._planes = None
        objective = context.objective
        settings = context.settings
        if context.minimax and settings is None:
            first = context.initial_controls
            first = objective.box.middle if first is None else first
            self._planes = CuttingPlanes(objective, context.control_search, first)
            settings = first[None]
        dependent = context.template.state_dependent
        self._archive: Archive
        if settings is None:
            self._archive = FreeArchive(objective, dependent, context.control_search)
        else:
            self._archive = SettingsArchive(objective, dependent, settings)
        self._targets = self._archive.targets
        self._turns = np.argsort(np.arange(self._targets) * _GOLDEN % 1, kind="stable")
        self._solve_numbers = count()
        self._refinements = count()
        self._jobs_left = 0
        self._jobs = SharedJobs()

    def run(self) -> Steps:
        context = self._context
        if self._load_earlier():
            self._offer()
        with self._jobs:
            if context.objective.terms.is_identity.all():
                if context.jobs_left:
                    self._jobs_left = 1
                    yield from self._job(1)
                return "Every bitstring has the same value, so there was little to measure."
            for rows in self._job_sizes():
                yield from self._job(min(rows, context.max_rows))
            return LIMIT_REACHED

    @abstractmethod
    def _load_earlier(self) -> bool:
        """Take in what a checkpoint holds. Returns whether there was anything."""

    @abstractmethod
    def _room_for_solves(self, rows: int) -> float:
        """How many of a job's `rows` may go to solves."""

    @abstractmethod
    def _new_solve(self, number: int, rows: int) -> Solve:
        """Begin a solve that may spend `rows` in all."""

    @abstractmethod
    def _refine(self, rows: int, used: int, most: int) -> list[Request]:
        """At most `most` rows for the leaders, in a job of about `rows` with `used` taken."""

    @abstractmethod
    def _learn(self, readings: Readings) -> None:
        """Put what a job measured in the archive, and offer the answers."""

    def _rows_held_back(self, solve: Solve) -> int:
        """How many more rows a new solve may want in its next job."""
        return 0

    def _learn_cuts(self, lowest: Bits) -> None:  # noqa: B027
        """Take note of the best bitstrings at the new controls of a min-max problem."""

    def _job_sizes(self) -> Iterator[int]:
        """Spreads all the rows over the jobs that suit the inner solver."""
        context = self._context
        rows = context.rows_left
        planned = min(context.inner.preferred_jobs(context.space, rows), -(-rows // _FIRST_ROWS))
        planned = min(max(planned, -(-rows // context.max_rows)), context.jobs_left)
        for job in range(planned):
            if not context.rows_left:
                return
            self._jobs_left = planned - job
            rows = -(-context.rows_left // self._jobs_left)
            if planned >= _LEAST_JOBS_TO_GROW:
                # The power is bounded so that it cannot overflow.
                rows = min(rows, round(_FIRST_ROWS * _GROWTH ** min(job, 50)))
            yield rows

    def _job(self, rows: int) -> Generator[Request, Readings, None]:
        self._learn((yield from self._jobs.run(*self._fill(rows))))

    def _fill(self, rows: int) -> list[Request]:
        """Start solves for a job of about `rows` rows, and give the rest of it to the leaders."""
        context = self._context
        limit = min(context.rows_left, context.max_rows)
        self._jobs.trim(limit)
        used = self._jobs.rows
        started = bool(context.answers)
        room = self._room_for_solves(rows) if started else rows
        width = max(_SOLVE_WIDTH, _ROWS_AN_ANGLE * len(context.space) / self._jobs_left)
        while not (used or started) or used + 1 <= room:
            # Its share of the rows that are left, were the job filled with solves like it.
            share = int(context.rows_left * min(1.0, width / max(room, 1)))
            solve = self._new_solve(
                next(self._solve_numbers), max(1, min(share, context.rows_left - used))
            )
            if not self._jobs.admit(solve, min(limit, room + 1)):
                break
            used += solve.rows
            room -= self._rows_held_back(solve)
        return self._refine(rows, used, limit - used) if started else []

    def _target(self, turn: int) -> int:
        """Targets take turns in an order that spreads the first few over the whole sweep."""
        return int(self._turns[turn % self._targets])

    def _new_point(self, number: int) -> Floats:
        context = self._context
        return context.space.start(context.rng) if number else context.first_point()

    def _new_controls(self, number: int) -> Floats:
        """The solve's target if it has one, or else where a random bitstring is at its best."""
        context = self._context
        terms = self._context.objective.terms
        if isinstance(self._archive, SettingsArchive):
            setting: Floats = self._archive.settings[self._target(number)]
            return setting
        if number == 0 and context.initial_controls is not None:
            return context.initial_controls
        if number == 0:
            return context.control_search.locate(terms.is_identity.astype(float))
        spins = context.rng.integers(0, 2, terms.num_qubits)
        odd = np.bitwise_xor.reduceat(np.append(spins, 0)[terms.qubits], terms.starts)
        return context.control_search.locate(1 - 2.0 * odd)

    def _offer(self) -> None:
        if self._planes is not None:
            # A bitstring that breaks a constraint with no term bounds nothing.
            bits = self._context.bitstrings()
            bits = bits[self._context.objective.penalties(bits, self._planes.controls) == 0]
            if len(bits):
                lowest = self._planes.update(bits, thorough=self._is_last_job())
                assert isinstance(self._archive, SettingsArchive)
                self._archive.set_targets(self._planes.controls[None])
                self._learn_cuts(lowest)
        found = map(self._archive.answer, range(self._targets))
        self._context.offer(
            *(Answer(s.point, controls, value, s.evidence) for s, controls, value in found)
        )

    def _is_last_job(self) -> bool:
        # With no budget, any job may be the last.
        return self._jobs_left <= 1 or not self._context.budgeted
