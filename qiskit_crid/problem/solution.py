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


@dataclass(frozen=True)
class Rival:
    """A response that the follower nearly prefers, at the leader's controls.

    Attributes:
        solution: The response, with the follower's value.
        leader_value: What it would give the leader; None if it breaks a leader's constraint.
        gap: How much worse it is for the follower. At 0 the follower is indifferent.
    """

    solution: Solution
    leader_value: float | None
    gap: float
