"""The paper's method: correlator-reuse implicit differentiation."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.stepping import GradientSteps
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.state_term import StateTerm
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_choice, check_count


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

    def state_term_method(self) -> StateTerm | None:
        """What `state_term` and `shift_samples` ask for."""
        return (
            None if self.state_term == "reuse" else StateTerm(self.state_term, self.shift_samples)
        )

    def _direction(
        self, context: OuterContext, centre: Answer
    ) -> Generator[Request, Readings, tuple[Floats, Floats] | None]:
        objective, controls, point = context.objective, centre.controls, centre.point
        gradient = objective.gradient(objective.correlators(centre.evidence)[0], controls)
        term = self.state_term_method()
        if term is not None and context.template.state_dependent:
            probe = term.probe(
                objective, context.template, point, controls, context.rng, centre.evidence.exact
            )
            if len(probe.request) >= context.rows_left or context.jobs_left < 2:
                return None
            if len(probe.request):
                gradient = gradient + probe.read(objective, (yield probe.request), controls)
        return gradient, point
