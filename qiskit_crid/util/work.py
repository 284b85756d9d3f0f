"""The limit on the classical work that follows a run's last shot."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from qiskit_crid.util.checks import check_count, check_positive
from qiskit_crid.util.milp import time_limit

# The default allowance. A unit of work takes about a second on one core.
_UNITS = 10.0
_unchecked = ContextVar("unchecked", default=False)


@contextmanager
def unchecked_by_default() -> Iterator[None]:
    """Runs in this block that ask for no particular work do none. A study scores its own runs."""
    token = _unchecked.set(True)
    try:
        yield
    finally:
        _unchecked.reset(token)


class Work:
    """What a check may still do.

    By default work is counted, from the sizes of what is solved, so that a seeded run repeats.
    With `seconds` the clock limits it instead.

    Attributes:
        solves: The user's `verify`: None for the default, 0 for no work at all, or the most exact
            solves of a follower.
        seconds: The user's `verify_seconds`.
    """

    def __init__(self, solves: int | None = None, seconds: float | None = None) -> None:
        self.solves = None if solves is None else check_count("verify", solves, minimum=0)
        self.seconds = None if seconds is None else check_positive("verify_seconds", seconds)
        if solves is None and seconds is None and _unchecked.get():
            self.solves = 0
        if self.solves == 0 and seconds is not None:
            raise ValueError("verify=0 does no classical work, so leave out verify_seconds")
        self.start()

    def start(self) -> None:
        """Begin the clock and the count afresh."""
        self._started = time.monotonic()
        self._spent = 0.0

    @property
    def left(self) -> float:
        """The units, or the seconds, that are left."""
        if self.solves == 0:
            return 0.0
        if self.seconds is None:
            return max(_UNITS - self._spent, 0.0)
        return max(self.seconds - (time.monotonic() - self._started), 0.0)

    def clock(self) -> AbstractContextManager[None]:
        """A block in which HiGHS stops when the user's `seconds` have passed."""
        return time_limit(None if self.seconds is None else self.left)

    def spend(self, units: float) -> None:
        self._spent += units
