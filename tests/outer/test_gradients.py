import numpy as np
import pytest
from qiskit.circuit.library import qaoa_ansatz
from truth import Spy, cut_problem, expectation, small_operator, small_problem

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    FastSampler,
    FiniteDifference,
    paper_ansatz,
)

POINT = [0.5, 0.2, 0.15, 0.3]


def differences(function, controls):
    return np.array(
        [
            (function(controls | {name: value + 1e-5}) - function(controls | {name: value - 1e-5}))
            / 2e-5
            for name, value in controls.items()
        ]
    )


def qaoa_state(problem, controls):
    return qaoa_ansatz(problem.hamiltonian.at(controls), reps=2).assign_parameters(POINT)


def case(edgewise):
    problem = cut_problem(5, seed=3, edgewise=edgewise)
    names = problem.hamiltonian.bounds
    return problem, dict(zip(names, np.linspace(-2, 3, len(names)), strict=True))


def gradient(problem, controls, point=POINT, **options):
    optimizer = BilevelOptimizer(FastSampler(), **{"shots": None, **options})
    return np.array(list(optimizer.evaluate(problem, controls, point).gradient.values()))


@pytest.mark.parametrize("edgewise", [False, True])
def test_the_vqe_gradient_is_the_derivative_of_the_exact_value(edgewise):
    problem, controls = case(edgewise)
    point = np.random.default_rng(0).normal(size=20)
    state = paper_ansatz(5).assign_parameters(point)
    truth = differences(lambda c: expectation(problem, state, c), controls)
    assert gradient(problem, controls, point, ansatz=paper_ansatz(5)) == pytest.approx(
        truth, abs=1e-6
    )


@pytest.mark.parametrize("edgewise", [False, True])
@pytest.mark.parametrize(
    "outer", [CRID(state_term="difference"), CRID(state_term="shift", shift_samples=99)]
)
def test_qaoas_full_derivative_and_what_reuse_leaves_out(edgewise, outer):
    problem, controls = case(edgewise)
    whole = differences(lambda c: expectation(problem, qaoa_state(problem, c), c), controls)
    state_term = differences(
        lambda c: expectation(problem, qaoa_state(problem, c), controls), controls
    )
    assert np.abs(state_term).max() > 0.05
    assert gradient(problem, controls, ansatz=QAOA(2), outer=outer) == pytest.approx(
        whole, abs=1e-6
    )
    assert gradient(problem, controls, ansatz=QAOA(2)) == pytest.approx(
        whole - state_term, abs=1e-6
    )


@pytest.mark.parametrize("t", [0.0, 1.2])
@pytest.mark.parametrize("method", ["difference", "shift"])
def test_a_users_own_qaoa_gets_its_state_term_even_at_a_bound(t, method):
    problem, ansatz = small_problem(), qaoa_ansatz(small_operator(), reps=2)

    def value(t):
        state = ansatz.assign_parameters([t, *POINT])
        return expectation(problem, state, {"t": t})

    found = gradient(
        problem, {"t": t}, ansatz=ansatz, outer=CRID(state_term=method, shift_samples=99)
    )
    assert found[0] == pytest.approx((value(t + 1e-7) - value(t)) / 1e-7, abs=1e-3)


@pytest.mark.slow
def test_sampled_shifts_are_unbiased_at_a_cost_that_ignores_the_controls():
    problem, controls = case(edgewise=True)
    truth = differences(lambda c: expectation(problem, qaoa_state(problem, c), c), controls)
    outer = CRID(state_term="shift", shift_samples=3)
    optimizer = BilevelOptimizer(FastSampler(), ansatz=QAOA(2), outer=outer, seed=1)
    draws = np.array(
        [list(optimizer.evaluate(problem, controls, POINT).gradient.values()) for _ in range(300)]
    )
    errors = draws.std(axis=0) / 300**0.5
    assert (np.abs(draws.mean(axis=0) - truth) < 4 * errors).all()
    assert (np.abs(gradient(problem, controls, ansatz=QAOA(2)) - truth) > 5 * errors).any()
    for edgewise in (False, True):
        spy = Spy()
        BilevelOptimizer(spy, ansatz=QAOA(2), outer=outer).evaluate(*case(edgewise), POINT)
        assert (spy.rows, spy.jobs) == (7, 1)


