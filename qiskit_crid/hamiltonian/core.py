"""The numerical side of a family: arrays in, arrays out, and no checks of a user's input."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_crid.hamiltonian.box import LARGEST, Box
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.hamiltonian.functions import FunctionFeatures
from qiskit_crid.measurement.bases import Bases
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats, Ints, freeze

# How many settings are sampled to find each term's size. An odd grid holds the middle too.
_SAMPLE_POINTS = 129


class FamilyCore:
    """c(λ) = mixing @ features(λ), plus `offset` on the identity. Repeated terms are added.

    Attributes:
        terms: The distinct Pauli strings.
        box: The controls' names and bounds.
        features: The functions of the controls that the coefficients are sums of.
        mixing: Sparse, terms × features.
        offset: The constant, kept apart so that a large one cannot drown the rest in rounding.
        sample: Some controls spread over the box.
        typical: The root mean square of each coefficient over `sample`.
        operator: What the family was made from, unless that was a function.
    """

    def __init__(
        self,
        paulis: PauliList,
        mixing: scipy.sparse.csr_array,
        offset: float,
        features: SymbolicFeatures | FunctionFeatures,
        box: Box,
        operator: SparsePauliOp | None = None,
    ) -> None:
        self.operator = operator
        positions: dict[bytes, int] = {}
        rows = np.hstack([paulis.z, paulis.x])
        merged = [positions.setdefault(row.tobytes(), len(positions)) for row in rows]
        adder = scipy.sparse.csr_array((np.ones(len(rows)), (merged, np.arange(len(rows)))))
        first = np.unique(merged, return_index=True)[1]
        self.terms = Terms(paulis.z[first], paulis.x[first])
        self.mixing = scipy.sparse.csr_array(adder @ mixing)
        self.offset = offset
        self.features = features
        self.box = box
        self.sample = box.spread(_SAMPLE_POINTS)
        sampled = self.weights(self.sample)
        if not abs(offset) <= LARGEST:
            raise ValueError(f"coefficients must be finite (within ±{LARGEST:g}), got {offset}")
        sampled[:, self.terms.is_identity] -= sampled[:, self.terms.is_identity].mean(axis=0)
        self.typical: Floats = np.sqrt(np.mean(sampled**2, axis=0))
        freeze(self.sample, self.typical, self.terms.z, self.terms.x, self.terms.masks)

    def weights(self, points: Floats) -> Floats:
        """Points × terms: the coefficients without the constant offset."""
        weights: Floats = (self.mixing @ self.features.values(points).T).T
        if not (usable := np.abs(weights) <= LARGEST).all():
            point, term = np.argwhere(~usable)[0]
            raise ValueError(
                f"coefficients must be real and finite (within ±{LARGEST:g}) over the bounds, got "
                f"{weights[point, term]} for {self.paulis[int(term)].to_label()} at "
                f"{self.box.named(points[point])}"
            )
        return weights

    def feature_slopes(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Features, controls, and points × entries: the derivative of each such pair."""
        slopes = self.features.derivatives(points)
        if not np.isfinite(slopes[2]).all():
            # A root is infinitely steep at 0. Just beside it the slope is usable, and as steep.
            inward = np.where(points > self.box.middle, -1e-12, 1e-12) * self.box.width
            features, controls, data = self.features.derivatives(points + inward)
            if not np.isfinite(data[:, self.box.width[controls] > 0]).all():
                raise ValueError(
                    f"the jacobian must be finite, but is not near {self.box.named(points[0])}"
                )
            slopes = features, controls, np.where(np.isfinite(data), data, 0.0)
        return slopes

    def slopes(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Terms, controls and points × entries of the Jacobian; repeated entries add up."""
        features, controls, data = self.feature_slopes(points)
        entries = self.mixing[:, features].tocoo()
        return (
            entries.row.astype(np.intp),
            controls[entries.col],
            data[:, entries.col] * entries.data,
        )

    def slope_matrix(self, point: Floats) -> scipy.sparse.csr_array:
        """Controls × terms."""
        terms, controls, data = self.slopes(point[None])
        return scipy.sparse.csr_array(
            (data[0], (controls, terms)), shape=(len(self.box), len(self.terms))
        )

    def value_and_slopes(self, point: Floats) -> Any:
        """(1 + controls) × terms, in whichever storage multiplies faster."""
        matrix = scipy.sparse.vstack(
            [scipy.sparse.csr_array(self.weights(point[None])), self.slope_matrix(point)], "csr"
        )
        return matrix.toarray() if matrix.nnz > 0.1 * np.prod(matrix.shape) else matrix

    def as_estimate(self, means: Floats, variances: Floats, biased: bool = False) -> Estimate:
        """From the moments of `value_and_slopes`."""
        errors = np.sqrt(variances)
        named = self.box.named
        value = float(means[0] + self.offset)
        return Estimate(value, float(errors[0]), named(means[1:]), named(errors[1:]), biased)

    @cached_property
    def bases(self) -> Bases:
        """The bases that measure the terms: Z alone, if they are diagonal."""
        return Bases(self.terms)

    @property
    def paulis(self) -> PauliList:
        """The terms as Qiskit writes them."""
        return PauliList.from_symplectic(self.terms.z.copy(), self.terms.x.copy())
