"""Pricing, tolls and interdiction, and what a leader's result does: resume, save, plot."""

import copy
from itertools import combinations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import (
    BilevelOptimizer,
    BilevelResult,
    FastSampler,
    LeaderFollowerProblem,
    RunError,
    models,
    plot,
)
from qiskit_crid.models import Constraint

SAMPLE = Path(__file__).parents[1] / "samples" / "leader_v2.json"
ONE = Constraint({"a": 1, "b": 1, "rival": 1}, "<=", 1)
SHOP = models.pricing({"a": 8, "b": 5, "rival": 2}, ["a", "b"], ONE)


def optimizer():
    return BilevelOptimizer(FastSampler(), seed=4)


def town(kind=nx.Graph):
    roads = [
        ("a", "b", 2),
        ("b", "d", 2),
        ("a", "c", 5),
        ("c", "d", 6),
        ("b", "c", 1),
        ("a", "d", 14),
    ]
    return kind((tail, head, {"weight": cost}) for tail, head, cost in roads)


def test_a_seller_with_costs_pushes_the_item_with_the_best_margin():
    problem = models.pricing({"a": 8, "b": 5, "rival": 2}, ["a", "b"], ONE, costs={"a": 4})
    result = optimizer().run(problem)
    assert (result.value, result.controls["price_b"]) == pytest.approx((3, 3), rel=1e-4)
    assert (result.stop_reason, result.usage.jobs <= 3) == ("converged", True)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_tolls_earn_what_shortest_paths_say_and_no_grid_earns_more(kind):
    graph, tolled, trips = (
        town(kind),
        [("a", "b"), ("b", "d")],
        [("a", "d", 3), ("a", "c"), ("b", "d", 2)],
    )

    def revenue(amounts):
        priced = graph.copy()
        nx.set_edge_attributes(priced, dict(zip(tolled, amounts, strict=True)), "toll")
        total = 0
        for origin, destination, count in ((*trip, 1)[:3] for trip in trips):
            # A little extra on each toll breaks ties against the leader.
            path = nx.dijkstra_path(
                priced,
                origin,
                destination,
                lambda u, v, e: e["weight"] + e.get("toll", 0) * (1 + 1e-9),
            )
            total += count * sum(
                priced.edges[leg].get("toll", 0) for leg in nx.utils.pairwise(path)
            )
        return total

    result = optimizer().run(models.tolls(graph, tolled, trips), budget=60, verify=2)
    assert result.verified
    assert result.value == pytest.approx(
        revenue([result.controls["toll_a_b"], result.controls["toll_b_d"]])
    )
    best = max(revenue(0.9999 * np.array(pair)) for pair in product(range(9), repeat=2))
    assert result.value == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_interdiction_against_brute_force(relation):
    """With an equality, a removed item cannot just be made worthless."""
    worth, weight, price = np.random.default_rng(3).integers(1, 9, (3, 8))
    rule = Constraint(dict(enumerate(weight)), relation, 14)
    sets = [set(one) for size in range(9) for one in combinations(range(8), size)]
    fits = np.less_equal if relation == "<=" else np.equal
    packings = [one for one in sets if fits(weight[list(one)].sum(), 14)]
    truth = min(
        max((worth[list(one)].sum() for one in packings if not one & gone), default=np.inf)
        for gone in sets
        if price[list(gone)].sum() <= 9
    )
    problem = models.interdiction(dict(enumerate(worth)), rule, 9, costs=dict(enumerate(price)))
    result = optimizer().run(problem, budget=60)
    removed = np.array(list(result.controls.values()))
    assert result.value == pytest.approx(truth)
    assert removed @ price <= 9
    assert removed @ list(result.best.assignment.values()) == 0


@pytest.mark.parametrize("delays", [None, 3])
def test_path_interdiction_against_every_set_of_blocks(delays):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    for place, road in enumerate(graph.edges):
        graph.edges[road]["weight"] = 1 + 7 * place % 5
    costs = {road: 1 + sum(road) % 2 for road in graph.edges}

    def length(blocked):
        def weight(a, b, road):
            return (
                road["weight"] + (delays or np.inf)
                if {(a, b), (b, a)} & blocked
                else road["weight"]
            )

        return nx.shortest_path_length(graph, 1, 7, weight)

    sets = (set(some) for size in range(4) for some in combinations(graph.edges, size))
    truth = max(length(some) for some in sets if sum(map(costs.get, some)) <= 3)
    problem = models.path_interdiction(graph, 1, 7, 3, costs=costs, delays=delays)
    result = optimizer().run(problem, budget=6)
    blocked = {(a, b) for a, b in graph.edges if result.controls[f"block_{a}_{b}"]}
    assert (result.value, length(blocked)) == pytest.approx((truth, truth))
    assert result.check.verdict == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 2}, "can be closed for 2"),
        ({"budget": -1}, "budget must be at least 0"),
        ({"budget": 1, "costs": {(0, 2): 1}}, "costs must hold edges"),
        ({"budget": 1, "delays": {(0, 1): 1}}, "delays must have every edge"),
        ({"budget": 1, "delays": -1}, "must be at least 0"),
    ],
)
def test_path_interdiction_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        models.path_interdiction(nx.cycle_graph(5), 0, 2, **options)