def test_the_exact_cvar_gradient_is_the_derivative_of_the_exact_cvar():
    problem, point = small_problem(), np.linspace(0.3, 2, 8)
    optimizer = BilevelOptimizer(FastSampler(), shots=None, cvar=0.25)
    truth = differences(lambda c: optimizer.evaluate(problem, c, point).value, {"t": 1.2})
    found = optimizer.evaluate(problem, {"t": 1.2}, point)
    assert found.gradient["t"] == pytest.approx(truth[0], abs=1e-6)
    assert (
        found.value < BilevelOptimizer(shots=None).evaluate(problem, {"t": 1.2}, point).value - 0.1
    )


def steps_taken(outer, ansatz):
    spy = Spy()
    optimizer = BilevelOptimizer(spy, ansatz=ansatz, inner=SPSA(3), outer=outer, seed=1)
    result = optimizer.run(small_problem(), budget=61)
    return len({record.trial_controls["t"] for record in result.history[:-1]}), result


def test_the_vqe_gradient_costs_no_row_and_the_state_term_is_charged():
    # A solve of 3 iterations is 10 rows, so 60 rows hold 6 steps only if gradients are free.
    assert steps_taken(CRID(state_term="difference"), None)[0] == 6
    steps, reused = steps_taken(CRID(), QAOA(1))
    assert (steps, reused.gradient_biased) == (6, True)
    assert "biased" in reused.message
    _, full = steps_taken(CRID(state_term="shift", shift_samples=2), QAOA(1))
    rows = np.diff([0] + [record.evaluations for record in full.history])
    assert rows[:10].tolist() == [3, 3, 3, 1, 4] * 2
    assert not full.gradient_biased


@pytest.mark.parametrize("outer", [CRID(), FiniteDifference()])
def test_the_papers_methods_follow_its_recipe(outer):
    """The first solves and steps, redone with Statevector and the same random signs."""
    problem, ansatz = cut_problem(4, seed=1), paper_ansatz(4)
    rng = np.random.default_rng([5, 0])

    def value(point, t):
        return expectation(problem, ansatz.assign_parameters(point), {"t": t})

    def solves(start, settings):
        paths = [[start] for _ in settings]
        for k in (1, 2):
            for path, t in zip(paths, settings, strict=True):
                c, delta = 0.12 / k**0.101, 2.0 * rng.integers(0, 2, 16) - 1
                slope = (value(path[-1] + c * delta, t) - value(path[-1] - c * delta, t)) / (2 * c)
                path.append(
                    np.clip(path[-1] + 0.2 / (k + 20) ** 0.602 * slope * delta, -np.pi, np.pi)
                )
        return [
            max((value(p, t), tuple(p)) for p in path)
            for path, t in zip(paths, settings, strict=True)
        ]

    t, point, expected = 0.8, np.linspace(0, 1, 16), []
    for step in (1, 2, 3):
        expected.append(t)
        (centre,) = solves(point, [t])
        if isinstance(outer, CRID):
            point = np.array(centre[1])
            slope = (value(point, t + 1e-6) - value(point, t - 1e-6)) / 2e-6
        else:
            side = 0.5 * (2 * rng.integers(0, 2, 1)[0] - 1)
            above, below = solves(np.array(centre[1]), [t + side, t - side])
            slope, point = (
                (above[0] - below[0]) / (2 * side),
                np.array(max(centre, above, below)[1]),
            )
        t += np.clip(0.35 / step**0.6 * slope, -0.6, 0.6)

    optimizer = BilevelOptimizer(
        FastSampler(), ansatz=ansatz, inner=SPSA(2), outer=outer, shots=None, seed=5
    )
    result = optimizer.run(
        problem, budget=70, initial_controls={"t": 0.8}, initial_point=np.linspace(0, 1, 16)
    )
    jobs_a_step = 3 if isinstance(outer, CRID) else 6
    visited = [record.trial_controls["t"] for record in result.history[::jobs_a_step]]
    assert visited[:3] == pytest.approx(expected, abs=1e-6)
