"""The default strategy's answers, against brute force."""

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import linprog
from truth import (
    Spy,
    T,
    brute_force,
    cut_problem,
    diagonal,
    exact_value,
    inner_optimum,
    small_problem,
)

from qiskit_crid import (
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    FastSampler,
    ParametricHamiltonian,
    models,
)
from qiskit_crid.strategy import pool
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective

U = Parameter("u")


def solve(problem, budget=200, max_jobs=None, **options):
    optimizer = BilevelOptimizer(FastSampler(), **{"seed": 1, **options})
    return optimizer.run(problem, budget=budget, max_jobs=max_jobs, verify=0)


@pytest.mark.parametrize("family", ["linear", "quadratic", "periodic"])
@pytest.mark.parametrize("shots", [256, None])
def test_the_global_optimum_is_found_and_polished(family, shots):
    problem = cut_problem(10, 4, family)
    result = solve(problem, shots=shots)
    assert 0 <= exact_value(problem, result) - brute_force(problem) + 1e-9 < 0.01
    assert abs(result.controls["t"]) == 5 or abs(result.gradient["t"]) < 1e-4


@pytest.mark.parametrize("as_function", [False, True])
def test_controls_that_share_no_term_are_solved_apart(as_function):
    problem = cut_problem(8, 2, edgewise=True)
    family = problem.hamiltonian
    grid = np.linspace(-5, 5, 2001)[:, None].repeat(len(family.bounds), axis=1)
    heaviest = family.coefficients(grid)[:, 1:].min(axis=0)
    truth = (
        SparsePauliOp(family.paulis, [-heaviest.sum(), *heaviest]).to_matrix().diagonal().real.max()
    )
    if as_function:
        family = ParametricHamiltonian.from_function(
            family.paulis, family.coefficients, family.bounds
        )
    search = ControlSearch(Objective(family, "max"))
    assert [len(block.controls) for block in search.blocks] == [1] * len(family.bounds)
    assert solve(BilevelProblem(family, "max"), 40).value == pytest.approx(truth, rel=1e-4)


def coupled_problem(outer_sense, as_function=False):
    coefficients = [
        (3 * T * U).sin(),
        (2 * T - U).cos(),
        T - U,
        ((T - 0.3) ** 2 + U**2) * (1 if outer_sense == "min" else -1),
    ]
    operator = SparsePauliOp(["ZZI", "IZZ", "IIZ", "III"], coefficients)
    family = ParametricHamiltonian(operator, {T: (-2, 2), U: (-1, 2)})
    if as_function:
        family = ParametricHamiltonian.from_function(
            family.paulis, family.coefficients, family.bounds
        )
    return BilevelProblem(family, "min", outer_sense)


@pytest.mark.parametrize("outer_sense", ["min", "max"])
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.slow
def test_coupled_controls_do_at_least_as_well_as_a_grid(outer_sense, as_function):
    problem = coupled_problem(outer_sense, as_function)
    result = solve(problem, 60)
    assert result.value == pytest.approx(inner_optimum(problem, result.controls))
    gain = brute_force(coupled_problem(outer_sense), 41) - result.value
    assert gain * (1 if outer_sense == "min" else -1) > -1e-9


