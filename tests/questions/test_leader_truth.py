"""A leader's default: the value is true, the bound holds, and every limit is obeyed."""

import _thread
import threading
import warnings
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from scipy.optimize import linprog
from scipy.sparse import csr_array

from qiskit_crid import BilevelOptimizer, FastSampler, LeaderFollowerProblem, models
from qiskit_crid.models import Constraint, constrain, qubo
from qiskit_crid.problem.follower import Rows
from qiskit_crid.questions.leader import exact, search, solvers
from qiskit_crid.questions.leader import question as leader_question
from qiskit_crid.questions.leader.check import leader_check
from qiskit_crid.questions.leader.conclusion import conclude
from qiskit_crid.questions.leader.local_search import LocalSearch
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.programs import add_rows
from qiskit_crid.questions.leader.search import allowed_controls
from qiskit_crid.util.milp import LinearProgram

P = Parameter("p")
seeds = st.integers(0, 10**6)


def quickly(examples):
    return settings(max_examples=examples, deadline=None, derandomize=True)


def every(size):
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


def run(problem, **options):
    return BilevelOptimizer(FastSampler(), seed=1, shots=16).run(problem, **options)


def with_no_shot(problem, most_solves=None):
    """The conclusion, from HiGHS and the solvers, though the follower could be enumerated."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "_WIDEST_LISTED", 0)
        patch.setattr(exact, "_WIDEST_LISTED_WITH_PRODUCTS", 0)
        return conclude(Master(problem.core, allowed_controls(problem.core)), most_solves)


def priced_knapsacks(worth, weights, capacities, priced):
    """The problem, what any prices earn, and the most that any can. Sums are in whole cents."""
    rules = [
        Constraint(dict(enumerate(row)), "<=", most)
        for row, most in zip(weights, capacities, strict=True)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = models.pricing(dict(enumerate(worth)), range(priced), rules)
    choices = every(len(worth))
    choices = choices[(choices @ np.rint(100 * weights).T <= np.rint(100 * capacities)).all(axis=1)]
    cents = choices @ np.rint(100 * worth)
    bought = np.unique(choices[:, :priced], axis=0)
    worths = np.array([cents[(choices[:, :priced] == one).all(axis=1)].max() for one in bought])
    worths = (worths - worths.max()) / 100

    def earned(prices):
        surplus = worths - bought @ prices
        return (bought @ prices)[surplus >= surplus.max() - 1e-9].min()

    bounds = [(0, top) for top in worth[:priced]]
    programs = (
        linprog(-one, one - bought, own - worths, bounds=bounds)
        for one, own in zip(bought, worths, strict=True)
    )
    return problem, earned, max(-found.fun for found in programs if found.success)


@quickly(20)
@given(seeds)
def test_money_beside_units_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    size, large = rng.integers(5, 10), 10.0 ** rng.integers(3, 8)

    def mixed(*shape):
        money = np.round(rng.uniform(0.1, 1, shape) * large, 2)
        return np.where(rng.random(shape) < 0.3, money, rng.integers(1, 30, shape))

    weights = mixed(rng.integers(1, 3), size)
    capacities = (weights @ (rng.random(size) < 0.55) + rng.choice([0, -0.01, 3])).clip(1).round(2)
    problem, earned, best = priced_knapsacks(mixed(size), weights, capacities, rng.integers(1, 4))
    ending, core = with_no_shot(problem), problem.core
    value = core.leader_value(ending.choice.gain)
    assert ending.verified
    assert value == pytest.approx(earned(ending.choice.controls), abs=1e-6)
    assert value == pytest.approx(best, rel=2e-4, abs=1e-6)
    assert core.leader_value(ending.bound) >= best * (1 - 1e-9) - 1e-6


@quickly(20)
@given(seeds, st.sampled_from(["pessimistic", "optimistic"]))
def test_ties_products_and_moving_rows_against_brute_force(seed, ties):
    rng, size, controls = np.random.default_rng(seed), 5, [P, Parameter("q")]
    cost, gain, own, coupled = rng.integers(-2, 3, (4, size)).astype(float)
    slope, moves = rng.integers(-1, 2, (2, 2)).astype(float)
    terms = dict(enumerate(cost)) | {(0, 1): slope[0] * P, (2,): slope[1] * controls[1]}
    follower = constrain(
        qubo(terms | {(): sum(controls)}, dict.fromkeys(controls, (0, 3))),
        Constraint(dict(enumerate(own)), "<=", 1 + moves[0] * P + moves[1] * controls[1]),
    )
    problem = LeaderFollowerProblem(
        follower,
        dict(enumerate(gain)) | {(3,): controls[1], (): -P},
        integers=controls,
        constraints=Constraint(dict(enumerate(coupled)), "<=", 2),
        ties=ties,
    )
    x = every(size)

    def earned(p, q):
        costs = x @ cost + slope[0] * p * x[:, 0] * x[:, 1] + slope[1] * q * x[:, 2]
        if not (feasible := x @ own <= 1 + moves @ [p, q]).any():
            return -np.inf
        tied = feasible & (costs == costs[feasible].min())
        paid = np.where(x @ coupled <= 2, x @ gain + q * x[:, 3] - p, -np.inf)[tied]
        return paid.min() if ties == "pessimistic" else paid.max()

    best = max(earned(p, q) for p, q in product(range(4), repeat=2))
    ending = with_no_shot(problem)
    if best == -np.inf:
        assert ending.choice is None
        return
    assert earned(*ending.choice.controls) == best
    check = leader_check(problem.core, ending)
    assert (check.verdict, check.reference) == ("optimal", pytest.approx(best, abs=1e-9))


def test_more_solves_never_loosen_the_bound():
    rng = np.random.default_rng(3)
    weights = rng.integers(1, 20, (1, 12)).astype(float)
    worth = np.round(weights[0] * rng.uniform(8, 12, 12) * np.repeat([2, 1], 6))
    problem, _, best = priced_knapsacks(worth, weights, weights.sum(axis=1) // 2, 6)
    bounds = [run(problem, budget=4, verify=solves).bound for solves in (0, 1, 2, 30)]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] > bounds[-1] == pytest.approx(best, rel=1e-4)


def packing(rng, size):
    return [Constraint(dict(enumerate(rng.integers(0, 9, size))), "<=", 17.5, slack=False)]


def conflicts(rng, size):
    cliques = (rng.choice(size, rng.integers(2, 4), replace=False) for _ in range(size))
    return [Constraint(dict.fromkeys(clique.tolist(), 1), "<=", 1) for clique in cliques]


def flows(rng, size):
    arcs = [(0, 1), (1, 4), *(rng.choice(5, 2, replace=False) for _ in range(size - 2))]
    signs = {
        node: {k: int(a == node) - int(b == node) for k, (a, b) in enumerate(arcs)}
        for node in range(5)
    }
    return [
        Constraint(row, "==", (node == 0) - (node == 4))
        for node, row in signs.items()
        if any(row.values())
    ]


@pytest.mark.parametrize(
    ("rules", "kind", "least_cost"),
    [
        (packing, solvers.Knapsack, -9),
        (conflicts, solvers.IndependentSet, -9),
        (flows, solvers.ShortestPath, 0),
    ],
)
def test_each_solver_is_chosen_from_the_rows_and_is_exact(rules, kind, least_cost):
    rng, x = np.random.default_rng(0), every(11).astype(np.uint8)
    for _ in range(4):
        follower = constrain(qubo(dict.fromkeys(range(11), 1)), rules(rng, 11))
        rows = LeaderFollowerProblem(follower, {0: 1}).core.joint.fixed_rows
        solver = solvers.solver_for(rows)
        assert isinstance(solver, kind)
        for costs in rng.uniform(least_cost, 3, (5, 11)).round(rng.integers(3)):
            solve = solver(costs, None, np.inf)
            assert solve.finished
            assert rows.hold(solve.ones).all()
            assert (solve.ones @ costs).min() == pytest.approx((x[rows.hold(x)] @ costs).min())


def test_local_search_repairs_and_finds_the_best_of_a_small_cover():
    rng, x = np.random.default_rng(0), every(12).astype(np.uint8)
    rules = [Constraint(dict(enumerate(row)), ">=", 9.5) for row in rng.uniform(0, 5, (4, 12))]
    follower, costs = constrain(qubo(dict.fromkeys(range(12), 1)), rules), rng.uniform(1, 9, 12)
    rows = LeaderFollowerProblem(follower, {0: 1}).core.joint.fixed_rows
    found = LocalSearch(rows, costs, rng).improve(x[:8], rounds=10)
    assert rows.hold(found).all()
    assert (found @ costs).min() == (x[rows.hold(x)] @ costs).min()


def test_many_travellers_are_not_a_product_of_their_choices():
    """Eight travellers have 3⁸ combinations. Each may take its own toll road or the shared one."""
    graph, most = nx.DiGraph(), [3, 4, 6, 7, 9, 10, 12, 20]
    graph.add_edge("in", "out", weight=0)
    for k, room in enumerate(most):
        roads = [(k, "in", 1), ("out", -k - 1, 0), (k, -k - 1, 1 + room)]
        graph.add_weighted_edges_from([*roads, (k, f"own{k}", 6), (f"own{k}", -k - 1, 0)])
    tolled = [("in", "out"), *((k, f"own{k}") for k in range(8))]
    result = run(models.tolls(graph, tolled, [(k, -k - 1) for k in range(8)]), budget=8)
    # A traveller pays the shared toll, or else 5 less than its way round costs extra.
    best = max(sum(toll if toll <= room else max(room - 5, 0) for room in most) for toll in most)
    assert result.value == pytest.approx(best, rel=1e-4)
    assert result.check.verdict == "optimal"


@pytest.mark.parametrize(("cost", "most"), [(10_000_000, 9_999_999.99), (2e9, 2e9 - 1)])
def test_a_budget_that_is_a_control_is_kept_to_the_cent(cost, most):
    affordable = Constraint({"mill": cost, "barn": cost / 2}, "<=", P)
    problem = constrain(qubo({"mill": 10, "barn": 1}, sense="max"), affordable, {P: (0, most)})
    assert run(problem).best.assignment == {"mill": 0, "barn": 1}


def test_the_controls_start_where_the_follower_has_an_answer():
    rule = Constraint({"y": 1}, "<=", 7 - P)
    follower = constrain(qubo({"y": -1}, ranges={"y": (0, 7)}), rule, {P: (0, 1000)})
    problem = LeaderFollowerProblem(follower, {"y": 2, (): P}, integers=[P])
    assert allowed_controls(problem.core) == [7]
    assert run(problem, budget=8, verify=0).best.feasible


def test_a_tie_that_the_leader_cannot_break_is_named_under_either_rule():
    follower = constrain(qubo({"a": 1, "b": 1}), Constraint({"a": 1, "b": 1}, "==", 1))
    for ties, values in (("pessimistic", (1, 5)), ("optimistic", (5, 1))):
        leader = {"a": 5, "b": 1, (): -P}
        result = run(LeaderFollowerProblem(follower, leader, bounds={P: (0, 1)}, ties=ties))
        assert (result.value, result.tied_value) == pytest.approx(values)
        assert ties in str(result)


def dense_follower(size=44):
    """HiGHS needs minutes for it."""
    couplings = np.triu(np.random.default_rng(0).normal(size=(size, size)), 1)
    terms = {(i, j): couplings[i, j] for j in range(size) for i in range(j)}
    fields = -(couplings + couplings.T).sum(axis=1) / 2
    terms |= {(i,): float(fields[i]) + (P if i == 0 else 0) for i in range(size)}
    return LeaderFollowerProblem(qubo(terms, {P: (0, 3)}), {(0,): P})


@pytest.mark.parametrize(
    "limit", [{"verify_seconds": 0.5}, pytest.param({"max_seconds": 0.5}, marks=pytest.mark.slow)]
)
def test_a_solve_that_is_cut_short_confirms_nothing(limit):
    result = run(dense_follower(), budget=4, max_jobs=1, verify=3, **limit)
    assert (result.verified, result.exact_solves, result.check.verdict) == (False, 0, "unchecked")
    assert "cut short" in result.message


@pytest.mark.slow
def test_ctrl_c_ends_a_long_solve_and_keeps_the_result(monkeypatch):
    best = exact.ExactFollower.best

    def interrupted(*arguments):
        threading.Timer(0.5, _thread.interrupt_main).start()
        return best(*arguments)

    monkeypatch.setattr(exact.ExactFollower, "best", interrupted)
    result = run(dense_follower(), budget=4, max_jobs=1, verify=1)
    assert (result.status, result.verified, result.usage.jobs) == ("interrupted", False, 1)


def test_ctrl_c_keeps_the_best_value_that_was_confirmed():
    calls = []

    def solver(controls):
        calls.append(controls)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return {"a": int(controls["p"] ** 2 < 9)}

    customer = qubo({"a": 9 - P * P}, {P: (0, 5)}, sense="max")
    result = run(LeaderFollowerProblem(customer, {"a": P}, solver=solver))
    assert (result.status, result.verified, result.exact_solves) == ("interrupted", True, 1)
    assert result.value == pytest.approx(3, rel=1e-4)


def test_a_follower_too_hard_to_solve_still_meets_local_search(monkeypatch):
    rng = np.random.default_rng(5)
    weights = rng.integers(1, 20, (2, 15)).astype(float)
    worth = np.round(weights.sum(axis=0) * rng.uniform(4, 6, 15) * np.repeat([2, 1, 1], 5))
    problem, earned, _ = priced_knapsacks(worth, weights, weights.sum(axis=1) // 2, 3)
    nothing = solvers.Solve(np.empty((0, 15), dtype=np.uint8), False, 1.0)
    monkeypatch.setattr(exact.ExactFollower, "best", lambda *_: nothing)
    master = Master(problem.core, problem.core.box.middle)
    master.add(problem.core.joint.placed(np.eye(15, dtype=np.uint8)[:3]))
    ending = conclude(master, None)
    assert (ending.verified, ending.cut_short) == (False, True)
    assert ending.shots_claim.gain > 0
    value = problem.core.leader_value(ending.choice.gain)
    assert value == pytest.approx(earned(ending.choice.controls))


@pytest.mark.slow
def test_the_jobs_of_a_long_search_grow(monkeypatch):
    monkeypatch.setattr(search, "_IDLE_ROWS_A_QUBIT", 10**6)
    monkeypatch.setattr(leader_question.BestLeader, "ceiling", lambda self, source: 400)
    problem = models.pricing(dict(enumerate(range(3, 15))), [10, 11], [])
    usage = run(problem, verify=0).usage
    # Jobs of the first size, 8 rows, would number 50.
    assert usage.evaluations == 400 and usage.jobs < 35


@pytest.mark.slow
def test_a_full_pool_keeps_each_followers_responses(monkeypatch):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    lengths = np.random.default_rng(0).uniform(1, 5, graph.size())
    nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "weight")
    problem = models.tolls(graph, [(1, 4), (4, 7)], [(0, 8, 1), (1, 7, 2), (2, 6, 3)])
    whole = run(problem, budget=200, verify=0)
    monkeypatch.setattr("qiskit_crid.strategy.pool._MOST_BITSTRINGS", 60)
    shrunk = run(problem, budget=200, verify=0)
    assert len(shrunk.solutions(10**4)) < len(whole.solutions(10**4)) / 2
    assert shrunk.value == pytest.approx(whole.value) and whole.value > 0


@pytest.mark.parametrize(
    ("matrix", "limits", "gains"),
    [
        ([[-203125, 0.015, -2828.125, 1.25e6]], [1250000.0000001455], [-1, 1e-7, -0.7, -1e-10]),
        (
            [[162500, -262500, 3.0625], [-0.005625, -0.01625, -328125]],
            [-0.00999995749969375, -0.02187496718749781],
            [-1, -0.92, 0.24],
        ),
    ],
)
def test_a_row_of_millions_beside_cents_hides_no_response_from_highs(matrix, limits, gains):
    rows = Rows(csr_array(np.array(matrix)), np.array(limits), np.zeros(len(limits)))
    program = LinearProgram()
    bits = program.add_columns(np.zeros(len(gains)), 1, True)
    add_rows(program, bits, rows)
    responses = every(len(gains))
    best = (responses[rows.hold(responses)] @ gains).max()
    assert program.maximize(bits, 1e3 * np.array(gains)).bound >= 1e3 * best - 1e-9
