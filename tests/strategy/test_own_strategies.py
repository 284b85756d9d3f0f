"""A user's strategies run as the built-in ones do, and each mistake is named."""

import dataclasses
from functools import partial
from operator import attrgetter

import numpy as np
import pytest
from truth import Spy, small_problem

from qiskit_crid import (
    CRID,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    CoordinateSweep,
    Envelope,
    FiniteDifference,
    InnerSolver,
    OuterStrategy,
    RunError,
    SciPy,
    testing,
)


def solver(function):
    return type("Mine", (InnerSolver,), {"solve": lambda self, context: function(context)})()


def strategy(function):
    return type("Mine", (OuterStrategy,), {"search": lambda self, context: function(context)})()


def run(spy=None, budget=200, **parts):
    return BilevelOptimizer(spy or Spy(), seed=1, **parts).run(
        small_problem(), budget=budget, verify=0
    )


def one_solve(context):
    answers = yield from context.solve([context.objective.box.middle], context.first_point())
    context.offer(*answers)


@pytest.mark.parametrize(
    "inner",
    [CoordinateSweep(), *(pytest.param(one, marks=pytest.mark.slow) for one in (SPSA(), SciPy()))],
    ids=repr,
)
def test_the_built_in_solvers_conform(inner):
    testing.check_inner_solver(inner)


@pytest.mark.parametrize("outer", [Envelope(), CRID(), FiniteDifference()], ids=repr)
def test_the_built_in_strategies_conform(outer):
    testing.check_outer_strategy(outer)


def unseeded(context):
    start = context.start + np.random.default_rng().normal(0, 0.01, len(context.start))
    return CoordinateSweep().solve(dataclasses.replace(context, start=start))


def idle(context):
    context.offer((yield context.request(context.space.flips.product_point(np.full(3, 0.5)))))


def test_the_checks_name_the_rule_that_is_broken():
    with pytest.raises(AssertionError, match=r"randomness from context\.rng"):
        testing.check_inner_solver(solver(unseeded))
    with pytest.raises(AssertionError, match="must lower the normalized value"):
        testing.check_inner_solver(solver(idle))
    with pytest.raises(AssertionError, match="gave no reason"):
        testing.check_outer_strategy(strategy(one_solve))


def test_a_strategy_says_why_it_stopped():
    def search(context):
        yield from one_solve(context)
        return "One solve is enough."

    result = run(outer=strategy(search))
    assert (result.status, result.stop_reason) == ("finished", "strategy")
    assert result.message == "One solve is enough."
    silent = run(outer=strategy(one_solve))
    assert (
        f"Mine.search returned after {silent.usage.evaluations - 1} evaluations" in silent.message
    )
    assert "budget" not in silent.message


def never_offers(context):
    yield context.request(context.start)


def measures_only(context):
    yield context.request(context.first_point(), context.objective.box.middle)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"inner": solver(never_offers)},
            r"Mine\.solve ended without an answer; call context\.offer",
        ),
        ({"outer": strategy(measures_only)}, r"Mine\.search must call context\.offer"),
    ],
)
def test_offering_nothing_is_named(parts, message):
    with pytest.raises(RunError, match=message):
        run(**parts)


def yields(make):
    def steps(context):
        yield make(context)

    return steps


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"inner": solver(yields(lambda c: c.request([c.start] * 500)))},
            r"Mine\.solve asks for 500 rows, but the limits leave 198",
        ),
        ({"inner": solver(yields(lambda c: [c.start]))}, r"must yield context\.request.*got list"),
        ({"inner": solver(yields(lambda c: c.request([1.0])))}, "the ansatz's 8 angles"),
        ({"inner": solver(yields(lambda c: c.request(c.start * np.nan)))}, "finite angles"),
        ({"inner": solver(yields(lambda c: c.offer(c.request(c.start))))}, "yield.*got Request"),
        ({"inner": solver(yields(lambda c: c.follow(c.start)))}, "one row of readings"),
        ({"inner": solver(lambda c: (yield from c.request(c.start)))}, "not `yield from`"),
        ({"outer": strategy(yields(lambda c: c.solve([[1.0]], c.first_point())))}, "`yield from`"),
        ({"inner": solver(lambda c: c.start)}, r"Mine\.solve must be a generator"),
        (
            {"outer": strategy(yields(lambda c: c.request(c.first_point(), [9.0])))},
            "within its bounds",
        ),
        ({"outer": strategy(yields(lambda c: c.offer(1.0)))}, "must be given 1 Answer.*float"),
    ],
)
def test_a_mistake_in_the_first_request_is_named_before_any_shot(parts, message):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=message):
        run(spy, **parts)
    assert spy.jobs == 0


@pytest.mark.parametrize("outer", [Envelope(), CRID(), strategy(one_solve)])
def test_a_solver_that_ignores_its_limits_is_cut_short(outer):
    def endless(context):
        while True:
            context.offer((yield context.request([context.start] * 7)))

    spy = Spy()
    result = run(spy, 50, inner=solver(endless), outer=outer)
    assert 40 < result.usage.evaluations == spy.rows <= 50


def test_one_row_may_be_offered_by_its_index():
    def solve(context):
        readings = yield context.request([context.start, 0 * context.start])
        context.offer(readings[np.intp(1)])

    assert not run(inner=solver(solve), outer=strategy(one_solve)).point.any()


def test_an_answer_keeps_to_the_bounds_and_to_whole_controls():
    def search(context, controls=None):
        (answer,) = yield from context.solve([[1.4]], context.first_point())
        context.offer(
            answer if controls is None else dataclasses.replace(answer, controls=controls)
        )

    whole = BilevelProblem(small_problem().hamiltonian, integers=["t"])
    assert BilevelOptimizer(Spy(), outer=strategy(search)).run(whole).controls == {"t": 1}
    for controls, fault in (([99.0], "within its bounds"), ([1.5], "must be whole")):
        with pytest.raises(RunError, match=fault):
            BilevelOptimizer(
                Spy(), outer=strategy(partial(search, controls=np.array(controls)))
            ).run(whole)


def test_contexts_are_read_only():
    def solve(context):
        with pytest.raises(dataclasses.FrozenInstanceError):
            context.rows = 10**6
        for array in (context.start, context.controls):
            with pytest.raises(ValueError, match="read-only"):
                array += 1
        context.offer((yield context.request(context.start)))

    def search(context):
        with pytest.raises(dataclasses.FrozenInstanceError):
            context.rows_left = 10**6
        yield from one_solve(context)

    assert run(inner=solver(solve), outer=strategy(search)).usage.evaluations == 2


def test_solving_with_no_rows_left_ends_the_search():
    def endless(context):
        while True:
            yield from one_solve(context)

    result = run(budget=50, outer=strategy(endless))
    assert (result.status, result.stop_reason) == ("finished", "budget")


@pytest.mark.parametrize("name", ["box.high", "box.middle", "terms.masks", "core.typical"])
def test_a_strategy_cannot_change_the_users_problem(name):
    def careless(context):
        attrgetter(name)(context.objective)[:] = 0
        yield from one_solve(context)

    with pytest.raises(ValueError, match="read-only"):
        run(outer=strategy(careless))
