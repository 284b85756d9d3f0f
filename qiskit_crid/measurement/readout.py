"""Corrects correlators for readout errors that strike each qubit independently."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from qiskit_crid.measurement.bits import unpack
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Bits, Floats

# The most numbers in one block of shots, which bounds the memory.
_BLOCK_ELEMENTS = 2**18
# The least 1 − P(1|0) − P(0|1) of a qubit that can be corrected. The correction divides by it.
_LEAST_CONTRAST = 0.2


class Readout:
    """What each qubit's Z reads when it is prepared in 0, and in 1.

    If those means are m₀ and m₁, a reading z = ±1 is corrected to (2z − m₀ − m₁)/(m₀ − m₁). That
    has the true mean, and errors on different qubits are independent, so a product of corrected
    values has the true correlator as its mean. That costs O(terms) a shot at any width.
    """

    def __init__(self, terms: Terms, zeros: Bits, ones: Bits) -> None:
        self.terms = terms
        shots = np.array([len(zeros), len(ones)])[:, None]
        means = np.array([1 - 2 * unpack(b, terms.num_qubits).mean(axis=0) for b in (zeros, ones)])
        self._middle = means.mean(axis=0)
        self._contrast = (means[0] - means[1]) / 2
        if (self._contrast < _LEAST_CONTRAST).any():
            raise ValueError(
                f"qubit {self._contrast.argmin()} barely tells 0 from 1, so its readout cannot be "
                "corrected; choose another layout or turn mitigate_readout off"
            )
        # A calibration that saw no error has not shown that there are none.
        self._variances = np.maximum(1 - means**2, 2 / shots) / shots

    def of(self, terms: Terms) -> Readout:
        """The same calibration, for other terms on the same qubits."""
        other = copy.copy(self)
        other.terms = terms
        return other

    def correlators(self, bits: Bits) -> Floats:
        """Rows × terms, from rows × shots of bitstrings."""
        sums = [sum(signs.sum(axis=1) for _, signs in self._blocks(row)) for row in bits]
        correlators: Floats = np.array(sums) / bits.shape[1]
        return correlators

    def mean_and_variance(self, bits: Bits, weights: Any) -> tuple[Floats, Floats]:
        """Of `weights @ correlators`; the variance includes the calibration's own."""
        means, variances, effects = self.moments(bits, weights)
        return means, variances + (effects**2).sum(axis=1)

    def moments(self, bits: Bits, weights: Any) -> tuple[Floats, Floats, Floats]:
        """The means, their variances from these shots, and means × calibrated numbers of effects.

        An effect is how far a mean moves if that number is off by its standard error.
        """
        terms, shots = self.terms, len(bits)
        correlators = self.correlators(bits[None])[0]
        squares = np.zeros(weights.shape[0])
        without_qubit = np.zeros(len(terms.qubits))
        for spins, signs in self._blocks(bits):
            squares += ((weights @ (signs - correlators[:, None])) ** 2).sum(axis=1)
            without_qubit += (signs[terms.owners] / spins[terms.qubits]).sum(axis=1) / shots
        variance = squares / (shots * (shots - 1)) if shots > 1 else squares + np.inf
        effects = []
        for prepared, sign in enumerate((1, -1)):
            slopes = np.zeros((len(terms), terms.num_qubits + 1))
            slopes[terms.owners, terms.qubits] = without_qubit + sign * correlators[terms.owners]
            effect = weights @ (slopes[:, :-1] / (2 * self._contrast))
            effects.append(effect * np.sqrt(self._variances[prepared]))
        return weights @ correlators, variance, np.hstack(effects)

    def _blocks(self, bits: Bits) -> Iterator[tuple[Floats, Floats]]:
        terms = self.terms
        block = max(1, _BLOCK_ELEMENTS // len(terms.qubits))
        for start in range(0, len(bits), block):
            raw = 1 - 2.0 * unpack(bits[start : start + block], terms.num_qubits)
            spins = np.vstack([((raw - self._middle) / self._contrast).T, np.ones(len(raw))])
            yield spins, np.multiply.reduceat(spins[terms.qubits], terms.starts, axis=0)
