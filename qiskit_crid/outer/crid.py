"""The paper's method: correlator-reuse implicit differentiation."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal

from .._readings import Readings, Request
from .._support import Floats, check_choice, check_count
from ..inner.base import Goal
from .base import Task
from .state_term import StateTerm
from .stepping import GradientSteps


@dataclass(frozen=True, kw_only=True)
class CRID(GradientSteps):
    """Projected gradient steps, with the gradient read from each solve's own shots.

    Each solve starts from the angles of the one before. The defaults are the paper's.

    Attributes:
        learning_rate: Step t is `learning_rate / t**decay` times the gradient, in raw units.
        decay: See `learning_rate`.
        max_step: The most that a control moves in one step.
        state_term: What to do where the circuit contains a control, as QAOA does. `"reuse"`
            leaves the state term out, at no cost but with a bias. `"difference"` measures it with
            2 rows for each control. `"shift"` measures it without bias from `shift_samples` gates,
            at 2 rows each, however many controls there are.
        shift_samples: See `state_term`.
    """

    state_term: Literal["reuse", "difference", "shift"] = "reuse"
    shift_samples: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("state_term", self.state_term, ("reuse", "difference", "shift"))
        check_count("shift_samples", self.shift_samples)

    def _state_term(self) -> StateTerm | None:
        return (
            None if self.state_term == "reuse" else StateTerm(self.state_term, self.shift_samples)
        )

    def _direction(
        self, task: Task, centre: Goal
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        assert centre.best is not None
        objective, controls, point = task.objective, centre.controls, centre.best.request.points[0]
        gradient = objective.gradient(objective.correlators(centre.best)[0], controls)
        term = self._state_term()
        if term is not None and task.circuit.state_dependent:
            probe = term.probe(
                objective, task.circuit, point, controls, task.rng, centre.best.exact
            )
            if len(probe.request) >= task.rows_left or task.steps_left < 2:
                return None
            if len(probe.request):
                gradient = gradient + probe.read(objective, (yield probe.request), controls)
        return gradient, point
