"""Whole runs: the real client against the loopback server, and a noisy fake device."""

import math
import traceback

import pytest
from backend_problems import brute_force, lopsided
from ibm_loopback import CANCELLED, FAILED, SECONDS_A_JOB, TOKEN, Mishap
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2

from qiskit_crid import QAOA, BilevelOptimizer, RunError, open_backend
from qiskit_crid.backends.ibm import limits

LIMITS = {"budget": 60, "max_jobs": 4}


def optimizer_on(backend, **options):
    return BilevelOptimizer(
        backend.sampler, pass_manager=backend.pass_manager, shots=64, seed=2, **options
    )


@pytest.fixture
def run(cloud, profile, tmp_path):
    def run_on_ibm(checkpoint=False, **settings):
        path = tmp_path / "run.journal" if checkpoint else None
        with profile("ibm", **settings) as backend:
            return optimizer_on(backend).run(lopsided(3), checkpoint=path, **LIMITS)

    return run_on_ibm


@pytest.fixture(scope="module")
def remembered():
    return []


@pytest.fixture
def untroubled(cloud, run, remembered):
    """The result of a run that meets no fault."""
    if not remembered:
        remembered.append(run())
        cloud.jobs.clear()
    return remembered[0]


def answer(result):
    return result.controls, result.value, result.best, result.history


@pytest.mark.parametrize(
    ("mode", "sessions"), [("job", []), ("batch", ["batch"]), ("session", ["dedicated"])]
)
def test_a_run_completes_in_each_mode(cloud, run, mode, sessions):
    result = run(mode=mode)
    _, bitstring, control = brute_force(3)
    assert result.best.bitstring == bitstring
    assert result.controls["t"] == pytest.approx(control, abs=0.1)
    assert (result.backend, result.job_ids) == ("ibm_quiet", tuple(j.id for j in cloud.jobs))
    assert result.usage.shots == sum(job.executions for job in cloud.jobs)
    each = cloud.session_seconds_a_job if mode == "session" else SECONDS_A_JOB
    assert result.usage.qpu_seconds == each * len(cloud.jobs)
    assert "qiskit-ibm-runtime" in result.versions
    assert [(s["mode"], s["accepting_jobs"]) for s in cloud.sessions.values()] == [
        (kind, False) for kind in sessions
    ]
    assert {job.request.get("session_id") for job in cloud.jobs} == (set(cloud.sessions) or {None})


def test_qaoa_on_a_raw_sampler_with_no_pass_manager_measures_the_true_value(cloud):
    problem, point, controls = lopsided(5), [0.3, -0.4], {"t": 1.5}
    sampler = SamplerV2(QiskitRuntimeService().backend("ibm_quiet"))
    measured = BilevelOptimizer(sampler, ansatz=QAOA(1), shots=4096).evaluate(
        problem, controls, point
    )
    exact = BilevelOptimizer(ansatz=QAOA(1), shots=None).evaluate(problem, controls, point)
    assert measured.value == pytest.approx(exact.value, abs=4 * measured.std_error)


@pytest.mark.slow
def test_twirling_and_readout_calibration_go_together(cloud, profile):
    with profile("ibm", twirling=True, dynamical_decoupling=True, layout=[6, 0, 3]) as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=100, seed=2, mitigate_readout=True)
        result = optimizer.run(lopsided(3), **LIMITS)
    assert result.best.bitstring == brute_force(3)[1]
    assert result.usage.shots == 100 * result.usage.evaluations
    assert result.usage.shots == sum(job.executions for job in cloud.jobs)


def test_passing_faults_change_nothing_and_cost_nothing(cloud, run, untroubled):
    cloud.mishaps += [
        Mishap("POST jobs", 504, skip=1, after_acting=True),
        Mishap("GET jobs/*", 429, times=3, skip=3),
        Mishap("GET jobs/*/results", "drop", skip=2),
    ]
    assert run() == untroubled
    assert len(cloud.jobs) == untroubled.usage.jobs
    assert [mishap.times for mishap in cloud.mishaps] == [0, 0, 0]


def test_a_failed_job_is_tried_three_times_and_can_be_resumed(cloud, run, untroubled):
    cloud.endings = dict.fromkeys([0, 3, 4, 5], FAILED)
    with pytest.raises(RunError, match=r"3 times.*Temporary internal error") as caught:
        run(checkpoint=True)
    assert (len(cloud.jobs), caught.value.result.usage.jobs) == (6, 2)
    resumed = run(checkpoint=True)
    assert answer(resumed) == answer(untroubled)
    assert len({job.tags[0] for job in cloud.jobs}) == len(cloud.jobs) == 8
    assert resumed.usage.qpu_seconds == 8 * SECONDS_A_JOB


def test_a_cancelled_job_stops_the_run_until_it_is_run_again(cloud, run, untroubled):
    cloud.endings[2] = CANCELLED
    with pytest.raises(RunError, match="job-2 was cancelled") as caught:
        run(checkpoint=True, mode="batch")
    assert (len(cloud.jobs), caught.value.result.usage.jobs) == (3, 2)
    assert cloud.sessions["session-0"]["accepting_jobs"] is False
    assert answer(run(checkpoint=True)) == answer(untroubled)


