"""The cap on QPU seconds, judged by the loopback server's bill."""

import math

import pytest
from backend_problems import lopsided
from ibm_loopback import FAILED, RAN_TOO_LONG, SECONDS_A_JOB, TOO_LARGE, Mishap
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2, Session

from qiskit_crid import QAOA, BilevelOptimizer, RunError

LONG = {"budget": 100, "max_jobs": 10}
POINT = lopsided(3), {"t": 1.5}, [0.1, 0.2]


def limits_sent(cloud):
    return [job.request.get("cost") for job in cloud.jobs]


@pytest.mark.parametrize("partial", [True, False])
def test_pending_usage_is_counted_cautiously_and_read_again(cloud, paid, caplog, partial):
    cloud.seconds = dict.fromkeys(range(20), 6)
    cloud.usage_status, cloud.partial_usage = "pending", partial
    capped = paid(LONG, max_qpu_seconds=30)
    assert (capped.status, cloud.bill() <= 30) == ("cap", True)
    assert "'job-0'" in capped.message and "still pending" in caplog.text
    # Only the first job could cost more than it was counted as.
    assert limits_sent(cloud)[0] == 30 and sum(limits_sent(cloud)[1:]) <= 30 - 9
    cloud.usage_status = "complete"
    later = paid(LONG, max_qpu_seconds=30)
    assert later.usage.qpu_seconds == cloud.bill() <= 30
    assert "pending" not in later.message


def test_usage_that_comes_within_seconds_holds_nothing_back(cloud, paid):
    cloud.usage_lag = 5
    result = paid(max_qpu_seconds=15)
    assert (result.status, result.usage.qpu_seconds) == ("finished", 12)
    assert limits_sent(cloud) == [15, 12, 9, 6]


def test_failed_jobs_with_pending_usage_count_against_the_cap(cloud, paid):
    cloud.usage_status, cloud.endings = "pending", dict.fromkeys([0, 1, 3, 4], FAILED)
    with pytest.raises(RunError, match="max_qpu_seconds"):
        paid(max_qpu_seconds=9)
    assert cloud.bill() <= 9


@pytest.mark.parametrize("mode", ["job", "batch"])
def test_ibm_stops_a_job_at_the_cap(cloud, paid, mode):
    cloud.seconds[1] = 100
    result = paid(max_qpu_seconds=10.5, mode=mode)
    assert (result.status, result.usage.qpu_seconds, cloud.bill()) == ("cap", 10, 10)
    assert limits_sent(cloud) == [10, 7]
    assert [session["max_ttl"] for session in cloud.sessions.values()] == [10] * (mode == "batch")


def test_limits_are_within_ibms_and_absent_with_no_cap(cloud, profile):
    for settings in ({"max_qpu_seconds": 1e6}, {}):
        with profile("ibm", mode="batch", **settings) as backend:
            BilevelOptimizer(backend.sampler, ansatz=QAOA(1), shots=8).evaluate(*POINT)
    assert limits_sent(cloud) == [10_800, None]
    assert [session.get("max_ttl") for session in cloud.sessions.values()] == [28_800, None]


@pytest.mark.parametrize("mode", ["job", "session"])
def test_the_cap_bounds_all_evaluations_through_one_backend(cloud, profile, mode):
    cloud.execute = False
    with profile("ibm", max_qpu_seconds=10, mode=mode) as backend:
        with pytest.raises(ValueError, match="past the cap of 10"):
            for _ in range(6):
                BilevelOptimizer(backend.sampler, ansatz=QAOA(1), shots=8).evaluate(*POINT)
        assert 9 <= cloud.bill() <= 10
        if mode == "job":  # A run has a cap of its own.
            run = BilevelOptimizer(backend.sampler, shots=8).run(lopsided(3), budget=20, max_jobs=2)
            assert (run.status, run.usage.qpu_seconds) == ("finished", 6)


def test_a_resumed_session_gets_what_is_left_and_is_counted_by_its_clock(cloud, paid):
    cloud.session_seconds_a_job = 10
    cloud.mishaps += [Mishap("GET jobs/*/results", 401, skip=2), Mishap("PATCH sessions/*", 503)]
    with pytest.raises(RunError), pytest.warns(UserWarning, match="could not close"):
        paid(LONG, mode="session", max_qpu_seconds=57)
    cloud.sessions["session-0"]["elapsed_time"] += 4
    result = paid(LONG, mode="session", max_qpu_seconds=57)
    assert (result.status, result.usage.qpu_seconds) == ("cap", cloud.bill())
    assert cloud.bill() <= 57
    assert [(s["max_ttl"], s["state"]) for s in cloud.sessions.values()] == [
        (57, "closed"),
        (23, "closed"),
    ]


def test_an_expired_session_is_followed_by_a_shorter_one(cloud, paid):
    cloud.jobs_a_session = 2
    assert paid(mode="session", max_qpu_seconds=25).usage.qpu_seconds == cloud.bill() == 20
    assert [session["max_ttl"] for session in cloud.sessions.values()] == [25, 15]


def test_the_cap_covers_all_the_sessions_of_a_block(cloud, profile):
    cloud.execute = False
    with profile("ibm", mode="session", max_qpu_seconds=10) as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=8)
        optimizer.run(lopsided(3), budget=20, max_jobs=2)
        with pytest.raises(ValueError, match="used up max_qpu_seconds"):
            optimizer.run(lopsided(3), budget=20, max_jobs=2)
    assert cloud.bill() == 10


def test_a_users_own_session_is_neither_closed_nor_replaced(cloud):
    cloud.execute, cloud.jobs_a_session = False, 1
    session = Session(QiskitRuntimeService().backend("ibm_quiet"))
    cloud.sessions["session-0"]["elapsed_time"] = 100
    with pytest.raises(RunError, match="session-0 has ended; open a new one") as caught:
        BilevelOptimizer(SamplerV2(session), shots=8).run(lopsided(3), budget=20, max_jobs=3)
    assert caught.value.result.usage.qpu_seconds == 5
    assert len(cloud.sessions) == 1 and "PATCH sessions/*" not in cloud.requests


def test_a_job_that_would_fail_again_is_sent_once_until_something_changes(cloud, paid):
    cloud.endings[1] = TOO_LARGE
    for _ in range(2):
        with pytest.raises(RunError, match=r"1520.*not sent again") as caught:
            paid()
        assert len(cloud.jobs) == 2 and caught.value.result.usage.qpu_seconds == cloud.bill()
    result = paid({"shots": 32})
    assert (result.status, result.job_ids) == ("finished", tuple(job.id for job in cloud.jobs))


def test_a_job_that_ran_too_long_is_in_the_usage(cloud, paid):
    cloud.endings[2] = RAN_TOO_LONG
    with pytest.raises(RunError, match="ran out of time") as caught:
        paid()
    assert caught.value.result.usage.qpu_seconds == 3 * SECONDS_A_JOB


@pytest.mark.parametrize(("shots", "taken"), [(8, 8), (256, 256), (131, 160)])
def test_a_plan_counts_the_shots_that_twirling_takes(cloud, profile, shots, taken):
    cloud.execute = False
    with profile("ibm", twirling="measure") as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=shots, seed=2)
        plan = optimizer.plan(lopsided(2), budget=4, max_jobs=2)
        result = optimizer.run(lopsided(2), budget=4, max_jobs=2)
        assert backend.sampler.options.twirling.num_randomizations == "auto"
    assert plan.shots == result.usage.shots == sum(job.executions for job in cloud.jobs)
    assert plan.shots == taken * plan.evaluations
    assert cloud.jobs[0].program.shots == math.ceil(shots / 32)
