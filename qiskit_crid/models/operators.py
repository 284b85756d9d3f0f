"""Builds families from polynomials in bits, and adds families together."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds, by_name
from qiskit_crid.hamiltonian.family import ParametricHamiltonian, parameter_names
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_real, listed
from qiskit_crid.util.size import check_table_size

Coefficient: TypeAlias = float | ParameterExpression
# The qubits that hold a Z, and the coefficient.
Term: TypeAlias = tuple[Sequence[int], Coefficient]


def as_coefficient(name: str, value: object) -> Coefficient:
    """A finite number or an expression."""
    if isinstance(value, ParameterExpression):
        return value
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number or a ParameterExpression, got {value!r}")
    return check_real(name, float(value))


def product_of_bits(qubits: Sequence[int], coefficient: Coefficient) -> list[Term]:
    """The Z terms of coefficient·x·x·..., with x = (1 − Z)/2."""
    return [
        (subset, coefficient * ((-1) ** size / 2 ** len(qubits)))
        for size in range(len(qubits) + 1)
        for subset in combinations(qubits, size)
    ]


def as_family(
    terms: Iterable[Term], num_qubits: int, bounds: Bounds | None
) -> ParametricHamiltonian:
    """The family of some Z terms. Like terms are added if numeric, and expressions left apart."""
    constants: dict[tuple[int, ...], float] = {(): 0.0}
    symbolic = []
    for qubits, coefficient in terms:
        if isinstance(coefficient, ParameterExpression):
            symbolic.append((qubits, coefficient))
        else:
            key = tuple(sorted(qubits))
            constants[key] = constants.get(key, 0.0) + coefficient
    kept = [*(item for item in constants.items() if item[1] or not item[0]), *symbolic]
    paulis = _paulis([qubits for qubits, _ in kept], num_qubits)
    coefficients = np.array([c for _, c in kept], dtype=object if symbolic else complex)
    return ParametricHamiltonian(
        SparsePauliOp(paulis, coefficients, ignore_pauli_phase=True), bounds
    )


def combine(
    parts: Sequence[tuple[Coefficient, ParametricHamiltonian, Sequence[int]]],
    extra: Sequence[Term],
    num_qubits: int,
    bounds: Bounds,
) -> ParametricHamiltonian:
    """Σ weight·family, each placed on its own qubits, plus some extra terms."""
    terms = list(extra)
    opaque = []
    for weight, family, places in parts:
        family.core.terms.require_diagonal("adding constraints or combining objectives")
        if family.core.operator is None:
            opaque.append((weight, family, places))
            continue
        for mask, value in zip(
            family.core.operator.paulis.z, family.core.operator.coeffs, strict=True
        ):
            real = value if isinstance(value, ParameterExpression) else complex(value).real
            terms.append(
                ([places[qubit] for qubit in np.flatnonzero(mask).tolist()], weight * real)
            )
    if not opaque:
        return as_family(terms, num_qubits, bounds)

    ranges = by_name("bounds", bounds)
    one = as_family([((), 1.0)], 1, None)
    pieces = [(_own_family([((), w)], 1, ranges), family, places) for w, family, places in opaque]
    pieces.append((one, _own_family(terms, num_qubits, ranges), range(num_qubits)))
    position = {name: index for index, name in enumerate(ranges)}

    def columns(family: ParametricHamiltonian) -> list[int]:
        return [position[name] for name in family.core.box.names]

    def at(family: ParametricHamiltonian, controls: Floats) -> Floats:
        return family.coefficients(controls[columns(family)])

    def slopes(family: ParametricHamiltonian, controls: Floats) -> Floats:
        matrix = np.zeros((len(family.core.terms), len(controls)))
        matrix[:, columns(family)] = family.core.slope_matrix(controls[columns(family)]).toarray().T
        return matrix

    def jacobian(x: Floats) -> Floats:
        return np.vstack(
            [at(w, x) * slopes(f, x) + at(f, x)[:, None] * slopes(w, x) for w, f, _ in pieces]
        )

    def coefficients(controls: Floats) -> Floats:
        return np.concatenate([at(w, controls) * at(family, controls) for w, family, _ in pieces])

    supports = [
        [places[qubit] for qubit in np.flatnonzero(mask).tolist()]
        for _, family, places in pieces
        for mask in family.core.terms.masks
    ]
    paulis = _paulis(supports, num_qubits)
    return ParametricHamiltonian.from_function(paulis, coefficients, ranges, jacobian)


def with_new_bounds(
    ranges: Mapping[str, tuple[float, float]],
    given: Bounds | None,
    fixed: Iterable[str],
    coefficients: Iterable[Coefficient],
) -> dict[str, tuple[float, float]]:
    """`ranges` with the bounds that a user gave for the controls that `coefficients` bring."""
    named = by_name("bounds", given)
    new = parameter_names(coefficients) - set(fixed)
    if stray := sorted(named.keys() - new):
        raise ValueError(
            f"bounds must be for the new controls ({listed(sorted(new))}), got {listed(stray)}"
        )
    return {**ranges, **named}


def _own_family(
    terms: Sequence[Term], num_qubits: int, ranges: Mapping[str, Any]
) -> ParametricHamiltonian:
    used = parameter_names(coefficient for _, coefficient in terms)
    return as_family(terms, num_qubits, {name: ranges[name] for name in ranges if name in used})


def _paulis(supports: Sequence[Sequence[int]], num_qubits: int) -> PauliList:
    check_table_size(len(supports), num_qubits)
    masks = np.zeros((len(supports), num_qubits), dtype=bool)
    for mask, qubits in zip(masks, supports, strict=True):
        mask[list(qubits)] = True
    return PauliList.from_symplectic(masks, np.zeros_like(masks))
