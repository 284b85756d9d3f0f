"""What a strategy asks the meter for, and what it gets back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qiskit_crid.measurement.bits import from_indices
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.measurement.samples import Sample
from qiskit_crid.measurement.statistics import Outcomes
from qiskit_crid.util.arrays import Bits, Floats, Ints


@dataclass(frozen=True)
class Request:
    """Parameter rows to measure.

    Attributes:
        points: Rows × angles.
        controls: Rows × controls. Only a state-dependent circuit is changed by them.
        gates: For each row, the rotation that `shifts` applies to.
        shifts: What to add to that rotation's angle. A row with a shift is no longer a state of
            the ansatz.
        product: Whether the rows run on one rotation a qubit, and not on the ansatz. A point is
            then each qubit's chance of reading 1. One job cannot hold rows of both kinds.
        bases: Rows × qubits: each row's measurement basis. With none, a row is measured once in
            every basis that the family needs.
    """

    points: Floats
    controls: Floats
    gates: Ints
    shifts: Floats
    product: bool = False
    bases: Bits | None = None

    @classmethod
    def at(cls, points: Floats, controls: Floats) -> Request:
        """States of the ansatz, at one setting of the controls or at one for each row."""
        rows = len(points)
        each = controls if controls.ndim == 2 else np.repeat(controls[None], rows, axis=0)
        return cls(points, each, np.zeros(rows, dtype=np.intp), np.zeros(rows))

    @classmethod
    def join(cls, parts: Sequence[Request]) -> Request:
        if len(parts) == 1:
            return parts[0]
        if len({part.product for part in parts}) > 1:
            raise ValueError("the rows of one job must all be product states, or none of them")
        bases = [part.bases for part in parts if part.bases is not None]
        if 0 < len(bases) < len(parts):
            raise ValueError("the rows of one job must all name their bases, or none of them")
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.controls for part in parts]),
            np.concatenate([part.gates for part in parts]),
            np.concatenate([part.shifts for part in parts]),
            product=parts[0].product,
            bases=np.concatenate(bases) if bases else None,
        )

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> NoReturn:
        raise TypeError("a request takes `yield`, and not `yield from`")

    def __getitem__(self, rows: int | slice | Ints) -> Request:
        rows = _as_rows(rows)
        arrays = self.points[rows], self.controls[rows], self.gates[rows], self.shifts[rows]
        bases = None if self.bases is None else self.bases[rows]
        return Request(*arrays, product=self.product, bases=bases)


@dataclass(frozen=True)
class Readings:
    """Measured rows.

    Attributes:
        request: What was measured.
        bits: Rows × shots of bitstrings. In exact mode these are draws from the state. With X or
            Y terms there are none.
        correlators: Rows × terms.
        exact: Whether the correlators are free of shot noise.
        probabilities: Rows × 2ⁿ, in exact mode when CVaR needs them.
        readout: The calibration that the correlators were corrected with, if any.
        samples: With X or Y terms, each row's shots by basis.
        batches: With twirling, how many randomizations each row's shots come from.
    """

    request: Request
    bits: Bits
    correlators: Floats
    exact: bool = False
    probabilities: Floats | None = None
    readout: Readout | None = None
    samples: tuple[tuple[Sample, ...], ...] = ()
    batches: int | None = None

    @classmethod
    def join(cls, parts: Sequence[Readings]) -> Readings:
        if len(parts) == 1:
            return parts[0]
        shots = min(part.bits.shape[1] for part in parts)
        probabilities = [part.probabilities for part in parts if part.probabilities is not None]
        return cls(
            Request.join([part.request for part in parts]),
            np.concatenate([part.bits[:, :shots] for part in parts]),
            np.concatenate([part.correlators for part in parts]),
            parts[0].exact,
            np.concatenate(probabilities) if probabilities else None,
            parts[0].readout,
            tuple(row for part in parts for row in part.samples),
            parts[0].batches,
        )

    def __len__(self) -> int:
        return len(self.correlators)

    def __getitem__(self, rows: int | slice | Ints) -> Readings:
        rows = _as_rows(rows)
        probabilities = None if self.probabilities is None else self.probabilities[rows]
        return Readings(
            self.request[rows],
            self.bits[rows],
            self.correlators[rows],
            self.exact,
            probabilities,
            self.readout,
            self.samples and tuple(self.samples[row] for row in np.arange(len(self))[rows]),
            self.batches,
        )

    def row(self, index: int) -> Readings:
        """A copy of one row, which does not keep the whole batch alive."""
        return self[np.array([index])]

    def pooled_samples(self) -> list[Sample]:
        """All rows' shots by basis, as repeats of one state."""
        if not self.samples:
            # A lone Z stands for Z on every qubit.
            return [Sample(np.zeros(1, dtype=np.uint8), self.outcomes())]
        alike: dict[bytes, list[Sample]] = {}
        for sample in (sample for row in self.samples for sample in row):
            alike.setdefault(sample.basis.tobytes(), []).append(sample)
        return [
            Sample(
                parts[0].basis, Outcomes.of_shots(np.concatenate([p.outcomes.bits for p in parts]))
            )
            for parts in alike.values()
        ]

    def outcomes(self) -> Outcomes:
        """All rows pooled, as repeats of one state."""
        if self.probabilities is None:
            shots = Outcomes.of_shots(self.bits)
            return Outcomes(shots.bits, shots.shares, math.inf) if self.exact else shots
        shares = self.probabilities.mean(axis=0)
        support = np.flatnonzero(shares > 0)
        width = len(shares).bit_length() - 1
        return Outcomes(from_indices(support, width), shares[support], math.inf)


def _as_rows(rows: int | slice | Ints) -> slice | Ints:
    """One row stays a table of one row."""
    return np.array([rows]) if isinstance(rows, int | np.integer) else rows
