"""Holds a run to its cap on QPU seconds."""

from __future__ import annotations

from qiskit_crid.backends.adapter import estimated_qpu_seconds
from qiskit_crid.execution.entry import Kind
from qiskit_crid.execution.ledger import Ledger
from qiskit_crid.execution.sources import Source


class CapReachedError(Exception):
    """The next job could take the run past its cap on QPU seconds."""


class Cap:
    """Decides whether the next job may be bought.

    Attributes:
        reserved_rows: The size of the final job, for which room must be left.
    """

    def __init__(self, source: Source, ledger: Ledger) -> None:
        self._source, self._ledger = source, ledger
        self.reserved_rows = 0

    def check(self, rows: int, kind: Kind) -> None:
        """Raise `CapReachedError` unless a job of `rows` fits, and the final job after it."""
        cap, spent = self._source.adapter.max_qpu_seconds, self._ledger.seconds
        if cap is None:
            return
        jobs, rows = (1, rows) if kind == "final" else (2, rows + self.reserved_rows)
        shots = rows * (self._source.shots or 0)
        needed = self._ledger.overrun * estimated_qpu_seconds(jobs, shots)
        if spent + needed > cap:
            raise CapReachedError(
                f"going on would take about {spent + needed:.0f} QPU seconds, past the "
                f"cap of {cap:g}; raise max_qpu_seconds to continue"
            )
