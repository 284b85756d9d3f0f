"""The IBM adapter, with the real client, against the loopback server."""

import math
import traceback

import numpy as np
import pytest
from backend_circuits import chain_ansatz, distance, pub_for, qaoa, true_probabilities
from ibm_loopback import CANCELLED, FAILED, INSTANCE, RAN_TOO_LONG, SECONDS_A_JOB, TOKEN, Mishap
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2, Session

from qiskit_crid.backends.adapter import JobFailedError
from qiskit_crid.backends.compiling import compile_circuit
from qiskit_crid.backends.connect import connect
from qiskit_crid.backends.ibm import client
from qiskit_crid.backends.provider import Charge, ReplyLostError

TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def submit(adapter, tag="tag"):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    return adapter.submit([SamplerPub.coerce(circuit, 8)], seed=0, tag=tag)


def counts(adapter, job):
    return adapter.wait(job)[0].data.meas.get_counts()


def assert_measures_truly(adapter, logical, shots=2048):
    rows = np.random.default_rng(1).uniform(-7, 7, (3, logical.num_parameters))
    pub = pub_for(compile_circuit(logical, adapter, None), logical, rows, shots)
    bits = adapter.wait(adapter.submit([pub], seed=0, tag="tag"))[0].data.meas
    for index, row in enumerate(rows):
        assert distance(bits[index], true_probabilities(logical, row)) < 0.06


def assert_no_token(error):
    assert error.__context__ is None and error.__cause__ is None
    text = "".join(traceback.format_exception(error))
    assert TOKEN not in text and "eyJ" not in text


@pytest.fixture
def device(cloud):
    return QiskitRuntimeService().backend("ibm_quiet")


@pytest.fixture
def adapter(device):
    return connect(SamplerV2(device))


def test_a_raw_sampler_gets_a_correct_compilation(adapter):
    assert (adapter.name, adapter.remote) == ("ibm_quiet", True)
    assert_measures_truly(adapter, qaoa(3, TRIANGLE))


def test_the_server_rejects_what_a_device_would(adapter):
    circuit = chain_ansatz(2)
    job = adapter.submit([pub_for(circuit, circuit, np.ones((1, 4)), 8)], seed=0, tag="tag")
    with pytest.raises(JobFailedError, match="no gate ry"):
        adapter.wait(job)


def test_a_subclass_is_used_and_its_options_are_left_as_found(cloud, device):
    class Counting(SamplerV2):
        calls = 0

        def run(self, *arguments, **keywords):
            self.calls += 1
            return super().run(*arguments, **keywords)

    sampler = Counting(device, {"environment": {"job_tags": ["mine"]}})
    before = sampler.options.model_dump()
    http = device.service._active_api_client._session
    retries = http.adapters["http://"].max_retries
    adapter = connect(sampler)
    assert counts(adapter, submit(adapter, "ours")) == {"01": 8}
    cloud.mishaps.append(Mishap("POST jobs", 400))
    with pytest.raises(RuntimeError, match="could not submit"):
        submit(adapter)
    assert sampler.calls == 2
    assert [job.tags for job in cloud.jobs] == [["mine", "ours"]]
    assert sampler.options.model_dump() == before
    assert http.adapters["http://"].max_retries is retries


def test_a_profile_reaches_the_job(cloud, profile):
    settings = {"tags": ["trial"], "layout": [6, 0, 4], "dynamical_decoupling": "XY4"}
    with profile("ibm", max_qpu_seconds=30, **settings) as backend:
        adapter = connect(backend.sampler)
        assert (backend.name, adapter.max_qpu_seconds) == ("ibm_quiet", 30)
        assert compile_circuit(chain_ansatz(3), adapter, None).layout.initial_index_layout(
            filter_ancillas=True
        ) == [6, 0, 4]
        assert_measures_truly(adapter, chain_ansatz(3))
    (job,) = cloud.jobs
    assert job.tags == ["trial", "tag"]
    assert "delay" in job.program.items[0].circuit.count_ops()