def test_a_route_is_listed_in_the_order_that_it_is_driven():
    # The toll makes the traveller pass node 2 before node 1, which is nearer without it.
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([(0, 1, 1), (0, 2, 5), (2, 1, 1), (1, 3, 1)])
    result = optimizer().run(models.tolls(graph, {(0, 1): (9, 9)}, [(0, 3)]), budget=6)
    assert result.description.read(result.best) == {"0 to 3": ["0 → 2", "2 → 1", "1 → 3"]}
    assert result.description.parts[0].stops(result.best) == ["0", "2", "1", "3"]


def test_a_price_that_breaks_a_tie_is_named_by_the_round_one_beside_it():
    result = optimizer().run(SHOP, budget=6)
    assert result.view.control_text("price_a", result.controls["price_a"]) == "just under 6"
    assert result.view.control_text("price_a", 5.43219) == "5.43219"


def test_a_finished_checkpoint_can_be_verified_without_a_new_job(tmp_path):
    path, seen = tmp_path / "run", []
    plan = optimizer().plan(SHOP, budget=30)
    paused = optimizer().run(SHOP, budget=30, checkpoint=path, callback=lambda r: r.job == 2)
    first = optimizer().run(SHOP, budget=30, checkpoint=path, callback=seen.append, verify=0)
    again = optimizer().run(SHOP, budget=30, checkpoint=path, verify=1)
    assert (paused.status, paused.usage.jobs) == ("callback", 2)
    assert first == optimizer().run(SHOP, budget=30, verify=0)
    assert (plan.evaluations, plan.jobs) == (first.usage.evaluations, len(seen))
    assert (again.job_ids, again.verified, first.verified) == (first.job_ids, True, False)
    more = optimizer().run(SHOP, budget=45, checkpoint=path)
    assert (more.usage.evaluations, more.job_ids[: len(seen)]) == (45, first.job_ids)
    other = models.pricing({"a": 8, "b": 5, "rival": 2}, ["a", "b"], ONE, costs={"a": 1})
    with pytest.raises(ValueError, match="problem"):
        optimizer().run(other, budget=30, checkpoint=path)


def test_a_faulty_solver_loses_no_shot():
    follower = SHOP.follower
    problem = LeaderFollowerProblem(
        follower, {"a": 1}, solver=lambda controls: dict.fromkeys(follower.variables, 1)
    )
    with pytest.raises(RunError, match="breaks a constraint") as caught:
        optimizer().run(problem, budget=9, verify=1)
    assert (caught.value.result.value, caught.value.result.verified) == (pytest.approx(1), False)


def test_a_result_is_saved_whole(tmp_path):
    result = optimizer().run(SHOP, budget=9, verify=1)
    result.save(tmp_path / "result.json")
    for kept in (BilevelResult.load(tmp_path / "result.json"), copy.deepcopy(result)):
        assert kept == result
        assert kept.switch_points("price_a") == result.switch_points("price_a")


def test_the_sample_file_opens():
    result = BilevelResult.load(SAMPLE)
    assert (result.verified, result.exact_solves, result.bound) == (True, 1, pytest.approx(6))
    assert result.rivals[0].solution.assignment == {"a": 0, "b": 0, "rival": 1}


def test_the_curve_rises_with_the_price_and_jumps_where_the_customer_leaves():
    result = optimizer().run(SHOP, budget=9)
    curve = result.envelope("price_a")
    grid, (jump,) = np.array(curve.grid), curve.switch_points
    assert (jump.at, jump.before) == (pytest.approx(6, rel=1e-4), result.best.bitstring)
    assert np.array(curve.values)[grid < jump.at] == pytest.approx(grid[grid < jump.at])
    ax = plot.leader_value(result, "price_a", ax=Figure().subplots())
    ((top, bottom),) = ax.collections[0].get_segments()
    assert [*top, *bottom] == pytest.approx([6, 6, 6, curve.values[-1]], rel=1e-4)
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.pricing({"a": 1}, ["b"]), "'b'"),
        (lambda: models.pricing({"a": "1"}), r"values\['a'\]"),
        (lambda: models.pricing({"a": 1}, None, ONE), "'rival'"),
        (lambda: models.interdiction({"a": 1}, [], -1), "budget"),
        (lambda: models.tolls(town(), [("a", "z")], [("a", "d")]), "edges of the graph"),
        (lambda: models.tolls(town(), list(town().edges), [("a", "d")]), "no limit"),
        (lambda: models.tolls(town(nx.DiGraph), [("a", "b")], [("d", "a")]), "no route"),
        (lambda: models.tolls(town(nx.MultiGraph), [("a", "b")], [("a", "d")]), "DiGraph"),
        (lambda: models.tolls(town(), {("a", "b"): (-1, 1)}, [("a", "d")]), "at least 0"),
        (lambda: optimizer().run(SHOP, observables={"z": SparsePauliOp("IIZ")}), "observables"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
