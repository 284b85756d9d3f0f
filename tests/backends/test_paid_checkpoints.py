"""No paid shot is lost, bought twice or misread."""

import json
import shutil
from pathlib import Path

import pytest
import qiskit_ibm_runtime
import requests
from backend_problems import lopsided
from ibm_loopback import Device, Mishap
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2
from truth import cut_problem

from qiskit_crid import BilevelOptimizer, FastSampler, RunError
from qiskit_crid.backends import clock
from qiskit_crid.metering.meter import Meter

SHORT = {"budget": 20, "max_jobs": 3}
MITIGATED = {"mitigate_readout": True, "max_jobs": 6}
SAMPLES = Path(__file__).parents[1] / "samples"


class Wrapper(BaseSamplerV2):
    def __init__(self, inner):
        self.inner = inner

    def run(self, pubs, *, shots=None):
        return self.inner.run(pubs, shots=shots)


class Opaque(BaseSamplerV2):
    def __init__(self, inner):
        self._run = inner.run

    def run(self, pubs, *, shots=None):
        return self._run(pubs, shots=shots)


@pytest.fixture
def through(cloud, tmp_path):
    """Runs on a sampler of the user's own, compiling for a device."""
    cloud.execute, cloud.polls_in_queue = False, 0

    def run(make, name="ibm_quiet"):
        device = QiskitRuntimeService().backend(name)
        compiler = generate_preset_pass_manager(1, device, seed_transpiler=0)
        optimizer = BilevelOptimizer(
            make(SamplerV2(device)), pass_manager=compiler, shots=8, seed=2
        )
        return optimizer.run(lopsided(3), checkpoint=tmp_path / "run.journal", **SHORT)

    return run


@pytest.fixture
def break_off(cloud, paid):
    """Stops a run while its third job is in flight."""

    def run(*arguments, **settings):
        cloud.mishaps.append(Mishap("GET jobs/*/results", 401, skip=2))
        with pytest.raises(RunError, match="refused the login"):
            paid(*arguments, **settings)

    return run


@pytest.fixture
def corrections(monkeypatch):
    """The readout calibration that each job's shots were last corrected with."""
    used, readings = {}, Meter.readings

    def noted(meter, entry, request):
        found = readings(meter, entry, request)
        used[entry.job_id] = found.readout
        return found

    monkeypatch.setattr(Meter, "readings", noted)
    return used


def ids(cloud):
    return tuple(job.id for job in cloud.jobs)


@pytest.mark.parametrize("options", [{}, pytest.param({"seed": 5}, marks=pytest.mark.slow)])
@pytest.mark.parametrize("fate", ["result", "job"])
def test_a_job_that_is_gone_blocks_nothing(cloud, paid, break_off, pauses, fate, options):
    break_off()
    cloud.jobs[2].result, cloud.jobs[2].vanished = "", fate == "job"
    result = paid(options)
    assert (result.status, result.usage.jobs, result.job_ids) == ("finished", 4, ids(cloud))
    assert len(cloud.jobs) == 5 and sum(pauses) < 180


@pytest.mark.parametrize("arrived", [True, False])
def test_a_lost_reply_and_a_lagging_list_buy_nothing_twice(cloud, paid, arrived):
    cloud.listing_lag = 100
    cloud.mishaps.append(Mishap("POST jobs", 504, skip=1, after_acting=arrived))
    result = paid()
    assert (len(cloud.jobs), result.job_ids) == (4, ids(cloud))
    assert ("not listed yet" in result.message) == (not arrived)
    clock.sleep(900)
    assert "not listed" not in paid().message


def test_a_job_that_is_listed_too_late_is_still_counted(cloud, paid):
    cloud.listing_lag, cloud.polls_in_queue = 500, 0
    cloud.mishaps.append(Mishap("POST jobs", "drop", skip=1, after_acting=True))
    assert "look for the tag" in paid().message
    clock.sleep(500)
    result = paid()
    assert (len(cloud.jobs), result.job_ids, result.usage.qpu_seconds) == (5, ids(cloud), 15)


def test_a_resumed_run_goes_back_to_its_device_and_qubits(cloud, loopback, paid, break_off):
    break_off(MITIGATED)
    device, qubits = loopback.devices["ibm_quiet"], cloud.jobs[0].qubits
    device.recalibrate(qubits[0])
    device.queue_length = 99
    assert paid(MITIGATED).backend == "ibm_quiet"
    assert [job.qubits for job in cloud.jobs] == [qubits] * 6
    paid(MITIGATED | {"checkpoint": None}, device="ibm_quiet")
    assert cloud.jobs[-1].qubits != qubits


