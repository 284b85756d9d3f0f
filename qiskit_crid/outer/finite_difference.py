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
    r"""The paper's baseline: gradient steps on the controls, from three inner solves a step.

    With $F(λ)$ the energy after the angles have been optimized, the gradient is taken to be

    .. math:: \frac{F(λ + ε) − F(λ − ε)}{2ε}

    One solve runs at λ, and one on each side. Those two start from the first one's angles, share
    their jobs, and stay within the bounds. With several controls, the difference is along one
    random direction of ±1 in each. Use it to compare with `CRID`, which needs one solve a step.

    It is the baseline of Rohe, Baumann, Harjes Ruiloba, Zorn, Stein and Linnhoff-Popien,
    "Implicit Differentiation for Measurement-Efficient Bilevel Quantum-Classical Optimization".

    Attributes:
        learning_rate: The size η of the first step, in the problem's own units. Scale it to your
            problem: a gradient of 1 moves a control by this much.
        decay: Step t has the size η/tᵖ, where p is this number.
        max_step: The most that a control moves in one step.
        perturbation: ε, in the controls' own units.

    Example:
        The least energy here is (t − 1)² − t, which is lowest at t = 1.5.

        >>> from qiskit.circuit import Parameter
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_crid import FiniteDifference, BilevelOptimizer
        >>> from qiskit_crid import BilevelProblem, ParametricHamiltonian
        >>> t = Parameter("t")
        >>> operator = SparsePauliOp(["ZZ", "II"], [t, (t - 1) ** 2])
        >>> problem = BilevelProblem(ParametricHamiltonian(operator, {t: (0, 4)}))
        >>> result = BilevelOptimizer(outer=FiniteDifference(), seed=7).run(problem)
        >>> round(result.controls["t"], 1)
        1.5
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
