"""A family of Hamiltonians H(λ) = Σₖ cₖ(λ)·Pₖ, and estimates of it from shots."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds, Box, Controls
from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.hamiltonian.functions import FunctionFeatures
from qiskit_crid.measurement.bases import basis_label, measured_in_basis
from qiskit_crid.measurement.samples import as_samples, pooled_moments
from qiskit_crid.measurement.statistics import (
    as_outcomes,
    check_fraction,
    lowest_tail,
    mean_and_variance,
)
from qiskit_crid.util.arrays import Flags, Floats
from qiskit_crid.util.checks import Sense, check_choice, listed


class ParametricHamiltonian:
    """Pauli strings whose real coefficients depend on bounded controls.

    Args:
        operator: A `SparsePauliOp` whose coefficients may be `ParameterExpression`s, or the
            `(operator, offset)` pair that `to_ising()` returns. Repeated terms are added. A
            parametric identity term states a classical outer cost.
        bounds: `(low, high)` for each parameter, keyed by `Parameter` or by name. Arrays of
            controls follow this order.

    Example:
        >>> from qiskit.circuit import Parameter
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> h = Parameter("h")
        >>> family = ParametricHamiltonian(SparsePauliOp(["ZZ", "IZ"], [1 - h, h * h]), {h: (0, 2)})
        >>> family.coefficients({h: 0.5}).tolist()
        [0.5, 0.25]
        >>> family.estimate({"00": 100}, {h: 2}).gradient
        {'h': 3.0}
    """

    def __init__(
        self, operator: SparsePauliOp | tuple[SparsePauliOp, float], bounds: Bounds | None = None
    ) -> None:
        operator = _with_offset(operator)
        box = Box(bounds)
        is_identity, _ = _identities_and_signs(operator.paulis)
        _check_names(operator.coeffs, box)
        features = SymbolicFeatures(operator.coeffs, box.names)
        # The constant is kept apart, so that a large one cannot drown the rest in rounding.
        mixing = features.mixing.tocoo()
        constant = (mixing.col == 0) & is_identity[mixing.row]
        offset = float(mixing.data[constant].sum())
        mixing.data = np.where(constant, 0.0, mixing.data)
        self.core = FamilyCore(
            operator.paulis, scipy.sparse.csr_array(mixing), offset, features, box, operator.copy()
        )
        if features.has_pole(self.core.sample):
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
            paulis = PauliList(paulis)
            is_identity, signs = _identities_and_signs(paulis)
        except (QiskitError, ValueError, IndexError, TypeError) as error:
            raise ValueError(
                f"paulis must be labels of I, X, Y and Z of one length: {error}"
            ) from None
        box = Box(bounds)
        features = FunctionFeatures(coefficients, jacobian, box, is_identity)
        diagonal = np.arange(len(paulis))
        family = cls.__new__(cls)
        mixing = scipy.sparse.csr_array((signs, (diagonal, diagonal)))
        family.core = FamilyCore(paulis, mixing, float(features.offsets @ signs), features, box)
        family.core.slopes(box.middle[None])  # A faulty Jacobian shows now, before any shot.
        return family

    @property
    def num_qubits(self) -> int:
        """The width of the operator."""
        return self.core.terms.num_qubits

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """`(low, high)` by control name, in the order that arrays of controls follow."""
        ranges = zip(self.core.box.low.tolist(), self.core.box.high.tolist(), strict=True)
        return dict(zip(self.core.box.names, ranges, strict=True))

    @property
    def paulis(self) -> PauliList:
        """The distinct terms, in the order of `coefficients`."""
        return self.core.paulis

    @property
    def bases(self) -> tuple[str, ...]:
        """The measurement bases that cover every term, such as `"XXZ"`, in Qiskit order."""
        return tuple(map(basis_label, self.core.bases.letters))

    def measurement_circuits(self, circuit: QuantumCircuit) -> dict[str, QuantumCircuit]:
        """By basis, the circuits whose shots `estimate` needs for the state of `circuit`."""
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"circuit must be a QuantumCircuit, got {type(circuit).__name__}")
        if circuit.num_qubits != self.num_qubits:
            raise ValueError(
                f"circuit must have the Hamiltonian's {self.num_qubits} qubits, got "
                f"{circuit.num_qubits}"
            )
        letters = self.core.bases.letters
        return {basis_label(basis): measured_in_basis(circuit, basis) for basis in letters}

    def coefficients(self, controls: Controls | ArrayLike) -> Floats:
        """c(λ) for a mapping, or for an array whose last axis is the controls."""
        points, shape = self._points(controls)
        weights = self.core.weights(points) + self.core.offset * self.core.terms.is_identity
        return weights.reshape(*shape, len(self.core.terms))

    def jacobian(self, controls: Controls | ArrayLike) -> scipy.sparse.coo_array:
        """c′(λ) as a sparse array whose last two axes are terms × controls."""
        points, shape = self._points(controls)
        terms, columns, data = self.core.slopes(points)
        rows = np.repeat(np.arange(len(points)), len(terms))
        leading = np.unravel_index(rows, shape) if shape else ()
        places: Any = (*leading, np.tile(terms, len(points)), np.tile(columns, len(points)))
        size: Any = (*shape, len(self.core.terms), len(self.core.box))
        jacobian: scipy.sparse.coo_array = scipy.sparse.coo_array(
            (data.ravel(), places), shape=size
        )
        jacobian.sum_duplicates()
        return jacobian

    def at(self, controls: Controls | None = None) -> SparsePauliOp:
        """The operator with its controls bound."""
        return SparsePauliOp(self.paulis, self.coefficients(self.core.box.array(controls)))

    def estimate(
        self,
        samples: BitArray | Mapping[Any, Any],
        controls: Controls | None = None,
        *,
        cvar: float | None = None,
        sense: Sense = "min",
    ) -> Estimate:
        """The energy and its CR-ID gradient, with standard errors, from one batch of shots.

        The energy is Σₖ cₖ(λ)·⟨Pₖ⟩ and the gradient is Σₖ cₖ′(λ)·⟨Pₖ⟩, with the state held fixed.

        Args:
            samples: A `BitArray` or counts, in which bit i is qubit i. With X or Y terms, a mapping
                from basis to such shots, keyed as `measurement_circuits` is. Other bases will do,
                if they cover the terms, and each may have any number of shots.
            controls: Where to evaluate. It need not be where the shots were taken.
            cvar: Use only this best fraction of the shots, for value and gradient alike.
            sense: Which end of the energies is best, for `cvar`.
        """
        check_choice("sense", sense, ("min", "max"))
        fraction = check_fraction(cvar)
        point = self.core.box.array(controls)
        if fraction is not None:
            self.core.terms.require_diagonal("cvar")
        if not self.core.terms.diagonal:
            by_basis = as_samples(samples, self.core.bases)
            weights = self.core.value_and_slopes(point)
            return self.core.as_estimate(*pooled_moments(self.core.bases, by_basis, weights))
        if isinstance(samples, Mapping) and list(samples) == ["Z" * self.num_qubits]:
            (samples,) = samples.values()
        outcomes = as_outcomes(samples, self.num_qubits)
        tail = None
        if fraction is not None:
            energies = self.core.terms.energies(outcomes.bits, self.core.weights(point[None])[0])
            tail = lowest_tail(outcomes, energies if sense == "min" else -energies, fraction)
        moments = mean_and_variance(
            self.core.terms, outcomes, self.core.value_and_slopes(point), tail
        )
        return self.core.as_estimate(*moments)

    def __repr__(self) -> str:
        return (
            f"<ParametricHamiltonian: {self.num_qubits} qubits, {len(self.core.terms)} terms, "
            f"controls {listed(self.core.box.names)}>"
        )

    def _points(self, controls: Controls | ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        if isinstance(controls, Mapping):
            return self.core.box.array(controls)[None], ()
        points = np.asarray(controls, dtype=float)
        if points.shape[-1:] != (len(self.core.box),):
            raise ValueError(
                f"controls must have a last axis of length {len(self.core.box)}, got {points.shape}"
            )
        shape = points.shape[:-1]
        return self.core.box.inside(points).reshape(int(np.prod(shape)), len(self.core.box)), shape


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


def _identities_and_signs(paulis: PauliList) -> tuple[Flags, Floats]:
    if not len(paulis) or not paulis.num_qubits:
        raise ValueError("the operator must have at least one qubit and one term")
    if (paulis.phase % 2).any():
        raise ValueError("coefficients must be real, got a Pauli with a complex phase")
    return ~(paulis.z | paulis.x).any(axis=1), 1.0 - paulis.phase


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
    missing = sorted(used - set(box.names))
    unknown = sorted(set(box.names) - used)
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
