"""The user's jobs and sessions at IBM Quantum: finding, limiting and cancelling them, and usage."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qiskit.primitives import BaseSamplerV2

from qiskit_crid.backends.ibm.client import api_clients, runtime
from qiskit_crid.backends.ibm.connection import Connection
from qiskit_crid.backends.ibm.faults import Fault, retry_after
from qiskit_crid.backends.ibm.limits import LONGEST_JOB
from qiskit_crid.backends.ibm.sampler import DeviceSampler
from qiskit_crid.backends.provider import CapReachedError, Charge, OpenSession, Provider

# The timeout of a request to cancel. It is short, as whoever pressed Ctrl-C is waiting for it.
_SECONDS_TO_CANCEL = 1.5


class Account(Provider):
    """IBM Quantum, as one sampler sees it.

    Attributes:
        job_seconds: The limit on the next job.
        ended_earlier: The jobs that were already over when they were found.
        opened: Whether the next job is the first of a session or batch of the profile.
    """

    def __init__(self, sampler: BaseSamplerV2, connection: Connection) -> None:
        self._sampler = sampler
        self._connection = connection
        self._service = connection.service
        self.job_seconds: int | None = None
        self.ended_earlier: set[str] = set()
        self.opened = False

    @property
    def session_id(self) -> str | None:
        return None if self._sampler.mode is None else str(self._sampler.mode.session_id)

    @property
    def in_session(self) -> bool:
        """Whether the clock is billed, which that of a batch is not."""
        mode = self._sampler.mode
        return mode is not None and not isinstance(mode, runtime().Batch)

    def prepare(self, job_seconds: int | None, run_seconds: int | None) -> OpenSession | None:
        sampler = self._sampler
        self.job_seconds = job_seconds and min(job_seconds, LONGEST_JOB)
        owned = isinstance(sampler, DeviceSampler)
        self.opened = owned and sampler.mode is None
        if self.opened:
            if sampler.clocks and sampler.seconds_left is not None and sampler.seconds_left < 1:
                raise CapReachedError(
                    "this backend's sessions have used up max_qpu_seconds; raise it to continue"
                )
            self._connection.retry_or_raise(
                lambda: sampler.open_session(run_seconds), "submit a job"
            )
        if not self.in_session:
            return None
        return OpenSession(sampler.mode.session_id, sampler.mode_seconds if owned else None, owned)

    def find(self, job_id: str | None, tag: str) -> Any | None:
        retry_or_raise = self._connection.retry_or_raise
        if job_id is None:
            job = next(
                iter(retry_or_raise(lambda: self._tagged(tag), f"look for a job tagged {tag}")),
                None,
            )
        else:
            job = retry_or_raise(lambda: self._job_or_none(job_id), f"look up job {job_id}")
        if job is not None and self._connection.retry(job.in_final_state, "poll a job") is True:
            self.ended_earlier.add(job.job_id())
        return job

    def listed(self, tag: str) -> list[str] | None:
        jobs = self._connection.attempt(lambda: self._tagged(tag))
        return None if isinstance(jobs, Fault) else [job.job_id() for job in jobs]

    def cancel(self, job_id: str) -> bool:
        return self._ask(lambda api: api.job_cancel(job_id) or {}, _SECONDS_TO_CANCEL) is not None

    def charge(self, job_id: str) -> Charge:
        usage = (self._ask(lambda api: api.job_metadata(job_id)) or {}).get("usage") or {}
        seconds = _number(usage.get("qpu_charge_time_seconds"))
        return Charge(seconds, seconds is not None and usage.get("status", "pending") != "pending")

    def would_fail_again(self, failure: str) -> bool:
        return retry_after(failure) == "never"

    def advice(self, job_id: str) -> str:
        """What IBM says to do about a failed job. Its client does not pass that on."""
        state = (self._ask(lambda api: api.job_get(job_id)) or {}).get("state") or {}
        return str(state.get("reason_solution") or state.get("reasonSolution") or "")

    def session_charge(self, session_id: str) -> Charge:
        details = self._ask(lambda api: api.session_details(session_id))
        if details is None:
            return Charge(None)
        # A session has no time on its clock until its first job starts.
        seconds = _number(details.get("elapsed_time")) or 0.0
        if isinstance(self._sampler, DeviceSampler) and session_id in self._sampler.clocks:
            self._sampler.clocks[session_id] = seconds
        return Charge(seconds, details.get("state") == "closed")

    def close_session(self, session_id: str) -> bool:
        def close(api: Any) -> Any:
            details = api.session_details(session_id)
            if details.get("accepting_jobs") is not False:
                api.close_session(session_id)
            return details

        return self._ask(close) is not None

    def _ask(
        self, request: Callable[[Any], Any], seconds: float | None = None
    ) -> dict[str, Any] | None:
        """The answer of the first instance that has one."""
        for api in api_clients(self._service).values():
            answer = self._connection.attempt(partial(request, api), seconds)
            if isinstance(answer, dict):
                return answer
        return None

    def _job_or_none(self, job_id: str) -> Any | None:
        try:
            return self._service.job(job_id)
        except runtime("exceptions").RuntimeJobNotFound:
            return None

    def _tagged(self, tag: str) -> list[Any]:
        search = partial(self._service.jobs, job_tags=[tag], limit=1, include_mocks=True)
        return [job for name in api_clients(self._service) for job in search(instance=name)]


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) else None
