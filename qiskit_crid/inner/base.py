"""What every inner solver works with.

A solve is a generator: it yields the rows it wants and is sent their readings. So any number of
solves can share a job, and any of them can be cut short.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._angles import AngleSpace
from .._objective import Objective, beats, first_lowest
from .._readings import Readings, Request
from .._support import Floats

Steps: TypeAlias = Generator[Request, Readings, None]


class Goal:
    """What one solve minimizes, and the best row it has offered.

    Args:
        retune: Gives better controls for a state's correlators, if the controls may move.
    """

    def __init__(
        self,
        objective: Objective,
        controls: Floats,
        retune: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.objective, self.controls, self._retune = objective, controls, retune
        self.best: Readings | None = None
        self.best_value = math.inf

    @property
    def weights(self) -> Floats:
        return self.objective.weights(self.controls)

    def request(self, points: Floats | Sequence[Floats]) -> Request:
        return Request.at(np.array(points, dtype=float), self.controls)

    def values(self, readings: Readings, candidates: int = 0) -> Floats:
        """Each row's value. The first `candidates` rows are offered as the solve's answer."""
        values = self.objective.values(readings, self.controls)
        if candidates:
            row = first_lowest(values[:candidates])
            if beats(values[row], self.best_value):
                self.best, self.best_value = readings.row(row), float(values[row])
        return values

    def follow(self, correlators: Floats) -> None:
        """Move the controls to suit a state, if they may move."""
        if self._retune is not None:
            self.controls = self._retune(correlators)


@dataclass(frozen=True)
class Solve:
    """The terms of one solve.

    Attributes:
        rows: The most rows it may ask for in all.
        jobs: The most jobs it will be given.
    """

    space: AngleSpace
    goal: Goal
    start: Floats
    rng: np.random.Generator
    rows: int
    jobs: int


class InnerSolver(ABC):
    """Immutable settings of an inner solver. Subclassing is not a public interface."""

    @abstractmethod
    def _steps(self, solve: Solve) -> Steps:
        """One solve. It asks for at least one row, and offers one in its first job."""

    def _preferred_jobs(self, space: AngleSpace, rows: int) -> int:
        """How many jobs `rows` are best spread over, when the user sets no limit."""
        return rows

    def _hops(self, space: AngleSpace) -> bool:
        """Whether good shots are to be turned into states, and searched around."""
        return False


class Running:
    """A solve in progress, with the rows it is waiting for."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self.request: Request | None = next(steps, None)

    def receive(self, readings: Readings) -> None:
        try:
            self.request = self._steps.send(readings)
        except StopIteration:
            self.request = None

    def close(self) -> None:
        self._steps.close()


def deal(running: Sequence[Running], readings: Readings) -> None:
    """Give each solve its rows of a shared job, in order."""
    start = 0
    for solve in running:
        assert solve.request is not None
        stop = start + len(solve.request)
        solve.receive(readings[start:stop])
        start = stop
