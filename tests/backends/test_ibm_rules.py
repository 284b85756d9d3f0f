"""IBM's formula for usage, its limits on a job, and its registry of errors."""

import json

import networkx as nx
import pytest
from backend_problems import lopsided
from ibm_loopback import BACKEND_ERROR, MAINTENANCE, TOO_LARGE, most_instructions
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler, RunError, models
from qiskit_crid.backends.connect import connect
from qiskit_crid.backends.device_time import circuit_length
from qiskit_crid.backends.ibm import adapter, limits
from qiskit_crid.run import dry_run

LIMITS = {"budget": 60, "max_jobs": 4}


@pytest.fixture
def slow_device(cloud, loopback):
    """With 4 ms between shots, as the snapshots fake_miami and fake_berlin have."""
    device = loopback.devices["ibm_quiet"]
    delays = {"default_rep_delay": 4000.0, "rep_delay_range": [0.0, 4000.0]}
    device.configuration = device.configuration | delays


def seconds_a_shot(sampler, **options):
    plan = BilevelOptimizer(sampler, **options).plan(lopsided(3), **LIMITS)
    return (plan.qpu_seconds - 2 * plan.jobs) / plan.shots


def test_a_plan_counts_the_devices_delay_or_the_users(slow_device, profile):
    with profile("ibm") as backend:
        assert 4e-3 < seconds_a_shot(backend.sampler) < 4.02e-3
        backend.sampler.options.execution.rep_delay = 1e-3
        assert 1e-3 < seconds_a_shot(backend.sampler) < 1.02e-3
        backend.sampler.options.execution.rep_delay = 1
        with pytest.raises(ValueError, match=r"rep_delay must be from 0 to 0\.004 seconds"):
            seconds_a_shot(backend.sampler)


def test_a_rehearsal_is_priced_as_its_device(profile):
    with profile("noisy", device="fake_miami") as backend:
        assert 4e-3 < seconds_a_shot(backend.sampler) < 4.1e-3
    own = BackendSamplerV2(backend=FakeNairobiV2(), options={"run_options": {"rep_delay": 5e-4}})
    assert 5e-4 < seconds_a_shot(own) < 5.2e-4


def test_a_circuits_length_is_that_of_qiskits_schedule():
    device = FakeNairobiV2()
    logical = efficient_su2(5, reps=9).measure_all(inplace=False)
    logical.delay(30, 2, unit="us")
    manager = generate_preset_pass_manager(1, device, scheduling_method="alap", seed_transpiler=0)
    circuit = manager.run(logical)
    reset = max(known.duration for known in device.target["reset"].values())
    expected = reset + circuit.estimate_duration(device.target)
    assert circuit_length(circuit, device.target) == pytest.approx(expected, rel=0.01)


def test_the_cap_sends_no_job_that_a_slow_device_would_not_finish(slow_device, cloud, paid):
    # The first job is some 20 rows of 1,000 shots: 80 s here, and 9 by the rule of thumb.
    with pytest.raises(ValueError, match="past the cap of 30"):
        paid({"shots": 1000}, max_qpu_seconds=30)
    assert not cloud.jobs


def rows_a_job(sampler, shots, reps=1):
    logical = efficient_su2(3, reps=reps).measure_all(inplace=False)
    return connect(sampler).footprint(sampler.pass_manager.run(logical), shots).max_rows


def test_a_job_holds_ten_million_shots(cloud, profile):
    with profile("ibm") as backend:
        assert rows_a_job(backend.sampler, 1000) == 10_000


def test_a_job_is_kept_well_within_its_time(slow_device, profile):
    with profile("ibm") as backend:
        assert 3600 < rows_a_job(backend.sampler, 1000) * 1000 * 4e-3 < 2 * 3600
        backend.sampler.options.max_execution_time = 300
        assert 100 < rows_a_job(backend.sampler, 1000) * 1000 * 4e-3 < 200


@pytest.mark.parametrize(
    "settings", [{}, {"twirling": True}, {"twirling": "measure", "dynamical_decoupling": "XY4"}]
)
def test_jobs_are_split_at_the_limit_on_instructions(cloud, profile, monkeypatch, settings):
    # The limit is scaled down on both sides, so that a few rows reach it.
    most = 2900 if settings else 300
    cloud.execute, cloud.instructions_a_qubit = False, most
    monkeypatch.setattr(limits, "_MOST_INSTRUCTIONS", most)
    with profile("ibm", **settings) as backend:
        optimizer = BilevelOptimizer(backend.sampler, ansatz=QAOA(1), shots=8, seed=1)
        plan = optimizer.plan(lopsided(3), budget=10, max_jobs=10)
        result = optimizer.run(lopsided(3), budget=10, max_jobs=10)
    assert (result.status, result.usage.jobs) == ("finished", len(cloud.jobs))
    assert plan.jobs == len(cloud.jobs)
    assert most / 2 < max(most_instructions(job.program) for job in cloud.jobs) <= most


