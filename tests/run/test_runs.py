"""What holds for every run, whatever the strategy."""

import dataclasses
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV1, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from scipy.optimize import minimize
from truth import Spy, T, brute_force, cut_problem, diagonal, exact_value, small_problem

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    CoordinateSweep,
    Envelope,
    FastSampler,
    FiniteDifference,
    ParametricHamiltonian,
    RunError,
    SciPy,
    paper_ansatz,
)
from qiskit_crid.backends import adapter

INNERS = [CoordinateSweep(), SPSA(), SciPy()]
OUTERS = [Envelope(), CRID(), FiniteDifference()]


def named(value):
    return type(value).__name__


@pytest.mark.parametrize("outer", [*OUTERS, CRID(state_term="shift")], ids=named)
@pytest.mark.parametrize("inner", INNERS, ids=named)
@pytest.mark.parametrize("ansatz", [None, QAOA(2)], ids=named)
@pytest.mark.slow
def test_usage_is_what_was_submitted_and_the_result_is_consistent(ansatz, inner, outer):
    spy, problem, records = Spy(fresh=True), small_problem(), []
    optimizer = BilevelOptimizer(spy, ansatz=ansatz, inner=inner, outer=outer, shots=200, seed=1)
    result = optimizer.run(problem, budget=150, callback=records.append, verify=0)
    assert dataclasses.astuple(result.usage) == (spy.rows, 200 * spy.rows, spy.jobs, None)
    assert 130 <= spy.rows <= 150
    assert len(spy.pubs) == spy.jobs == len(result.job_ids)
    assert len({id(pub.circuit) for pub in spy.pubs}) == 1
    assert tuple(records) == result.history
    assert [record.job for record in records] == list(range(1, spy.jobs + 1))
    assert result.value == pytest.approx(
        exact_value(problem, result), abs=4 * result.std_error + 1e-9
    )
    assert result.value < diagonal(problem, result.controls).mean() - 0.3
    grid = np.array([diagonal(problem, {"t": t}) for t in np.linspace(0, 3, 61)])
    assert result.best.bitstring in spy.seen
    assert result.best.value <= grid[:, [int(bits, 2) for bits in spy.seen]].min() + 1e-9
    assert result.best.value == pytest.approx(
        diagonal(problem, result.best.controls)[int(result.best.bitstring, 2)]
    )


@given(
    st.sampled_from(INNERS),
    st.sampled_from(OUTERS),
    st.sampled_from([None, QAOA(1), paper_ansatz(4)]),
    st.integers(2, 60),
    st.none() | st.integers(2, 12),
    st.sampled_from(["min", "max"]),
    st.sampled_from([None, 0.5]),
    st.sampled_from([1, 16]),
)
def test_no_limit_is_ever_passed(inner, outer, ansatz, budget, max_jobs, outer_sense, cvar, shots):
    spy, threads = Spy(), threading.active_count()
    optimizer = BilevelOptimizer(
        spy, ansatz=ansatz, inner=inner, outer=outer, shots=shots, seed=0, cvar=cvar
    )
    result = optimizer.run(
        small_problem("min", outer_sense), budget=budget, max_jobs=max_jobs, progress=False
    )
    assert result.usage.evaluations == spy.rows <= budget
    assert result.usage.jobs == spy.jobs <= (max_jobs or budget)
    # The last job is the answer's own state, and nothing else.
    last = spy.pubs[-1].parameter_values.as_array()
    assert (last == last[0]).all()
    assert result.history[-1].trial_controls == result.controls
    assert result.value == pytest.approx(result.history[-1].trial_value)
    assert threading.active_count() <= threads


@pytest.mark.slow
def test_the_reported_value_is_not_the_luckiest_estimate():
    problem, errors, searched = small_problem(), [], []
    for seed in range(150):
        optimizer = BilevelOptimizer(
            FastSampler(), inner=SPSA(learning_rate=0.01), outer=CRID(), shots=64, seed=seed
        )
        result = optimizer.run(problem, budget=45, verify=0)
        truth = exact_value(problem, result)
        errors.append((result.value - truth) / result.std_error)
        searched.append((result.history[-1].value - truth) / result.std_error)
    assert np.mean(np.abs(errors) < 1.96) == pytest.approx(0.95, abs=0.04)
    assert abs(np.mean(errors)) < 0.25
    assert np.mean(searched) < -1


