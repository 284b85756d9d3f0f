"""What every outer strategy works with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from .._angles import AngleSpace
from .._objective import Objective
from .._readings import Readings
from .._support import Floats
from ..inner.base import InnerSolver, Steps
from .control_search import ControlSearch
from .pool import ShotPool
from .state_term import Circuit, StateTerm


@dataclass(frozen=True)
class Incumbent:
    """The answer so far.

    Attributes:
        value: Its normalized value, as the search estimated it.
        evidence: The rows that the estimate comes from.
    """

    point: Floats
    controls: Floats
    value: float
    evidence: Readings


@dataclass
class Task:
    """One search. The driver keeps the limits current; the strategy keeps `incumbents` current.

    Attributes:
        minimax: Whether the controls oppose the bitstring.
        settings: For a sweep, the fixed controls of each answer wanted.
        earlier: Rows that a checkpoint already holds.
        jobs_left: None if the user set no limit.
        max_rows: The most rows that fit one job.
        incumbents: One for each setting, or one in all.
    """

    objective: Objective
    space: AngleSpace
    circuit: Circuit
    inner: InnerSolver
    search: ControlSearch
    pool: ShotPool
    rng: np.random.Generator
    minimax: bool
    initial_controls: Floats | None
    initial_point: Floats | None
    settings: Floats | None
    max_rows: int
    earlier: list[Readings] = field(default_factory=list)
    rows_left: int = 0
    jobs_left: int | None = None
    incumbents: list[Incumbent] = field(default_factory=list)

    @property
    def steps_left(self) -> int:
        """The most jobs that can still run."""
        return self.rows_left if self.jobs_left is None else min(self.jobs_left, self.rows_left)

    def first_point(self) -> Floats:
        if self.initial_point is None:
            return self.space.start(self.rng, first=True)
        return self.initial_point


class OuterStrategy(ABC):
    """Immutable settings of an outer strategy. Subclassing is not a public interface."""

    @abstractmethod
    def _steps(self, task: Task) -> Steps:
        """The search, which yields the rows of one job at a time."""

    def _state_term(self) -> StateTerm | None:
        """How the gradient's state term is measured, if it is."""
        return None
