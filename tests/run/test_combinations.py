"""Constraints judged shot by shot, integer controls and X or Y terms, where they meet."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import (
    QAOA,
    BilevelOptimizer,
    BilevelProblem,
    FastSampler,
    LeaderFollowerProblem,
    ParametricHamiltonian,
    models,
    plot,
)
from qiskit_crid.models import Constraint

P, Q = Parameter("p"), Parameter("q")
WORTH = models.qubo({"t": 9, "s": 6, "c": 5, "r": 3}, sense="max")
WEIGHT = {"t": 5, "s": 3, "c": 2, "r": 1}
AT_MOST = models.constrain(WORTH, Constraint(WEIGHT, "<=", P), {P: (0, 11)})
AT_LEAST = models.constrain(WORTH, Constraint(WEIGHT, ">=", P), {P: (0, 15)})


def optimizer(**options):
    return BilevelOptimizer(FastSampler(), seed=1, **options)


def test_settings_that_share_a_state_share_a_feasible_one():
    truth = [0, 3, 5, 8, 9, 11, 14, 14, 17, 18, 20, 23]
    results = optimizer().sweep(AT_MOST, range(12), budget=40)
    assert [one.best.value for one in results] == truth
    assert all(0 <= best - one.value <= 3 for one, best in zip(results, truth, strict=True))
    assert "break a constraint" not in results[0].message


def test_a_value_that_counts_infeasible_shots_says_so():
    results = optimizer(ansatz=QAOA(1)).sweep(AT_MOST, [0, 3, 11], budget=40)
    assert results[0].value > results[0].best.value == 0
    assert "break a constraint at 2 of the 3 settings" in results[0].message


@pytest.mark.parametrize("settings", [[14, 11, 3], [3, 11, 14]])
def test_a_sweep_counts_its_infeasible_settings_and_can_be_drawn(settings):
    results = optimizer().sweep(AT_LEAST, settings)
    assert "No feasible sample was found at 1 of the 3 settings." in results[0].message
    lines = plot.branches(results[0], ax=Figure().subplots()).lines
    assert max(lines[-1].get_xdata()) == pytest.approx(11, abs=1e-3)


def test_a_leader_with_a_whole_control_at_its_bound_ends():
    terms = {"a": 4 - P * P / 4 + 4 * Q, "b": 1 + 5 * (P * P / 4) - 4 * Q}
    terms |= {"c": -1 + 5 * (P * P / 4) + 5 * Q, ("a", "c"): 1}
    leader = {"a": -3 + 2 * P - Q, "b": -2 + 4 * P - 5 * Q, "c": -3 - 4 * P - 3 * Q, (): -4 * P}
    follower, rule = (
        models.qubo(terms, {P: (0, 4), Q: (-2, 2)}),
        Constraint({"p": 1, "q": 1}, "<=", 3),
    )
    result = optimizer().run(
        LeaderFollowerProblem(follower, leader, integers=[P], constraints=[rule])
    )
    assert result.value == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="leader_value"):
        plot.energy(result)


def test_a_solver_that_takes_no_controls_is_refused_at_once():
    with pytest.raises(TypeError, match="solver must be a function of the controls"):
        LeaderFollowerProblem(AT_MOST, {"t": P}, solver=lambda: 0)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_an_exact_search_does_not_rest_on_a_saddle(sense):
    labels = ["ZZI", "IZZ", "XII", "IYI", "IIX", "IXY", "III"]
    family = ParametricHamiltonian(
        SparsePauliOp(labels, [1, 1, P, P, 1 - P, 0.3, 2 * (P - 0.5) ** 2]), {P: (0, 2)}
    )
    levels = [np.linalg.eigvalsh(family.at({P: p}).to_matrix()) for p in np.linspace(0, 2, 101)]
    result = optimizer(shots=None).run(BilevelProblem(family, sense))
    assert result.value == pytest.approx(getattr(np, sense)(levels), abs=0.01)


def test_a_whole_control_settles_with_x_terms():
    operator = SparsePauliOp(["ZZ", "XI", "IX", "II"], [1, P, P, 3 * (P - 1) ** 2])
    result = optimizer().run(
        BilevelProblem(ParametricHamiltonian(operator, {P: (0, 3)}), integers=[P])
    )
    assert (result.controls, result.stop_reason) == ({"p": 1}, "converged")
    assert result.usage.evaluations < 4000


@pytest.mark.slow
def test_a_narrow_valley_of_two_controls_does_not_hide_the_best_bitstring():
    costs = {"a": (P - 1234.4) ** 2 - 1, "b": (Q + P / 1000) ** 2 - 1}
    result = optimizer().run(models.qubo(costs, {P: (-1e4, 1e4), Q: (-5, 5)}))
    assert result.value == pytest.approx(-2)
    assert result.controls == pytest.approx({"p": 1234.4, "q": -1.2344}, abs=1e-3)


def test_an_excess_too_small_for_the_penalty_to_see_is_mentioned():
    rule = Constraint({"a": 12345678.11, "b": 23456789.23}, "<=", 35802467)
    problem = models.constrain(models.qubo({"a": 3, "b": 2}, sense="max"), rule)
    result = optimizer().run(problem)
    assert (result.best.value, result.value) == (3, pytest.approx(3))
    # A search among states sees only the penalty.
    result = optimizer(ansatz=QAOA(1)).run(problem, budget=40)
    assert result.best.value == 3
    assert "rely on `best`" in result.message


def test_a_local_search_starts_in_the_right_corner_of_the_controls():
    """The energy is -|p + 1/2| - |q - p/4|: the middle leads to p = 4, but p = -4 is lower."""
    operator = SparsePauliOp(["IX", "XI"], np.array([P + 0.5, 0.25 * P - Q], object))
    problem = BilevelProblem(ParametricHamiltonian(operator, {P: (-4, 4), Q: (3, 4)}))
    result = optimizer().run(problem, budget=300)
    assert result.controls == pytest.approx({"p": -4, "q": 4})
    assert result.value == pytest.approx(-8.5, abs=0.1)


def test_facility_location_does_not_stop_with_a_site_that_serves_nobody():
    problem = models.facility_location([3, 12, 7, 2], [[11, 8, 11, 5], [8, 8, 8, 3]])
    assert BilevelOptimizer(FastSampler(), seed=1013).run(problem).best.value == 10
