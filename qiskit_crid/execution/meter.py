"""The one door to the sampler: it counts every row, keeps the limits, and writes the journal."""

from __future__ import annotations

import contextlib
import zlib
from dataclasses import replace

import numpy as np

from qiskit_crid.backends.adapter import JobFailedError, estimated_qpu_seconds
from qiskit_crid.execution.journal import Entry, Journal, Kind, stored_rows
from qiskit_crid.execution.sources import ExactSource, Source
from qiskit_crid.execution.usage import Usage
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.search.objective import Objective

_ATTEMPTS = 3


class DivergedError(Exception):
    """A resumed run asked for other rows than the journal holds."""


class CapReachedError(Exception):
    """The next job could take the run past its cap on QPU seconds."""


class Meter:
    """Measures rows within a budget.

    Attributes:
        trail: The usage after each job.
        reserved_rows: The size of the final job, for which the cap must leave room.
    """

    def __init__(
        self,
        source: Source,
        objective: Objective,
        journal: Journal,
        budget: int,
        max_jobs: int | None,
    ) -> None:
        self._source, self._objective, self._journal = source, objective, journal
        self._budget, self._max_jobs = budget, max_jobs
        self.usage = Usage()
        self.trail: list[Usage] = []
        self.job_ids: list[str] = []
        self.backends: dict[str, None] = {}
        self.reserved_rows = 0
        self.has_submitted = False
        self._readout: Readout | None = None
        self._seconds = 0.0
        self._overrun = 1.0
        self._index = 0
        # The process that wrote the journal may have submitted more than it lived to record.
        self._may_exist = journal.resumed and source.adapter.remote
        self._stored = {e.index: e for e in journal.entries if e.stage == journal.stage}
        self._earlier = [entry for entry in journal.entries if entry.stage < journal.stage]

    @property
    def rows_left(self) -> int:
        return self._budget - self.usage.evaluations

    @property
    def jobs_left(self) -> int | None:
        return None if self._max_jobs is None else self._max_jobs - self.usage.jobs

    def jobs_for(self, rows: int) -> int:
        """How many jobs `rows` are split into."""
        return -(-rows // self._source.max_rows)

    def recover(self) -> list[Entry]:
        """Count the jobs of earlier stages, fetching any that was left in flight."""
        for entry in self._journal.entries:
            if entry.failed:
                self._charge(entry)
        delivered = []
        for entry in self._earlier:
            if entry.bits is None and not entry.failed and self._source.adapter.remote:
                job = self._source.adapter.find(entry.job_id, entry.tag)
                with contextlib.suppress(JobFailedError):
                    if job is not None:
                        self._await(entry, job)
            if entry.bits is not None:
                self._count(entry)
                delivered.append(entry)
        return delivered

    def calibrate(self, rows: int, earlier: list[Entry]) -> None:
        """Measure the readout errors with `rows` rows, unless an earlier stage has."""
        qubits = self._source.measured_qubits()
        request = Request.at(np.tile(qubits, (rows, 1)), self._objective.box.middle)
        usable = [
            entry
            for entry in earlier
            if (entry.kind, entry.backend) == ("calibration", self._source.adapter.name)
            and np.array_equal(entry.request.points[0], qubits)
        ]
        bits = (usable[-1] if usable else self._job(request, "calibration")).bits
        assert bits is not None
        zeros, ones = bits.reshape(2, -1, bits.shape[-1])
        self._readout = Readout(self._objective.terms, zeros, ones)

    def measure(self, request: Request, kind: Kind = "search") -> Readings:
        """Measure all rows, in one job unless the backend limits its size."""
        size = self._source.max_rows
        parts = [request[start : start + size] for start in range(0, len(request), size)]
        return Readings.join([self.readings(self._job(part, kind), part) for part in parts])

    def readings(self, entry: Entry, request: Request) -> Readings:
        """The correlators of a delivered job."""
        source = self._source
        keeps = isinstance(source, ExactSource) and source.keeps_probabilities
        if keeps and entry.probabilities is None:
            source.collect(entry, source.submit(entry, self._seed(entry)))
        assert entry.bits is not None
        correlators = entry.correlators
        if correlators is None:
            correlators = (self._readout or self._objective.terms).correlators(entry.bits)
        probabilities, entry.probabilities = entry.probabilities, None
        return Readings(
            request, entry.bits, correlators, source.shots is None, probabilities, self._readout
        )

    def _job(self, request: Request, kind: Kind) -> Entry:
        if len(request) > self.rows_left or self.jobs_left == 0:
            raise ValueError(f"the budget leaves no room for a {kind} job of {len(request)} rows")
        source = self._source
        place = (self._journal.stage, self._index)
        wanted = Entry(*place, kind, request, source.shots, source.adapter.name, source.digest)
        entry = self._stored.get(self._index, wanted)
        same = entry is wanted or self._same(entry, wanted)
        # What has been paid for is used, even if the cap has been lowered since.
        if not same or entry.failed or (entry.job_id is None and entry.bits is None):
            self._check_cap(len(request), kind)
        if not same:
            raise DivergedError
        self._index += 1
        if entry.bits is None:
            entry = self._deliver(entry)
        self._count(entry)
        return entry

    def _same(self, stored: Entry, wanted: Entry) -> bool:
        names = ["points", "gates", "shifts"] + ["controls"] * self._source.template.state_dependent
        pairs = [(getattr(stored.request, name), getattr(wanted.request, name)) for name in names]
        return (
            (stored.kind, stored.shots, stored.circuit)
            == (wanted.kind, wanted.shots, wanted.circuit)
            and (stored.kind != "calibration" or stored.backend == wanted.backend)
            and all(a.shape == b.shape and np.allclose(a, b, 1e-8, 1e-12) for a, b in pairs)
        )

    def _deliver(self, entry: Entry) -> Entry:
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
                self._check_cap(len(entry.request), entry.kind)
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
            self._charge(entry)
            raise
        except KeyboardInterrupt:
            self._count(entry)  # It was submitted, and will be billed.
            raise
        except Exception:
            self._charge(entry)
            raise
        self._journal.updated(entry)

    def _seed(self, entry: Entry) -> int:
        # Neighbouring seeds give Aer overlapping shots, so each is hashed from the job's place.
        place = np.random.SeedSequence([self._journal.seed or 0, entry.stage, entry.index, 1])
        return int(place.generate_state(1, np.uint64)[0] >> 2)

    def _count(self, entry: Entry) -> None:
        rows = len(entry.request)
        shots = rows * (entry.shots or 0)
        if entry.shots and entry.bits is not None:
            shots = rows * entry.bits.shape[1]
        estimate = estimated_qpu_seconds(1, shots)
        if entry.qpu_seconds is None:
            self._seconds += estimate
        else:
            self._overrun = max(self._overrun, entry.qpu_seconds / estimate)
        self._charge(entry)
        usage = self.usage
        self.usage = Usage(
            usage.evaluations + rows, usage.shots + shots, usage.jobs + 1, usage.qpu_seconds
        )
        self.trail.append(self.usage)
        self.backends[entry.backend] = None

    def _charge(self, entry: Entry) -> None:
        if entry.job_id is not None:
            self.job_ids.append(entry.job_id)
        if entry.qpu_seconds is not None:
            self._seconds += entry.qpu_seconds
            total = (self.usage.qpu_seconds or 0.0) + entry.qpu_seconds
            self.usage = replace(self.usage, qpu_seconds=total)

    def _check_cap(self, rows: int, kind: Kind) -> None:
        cap = self._source.adapter.max_qpu_seconds
        if cap is None:
            return
        jobs, rows = (1, rows) if kind == "final" else (2, rows + self.reserved_rows)
        needed = self._overrun * estimated_qpu_seconds(jobs, rows * (self._source.shots or 0))
        if self._seconds + needed > cap:
            raise CapReachedError(
                f"going on would take about {self._seconds + needed:.0f} QPU seconds, past the "
                f"cap of {cap:g}; raise max_qpu_seconds to continue"
            )
