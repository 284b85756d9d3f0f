"""A bitstring in the problem's own terms."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Solution:
    """One bitstring and what it is worth.

    Attributes:
        bitstring: In Qiskit order: qubit 0 is the last character.
        assignment: Each variable's value, by label: 0 or 1, unless it has a range.
        value: Its exact objective at `controls`, without penalty or multiplier terms.
        controls: The controls at which `value` holds.
        feasible: Whether it meets every constraint.
    """

    bitstring: str
    assignment: dict[Hashable, int]
    value: float
    controls: dict[str, float]
    feasible: bool = True
