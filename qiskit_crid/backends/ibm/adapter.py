"""The adapter to IBM Quantum: every job is tagged, limited, and waited for patiently."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from qiskit_crid.backends import clock
from qiskit_crid.backends.adapter import Footprint, JobFailedError, SamplerAdapter
from qiskit_crid.backends.device_time import circuit_length
from qiskit_crid.backends.ibm import pubs as rules
from qiskit_crid.backends.ibm.account import Account
from qiskit_crid.backends.ibm.client import check_client, replaced, runtime, tokens_of
from qiskit_crid.backends.ibm.connection import BACK_OFF, Connection, back_off, refusal
from qiskit_crid.backends.ibm.faults import REGISTRY, RESUME, Fault, redact, retry_after
from qiskit_crid.backends.ibm.limits import job_limits
from qiskit_crid.backends.ibm.sampler import DeviceSampler
from qiskit_crid.backends.local import BackendAdapter
from qiskit_crid.backends.provider import ReplyLostError, SessionEndedError

_T = TypeVar("_T")

# Seconds between polls. A session is billed while it waits for us.
_LONGEST_POLL = 10.0
_LONGEST_POLL_IN_SESSION = 0.5
# Pauses before a job or a result that IBM does not have is given up: two minutes in all.
_WAIT_FOR_MISSING = BACK_OFF[:6]
_MISSING = (404, 410)


class IBMAdapter(BackendAdapter):
    """For IBM's sampler in its local mode, and all that a device has in common with that."""

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2) -> None:
        check_client()
        super().__init__(sampler, backend)
        self.target = rules.target_for(self.target, sampler.options)
        self._options = sampler.options

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        pubs = rules.prepare_pubs(pubs, self._device)
        with self._twirled(pubs[0].shots):
            return super().submit(pubs, seed=seed, tag=tag)

    def batches(self, shots: int) -> tuple[int, int]:
        if rules.twirls(self._options):
            return rules.randomizations(shots, self._options)
        return super().batches(shots)

    def footprint(self, circuit: QuantumCircuit, shots: int) -> Footprint:
        count, size = self.batches(shots)
        copies = count if rules.twirls(self._options) else 1
        # With no target, the user's own sampler compiles the circuit, and we cannot see the result.
        if self.target is not None:
            with self._twirled(shots):
                circuit = rules.as_sent(circuit, self._device, self._options, shots)
        length = circuit_length(circuit, self.target)
        row_seconds = count * size * (self.shot_delay() + length)
        longest = self._options.max_execution_time or None
        limits = job_limits(circuit, copies, count * size, row_seconds, longest)
        tightest = min(limits, key=lambda limit: limit.rows)
        if not tightest.rows:
            raise ValueError(
                f"a job on {self.name} must hold at most {tightest.most:,} {tightest.what}, and "
                f"one evaluation takes {tightest.row:,}; use fewer shots or randomizations, or a "
                "shallower ansatz"
            )
        return Footprint(length, tightest.rows)

    def shot_delay(self) -> float:
        return rules.shot_delay(self._device, self._options)

    def settings(self) -> str:
        return repr([self._options.twirling, self._options.dynamical_decoupling])

    @contextmanager
    def _twirled(self, shots: int) -> Iterator[None]:
        with ExitStack() as stack:
            if rules.twirls(self._options):
                names = ("num_randomizations", "shots_per_randomization")
                for name, size in zip(names, self.batches(shots), strict=True):
                    stack.enter_context(replaced(self._options.twirling, name, size))
            yield


