"""The loop that the paper's two methods share: solve, find a direction, take a projected step."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext, OuterStrategy
from qiskit_crid.strategy.steps import Answer, Steps
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_positive, check_real
from qiskit_crid.util.ties import beats, first_lowest

# Steps shrink but never vanish. With no budget, the search ends after _STILL_STEPS steps in a row
# that move no control by more than _LEAST_MOVE of its range, and lower the normalized value by less
# than _LEAST_GAIN.
_STILL_STEPS = 3
_LEAST_MOVE = 1e-3
_LEAST_GAIN = 1e-4


@dataclass(frozen=True, kw_only=True)
class GradientSteps(OuterStrategy):
    """Steps of `learning_rate / t**decay` times the raw gradient, each clipped to `max_step`."""

    learning_rate: float = 0.35
    decay: float = 0.6
    max_step: float = 0.6

    def __post_init__(self) -> None:
        check_positive("learning_rate", self.learning_rate)
        check_positive("max_step", self.max_step)
        if check_real("decay", self.decay) < 0:
            raise ValueError(f"decay must be at least 0, got {self.decay}")

    @abstractmethod
    def _direction(
        self, context: OuterContext, centre: Answer
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        """The normalized gradient and the next starting point; None if the budget is spent."""

    def search(self, context: OuterContext) -> Steps:
        """The whole search: see `OuterStrategy`."""
        box = context.objective.box
        if box.integer.any():
            raise ValueError(
                f"{type(self).__name__} follows a gradient, so it cannot move integer controls; "
                "leave out outer"
            )
        controls = box.middle if context.initial_controls is None else context.initial_controls
        point = context.first_point()
        if context.earlier:
            stored = _best_stored(context)
            context.offer(stored)
            point, controls = stored.point, stored.controls
        # Min-max steps up the inner minimum; otherwise both levels go the same way.
        downhill = abs(context.objective.unit) * (-1 if context.minimax else 1)
        step = 1
        still = 0
        before = math.inf
        while context.jobs_left:
            (centre,) = yield from solve_and_offer(context, [controls], point)
            if context.minimax:
                # The outer level would prefer the solves that went worst, so the latest counts.
                context.offer(centre)
            found = yield from self._direction(context, centre)
            if found is None:
                break
            gradient, point = found
            change = self.learning_rate / step**self.decay * downhill * gradient
            moved = box.clip(controls - np.clip(change, -self.max_step, self.max_step))
            held = context.answers[0].value
            settled = (np.abs(moved - controls) <= _LEAST_MOVE * box.width).all()
            still = still + 1 if settled and held > before - _LEAST_GAIN else 0
            if still >= _STILL_STEPS:
                context.report_convergence("The controls and the value have stopped moving.")
            controls = moved
            before = held
            step += 1
        return LIMIT_REACHED


def solve_and_offer(
    context: OuterContext, settings: list[Floats], start: Floats
) -> Generator[Request, Readings, list[Answer]]:
    """Solve at each setting, and offer whatever improves on the run's answer along the way."""

    def watch(found: Answer) -> None:
        if not context.answers:
            context.offer(found)
        (held,) = context.answers
        # In min-max, a lower value is better only within the solve that gave the answer.
        if beats(found.value, held.value) and (
            not context.minimax or found.controls is held.controls
        ):
            context.offer(found)

    return context.solve(settings, start, watch=watch)


def _best_stored(context: OuterContext) -> Answer:
    """The best row of a checkpoint; for min-max, the best of the latest job."""
    candidates = []
    for readings in context.earlier[-1:] if context.minimax else context.earlier:
        values = context.objective.own_values(readings)
        row = readings.row(first_lowest(values))
        candidates.append(Answer(row.request.points[0], row.request.controls[0], values.min(), row))
    return min(candidates, key=lambda candidate: candidate.value)
