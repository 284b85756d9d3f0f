"""The loop that the paper's two methods share: solve, find a direction, take a projected step."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._objective import beats, first_lowest
from .._readings import Readings, Request
from .._support import Floats, check_positive, check_real
from ..inner.base import Goal, Running, Solve, Steps, deal
from .base import Incumbent, OuterStrategy, Task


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
        self, task: Task, centre: Goal
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        """The normalized gradient and the next starting point; None if the budget is spent."""

    def _steps(self, task: Task) -> Steps:
        box = task.objective.box
        controls = box.middle if task.initial_controls is None else task.initial_controls
        point = task.first_point()
        if task.earlier:
            task.incumbents = [_resume(task)]
            point, controls = task.incumbents[0].point, task.incumbents[0].controls
        # Min-max steps up the inner minimum; otherwise both levels go the same way.
        downhill = abs(task.objective.unit) * (-1 if task.minimax else 1)
        for step in count(1):
            if not task.steps_left:
                return
            centre = Goal(task.objective, controls)
            yield from solve_together(task, [centre], point)
            if task.minimax:
                # The outer level would prefer the solves that went worst, so the latest counts.
                task.incumbents = [_incumbent(centre)]
            found = yield from self._direction(task, centre)
            if found is None:
                return
            gradient, point = found
            change = self.learning_rate / step**self.decay * downhill * gradient
            controls = box.clip(controls - np.clip(change, -self.max_step, self.max_step))


def solve_together(task: Task, goals: list[Goal], start: Floats) -> Steps:
    """Run a solve for each goal from the same start, in shared jobs."""
    rows = task.rows_left // len(goals)
    running = [
        Running(task.inner._steps(Solve(task.space, goal, start, task.rng, rows, task.steps_left)))
        for goal in goals
    ]
    try:
        while live := [solve for solve in running if solve.request is not None]:
            deal(live, (yield Request.join([s.request for s in live if s.request is not None])))
            for goal in goals:
                if not task.incumbents or (
                    beats(goal.best_value, task.incumbents[0].value)
                    and (not task.minimax or goal.controls is task.incumbents[0].controls)
                ):
                    task.incumbents = [_incumbent(goal)]
    finally:
        for solve in running:
            solve.close()


def _incumbent(goal: Goal) -> Incumbent:
    assert goal.best is not None
    return Incumbent(goal.best.request.points[0], goal.controls, goal.best_value, goal.best)


def _resume(task: Task) -> Incumbent:
    """The best stored row; for min-max, the best of the latest job."""
    candidates = []
    for readings in task.earlier[-1:] if task.minimax else task.earlier:
        values = task.objective.own_values(readings)
        row = readings.row(first_lowest(values))
        request = row.request
        candidates.append(Incumbent(request.points[0], request.controls[0], values.min(), row))
    return min(candidates, key=lambda candidate: candidate.value)
