"""The paper's baseline: differences of the value function, each side a whole inner solve."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.stepping import GradientSteps, solve_and_offer
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_positive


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
        self, context: OuterContext, centre: Answer
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        box, point = context.objective.box, centre.point
        if not box.width.any():
            return np.zeros(len(box)), point
        if context.rows_left < 2 or not context.jobs_left:
            return None
        offset = self.perturbation * (2.0 * context.rng.integers(0, 2, len(box)) - 1)
        sides = [box.clip(centre.controls + side) for side in (offset, -offset)]
        above, below = yield from solve_and_offer(context, sides, point)
        span = above.controls - below.controls
        gradient = (above.value - below.value) / np.where(span == 0, np.inf, span)
        return gradient, min(centre, above, below, key=lambda answer: answer.value).point
