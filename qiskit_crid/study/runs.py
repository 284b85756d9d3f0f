"""One scored run of a study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from qiskit_crid.study.metrics import Score


@dataclass(frozen=True)
class Run:
    """One method on one instance.

    Attributes:
        instance: The instance's name.
        method: The method's name.
        tags: The instance's tags.
        seed: What the method was given; the same for every method on an instance.
        optimum: J*.
        exact: False where J* is only a bound, so that a score may pass 1.
        score: The run's quality.
        evaluations: What it spent.
        shots: The same in shots.
        jobs: The same in jobs.
        seconds: How long the method took by the clock.
    """

    instance: str
    method: str
    tags: Mapping[str, str | int | float]
    seed: int
    optimum: float
    exact: bool
    score: Score
    evaluations: int
    shots: int
    jobs: int
    seconds: float = field(compare=False)
