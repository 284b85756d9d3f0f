"""Scores against Qiskit's Statevector, sampling, and sums done by hand."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import Statevector
from study_cases import crid, wheel

from qiskit_crid import (
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    FastSampler,
    ParametricHamiltonian,
    default_ansatz,
    paper_ansatz,
)
from qiskit_crid.study import metrics, optimum, score


def exact_value(problem, ansatz, record):
    operator = problem.hamiltonian.at(record.controls)
    circuit = qaoa_ansatz(operator, 2).decompose(reps=2) if isinstance(ansatz, QAOA) else ansatz
    state = Statevector(circuit.assign_parameters(list(record.point)))
    return state.expectation_value(operator).real


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("ansatz", [default_ansatz(4), paper_ansatz(4), QAOA(2)])
def test_auc_is_the_mean_exact_value_over_each_evaluation(ansatz, every):
    problem = wheel(1)
    best = optimum(problem).value
    optimizer = BilevelOptimizer(FastSampler(), ansatz=ansatz, inner=SPSA(3), shots=8, seed=1)
    result = optimizer.run(problem, budget=45)
    values = {r.evaluations: exact_value(problem, ansatz, r) / best for r in result.history}
    known = []
    for spent in range(45):
        seen = [value for at, value in values.items() if at <= spent // every * every]
        known += seen[-1:]
    found = score(problem, result, best, budget=45, ansatz=ansatz, every=every)
    assert found.auc == pytest.approx(np.mean(known[:1] * (45 - len(known)) + known))
    assert found.final == pytest.approx(exact_value(problem, ansatz, result) / best)


@pytest.mark.parametrize(("sense", "shift"), [("max", 0), ("min", -40), ("min", 10), ("max", -40)])
@pytest.mark.slow
def test_readout_against_sampling(sense, shift):
    base = wheel(2, 6).hamiltonian
    lift = shift * ~base.paulis.z.any(axis=1)
    family = ParametricHamiltonian.from_function(
        base.paulis, lambda controls: base.coefficients(controls) + lift, base.bounds
    )
    problem = BilevelProblem(family, sense)
    result, best = crid(problem, 12, 0), optimum(problem).value
    found = score(problem, result, best, budget=12)
    values = family.at(result.controls).to_matrix().diagonal().real
    chances = Statevector(result.circuit).probabilities()
    shots = np.random.default_rng(0).choice(values, (20000, 32), p=chances)
    winners = getattr(shots, sense)(axis=1) / best
    assert found.best_of_32 == pytest.approx(winners.mean(), abs=4 * winners.std() / 141)
    assert found.p_good == pytest.approx(chances[abs(values - best) <= 0.1 * abs(best)].sum())
    assert found.tail_factor == pytest.approx(winners.mean() * best / shots.mean(), rel=0.01)


@pytest.fixture(scope="module")
def run():
    problem = wheel(1)
    return problem, crid(problem, 60, 3), optimum(problem).value


def test_what_came_after_the_budget_does_not_count(run):
    problem, result, best = run
    last = [record for record in result.history if record.evaluations <= 20][-1]
    assert last.point != tuple(result.point)
    truth = exact_value(problem, default_ansatz(4), last) / best
    assert score(*run, budget=20).final == pytest.approx(truth)
    with pytest.raises(ValueError, match="first job of 3"):
        score(*run, budget=2)


def test_a_result_with_no_history_is_scored_by_its_answer(run):
    problem, result, best = run
    found = score(problem, replace(result, history=()), best, budget=60)
    assert found.curve == pytest.approx((score(*run, budget=60).final,), rel=1e-14)


def test_wide_scoring_and_scoring_without_numba_agree_with_the_narrow(run, monkeypatch):
    narrow = score(*run, budget=60)
    monkeypatch.setattr(metrics.importlib.util, "find_spec", lambda name: None)
    assert score(*run, budget=60).curve == pytest.approx(narrow.curve)
    monkeypatch.undo()
    monkeypatch.setattr(metrics, "WIDEST_ENUMERATION", 3)
    wide = score(*run, budget=60)
    assert wide.curve == pytest.approx(narrow.curve)
    assert wide.best_of_32 is wide.p_good is wide.tail_factor is None


def test_another_ansatz_is_refused_even_with_as_many_angles(run):
    other = QuantumCircuit(4)
    for index, angle in enumerate(ParameterVector("a", 8)):
        other.rx(angle, index % 4)
    for ansatz in other, paper_ansatz(4):
        with pytest.raises(ValueError, match="ansatz must be the run's"):
            score(*run, budget=60, ansatz=ansatz)


@pytest.mark.parametrize("best", [0, float("nan")])
def test_an_optimum_that_cannot_divide(run, best):
    with pytest.raises(ValueError, match="optimum must"):
        score(*run[:2], best, budget=60)
