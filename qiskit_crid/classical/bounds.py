"""What a classical solver shows about a minimum. Values are normalized, and lower is better."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

from qiskit_crid.util.arrays import Bits, Floats


@dataclass(frozen=True)
class Minimum:
    """The inner minimum at one setting of the controls lies between `lower` and `upper`.

    Attributes:
        lower: −inf if nothing is proven, and +inf if no solution exists.
        upper: The value of the best solution found; +inf if none was.
        correlators: That solution's value of each term, and so its value at any controls.
        bits: The solution itself, if it is a bitstring.
        exact: Whether the two ends meet, to within the solver's precision.
    """

    lower: float = -math.inf
    upper: float = math.inf
    correlators: Floats | None = None
    bits: Bits | None = None
    exact: bool = False


@dataclass(frozen=True)
class Optimum:
    """The best over the controls.

    Attributes:
        controls: The best setting found.
        minimum: The inner minimum there.
        bound: What no setting can pass; infinite if that was not shown.
    """

    controls: Floats
    minimum: Minimum
    bound: float


class Solver(Protocol):
    """Minimizes a weighted sum of a family's terms."""

    @property
    def cost(self) -> float:
        """About the least work that one solve takes."""

    def solve(self, weights: Floats, controls: Floats, allowance: float) -> Minimum:
        """The minimum at `weights`, for at most `allowance` units of work."""
