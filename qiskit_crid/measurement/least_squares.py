"""Correlators from several bases by generalized least squares.

Basis b gives the means m_b of its terms, with the inverse covariance W_b. The estimate is
(Σ W_b)⁻¹·Σ W_b·m_b. If a term is also known from other bases, its error in this one reveals the
errors of the terms that are correlated with it. On molecules that saves about a third of the shots.

Covariances from the same shots as the means would give rare outcomes too little weight, and so
shorten a bond by about 0.005 Å. So each half of the shots uses the covariances of the other half.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.measurement.bases import Bases
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.measurement.samples import LEAST_VARIANCE, SHOTS_FOR_A_VARIANCE, Sample
from qiskit_crid.util.arrays import Floats

# Added to every term's variance. It steadies covariances from few shots, and costs little.
_RIDGE = 0.3
# The most terms. The linear system is dense, and with more would take longer than the search.
_MOST_TERMS = 500


def worthwhile(bases: Bases) -> bool:
    """Whether some term is measured in two bases, and the terms are few enough."""
    shared = bases.measures[:, ~bases.terms.is_identity].sum(axis=0) > 1
    return len(bases.terms) <= _MOST_TERMS and bool(shared.any())


class LeastSquares:
    """The fit to one state's samples, of which there is one in each of the bases, in their order.

    Attributes:
        correlators: One for each term.
    """

    def __init__(self, bases: Bases, samples: Sequence[Sample], readout: Readout | None) -> None:
        size = len(bases.terms)
        information = np.zeros((2, size, size))
        weighted_means = np.zeros((2, size, 1))
        self._parts = []
        for sample in samples:
            which, terms = bases.read_in(sample.basis)
            bits = sample.outcomes.bits
            halves = (bits[::2], bits[1::2]) if len(bits) > 1 else (bits, bits)
            signs = [terms.signs(half[: SHOTS_FOR_A_VARIANCE // 2]) for half in halves]
            means = np.array([one.mean(axis=0) for one in signs])
            covariances = np.array([one.T @ one / len(one) for one in signs])
            covariances -= means[:, :, None] * means[:, None]
            if readout is not None or len(bits) > SHOTS_FOR_A_VARIANCE:
                reader = terms if readout is None else readout.of(terms)
                means = np.array([reader.correlators(half[None])[0] for half in halves])
            precisions = len(bits) * np.linalg.inv(covariances + _RIDGE * np.eye(len(which)))
            information[:, which[:, None], which] += precisions
            weighted_means[:, which] += precisions @ means[::-1, :, None]
            covariance = covariances.mean(axis=0) + np.diag(LEAST_VARIANCE * ~terms.is_identity)
            self._parts.append((which, precisions.mean(axis=0), covariance))
        self._information = information.mean(axis=0)
        self.correlators: Floats = np.linalg.solve(information, weighted_means).mean(axis=0)[:, 0]

    def shot_variances(self, weights: Floats) -> Floats:
        """Bases × rows of `weights`: the variance that a shot in each basis brings to each sum."""
        solved = np.linalg.solve(self._information, weights.T)
        variances = []
        for which, precision, covariance in self._parts:
            own = precision @ solved[which]
            variances.append((own * (covariance @ own)).sum(axis=0))
        return np.maximum(variances, 0.0)
