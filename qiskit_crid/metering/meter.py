"""Every job passes through here. The meter keeps the budget, and replays a job or runs it."""

from __future__ import annotations

from dataclasses import replace

from qiskit_crid.backends.provider import CapReachedError
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.states import by_state, in_bases, row_correlators
from qiskit_crid.metering.bill import Bill
from qiskit_crid.metering.calibration import Calibrations
from qiskit_crid.metering.cap import Cap
from qiskit_crid.metering.entry import Entry, Kind
from qiskit_crid.metering.jobs import JobRunner
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.ledger import Ledger
from qiskit_crid.metering.replay import DivergedError as DivergedError
from qiskit_crid.metering.replay import Replay
from qiskit_crid.metering.sources import ExactSource, Source
from qiskit_crid.metering.usage import Usage
from qiskit_crid.strategy.objective import Objective


class Meter:
    """Measures rows within a budget of rows and jobs."""

    def __init__(
        self,
        source: Source,
        objective: Objective,
        journal: Journal,
        budget: int,
        max_jobs: int | None,
    ) -> None:
        self._source = source
        self._objective = objective
        self._journal = journal
        self._budget = budget
        self._max_jobs = max_jobs
        self._ledger = Ledger()
        self._bill = Bill(source.adapter.provider, journal)
        self._cap = Cap(source, self._bill)
        self._runner = JobRunner(source, journal, self._bill, self._cap)
        self._replay = Replay(source, journal)
        self._calibrations = Calibrations(source, objective)

    @property
    def usage(self) -> Usage:
        usage = self._ledger.usage
        seconds = self._bill.seconds
        return usage if seconds is None else replace(usage, qpu_seconds=seconds)

    @property
    def trail(self) -> list[Usage]:
        """The usage after each job."""
        return self._ledger.trail

    @property
    def job_ids(self) -> list[str]:
        return self._bill.job_ids

    @property
    def backends(self) -> list[str]:
        return list(self._ledger.backends)

    @property
    def has_submitted(self) -> bool:
        """Whether this process has bought or fetched a job."""
        return self._runner.has_submitted

    @property
    def reserved_rows(self) -> int:
        """The size of the final job, for which the cap must leave room."""
        return self._cap.reserved_rows

    @reserved_rows.setter
    def reserved_rows(self, rows: int) -> None:
        self._cap.reserved_rows = rows

    @property
    def rows_left(self) -> int:
        return self._budget - self._ledger.usage.evaluations

    @property
    def jobs_left(self) -> int | None:
        return None if self._max_jobs is None else self._max_jobs - self._ledger.usage.jobs

    def jobs_for(self, rows: int) -> int:
        """How many jobs `rows` are split into."""
        return -(-rows // self._source.max_rows)

    def recover(self) -> list[Entry]:
        """Count the jobs of earlier stages, fetching any that was left in flight."""
        # First, as a session that a killed process left open is still being billed.
        self._bill.refresh()
        delivered = [entry for entry in self._replay.earlier if self._runner.recover(entry)]
        for entry in delivered:
            self._ledger.count(entry)
        return delivered

    @property
    def replaying(self) -> bool:
        """Whether the journal holds the search's next job, which is paid for."""
        stored = self._replay.stored()
        return stored is not None and stored.kind == "search" and not stored.failed

    def calibrate(self, rows: int, earlier: list[Entry]) -> None:
        """Measure the readout errors with `rows` rows, unless an earlier stage has."""
        calibrations = self._calibrations
        stored = self._replay.stored()
        calibrations.begin(earlier)
        # A stage is replayed as it was, wherever its next job would run.
        if stored is not None and stored.kind != "calibration" and not calibrations.empty:
            return
        replays = stored is not None and stored.kind == "calibration" and not stored.failed
        if calibrations.current and not replays:
            return
        # After a move to other qubits, what the limits leave may not pay for another.
        room = rows + self.reserved_rows <= self.rows_left and self.jobs_left not in (0, 1)
        if calibrations.empty and not replays and not self._fits(rows):
            raise ValueError(
                f"mitigate_readout needs a job of {rows} evaluations, but the checkpoint has spent "
                "too much of budget or max_jobs; raise them"
            )
        if room or replays or calibrations.empty:
            try:
                calibrations.add(self._job(calibrations.request(rows), "calibration"))
                return
            except CapReachedError:
                if calibrations.empty:
                    raise
        calibrations.go_without()

    def settle(self, finished: bool) -> None:
        """Bring the bill up to date, at the end of a run that was not cut short."""
        if self.has_submitted:
            self._bill.wait_for_usage()
        if finished:
            self._bill.close()

    def remarks(self) -> str:
        """What the user should know of the bill and the shots, as sentences that follow another."""
        remarks = [*self._runner.remarks, *self._bill.remarks(), *self._calibrations.remarks]
        return "".join(f" {remark}" for remark in remarks)

    def measure(self, request: Request, kind: Kind = "search") -> Readings:
        """Measure all rows, in one job unless the backend limits its size."""
        size = self._source.max_rows
        bases = self._objective.core.bases
        rows = in_bases(bases, request)
        parts = [rows[start : start + size] for start in range(0, len(rows), size)]
        readings = Readings.join([self.readings(self._job(part, kind), part) for part in parts])
        return by_state(bases, readings, request)

    def readings(self, entry: Entry, request: Request) -> Readings:
        """The correlators of a delivered job."""
        source = self._source
        keeps = isinstance(source, ExactSource) and source.keeps_probabilities
        if keeps and entry.probabilities is None:
            self._runner.simulate_again(entry)
        bits = entry.delivered_bits()
        correlators = entry.correlators
        readout = self._calibrations.readout_for(entry)
        if correlators is None:
            correlators = row_correlators(self._objective.core.bases, readout, bits, request)
        probabilities = entry.probabilities
        entry.probabilities = None
        exact = source.shots is None
        return Readings(
            request, bits, correlators, exact, probabilities, readout, batches=entry.batches
        )

    def _fits(self, rows: int) -> bool:
        return rows <= self.rows_left and self.jobs_left != 0

    def _job(self, request: Request, kind: Kind) -> Entry:
        if not self._fits(len(request)):
            raise ValueError(f"the budget leaves no room for a {kind} job of {len(request)} rows")
        wanted = self._replay.wanted(request, kind)
        stored = self._replay.stored()
        if stored is not None and not stored.failed and not self._replay.same(stored, wanted):
            # A run that stopped at the cap has its final job here, and stops here again.
            if stored.kind == "final":
                self._cap.check(wanted)
            raise DivergedError
        try:
            # What has been paid for is used, even if the cap has been lowered since.
            if stored is None or not self._runner.fetch(stored):
                if kind != "calibration" and self._calibrations.outdated:
                    self._cap.check(wanted)
                    raise DivergedError
                if not self.has_submitted:
                    self._source.warn_if_slow(self.rows_left)
                stored = self._runner.buy(wanted)
        except KeyboardInterrupt:
            if (in_flight := self._runner.interrupted()) is not None:
                self._ledger.count(in_flight)  # It was submitted, and will be billed.
            raise
        self._replay.advance()
        self._ledger.count(stored)
        return stored
