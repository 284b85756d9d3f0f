"""Tolls on a road network, paid by travellers who each take their cheapest route."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from qiskit.circuit import Parameter

from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.description import Description, Edge, Network, Part, names_of
from qiskit_crid.util.checks import check_positive, check_real

if TYPE_CHECKING:
    import networkx as nx

Arc: TypeAlias = tuple[Hashable, Hashable]
# By default a toll may pass the most that anyone would pay by this factor, and so close its road.
_PROHIBITIVE = 1.05


def tolls(
    graph: nx.Graph[Any],
    tolled: Iterable[Arc] | Mapping[Any, tuple[float, float]],
    travellers: Iterable[tuple[Any, ...]],
) -> LeaderFollowerProblem:
    """Set the tolls that earn the most from travellers who minimize their cost plus tolls.

    The toll on the road from `a` to `b` is the control `toll_a_b`. A traveller has a variable
    `(position, tail, head)` for each arc that could lie on its route.

    Args:
        graph: A NetworkX `Graph` or `DiGraph`. An edge's `weight` is its cost without a toll, and
            1 if absent. An undirected edge has one toll for both directions.
        tolled: The edges that may have a toll. Each runs from 0 to more than anyone would pay,
            unless this maps the edge to `(low, high)`.
        travellers: `(origin, destination)`, or `(origin, destination, how many)`.
    """
    roads = _roads(graph)
    name = dict(zip(graph, names_of(graph), strict=True))
    edges = list(tolled)
    control = _controls(graph, edges, name)
    trips = [_trip(roads, traveller) for traveller in travellers]
    if not trips:
        raise ValueError("travellers must hold at least one (origin, destination), got none")
    if not isinstance(tolled, Mapping):
        most = _PROHIBITIVE * max(_most_paid(roads, control, trip[0], trip[1]) for trip in trips)
        tolled = dict.fromkeys(control, (0.0, most))
    bounds = {control[edge]: pair for edge, pair in tolled.items()}
    if any(check_real("a toll's lower bound", pair[0]) < 0 for pair in bounds.values()):
        raise ValueError("a toll must be at least 0, or a traveller could gain by going in circles")
    followers = []
    revenue: dict[tuple[Hashable, ...], Any] = {}
    for position, (origin, destination, count) in enumerate(trips):
        arcs = _useful_arcs(roads, origin, destination)
        label = {arc: (position, *arc) for arc in arcs}
        costs = {(label[arc],): roads.edges[arc]["weight"] + control.get(arc, 0.0) for arc in arcs}
        used = {control[arc]: bounds[control[arc]] for arc in arcs if arc in control}
        # One unit leaves the origin, and whatever enters any other node but the last leaves it.
        flows = [
            Constraint(
                {label[arc]: 1 if arc[0] == node else -1 for arc in arcs if node in arc},
                "==",
                (node == origin) - (node == destination),
            )
            for node in dict.fromkeys(node for arc in arcs for node in arc)
        ]
        followers.append(constrain(qubo(costs, used, variables=label.values()), flows))
        revenue |= {(label[arc],): count * control[arc] for arc in arcs if arc in control}
    # A toll that no traveller can meet stays a control, so that every tolled edge has one.
    idle = {(): sum(0 * toll for toll in bounds)}
    problem = LeaderFollowerProblem(followers, revenue | idle, bounds=bounds)
    problem.follower.description = _described(graph, name, control, problem.variables, trips)
    return problem


def _roads(graph: nx.Graph[Any]) -> nx.DiGraph[Any]:
    import networkx as nx

    if not isinstance(graph, nx.Graph) or graph.is_multigraph():
        raise TypeError(
            f"graph must be a NetworkX Graph or DiGraph, got {type(graph).__name__}; put a node "
            "in the middle of a road that runs beside another"
        )
    roads: nx.DiGraph[Any] = nx.DiGraph()
    roads.add_nodes_from(graph)
    for tail, head, weight in graph.to_directed().edges(data="weight", default=1.0):
        if check_real(f"the weight of edge ({tail!r}, {head!r})", weight) < 0:
            raise ValueError(
                f"the weight of edge ({tail!r}, {head!r}) must be at least 0, got {weight}"
            )
        roads.add_edge(tail, head, weight=float(weight))
    return roads


def _controls(graph: nx.Graph[Any], edges: list[Any], name: dict[Any, str]) -> dict[Arc, Parameter]:
    """The toll of each arc that has one."""
    control: dict[Arc, Parameter] = {}
    for edge in edges:
        if not (isinstance(edge, tuple | list) and len(edge) == 2 and graph.has_edge(*edge)):
            raise ValueError(f"tolled must hold edges of the graph as (tail, head), got {edge!r}")
        tail, head = edge
        toll = control.setdefault((tail, head), Parameter(f"toll_{name[tail]}_{name[head]}"))
        if not graph.is_directed():
            control[head, tail] = toll
    if not control:
        raise ValueError("tolled must hold at least one edge, got none")
    return control


def _trip(roads: nx.DiGraph[Any], traveller: Any) -> tuple[Hashable, Hashable, float]:
    import networkx as nx

    if not (isinstance(traveller, tuple | list) and len(traveller) in (2, 3)):
        raise TypeError(
            f"each traveller must be (origin, destination[, how many]), got {traveller!r}"
        )
    origin, destination, count = (*traveller, 1)[:3]
    if origin not in roads or destination not in roads or origin == destination:
        raise ValueError(f"a traveller must go between two nodes of the graph, got {traveller!r}")
    if not nx.has_path(roads, origin, destination):
        raise ValueError(f"no route leads from {origin!r} to {destination!r}")
    return origin, destination, check_positive("the number of travellers", count)


def _most_paid(
    roads: nx.DiGraph[Any], tolled: Iterable[Arc], origin: Any, destination: Any
) -> float:
    """How much dearer the best route with no toll road is than the best of all."""
    import networkx as nx

    free = nx.restricted_view(roads, [], list(tolled))
    around = nx.single_source_dijkstra_path_length(free, origin).get(destination, math.inf)
    if around == math.inf:
        raise ValueError(
            f"every route from {origin!r} to {destination!r} has a toll, so revenue has no limit; "
            "let tolled map each edge to its (low, high)"
        )
    return float(around - nx.dijkstra_path_length(roads, origin, destination))


def _useful_arcs(roads: nx.DiGraph[Any], origin: Any, destination: Any) -> list[Arc]:
    """Leaves out arcs that no route from the origin to the destination needs, to save qubits."""
    import networkx as nx

    backward = [*roads.in_edges(origin), *roads.out_edges(destination), *nx.selfloop_edges(roads)]
    onward = nx.restricted_view(roads, [], backward)
    starts = nx.single_source_dijkstra_path_length(onward, origin)
    ends = nx.ancestors(onward, destination) | {destination}
    arcs = [(tail, head) for tail, head in onward.edges if tail in starts and head in ends]
    return sorted(arcs, key=lambda arc: starts[arc[0]])


def _described(
    graph: nx.Graph[Any],
    name: dict[Any, str],
    control: dict[Arc, Parameter],
    labels: tuple[Any, ...],
    trips: list[tuple[Hashable, Hashable, float]],
) -> Description:
    def edge(tail: Hashable, head: Hashable) -> Edge:
        ways = [(tail, head)] + [(head, tail)] * (not graph.is_directed())
        flows = tuple(place for place, label in enumerate(labels) if label[1:] in ways)
        return Edge(name[tail], name[head], flows, getattr(control.get(ways[0]), "name", None))

    arcs = [(own, place, f"{name[a]} → {name[b]}") for place, (own, a, b) in enumerate(labels)]
    parts = tuple(
        Part(f"{name[a]} to {name[b]}", items=tuple(arc[1:] for arc in arcs if arc[0] == position))
        for position, (a, b, _) in enumerate(trips)
    )
    lines = tuple(edge(tail, head) for tail, head in graph.edges)
    size = f"{len(lines)} roads, {len(set(control.values()))} tolled"
    size += f", {len(trips)} trips" * (len(trips) > 1)
    network = Network(tuple(name.values()), lines, directed=graph.is_directed())
    return Description("Tolls", size, "routes", "revenue", parts=parts, network=network)
