"""Any polynomial in bits."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.models.operators import Term, as_coefficient, as_family, product_of_bits
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import Sense, listed

_HIGHEST_ORDER = 12


def qubo(
    terms: Any,
    bounds: Bounds | None = None,
    *,
    sense: Sense = "min",
    outer_sense: Sense | None = None,
    variables: Iterable[Hashable] | None = None,
) -> BilevelProblem:
    """A polynomial in variables that are 0 or 1. Any coefficient may be a `ParameterExpression`.

    Args:
        terms: A square matrix Q, dense or sparse, for xᵀQx. Or a mapping from a tuple of up to 12
            labels to the coefficient of their product, where `()` is the constant and a key that
            is not a tuple is one label. Or the `(operator, offset)` of `to_ising()`.
        bounds: `(low, high)` for each parameter.
        sense: Whether the bitstring minimizes or maximizes.
        outer_sense: The same for the controls; by default `sense`.
        variables: The labels in qubit order; by default numbers ascend, and other labels come as
            they first appear.
    """
    first = terms[0] if isinstance(terms, tuple) and terms else terms
    if isinstance(first, SparsePauliOp):
        return BilevelProblem(ParametricHamiltonian(terms, bounds), sense, outer_sense, variables)
    labels = None if variables is None else list(variables)
    if isinstance(terms, Mapping):
        products = [(key if isinstance(key, tuple) else (key,), c) for key, c in terms.items()]
        seen = list(dict.fromkeys(label for key, _ in products for label in key))
        if labels is None:
            numbered = all(isinstance(label, int | np.integer) for label in seen)
            labels = sorted(seen) if numbered else seen
        qubit = {label: index for index, label in enumerate(labels)}
        if unknown := [label for label in seen if label not in qubit]:
            raise ValueError(f"variables must include every label, but lack {listed(unknown)}")
        width = len(labels)
    else:
        width, products = _entries(terms)
        qubit = {index: index for index in range(width)}
    if not width:
        raise ValueError("terms must hold at least one variable, got none")
    expanded: list[Term] = []
    for key, value in products:
        qubits = sorted({qubit[label] for label in key})
        if len(qubits) > _HIGHEST_ORDER:
            raise ValueError(
                f"a term must have at most {_HIGHEST_ORDER} variables, as each doubles its Pauli "
                f"strings, got {len(qubits)}"
            )
        expanded += product_of_bits(qubits, as_coefficient(f"the coefficient of {key!r}", value))
    return BilevelProblem(as_family(expanded, width, bounds), sense, outer_sense, labels)


def _entries(matrix: Any) -> tuple[int, list[tuple[tuple[Any, ...], Any]]]:
    square: Any = (
        scipy.sparse.coo_array(matrix)
        if hasattr(matrix, "tocoo")
        else np.asarray(matrix, dtype=object)
    )
    if len(square.shape) != 2 or square.shape[0] != square.shape[1]:
        raise ValueError(f"terms must be a mapping or a square matrix, got shape {square.shape}")
    if isinstance(square, np.ndarray):
        return len(square), list(np.ndenumerate(square))
    places = zip(square.row.tolist(), square.col.tolist(), strict=True)
    return square.shape[0], list(zip(places, square.data, strict=True))
