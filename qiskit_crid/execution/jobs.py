"""Gets a job's shots: finds the job if it was already bought, else buys it, and retries."""

from __future__ import annotations

import contextlib
import zlib
from dataclasses import replace

import numpy as np

from qiskit_crid.backends.adapter import JobFailedError
from qiskit_crid.execution.cap import Cap
from qiskit_crid.execution.entry import Entry
from qiskit_crid.execution.journal import Journal
from qiskit_crid.execution.ledger import Ledger
from qiskit_crid.execution.schema import stored_rows
from qiskit_crid.execution.sources import Source

# A provider's passing fault rarely strikes the same job a third time.
_ATTEMPTS = 3


class JobRunner:
    """Runs jobs, and writes each step to the journal before it takes the next."""

    def __init__(self, source: Source, journal: Journal, ledger: Ledger, cap: Cap) -> None:
        self._source, self._journal, self._ledger, self._cap = source, journal, ledger, cap
        self.has_submitted = False
        # The process that wrote the journal may have submitted more than it lived to record.
        self._may_exist = journal.resumed and source.adapter.remote

    def fetch(self, entry: Entry) -> None:
        """Get the shots of a job that was left in flight, if it has any. Nothing is bought."""
        if self._source.adapter.remote:
            job = self._source.adapter.find(entry.job_id, entry.tag)
            with contextlib.suppress(JobFailedError):
                if job is not None:
                    self._await(entry, job)

    def simulate_again(self, entry: Entry) -> None:
        """Fill in what an exact job gives but the journal does not keep."""
        self._source.collect(entry, self._source.submit(entry, self._seed(entry)))

    def deliver(self, entry: Entry) -> Entry:
        """Get the shots of an entry. Returns the attempt that gave them."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            if entry.failed:
                entry = replace(
                    entry,
                    attempt=entry.attempt + 1,
                    tag="",
                    job_id=None,
                    qpu_seconds=None,
                    failed=False,
                )
            try:
                self._await(entry, self._start(entry))
                break
            except JobFailedError as error:
                if not attempts_left:
                    raise JobFailedError(f"a job failed {_ATTEMPTS} times: {error}") from error
                self._cap.check(len(entry.request), entry.kind)
        return entry

    def _start(self, entry: Entry) -> object:
        """The entry's job: the one that was already paid for if there is one, else a new one."""
        recorded = bool(entry.tag)
        if not recorded:
            # The rows are part of the tag, so a job found by it is surely the one wanted.
            digest = zlib.crc32(
                entry.circuit.encode()
                + b"".join(a.tobytes() for a in stored_rows(entry.request).values())
            )
            place = f"{entry.stage}-{entry.index}-{entry.attempt}-{entry.shots}"
            entry.tag = f"crid-{self._journal.run_id}-{place}-{digest:08x}"
            self._journal.requested(entry)
        if self._source.adapter.remote and (recorded or self._may_exist):
            job = self._source.adapter.find(entry.job_id, entry.tag)
            if job is not None:
                return job
            self._may_exist = False
        return self._source.submit(entry, self._seed(entry))

    def _await(self, entry: Entry, job: object) -> None:
        entry.job_id, self.has_submitted = self._source.job_id(job), True
        if self._source.adapter.remote:
            self._journal.updated(entry)
        try:
            self._source.collect(entry, job)
        except JobFailedError:
            entry.failed, entry.qpu_seconds = True, self._source.adapter.qpu_seconds(job)
            self._journal.updated(entry)
            self._ledger.charge(entry)
            raise
        except KeyboardInterrupt:
            self._ledger.count(entry)  # It was submitted, and will be billed.
            raise
        except Exception:
            self._ledger.charge(entry)
            raise
        self._journal.updated(entry)

    def _seed(self, entry: Entry) -> int:
        # Neighbouring seeds give Aer overlapping shots, so each is hashed from the job's place.
        place = np.random.SeedSequence([self._journal.seed or 0, entry.stage, entry.index, 1])
        return int(place.generate_state(1, np.uint64)[0] >> 2)
