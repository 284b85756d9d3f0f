"""The adapter to IBM Quantum: every job is tagged, waited for patiently, and paid for once."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from time import sleep
from typing import Any, TypeVar

from qiskit.primitives import BaseSamplerV2, PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from qiskit_crid.backends.adapter import JobFailedError
from qiskit_crid.backends.ibm.client import DeviceSampler, api_clients, runtime, tokens_of
from qiskit_crid.backends.ibm.faults import LOGIN_ADVICE, Fault, describe, redact
from qiskit_crid.backends.ibm.pubs import execution_limit, prepare_pubs, target_for
from qiskit_crid.backends.local import BackendAdapter

_T = TypeVar("_T")
_logger = logging.getLogger(__name__)

# Pauses after a passing fault: an hour in all. They are counted, not timed, so that the hours
# a laptop sleeps use none of them up.
_BACK_OFF = (2.0, 4.0, 8.0, 16.0, 32.0, *[60.0] * 59)
# Seconds to connect, and to wait for more of a reply. The client would wait for ever.
_TIMEOUT = (10.0, 120.0)
_LONGEST_POLL = 10.0
_LONGEST_POLL_IN_SESSION = 0.5
_RESUME = "Run again with the same checkpoint to continue"


class IBMAdapter(BackendAdapter):
    """For IBM's sampler over a real device or, in its local mode, over a simulated one."""

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2) -> None:
        super().__init__(sampler, backend)
        self.remote = isinstance(backend, runtime().IBMBackend)
        self.target = target_for(self.target, sampler.options)
        self.max_executions = execution_limit(sampler.options)
        if isinstance(sampler, DeviceSampler):
            self.pass_manager = sampler.pass_manager
            self.max_qpu_seconds = sampler.max_qpu_seconds
        self._device = backend
        self._service: Any = backend.service if self.remote else None
        self._ended_earlier: set[str] = set()
        # A session is billed by the clock: the session of each job, and what is counted so far.
        self._sessions: dict[str, Any] = {}
        self._counted: dict[str, float] = {}
        self._uncharged = 0.0

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        pubs = prepare_pubs(pubs, self._device, self.sampler.options)
        if not self.remote:
            return super().submit(pubs, seed=seed, tag=tag)
        self._note_earlier_usage()
        pauses, reopened = iter(_BACK_OFF), False
        while True:
            with _tagged(self.sampler.options.environment, tag):
                job = self._attempt(lambda: self.sampler.run(pubs, shots=pubs[0].shots))
            if isinstance(job, Fault) and job.passing:
                self._back_off(pauses, job, "submit a job")
                # The job may have arrived though its reply did not.
                job = self._find_by_tag(tag)
                if job is None:
                    continue
            if not isinstance(job, Fault):
                if self._in_session():
                    self._sessions[job.job_id()] = self.sampler.mode
                return job
            if job.status == 401 or reopened or not self._session_has_ended(job):
                raise self._refusal(job, "submit a job")
            self._leave_ended_session()
            reopened = True

    def wait(self, job: Any) -> PrimitiveResult:
        if not self.remote:
            return super().wait(job)
        name = f"job {job.job_id()}"
        pause, longest = 0.1, _LONGEST_POLL_IN_SESSION if self._in_session() else _LONGEST_POLL
        while not self._persist(job.in_final_state, f"poll {name}"):
            sleep(pause)
            pause = min(1.5 * pause, longest)
        outcome = self._persist(lambda: _outcome(job), f"fetch the result of {name}")
        if isinstance(outcome, PrimitiveResult):
            return outcome
        errors = runtime("exceptions")
        reason = redact(str(outcome.message), tokens_of(self._service))
        # Whoever runs again after a cancellation wants these rows measured after all.
        if (
            isinstance(outcome, errors.RuntimeJobFailureError)
            or job.job_id() in self._ended_earlier
        ):
            raise JobFailedError(f"{name} failed on {self.name}: {reason}")
        if isinstance(outcome, errors.RuntimeJobMaxTimeoutError):
            raise RuntimeError(
                f"{name} ran out of time ({reason}) and was not submitted again; check the "
                "instance's remaining time and the sampler's max_execution_time"
            )
        raise RuntimeError(f"{name} was cancelled, so it was not submitted again. {_RESUME}")

    def find(self, job_id: str | None, tag: str) -> Any | None:
        if not self.remote:
            return None
        job = None
        if job_id is not None:
            job = self._persist(lambda: self._job_or_none(job_id), f"look up job {job_id}")
        job = job or self._find_by_tag(tag)
        if job is None:
            if job_id is not None:
                _logger.warning("this account has no job %s: measuring its rows again", job_id)
        elif self._persist(job.in_final_state, f"poll job {job.job_id()}"):
            self._ended_earlier.add(job.job_id())
        return job

    def qpu_seconds(self, job: Any) -> float | None:
        # The shots in hand are not stored yet, so this neither raises nor waits long.
        if not self.remote:
            return None
        session = self._sessions.pop(job.job_id(), None)
        if session is not None:
            if self._read_clock(session) is None:
                return None
            charge, self._uncharged = self._uncharged, 0.0
            return charge
        for pause in (0.0, 0.5, 1.5):
            sleep(pause)
            metrics = self._attempt(job.metrics)
            usage = metrics.get("usage") or {} if isinstance(metrics, dict) else {}
            if usage.get("status", "pending") != "pending":
                seconds = usage.get("qpu_charge_time_seconds")
                return None if seconds is None else float(seconds)
        return None

    def _in_session(self) -> bool:
        return self.sampler.mode is not None and not isinstance(self.sampler.mode, runtime().Batch)

    def _note_earlier_usage(self) -> None:
        """A session that was open before this run has time on its clock that is not ours."""
        session = self.sampler.mode
        if self._in_session() and not self._counted and not self._sessions:
            self._read_clock(session)
            self._uncharged = 0.0

    def _read_clock(self, session: Any) -> float | None:
        """The session's time so far. What is new of it will be charged to the next job."""
        seconds = self._attempt(session.usage)
        if not isinstance(seconds, int | float):
            return None
        self._uncharged += max(0.0, seconds - self._counted.get(session.session_id, 0.0))
        self._counted[session.session_id] = seconds
        return seconds

    def _session_has_ended(self, fault: Fault) -> bool:
        session = self.sampler.mode
        if session is None:
            return False
        if fault.status is None:  # The client itself refuses a session that it has closed.
            return "session is closed" in fault.text
        details = self._persist(session.details, "look up the session") or {}
        return details.get("state") == "closed" or details.get("accepting_jobs") is False

    def _leave_ended_session(self) -> None:
        """Have the next job open a new session, if the session is ours and the cap allows."""
        session = self.sampler.mode
        if not isinstance(self.sampler, DeviceSampler):
            raise RuntimeError(f"session {session.session_id} has ended; open a new one. {_RESUME}")
        seconds = self._read_clock(session) if self._in_session() else None
        if self.sampler.seconds_left is not None:
            self.sampler.seconds_left -= seconds or self._counted.get(session.session_id, 0.0)
        self.sampler.end_session()
        left = self.sampler.seconds_left
        if left is not None and left < 1:
            raise RuntimeError(
                f"session {session.session_id} has used up max_qpu_seconds; raise it. {_RESUME}"
            )

    def _job_or_none(self, job_id: str) -> Any | None:
        try:
            return self._service.job(job_id)
        except runtime("exceptions").RuntimeJobNotFound:
            return None

    def _find_by_tag(self, tag: str) -> Any | None:
        def search() -> Any | None:
            for instance in list(self._service._get_api_clients()):
                if jobs := self._service.jobs(job_tags=[tag], instance=instance, limit=1):
                    return jobs[0]
            return None

        return self._persist(search, f"look for a job tagged {tag}")

    def _attempt(self, request: Callable[[], _T]) -> _T | Fault:
        """A fault comes back as a value: the exception holds the request, and so the token."""
        outer = sys.exception()
        try:
            with _single_requests(self._service):
                return request()
        except Exception as error:
            return describe(error, tokens_of(self._service), outer)

    def _persist(self, request: Callable[[], _T], purpose: str) -> _T:
        """Repeat a request that costs nothing until it succeeds, or surely will not."""
        pauses = iter(_BACK_OFF)
        while isinstance(answer := self._attempt(request), Fault):
            if not answer.passing:
                raise self._refusal(answer, purpose)
            self._back_off(pauses, answer, purpose)
        return answer

    def _back_off(self, pauses: Iterator[float], fault: Fault, purpose: str) -> None:
        pause = next(pauses, None)
        if pause is None:
            raise ConnectionError(f"could not {purpose} for an hour ({fault.text}). {_RESUME}")
        _logger.warning("could not %s (%s); trying again in %g s", purpose, fault.text, pause)
        sleep(pause)

    def _refusal(self, fault: Fault, purpose: str) -> RuntimeError:
        if fault.status == 401:
            advice = f"IBM Quantum refused the login. {LOGIN_ADVICE}"
        elif fault.status is None:
            return RuntimeError(f"could not {purpose}: {fault.text}")
        elif "/sessions" in fault.text:
            advice = 'The Open Plan has no sessions: use mode = "job" or "batch"'
        else:
            advice = "Check the instance's access and remaining time on IBM Quantum Platform"
        return RuntimeError(f"could not {purpose} ({fault.text}). {advice}. {_RESUME}")