@pytest.mark.parametrize("cause", ["coupler", pytest.param("device", marks=pytest.mark.slow)])
def test_after_a_move_each_job_has_its_own_calibration(
    cloud, loopback, paid, break_off, corrections, cause
):
    break_off(MITIGATED)
    settings = {"device": "ibm_fractional"} if cause == "device" else {}
    if cause == "coupler":
        loopback.devices["ibm_quiet"].recalibrate(cloud.jobs[0].qubits[0], dead_coupler=True)
    assert paid(MITIGATED, **settings).status == "finished"
    places = [(job.request["backend"], job.qubits) for job in cloud.jobs]
    assert places == [places[0]] * 3 + [places[3]] * 3 and places[0] != places[3]
    assert corrections.keys() == {"job-1", "job-2", "job-4", "job-5"}
    old, new = corrections["job-1"], corrections["job-4"]
    assert None not in (old, new) and old is not new
    assert (corrections["job-2"], corrections["job-5"]) == (old, new)
    paid(MITIGATED, layout=[4, 3, 2], device="ibm_fractional")
    assert len(cloud.jobs) == 6


def test_with_no_room_to_calibrate_again_the_run_says_so(cloud, paid, break_off, corrections):
    break_off({"mitigate_readout": True})
    result = paid({"mitigate_readout": True}, device="ibm_fractional")
    assert "not corrected" in result.message and corrections["job-3"] is None
    assert corrections["job-2"] is not None


def test_a_simulators_checkpoint_is_refused_by_a_wrapped_device(through):
    through(lambda _: FastSampler())
    with pytest.raises(ValueError, match=r"ideal simulator \(fast\), and this run uses a remote"):
        through(Wrapper)


def test_a_sampler_that_shows_nothing_is_warned_where_the_shots_came_from(through):
    through(lambda _: FastSampler())
    with pytest.warns(UserWarning, match="holds shots of fast") as caught:
        assert through(Opaque).backend == "fast"
    assert caught[0].filename == __file__


def test_a_mock_devices_checkpoint_is_refused_by_a_device(cloud, loopback, through):
    loopback.devices["mock_quiet"] = Device.like(FakeNairobiV2, "mock_quiet", queue_length=0)
    through(lambda sampler: sampler, "mock_quiet")
    with pytest.raises(ValueError, match=r"a mock device \(mock_quiet\)"):
        through(lambda sampler: sampler)


def test_a_simulators_checkpoint_is_refused_by_another_providers_backend(tmp_path):
    class Elsewhere(GenericBackendV2):
        pass

    def run(kind):
        sampler = BackendSamplerV2(backend=kind(2, seed=0))
        return BilevelOptimizer(sampler, shots=4).run(
            lopsided(2), budget=2, checkpoint=tmp_path / "run.journal"
        )

    run(GenericBackendV2)
    with pytest.raises(ValueError, match="another provider's backend"):
        run(Elsewhere)


@pytest.mark.parametrize(("kind", "bought"), [(Wrapper, 3), (Opaque, 4)])
def test_a_job_in_flight_behind_a_wrapper_is_fetched_or_else_named(cloud, through, kind, bought):
    cloud.mishaps.append(Mishap("GET jobs/*/results", 401, skip=1))
    with pytest.raises(RunError):
        through(kind)
    result = through(kind)
    assert (len(cloud.jobs), result.job_ids) == (bought, ids(cloud))
    assert result.usage.qpu_seconds == (9 if kind is Wrapper else None)
    assert ("cannot fetch job job-1" in result.message) == (kind is Opaque)


def test_a_plan_leaves_out_what_the_checkpoint_holds(cloud, profile, paid, break_off, tmp_path):
    path = tmp_path / "run.journal"

    def plan(**limits):
        with profile("ibm") as backend:
            optimizer = BilevelOptimizer(backend.sampler, shots=64, seed=2)
            return optimizer.plan(lopsided(3), checkpoint=path, **limits)

    assert plan(budget=60, max_jobs=4).jobs == 4 and not path.exists()
    break_off()
    stored, rest = path.read_bytes(), plan(budget=60, max_jobs=4)
    assert (rest.jobs, rest.stored_jobs, path.read_bytes()) == (1, 3, stored)
    paid()
    assert rest.shots == cloud.jobs[3].executions
    done = plan(budget=60, max_jobs=4)
    assert (done.jobs, done.qpu_seconds, done.stored_qpu_seconds) == (0, 0, 12)
    more = plan(budget=90, max_jobs=6)
    paid({"budget": 90, "max_jobs": 6})
    assert (more.jobs, more.shots) == (2, sum(job.executions for job in cloud.jobs[4:]))


