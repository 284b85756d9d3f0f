"""The problem as the strategies see it: always minimized, with no offset and no units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._readings import Readings
from ._readout import Readout
from ._statistics import Outcomes, Tail, lowest_tail, mean_and_variance
from ._support import Bits, Floats, Ints, Sense
from .correlators import distinct
from .hamiltonian import ParametricHamiltonian

# Values this close, for their size, are a tie. Breaking ties by position keeps rounding, and so the
# Hamiltonian's units, from steering a run.
TIE = 1e-11


def beats(value: float, other: float) -> bool:
    """Whether `value` is lower by more than a tie."""
    return bool(value + TIE * abs(value) < other)


def first_lowest(values: Floats) -> int:
    """The first position that ties with the minimum."""
    least = values.item(values.argmin())
    return int((values <= least + TIE * abs(least)).argmax())


def rounded(values: Floats) -> Floats:
    """Values in which ties are equal, for sorting."""
    fraction, exponent = np.frexp(values)
    coarse: Floats = np.ldexp(np.rint(fraction * 2**36), exponent - 36)
    return coarse


def lowest_few(values: Floats, count: int) -> Ints:
    """The positions of the `count` lowest values, lowest first."""
    values, count = rounded(values), min(count, len(values))
    near = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return near[np.argsort(values[near], kind="stable")[:count]]


class Objective:
    """A family divided by `unit`, which carries its typical size and the sign of the sense.

    Attributes:
        cvar: The fraction of shots that count, or None for all.
        readout: The correction for readout errors, once it has been calibrated.
        mend: Gives bitstrings their best slack bits, if the problem has any.
    """

    def __init__(
        self, family: ParametricHamiltonian, sense: Sense, cvar: float | None = None
    ) -> None:
        self.family, self.cvar = family, cvar
        self.terms, self.box = family._terms, family._box
        self.readout: Readout | None = None
        self.mend: Callable[[Bits], Bits] = lambda bits: bits
        typical = family._typical
        size = np.linalg.norm(typical[~self.terms.is_identity]) or np.linalg.norm(typical) or 1.0
        self.unit = float(size if sense == "min" else -size)
        unmixing = (family._mixing / self.unit).T.tocsr()
        # A small product costs less than a sparse matrix's own bookkeeping.
        self._unmixing: Any = unmixing.toarray() if np.prod(unmixing.shape) < 4096 else unmixing
        self._cache: dict[bytes, Floats] = {}

    def weights(self, controls: Floats) -> Floats:
        """The coefficient of each term."""
        key = controls.tobytes()
        if key not in self._cache:
            if len(self._cache) >= 256:
                self._cache.clear()
            self._cache[key] = self.family._weights(controls[None])[0] / self.unit
        return self._cache[key]

    def user_value(self, value: float) -> float:
        """Back in the user's sign and units."""
        return float(value * self.unit + self.family._offset)

    def shots(self, bits: Bits) -> Bits:
        """The different bitstrings among `bits`, each worth preparing as it is."""
        return distinct(self.mend(bits.reshape(-1, bits.shape[-1])))

    def loads(self, correlators: Floats) -> Floats:
        """States × features: a state's value at λ is its load times the features of λ."""
        return np.asarray(self._unmixing @ correlators.T).T

    def gradient(self, correlators: Floats, controls: Floats) -> Floats:
        """The CR-ID gradient of one state."""
        features, columns, data = self.family._feature_slopes(controls[None])
        slopes = self.loads(correlators)[features] * data[0]
        return np.bincount(columns, slopes, len(controls)).astype(float)

    def correlators(self, readings: Readings, controls: Floats | None = None) -> Floats:
        """Rows × terms; under CVaR, of the best tail at `controls` (by default each row's own)."""
        if self.cvar is None:
            return readings.correlators
        tails = np.zeros_like(readings.correlators)
        for row in range(len(readings)):
            outcomes = readings[row : row + 1].outcomes()
            tail = self.tail(
                outcomes, readings.request.controls[row] if controls is None else controls
            )
            assert tail is not None
            inside = tail.boost > 0
            shares = (outcomes.shares * tail.boost)[inside]
            bits = outcomes.bits[inside]
            for start in range(0, len(bits), 512):
                tails[row] += shares[start : start + 512] @ self.terms.signs(
                    bits[start : start + 512]
                )
        return tails

    def values(self, readings: Readings, controls: Floats) -> Floats:
        """Each row's value at the same controls."""
        return self.correlators(readings, controls) @ self.weights(controls)

    def own_values(self, readings: Readings) -> Floats:
        """Each row's value at its own controls."""
        weights = np.array([self.weights(controls) for controls in readings.request.controls])
        values: Floats = (self.correlators(readings) * weights).sum(axis=1)
        return values

    def tail(self, outcomes: Outcomes, controls: Floats) -> Tail | None:
        if self.cvar is None:
            return None
        energies = self.terms.energies(outcomes.bits, self.weights(controls))
        return lowest_tail(outcomes, energies, self.cvar)

    def moments(
        self, readings: Readings, controls: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The mean of `weights @ correlators` over repeats of one state, and its variance."""
        if readings.exact and readings.probabilities is None:
            means = weights @ readings.correlators.mean(axis=0)
            return means, np.zeros_like(means)
        outcomes = readings.outcomes()
        if self.readout is not None:
            return self.readout.mean_and_variance(outcomes.bits, weights)
        return mean_and_variance(self.terms, outcomes, weights, self.tail(outcomes, controls))

    def variance(self, readings: Readings, controls: Floats) -> float:
        """Of the value of one state."""
        return float(self.moments(readings, controls, self.weights(controls)[None])[1][0])
