"""A family of diagonal Hamiltonians H(λ) = Σₖ cₖ(λ)·Pₖ, and estimates of it from shots."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from qiskit.circuit import ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

from ._box import LARGEST, Bounds, Box, Controls, listed
from ._expressions import SymbolicFeatures
from ._functions import FunctionFeatures
from ._statistics import as_outcomes, check_fraction, lowest_tail, mean_and_variance
from ._support import Flags, Floats, Ints, Sense, check_choice
from .correlators import Terms


@dataclass(frozen=True)
class Estimate:
    """An energy and its gradient in the controls, from the same shots.

    Attributes:
        value: The mean energy, or its CVaR.
        std_error: The standard error of `value`: 0 in exact mode, infinite from one shot.
        gradient: The derivative of `value` by control name.
        gradient_std_error: The standard error of each derivative.
        gradient_biased: Whether the circuit contains a control and the state term is left out.
    """

    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool = False


class ParametricHamiltonian:
    """Strings of I and Z whose real coefficients depend on bounded controls.

    Args:
        operator: A `SparsePauliOp` whose coefficients may be `ParameterExpression`s, or the
            `(operator, offset)` pair that `to_ising()` returns. Repeated terms are added. A
            parametric identity term states a classical outer cost.
        bounds: `(low, high)` for each parameter, keyed by `Parameter` or by name. Arrays of
            controls follow this order.
    """

    def __init__(
        self, operator: SparsePauliOp | tuple[SparsePauliOp, float], bounds: Bounds | None = None
    ) -> None:
        operator = _with_offset(operator)
        box = Box(bounds)
        masks, _ = _z_masks(operator.paulis)
        _check_names(operator.coeffs, box)
        features = SymbolicFeatures(operator.coeffs, box.names)
        # The constant is kept apart, so that a large one cannot drown the rest in rounding.
        mixing = features.mixing.tocoo()
        constant = (mixing.col == 0) & (masks.sum(axis=1) == 0)[mixing.row]
        offset = float(mixing.data[constant].sum())
        mixing.data = np.where(constant, 0.0, mixing.data)
        self._operator: SparsePauliOp | None = operator.copy()
        self._assemble(masks, scipy.sparse.csr_array(mixing), offset, features, box)
        if features.has_pole(self._sample):
            raise ValueError(
                "coefficients must be finite within the bounds, but one has a pole there; "
                "narrow the bounds"
            )

    @classmethod
    def from_function(
        cls,
        paulis: Sequence[str | Pauli] | PauliList,
        coefficients: Callable[[Floats], ArrayLike],
        bounds: Bounds,
        jacobian: Callable[[Floats], Any] | None = None,
    ) -> ParametricHamiltonian:
        """A family whose coefficients are computed by a function.

        Args:
            paulis: The terms, as labels such as `"ZZI"`.
            coefficients: Maps an array of controls, in the order of `bounds`, to one number for
                each term. It is never called outside the bounds.
            bounds: `(low, high)` for each control.
            jacobian: Maps the controls to a terms × controls matrix, dense or sparse. Without
                it, derivatives are classical differences, and 0 for a control with equal bounds.
        """
        if not callable(coefficients) or not (jacobian is None or callable(jacobian)):
            raise TypeError("coefficients and jacobian must be functions of an array of controls")
        try:
            masks, signs = _z_masks(PauliList(paulis))
        except (QiskitError, ValueError, IndexError, TypeError) as error:
            raise ValueError(f"paulis must be labels of I and Z of one length: {error}") from None
        box = Box(bounds)
        features = FunctionFeatures(coefficients, jacobian, box, masks.sum(axis=1) == 0)
        diagonal = np.arange(len(masks))
        family = cls.__new__(cls)
        family._operator = None
        mixing = scipy.sparse.csr_array((signs, (diagonal, diagonal)))
        family._assemble(masks, mixing, float(features.offsets @ signs), features, box)
        family._slopes(box.middle[None])
        return family

    def _assemble(
        self,
        masks: Flags,
        mixing: scipy.sparse.csr_array,
        offset: float,
        features: SymbolicFeatures | FunctionFeatures,
        box: Box,
    ) -> None:
        """Sets up c(λ) = mixing @ features(λ), plus `offset` on the identity."""
        positions: dict[bytes, int] = {}
        merged = [positions.setdefault(row.tobytes(), len(positions)) for row in masks]
        adder = scipy.sparse.csr_array((np.ones(len(masks)), (merged, np.arange(len(masks)))))
        self._terms = Terms(masks[np.unique(merged, return_index=True)[1]])
        self._mixing = scipy.sparse.csr_array(adder @ mixing)
        self._offset, self._features, self._box = offset, features, box
        self._sample = box.spread(129)
        sampled = self._weights(self._sample)
        if not abs(offset) <= LARGEST:
            raise ValueError(f"coefficients must be finite (within ±{LARGEST:g}), got {offset}")
        sampled[:, self._terms.is_identity] -= sampled[:, self._terms.is_identity].mean(axis=0)
        self._typical: Floats = np.sqrt(np.mean(sampled**2, axis=0))

    @property
    def num_qubits(self) -> int:
        """The width of the operator."""
        return self._terms.num_qubits

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """`(low, high)` by control name, in the order that arrays of controls follow."""
        ranges = zip(self._box.low.tolist(), self._box.high.tolist(), strict=True)
        return dict(zip(self._box.names, ranges, strict=True))

    @property
    def paulis(self) -> PauliList:
        """The distinct terms, in the order of `coefficients`."""
        masks = self._terms.masks
        return PauliList.from_symplectic(masks.copy(), np.zeros_like(masks))

    def coefficients(self, controls: Controls | ArrayLike) -> Floats:
        """c(λ) for a mapping, or for an array whose last axis is the controls."""
        points, shape = self._points(controls)
        weights = self._weights(points) + self._offset * self._terms.is_identity
        return weights.reshape(*shape, len(self._terms))

    def jacobian(self, controls: Controls | ArrayLike) -> scipy.sparse.coo_array:
        """c′(λ) as a sparse array whose last two axes are terms × controls."""
        points, shape = self._points(controls)
        terms, columns, data = self._slopes(points)
        rows = np.repeat(np.arange(len(points)), len(terms))
        leading = np.unravel_index(rows, shape) if shape else ()
        places: Any = (*leading, np.tile(terms, len(points)), np.tile(columns, len(points)))
        size: Any = (*shape, len(self._terms), len(self._box))
        jacobian: scipy.sparse.coo_array = scipy.sparse.coo_array(
            (data.ravel(), places), shape=size
        )
        jacobian.sum_duplicates()
        return jacobian

    def at(self, controls: Controls | None = None) -> SparsePauliOp:
        """The operator with its controls bound."""
        return SparsePauliOp(self.paulis, self.coefficients(self._box.array(controls)))

    def estimate(
        self,
        samples: BitArray | Mapping[Any, int],
        controls: Controls | None = None,
        *,
        cvar: float | None = None,
        sense: Sense = "min",
    ) -> Estimate:
        """The energy and its CR-ID gradient, with standard errors, from one batch of shots.

        Args:
            samples: Z-basis shots in which bit i is qubit i.
            controls: Where to evaluate. It need not be where the shots were taken.
            cvar: Use only this best fraction of the shots, for value and gradient alike.
            sense: Which end of the energies is best, for `cvar`.
        """
        check_choice("sense", sense, ("min", "max"))
        fraction = check_fraction(cvar)
        point = self._box.array(controls)
        outcomes = as_outcomes(samples, self.num_qubits)
        tail = None
        if fraction is not None:
            energies = self._terms.energies(outcomes.bits, self._weights(point[None])[0])
            tail = lowest_tail(outcomes, energies if sense == "min" else -energies, fraction)
        moments = mean_and_variance(self._terms, outcomes, self._value_and_slopes(point), tail)
        return self._as_estimate(*moments)

    def __repr__(self) -> str:
        return (
            f"<ParametricHamiltonian: {self.num_qubits} qubits, {len(self._terms)} terms, "
            f"controls {listed(self._box.names)}>"
        )

    def _points(self, controls: Controls | ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        if isinstance(controls, Mapping):
            return self._box.array(controls)[None], ()
        points = np.asarray(controls, dtype=float)
        if points.shape[-1:] != (len(self._box),):
            raise ValueError(
                f"controls must have a last axis of length {len(self._box)}, got {points.shape}"
            )
        shape = points.shape[:-1]
        return self._box.inside(points).reshape(int(np.prod(shape)), len(self._box)), shape

    def _weights(self, points: Floats) -> Floats:
        """Points × terms: the coefficients without the constant offset."""
        weights: Floats = (self._mixing @ self._features.values(points).T).T
        if not (usable := np.abs(weights) <= LARGEST).all():
            point, term = np.argwhere(~usable)[0]
            raise ValueError(
                f"coefficients must be real and finite (within ±{LARGEST:g}) over the bounds, got "
                f"{weights[point, term]} for {self.paulis[int(term)].to_label()} at "
                f"{self._box.named(points[point])}"
            )
        return weights

    def _feature_slopes(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        slopes = self._features.derivatives(points)
        if not np.isfinite(slopes[2]).all():
            # A root is infinitely steep at 0. Just beside it the slope is usable, and as steep.
            inward = np.where(points > self._box.middle, -1e-12, 1e-12) * self._box.width
            features, controls, data = self._features.derivatives(points + inward)
            if not np.isfinite(data[:, self._box.width[controls] > 0]).all():
                raise ValueError(
                    f"the jacobian must be finite, but is not near {self._box.named(points[0])}"
                )
            slopes = features, controls, np.where(np.isfinite(data), data, 0.0)
        return slopes

    def _slopes(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Terms, controls and points × entries of the Jacobian; repeated entries add up."""
        features, controls, data = self._feature_slopes(points)
        entries = self._mixing[:, features].tocoo()
        return (
            entries.row.astype(np.intp),
            controls[entries.col],
            data[:, entries.col] * entries.data,
        )

    def _slope_matrix(self, point: Floats) -> scipy.sparse.csr_array:
        """Controls × terms."""
        terms, controls, data = self._slopes(point[None])
        return scipy.sparse.csr_array(
            (data[0], (controls, terms)), shape=(len(self._box), len(self._terms))
        )

    def _value_and_slopes(self, point: Floats) -> Any:
        """(1 + controls) × terms, in whichever storage multiplies faster."""
        matrix = scipy.sparse.vstack(
            [scipy.sparse.csr_array(self._weights(point[None])), self._slope_matrix(point)], "csr"
        )
        return matrix.toarray() if matrix.nnz > 0.1 * np.prod(matrix.shape) else matrix

    def _as_estimate(self, means: Floats, variances: Floats, biased: bool = False) -> Estimate:
        errors = np.sqrt(variances)
        named = self._box.named
        value = float(means[0] + self._offset)
        return Estimate(value, float(errors[0]), named(means[1:]), named(errors[1:]), biased)


