"""Correlators from several bases by generalized least squares.

Terms that err together within a basis correct each other: if one is also known from other bases,
its error in this one tells the error of the rest. On molecules that saves about a third of the
shots. Covariances from the very shots that they weigh would slight rare outcomes, and so shorten a
bond by about 0.005 Å. So each half of the shots is weighed by the covariances of the other half.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.measurement.bases import Bases
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.measurement.samples import LEAST_VARIANCE, SHOTS_FOR_A_VARIANCE, Sample
from qiskit_crid.util.arrays import Floats

# Added to every term's variance. It keeps nearly all of the gain, and tames a few shots' guess.
_RIDGE = 0.3
# The solve is dense, and past this many terms would take longer than the rest of a search.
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
        pulls = np.zeros((2, size, 1))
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
            pulls[:, which] += precisions @ means[::-1, :, None]
            covariance = covariances.mean(axis=0) + np.diag(LEAST_VARIANCE * ~terms.is_identity)
            self._parts.append((which, precisions.mean(axis=0), covariance))
        self._information = information.mean(axis=0)
        self.correlators: Floats = np.linalg.solve(information, pulls).mean(axis=0)[:, 0]

    def shot_variances(self, weights: Floats) -> Floats:
        """Bases × rows of `weights`: the variance that a shot in each basis brings to each sum."""
        solved, variances = np.linalg.solve(self._information, weights.T), []
        for which, precision, covariance in self._parts:
            own = precision @ solved[which]
            variances.append((own * (covariance @ own)).sum(axis=0))
        return np.maximum(variances, 0.0)