class DeviceAdapter(IBMAdapter):
    """For IBM's sampler over a device.

    Args:
        wrapper: A user's sampler that holds IBM's. Jobs go through it as they are.
    """

    def __init__(
        self, sampler: BaseSamplerV2, backend: BackendV2, wrapper: BaseSamplerV2 | None = None
    ) -> None:
        super().__init__(sampler, backend)
        rules.check_tags(sampler.options.environment.job_tags or [])
        self._inner = sampler
        self._connection = Connection(backend.service)
        self.provider = self._account = Account(sampler, self._connection)
        if isinstance(sampler, DeviceSampler):
            self.owner = sampler.root
            self.max_qpu_seconds = sampler.max_qpu_seconds
            self.pass_manager = sampler.pass_manager
        if wrapper is not None:
            self.sampler = wrapper
            self.target = None
            self.pass_manager = None

    def elsewhere(self, width: int, device: str | None = None) -> SamplerAdapter:
        if not isinstance(self.sampler, DeviceSampler):
            return self
        twin = self.sampler.twin(width, device)
        return self if twin is self.sampler else DeviceAdapter(twin, twin.backend())

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        if self.sampler is self._inner:
            pubs = rules.prepare_pubs(pubs, self._device)
        options = self._options
        shots = pubs[0].shots
        pauses = iter(BACK_OFF)
        limits = filter(None, [self._account.job_seconds, options.max_execution_time])
        limit = min(limits, default=options.max_execution_time)
        tags = [*(options.environment.job_tags or []), tag]
        with (
            self._twirled(shots),
            replaced(options.environment, "job_tags", tags),
            replaced(options, "max_execution_time", limit),
        ):
            while isinstance(
                job := self._connection.attempt(lambda: self.sampler.run(pubs, shots=shots)), Fault
            ):
                self._raise_unless_repeatable(job)
                back_off(pauses, job, "submit a job")
        return job

    def wait(self, job: Any) -> PrimitiveResult:
        if not isinstance(job, runtime().RuntimeJobV2):  # A wrapper's own.
            return super().wait(job)
        name = f"job {job.job_id()}"
        pause = 0.1
        longest = _LONGEST_POLL_IN_SESSION if self._account.in_session else _LONGEST_POLL
        while not self._read(job.in_final_state, f"poll {name}"):
            clock.sleep(pause)
            pause = min(1.5 * pause, longest)
        outcome = self._read(lambda: _outcome(job), f"fetch the result of {name}")
        if isinstance(outcome, PrimitiveResult):
            return outcome
        errors = runtime("exceptions")
        reason = redact(str(outcome.message), tokens_of(self._connection.service))
        # Whoever runs again after a job has ended wants its rows measured after all.
        resumed = job.job_id() in self._account.ended_earlier
        if isinstance(outcome, errors.RuntimeJobFailureError):
            raise self._failure(job.job_id(), reason, resumed)
        text = f"{name} was cancelled, so it was not submitted again. {RESUME}"
        if timed_out := isinstance(outcome, errors.RuntimeJobMaxTimeoutError):
            text = (
                f"{name} ran out of time ({reason}) and was not submitted again; check the "
                "instance's remaining time and the sampler's max_execution_time"
            )
        raise JobFailedError(text, "now" if resumed else "later", timed_out)

    def _failure(self, job_id: str, reason: str, resumed: bool) -> JobFailedError:
        """A failed job's error, with IBM's own advice."""
        reason = reason.removeprefix("Unable to retrieve job result. ").rstrip(".")
        advice = redact(self._account.advice(job_id), tokens_of(self._connection.service))
        text = f"job {job_id} failed on {self.name}: {reason}. "
        text += f"IBM advises: {advice.rstrip('.')}" if advice else f"See {REGISTRY}"
        retry = retry_after(reason)
        if retry == "later" and not resumed:
            return JobFailedError(f"{text}. {RESUME}, which sends the job again", "later")
        return JobFailedError(text, "never" if retry == "never" else "now")

    def _read(self, request: Callable[[], _T | None], purpose: str) -> _T:
        """The answer to a request about a job. It gives up on a job that IBM no longer has."""
        for pause in (*_WAIT_FOR_MISSING, None):
            answer = self._connection.retry(request, purpose)
            if not isinstance(answer, Fault) and answer is not None:
                return answer
            if answer is not None and answer.status is None:
                raise JobFailedError(f"could not {purpose}: {answer.text}. {RESUME}", "later")
            if answer is not None and answer.status not in _MISSING:
                raise refusal(answer, purpose)
            if pause is not None:
                clock.sleep(pause)
        raise JobFailedError(f"could not {purpose}: IBM Quantum no longer has it")

    def _raise_unless_repeatable(self, fault: Fault) -> None:
        """Go on only if no job was made, and the same request may yet succeed."""
        if "POST /jobs" in fault.begun and (fault.status is None or fault.status >= 500):
            raise ReplyLostError(fault.text)
        if fault.transient:
            return
        if fault.status == 401 or not self._session_has_ended(fault):
            raise refusal(fault, "submit a job")
        session = self._account.session_id
        if not isinstance(self._inner, DeviceSampler):
            raise RuntimeError(f"session {session} has ended; open a new one. {RESUME}")
        self._inner.end_session()
        if self._account.opened:  # Another new session would fare no better.
            raise refusal(fault, "submit a job")
        raise SessionEndedError(f"session {session} has ended")

    def _session_has_ended(self, fault: Fault) -> bool:
        session = self._inner.mode
        if session is None:
            return False
        if fault.status is None:  # The client itself refuses a session that it has closed.
            return "session is closed" in fault.text
        details = self._connection.retry_or_raise(session.details, "look up the session") or {}
        return details.get("state") == "closed" or details.get("accepting_jobs") is False


def _outcome(job: Any) -> Any:
    """A finished job's result, the exception that says why it has none, or None if it is gone."""
    errors = runtime("exceptions")
    try:
        return job.result()
    except (
        errors.RuntimeJobFailureError,
        errors.RuntimeJobMaxTimeoutError,
        errors.RuntimeInvalidStateError,
    ) as ending:
        return ending
