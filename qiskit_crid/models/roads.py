"""Travellers who each take their cheapest route, and a leader who tolls or blocks roads."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.description import Description, Edge, Network, Part, names_of
from qiskit_crid.util.checks import check_positive, check_real, counted

if TYPE_CHECKING:
    import networkx as nx

Arc: TypeAlias = tuple[Hashable, Hashable]
# The origin, the destination, and how many travel.
Trip: TypeAlias = tuple[Hashable, Hashable, float]
# A toll's default upper bound, as a multiple of the most that anyone would pay. Being above 1, it
# lets a toll close its road.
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

    Example:
        The direct road is shorter than the way round by 3, so that is what its toll can be.

        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> problem = models.tolls(nx.cycle_graph(5), [(0, 1)], [(0, 1, 10)])
        >>> round(BilevelOptimizer(seed=1).run(problem).value, 2)
        30.0
    """
    roads = _roads(graph)
    name = dict(zip(graph, names_of(graph), strict=True))
    control = _controls(graph, "tolled", list(tolled), "toll", name)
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
        lengths = {arc: roads.edges[arc]["weight"] + control.get(arc, 0.0) for arc in arcs}
        used = {control[arc]: bounds[control[arc]] for arc in arcs if arc in control}
        followers.append(_traveller(position, origin, destination, lengths, used))
        revenue |= {((position, *arc),): count * control[arc] for arc in arcs if arc in control}
    # A toll that no traveller can meet stays a control, so that every tolled edge has one.
    idle = {(): sum(0 * toll for toll in bounds)}
    problem = LeaderFollowerProblem(followers, revenue | idle, bounds=bounds)
    size = f"{counted(len(graph.edges), 'road')}, {len(bounds)} tolled"
    if len(trips) > 1:
        size += f", {len(trips)} trips"
    words = Description("Tolls", size, "routes", "revenue")
    problem.follower.description = _with_map(words, graph, name, control, problem.variables, trips)
    return problem


def path_interdiction(
    graph: nx.Graph[Any],
    origin: Hashable,
    destination: Hashable,
    budget: float,
    *,
    costs: Mapping[Any, float] | None = None,
    delays: Mapping[Any, float] | float | None = None,
) -> LeaderFollowerProblem:
    """Block roads, within a budget, so that the shortest route that is left is longest.

    The binary control `block_a_b` blocks the road from `a` to `b`. The traveller has a variable
    `(0, tail, head)` for each arc that could lie on its route.

    Args:
        graph: A NetworkX `Graph` or `DiGraph`. An edge's `weight` is its length, and 1 if absent.
            An undirected edge is blocked in both directions at once.
        origin: Where the traveller starts.
        destination: Where it goes.
        budget: The most that the blocks may cost.
        costs: What blocking each edge `(tail, head)` costs. An edge that is left out cannot be
            blocked. By default each costs 1.
        delays: What a block adds to an edge's length: one number, or one for each edge that can be
            blocked. By default a block closes the road, and the budget must then be too small to
            close every route.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> roads = nx.cycle_graph(5)
        >>> round(BilevelOptimizer(seed=1).run(models.path_interdiction(roads, 0, 2, 1)).value)
        3
    """
    roads = _roads(graph)
    trip = _trip(roads, (origin, destination))
    if check_real("budget", budget) < 0:
        raise ValueError(f"budget must be at least 0, got {budget}")
    if not (costs is None or isinstance(costs, Mapping)):
        raise TypeError(f"costs must map each edge (tail, head) to a number, got {costs!r}")
    given = dict.fromkeys(graph.edges, 1.0) if costs is None else costs
    name = dict(zip(graph, names_of(graph), strict=True))
    control = _controls(graph, "costs", list(given), "block", name)
    prices = _by_control("costs", given, control)
    if delays is None:
        _refuse_a_cut(roads, {arc: prices[block] for arc, block in control.items()}, trip, budget)
        # No route is as long as all the roads together, so none with a closed road is the best.
        delays = 1 + sum(length for *_, length in graph.edges(data="weight", default=1.0))
    if not isinstance(delays, Mapping):
        delays = dict.fromkeys(given, delays)
    delay = _by_control("delays", delays, control)
    lengths = {
        arc: roads.edges[arc]["weight"]
        + (delay[control[arc]] * control[arc] if arc in control else 0.0)
        for arc in _useful_arcs(roads, origin, destination)
    }
    bounds = dict.fromkeys(prices, (0, 1))
    used = {control[arc]: (0, 1) for arc in lengths if arc in control}
    problem = LeaderFollowerProblem(
        _traveller(0, origin, destination, lengths, used),
        {((0, *arc),): length for arc, length in lengths.items()},
        bounds=bounds,
        integers=bounds,
        constraints=Constraint(dict(prices.items()), "<=", budget),
    )
    words = Description("Path interdiction", counted(len(graph.edges), "road"), "route", "length")
    problem.follower.description = _with_map(words, graph, name, control, problem.variables, [trip])
    return problem


