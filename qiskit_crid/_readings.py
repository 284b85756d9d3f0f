"""What a strategy asks the meter for, and what it gets back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._statistics import Outcomes
from ._support import Bits, Floats, Ints
from .correlators import from_indices


@dataclass(frozen=True)
class Request:
    """Parameter rows to measure.

    Attributes:
        points: Rows × angles.
        controls: Rows × controls. Only a state-dependent circuit is changed by them.
        shifts: For each row, a gate and what to add to its angle. A row with a shift is no
            longer a state of the ansatz.
    """

    points: Floats
    controls: Floats
    shifts: Floats

    @classmethod
    def at(cls, points: Floats, controls: Floats) -> Request:
        """Rows that share their controls."""
        rows = len(points)
        return cls(points, np.repeat(controls[None], rows, axis=0), np.zeros((rows, 2)))

    @classmethod
    def join(cls, parts: Sequence[Request]) -> Request:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.controls for part in parts]),
            np.concatenate([part.shifts for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Ints) -> Request:
        return Request(self.points[rows], self.controls[rows], self.shifts[rows])


@dataclass(frozen=True)
class Readings:
    """Measured rows.

    Attributes:
        request: What was measured.
        bits: Rows × shots of bitstrings. In exact mode these are draws from the state.
        correlators: Rows × terms.
        exact: Whether the correlators are free of shot noise.
        probabilities: Rows × 2ⁿ, in exact mode when CVaR needs them.
    """

    request: Request
    bits: Bits
    correlators: Floats
    exact: bool = False
    probabilities: Floats | None = None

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
        )

    def __len__(self) -> int:
        return len(self.correlators)

    def __getitem__(self, rows: slice | Ints) -> Readings:
        probabilities = None if self.probabilities is None else self.probabilities[rows]
        return Readings(
            self.request[rows], self.bits[rows], self.correlators[rows], self.exact, probabilities
        )

    def row(self, index: int) -> Readings:
        """A copy of one row, which does not keep the whole batch alive."""
        return self[np.array([index])]

    def outcomes(self) -> Outcomes:
        """All rows pooled, as repeats of one state."""
        if self.probabilities is None:
            shots = Outcomes.of_shots(self.bits)
            return Outcomes(shots.bits, shots.shares, math.inf) if self.exact else shots
        shares = self.probabilities.mean(axis=0)
        support = np.flatnonzero(shares > 0)
        width = len(shares).bit_length() - 1
        return Outcomes(from_indices(support, width), shares[support], math.inf)
