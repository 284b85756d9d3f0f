"""What one batch of shots says about a family."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """An energy and its gradient in the controls, from the same shots.

    Attributes:
        value: The mean energy, or its CVaR.
        std_error: The standard error of `value`: 0 in exact mode, infinite from one shot.
        gradient: The derivative of `value` by control name.
        gradient_std_error: The standard error of each derivative.
        gradient_biased: Whether the circuit contains a control and the state term is left out.
    """

    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool = False