@pytest.mark.parametrize("mode", ["batch", "session"])
def test_an_expired_session_is_reopened(cloud, run, untroubled, mode):
    cloud.jobs_a_session = 2
    cloud.endings[1] = {"status": "Failed", "reason": "Session closed", "reason_code": 1217}
    assert answer(run(mode=mode)) == answer(untroubled)
    assert [session["accepting_jobs"] for session in cloud.sessions.values()] == [False] * 3


@pytest.mark.parametrize(("status", "words"), [(401, "refused the login"), (503, "for an hour")])
def test_a_lasting_fault_hands_back_a_partial_result_and_loses_no_job(
    cloud, run, untroubled, tmp_path, status, words
):
    cloud.mishaps.append(Mishap("GET jobs/*/results", status, times=math.inf, skip=2))
    with pytest.raises(RunError, match=words) as caught:
        run(checkpoint=True)
    partial = caught.value.result
    assert (partial.usage.jobs, partial.job_ids[-1]) == (2, "job-2")
    shown = "".join(traceback.format_exception(caught.value)) + partial.message
    assert TOKEN not in shown + (tmp_path / "run.journal").read_text()
    cloud.mishaps.clear()
    assert run(checkpoint=True) == untroubled
    assert len(cloud.jobs) == untroubled.usage.jobs


def test_ctrl_c_in_the_queue_leaves_the_job_to_be_fetched(cloud, run, untroubled, monkeypatch):
    def interrupt_third_job(seconds):
        if len(cloud.jobs) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("qiskit_crid.backends.clock.sleep", interrupt_third_job)
        assert run(checkpoint=True, mode="session").status == "interrupted"
    assert cloud.sessions["session-0"]["accepting_jobs"] is False
    assert answer(run(checkpoint=True, mode="session")) == answer(untroubled)
    assert len(cloud.jobs) == untroubled.usage.jobs


def test_a_job_in_flight_is_fetched_though_another_device_is_now_chosen(cloud, run):
    cloud.mishaps.append(Mishap("GET jobs/*/results", 401, skip=1))
    with pytest.raises(RunError):
        run(checkpoint=True)
    assert run(checkpoint=True, device="ibm_fractional").backend == "ibm_quiet, ibm_fractional"
    assert len(cloud.jobs) == LIMITS["max_jobs"]


def test_jobs_over_the_limit_are_split(cloud, profile, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_SHOTS", 2 * 64)
    with profile("ibm") as backend:
        result = optimizer_on(backend).run(lopsided(3), budget=16)
    assert max(job.executions for job in cloud.jobs) == 2 * 64
    assert result.usage.jobs == len(cloud.jobs)


def test_the_cap_stops_a_run_short_and_a_higher_one_continues_it(cloud, run):
    capped = run(checkpoint=True, max_qpu_seconds=10)
    assert capped.status == "cap"
    assert 0 < len(cloud.jobs) * SECONDS_A_JOB == capped.usage.qpu_seconds <= 10
    more = run(checkpoint=True, max_qpu_seconds=100)
    assert more.usage.evaluations >= capped.usage.evaluations
    assert more.job_ids == tuple(job.id for job in cloud.jobs)


def test_a_cap_too_low_to_start_spends_nothing(cloud, run):
    with pytest.raises(ValueError, match="max_qpu_seconds"):
        run(mode="session", max_qpu_seconds=1)
    assert not cloud.jobs and not cloud.sessions


def test_a_dry_run_foretells_the_run_and_opens_nothing(cloud, profile):
    with profile("ibm", mode="session") as backend:
        optimizer = optimizer_on(backend)
        plan = optimizer.plan(lopsided(3), **LIMITS)
        assert not cloud.jobs and not cloud.sessions
        optimizer.run(lopsided(3), **LIMITS)
    shots = sum(job.executions for job in cloud.jobs)
    assert (plan.backend, plan.two_qubit_depth) == ("ibm_quiet", 2)
    assert (plan.jobs, plan.shots, plan.evaluations) == (len(cloud.jobs), shots, shots // 64)
    # The device waits 250 µs between shots, and the reset and the circuit take a few more.
    assert 250e-6 < (plan.qpu_seconds - 2 * plan.jobs) / shots < 270e-6


def test_a_problem_too_wide_for_the_device_spends_nothing(cloud, profile):
    with profile("ibm", device="ibm_fractional") as backend:
        optimizer = optimizer_on(backend)
        with pytest.raises(ValueError, match="5 qubits of ibm_fractional, got 6"):
            optimizer.run(lopsided(6), budget=100)
    assert not cloud.jobs


@pytest.mark.slow
def test_a_noisy_device_with_a_scrambled_layout_finds_the_optimum(profile):
    _, bitstring, control = brute_force(6)
    with profile("noisy", layout=[6, 0, 4, 2, 5, 1]) as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=64, seed=0)
        result = optimizer.run(lopsided(6), budget=80, max_jobs=8)
    assert result.best.bitstring == bitstring != bitstring[::-1]
    assert result.controls["t"] == pytest.approx(control, abs=0.1)
    # Any search of 64 bitstrings sees the best; only a correct one also trains the circuit to it.
    with open_backend("aer") as ideal:
        circuit = result.circuit.measure_all(inplace=False)
        counts = ideal.sampler.run([circuit], seed=0).result()[0].data.meas.get_counts()
    assert counts[bitstring] > 0.7 * 1024
