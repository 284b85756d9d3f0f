"""Users' graphs, from NetworkX or rustworkx, and how they are drawn."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qiskit.circuit import ParameterExpression

from qiskit_crid.problem.description import Edge, Network, names_of
from qiskit_crid.util.checks import listed
from qiskit_crid.util.warning import warn

if TYPE_CHECKING:
    import networkx as nx

# Where rustworkx's converter keeps the label of a NetworkX node that has attributes.
_LABEL = "__networkx_node__"


def packages_of(thing: object) -> set[str]:
    """The packages that define an object's class and its bases, found without importing them."""
    return {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}


def is_graph(thing: object) -> bool:
    """Whether it is a graph of either library."""
    return bool(packages_of(thing) & {"networkx", "rustworkx"}) and hasattr(thing, "has_edge")


def as_networkx(graph: Any) -> nx.Graph[Any]:
    """A graph of either library, with at least one node."""
    if not is_graph(graph):
        raise TypeError(
            f"graph must be a NetworkX graph or rustworkx's, got {type(graph).__name__}"
        )
    if not len(graph):
        raise ValueError("graph must have at least one node, got none")
    converted: nx.Graph[Any] = graph if "networkx" in packages_of(graph) else _converted(graph)
    return converted


def mention_unread(graph: nx.Graph[Any], model: str, reads: str) -> None:
    """Warn of weights that a model passes over. It `reads` those of each "edge" or each "node"."""
    data = {"edge": [d for *_, d in graph.edges(data=True)], "node": list(graph.nodes.values())}
    used = data.pop(reads)
    ((other, unused),) = data.items()
    if any(_is_weight(one.get("weight")) for one in unused):
        warn(f"{model} ignores the graph's {other} weights")
    lacking = [one for one in used if "weight" not in one]
    # An attribute that is only ever 0 or 1 is a flag, such as NetworkX's "bipartite".
    if names := {k: None for one in lacking for k, v in one.items() if _is_weight(v) and v != 0}:
        warn(
            f"{model} reads the {reads} attribute 'weight', and took 1 where it is absent; "
            f"{listed(names)} played no part. To settle it, give every {reads} a 'weight'"
        )


def as_network(graph: nx.Graph[Any], *, cut: bool = False) -> Network:
    """The picture of a graph."""
    name = dict(zip(graph, names_of(graph), strict=True))
    pairs = {frozenset((u, v)): Edge(name[u], name[v]) for u, v in graph.edges() if u != v}
    places = drawn_at(data.get("pos") for data in graph.nodes.values())
    return Network(tuple(name.values()), tuple(pairs.values()), places, cut)


def drawn_at(places: Iterable[Any]) -> tuple[tuple[float, float], ...]:
    """The places, if each is a finite (x, y)."""
    try:
        pairs = tuple((float(x), float(y)) for x, y in places)
    except (TypeError, ValueError):
        return ()
    return pairs if all(math.isfinite(x + y) for x, y in pairs) else ()


def _is_weight(value: object) -> bool:
    """Whether it is a number that would make a difference as a weight."""
    if isinstance(value, bool):
        return False
    return isinstance(value, ParameterExpression) or (
        isinstance(value, numbers.Real) and value != 1
    )


def _converted(graph: Any) -> nx.Graph[Any]:
    """Payloads that are mappings are attributes. Others are an edge's weight, or a node's label."""
    import networkx as nx

    payloads = dict(zip(graph.node_indices(), graph.nodes(), strict=True))
    labels = {i: p.get(_LABEL) if isinstance(p, Mapping) else p for i, p in payloads.items()}
    usable = {one for one in labels.values() if one is not None and isinstance(one, Hashable)}
    if len(usable) < len(labels):
        if any(one is not None for one in labels.values()):
            warn(
                "the nodes' payloads are not distinct labels, so they were ignored and nodes go "
                "by their indices; give a node's weight as {'weight': w}"
            )
        labels = {index: index for index in labels}
    elif all(isinstance(one, numbers.Real) for one in usable) and usable != set(labels):
        warn("the nodes' payloads were taken as labels; give a node's weight as {'weight': w}")
    converted: nx.Graph[Any] = (
        nx.MultiDiGraph() if hasattr(graph, "predecessors") else nx.MultiGraph()
    )
    for index, payload in payloads.items():
        attributes = dict(payload) if isinstance(payload, Mapping) else {}
        attributes.pop(_LABEL, None)
        converted.add_nodes_from([(labels[index], attributes)])
    for u, v, payload in graph.weighted_edge_list():
        if not isinstance(payload, Mapping):
            payload = {} if payload is None else {"weight": payload}
        converted.add_edges_from([(labels[u], labels[v], dict(payload))])
    return converted
