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
from qiskit_crid.problem.encoding import Encoding, Ranges
from qiskit_crid.util.checks import Sense, listed

_HIGHEST_ORDER = 12


def qubo(
    terms: Any,
    bounds: Bounds | None = None,
    *,
    sense: Sense = "min",
    outer_sense: Sense | None = None,
    variables: Iterable[Hashable] | None = None,
    ranges: Ranges | None = None,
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
        ranges: `(low, high)` by label, for variables that are integers and not bits. Each takes
            about log₂ of its range in qubits, and the key `(a, a)` is then its square.
    """
    first = terms[0] if isinstance(terms, tuple) and terms else terms
    if isinstance(first, SparsePauliOp):
        family = ParametricHamiltonian(terms, bounds)
        return BilevelProblem(family, sense, outer_sense, variables, ranges=ranges)
    labels = None if variables is None else list(variables)
    if isinstance(terms, Mapping):
        products = [(key if isinstance(key, tuple) else (key,), c) for key, c in terms.items()]
        seen = list(dict.fromkeys(label for key, _ in products for label in key))
        if labels is None:
            numbered = all(isinstance(label, int | np.integer) for label in seen)
            labels = sorted(seen) if numbered else seen
    else:
        width, entries = _entries(terms)
        labels = list(range(width)) if labels is None else labels
        if len(labels) != width:
            raise ValueError(f"variables must be {width} distinct labels, got {len(labels)}")
        products = [((labels[i], labels[j]), c) for (i, j), c in entries]
    encoding = Encoding(labels, ranges)
    if not encoding.num_qubits:
        raise ValueError("terms must hold at least one variable that can vary, got none")
    family = as_family(pauli_terms(products, encoding), encoding.num_qubits, bounds)
    return BilevelProblem(family, sense, outer_sense, labels, ranges=ranges)


def pauli_terms(products: list[tuple[tuple[Any, ...], Any]], encoding: Encoding) -> list[Term]:
    """The Z terms of a sum of products of variables, each given with its coefficient."""
    seen = dict.fromkeys(label for key, _ in products for label in key)
    if unknown := [label for label in seen if label not in encoding.ranges]:
        raise ValueError(f"variables must include every label, but lack {listed(unknown)}")
    expanded: list[Term] = []
    for key, value in products:
        if len(set(key)) > _HIGHEST_ORDER:
            raise ValueError(
                f"a term must have at most {_HIGHEST_ORDER} variables, as each doubles its Pauli "
                f"strings, got {len(set(key))}"
            )
        coefficient = as_coefficient(f"the coefficient of {key!r}", value)
        for qubits, factor in encoding.product(key).items():
            expanded += product_of_bits(
                qubits, coefficient if factor == 1 else factor * coefficient
            )
    return expanded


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
