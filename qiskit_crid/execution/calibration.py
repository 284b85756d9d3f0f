"""Keeps a run's readout calibrations, and says which one corrects a job."""

from __future__ import annotations

import numpy as np

from qiskit_crid.execution.entry import Entry
from qiskit_crid.execution.sources import Source
from qiskit_crid.measurement.readings import Request
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.search.objective import Objective


class Calibrations:
    """Empty in a run that does not mitigate readout errors."""

    def __init__(self, source: Source, objective: Objective) -> None:
        self._source, self._objective = source, objective
        self._readout: Readout | None = None

    def request(self, rows: int) -> Request:
        """The rows of a calibration job. Their points are the physical qubits."""
        qubits = self._source.measured_qubits()
        return Request.at(np.tile(qubits, (rows, 1)), self._objective.box.middle)

    def usable(self, entries: list[Entry]) -> Entry | None:
        """The last of these that calibrated the qubits now in use."""
        qubits = self._source.measured_qubits()
        for entry in reversed(entries):
            here = (entry.kind, entry.backend) == ("calibration", self._source.adapter.name)
            if here and np.array_equal(entry.request.points[0], qubits):
                return entry
        return None

    def add(self, entry: Entry) -> None:
        bits = entry.delivered_bits()
        zeros, ones = bits.reshape(2, -1, bits.shape[-1])
        self._readout = Readout(self._objective.terms, zeros, ones)

    def readout_for(self, entry: Entry) -> Readout | None:
        return self._readout
