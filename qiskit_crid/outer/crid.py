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
    r"""The paper's method: gradient steps on the controls, at no cost beyond the inner solves.

    For a family $H(λ) = \sum_k c_k(λ) P_k$, let $F(λ)$ be the energy after the angles have been
    optimized. At that optimum a change of the angles has no first-order effect, so

    .. math:: \frac{dF}{dλ} = \sum_k \frac{dc_k}{dλ} ⟨P_k⟩

    The correlators $⟨P_k⟩$ are those that the solve has just measured for the energy. Each step
    solves for the angles, starting from the last ones, and then moves the controls along this
    gradient, within their bounds. The search is local, and cannot move integer controls. The
    default strategy, `Envelope`, uses the same correlators to search the controls' whole range.

    If the circuit contains λ, as QAOA's does, the derivative has a second part, the state term
    $\sum_k c_k \, ∂⟨P_k⟩/∂λ$, which those shots do not give.

    The method is from Rohe, Baumann, Harjes Ruiloba, Zorn, Stein and Linnhoff-Popien, "Implicit
    Differentiation for Measurement-Efficient Bilevel Quantum-Classical Optimization". The default
    step sizes are those of the authors' package.

    Attributes:
        learning_rate: The size η of the first step, in the problem's own units. Scale it to your
            problem: a gradient of 1 moves a control by this much.
        decay: Step t has the size η/tᵖ, where p is this number.
        max_step: The most that a control moves in one step.
        state_term: `"reuse"` leaves the state term out, which is free but biased. `"difference"`
            measures it by a central difference, with 2 rows for each control. `"shift"` measures it
            without bias by the parameter-shift rule on randomly chosen gates, with 2 rows for each.
        shift_samples: How many gates `"shift"` draws for one gradient.

    Example:
        The least energy here is (t − 1)² − t, which is lowest at t = 1.5.

        >>> from qiskit.circuit import Parameter
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_crid import CRID, BilevelOptimizer
        >>> from qiskit_crid import BilevelProblem, ParametricHamiltonian
        >>> t = Parameter("t")
        >>> operator = SparsePauliOp(["ZZ", "II"], [t, (t - 1) ** 2])
        >>> problem = BilevelProblem(ParametricHamiltonian(operator, {t: (0, 4)}))
        >>> result = BilevelOptimizer(outer=CRID(), seed=7).run(problem)
        >>> round(result.controls["t"], 1)
        1.5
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
        objective = context.objective
        controls = centre.controls
        point = centre.point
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
