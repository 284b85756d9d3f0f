"""Problems on graphs."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.constraints import Constraint, constrain
from qiskit_crid.models.operators import Term, as_coefficient, as_family, product_of_bits
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import Sense

if TYPE_CHECKING:
    import networkx as nx


def maxcut(
    graph: nx.Graph[Any], bounds: Bounds | None = None, *, outer_sense: Sense | None = None
) -> BilevelProblem:
    """Split the nodes in two so that the edges between the parts weigh the most.

    Args:
        graph: Any NetworkX graph. An edge's `weight` is a number of either sign or a
            `ParameterExpression`, and 1 if absent. Parallel and opposite edges add up.
        bounds: `(low, high)` for each parameter in the weights.
        outer_sense: `"min"` finds the controls at which the best cut is worst.
    """
    qubit = _qubits(graph)
    terms: list[Term] = []
    for u, v, value in graph.edges(data="weight", default=1.0):
        weight = as_coefficient(f"the weight of edge ({u!r}, {v!r})", value)
        # A loop is never cut: its two halves cancel.
        terms += [((), weight / 2), ((qubit[u], qubit[v]) if u != v else (), weight / -2)]
    return BilevelProblem(as_family(terms, len(qubit), bounds), "max", outer_sense, qubit)


def independent_set(
    graph: nx.Graph[Any], bounds: Bounds | None = None, *, outer_sense: Sense | None = None
) -> BilevelProblem:
    """Choose the heaviest set of nodes of which no two are joined.

    Args:
        graph: Any NetworkX graph. A node's `weight` is a number or a `ParameterExpression`, and 1
            if absent. Edge weights play no part.
        bounds: `(low, high)` for each parameter in the weights.
        outer_sense: `"min"` finds the controls at which the best set is lightest.
    """
    qubit = _qubits(graph)
    terms: list[Term] = []
    for node, value in graph.nodes(data="weight", default=1.0):
        terms += product_of_bits(
            [qubit[node]], as_coefficient(f"the weight of node {node!r}", value)
        )
    problem = BilevelProblem(as_family(terms, len(qubit), bounds), "max", outer_sense, qubit)
    edges = {frozenset(edge): edge for edge in graph.edges()}.values()
    return constrain(problem, [Constraint({u: 1, v: 1}, "<=", int(u != v)) for u, v in edges])


def as_networkx(graph: Any) -> nx.Graph[Any]:
    """The graph, if it is one and has a node."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise TypeError(f"graph must be a NetworkX graph, got {type(graph).__name__}")
    if not len(graph):
        raise ValueError("graph must have at least one node, got none")
    return graph


def _qubits(graph: nx.Graph[Any]) -> dict[Hashable, int]:
    return {node: index for index, node in enumerate(as_networkx(graph))}