def test_a_state_that_is_nearly_one_bitstring_does_not_claim_to_be_exact():
    problem, optimizer = small_problem(), BilevelOptimizer(FastSampler(), seed=1)
    point = [0] * 4 + [0.08, np.pi, 0.1, np.pi - 0.07]
    truth = BilevelOptimizer(shots=None).evaluate(problem, {"t": 1}, point).value
    found = [optimizer.evaluate(problem, {"t": 1}, point) for _ in range(200)]
    assert np.mean([abs(one.value - truth) < 1.96 * one.std_error for one in found]) > 0.93


@pytest.mark.slow
def test_one_seed_gives_one_result_in_any_process():
    program = (
        "from truth import cut_problem; from qiskit_crid import BilevelOptimizer;"
        "r = BilevelOptimizer(seed=3).run(cut_problem(edgewise=True), budget=30);"
        "print(r.controls, r.best, r.history)"
    )
    outputs = [
        subprocess.run(
            [sys.executable, "-c", program],
            cwd=Path(__file__).parents[1],
            check=True,
            env=os.environ | {"PYTHONHASHSEED": str(salt)},
            capture_output=True,
            text=True,
        ).stdout
        for salt in (1, 2)
    ]
    optimizer, problem = BilevelOptimizer(seed=3), cut_problem(edgewise=True)
    result = optimizer.run(problem, budget=30)
    assert outputs == [f"{result.controls} {result.best} {result.history}\n"] * 2
    assert optimizer.run(problem, budget=30) == result
    assert BilevelOptimizer(seed=4).run(problem, budget=30).history != result.history


def test_a_seed_never_repeats_shots_and_a_seeded_sampler_is_warned_of():
    problem, point = small_problem(), np.ones(8)
    optimizer = BilevelOptimizer(seed=1)
    assert len({optimizer.evaluate(problem, {"t": 1}, point).value for _ in range(5)}) == 5
    for sampler in (SamplerV2(seed=1), StatevectorSampler(seed=1)):
        with pytest.warns(UserWarning, match="understated"):
            BilevelOptimizer(sampler).evaluate(problem, {"t": 1}, point)
        assert sampler.seed == 1


ODD = {
    "one qubit": (["Z"], [T - 1], {T: (0, 3)}, -2),
    "no controls": (["ZZ", "IZ"], [1.0, 0.5], {}, -1.5),
    "identity only": (["II"], [(T - 1) ** 2], {T: (0, 3)}, 0),
    "a constant": (["II"], [2.5], {}, 2.5),
    "all zero": (["ZZ"], [0.0], {}, 0),
    "zero at the start": (["ZZ", "II"], [T, T / 2], {T: (-1, 1)}, -1.5),
    "repeated terms": (["ZI", "ZI", "II"], [T, T, -T], {T: (0, 1)}, -3),
    "equal bounds": (["ZZ"], [T], {T: (2, 2)}, -2),
}


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("outer", OUTERS, ids=named)
@pytest.mark.parametrize("ansatz", [None, QAOA(1)], ids=named)
def test_odd_problems_are_solved(name, outer, ansatz, tmp_path):
    labels, coefficients, bounds, optimum = ODD[name]
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp(labels, coefficients), bounds))
    result = BilevelOptimizer(FastSampler(), ansatz=ansatz, outer=outer, seed=1).run(
        problem, budget=60
    )
    assert result.best.value == pytest.approx(optimum, abs=1e-8)
    if ansatz is None and outer == Envelope():
        assert result.value == pytest.approx(optimum, abs=1e-8)
    result.save(tmp_path / "odd.json")
    assert type(result).load(tmp_path / "odd.json") == result


def test_a_problem_that_no_bitstring_changes_spends_next_to_nothing():
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp(["II"], [T]), {T: (0, 1)}))
    assert BilevelOptimizer(seed=1).run(problem, budget=1000).usage.jobs == 2


def test_initial_values_are_the_first_row():
    spy, point = Spy(), np.linspace(0.1, 0.8, 8)
    result = BilevelOptimizer(spy).run(
        small_problem(), budget=40, initial_point=point, initial_controls={T: 2.5}
    )
    assert result.history[0].trial_controls == {"t": 2.5}
    assert sorted(spy.pubs[0].parameter_values.as_array()[0]) == pytest.approx(point)