def _with_offset(operator: Any) -> SparsePauliOp:
    offset = 0.0
    if isinstance(operator, tuple) and len(operator) == 2:
        operator, offset = operator
    if not isinstance(operator, SparsePauliOp):
        raise TypeError(f"operator must be a SparsePauliOp, got {type(operator).__name__}")
    if offset == 0:
        return operator
    paulis = operator.paulis + PauliList("I" * operator.num_qubits)
    return SparsePauliOp(paulis, np.array([*operator.coeffs, offset], dtype=object))


def _z_masks(paulis: PauliList) -> tuple[Flags, Floats]:
    if not len(paulis) or not paulis.num_qubits:
        raise ValueError("the operator must have at least one qubit and one term")
    if paulis.x.any():
        label = paulis[int(paulis.x.any(axis=1).argmax())].to_label()
        raise ValueError(f"terms must be diagonal (I and Z only, no X or Y), got {label}")
    if (paulis.phase % 2).any():
        raise ValueError("coefficients must be real, got a Pauli with a complex phase")
    return np.array(paulis.z, dtype=bool), 1.0 - paulis.phase


def parameter_names(coefficients: Any) -> set[str]:
    """The names of the parameters in some numbers and expressions."""
    return {
        parameter.name
        for coefficient in coefficients
        if isinstance(coefficient, ParameterExpression)
        for parameter in coefficient.parameters
    }


def _check_names(coefficients: Any, box: Box) -> None:
    used = parameter_names(coefficients)
    missing, unknown = sorted(used - set(box.names)), sorted(set(box.names) - used)
    faults = []
    if missing:
        faults.append(f"bounds are missing for {listed(missing)}: give each a (low, high)")
    if unknown:
        faults.append(
            f"bounds name unknown controls {listed(unknown)}: "
            f"the operator has {listed(sorted(used))}"
        )
    if faults:
        raise ValueError("; ".join(faults))
