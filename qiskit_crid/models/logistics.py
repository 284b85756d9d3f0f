"""A knapsack, facility location and a tour. Any of their numbers may depend on controls."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from qiskit_crid.hamiltonian.box import Bounds, by_name
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.labelled import coefficients_for, distinct, is_frame, square, vector
from qiskit_crid.models.networks import as_networkx, drawn_at, is_graph, mention_unread
from qiskit_crid.models.operators import Coefficient, as_coefficient
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.description import Description, Edge, Network, Part, Total, names_of
from qiskit_crid.util.checks import Sense, counted, listed
from qiskit_crid.util.warning import warn

# A tour of n cities takes (n − 1)² qubits and about 2n³ terms: 361 and 14,000 at this size.
_MOST_CITIES = 20


def knapsack(
    values: Any,
    weights: Any,
    capacity: Coefficient,
    bounds: Bounds | None = None,
    *,
    outer_sense: Sense | None = None,
) -> BilevelProblem:
    """Pack the items of greatest total value whose weights fit the capacity.

    It takes one qubit an item: each shot's weight is checked classically. `result.answer` has the
    `"items"` and, unless the weights depend on controls, their `"weight"`.

    Args:
        values: For each item: a list, or a mapping or Series by label.
        weights: The same. Labelled data is matched by label.
        capacity: The most weight allowed.
        bounds: `(low, high)` for each parameter. Any number may be a `ParameterExpression`.
        outer_sense: `"min"` finds the controls at which the best packing is worth the least.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> values = {"tent": 9, "stove": 6, "rope": 5}
        >>> problem = models.knapsack(values, {"tent": 5, "stove": 3, "rope": 3}, capacity=6)
        >>> BilevelOptimizer(seed=7).run(problem).answer["items"]
        ['stove', 'rope']
    """
    own, listed_values = vector("values", values)
    items = own or vector("weights", weights)[0] or list(range(len(listed_values)))
    if not items:
        raise ValueError("values must have at least one item, got none")
    worth = coefficients_for("values", values, items)
    sizes = coefficients_for("weights", weights, items)
    capacity = as_coefficient("capacity", capacity)
    ranges = by_name("bounds", bounds)
    priced = parameter_names(worth)
    problem = qubo(
        {(item,): value for item, value in zip(items, worth, strict=True)},
        {name: pair for name, pair in ranges.items() if name in priced},
        sense="max",
        outer_sense=outer_sense,
        variables=items,
    )
    limit = None if parameter_names([capacity]) else float(capacity)
    totals = () if parameter_names(sizes) else (Total("weight", tuple(map(float, sizes)), limit),)
    problem.description = Description(
        "Knapsack", counted(len(items), "item"), "packing", parts=(Part("items"),), totals=totals
    )
    fits = Constraint(dict(zip(items, sizes, strict=True)), "<=", capacity, slack=False)
    return constrain(problem, fits, {k: pair for k, pair in ranges.items() if k not in priced})


def facility_location(
    opening_costs: Any,
    service_costs: Any,
    bounds: Bounds | None = None,
    *,
    outer_sense: Sense | None = None,
) -> BilevelProblem:
    """Open some facilities and serve each customer from one that is open, at the least total cost.

    The variables are `("open", facility)` and `("serve", customer, facility)`. `result.answer` has
    the facilities that are `"open"`, and under `"<facility> serves"` the customers of each.

    Args:
        opening_costs: For each facility: a list, or a mapping or Series by label.
        service_costs: Customers × facilities: a matrix, a DataFrame, or a mapping from each
            customer to its costs. A facility that such a mapping leaves out cannot serve it.
        bounds: `(low, high)` for each parameter. Any cost may be a `ParameterExpression`.
        outer_sense: `"max"` finds the controls at which the best plan costs the most.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> service = {"mill": {"north": 1, "south": 4}, "farm": {"north": 3, "south": 2}}
        >>> problem = models.facility_location({"north": 5, "south": 5}, service)
        >>> BilevelOptimizer(seed=7).run(problem).answer["open"]
        ['north']
    """
    own, given = vector("opening_costs", opening_costs)
    columns = distinct("service_costs", service_costs.columns) if is_frame(service_costs) else None
    sites = own or columns or list(range(len(given)))
    opening = coefficients_for("opening_costs", opening_costs, sites)
    offers = _offers(service_costs, sites)
    costs: dict[Any, Coefficient] = {("open", s): c for s, c in zip(sites, opening, strict=True)}
    costs |= {("serve", c, s): cost for c, row in offers.items() for s, cost in row.items()}
    terms = {(label,): cost for label, cost in costs.items()}
    problem = qubo(terms, bounds, outer_sense=outer_sense, variables=costs)
    problem.description = _plan_description(list(costs), sites, list(offers))
    once = [Constraint({("serve", c, s): 1 for s in row}, "==", 1) for c, row in offers.items()]
    only_if_open = [
        Constraint({("serve", c, s): 1, ("open", s): -1}, "<=", 0)
        for c in offers
        for s in offers[c]
    ]
    return constrain(problem, once + only_if_open)


def tour(
    costs: Any, bounds: Bounds | None = None, *, outer_sense: Sense | None = None
) -> BilevelProblem:
    """Visit every city once and return to the first, at the least total cost.

    The variable `(city, stop)` is 1 if the city is that stop, counted from 1 after the first city,
    so n cities take (n − 1)² qubits. `result.answer["stops"]` lists the cities in order.
    A label that is neither text nor a whole number appears there as text.

    Args:
        costs: From each city (row) to each (column): a matrix or a DataFrame. Or a mapping from
            `(city, city)` to a cost, which holds both ways unless the way back is given. Or a
            graph with the costs as `weight`, drawn at its nodes' `pos` if they have one. A leg
            that a mapping or a graph leaves out is forbidden.
        bounds: `(low, high)` for each parameter. Any cost may be a `ParameterExpression`.
        outer_sense: `"max"` finds the controls at which the best tour costs the most.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> costs = [[0, 1, 9, 2], [1, 0, 3, 9], [9, 3, 0, 4], [2, 9, 4, 0]]
        >>> BilevelOptimizer(seed=7).run(models.tour(costs)).best.value
        10.0
    """
    cities, legs, places = _legs(costs)
    if not 3 <= len(cities) <= _MOST_CITIES:
        raise ValueError(f"a tour must have from 3 to {_MOST_CITIES} cities, got {len(cities)}")
    starts, ends = ({leg[side] for leg in legs} for side in (0, 1))
    if cut_off := [city for city in cities if city not in starts & ends]:
        raise ValueError(f"no tour is possible: {listed(cut_off)} lacks a way in or a way out")
    home, stops = cities[0], range(1, len(cities))
    labels = [(city, stop) for stop in stops for city in cities[1:]]
    terms: dict[tuple[Hashable, ...], Coefficient] = {}
    rules = [Constraint({(city, stop): 1 for city in cities[1:]}, "==", 1) for stop in stops]
    rules += [Constraint({(city, stop): 1 for stop in stops}, "==", 1) for city in cities[1:]]
    for a, b in permutations(cities, 2):
        ways: list[tuple[Hashable, ...]] = [((a, stop), (b, stop + 1)) for stop in stops[:-1]]
        if home in (a, b):
            ways = [((b, stops[0]),)] if a == home else [((a, stops[-1]),)]
        if (a, b) in legs:
            terms |= dict.fromkeys(
                ways, as_coefficient(f"the cost from {a!r} to {b!r}", legs[a, b])
            )
        else:
            rules += [Constraint(dict.fromkeys(way, 1), "<=", len(way) - 1) for way in ways]
    problem = qubo(terms, bounds, outer_sense=outer_sense, variables=labels)
    name = _storable(cities)
    order = tuple((index, name[city]) for index, (city, _) in enumerate(labels))
    problem.description = Description(
        "Tour",
        f"{len(cities)} cities",
        "tour",
        "cost",
        parts=(Part("stops", items=order, start=name[home], tour=True),),
        network=Network(tuple(map(str, name.values())), positions=places),
    )
    return constrain(problem, rules)


def _offers(costs: Any, sites: list[Hashable]) -> dict[Hashable, dict[Hashable, Coefficient]]:
    """For each customer, the cost of each facility that can serve it."""
    if is_frame(costs):
        distinct("service_costs", costs.index)
        rows = dict(costs.iterrows())
    elif isinstance(costs, Mapping | Sequence | np.ndarray):
        rows = dict(costs if isinstance(costs, Mapping) else enumerate(costs))
    else:
        raise TypeError(f"service_costs must be a matrix or a mapping, got {type(costs).__name__}")
    if not rows:
        raise ValueError("service_costs must have at least one customer, got none")
    offers = {}
    for customer, row in rows.items():
        able = [site for site in sites if not isinstance(row, Mapping) or site in row]
        prices = coefficients_for(f"service_costs[{customer!r}]", row, able)
        if not able:
            raise ValueError(f"no facility can serve the customer {customer!r}")
        offers[customer] = dict(zip(able, prices, strict=True))
    return offers


def _plan_description(
    labels: list[Any], sites: list[Hashable], customers: list[Hashable]
) -> Description:
    site, customer = _storable(sites), _storable(customers)
    served = [(index, *label[1:]) for index, label in enumerate(labels) if label[0] == "serve"]
    parts = [Part("open", items=tuple(enumerate(site.values())))] + [
        Part(f"{site[s]} serves", items=tuple((i, customer[c]) for i, c, at in served if at == s))
        for s in sites
    ]
    nodes = [str(name) for name in site.values()]
    # Lists number facilities and customers alike from 0.
    prefix = "customer " if set(nodes) & set(map(str, customer.values())) else ""
    network = Network(
        (*nodes, *(f"{prefix}{name}" for name in customer.values())),
        tuple(Edge(f"{prefix}{customer[c]}", str(site[s]), (index,)) for index, c, s in served),
    )
    size = f"{counted(len(sites), 'site')}, {counted(len(customers), 'customer')}"
    return Description(
        "Facility location", size, "plan", "cost", parts=tuple(parts), network=network
    )


def _legs(
    costs: Any,
) -> tuple[list[Hashable], dict[tuple[Hashable, Hashable], Any], tuple[tuple[float, float], ...]]:
    """The cities, the cost of each leg that exists, and where to draw the cities."""
    places: tuple[tuple[float, float], ...] = ()
    if is_graph(costs):
        graph = as_networkx(costs)
        mention_unread(graph, "tour", "edge")
        cities = list(graph)
        places = drawn_at(data.get("pos") for data in graph.nodes.values())
        directed = graph if graph.is_directed() else graph.to_directed(as_view=True)
        edges = list(directed.edges(data="weight", default=1.0))
        distinct("the graph's edges", ((u, v) for u, v, _ in edges))
        legs = {(u, v): weight for u, v, weight in edges}
    elif isinstance(costs, Mapping):
        if odd := [key for key in costs if not (isinstance(key, tuple) and len(key) == 2)]:
            raise TypeError(f"the keys of costs must be (city, city), got {listed(odd)}")
        cities = list(dict.fromkeys(city for key in costs for city in key))
        legs = {(b, a): cost for (a, b), cost in costs.items()} | dict(costs)
    else:
        own, matrix = square("costs", costs)
        cities = own or list(range(len(matrix)))
        upper, lower = (np.any(half != 0) for half in (np.triu(matrix, 1), np.tril(matrix, -1)))
        if upper != lower:
            warn("one triangle of costs is all 0, so each leg was taken to cost the same both ways")
            half = np.triu(matrix, 1) if upper else np.tril(matrix, -1)
            matrix = matrix + half.T
        legs = {(cities[i], cities[j]): cost for (i, j), cost in np.ndenumerate(matrix)}
    if loops := [city for city in cities if legs.pop((city, city), 0) != 0]:
        warn(f"tour ignores the cost from a city to itself, which is not 0 for {listed(loops)}")
    return cities, legs, places


def _storable(labels: list[Hashable]) -> dict[Hashable, str | int]:
    """Names that a saved result can hold: whole numbers as they are, and the rest as text."""
    return {
        label: int(label) if isinstance(label, int | np.integer) else name
        for label, name in zip(labels, names_of(labels), strict=True)
    }