def stop_by_raising(record):
    if record.job == 3:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda record: record.job == 3, stop_by_raising])
def test_a_callback_stops_the_run_and_the_value_is_still_fresh(callback):
    spy = Spy()
    result = BilevelOptimizer(spy, seed=1).run(small_problem(), budget=300, callback=callback)
    assert (result.status, result.stop_reason, result.usage.jobs) == ("callback", "callback", 4)
    final = spy.pubs[-1].parameter_values.as_array()
    assert np.sort(final) == pytest.approx(np.tile(np.sort(result.point), (3, 1)))


def test_records_cannot_be_changed():
    record = BilevelOptimizer(Spy()).run(small_problem(), budget=5).history[0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.value = 0
    with pytest.raises(TypeError):
        record.controls["t"] = 0


@pytest.mark.parametrize("inner", INNERS, ids=named)
@pytest.mark.parametrize("outer", OUTERS, ids=named)
def test_ctrl_c_returns_what_was_found(inner, outer):
    spy = Spy(fail_at=4, failure=KeyboardInterrupt())
    result = BilevelOptimizer(spy, inner=inner, outer=outer, seed=1).run(
        small_problem(), budget=300
    )
    assert (result.status, result.usage.evaluations, len(result.history)) == (
        "interrupted",
        spy.rows,
        4,
    )
    assert "not from fresh shots" in result.message
    assert result.best.bitstring in spy.seen


def test_any_failure_hands_over_the_partial_result():
    with pytest.raises(RunError, match="cable") as caught:
        BilevelOptimizer(Spy(fail_at=4, failure=OSError("cable"))).run(small_problem(), budget=300)
    assert (caught.value.result.status, caught.value.result.usage.jobs) == ("failed", 4)
    with pytest.raises(ZeroDivisionError) as caught:
        BilevelOptimizer(Spy()).run(small_problem(), budget=300, callback=lambda r: 1 / (r.job - 2))
    assert caught.value.result.usage.jobs == 2


@pytest.mark.parametrize("outer", OUTERS, ids=named)
def test_jobs_are_split_at_the_backends_limit(outer, monkeypatch):
    original = adapter.SamplerAdapter.__init__

    def limited(self, sampler):
        original(self, sampler)
        self.max_executions = 2 * 256

    monkeypatch.setattr(adapter.SamplerAdapter, "__init__", limited)
    spy = Spy()
    result = BilevelOptimizer(spy, outer=outer, seed=1).run(small_problem(), budget=300)
    assert max(pub.size for pub in spy.pubs) == 2
    assert result.usage.evaluations == spy.rows > 280
    assert len(result.history) == result.usage.jobs == spy.jobs


@pytest.mark.parametrize(
    "options",
    [{}, {"inner": SPSA(), "outer": CRID()}, {"ansatz": QAOA(2)}, {"mitigate_readout": True}],
)
@pytest.mark.parametrize("max_jobs", [None, 10])
def test_a_dry_run_foretells_the_cost_and_submits_nothing(options, max_jobs):
    spy = Spy()
    optimizer = BilevelOptimizer(spy, seed=1, **options)
    plan = optimizer.plan(small_problem(), budget=200, max_jobs=max_jobs)
    assert spy.jobs == 0
    usage = optimizer.run(small_problem(), budget=200, max_jobs=max_jobs).usage
    assert (plan.evaluations, plan.shots, plan.jobs) == pytest.approx(
        (usage.evaluations, usage.shots, usage.jobs), rel=0.05
    )
    assert plan.qpu_seconds == pytest.approx(2 * plan.jobs + 0.00035 * plan.shots)


@pytest.mark.parametrize("method", ["Powell", lambda fun, x0: minimize(fun, x0, method="COBYLA")])
def test_scipy_takes_a_name_or_a_callable(method):
    problem = small_problem()
    optimizer = BilevelOptimizer(
        FastSampler(), inner=SciPy(method, max_evaluations=150), outer=CRID(), shots=None, seed=2
    )
    assert optimizer.run(problem, budget=450).value < 0.8 * brute_force(problem, 61)


def test_progress_goes_to_stderr_when_asked(capsys):
    BilevelOptimizer(Spy()).run(small_problem(), budget=20)
    assert capsys.readouterr() == ("", "")
    BilevelOptimizer(Spy()).run(small_problem(), budget=20, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "/20" in err


class OldSampler(BaseSamplerV1):
    def _run(self, *args, **kwargs):
        raise AssertionError


def measured_midway():
    circuit = QuantumCircuit(4, 1)
    circuit.measure(0, 0)
    circuit.h(0)
    return circuit


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"sampler": OldSampler()}, {}, "V1"),
        ({"sampler": StatevectorEstimator()}, {}, "Estimator"),
        ({"sampler": SamplerV2}, {}, "instance"),
        ({"ansatz": QuantumCircuit(3)}, {}, "width of 4 qubits, got 3"),
        ({"ansatz": measured_midway()}, {}, "only at its end"),
        ({"ansatz": "qaoa"}, {}, "ansatz"),
        ({"inner": SPSA}, {}, "inner"),
        ({"outer": SPSA()}, {}, "outer"),
        ({"shots": 0}, {}, "shots"),
        ({"shots": None}, {}, "local simulator"),
        ({"cvar": 0}, {}, "cvar"),
        ({"seed": -1}, {}, "seed"),
        ({"cvar": 0.5, "mitigate_readout": True}, {}, "mitigate_readout"),
        ({}, {"budget": 1}, "at least 2"),
        ({}, {"budget": 10.5}, "whole number"),
        ({"mitigate_readout": True}, {"budget": 3}, "at least 4"),
        ({}, {"max_jobs": 1}, "max_jobs must be at least 2"),
        ({}, {"initial_controls": {"t": 9}}, "bounds"),
        ({}, {"initial_point": [1, 2]}, "8 angles"),
        ({}, {"initial_point": [np.nan] * 8}, "finite"),
        ({}, {"callback": 3}, "callback"),
        ({}, {"callback": lambda: None}, "callback"),
        ({"ansatz": transpile(QuantumCircuit(4), initial_layout=[2, 0, 1, 3])}, {}, "transpiled"),
        ({}, {"checkpoint": "no/such/folder/run"}, "cannot be opened"),
        ({}, {"problem": small_problem().hamiltonian}, "BilevelProblem"),
    ],
)
def test_bad_input_is_refused_before_any_shot(options, arguments, message):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelOptimizer(**{"sampler": spy, **options}).run(
            **{"problem": small_problem(), "budget": 50, **arguments}
        )
    assert spy.jobs == 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: SPSA(0),
        lambda: SPSA(learning_rate=-1),
        lambda: SciPy("cobbler"),
        lambda: SciPy("dogleg"),
        lambda: CRID(state_term="full"),
        lambda: FiniteDifference(perturbation=0),
        lambda: QAOA(0),
    ],
)
def test_bad_settings_are_refused_at_once(build):
    with pytest.raises(ValueError, match="must"):
        build()


