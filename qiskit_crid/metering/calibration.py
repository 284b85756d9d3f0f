"""Keeps a run's readout calibrations, and says which one corrects a job."""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.readings import Request
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.metering.entry import Entry
from qiskit_crid.metering.sources import Source
from qiskit_crid.strategy.objective import Objective


class Calibrations:
    """A job is corrected only by a calibration of its own device and qubits."""

    def __init__(self, source: Source, objective: Objective) -> None:
        self._source = source
        self._objective = objective
        self._known: list[tuple[Entry, Readout]] = []
        self.remarks: list[str] = []

    @property
    def empty(self) -> bool:
        return not self._known

    @property
    def current(self) -> bool:
        """Whether one is of the qubits that a new job would run on."""
        here = self._source.entry(0, 0, "calibration", self.request(1))
        return self.readout_for(here) is not None

    @property
    def outdated(self) -> bool:
        """Whether a new job needs a new calibration first."""
        return not (self.empty or self.remarks or self.current)

    def request(self, rows: int) -> Request:
        """The rows of a calibration job. Their points are the physical qubits."""
        qubits = np.array(self._source.qubits, dtype=float)
        return Request.at(np.tile(qubits, (rows, 1)), self._objective.box.middle)

    def begin(self, earlier: list[Entry]) -> None:
        """Take in the calibrations among the jobs of earlier stages."""
        for entry in earlier:
            if entry.kind == "calibration":
                self.add(entry)

    def add(self, entry: Entry) -> None:
        bits = entry.delivered_bits()
        zeros, ones = bits.reshape(2, -1, bits.shape[-1])
        self._known.append((entry, Readout(self._objective.terms, zeros, ones)))

    def go_without(self) -> None:
        """Let new jobs go uncorrected, and say so."""
        self.remarks.append(
            "The run has moved to other qubits, and the limits leave no room to calibrate them, "
            "so shots taken there are not corrected for readout errors."
        )

    def readout_for(self, job: Entry) -> Readout | None:
        """The job's calibration, or None if it has none."""
        for calibration, readout in reversed(self._known):
            if job.qubits is None:  # Version 1 calibrated anew whenever the qubits changed.
                same = (calibration.stage, calibration.index) < (job.stage, job.index)
            else:
                same = np.array_equal(calibration.request.points[0], job.qubits)
            if same and calibration.backend == job.backend:
                return readout
        return None
