"""The problem as the strategies see it: always minimized, with no offset and no units."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.bits import distinct
from qiskit_crid.measurement.readings import Readings
from qiskit_crid.measurement.samples import pooled_moments
from qiskit_crid.measurement.statistics import Outcomes, Tail, lowest_tail, mean_and_variance
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.strategy.neighbourhood import Neighbourhood
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import Sense


class Objective:
    """A family divided by `unit`, which carries its typical size and the sign of the sense.

    Attributes:
        cvar: The fraction of shots that count, or None for all.
        core: The family's coefficients, in the user's units.
        terms: Its Pauli strings.
        box: The controls' names and bounds.
        neighbourhood: What chooses the bits that a row frees, if the problem has constraints.
    """

    def __init__(
        self,
        family: ParametricHamiltonian,
        sense: Sense,
        cvar: float | None = None,
        decoder: Decoder | None = None,
        shots: int | None = None,
    ) -> None:
        if cvar is not None:
            family.core.terms.require_diagonal("cvar")
        self.core = family.core
        self.cvar = cvar
        self.terms = family.core.terms
        self.box = family.core.box
        self._decoder = decoder
        self.neighbourhood = Neighbourhood.of(decoder, 1.0 if sense == "min" else -1.0, shots)
        typical = family.core.typical
        size = np.linalg.norm(typical[~self.terms.is_identity]) or np.linalg.norm(typical) or 1.0
        self.unit = float(size if sense == "min" else -size)
        unmixing = (family.core.mixing / self.unit).T.tocsr()
        # A small product costs less than a sparse matrix's own bookkeeping.
        self._unmixing: Any = unmixing.toarray() if np.prod(unmixing.shape) < 4096 else unmixing
        self._cache: dict[bytes, Floats] = {}

    def weights(self, controls: Floats) -> Floats:
        """The coefficient of each term."""
        key = controls.tobytes()
        if key not in self._cache:
            if len(self._cache) >= 256:
                self._cache.clear()
            self._cache[key] = self.core.weights(controls[None])[0] / self.unit
        return self._cache[key]

    def user_value(self, value: float) -> float:
        """Back in the user's sign and units."""
        return float(value * self.unit + self.core.offset)

    @property
    def penalized(self) -> bool:
        """Whether some constraint has no term, and so adds to each shot that breaks it."""
        return self._decoder is not None and self._decoder.classical is not None

    def penalties(self, bits: Bits, controls: Floats) -> Floats:
        """What such constraints add for each bitstring, along the last axis of `bits`."""
        if self._decoder is None or not self.penalized:
            return np.zeros(bits.shape[:-1])
        flat = self._decoder.penalties(bits.reshape(-1, bits.shape[-1]), controls)
        return flat.reshape(bits.shape[:-1]) / abs(self.unit)

    def energies(self, bits: Bits, controls: Floats) -> Floats:
        """Each bitstring's value, with its penalties."""
        return self.terms.energies(bits, self.weights(controls)) + self.penalties(bits, controls)

    def candidates(self, bits: Bits) -> Bits:
        """The different bitstrings among `bits` that are worth preparing, with the right slack.

        If some are feasible the rest are left out, unless the user has set a penalty.
        """
        decoder = self._decoder
        flat = distinct(bits)
        if decoder is None:
            return flat
        if self.neighbourhood is not None and not decoder.own_penalties:
            feasible = self.neighbourhood.feasible(flat, None)
            flat = flat[feasible] if feasible.any() else flat
        repaired = decoder.repair_slack(flat)
        return flat if repaired is flat else distinct(repaired)

    def feature_weights(self, correlators: Floats) -> Floats:
        """States × features: a state's value at λ is its row times the features of λ."""
        return np.asarray(self._unmixing @ correlators.T).T

    def gradient(self, correlators: Floats, controls: Floats) -> Floats:
        """The CR-ID gradient of one state."""
        features, columns, data = self.core.feature_slopes(controls[None])
        slopes = self.feature_weights(correlators)[features] * data[0]
        return np.bincount(columns, slopes, len(controls)).astype(float)

    def correlators(self, readings: Readings, controls: Floats | None = None) -> Floats:
        """Rows × terms; under CVaR, of the best tail at `controls` (by default each row's own)."""
        if self.cvar is None:
            return readings.correlators
        tails = np.zeros_like(readings.correlators)
        for row in range(len(readings)):
            outcomes = readings[row : row + 1].outcomes()
            at = readings.request.controls[row] if controls is None else controls
            tail = self._tail(outcomes, at, self.cvar)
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
        values: Floats = self.correlators(readings, controls) @ self.weights(controls)
        return values + self._mean_penalties(readings.bits, controls) if self.penalized else values

    def own_values(self, readings: Readings) -> Floats:
        """Each row's value at its own controls."""
        weights = np.array([self.weights(controls) for controls in readings.request.controls])
        values: Floats = (self.correlators(readings) * weights).sum(axis=1)
        if self.penalized:
            values += list(map(self._mean_penalties, readings.bits, readings.request.controls))
        return values

    def _mean_penalties(self, bits: Bits, controls: Floats) -> Floats:
        """Over the shots of a row; under CVaR, over the same share of them, lowest first."""
        penalties = np.sort(self.penalties(bits, controls), axis=-1)
        shots = max(1, round((self.cvar or 1) * penalties.shape[-1]))
        means: Floats = penalties[..., :shots].mean(axis=-1)
        return means

    def _tail(self, outcomes: Outcomes, controls: Floats, fraction: float) -> Tail:
        return lowest_tail(outcomes, self.energies(outcomes.bits, controls), fraction)

    def moments(
        self, readings: Readings, controls: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The mean of `weights @ correlators` over repeats of one state, and its variance."""
        if readings.exact and readings.probabilities is None:
            means = weights @ readings.correlators.mean(axis=0)
            return means, np.zeros_like(means)
        if readings.samples:
            samples = readings.pooled_samples()
            return pooled_moments(self.core.bases, samples, weights, readings.readout)
        outcomes = readings.outcomes()
        if readings.readout is not None:
            return readings.readout.mean_and_variance(outcomes.bits, weights)
        tail = None if self.cvar is None else self._tail(outcomes, controls, self.cvar)
        return mean_and_variance(self.terms, outcomes, weights, tail)

    def variance(self, readings: Readings, controls: Floats) -> float:
        """Of the value of one state."""
        return float(self.moments(readings, controls, self.weights(controls)[None])[1][0])
