"""Spin models on graphs. Their terms do not commute, so the best state is not a bitstring."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.models.labelled import is_series, vector
from qiskit_crid.models.networks import as_networkx, mention_unread
from qiskit_crid.models.operators import Coefficient, as_coefficient
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.description import Description
from qiskit_crid.util.checks import counted, listed
from qiskit_crid.util.size import check_table_size

if TYPE_CHECKING:
    import networkx as nx

Field: TypeAlias = Coefficient | Mapping[Any, Coefficient]


def transverse_ising(
    graph: nx.Graph[Any], field: Field, bounds: Bounds | None = None
) -> BilevelProblem:
    """The ground state of H = −Σ Jᵢⱼ·ZᵢZⱼ − Σ hᵢ·Xᵢ, with a spin on each node.

    Args:
        graph: Any NetworkX or rustworkx graph. An edge's `weight` is J, and 1 if absent, so
            positive weights make a ferromagnet. Parallel and opposite edges add up.
        field: h, or a mapping from node to h in which a node left out has none.
        bounds: `(low, high)` for each parameter. J and h may be `ParameterExpression`s.
    """
    return _spin_model("Transverse-field Ising model", graph, {"ZZ": -1.0}, "X", field, bounds)


def xxz(
    graph: nx.Graph[Any],
    anisotropy: Coefficient,
    bounds: Bounds | None = None,
    *,
    field: Field = 0.0,
) -> BilevelProblem:
    """The ground state of H = Σ Jᵢⱼ·(XᵢXⱼ + YᵢYⱼ + Δ·ZᵢZⱼ) − Σ hᵢ·Zᵢ, with a spin on each node.

    Args:
        graph: Any NetworkX or rustworkx graph. An edge's `weight` is J, and 1 if absent, so
            positive weights make an antiferromagnet. Parallel and opposite edges add up.
        anisotropy: Δ. At 1 this is the Heisenberg model, and at 0 the XY model.
        bounds: `(low, high)` for each parameter. J, Δ and h may be `ParameterExpression`s.
        field: h, or a mapping from node to h in which a node left out has none.
    """
    couplings = {"XX": 1.0, "YY": 1.0, "ZZ": as_coefficient("anisotropy", anisotropy)}
    return _spin_model("XXZ model", graph, couplings, "Z", field, bounds)


def _spin_model(
    name: str,
    graph: Any,
    couplings: Mapping[str, Coefficient],
    axis: str,
    field: Field,
    bounds: Bounds | None,
) -> BilevelProblem:
    graph = as_networkx(graph)
    mention_unread(graph, f"the {name}", "edge")
    qubit: dict[Hashable, int] = {node: index for index, node in enumerate(graph)}
    fields: dict[Hashable, Any] = dict.fromkeys(qubit, field)
    if isinstance(field, Mapping) or is_series(field):
        labels, values = vector("field", field)
        fields = dict(zip(labels or (), values, strict=True))
    if unknown := [node for node in fields if node not in qubit]:
        raise ValueError(f"field must be keyed by the graph's nodes, got {listed(unknown)}")
    terms: list[tuple[str, list[int], Coefficient]] = []
    for u, v, value in graph.edges(data="weight", default=1.0):
        if u == v:
            raise ValueError(f"a spin cannot be coupled to itself, but node {u!r} has a loop")
        weight = as_coefficient(f"the weight of edge ({u!r}, {v!r})", value)
        terms += [(pair, [qubit[u], qubit[v]], weight * c) for pair, c in couplings.items()]
    terms += [(axis, [qubit[n]], -as_coefficient("field", h)) for n, h in fields.items()]
    # A term that is always 0 would cost a measurement basis.
    terms = [term for term in terms if isinstance(term[2], ParameterExpression) or term[2]]
    terms = terms or [("", [], 0.0)]
    check_table_size(len(terms), len(qubit))
    paulis = SparsePauliOp.from_sparse_list([(p, q, 1) for p, q, _ in terms], len(qubit)).paulis
    operator = SparsePauliOp(paulis, np.array([c for _, _, c in terms], dtype=object))
    problem = BilevelProblem(ParametricHamiltonian(operator, bounds), variables=qubit)
    size = f"{counted(len(qubit), 'spin')}, {counted(graph.number_of_edges(), 'bond')}"
    problem.description = Description(name, size, quantity="energy")
    return problem