@pytest.mark.parametrize("options", [{}, {"ansatz": QAOA(2)}, {"inner": SPSA()}])
def test_min_max_lands_on_a_kink(options):
    family = ParametricHamiltonian(SparsePauliOp(["Z", "I"], [T - 0.7, T / 3]), {T: (-2, 3)})
    problem = BilevelProblem(family, "min", "max")
    result = solve(problem, 60, **options)
    assert result.controls["t"] == pytest.approx(0.7, abs=1e-6)
    assert result.value == pytest.approx(
        exact_value(problem, result), abs=4 * result.std_error + 1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_min_max_with_many_controls_matches_a_linear_program(seed):
    rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(9, 0.5, seed=seed)
    controls = [Parameter(f"c{i}") for i in range(5)]
    for *_, data in graph.edges(data=True):
        data["weight"] = 1 + sum(float(rng.normal()) * c for c in controls)
    problem = models.maxcut(graph, dict.fromkeys(controls, (-1, 1)), outer_sense="min")
    at = [diagonal(problem, dict(zip(controls, row, strict=True))) for row in np.eye(6, 5, -1)]
    rows = np.column_stack([*(at[1:] - at[0]), -np.ones(512)])
    truth = linprog(np.eye(6)[5], rows, -at[0], bounds=[(-1, 1)] * 5 + [(None, None)]).fun
    result = solve(problem)
    assert inner_optimum(problem, result.controls) == pytest.approx(truth, rel=1e-6)
    assert (result.value, result.best.value) == pytest.approx((truth, truth), rel=1e-6)


@pytest.mark.parametrize("max_jobs", [2, 5, 30])
@pytest.mark.parametrize("ansatz", [None, QAOA(2)])
def test_the_budget_is_used_within_max_jobs(max_jobs, ansatz):
    usage = solve(cut_problem(), 600, max_jobs, ansatz=ansatz).usage
    assert usage.jobs <= max_jobs
    assert 580 <= usage.evaluations <= 600


def test_by_default_a_run_takes_a_few_dozen_jobs():
    assert solve(cut_problem(), 1830).usage.jobs <= 48


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e9), (1e-6, 1e3)])
@pytest.mark.parametrize("options", [{}, {"ansatz": QAOA(2)}, {"cvar": 0.3}])
@pytest.mark.parametrize("outer_sense", ["min", "max"])
@pytest.mark.slow
def test_units_do_not_change_the_run(scale, offset, options, outer_sense):
    plain = solve(small_problem("min", outer_sense), 80, **options)
    other = solve(small_problem("min", outer_sense, scale, offset), 80, **options)
    assert other.controls == pytest.approx(plain.controls, abs=1e-5)
    assert (other.value - offset) / scale == pytest.approx(plain.value, abs=1e-5)
    assert (other.best.bitstring, other.usage) == (plain.best.bitstring, plain.usage)


def test_sweeps_alone_solve_an_ansatz_that_cannot_hop():
    ansatz = QuantumCircuit(8)
    ansatz.h(range(8))
    problem = cut_problem(8, 1)
    result = solve(problem, 1200, ansatz=ansatz.compose(real_amplitudes(8, reps=1)))
    assert result.std_error > 0
    assert exact_value(problem, result) > 0.95 * brute_force(problem)


def test_qaoa_improves_on_a_poor_start():
    problem = cut_problem(8, 1)
    optimizer = BilevelOptimizer(FastSampler(), ansatz=QAOA(3), seed=1)
    result = optimizer.run(problem, budget=600, initial_point=[0.01] * 6)
    assert exact_value(problem, result) > 0.85 * brute_force(problem)


def test_cvar_is_what_is_optimized():
    problem = cut_problem(8, 1)
    tail, mean = (
        solve(problem, 300, ansatz=QAOA(1), cvar=cvar, shots=None) for cvar in (0.05, None)
    )
    judge = BilevelOptimizer(FastSampler(), ansatz=QAOA(1), cvar=0.05, shots=None)
    assert tail.value == pytest.approx(judge.evaluate(problem, tail.controls, tail.point).value)
    assert tail.value >= judge.evaluate(problem, mean.controls, mean.point).value
    assert tail.value > exact_value(problem, tail) + 1


def test_a_wide_problem_runs_on_the_default_sampler():
    problem = models.maxcut(nx.path_graph(70))
    result = BilevelOptimizer(seed=1, shots=64).run(problem, budget=30, verify=0)
    ones = {node for node, bit in result.best.assignment.items() if bit}
    assert result.value == nx.cut_size(nx.path_graph(70), ones) > 55


def test_a_full_pool_keeps_the_best_bitstring(monkeypatch):
    monkeypatch.setattr(pool, "_MOST_BITSTRINGS", 64)
    problem = cut_problem(10, 4)
    spy = Spy()
    result = BilevelOptimizer(spy, ansatz=QAOA(1), seed=1).run(problem, budget=300)
    assert len(result.solutions()) <= 2 * 64 < len(spy.seen)
    assert result.best.value >= brute_force(problem) - 1e-9


