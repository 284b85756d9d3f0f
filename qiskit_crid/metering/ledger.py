"""Counts the rows, shots and jobs that a run has used."""

from __future__ import annotations

from qiskit_crid.metering.entry import Entry
from qiskit_crid.metering.usage import Usage


class Ledger:
    """The running totals of one stage.

    Attributes:
        trail: The usage after each job.
    """

    def __init__(self) -> None:
        self.usage = Usage()
        self.trail: list[Usage] = []
        self.backends: dict[str, None] = {}

    def count(self, entry: Entry) -> None:
        """Take in a job whose rows count against the budget."""
        usage = self.usage
        self.usage = Usage(
            usage.evaluations + len(entry.request), usage.shots + entry.executions, usage.jobs + 1
        )
        self.trail.append(self.usage)
        self.backends[entry.backend] = None
