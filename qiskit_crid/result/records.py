"""The parts that every kind of result shares: why a run ended, and its state after each job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn, TypeAlias

from qiskit_crid.metering.usage import Usage
from qiskit_crid.problem.description import Description
from qiskit_crid.result.check import Check
from qiskit_crid.result.display import Rows
from qiskit_crid.util.checks import counted

Status: TypeAlias = Literal["finished", "callback", "interrupted", "cap", "failed"]
StopReason: TypeAlias = Literal[
    "budget",
    "max_jobs",
    "converged",
    "patience",
    "max_seconds",
    "ceiling",
    "strategy",
    "callback",
    "interrupted",
    "cap",
    "failed",
]


class FrozenControls(dict[str, float]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be pickled or put in JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a record cannot be changed; copy its controls with dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclass(frozen=True)
class Record:
    """The state of a run after one job.

    Attributes:
        job: The job's number, from 1.
        evaluations: Evaluations spent so far.
        shots: Shots spent so far.
        controls: The controls of the answer so far.
        point: Its angles.
        value: Its value as the search estimates it, which noise can flatter.
        trial_controls: The controls of this job's first row.
        trial_value: What that row measured.
    """

    job: int
    evaluations: int
    shots: int
    controls: Mapping[str, float]
    point: tuple[float, ...]
    value: float
    trial_controls: Mapping[str, float]
    trial_value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunReport:
    """What every result says about the run behind it.

    Attributes:
        usage: What the run cost.
        history: A record for each job.
        status: How the run ended: `"finished"`, `"callback"`, `"interrupted"`, `"cap"` or
            `"failed"`.
        stop_reason: The rule that ended it. A finished run has `"budget"`, `"max_jobs"`,
            `"converged"`, `"patience"`, `"max_seconds"`, `"ceiling"` or `"strategy"`; any other
            repeats its status.
        message: The same in a sentence, with any caveat or advice.
        backend: Where the run's jobs ran.
        job_ids: Every job that was submitted.
        versions: The packages that made the result.
        description: The model's name and size, and how its answers are worded and drawn.
        check: How good the answer is, by classical work after the last shot.
    """

    usage: Usage
    history: tuple[Record, ...]
    status: Status
    stop_reason: StopReason
    message: str
    backend: str
    job_ids: tuple[str, ...] = field(compare=False)
    versions: dict[str, str] = field(compare=False)
    description: Description = field(default=Description(), compare=False)
    check: Check = field(default_factory=Check)


def cost_rows(report: RunReport) -> Rows:
    """What a run cost, and why it stopped."""
    usage = report.usage
    seconds = "" if usage.qpu_seconds is None else f", {usage.qpu_seconds:g} QPU seconds"
    counts = (usage.evaluations, "evaluation"), (usage.shots, "shot"), (usage.jobs, "job")
    cost = ", ".join(counted(*pair) for pair in counts) + seconds
    if report.backend:
        cost += f" on {report.backend}"
    return [("cost", cost), ("stopped", report.message)]
