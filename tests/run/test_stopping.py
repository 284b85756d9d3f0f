"""A run ends by the rule that it names, and says what it found and when."""

import pickle

import networkx as nx
import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from truth import Spy, brute_force, cut_problem, diagonal, inner_optimum, small_problem

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    BilevelResult,
    FastSampler,
    ParametricHamiltonian,
    models,
)
from qiskit_crid.run import stopping


def optimizer(sampler=None, **options):
    return BilevelOptimizer(sampler or FastSampler(), seed=2, **options)


@pytest.mark.parametrize("seed", range(4))
def test_with_no_budget_a_small_problem_is_solved_in_a_few_jobs(seed):
    problem, spy = cut_problem(10, seed), Spy()
    result = optimizer(spy).run(problem)
    assert (result.status, result.stop_reason) == ("finished", "converged")
    assert result.value >= brute_force(problem, 201) - 1e-9
    assert result.usage.evaluations == spy.rows <= 80
    assert spy.jobs <= 8
    assert "budget" not in result.message


def test_a_sweep_and_a_min_max_problem_stop_by_themselves():
    problem = cut_problem(9, 1, outer_sense="min")
    swept, worst = optimizer().sweep(problem, np.linspace(-5, 5, 7)), optimizer().run(problem)
    for result in [*swept, worst]:
        assert (result.stop_reason, result.usage.evaluations < 200) == ("converged", True)
        assert result.value == pytest.approx(inner_optimum(problem, result.controls))
    assert worst.value <= brute_force(problem, 201) + 1e-6


@pytest.mark.parametrize("parts", [{"ansatz": QAOA(1)}, {"outer": CRID()}])
def test_noisy_searches_stop_by_themselves(parts):
    result = optimizer(**parts).run(small_problem())
    assert result.stop_reason == "converged"
    assert result.usage.evaluations < 2000


def test_a_search_that_no_rule_stops_ends_at_the_ceiling():
    result = optimizer(inner=SPSA(), outer=CRID()).run(small_problem(), patience=10**6)
    assert (result.stop_reason, 1990 <= result.usage.evaluations <= 2000) == ("ceiling", True)


@pytest.mark.parametrize("size", [6, 24])
@pytest.mark.slow
def test_a_plan_with_no_budget_is_an_upper_bound(size):
    problem, default = models.maxcut(nx.cycle_graph(size)), BilevelOptimizer(seed=1, shots=32)
    plan, usage = default.plan(problem, max_jobs=6), default.run(problem, max_jobs=6).usage
    assert "at most" in str(plan)
    assert usage.evaluations <= plan.evaluations <= 2000
    assert usage.jobs <= plan.jobs <= 6


@pytest.mark.parametrize("budget", [None, 900])
def test_patience_counts_jobs_since_the_last_improvement(budget):
    result = optimizer().run(cut_problem(10, 3), budget=budget, patience=9)
    values = [record.value for record in result.history]
    improved = 1 + int(np.argmax(np.isclose(values, max(values), rtol=1e-10)))
    assert (result.stop_reason, result.usage.jobs) == ("patience", improved + 9 + 1)


def test_max_seconds_ends_the_search_and_the_checkpoint_remembers(tmp_path, monkeypatch):
    def run(spy, seconds, a_job):
        monkeypatch.setattr(stopping.time, "monotonic", lambda: a_job * spy.jobs)
        return optimizer(spy).run(
            small_problem(), budget=200, max_seconds=seconds, checkpoint=tmp_path / "run"
        )

    first, again = run(Spy(), 25, 10), Spy()
    assert (first.status, first.stop_reason, first.usage.jobs) == ("finished", "max_seconds", 4)
    second = run(again, 25, 0)
    assert (again.jobs, second.stop_reason, second.value) == (0, "max_seconds", first.value)
    assert run(Spy(), 26, 0).stop_reason == "budget"


@pytest.mark.parametrize("parts", [{}, {"ansatz": QAOA(1)}])
def test_a_finished_sweep_buys_nothing_even_if_other_rows_are_wanted(tmp_path, parts):
    def sweep(spy, seed):
        return BilevelOptimizer(spy, seed=seed, **parts).sweep(
            small_problem(), [0, 1.5, 3], budget=60, checkpoint=tmp_path / "run"
        )

    first, spy = sweep(Spy(), 1), Spy()
    assert [one.value for one in sweep(spy, 2)] == pytest.approx([one.value for one in first])
    assert spy.jobs == 0


@pytest.mark.parametrize(
    "limit", [{"patience": 0}, {"patience": 1.5}, {"max_seconds": -1}, {"max_seconds": "1"}]
)
def test_a_bad_limit_is_refused(limit):
    with pytest.raises((ValueError, TypeError), match=next(iter(limit))):
        optimizer().run(small_problem(), **limit)


def test_a_larger_budget_is_advised_only_with_a_reason():
    assert (
        optimizer().run(small_problem(), budget=200).message
        == "Reached the budget of 200 evaluations."
    )
    wide = models.maxcut(nx.random_regular_graph(3, 22, seed=1))
    assert (
        "so a larger budget may help"
        in BilevelOptimizer(seed=1, shots=4).run(wide, budget=5).message
    )


def test_the_job_that_first_showed_the_best_is_named():
    problem, spy, seen = cut_problem(12, 5), Spy(), []
    result = optimizer(spy, shots=8).run(
        problem, budget=300, callback=lambda _: seen.append(set(spy.seen))
    )
    values = diagonal(problem, result.best.controls)
    reached = [max(values[int(b, 2)] for b in bits) >= result.best.value - 1e-9 for bits in seen]
    assert result.found_in_job == 1 + reached.index(True) > 1
    assert 0 <= result.times_found <= result.starts


def test_starts_agree_on_an_easy_problem():
    result = optimizer().run(small_problem())
    assert result.times_found >= 3
    assert f"by {result.times_found} of {result.starts} independent starts" in str(result)


def test_solutions_are_the_distinct_shots_feasible_and_best_first(tmp_path):
    problem = models.constrain(
        cut_problem(8, 2), models.Constraint(dict.fromkeys(range(8), 1), "==", 3)
    )
    spy = Spy()
    result = optimizer(spy).run(problem, budget=30)
    found = result.solutions()
    assert sorted(one.bitstring for one in found) == sorted(spy.seen)
    assert found[0] == result.best
    order = [(one.bitstring.count("1") != 3, -round(one.value, 9)) for one in found]
    assert order == sorted(order)
    result.save(tmp_path / "result.json")
    assert BilevelResult.load(tmp_path / "result.json").solutions() == found[:100] != found
    assert pickle.loads(pickle.dumps(result)).solutions(7) == found[:7]


@pytest.mark.parametrize("large", [1.0, 1e6, 1e9])
def test_controls_are_polished_beside_a_large_term(large):
    t, u = Parameter("t"), Parameter("u")
    operator = SparsePauliOp(
        ["ZII", "IZI", "III", "IIZ"], [large, large * (2 + u.sin()), 0.012 * t * t, t]
    )
    family = ParametricHamiltonian(operator, {t: (0, 60), u: (0, 3)})
    result = optimizer().run(BilevelProblem(family), budget=60)
    assert result.controls == pytest.approx({"t": 1 / 0.024, "u": np.pi / 2}, abs=1e-5)
    assert result.best.controls == pytest.approx(result.controls, abs=1e-5)
