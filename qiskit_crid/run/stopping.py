"""The rules that end a run, and how each is put to the user."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.records import Status, StopReason
from qiskit_crid.run.limits import Limits
from qiskit_crid.strategy.batching import IdleWork
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.util.ties import beats

# With no budget, a run ends once its answer has stood for as many evaluations as it took to find,
# and for at least _LEAST_IDLE_ROWS + _IDLE_ROWS_A_QUBIT · qubits in each basis. Wider problems need
# longer, as their slowest solves are their best.
_LEAST_IDLE_ROWS = 100
_IDLE_ROWS_A_QUBIT = 25
# The last part of a run, as a share of its evaluations.
_LATE = 0.25


@dataclass(frozen=True)
class Stop:
    """Which rule ended a run, and a sentence that says so."""

    reason: StopReason
    message: str

    @property
    def status(self) -> Status:
        match self.reason:
            case "callback" | "interrupted" | "cap" | "failed":
                return self.reason
        return "finished"

    @property
    def early(self) -> bool:
        """Whether the run finished with rows and jobs to spare."""
        return self.reason in ("converged", "patience", "max_seconds", "strategy")


class StopRules:
    """Watches the answers from job to job.

    Attributes:
        idle: The work since an answer last improved.
        started: When the run began, by `time.monotonic`.
    """

    def __init__(
        self,
        limits: Limits,
        state: SearchState,
        num_qubits: int,
        values_only_fall: bool,
        bases: int,
    ) -> None:
        self._limits = limits
        self._state = state
        self._only_fall = values_only_fall
        self._least_idle = (_LEAST_IDLE_ROWS + _IDLE_ROWS_A_QUBIT * num_qubits) * bases
        self.started = time.monotonic()
        self._values: list[float] = []
        self._usage = Usage()
        self.idle = IdleWork()

    def after_job(self, usage: Usage) -> Stop | None:
        """Why the run should end here, if it should."""
        limits, state = self._limits, self._state
        if not state.standings:
            return None
        self._note_progress(usage)
        if limits.patience is not None:
            if self.idle.reached(jobs=limits.patience):
                return Stop(
                    "patience", f"Found nothing better within patience={limits.patience} jobs."
                )
        elif limits.budget is None:
            idle = self.idle.rows
            if state.converged is not None:
                return Stop("converged", state.converged)
            if self.idle.reached(rows=max(self._least_idle, usage.evaluations - idle)):
                return Stop("converged", f"The last {idle:,} evaluations found nothing better.")
        if time.monotonic() - self.started >= (limits.max_seconds or math.inf):
            return Stop("max_seconds", f"Reached max_seconds={limits.max_seconds:g}.")
        return None

    def improved_late(self, usage: Usage) -> bool:
        """Whether an answer changed so near the end that it might well have changed again."""
        return self._usage.evaluations - self.idle.rows > (1 - _LATE) * usage.evaluations

    def _note_progress(self, usage: Usage) -> None:
        values = [answer.value for answer in self._state.answers]
        pairs = list(zip(values, self._values or [math.inf] * len(values), strict=True))
        gained = self._state.progressed or not self._usage.jobs
        gained |= any(beats(a, b) or (not self._only_fall and beats(b, a)) for a, b in pairs)
        before = self._usage
        self._usage = usage
        self.idle.note(gained, usage.evaluations - before.evaluations, usage.jobs - before.jobs)
        self._state.progressed = False
        self._values = [min(pair) for pair in pairs] if self._only_fall else values


def limit_reached(limits: Limits, out_of_jobs: bool, detail: str = "") -> Stop:
    """The search has run out of rows or of jobs."""
    if out_of_jobs:
        return Stop("max_jobs", f"Reached max_jobs={limits.max_jobs}{detail}.")
    if limits.budget is None:
        return Stop("ceiling", f"Reached the ceiling of a run with no budget{detail}.")
    return Stop("budget", f"Reached the budget of {limits.budget:,} evaluations{detail}.")


def advice(stop: Stop, doubt: str | None) -> str:
    """What to change, if a limit ended the run and there is a `doubt` that more would dispel."""
    remedies = {
        "budget": "a larger budget",
        "ceiling": "a larger budget",
        "max_jobs": "more jobs",
        "max_seconds": "more time",
    }
    remedy = remedies.get(stop.reason)
    return f" {doubt}, so {remedy} may help." if doubt and remedy else ""