def _outcome(job: Any) -> Any:
    """A finished job's result, or the exception that says why it has none."""
    errors = runtime("exceptions")
    try:
        result = job.result()
    except (
        errors.RuntimeJobFailureError,
        errors.RuntimeJobMaxTimeoutError,
        errors.RuntimeInvalidStateError,
    ) as ending:
        return ending
    if not isinstance(result, PrimitiveResult):
        raise ConnectionError("the reply held no result")
    return result


@contextmanager
def _replaced(holder: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(holder, name)
    setattr(holder, name, value)
    try:
        yield
    finally:
        setattr(holder, name, before)


def _tagged(environment: Any, tag: str) -> Any:
    return _replaced(environment, "job_tags", [*(environment.job_tags or []), tag])


@contextmanager
def _single_requests(service: Any) -> Iterator[None]:
    """Stop the client from repeating requests, and from waiting on a dead connection.

    Left alone, it posts a job again after a gateway error, even if the first copy arrived.
    """
    with ExitStack() as stack:
        for client in api_clients(service):
            http = client._session
            stack.enter_context(_replaced(http, "_timeout", _TIMEOUT))
            for adapter in set(http.adapters.values()):
                once = adapter.max_retries.new(total=0, status_forcelist=(), raise_on_status=False)
                stack.enter_context(_replaced(adapter, "max_retries", once))
        yield
