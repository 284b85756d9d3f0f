"""A feasible bitstring found classically, for a search whose shots have met none."""

from __future__ import annotations

from collections.abc import Iterable

from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.util.arrays import Bits, Floats

# The jobs in which shots may find a feasible bitstring by themselves. With few jobs allowed, they
# get a quarter of them.
_OWN_JOBS = 6
_OWN_PART = 0.25
_REMARK = (
    "No early shot met the constraints, so the search started from a feasible bitstring that was "
    "found classically, with no regard to the objective."
)


class FeasibleStarts:
    """Gives a search its classical starts once, and says so in the result."""

    def __init__(self, context: OuterContext) -> None:
        self._context = context
        self._jobs = 0
        self._done = False

    def after_job(self, settings: Iterable[Floats], jobs_left: int) -> list[Bits]:
        """When it is time, a start for each of the `settings` at which no shot is feasible."""
        context, neighbourhood = self._context, self._context.objective.neighbourhood
        self._jobs += 1
        due = self._jobs >= min(_OWN_JOBS, _OWN_PART * (self._jobs + jobs_left))
        if neighbourhood is None or self._done or not due:
            return []
        self._done = True
        starts: list[Bits] = []
        for controls in neighbourhood.differing(settings):
            if neighbourhood.feasible(context.bitstrings(), controls).any():
                continue
            if (start := neighbourhood.feasible_start(controls)) is not None:
                starts.append(start)
                context.remark(_REMARK)
        if neighbourhood.impossible:
            context.report_convergence("HiGHS has shown that no bitstring meets the constraints.")
        return starts
