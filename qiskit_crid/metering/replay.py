"""Matches the jobs that a run asks for with those that its journal holds."""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.readings import Request
from qiskit_crid.metering.entry import Entry, Kind
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.sources import Source


class DivergedError(Exception):
    """A resumed run asked for other rows than the journal holds."""


class Replay:
    """A position among the jobs of the journal's current stage.

    Attributes:
        earlier: The entries of earlier stages.
    """

    def __init__(self, source: Source, journal: Journal) -> None:
        self._source = source
        self._stage = journal.stage
        self._index = 0
        self._stored = {e.index: e for e in journal.entries if e.stage == journal.stage}
        self.earlier = [entry for entry in journal.entries if entry.stage < journal.stage]

    def wanted(self, request: Request, kind: Kind) -> Entry:
        """A new entry for these rows, at this position."""
        here = self.stored()
        after = self._stored.get(self._index + 1)
        # Version 1 put the final job after a job that the cap kept from being tried again.
        if kind == "final" and here and here.failed and after and here.kind != kind:
            self.advance()
        return self._source.entry(self._stage, self._index, kind, request)

    def stored(self) -> Entry | None:
        """The last stored attempt at this position."""
        return self._stored.get(self._index)

    def advance(self) -> None:
        self._index += 1

    def same(self, stored: Entry, wanted: Entry) -> bool:
        """Whether a stored job measured the wanted rows, on whichever device and qubits."""
        if stored.kind == wanted.kind == "calibration":
            return (len(stored.request), stored.shots) == (len(wanted.request), wanted.shots)
        names = ["points", "gates", "shifts"]
        if self._source.template.state_dependent:
            names.append("controls")
        if stored.request.bases is not None and wanted.request.bases is not None:
            names.append("bases")
        if (stored.kind, stored.shots, stored.circuit) != (
            wanted.kind,
            wanted.shots,
            wanted.circuit,
        ):
            return False
        pairs = [(getattr(stored.request, name), getattr(wanted.request, name)) for name in names]
        return all(a.shape == b.shape and np.allclose(a, b, 1e-8, 1e-12) for a, b in pairs)