def _traveller(
    position: int, origin: Hashable, destination: Hashable, lengths: dict[Arc, Any], bounds: Bounds
) -> BilevelProblem:
    """The shortest route along some arcs, whose lengths depend on the controls in `bounds`."""
    label = {arc: (position, *arc) for arc in lengths}
    # One unit leaves the origin, and whatever enters any other node but the last leaves it.
    flows = [
        Constraint(
            {label[arc]: 1 if arc[0] == node else -1 for arc in lengths if node in arc},
            "==",
            (node == origin) - (node == destination),
        )
        for node in dict.fromkeys(node for arc in lengths for node in arc)
    ]
    terms = {(label[arc],): length for arc, length in lengths.items()}
    return constrain(qubo(terms, bounds, variables=label.values()), flows)


def _by_control(
    what: str, numbers: Mapping[Any, float], control: dict[Arc, Parameter]
) -> dict[Parameter, float]:
    """A number of at least 0 for each control, from one for each of its edges."""
    found = {}
    for edge, number in numbers.items():
        if edge not in control:
            raise ValueError(f"{what} must be for edges that can be blocked, got {edge!r}")
        if check_real(f"{what}[{edge!r}]", number) < 0:
            raise ValueError(f"{what}[{edge!r}] must be at least 0, got {number}")
        found[control[edge]] = float(number)
    if missing := [arc for arc, block in control.items() if block not in found]:
        raise ValueError(
            f"{what} must have every edge that can be blocked, but lack {missing[0]!r}"
        )
    return found


def _refuse_a_cut(
    roads: nx.DiGraph[Any], prices: dict[Arc, float], trip: Trip, budget: float
) -> None:
    import networkx as nx

    network: nx.DiGraph[Any] = nx.DiGraph()
    network.add_edges_from((*arc, {"capacity": prices.get(arc, budget + 1)}) for arc in roads.edges)
    if (cheapest := nx.minimum_cut_value(network, trip[0], trip[1])) <= budget:
        raise ValueError(
            f"every route from {trip[0]!r} to {trip[1]!r} can be closed for {cheapest:g}, which "
            f"the budget of {budget:g} covers; lower it, or give delays"
        )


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


def _controls(
    graph: nx.Graph[Any], what: str, edges: list[Any], prefix: str, name: dict[Any, str]
) -> dict[Arc, Parameter]:
    """The control of each arc that has one. `what` is the argument that lists the edges."""
    control: dict[Arc, Parameter] = {}
    for edge in edges:
        if not (isinstance(edge, tuple | list) and len(edge) == 2 and graph.has_edge(*edge)):
            raise ValueError(f"{what} must hold edges of the graph as (tail, head), got {edge!r}")
        tail, head = edge
        own = control.setdefault((tail, head), Parameter(f"{prefix}_{name[tail]}_{name[head]}"))
        if not graph.is_directed():
            control[head, tail] = own
    if not control:
        raise ValueError(f"{what} must hold at least one edge, got none")
    return control


def _trip(roads: nx.DiGraph[Any], traveller: Any) -> Trip:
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


def _with_map(
    words: Description,
    graph: nx.Graph[Any],
    name: dict[Any, str],
    control: dict[Arc, Parameter],
    labels: tuple[Any, ...],
    trips: list[Trip],
) -> Description:
    """The description with a route for each trip, and the network to draw them on."""

    def edge(tail: Hashable, head: Hashable) -> Edge:
        ways = [(tail, head)] if graph.is_directed() else [(tail, head), (head, tail)]
        flows = tuple(place for place, label in enumerate(labels) if label[1:] in ways)
        return Edge(name[tail], name[head], flows, getattr(control.get(ways[0]), "name", None))

    def route(position: int, origin: Hashable, destination: Hashable) -> Part:
        own = [place for place, label in enumerate(labels) if label[0] == position]
        arcs = tuple((name[labels[place][1]], name[labels[place][2]]) for place in own)
        items = tuple((place, " → ".join(arc)) for place, arc in zip(own, arcs, strict=True))
        return Part(f"{name[origin]} to {name[destination]}", items=items, arcs=arcs)

    parts = tuple(route(position, *trip[:2]) for position, trip in enumerate(trips))
    lines = tuple(edge(tail, head) for tail, head in graph.edges)
    network = Network(tuple(name.values()), lines, directed=graph.is_directed())
    return replace(words, parts=parts, network=network)
