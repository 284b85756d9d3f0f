"""How the meter reaches one sampler: what it runs on, and how to submit and wait."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2, PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from qiskit_crid.backends.device_time import USUAL_DELAY, circuit_length
from qiskit_crid.backends.provider import Provider

# When a failed job's rows may be bought again: at once, when the user runs again, or not at all.
Retry: TypeAlias = Literal["now", "later", "never"]
_UNLIMITED = 2**62


class Footprint(NamedTuple):
    """What a row takes: the seconds of one shot's circuit, and how many rows fit a job."""

    length: float
    max_rows: int


class JobFailedError(RuntimeError):
    """A job ended with no result."""

    def __init__(self, message: str, retry: Retry = "now", timed_out: bool = False) -> None:
        super().__init__(message)
        self.retry = retry
        self.timed_out = timed_out


class SamplerAdapter:
    """The plain `BaseSamplerV2` contract. Samplers that can do more have a subclass.

    Attributes:
        name: What the result records as its backend.
        target: What circuits must be compiled for, or None if any standard gate runs.
        basis_gates: With no target, the gates that a simulator is known to run correctly.
        pass_manager: The profile's own way to compile, used when the user passes none.
        max_executions: The most rows × shots that one job may hold.
        max_qpu_seconds: The user's cap on a run.
        noisy: Whether a simulator with no target has a noise model.
        provider: Who keeps and bills the jobs, if they outlive this process.
        owner: The sampler that the user holds, though `sampler` may be its twin on another device.
    """

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self.sampler = self.owner = sampler
        self.name: str = type(sampler).__name__
        self.target: Target | None = None
        self.basis_gates: tuple[str, ...] | None = None
        self.pass_manager: BasePassManager | None = None
        self.max_executions: int | None = None
        self.max_qpu_seconds: float | None = None
        self.noisy = False
        self.provider: Provider | None = None

    @property
    def remote(self) -> bool:
        return self.provider is not None

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        """Start one job and return its handle, which has `job_id()`.

        `seed` is for simulators that this library owns. `tag` is unique to this attempt. Any
        exception but `ReplyLostError` means that no job was made.
        """
        return self.sampler.run(pubs, shots=pubs[0].shots)

    def wait(self, job: Any) -> PrimitiveResult:
        """Block until the job's result is here. Raises `JobFailedError` if it never will be."""
        return job.result()

    def batches(self, shots: int) -> tuple[int, int]:
        """How many randomizations a row of `shots` is run as, and the shots of each.

        Without twirling there is nothing that shots share, so each is a batch of its own.
        """
        return shots, 1

    def footprint(self, circuit: QuantumCircuit, shots: int) -> Footprint:
        """What a row of this compiled circuit takes on a device.

        Raises:
            ValueError: Not even one row fits a job.
        """
        length = circuit_length(circuit, self.target)
        if self.max_executions is None:
            return Footprint(length, _UNLIMITED)
        if shots > self.max_executions:
            raise ValueError(f"shots must be at most {self.max_executions} here, got {shots}")
        return Footprint(length, self.max_executions // shots)

    def shot_delay(self) -> float:
        """The seconds that the device waits between shots, as the sampler is now set."""
        return USUAL_DELAY

    def noisy_seconds(self, circuit: QuantumCircuit, shots: int) -> float:
        """About how long a noisy simulator takes over a row. It is 0 for any other sampler."""
        return 0.0

    def settings(self) -> str:
        """The sampler's options that could decide whether a job is accepted."""
        return ""

    def elsewhere(self, width: int, device: str | None = None) -> SamplerAdapter:
        """An adapter to `device`, or else to a device of `width` qubits, if the library may choose.

        It is this adapter itself if there is no choice, or no need to move.
        """
        return self
