"""Gets a job's shots: finds the job if it was already bought, else buys it, and retries.

Each time a paid job is sent is an attempt of its own in the journal, under a tag of its own.
"""

from __future__ import annotations

import contextlib
import logging
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_crid.backends import clock
from qiskit_crid.backends.adapter import JobFailedError
from qiskit_crid.backends.machines import outlives_process
from qiskit_crid.backends.provider import Provider, ReplyLostError, SessionEndedError
from qiskit_crid.metering.bill import Bill
from qiskit_crid.metering.cap import Cap
from qiskit_crid.metering.entry import Entry, Sending
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.schema import stored_rows
from qiskit_crid.metering.sources import Source

_logger = logging.getLogger(__name__)

# How often a job is tried in all. A provider's passing fault rarely strikes one job three times.
_ATTEMPTS = 3
# Seconds between searches for a job that was sent with no reply, as the list of jobs may lag.
_WAIT_FOR_LISTING = (2.0, 4.0, 8.0, 16.0, 30.0, 60.0)


class JobRunner:
    """Runs jobs, and writes each step to the journal before it takes the next.

    Attributes:
        remarks: What the result's message should say of jobs that were left or lost.
    """

    def __init__(self, source: Source, journal: Journal, bill: Bill, cap: Cap) -> None:
        self._source = source
        self._journal = journal
        self._bill = bill
        self._cap = cap
        self._provider = source.adapter.provider
        self.has_submitted = False
        self.remarks: list[str] = []
        self._in_flight: Entry | None = None
        # A damaged journal may have lost the lines of jobs that exist.
        self._may_exist = journal.resumed

    def recover(self, entry: Entry) -> bool:
        """As `fetch`, for rows that are no longer wanted, so that their failure stops nothing."""
        with contextlib.suppress(JobFailedError):
            return self.fetch(entry)
        return False

    def fetch(self, entry: Entry) -> bool:
        """Whether a stored job has shots, after waiting for it if it was left in flight."""
        if entry.bits is not None or entry.failed:
            return entry.bits is not None
        if self._provider is None:
            if entry.job_id is not None:
                self._give_up(entry, f"this sampler cannot fetch job {entry.job_id}")
            return False
        if entry.job_id is None:
            job = self._search(entry, self._provider, clock.time() - entry.sent.time)
        elif (job := self._provider.find(entry.job_id, entry.tag)) is None:
            self._give_up(entry, f"this account has no job {entry.job_id}")
        try:
            if job is not None:
                self._await(entry, job)
        except JobFailedError as error:
            self._raise_unless_retried(entry, error)
        return entry.bits is not None

    def buy(self, wanted: Entry) -> Entry:
        """Submit a job and wait for it. Returns the attempt that gave the shots."""
        failures = 0
        while True:
            entry = self._new_attempt(wanted)
            try:
                self._await(entry, self._start(entry))
                return entry
            except SessionEndedError:
                self._bill.refresh()
            except JobFailedError as error:
                self._raise_unless_retried(entry, error)
                if (failures := failures + 1) == _ATTEMPTS:
                    raise JobFailedError(
                        f"a job failed {_ATTEMPTS} times: {error}. Running again with the same "
                        "checkpoint sends it again"
                    ) from error
                _logger.warning("%s; measuring its rows again", error)

    def simulate_again(self, entry: Entry) -> None:
        """Fill in what an exact job gives but the journal does not keep."""
        self._source.collect(entry, self._source.submit(entry, self._seed(entry)))

    def interrupted(self) -> Entry | None:
        """After Ctrl-C: cancel a paid job that nothing could fetch, and name it in any case.

        Returns the job, unless it was cancelled or may not exist.
        """
        entry = self._in_flight
        self._in_flight = None
        if entry is None or self._provider is None or entry.bits is not None:
            return entry
        name = f"Job {entry.job_id}" if entry.job_id else f"A job tagged {entry.tag}"
        if self._journal.durable:
            remark = f"{name} is left to run, and is fetched when the run is resumed."
        elif entry.job_id is not None and self._provider.cancel(entry.job_id):
            entry.failed = True
            remark = f"{name} was cancelled."
        else:
            remark = f"{name} could not be cancelled, and may be billed."
        _logger.warning("%s", remark)
        self.remarks.append(remark)
        return entry if entry.job_id and not entry.failed else None

    def _new_attempt(self, wanted: Entry) -> Entry:
        # The rows are part of the tag, so a job found by it is surely the one wanted.
        arrays = b"".join(array.tobytes() for array in stored_rows(wanted.request).values())
        digest = zlib.crc32(wanted.circuit.encode() + arrays)
        place = wanted.stage, wanted.index
        stored = self._journal.entries if self._provider or self._journal.resumed else []
        earlier = [one for one in stored if (one.stage, one.index) == place]
        # A simulation that was cut off is simply run again, under its old tag.
        tried = [one.attempt for one in earlier if one.failed or self._provider]
        entry = replace(wanted, attempt=max(tried, default=-1) + 1)
        numbers = f"{entry.stage}-{entry.index}-{entry.attempt}-{entry.shots}"
        entry.tag = f"crid-{self._journal.run_id}-{numbers}-{digest:08x}"
        if self._provider is not None:
            entry.sent = self._prepare(entry, earlier, digest, self._provider)
        if (same := next((one for one in earlier if one.tag == entry.tag), None)) is not None:
            return same
        self._journal.requested(entry)
        return entry

    def _prepare(
        self, entry: Entry, earlier: list[Entry], digest: int, provider: Provider
    ) -> Sending:
        """Make sure that the job may be bought, and set its limits."""
        gates = sorted(self._source.compiled.count_ops().items())
        parts = digest, entry.shots, entry.backend, entry.layout, gates
        setup = f"{zlib.crc32(repr([parts, self._source.adapter.settings()]).encode()):08x}"
        for one in earlier:
            # Earlier releases stored failures here that do pass, so each is judged again.
            if one.refusal and one.sent.setup == setup and provider.would_fail_again(one.refusal):
                raise _refused(one.refusal)
        allowance = self._cap.check(entry)
        session = provider.prepare(allowance.job, allowance.run)
        if session is not None:
            self._bill.join(session, provider)
        session_id = None if session is None else session.id
        return Sending(clock.time(), allowance.job, allowance.reserve, session_id, setup)

    def _start(self, entry: Entry) -> Any:
        if (provider := self._provider) is None:
            return self._source.submit(entry, self._seed(entry))
        if self._may_exist and (job := provider.find(None, entry.tag)) is not None:
            return job
        self._may_exist = False
        self._in_flight = entry
        try:
            return self._source.submit(entry, self._seed(entry))
        except ReplyLostError as error:
            self.has_submitted = True
            reason = str(error)
        except Exception:
            entry.failed = entry.settled = True
            self._in_flight = None
            self._bill.note(entry)
            raise
        _logger.warning("no reply to a job (%s); looking for it by its tag", reason)
        if (job := self._search(entry, provider, 0.0)) is None:
            raise JobFailedError(f"a job was sent with no reply ({reason}), and is not listed")
        return job

    def _search(self, entry: Entry, provider: Provider, age: float) -> Any | None:
        """Find a job by its tag, as its id never came. None if it is still unlisted after the wait.

        `age` is the seconds since it was sent, which count toward that wait.
        """
        for pause in (0.0, *_WAIT_FOR_LISTING):
            clock.sleep(pause)
            if (job := provider.find(None, entry.tag)) is not None:
                return job
            if (age := age + pause) >= sum(_WAIT_FOR_LISTING):
                break
        # It is not settled, so the bill keeps looking for it.
        entry.failed = True
        self._in_flight = None
        self._bill.note(entry)
        return None

    def _await(self, entry: Entry, job: Any) -> None:
        entry.job_id = self._source.job_id(job)
        self.has_submitted = True
        self._in_flight = entry
        if self._provider is not None or outlives_process(job):
            self._bill.note(entry)
        try:
            self._source.collect(entry, job)
        except JobFailedError as error:
            entry.failed = True
            entry.timed_out = error.timed_out
            self._in_flight = None
            entry.refusal = str(error) if error.retry == "never" else None
            self._bill.note(entry)
            self._bill.job_ended(entry)
            raise
        self._bill.note(entry, with_shots=True)
        self._bill.job_ended(entry)
        self._in_flight = None

    def _raise_unless_retried(self, entry: Entry, error: JobFailedError) -> None:
        if error.retry == "never":
            raise _refused(str(error)) from None
        if error.timed_out:
            self._cap.check(entry)  # If it was the cap that stopped the job, say that.
        if error.retry == "later":
            raise error

    def _give_up(self, entry: Entry, why: str) -> None:
        _logger.warning("%s: measuring its rows again", why)
        self.remarks.append(f"A job that was paid for is lost, as {why}.")
        entry.failed = True
        self._bill.note(entry)

    def _seed(self, entry: Entry) -> int:
        # Neighbouring seeds give Aer overlapping shots, so each is hashed from the job's place.
        place = np.random.SeedSequence([self._journal.seed or 0, entry.stage, entry.index, 1])
        return int(place.generate_state(1, np.uint64)[0] >> 2)


def _refused(reason: str) -> JobFailedError:
    return JobFailedError(
        f"{reason}. The same job would fail again and be billed, so it is not sent again. Change "
        "the shots, the ansatz, the device or the seed to go on from the checkpoint",
        "never",
    )