def test_a_hole_that_the_search_would_meet_is_found_before_any_shot():
    def coefficients(x):
        return [1, np.sqrt((x[0] - 0.3) ** 2 - 1e-6)]

    family, spy = (
        ParametricHamiltonian.from_function(["Z", "I"], coefficients, {"t": (0, 1)}),
        Spy(),
    )
    with pytest.raises(ValueError, match=r"finite.*0\.30"):
        BilevelOptimizer(spy).run(BilevelProblem(family), budget=50)
    assert spy.jobs == 0


def test_a_coefficient_function_that_breaks_midway_gives_a_run_error():
    spy = Spy()
    family = ParametricHamiltonian.from_function(
        ["Z"], lambda x: [x[0] / 2 + 0 // (spy.jobs < 5)], {"t": (0, 1)}
    )
    with pytest.raises(RunError, match="zero"):
        BilevelOptimizer(spy, outer=CRID()).run(BilevelProblem(family), budget=200)


def test_cobyqa_is_refused_where_it_would_wait_for_itself():
    sampler, inner = Spy(), SciPy("COBYQA")
    with pytest.raises(ValueError, match="one COBYQA at a time"):
        BilevelOptimizer(sampler, inner=inner, seed=1).run(small_problem(), budget=200)
    assert not sampler.jobs
    result = BilevelOptimizer(sampler, inner=inner, outer=CRID(), seed=1).run(
        small_problem(), budget=20
    )
    assert result.status == "finished"
