"""Holds a run to its cap on QPU seconds, and says what limits to send with each job."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

from qiskit_crid.backends.provider import CapReachedError as CapReachedError
from qiskit_crid.metering.bill import Bill
from qiskit_crid.metering.entry import Entry
from qiskit_crid.metering.sources import Source

_logger = logging.getLogger(__name__)

# A job of unknown cost counts as _CAUTION × overrun × IBM's estimate. The overrun is the largest
# ratio of cost to estimate so far. The estimate may be far off, so it is at least _LEAST_OVERRUN.
_CAUTION = 2.0
_LEAST_OVERRUN = 2.0


@dataclass(frozen=True)
class Allowance:
    """What the cap allows, in QPU seconds. With no cap, the limits are None.

    Attributes:
        job: The limit to send with the next job.
        run: The limit for a new session.
        reserve: What the next job counts as until its cost is known.
    """

    job: int | None = None
    run: int | None = None
    reserve: float = 0.0


class Cap:
    """Decides whether the next job may be bought.

    A job is told to stop at all that the cap leaves. While the cost of such a job is unknown, later
    ones are told to stop at what they are counted as. So at any time at most one job can turn out
    to have cost more than was counted.

    Attributes:
        reserved_rows: The size of the final job, for which room must be left.
    """

    def __init__(self, source: Source, bill: Bill) -> None:
        self._source = source
        self._bill = bill
        self.reserved_rows = 0
        self._has_warned = False

    def check(self, job: Entry) -> Allowance:
        """Raise `CapReachedError` unless this job fits, and the final job after it."""
        cap = self._source.adapter.max_qpu_seconds
        bill = self._bill
        if cap is None:
            return Allowance()
        bill.wait_for_usage()
        overrun = self._overrun()
        unknown = bill.unknown()
        counted = [self._counted(entry, overrun) for entry in unknown]
        extra = sum(counted) - sum(entry.qpu_seconds or 0.0 for entry in unknown)
        extra += sum(max((s.limit or cap) - s.start - s.seconds, 0) for s in bill.open_sessions())
        spent = (bill.seconds or 0.0) + extra
        if extra and not self._has_warned:
            self._has_warned = True
            _logger.warning("some usage is still pending: counting %.0f QPU seconds for it", extra)

        rows = len(job.request)
        final = 0 if job.kind == "final" else self.reserved_rows
        shots = (rows + final) * self._source.shots_taken
        # A calibration is of no use unless a job of the search fits after it.
        jobs = 1 + math.ceil(final / self._source.max_rows) + (job.kind == "calibration")
        needed = overrun * self._source.qpu_seconds(jobs, shots)
        if spent + needed > cap:
            pending = f" ({extra:.0f} are set aside for usage still pending)" if extra else ""
            raise CapReachedError(
                f"going on would take about {math.ceil(spent + needed)} QPU seconds{pending}, "
                f"past the cap of {cap:g}; raise max_qpu_seconds to continue"
            )
        left = math.floor(cap - spent)
        reserve = min(left, self._cautious(rows * self._source.shots_taken, overrun))
        pairs = zip(unknown, counted, strict=True)
        exposed = any((entry.sent.limit or math.inf) > count for entry, count in pairs)
        return Allowance(reserve if exposed else left, left, reserve)

    def _overrun(self) -> float:
        """The largest ratio of a job's cost to its estimate on this device, and at least 1."""
        source = self._source
        here = [job for job in self._bill.jobs if job.backend == source.adapter.name]
        ratios = [_least(job) / source.qpu_seconds(1, job.executions) for job in here]
        return max([1.0, *ratios])

    def _counted(self, job: Entry, overrun: float) -> float:
        """The QPU seconds that a job of unknown cost counts against the cap."""
        guess = min(self._cautious(job.executions, overrun), job.sent.limit or math.inf)
        return max(guess, job.sent.reserve, _least(job))

    def _cautious(self, executions: int, overrun: float) -> int:
        expected = max(overrun, _LEAST_OVERRUN) * self._source.qpu_seconds(1, executions)
        return math.ceil(_CAUTION * expected)


def _least(job: Entry) -> float:
    """What a job has cost, as far as is known. One that ran out of time may have used all of it."""
    if job.timed_out and not job.settled:
        return max(job.qpu_seconds or 0.0, job.sent.limit or 0.0)
    return job.qpu_seconds or 0.0
