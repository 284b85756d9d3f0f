"""How the meter reaches one sampler: submit, wait, and find a job again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2, PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target


class JobFailedError(RuntimeError):
    """A job ended with no result, and the same rows may be submitted again."""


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
        remote: Whether jobs outlive this process, so that `find` can fetch them.
    """

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self.sampler = sampler
        self.name: str = type(sampler).__name__
        self.target: Target | None = None
        self.basis_gates: tuple[str, ...] | None = None
        self.pass_manager: BasePassManager | None = None
        self.max_executions: int | None = None
        self.max_qpu_seconds: float | None = None
        self.noisy = False
        self.remote = False

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        """Start one job and return its handle, which has `job_id()`.

        `seed` is for simulators that this library owns. `tag` is unique to this attempt.
        """
        return self.sampler.run(pubs, shots=pubs[0].shots)

    def wait(self, job: Any) -> PrimitiveResult:
        """Block until the job's result is here. Raises `JobFailedError` if it never will be."""
        return job.result()

    def find(self, job_id: str | None, tag: str) -> Any | None:
        """A job submitted by an earlier process, or None if there surely is none."""
        return None

    def qpu_seconds(self, job: Any) -> float | None:
        """What the provider charged for a finished job, if it says."""
        return None


def estimated_qpu_seconds(jobs: int, executions: int) -> float:
    """IBM's rule of thumb for the usage of jobs that hold `executions` shots in all."""
    return 2.0 * jobs + 0.00035 * executions