@pytest.mark.parametrize("options", [{}, {"shots": None}])
def test_a_run_that_stopped_by_itself_has_nothing_left_to_plan(tmp_path, options):
    optimizer, path = BilevelOptimizer(FastSampler(), **options), tmp_path / "run.journal"
    result = optimizer.run(lopsided(3), checkpoint=path)
    plan = optimizer.plan(lopsided(3), checkpoint=path)
    assert (plan.jobs, plan.stored_jobs) == (0, result.usage.jobs)


def test_the_least_busy_device_is_one_that_the_problem_fits(cloud, loopback, profile):
    loopback.devices["ibm_quiet"].queue_length, cloud.execute = 99, False
    with profile("ibm", mode="batch") as backend:
        optimizer = BilevelOptimizer(backend.sampler, pass_manager=backend.pass_manager, shots=8)
        assert optimizer.plan(lopsided(5), **SHORT).backend == backend.name == "ibm_fractional"
        assert optimizer.run(lopsided(6), **SHORT).backend == "ibm_quiet"
        with pytest.raises(ValueError, match="must fit"):
            optimizer.plan(cut_problem(8), **SHORT)
    assert [session["state"] for session in cloud.sessions.values()] == ["closed"]


@pytest.mark.parametrize("cancels", [True, False])
def test_ctrl_c_with_no_checkpoint_cancels_or_names_the_job(cloud, paid, monkeypatch, cancels):
    def interrupt_third_job(seconds):
        if len(cloud.jobs) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(clock, "sleep", interrupt_third_job)
    cloud.mishaps += [] if cancels else [Mishap("POST jobs/*/cancel", 409)]
    result = paid({"checkpoint": None})
    assert (result.status, result.job_ids) == ("interrupted", ids(cloud))
    assert f"job-2 {'was' if cancels else 'could not be'} cancelled" in result.message
    assert cloud.bill() == (6 if cancels else 9)


@pytest.mark.parametrize("proxied", [False, True])
def test_every_request_has_a_read_timeout(cloud, paid, monkeypatch, proxied):
    timeouts, request = {}, requests.Session.request
    start = qiskit_ibm_runtime.api.session.RetrySession.__init__

    def start_with_a_proxy(http, *arguments, **options):
        # For a scheme that is never used: that there is one is all that the client looks at.
        start(http, *arguments, **options | {"proxies": {"ftp": "http://127.0.0.1"}})

    def noted(http, method, url, **options):
        timeout = options.get("timeout")
        timeouts[method, url] = timeout[1] if isinstance(timeout, tuple) else timeout
        return request(http, method, url, **options)

    if proxied:
        monkeypatch.setattr(
            "qiskit_ibm_runtime.api.session.RetrySession.__init__", start_with_a_proxy
        )
    monkeypatch.setattr(requests.Session, "request", noted)
    paid(SHORT, mode="session")
    assert {"GET backends", "PATCH sessions/*"} <= set(cloud.requests)
    assert [key for key, timeout in timeouts.items() if not timeout] == []


@pytest.mark.parametrize(("tags", "words"), [(["a"] * 8, "at most 7"), (["a" * 87], "at most 86")])
def test_tags_that_ibm_would_refuse_are_refused_before_logging_in(cloud, profile, tags, words):
    with pytest.raises(ValueError, match=words):
        profile("ibm", tags=tags).__enter__()
    assert not cloud.requests


def test_an_older_client_is_refused_and_a_newer_one_warned_of(cloud, profile, monkeypatch):
    sampler = SamplerV2(QiskitRuntimeService().backend("ibm_quiet"))
    monkeypatch.setattr(qiskit_ibm_runtime, "__version__", "0.51.0")
    with pytest.raises(ImportError, match=r"must be 0\.52, got 0\.51\.0"):
        profile("ibm").__enter__()
    with pytest.raises(ImportError, match=r"must be 0\.52"):
        BilevelOptimizer(sampler).plan(lopsided(3))
    monkeypatch.setattr(qiskit_ibm_runtime, "__version__", "0.53.0rc1")
    with pytest.warns(UserWarning, match="tested with"), profile("ibm"):
        pass


@pytest.mark.parametrize("version", [1, 2])
def test_a_finished_device_checkpoint_of_each_version_buys_nothing(cloud, paid, tmp_path, version):
    path = Path(shutil.copy(SAMPLES / f"journal_device_v{version}.txt", tmp_path / "run.journal"))
    events = [json.loads(line[9:]) for line in path.read_text().splitlines()[1:]]
    assert {event.get("version", 1) for event in events} == {version}
    stored = path.read_bytes()
    result = paid(SHORT | {"mitigate_readout": True}, mode="session", max_qpu_seconds=60)
    assert (result.status, result.usage.qpu_seconds, result.usage.shots) == ("finished", 15, 1280)
    assert (cloud.jobs, path.read_bytes()) == ([], stored)