@pytest.mark.parametrize("ansatz", [None, QAOA(2)])
def test_a_sweep_shares_its_shots(ansatz):
    problem, settings, spy = cut_problem(8, 5), np.linspace(-5, 5, 12), Spy()
    optimizer = BilevelOptimizer(spy, ansatz=ansatz, seed=1)
    curve = optimizer.sweep(problem, [{"t": t} for t in settings], budget=240)
    assert curve.usage.evaluations == spy.rows <= 240
    assert [result.controls["t"] for result in curve] == settings.tolist()
    for result in curve:
        truth = inner_optimum(problem, result.controls)
        assert (result.best.value, result.best.controls) == (pytest.approx(truth), result.controls)
        assert result.value == pytest.approx(
            exact_value(problem, result), abs=4 * result.std_error + 1e-9
        )
        assert result.value > truth * (0.999 if ansatz is None else 0.75)
    assert optimizer.sweep(problem, settings, budget=240) == curve
    assert optimizer.sweep(problem, {"t": settings}, budget=240) == curve


def test_a_sweep_may_have_more_settings_than_evaluations():
    problem = cut_problem(8, 5)
    curve = BilevelOptimizer(FastSampler(), seed=1).sweep(
        problem, np.linspace(-5, 5, 50), budget=16
    )
    assert curve.usage.evaluations <= 16
    for result in curve:
        assert result.value == pytest.approx(exact_value(problem, result))
        assert result.value > 0.8 * inner_optimum(problem, result.controls)


@pytest.mark.parametrize("controls", [[], [{"t": 9}], [{"s": 1}], 3, [[1, 2]]])
def test_bad_sweeps_are_refused(controls):
    with pytest.raises((ValueError, TypeError), match="control"):
        BilevelOptimizer(Spy(0, AssertionError())).sweep(small_problem(), controls, budget=50)


@pytest.mark.parametrize("ansatz", [None, QAOA(1)])
def test_the_envelope_and_its_switch_points_are_the_true_ones(ansatz):
    problem = cut_problem(6, 3)
    result = solve(problem, ansatz=ansatz)
    curve = result.envelope()
    assert curve.values == pytest.approx([inner_optimum(problem, {"t": t}) for t in curve.grid])
    assert all(np.array(curve.state_values) <= np.array(curve.values) + 1e-9)
    # A cut and its mirror image are one branch.
    winners = [diagonal(problem, {"t": t})[:32].argmax() for t in np.linspace(-5, 5, 3001)]
    assert len(result.switch_points(T)) == np.count_nonzero(np.diff(winners)) > 3
    for switch in curve.switch_points:
        values = diagonal(problem, {"t": switch.at})
        assert values[[int(switch.before, 2), int(switch.after, 2)]] == pytest.approx(values.max())


def test_a_branch_between_two_grid_points_is_not_missed():
    operator = SparsePauliOp(["IZ", "ZI"], [T - 0.5011, T - 0.5012])
    result = solve(BilevelProblem(ParametricHamiltonian(operator, {T: (0, 1)})), 20)
    found = [
        (round(switch.at, 9), switch.before, switch.after) for switch in result.switch_points()
    ]
    assert found == [(0.5011, "00", "01"), (0.5012, "01", "11")]


def test_with_several_controls_the_envelope_is_a_slice_through_the_answer():
    problem = coupled_problem("min")
    result = solve(problem, 30)
    curve = result.envelope("u")
    assert curve.values == pytest.approx(
        [inner_optimum(problem, result.controls | {"u": u}) for u in curve.grid]
    )
    with pytest.raises(ValueError, match="'t', 'u'"):
        result.envelope()


@pytest.mark.parametrize(("size", "high"), [(T**4, 1e3), (T * T, 1e6), (T.exp() - 1, 30)])
def test_small_terms_count_where_the_huge_ones_vanish(size, high):
    operator = SparsePauliOp(["ZZ", "IZ", "II"], [size, 0.5, 2 * size])
    problem = BilevelProblem(ParametricHamiltonian(operator, {T: (0, high)}))
    (point,) = BilevelOptimizer(FastSampler(), seed=1).sweep(problem, [0], budget=20)
    for result in (solve(problem, 60), point):
        assert (result.value, result.best.value) == pytest.approx((-0.5, -0.5))


def test_a_qaoa_sweep_that_is_cut_short_reports_the_circuits_it_measured():
    problem, spy = small_problem(), Spy(3, KeyboardInterrupt())
    optimizer = BilevelOptimizer(spy, ansatz=QAOA(1), seed=1)
    for result in optimizer.sweep(problem, np.linspace(0, 3, 6), budget=200):
        assert result.value == pytest.approx(exact_value(problem, result), abs=4 * result.std_error)
        assert "other controls" in result.message
