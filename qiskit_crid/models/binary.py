"""Any polynomial in bits."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.models.labelled import is_series, relabelled, square
from qiskit_crid.models.operators import Term, as_coefficient, as_family, product_of_bits
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.encoding import Encoding, Ranges
from qiskit_crid.util.checks import Sense, listed
from qiskit_crid.util.warning import warn

Products: TypeAlias = list[tuple[tuple[Any, ...], Any]]

# The most variables in one term. Each doubles its Pauli strings.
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
        terms: A square matrix Q for xᵀQx: dense, sparse, or a DataFrame, which is read by label. Or
            a mapping from a tuple or frozenset of up to 12 labels to the coefficient of their
            product, where `()` is the constant and any other key is one label. Or the
            `(operator, offset)` of `to_ising()`.
        bounds: `(low, high)` for each parameter.
        sense: Whether the bitstring minimizes or maximizes.
        outer_sense: The same for the controls; by default `sense`.
        variables: The labels in qubit order; by default numbers ascend, and other labels come as
            they first appear. A key that is listed here is one label, even if it is a tuple;
            so is a tuple wrapped in another, as in `(("x", 0),)`.
        ranges: `(low, high)` by label, for variables that are integers and not bits. Each takes
            about log₂ of its range in qubits, and the key `(a, a)` is then its square.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> problem = models.qubo({"a": -1, "b": -2, ("a", "b"): 4})
        >>> BilevelOptimizer(seed=7).run(problem).best.assignment
        {'a': 0, 'b': 1}
    """
    first = terms[0] if isinstance(terms, tuple) and terms else terms
    if isinstance(first, SparsePauliOp):
        if first is not terms and sense == "max":
            warn(
                "to_ising() negates a program that maximizes, so its operator is always to be "
                "minimized, and sense='max' finds the worst solution. from_model(program) keeps "
                "the program's own sense, names and constraints"
            )
        family = ParametricHamiltonian(terms, bounds)
        return BilevelProblem(family, sense, outer_sense, variables, ranges=ranges)
    labels = None if variables is None else list(variables)
    if (isinstance(terms, Mapping) or is_series(terms)) and not _over_spins(terms):
        products = as_products(terms, labels)
        seen = list(dict.fromkeys(label for key, _ in products for label in key))
        if labels is None:
            numbered = all(isinstance(label, int | np.integer) for label in seen)
            labels = sorted(seen) if numbered else seen
    else:
        labels, products = _matrix_products(terms, labels)
    encoding = Encoding(labels, ranges)
    if not encoding.num_qubits:
        raise ValueError("terms must hold at least one variable that can vary, got none")
    family = as_family(pauli_terms(products, encoding), encoding.num_qubits, bounds)
    return BilevelProblem(family, sense, outer_sense, labels, ranges=ranges)


def pauli_terms(products: Products, encoding: Encoding) -> list[Term]:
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


def as_products(terms: Any, labels: Iterable[Hashable] | None) -> Products:
    """Each key of a mapping as the labels that it multiplies. `labels` are those that are known."""
    known = set(labels or ())
    pairs = list(terms.items())
    alone = {key for key, _ in pairs} | {
        k[0] for k, _ in pairs if isinstance(k, tuple) and len(k) == 1
    }
    products, doubtful = [], []
    for key, value in pairs:
        several = isinstance(key, tuple | frozenset)
        if several and key in known and key and known.issuperset(key):
            raise ValueError(
                f"the key {key!r} is both a variable and a product of variables; rename one"
            )
        if not several or key in known:
            key = (key,)
        elif isinstance(key, frozenset):
            # A set's own order changes from one process to the next.
            key = tuple(sorted(key, key=repr))
        elif labels is None and _text_and_numbers(key) and not alone.issuperset(key):
            doubtful.append(key)
        products.append((key, value))
    if doubtful:
        warn(
            f"the key {doubtful[0]!r} was read as the product of {listed(doubtful[0])}. If it is "
            f"one variable, write ({doubtful[0]!r},); or list the labels in variables"
        )
    return products


def _text_and_numbers(key: tuple[Hashable, ...]) -> bool:
    """Whether it looks like one indexed variable, such as ("x", 0)."""
    return any(isinstance(part, str) for part in key) and any(
        isinstance(part, int | np.integer) for part in key
    )


def _over_spins(terms: Any) -> bool:
    """Whether it is one of dimod's polynomials, and its variables are ±1."""
    return getattr(getattr(terms, "vartype", None), "name", None) == "SPIN"


def _matrix_products(matrix: Any, given: list[Hashable] | None) -> tuple[list[Hashable], Products]:
    if hasattr(matrix, "tocoo"):
        sparse = scipy.sparse.coo_array(matrix)
        if len(sparse.shape) != 2 or sparse.shape[0] != sparse.shape[1]:
            raise ValueError(
                f"terms must be a mapping or a square matrix, got shape {sparse.shape}"
            )
        own, size = None, sparse.shape[0]
        places = zip(sparse.row.tolist(), sparse.col.tolist(), strict=True)
        entries: list[Any] = list(zip(places, sparse.data, strict=True))
    elif isinstance(matrix, list | tuple) or hasattr(matrix, "__array__"):
        own, dense = square("terms", matrix)
        size = len(dense)
        entries = list(np.ndenumerate(dense))
    else:
        raise TypeError(
            f"terms must be a mapping or a square matrix over bits, got {type(matrix).__name__}; "
            "from_model takes the models of docplex, dimod and Qiskit's optimization packages"
        )
    labels, order = relabelled("variables", given, own, size)
    label = dict(zip(order, labels, strict=True))
    return labels, [((label[i], label[j]), c) for (i, j), c in entries]
