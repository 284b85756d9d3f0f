"""What a journal records: the attempts at each job, the run's identity, and its ending."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from qiskit_crid.measurement.readings import Request
from qiskit_crid.util.arrays import Bits, Floats

Kind: TypeAlias = Literal["search", "final", "calibration"]


@dataclass
class Entry:
    """One attempt at one job.

    Attributes:
        stage: Stages are stretches of the run; a new one starts when a resumed run asks for
            other rows than the stored ones.
        index: The job's position in its stage.
        shots: What was asked for in each row; None in exact mode.
        circuit: A digest of the ansatz. Shots of another ansatz are bitstrings, but not its states.
        correlators: Kept in exact mode only, where the bits do not give them.
    """

    stage: int
    index: int
    kind: Kind
    request: Request
    shots: int | None
    backend: str
    circuit: str
    attempt: int = 0
    tag: str = ""
    job_id: str | None = None
    bits: Bits | None = None
    correlators: Floats | None = None
    probabilities: Floats | None = None
    qpu_seconds: float | None = None
    failed: bool = False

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
