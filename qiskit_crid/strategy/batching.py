"""Steps several solves side by side, so that they share their jobs, and counts idle work."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Answer, checked_yield, start_steps
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import lowest_few

# A solve remembers its best few shots, so that the result can say how many starts agree.
_SHOTS_KEPT = 4
# Once it holds the shots of more rows than this, it drops all but those few.
_MOST_ROWS_HELD = 64


class Solve:
    """A solve in progress.

    Attributes:
        context: What it was given, and what it has offered.
        pending: The rows that it waits for; None once it has ended.
    """

    def __init__(self, solver: InnerSolver, context: InnerContext) -> None:
        self.context = context
        self._method = f"{type(solver).__name__}.solve"
        self._steps = start_steps(solver.solve(context), self._method)
        self._shots: list[Bits] = []
        self._ranked_at: Floats | None = None
        self.pending: Request | None = None
        self._advance(lambda: next(self._steps))

    @property
    def rows(self) -> int:
        """How many rows it waits for."""
        return 0 if self.pending is None else len(self.pending)

    def answer(self) -> Answer:
        """The best row that it has offered."""
        if self.context.best is None:
            raise ValueError(
                f"{self._method} ended without an answer; call context.offer(readings) at least "
                "once"
            )
        return self.context.best

    def receive(self, readings: Readings) -> None:
        """Give the solver the readings of its pending rows, and take its next request."""
        if not readings.samples:
            self._shots.extend(readings.bits)
            self._ranked_at = None
        self._advance(lambda: self._steps.send(readings))
        if self.pending is None or len(self._shots) > _MOST_ROWS_HELD:
            self.best_shots()

    def best_shots(self) -> Bits | None:
        """Its few best bitstrings at its own controls, if it has had any rows."""
        if not self._shots:
            return None
        objective, controls = self.context.objective, self.context.controls
        if self._ranked_at is not controls:
            bits = objective.candidates(np.concatenate(self._shots))
            self._shots = [bits[lowest_few(objective.energies(bits, controls), _SHOTS_KEPT)]]
            self._ranked_at = controls
        return self._shots[0]

    def close(self) -> None:
        self.pending = None
        self._steps.close()

    def _advance(self, step: Callable[[], object]) -> None:
        try:
            self.pending = checked_yield(step(), self._method)
        except StopIteration:
            self.pending = None
        if self.pending is None:
            self.answer()


class SharedJobs:
    """The solves under way in a search. Every search fills its jobs through one of these.

    Before each job, a search calls `trim`, offers new solves to `admit`, and then calls `run`
    with any rows of its own. Leaving the `with` block ends the solves.
    """

    def __init__(self, solves: Sequence[Solve] = ()) -> None:
        self.solves = list(solves)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for solve in self.solves:
            solve.close()

    @property
    def rows(self) -> int:
        """How many rows the solves wait for."""
        return sum(solve.rows for solve in self.solves)

    def trim(self, limit: int) -> None:
        """End the newest solves, until the rest wait for at most `limit` rows."""
        while self.rows > limit:
            self.solves.pop().close()

    def admit(self, solve: Solve, most: float) -> bool:
        """Take a new solve if the job then has at most `most` rows. An empty job takes any."""
        if (rows := self.rows) and rows + solve.rows > most:
            solve.close()
            return False
        self.solves.append(solve)
        return True

    def run(self, *more: Request) -> Generator[Request, Readings, Readings]:
        """One job: the solves' rows, and then `more`. Returns the readings of them all."""
        waiting = [solve.pending for solve in self.solves if solve.pending is not None]
        readings = yield Request.join([*waiting, *more])
        start = 0
        for solve in self.solves:
            if rows := solve.rows:
                solve.receive(readings[start : start + rows])
                start += rows
        self.solves = [solve for solve in self.solves if solve.rows]
        return readings


@dataclass
class IdleWork:
    """The rows and jobs since a search last gained anything. Each search has its own thresholds."""

    rows: int = 0
    jobs: int = 0

    def note(self, gained: bool, rows: int = 0, jobs: int = 1) -> None:
        """Count the work that has just been done, or start again if it gained."""
        self.rows = 0 if gained else self.rows + rows
        self.jobs = 0 if gained else self.jobs + jobs

    def reached(self, *, rows: float = 0, jobs: float = 0) -> bool:
        """Whether at least this many rows, and this many jobs, have gained nothing."""
        return self.rows >= rows and self.jobs >= jobs
