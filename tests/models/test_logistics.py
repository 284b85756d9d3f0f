"""The knapsack, facility location and the tour, against enumeration in their own terms."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, BilevelResult, FastSampler, models

T, U = Parameter("t"), Parameter("u")


def feasible(problem, controls=None):
    """Each feasible bitstring's value and answer."""
    width = problem.hamiltonian.num_qubits
    every = (problem.decode(f"{index:0{width}b}", controls) for index in range(2**width))
    return [(one.value, problem.description.read(one)) for one in every if one.feasible]


def solve(problem, budget=100, seed=1):
    return BilevelOptimizer(FastSampler(), seed=seed).run(problem, budget=budget)


def test_a_knapsack_matches_labels_and_takes_controls_anywhere():
    values, weights = {"tent": 9, "stove": 6 * T, "rope": 3}, {"rope": U, "tent": 5.25, "stove": 3}
    problem = models.knapsack(values, pd.Series(weights), 6 + T, {T: (0, 1), U: (0, 2)})
    assert {tuple(answer["items"]): v for v, answer in feasible(problem, {T: 0.5, U: 1})} == {
        (): 0,
        ("tent",): 9,
        ("stove",): 3,
        ("rope",): 3,
        ("tent", "rope"): 12,
        ("stove", "rope"): 6,
    }


def test_a_knapsack_is_solved_with_one_qubit_an_item():
    problem = models.knapsack([9, 6, 5, 3], [5, 3, 2, 1], 7)
    result = solve(problem, 20)
    assert problem.hamiltonian.num_qubits == 4
    assert result.best.value == 14
    assert result.answer in ({"items": [0, 2], "weight": 7}, {"items": [1, 2, 3], "weight": 6})


OPENING = {"north": 3, "south": 2 + T}
SERVICE = pd.DataFrame({"south": [4, 1, 2], "north": [1, 6, 2.5]}, index=["a", "b", "c"])


def test_facility_location_allows_exactly_the_plans_that_serve_from_open_sites():
    plans = feasible(models.facility_location(OPENING, SERVICE, {T: (0, 4)}), {T: 1})
    assert len(plans) == 2**3 + 2
    for value, plan in plans:
        served = [(c, site) for site in OPENING for c in plan[f"{site} serves"]]
        assert sorted(c for c, _ in served) == ["a", "b", "c"]
        assert {site for _, site in served} <= set(plan["open"])
        assert value == pytest.approx(3 * len(plan["open"]) + sum(SERVICE.loc[p] for p in served))


def test_facility_location_is_solved_and_a_mapping_may_leave_sites_out():
    result = solve(models.facility_location([3, 2], {"a": {0: 1}, "b": [6, 1], "c": [2.5, 2]}))
    assert result.best.value == pytest.approx(9)
    assert result.answer == {"open": [0, 1], "0 serves": ["a"], "1 serves": ["b", "c"]}


def test_a_tour_costs_its_legs_in_their_direction():
    costs = pd.DataFrame(np.arange(16).reshape(4, 4) ** 2 * (1 - np.eye(4)), *[list("abcd")] * 2)
    tours = feasible(models.tour(costs[list("dbca")]))
    assert sorted(tour["stops"] for _, tour in tours) == [
        ["a", *rest] for rest in itertools.permutations("bcd")
    ]
    for value, tour in tours:
        legs = itertools.pairwise([*tour["stops"], "a"])
        assert value == pytest.approx(sum(costs.loc[leg] for leg in legs))


def test_a_leg_that_is_left_out_is_forbidden_and_the_way_back_may_differ():
    costs = {(0, 1): 1, (1, 2): T, (2, 3): 4, (3, 0): 8, (0, 3): 16, (1, 3): 32}
    tours = feasible(models.tour(costs, {T: (0, 2)}), {T: 2})
    assert {tuple(tour["stops"]): v for v, tour in tours} == {(0, 1, 2, 3): 15, (0, 3, 2, 1): 23}
    one_way = feasible(models.tour(nx.cycle_graph("abcd", nx.DiGraph)))
    assert one_way == [(4, {"stops": ["a", "b", "c", "d"]})]


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_best_tour_of_seven_cities_is_found_and_kept_in_a_file(seed, tmp_path):
    graph, places = nx.complete_graph(7), np.random.default_rng(seed).random((7, 2))
    for a, b, data in graph.edges(data=True):
        data["weight"] = math.dist(places[a], places[b])
    nx.set_node_attributes(graph, dict(enumerate(places)), "pos")

    def length(stops):
        return nx.path_weight(graph, [*stops, 0], "weight")

    result = solve(models.tour(graph), 500, seed)
    shortest = min(length([0, *rest]) for rest in itertools.permutations(range(1, 7)))
    assert result.best.value == pytest.approx(shortest)
    assert length(result.answer["stops"]) == pytest.approx(shortest)
    # A blur over all the bits meets about 40 of the 720 tours in as many rows.
    assert sum(one.feasible for one in result.solutions(300)) > 150
    result.save(tmp_path / "tour.json")
    loaded = BilevelResult.load(tmp_path / "tour.json")
    assert loaded.answer == result.answer
    assert np.array_equal(loaded.description.network.positions, places)


def test_a_sweep_follows_the_tour_as_a_toll_rises():
    costs = {pair: 1 + (pair[1] - pair[0]) % 3 for pair in itertools.combinations(range(5), 2)}
    problem = models.tour(costs | {(0, 3): T}, {T: (0, 9)})
    curve = BilevelOptimizer(FastSampler(), seed=1).sweep(problem, [0, 9], budget=150)
    for result, toll in zip(curve, (0, 9), strict=True):
        graph = nx.Graph((a, b, {"weight": c}) for (a, b), c in (costs | {(0, 3): toll}).items())
        every = ([0, *rest, 0] for rest in itertools.permutations(range(1, 5)))
        assert result.best.value == pytest.approx(
            min(nx.path_weight(graph, p, "weight") for p in every)
        )


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (models.knapsack, ([1, 2], [1], 1), "weights must have 2 entries"),
        (models.knapsack, ({"a": 1}, {"b": 1}, 1), "missing 'a'; extra 'b'"),
        (models.knapsack, ([1], [math.nan], 1), "weights for 0 must be finite"),
        (models.knapsack, ([1], [1], -1), "no bitstring can meet"),
        (models.knapsack, ([1], [1], 1, {"typo": (0, 1)}), "'typo'"),
        (models.facility_location, ([1, 2], [[1, 2, 3]]), "must have 2 entries"),
        (models.facility_location, ({"x": 1}, {"a": {"y": 1}}), "extra 'y'"),
        (models.facility_location, ({"x": 1}, {"a": {}}), "no facility can serve"),
        (models.facility_location, ([1], 5), "got int"),
        (models.tour, (1 - np.eye(2),), "from 3 to 20 cities"),
        (models.tour, (1 - np.eye(21),), "from 3 to 20 cities"),
        (models.tour, (np.ones((5, 2)),), "square matrix"),
        (models.tour, (nx.path_graph(3, nx.DiGraph),), "0, 2 lacks a way"),
        (models.tour, (nx.MultiGraph([(0, 1), (0, 1), (1, 2), (2, 0)]),), "more than once"),
        (models.tour, ({"a": (0, 1)},), r"must be \(city, city\)"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model(*arguments)


def test_a_tour_mentions_a_diagonal_that_it_ignores():
    with pytest.warns(UserWarning, match="from a city to itself"):
        models.tour(np.ones((3, 3)))
