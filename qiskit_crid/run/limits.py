"""The limits that a user sets on a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from qiskit_crid.util.checks import check_count, check_positive

# The most evaluations that a run with no budget spends.
CEILING = 2000
# The same with X or Y terms, where accuracy grows with the shots. A large circuit may get more.
ROTATED_CEILING = 20_000


@dataclass(frozen=True)
class Limits:
    """A run ends at the first of these that it meets. None is no limit.

    Attributes:
        budget: Evaluations. With none, the run ends when more shots stop helping.
        max_jobs: Jobs.
        patience: Jobs in a row that leave the answer as it was.
        max_seconds: Time by the clock, which is read between jobs.
        ceiling: The most evaluations, if there is no budget. It is not the user's to set.
    """

    budget: int | None = None
    max_jobs: int | None = None
    patience: int | None = None
    max_seconds: float | None = None
    ceiling: int | None = None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[str, object], float]] = {
            "budget": check_count,
            "max_jobs": check_count,
            "patience": check_count,
            "max_seconds": check_positive,
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))

    @property
    def rows(self) -> int:
        """The most evaluations that may be spent."""
        return (self.ceiling or CEILING) if self.budget is None else self.budget
