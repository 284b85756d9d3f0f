"""Leaders whose controls are constrained, move a constraint, or span an awkward range."""

from itertools import product

import numpy as np
import pytest
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, FastSampler, LeaderFollowerProblem, models
from qiskit_crid.models import Constraint, constrain, qubo

P, Q = Parameter("p"), Parameter("q")


def run(problem, **limits):
    return BilevelOptimizer(FastSampler(), seed=1).run(problem, **limits)


@pytest.mark.parametrize("integers", [[], [P]])
@pytest.mark.parametrize(("sense", "bound", "best"), [("<=", 2, 2), ("==", 3, 3), (">=", 6, 7.5)])
def test_a_rule_that_the_middle_of_the_bounds_breaks(sense, bound, best, integers):
    customer, rule = qubo({"a": 7.5 - P}, {P: (0, 10)}, sense="max"), ({"p": 1}, sense, bound)
    problem = LeaderFollowerProblem(
        customer, {"a": P}, constraints=Constraint(*rule), integers=integers
    )
    assert run(problem).value == pytest.approx(int(best) if integers else best, rel=1e-4)


@pytest.mark.parametrize(
    ("seed", "rows"), [(0, 1), (1, 1), (2, 1), pytest.param(2, 2, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_best_capacity_for_many_items(seed, rows):
    rng, every = np.random.default_rng(seed), np.array(list(product((0, 1), repeat=12)))
    worth, pay, weights = (
        rng.integers(1, 30, 12),
        rng.integers(-4, 9, 12),
        rng.uniform(1, 9, (rows, 12)),
    )
    rules = [Constraint(dict(enumerate(row)), "<=", P) for row in weights]
    follower = constrain(qubo(dict(enumerate(worth)), sense="max"), rules, {P: (10, 50)})
    needed = (every @ weights.T).max(axis=1)

    def earned(capacity):
        values = np.where(needed <= capacity + 1e-9, every @ worth, -1)
        return (every @ pay)[values == values.max()].min() - 0.3 * capacity

    # Capacity costs the leader, so the best one is just what some packing needs.
    best = max(map(earned, [10, *needed[(needed >= 10) & (needed <= 50)]]))
    problem = LeaderFollowerProblem(follower, {**dict(enumerate(pay)), (): -0.3 * P})
    result = run(problem, verify=5)
    assert result.value == pytest.approx(best, abs=1e-4)
    assert earned(result.controls["p"]) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("integers", "best"), [([Q], 6), ([P, Q], 5)])
def test_whole_steps_stop_short_of_a_tie(integers, best):
    customer = qubo({"a": 9 - P * P, "b": 16 - Q * Q}, dict.fromkeys((P, Q), (0, 500)), sense="max")
    problem = LeaderFollowerProblem(customer, {"a": P, "b": Q}, integers=integers)
    assert run(problem).value == pytest.approx(best, rel=1e-3)


def test_an_item_that_costs_more_than_it_is_worth_goes_unsold():
    result = run(models.pricing({"a": 3, "b": 2}, costs={"a": 5}))
    assert (result.value, result.best.assignment) == (pytest.approx(2, rel=1e-4), {"a": 0, "b": 1})


def test_very_wide_bounds_are_mentioned_and_merge_no_responses():
    surplus = qubo({"a": 7 - P, "b": 4}, {P: (0, 1e12)}, sense="max")
    with pytest.warns(UserWarning, match="bounds are so wide"):
        problem = LeaderFollowerProblem(
            constrain(surplus, Constraint({"a": 1, "b": 1}, "<=", 1)), {"a": P}
        )
    assert run(problem).value == pytest.approx(3, rel=1e-4)


def test_a_term_that_drowns_the_controls_is_mentioned():
    with pytest.warns(UserWarning, match="a million times"):
        LeaderFollowerProblem(qubo({"a": 7 - P, "z": 3e8}, {P: (0, 10)}, sense="max"), {"a": P})


def test_few_jobs_do_not_make_a_tiny_problem_dear():
    result = run(models.pricing({"a": 3, "b": 4}), max_jobs=1)
    assert result.usage.evaluations <= 8
    assert "larger budget" not in result.message
