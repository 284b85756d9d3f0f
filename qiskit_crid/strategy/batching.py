"""Steps several solves side by side, so that they share their jobs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Answer, checked_yield, start_steps
from qiskit_crid.util.arrays import Bits
from qiskit_crid.util.ties import lowest_few

# A solve remembers its best few shots, so that the result can say how many starts agree.
_SHOTS_KEPT = 4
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
        if not readings.samples:
            self._shots.extend(readings.bits)
        self._advance(lambda: self._steps.send(readings))
        if self.pending is None or len(self._shots) > _MOST_ROWS_HELD:
            self.best_shots()

    def best_shots(self) -> Bits | None:
        """Its few best bitstrings at its own controls, if it has had any rows."""
        if not self._shots:
            return None
        objective = self.context.objective
        bits = objective.candidates(np.concatenate(self._shots))
        energies = objective.energies(bits, self.context.controls)
        self._shots = [bits[lowest_few(energies, _SHOTS_KEPT)]]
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


def pending_requests(solves: Sequence[Solve]) -> list[Request]:
    """What some solves wait for, in the order that `distribute` expects."""
    return [solve.pending for solve in solves if solve.pending is not None]


def distribute(solves: Sequence[Solve], readings: Readings) -> None:
    """Give each waiting solve its rows from the front of a shared job."""
    start = 0
    for solve in solves:
        if rows := solve.rows:
            solve.receive(readings[start : start + rows])
            start += rows
