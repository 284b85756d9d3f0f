"""Counts what a run has used and what it has been charged."""

from __future__ import annotations

from dataclasses import replace

from qiskit_crid.backends.adapter import estimated_qpu_seconds
from qiskit_crid.execution.entry import Entry
from qiskit_crid.execution.usage import Usage


class Ledger:
    """The running totals of one stage.

    Attributes:
        trail: The usage after each job.
        seconds: QPU seconds so far, estimated where the provider has not said.
        overrun: The largest ratio of a job's charge to its estimate, and at least 1.
    """

    def __init__(self) -> None:
        self.usage = Usage()
        self.trail: list[Usage] = []
        self.job_ids: list[str] = []
        self.backends: dict[str, None] = {}
        self.seconds = 0.0
        self.overrun = 1.0

    def count(self, entry: Entry) -> None:
        """Take in a job whose rows count against the budget."""
        rows = len(entry.request)
        shots = rows * (entry.shots or 0)
        if entry.shots and entry.bits is not None:
            shots = rows * entry.bits.shape[1]
        estimate = estimated_qpu_seconds(1, shots)
        if entry.qpu_seconds is None:
            self.seconds += estimate
        else:
            self.overrun = max(self.overrun, entry.qpu_seconds / estimate)
        self.charge(entry)
        usage = self.usage
        self.usage = Usage(
            usage.evaluations + rows, usage.shots + shots, usage.jobs + 1, usage.qpu_seconds
        )
        self.trail.append(self.usage)
        self.backends[entry.backend] = None

    def charge(self, entry: Entry) -> None:
        """Take in the id and the cost of a job, whether or not it gave shots."""
        if entry.job_id is not None:
            self.job_ids.append(entry.job_id)
        if entry.qpu_seconds is not None:
            self.seconds += entry.qpu_seconds
            total = (self.usage.qpu_seconds or 0.0) + entry.qpu_seconds
            self.usage = replace(self.usage, qpu_seconds=total)