def test_a_saved_account_is_chosen_by_name(cloud, loopback, profile, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    url = f"{loopback.url}/experimental"
    QiskitRuntimeService.save_account(token=TOKEN, url=url, instance=INSTANCE, name="work")
    try:
        with profile("ibm", account="work", device="ibm_fractional") as backend:
            assert backend.name == "ibm_fractional"
    finally:
        QiskitRuntimeService.delete_account(name="work")


@pytest.mark.parametrize("settings", [{}, {"instance": "open"}])
def test_an_instance_is_found_by_name_or_by_itself(cloud, profile, monkeypatch, settings):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    cloud.mishaps.append(Mishap("POST jobs", "drop", after_acting=True))
    with profile("ibm", **settings) as backend:
        adapter = connect(backend.sampler)
        with pytest.raises(ReplyLostError):
            submit(adapter)
        assert counts(adapter, adapter.provider.find(None, "tag")) == {"01": 8}
    assert len(cloud.jobs) == 1


@pytest.mark.parametrize("twirling", [True, "measure"])
def test_twirled_shots_are_still_true(cloud, profile, twirling):
    with profile("ibm", twirling=twirling) as backend:
        adapter = connect(backend.sampler)
        assert_measures_truly(adapter, chain_ansatz(3), shots=1000)
    assert cloud.jobs[0].executions == 3 * 1000


def test_fractional_rzz_is_folded_into_range(cloud, profile):
    logical = qaoa(3, TRIANGLE[:2])
    logical.data.insert(3, logical.data[6].replace(params=[-2.5]))
    with profile("ibm", device="ibm_fractional", fractional_gates=True) as backend:
        assert_measures_truly(connect(backend.sampler), logical)
    assert "rzz" in cloud.jobs[0].program.items[0].circuit.count_ops()


def test_gate_twirling_does_without_fractional_rzz(cloud):
    device = QiskitRuntimeService().backend("ibm_fractional", use_fractional_gates=True)
    adapter = connect(SamplerV2(device, {"twirling": {"enable_gates": True}}))
    assert_measures_truly(adapter, qaoa(3, TRIANGLE[:2]), shots=1024)
    assert "rzz" in device.target


def test_jobs_that_ibm_would_reject_are_not_sent(cloud, device, adapter):
    logical = chain_ansatz(2)
    compiled = compile_circuit(logical, adapter, None)
    with pytest.raises(ValueError, match="finite"):
        adapter.submit([pub_for(compiled, logical, np.full((1, 4), np.nan), 8)], seed=0, tag="t")
    with pytest.raises(ValueError, match="at most 10,000,000 shots"):
        adapter.footprint(compiled, 10**7 + 1)
    sizes = {"num_randomizations": 32, "shots_per_randomization": 100}
    with pytest.raises(ValueError, match="take 3200 shots a row, got shots=8"):
        submit(connect(SamplerV2(device, {"twirling": {"enable_measure": True, **sizes}})))
    assert not cloud.jobs


@pytest.mark.parametrize("status", [429, 500, 503, "drop"])
@pytest.mark.parametrize("spoiled", ["GET jobs/*", "GET jobs/*/results"])
def test_polling_faults_poll_the_same_job_with_back_off(cloud, adapter, pauses, spoiled, status):
    cloud.polls_in_queue = 0
    cloud.mishaps.append(Mishap(spoiled, status, times=3))
    assert counts(adapter, submit(adapter)) == {"01": 8}
    assert pauses == [2, 4, 8]
    assert len(cloud.jobs) == 1


def test_a_dead_connection_and_an_empty_reply_are_retried(cloud, adapter, monkeypatch):
    monkeypatch.setattr(client, "_TIMEOUT", (5, 0.3))
    cloud.mishaps += [Mishap("GET jobs/*", "hang"), Mishap("GET jobs/*/results", "empty")]
    assert counts(adapter, submit(adapter)) == {"01": 8}
    assert [mishap.times for mishap in cloud.mishaps] == [0, 0]


def test_a_long_queue_is_polled_ever_less_often(cloud, adapter, pauses):
    cloud.polls_in_queue = 20
    adapter.wait(submit(adapter))
    assert pauses == sorted(pauses)
    assert (pauses[0], pauses[-1]) == (0.1, 10)


def test_an_outage_ends_after_an_hour_and_the_job_can_be_fetched(cloud, adapter, pauses, caplog):
    job = submit(adapter)
    cloud.mishaps.append(Mishap("GET jobs/*", 502, times=math.inf))
    with pytest.raises(ConnectionError, match=r"poll job job-0.*same checkpoint") as caught:
        adapter.wait(job)
    assert sum(pauses) == pytest.approx(3600, abs=60)
    assert_no_token(caught.value)
    assert "trying again" in caplog.text and TOKEN not in caplog.text
    cloud.mishaps.clear()
    assert counts(adapter, adapter.provider.find("job-0", "tag")) == {"01": 8}


def test_a_rate_limit_is_waited_out_with_no_search(cloud, adapter, pauses):
    cloud.mishaps += [Mishap("POST jobs", 429, times=2), Mishap("GET backends/*/status", 502)]
    submit(adapter)
    assert (pauses, len(cloud.jobs), cloud.requests.count("GET jobs")) == ([2, 4, 8], 1, 0)


def test_a_refusal_is_not_mistaken_for_the_error_being_handled(cloud, device, pauses):
    with Session(device) as session:
        adapter = connect(SamplerV2(session))
    try:
        raise OSError("unrelated")
    except OSError:
        with pytest.raises(RuntimeError, match="has ended"):
            submit(adapter)
    assert not pauses


def test_a_job_is_found_by_id_or_by_tag(device, adapter):
    submit(adapter, "first")
    submit(adapter, "second")
    later = connect(SamplerV2(device))
    find = later.provider.find
    assert find("job-1", "second").job_id() == "job-1"
    assert find(None, "first").job_id() == "job-0"
    assert counts(later, find(None, "second")) == {"01": 8}
    assert find(None, "third") is find("job-9", "third") is None


def test_a_failed_job_may_be_submitted_again(cloud, adapter):
    cloud.endings[0] = FAILED
    with pytest.raises(JobFailedError, match=r"job-0.*Temporary internal error"):
        adapter.wait(submit(adapter))


@pytest.mark.parametrize(("ending", "words"), [(CANCELLED, "cancelled"), (RAN_TOO_LONG, "of time")])
def test_a_stopped_job_ends_the_run_but_not_the_next(cloud, device, adapter, ending, words):
    cloud.endings[0] = ending
    with pytest.raises(JobFailedError, match=words) as caught:
        adapter.wait(submit(adapter))
    later = connect(SamplerV2(device))
    with pytest.raises(JobFailedError) as again:
        later.wait(later.provider.find("job-0", "tag"))
    assert (caught.value.retry, again.value.retry) == ("later", "now")


def test_usage_is_reported_when_known_and_never_raises(cloud, adapter):
    job, charge = submit(adapter).job_id(), adapter.provider.charge
    assert charge(job) == Charge(SECONDS_A_JOB, final=True)
    cloud.usage_status = "pending"
    assert charge(job) == Charge(SECONDS_A_JOB, final=False)
    cloud.mishaps.append(Mishap("GET jobs/*/metrics", 401, times=math.inf))
    assert charge(job) == Charge(None)


@pytest.mark.parametrize("spoiled", ["POST jobs", "GET jobs/*"])
def test_a_login_revoked_in_a_run_says_what_to_do(cloud, adapter, spoiled):
    cloud.mishaps.append(Mishap(spoiled, 401))
    with pytest.raises(RuntimeError, match=r"refused the login.*save_account") as caught:
        adapter.wait(submit(adapter))
    assert_no_token(caught.value)


@pytest.mark.parametrize(
    ("spoiled", "status"), [("POST identity/token", 400), ("GET backends", 401)]
)
def test_a_refused_login_says_what_to_do(cloud, profile, spoiled, status):
    cloud.mishaps.append(Mishap(spoiled, status, times=math.inf))
    with pytest.raises(ValueError, match=r"refused the login.*save_account") as caught:
        profile("ibm").__enter__()
    assert_no_token(caught.value)


@pytest.mark.parametrize(
    ("spoiled", "status"), [("POST identity/token", "drop"), ("GET backends", 429)]
)
def test_an_outage_is_not_called_a_refused_login(cloud, profile, spoiled, status):
    cloud.mishaps.append(Mishap(spoiled, status, times=math.inf))
    with pytest.raises(ConnectionError, match="try again later"):
        profile("ibm").__enter__()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"account": "absent"}, "no IBM Quantum account.*save_account"),
        ({"device": "ibm_absent"}, r"\(ibm_fractional, ibm_quiet\), got 'ibm_absent'"),
        ({"min_qubits": 8}, "no device for this profile"),
        ({"layout": [0, 7]}, "qubits 0 to 6"),
    ],
)
def test_a_profile_that_fits_no_device_is_refused(cloud, profile, settings, words):
    with pytest.raises(ValueError, match=words):
        profile("ibm", **settings).__enter__()


