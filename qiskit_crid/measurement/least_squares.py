"""Correlators from several bases by generalized least squares.

Terms that err together within a basis correct each other: if one is also known from other bases,
its error in this one tells the error of the rest. On molecules that saves about a third of the
shots. The covariances come from the same shots, which brings a bias of the order of 1/shots, so
this serves the search, and no reported estimate.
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
        self._information, pull = np.zeros((size, size)), np.zeros(size)
        self._parts = []
        for sample in samples:
            (which, terms), bits = bases.read_in(sample.basis), sample.outcomes.bits
            signs = terms.signs(bits[:SHOTS_FOR_A_VARIANCE])
            means = signs.mean(axis=0)
            covariance = signs.T @ signs / len(signs) - np.outer(means, means)
            if readout is not None or len(bits) > len(signs):
                means = (terms if readout is None else readout.of(terms)).correlators(bits[None])[0]
            precision = len(bits) * np.linalg.inv(covariance + _RIDGE * np.eye(len(which)))
            self._information[np.ix_(which, which)] += precision
            pull[which] += precision @ means
            covariance += np.diag(LEAST_VARIANCE * ~terms.is_identity)
            self._parts.append((which, precision, covariance))
        self.correlators: Floats = np.linalg.solve(self._information, pull).astype(float)

    def shot_variances(self, weights: Floats) -> Floats:
        """Bases × rows of `weights`: the variance that a shot in each basis brings to each sum."""
        solved, variances = np.linalg.solve(self._information, weights.T), []
        for which, precision, covariance in self._parts:
            own = precision @ solved[which]
            variances.append((own * (covariance @ own)).sum(axis=0))
        return np.maximum(variances, 0.0)
