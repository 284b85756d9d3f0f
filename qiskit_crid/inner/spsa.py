"""Simultaneous perturbation stochastic approximation, as the paper runs it.

Iteration k draws a direction Δ of random signs, and takes the step

    θ ← θ − aₖ · (E(θ + cₖΔ) − E(θ − cₖΔ)) / 2cₖ · Δ.

The method is from Spall, IEEE Transactions on Automatic Control 37, 332 (1992).
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.checks import check_count, check_positive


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

    def solve(self, context: InnerContext) -> Steps:
        """One solve: see `InnerSolver`."""
        point = context.start
        iterations = (
            min(self.iterations, (context.rows - 1) // 3, context.jobs - 1) if len(point) else 0
        )
        for k in range(1, iterations + 1):
            size = self.perturbation / k**0.101
            direction = 2.0 * context.rng.integers(0, 2, len(point)) - 1
            readings = yield context.request(
                [point, point + size * direction, point - size * direction]
            )
            context.offer(readings[:1])
            _, above, below = context.values(readings)
            slope = abs(context.objective.unit) * (above - below) / (2 * size)
            point = point - self.learning_rate / (k + 20) ** 0.602 * slope * direction
            point = np.minimum(np.maximum(point, -np.pi), np.pi)
            context.follow(readings.correlators[0])
        context.offer((yield context.request([point])))
        return None