def test_four_thousand_twirled_rows_do_not_fit_one_job(cloud, profile):
    with profile("ibm") as backend:
        assert rows_a_job(backend.sampler, 32, reps=8) > 4000
    with profile("ibm", twirling=True) as backend:
        assert 1000 < rows_a_job(backend.sampler, 32, reps=8) < 4000


def test_a_wide_job_is_held_to_the_limit_on_two_qubit_gates():
    circuit = QuantumCircuit(100)
    circuit.cz(range(0, 100, 2), range(1, 100, 2))
    tightest = min(limits.job_limits(circuit, 32, 32, 0.01, None), key=lambda limit: limit.rows)
    assert (tightest.what, tightest.rows) == ("two-qubit gates", 5_000_000 // (50 * 32))


def test_a_row_that_fits_no_job_is_refused_before_any_is_sent(cloud, paid, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_INSTRUCTIONS", 1000)
    with pytest.raises(ValueError, match="at most 1,000 instructions for one qubit"):
        paid(twirling="measure")
    assert not cloud.jobs


@pytest.mark.parametrize("code", [1006, 1008, 1010, 1011, 5203])
def test_a_failure_that_ibm_says_to_retry_is_sent_again_at_once(cloud, paid, code):
    cloud.endings[1] = BACKEND_ERROR | {"reason_code": code}
    result = paid({"budget": 20, "max_jobs": 2})
    assert (result.status, len(cloud.jobs)) == ("finished", 3)


@pytest.mark.parametrize("code", [1999, 4242])
def test_any_other_failure_stops_the_run_and_a_resume_tries_again(cloud, paid, code):
    cloud.endings[1] = MAINTENANCE | {"reason_code": code, "reason_solution": "Please wait."}
    with pytest.raises(RunError, match=rf"{code}; Planned outage\. IBM advises: Please wait\. Run"):
        paid()
    assert len(cloud.jobs) == 2
    assert paid().status == "finished"


def test_a_permanent_failure_with_no_advice_points_to_the_registry(cloud, paid):
    cloud.endings[0] = TOO_LARGE
    with pytest.raises(RunError, match=r"1520.*docs/errors.*not sent again"):
        paid()


def test_a_checkpoint_that_an_earlier_release_blocked_goes_on(cloud, paid, monkeypatch, tmp_path):
    cloud.endings[1] = BACKEND_ERROR
    with monkeypatch.context() as earlier, pytest.raises(RunError, match="not sent again"):
        earlier.setattr(adapter, "retry_after", lambda reason: "never")
        paid()
    assert '"refusal":' + json.dumps("job job-1")[:-1] in (tmp_path / "run.journal").read_text()
    assert paid().status == "finished"


def ising_chain():
    h = Parameter("h")
    return models.transverse_ising(nx.path_graph(4), h, {h: (0.5, 1.5)})


@pytest.mark.parametrize("problem", [ising_chain, lambda: lopsided(6)], ids=["X terms", "diagonal"])
def test_the_likely_cost_is_near_what_a_run_costs(problem):
    optimizer = BilevelOptimizer(FastSampler(), seed=3)
    plan = optimizer.plan(problem())
    usage = optimizer.run(problem()).usage
    assert plan.likely.shots < plan.shots / 2
    assert 1 / 3 < plan.likely.qpu_seconds / (2 * usage.jobs + 0.00035 * usage.shots) < 3
    assert f"about {plan.likely.qpu_seconds:,.0f} QPU seconds" in str(plan)


def test_there_is_no_likely_cost_with_a_budget_or_past_the_time_allowed(monkeypatch):
    optimizer = BilevelOptimizer(FastSampler())
    assert optimizer.plan(lopsided(3), **LIMITS).likely is None
    monkeypatch.setattr(dry_run, "_SECONDS_OF_SIMULATION", 1e-4)
    plan = optimizer.plan(lopsided(3), max_jobs=4)
    assert plan.at_most and plan.likely is None


def test_a_spin_model_too_slow_to_simulate_gets_a_typical_cost(monkeypatch):
    monkeypatch.setattr(dry_run, "_SECONDS_OF_SIMULATION", 0)
    plan = BilevelOptimizer(FastSampler()).plan(ising_chain(), controls=[0.5, 1.5])
    assert 0 < plan.likely.qpu_seconds < plan.qpu_seconds / 2