@pytest.mark.parametrize("mode", ["batch", "session"])
@pytest.mark.parametrize("way_out", [KeyboardInterrupt, SystemExit, ZeroDivisionError])
def test_a_session_closes_on_every_way_out_and_cancels_nothing(cloud, profile, mode, way_out):
    with pytest.raises(way_out), profile("ibm", mode=mode) as backend:
        adapter = connect(backend.sampler)
        assert not cloud.sessions
        submit(adapter)
        raise way_out
    assert cloud.sessions["session-0"]["accepting_jobs"] is False
    assert not [r for r in cloud.requests if r.startswith("DELETE") or r.endswith("cancel")]
    with pytest.raises(RuntimeError, match="backend is closed"):
        submit(adapter)
    assert len(cloud.sessions) == 1


def test_failing_to_close_a_session_only_warns(cloud, profile):
    cloud.mishaps.append(Mishap("PATCH sessions/*", 429))
    warned = pytest.warns(UserWarning, match="could not close session session-0")
    with warned as caught, profile("ibm", mode="session") as backend:
        submit(connect(backend.sampler))
    assert TOKEN not in str(caught[0].message)


def test_a_plan_without_sessions_says_what_to_do(cloud, profile):
    cloud.mishaps.append(Mishap("POST sessions", 400))
    with profile("ibm", mode="session") as backend, pytest.raises(RuntimeError, match="Open Plan"):
        submit(connect(backend.sampler))
