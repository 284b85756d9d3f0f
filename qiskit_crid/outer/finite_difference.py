"""The paper's baseline: differences of the value function, each side a whole inner solve."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._readings import Readings, Request
from .._support import Floats, check_positive
from ..inner.base import Goal
from .base import Task
from .stepping import GradientSteps, solve_together


@dataclass(frozen=True, kw_only=True)
class FiniteDifference(GradientSteps):
    """Projected gradient steps from central differences: three solves a step.

    With several controls the difference is along one random ±1 direction. The two probes start
    from the centre's angles, share their jobs, and stay within the bounds.

    Attributes:
        learning_rate: Step t is `learning_rate / t**decay` times the gradient, in raw units.
        decay: See `learning_rate`.
        max_step: The most that a control moves in one step.
        perturbation: How far each probe lies from the centre.
    """

    perturbation: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("perturbation", self.perturbation)

    def _direction(
        self, task: Task, centre: Goal
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        assert centre.best is not None
        box, point = task.objective.box, centre.best.request.points[0]
        if not box.width.any():
            return np.zeros(len(box)), point
        if task.rows_left < 2 or not task.steps_left:
            return None
        offset = self.perturbation * (2.0 * task.rng.integers(0, 2, len(box)) - 1)
        above, below = (
            Goal(task.objective, box.clip(centre.controls + side)) for side in (offset, -offset)
        )
        yield from solve_together(task, [above, below], point)
        span = above.controls - below.controls
        gradient = (above.best_value - below.best_value) / np.where(span == 0, np.inf, span)
        best = min(centre, above, below, key=lambda goal: goal.best_value).best
        assert best is not None
        return gradient, best.request.points[0]
