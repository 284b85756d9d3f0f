"""Simultaneous perturbation stochastic approximation, as the paper runs it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._support import check_count, check_positive
from .base import InnerSolver, Solve, Steps


@dataclass(frozen=True)
class SPSA(InnerSolver):
    """The paper's inner solver: 3 evaluations an iteration, in one job, and 1 to finish.

    It steps along the raw objective, so its gains suit coefficients of order 1. Angles are clipped
    to [−π, π], and the best iterate is the answer.

    Attributes:
        iterations: Iterations in each solve; k restarts at 1 every time.
        learning_rate: a in the step size a / (k + 20)^0.602.
        perturbation: c in the probe size c / k^0.101.
    """

    iterations: int = 20
    _: KW_ONLY
    learning_rate: float = 0.2
    perturbation: float = 0.12

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations)
        check_positive("learning_rate", self.learning_rate)
        check_positive("perturbation", self.perturbation)

    def _steps(self, solve: Solve) -> Steps:
        goal, point = solve.goal, solve.start
        iterations = (
            min(self.iterations, (solve.rows - 1) // 3, solve.jobs - 1) if len(point) else 0
        )
        for k in range(1, iterations + 1):
            size = self.perturbation / k**0.101
            direction = 2.0 * solve.rng.integers(0, 2, len(point)) - 1
            readings = yield goal.request(
                [point, point + size * direction, point - size * direction]
            )
            _, above, below = goal.values(readings, candidates=1)
            slope = abs(goal.objective.unit) * (above - below) / (2 * size)
            point = point - self.learning_rate / (k + 20) ** 0.602 * slope * direction
            point = np.minimum(np.maximum(point, -np.pi), np.pi)
            goal.follow(readings.correlators[0])
        goal.values((yield goal.request([point])), candidates=1)
