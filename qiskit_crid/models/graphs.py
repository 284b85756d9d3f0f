"""Problems on graphs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.networks import as_network, as_networkx, mention_unread
from qiskit_crid.models.operators import Term, as_coefficient, as_family, product_of_bits
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.description import Description, Part
from qiskit_crid.util.checks import Sense, counted, listed
from qiskit_crid.util.warning import warn

if TYPE_CHECKING:
    import networkx as nx


def maxcut(
    graph: nx.Graph[Any], bounds: Bounds | None = None, *, outer_sense: Sense | None = None
) -> BilevelProblem:
    """Split the nodes in two so that the edges between the parts weigh the most.

    It takes one qubit a node. `result.answer` lists the nodes of `"one side"` and of the
    `"other side"`. Loops and node weights are ignored, with a warning.

    Args:
        graph: Any NetworkX or rustworkx graph. An edge's `weight` is a number of either sign or
            a `ParameterExpression`, and 1 if absent. Parallel and opposite edges add up. In
            rustworkx, a payload that is a mapping holds the attributes, and any other is an edge's
            weight or a node's label. Without distinct labels, nodes go by their indices.
        bounds: `(low, high)` for each parameter in the weights.
        outer_sense: `"min"` finds the controls at which the best cut is worst.

    Example:
        >>> import networkx as nx
        >>> from qiskit.circuit import Parameter
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> t = Parameter("t")
        >>> triangle = nx.Graph()
        >>> triangle.add_weighted_edges_from([("a", "b", t), ("b", "c", 2), ("a", "c", 3 - t)])
        >>> result = BilevelOptimizer(seed=7).run(models.maxcut(triangle, {t: (0, 2)}))
        >>> result.controls, result.best.value
        ({'t': 0.0}, 5.0)
    """
    graph = as_networkx(graph)
    mention_unread(graph, "maxcut", "edge")
    if loops := [u for u, v in graph.edges() if u == v]:
        warn(
            f"maxcut ignores the loops at {listed(loops)}, as a loop is never cut; if they are the "
            "diagonal of a QUBO, use qubo"
        )
    return cut_problem(graph, bounds, outer_sense=outer_sense)


def cut_problem(
    graph: nx.Graph[Any], bounds: Bounds | None, *, outer_sense: Sense | None
) -> BilevelProblem:
    """`maxcut`, for a caller that has itself said what the model ignores."""
    qubit = {node: index for index, node in enumerate(graph)}
    terms: list[Term] = []
    for u, v, value in graph.edges(data="weight", default=1.0):
        weight = as_coefficient(f"the weight of edge ({u!r}, {v!r})", value)
        # A loop is never cut: its two halves cancel.
        terms += [((), weight / 2), ((qubit[u], qubit[v]) if u != v else (), weight / -2)]
    problem = BilevelProblem(as_family(terms, len(qubit), bounds), "max", outer_sense, qubit)
    sides = (Part("one side"), Part("other side", 0))
    network = as_network(graph, cut=True)
    problem.description = Description(
        "Max-Cut", _size(graph), "cut", "weight", parts=sides, network=network
    )
    return problem


def independent_set(
    graph: nx.Graph[Any], bounds: Bounds | None = None, *, outer_sense: Sense | None = None
) -> BilevelProblem:
    """Choose the heaviest set of nodes of which no two are joined.

    It takes one qubit a node. `result.answer["nodes"]` lists the set.

    Args:
        graph: Any NetworkX or rustworkx graph. A node's `weight` is a number or a
            `ParameterExpression`, and 1 if absent. Edge weights play no part.
        bounds: `(low, high)` for each parameter in the weights.
        outer_sense: `"min"` finds the controls at which the best set is lightest.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> problem = models.independent_set(nx.path_graph(5))
        >>> BilevelOptimizer(seed=7).run(problem).answer["nodes"]
        [0, 2, 4]
    """
    graph = as_networkx(graph)
    mention_unread(graph, "independent_set", "node")
    return set_problem(graph, bounds, outer_sense=outer_sense)


def set_problem(
    graph: nx.Graph[Any], bounds: Bounds | None, *, outer_sense: Sense | None
) -> BilevelProblem:
    """`independent_set`, for a caller that has itself said what the model ignores."""
    qubit = {node: index for index, node in enumerate(graph)}
    terms: list[Term] = []
    for node, value in graph.nodes(data="weight", default=1.0):
        terms += product_of_bits(
            [qubit[node]], as_coefficient(f"the weight of node {node!r}", value)
        )
    problem = BilevelProblem(as_family(terms, len(qubit), bounds), "max", outer_sense, qubit)
    problem.description = Description(
        "Independent set",
        _size(graph),
        "set",
        "weight",
        parts=(Part("nodes"),),
        network=as_network(graph),
    )
    edges = {frozenset(edge): edge for edge in graph.edges()}.values()
    return constrain(problem, [Constraint({u: 1, v: 1}, "<=", int(u != v)) for u, v in edges])


def _size(graph: nx.Graph[Any]) -> str:
    return f"{counted(len(graph), 'node')}, {counted(graph.number_of_edges(), 'edge')}"
