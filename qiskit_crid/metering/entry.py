"""What a journal records: the attempts at each job, the run's identity, and its ending."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from qiskit_crid.measurement.readings import Request
from qiskit_crid.util.arrays import Bits, Floats

Kind: TypeAlias = Literal["search", "final", "calibration"]


@dataclass(frozen=True)
class Sending:
    """How a paid job was sent.

    Attributes:
        time: When, in seconds since 1970.
        limit: The QPU seconds after which the provider was told to stop it.
        reserve: The least that it counts against the cap until its cost is known.
        session: The session whose clock is billed in its place.
        setup: A digest of all that could decide whether it is accepted.
    """

    time: float = 0.0
    limit: int | None = None
    reserve: float = 0.0
    session: str | None = None
    setup: str = ""


@dataclass
class Span:
    """A run's part of a session's clock.

    Attributes:
        start: What was on the clock before the run's first job in this session.
        limit: The longest that the session can last, if known.
        owned: Whether this library opened the session, and so may close it.
        seconds: The run's part so far.
        settled: Whether that is all of it.
    """

    session: str
    start: float
    limit: int | None
    owned: bool
    seconds: float = 0.0
    settled: bool = False


@dataclass
class Entry:
    """One attempt at one job.

    Attributes:
        stage: Stages are stretches of the run; a new one starts when a resumed run asks for
            other rows than the stored ones.
        index: The job's position in its stage.
        shots: What was asked for in each row; None in exact mode.
        circuit: A digest of the ansatz. Shots of another ansatz are bitstrings, but not its states.
        qubits: The physical qubit behind each bit. Version 1 did not store it.
        layout: The physical qubit on which each qubit of the ansatz starts, on a device.
        batches: With twirling, the randomizations of each row, whose shots are not independent.
        correlators: Kept in exact mode only, where the bits do not give them.
        failed: Whether the run has given up on this attempt's shots.
        refusal: Why the job failed, if the same job would fail again.
        sent: How a paid job was sent.
        qpu_seconds: What the provider has said so far that the job cost.
        settled: Whether there is no more to learn about that.
    """

    stage: int
    index: int
    kind: Kind
    request: Request
    shots: int | None
    backend: str
    circuit: str
    qubits: tuple[int, ...] | None = None
    layout: tuple[int, ...] | None = None
    batches: int | None = None
    attempt: int = 0
    tag: str = ""
    job_id: str | None = None
    bits: Bits | None = None
    correlators: Floats | None = None
    probabilities: Floats | None = None
    failed: bool = False
    timed_out: bool = False
    refusal: str | None = None
    sent: Sending = field(default_factory=Sending)
    qpu_seconds: float | None = None
    settled: bool = False

    @property
    def executions(self) -> int:
        """Shots in all: those that came back or, until then, those asked for. 0 in exact mode."""
        taken = self.bits.shape[1] if self.shots and self.bits is not None else self.shots
        return len(self.request) * (taken or 0)

    def delivered_bits(self) -> Bits:
        """The shots of a job that must have arrived by now."""
        if self.bits is None:
            raise RuntimeError(f"job {self.job_id or self.tag} has delivered no shots")
        return self.bits


@dataclass(frozen=True)
class Identity:
    """What a resumed run must share with the stored one.

    Attributes:
        digest: A hash of the terms, the controls' names and the senses.
        probes: Numbers sampled from the coefficients, compared with room for rounding.
        machine: The kind of backend, so that simulated shots never pass for a device's.
    """

    digest: str
    probes: list[float]
    machine: str


@dataclass(frozen=True)
class Ending:
    """Why a run finished, and under which limits. The same call again then buys nothing."""

    limits: dict[str, float | None]
    reason: str
    message: str
