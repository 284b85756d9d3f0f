"""Money, slack-free rows, moving rows, integer variables and integer controls, by brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter

from qiskit_crid import CRID, QAOA, BilevelOptimizer, BilevelProblem, FastSampler, models, study
from qiskit_crid.models import Constraint, constrain, qubo
from qiskit_crid.problem.encoding import Encoding

T, K = Parameter("t"), Parameter("k")


def optimizer(**options):
    return BilevelOptimizer(FastSampler(), seed=3, **options)


def knapsack(size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(10, 99, size), rng.uniform(100, 2500, size).round(2)


def best_packing(worth, weight, capacity):
    every = np.array(list(product((0, 1), repeat=len(worth))))
    return (every @ worth)[every @ weight <= capacity + 1e-9].max()


def test_money_needs_no_slack_and_is_judged_to_the_cent():
    cost = {"a": 1234.56, "b": 2345.67, "c": 999.99}
    worth = qubo({"a": 3, "b": 5, "c": 2}, sense="max")
    for limit, value in [(3500, 7), (3580.23, 8), (3580.22, 7)]:
        problem = constrain(worth, Constraint(cost, "<=", limit))
        assert problem.hamiltonian.num_qubits == 3
        result = optimizer().run(problem, budget=20)
        assert (result.best.value, result.best.feasible, result.value) == (value, True, value)


@pytest.mark.parametrize("budget", [None, 200])
def test_a_search_finds_its_way_inside_a_constraint_that_has_no_term(budget):
    worth, weight = knapsack(16)
    rule = Constraint(dict(enumerate(weight)), "<=", 4000)
    problem = constrain(qubo(dict(enumerate(worth)), sense="max"), rule)
    result = optimizer().run(problem, budget=budget)
    assert result.best.value == result.value == best_packing(worth, weight, 4000)


def test_a_state_that_is_no_bitstring_is_steered_too():
    rule = Constraint(dict.fromkeys(range(6), 1), "<=", 2, slack=False)
    problem = constrain(qubo(dict.fromkeys(range(6), 1), sense="max"), rule)
    result = optimizer(ansatz=QAOA(1)).run(problem, budget=150)
    # Left alone, the state would set all six.
    assert result.value < 2.5
    assert result.best.value == 2


def test_slack_is_kept_unless_it_is_declined():
    base, row = qubo(dict.fromkeys("abc", 1)), {"a": 5, "b": 3, "c": 2}
    assert constrain(base, Constraint(row, "<=", 7)).hamiltonian.num_qubits == 6
    assert constrain(base, Constraint(row, "<=", 7, slack=False)).hamiltonian.num_qubits == 3


def test_a_capacity_can_be_swept():
    worth, weight = knapsack(10)
    rule = Constraint(dict(enumerate(weight)), "<=", K)
    problem = constrain(qubo(dict(enumerate(worth)), sense="max"), rule, {K: (0, 9000)})
    capacities = [0, 1500, 4000, 9000]
    swept = optimizer().sweep(problem, capacities, budget=200)
    truth = [best_packing(worth, weight, capacity) for capacity in capacities]
    assert [one.best.value for one in swept] == truth
    assert all(one.best.feasible for one in swept)
    curve = swept[0].envelope()
    assert curve.values == pytest.approx([best_packing(worth, weight, at) for at in curve.grid])


def test_a_coefficient_can_be_a_control():
    problem = constrain(
        qubo({"a": 1, "b": 1}), Constraint({"a": T**2, "b": 1}, "<=", 3), {T: (0, 2)}
    )
    assert problem.decode("11", {T: 1.41}).feasible
    assert not problem.decode("11", {T: 1.42}).feasible


def test_a_min_max_problem_ignores_bitstrings_that_break_a_classical_constraint():
    robust = qubo({"a": -T, "b": T - 1, "c": -0.1}, {T: (0, 1)}, outer_sense="max")
    rule = Constraint({"a": np.pi, "b": 3, "c": 0.5}, "<=", 4)
    result = optimizer().run(constrain(robust, rule), budget=40)
    assert (result.controls["t"], result.value) == pytest.approx((0.5, -0.6))
    assert max(result.envelope().values) == pytest.approx(-0.6)
    assert study.optimum(constrain(robust, rule)).value == pytest.approx(-0.6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 7)), min_size=1, max_size=3))
def test_qubits_hold_every_whole_number_in_a_range_and_no_other(pairs):
    ranges = {index: (low, low + room) for index, (low, room) in enumerate(pairs)}
    encoding = Encoding(ranges, ranges)
    ones = np.array(list(product((0, 1), repeat=encoding.num_qubits)), dtype=np.uint8)
    values = encoding.values(ones)
    wanted = set(product(*(range(low, high + 1) for low, high in ranges.values())))
    assert set(map(tuple, values.tolist())) == wanted
    assert (encoding.values(encoding.ones(values)) == values).all()


@pytest.mark.parametrize("slack", [True, False])
def test_integer_variables_are_decoded_by_name(slack):
    terms = {("x", "x"): 1, ("x", "y"): -2, "y": -3, "on": 2, "fixed": 1}
    problem = qubo(terms, ranges={"x": (-2, 4), "y": (1, 6), "fixed": (3, 3)})
    problem = constrain(problem, Constraint({"x": 2, "y": 3, "on": -4}, "<=", 14, slack=slack))
    value, x, y, on = min(
        (x * x - 2 * x * y - 3 * y + 2 * on + 3, x, y, on)
        for x, y, on in product(range(-2, 5), range(1, 7), (0, 1))
        if 2 * x + 3 * y - 4 * on <= 14
    )
    result = optimizer().run(problem, budget=80)
    assert result.best.assignment == {"x": x, "y": y, "on": on, "fixed": 3}
    assert result.best.value == pytest.approx(value)
    seen = [tuple(one.assignment.values()) for one in result.solutions()]
    assert len(seen) == len(set(seen))


def test_a_weighted_sum_keeps_integers():
    first = constrain(qubo({"x": T}, {T: (1, 3)}, ranges={"x": (2, 5)}), integers=[T])
    mixed = models.weighted_sum([qubo({"y": 1}), first], [1, 1])
    assert mixed.decode("111", {T: 2}).assignment == {"y": 1, "x": 5}
    assert mixed.integers == ("t",)


@pytest.mark.parametrize(
    ("terms", "bounds", "best"),
    [
        ({(): (K - 2.4) ** 2, "a": -1}, {K: (-0.5, 7.5)}, {"k": 2}),
        ({(): (K - 70001.3) ** 2, "a": -1}, {K: (0, 10**5)}, {"k": 70001}),
        (
            {(): (K - 2.4) ** 2, "a": (T - K / 3) ** 2 - 1},
            {K: (0, 9), T: (0, 3)},
            {"k": 2, "t": 2 / 3},
        ),
    ],
)
def test_integer_controls_come_out_whole(terms, bounds, best):
    family = qubo(terms, bounds).hamiltonian
    result = optimizer().run(BilevelProblem(family, integers=["k"]), budget=20)
    assert result.controls == pytest.approx(best, abs=1e-4)
    assert result.controls["k"] == result.best.controls["k"] == best["k"]
    assert family.bounds["k"] == bounds[K]


PAIR = qubo({"a": T, "b": 1}, {T: (0, 3)})
WHOLE = constrain(PAIR, integers="t")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: constrain(PAIR, Constraint({"a": 1}, "<=", K)), "missing for 'k'"),
        (lambda: constrain(PAIR, Constraint({"a": 1}, "<=", 1 / (T - 1))), "finite"),
        (lambda: constrain(PAIR, Constraint({"a": 1}, "<=", T, multiplier="m")), "its multiplier"),
        (
            lambda: constrain(PAIR, Constraint({"a": 1, "b": np.pi}, "<=", 2, penalty=1)),
            "its penalty",
        ),
        (lambda: constrain(PAIR, integers=["a"]), "must name controls"),
        (lambda: constrain(qubo({"a": T}, {T: (0.2, 0.8)}), integers=[T]), "no whole number"),
        (lambda: qubo({"a": 1}, ranges={"a": (0, np.inf)}), "whole numbers"),
        (lambda: qubo({"a": 1}, ranges={"a": (3, 1)}), "reversed"),
        (lambda: qubo({"a": 1}, ranges={"b": (0, 3)}), "'b'"),
        (lambda: optimizer().sweep(WHOLE, [1.5], budget=9), "whole number"),
        (lambda: optimizer(outer=CRID()).run(WHOLE, budget=9), "integer controls"),
    ],
)
def test_what_cannot_be_stated_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_checkpoint_knows_a_constraint_that_has_no_term(tmp_path):
    def problem(limit):
        return constrain(PAIR, Constraint({"a": 1, "b": np.pi}, "<=", limit))

    optimizer().run(problem(2), budget=9, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="problem"):
        optimizer().run(problem(3.5), budget=9, checkpoint=tmp_path / "run")
