"""What a run cost."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Usage:
    """What a run cost.

    Attributes:
        evaluations: Parameter rows measured, calibration included.
        shots: Shots returned; 0 in exact mode.
        jobs: Jobs that ran. An attempt that failed at the provider is not counted.
        qpu_seconds: What the provider charged, if it says.
    """

    evaluations: int = 0
    shots: int = 0
    jobs: int = 0
    qpu_seconds: float | None = None
