"""What a run would cost."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_crid.result.display import Rows, as_text


@dataclass(frozen=True)
class Plan:
    """What a run would cost, from a dry run.

    Attributes:
        backend: Where it would run.
        evaluations: Parameter rows.
        jobs: Jobs, each of which waits in a queue on hardware.
        shots: Shots in all.
        two_qubit_depth: Of the compiled circuit.
        qpu_seconds: By IBM's rule of thumb: 2 s a job and 0.35 ms a shot.
        max_qpu_seconds: The backend's cap, if it has one. The figures above ignore it.
        at_most: Whether the figures are upper bounds, as the run may stop by itself.
        stored_jobs: The jobs that a checkpoint already holds, which the figures above leave out.
        stored_qpu_seconds: What those were charged, which counts against the cap.
    """

    backend: str
    evaluations: int
    jobs: int
    shots: int
    two_qubit_depth: int
    qpu_seconds: float
    max_qpu_seconds: float | None = None
    at_most: bool = False
    stored_jobs: int = 0
    stored_qpu_seconds: float = 0.0

    def __str__(self) -> str:
        return as_text(plan_rows(self))


def plan_rows(plan: Plan) -> Rows:
    cap = plan.max_qpu_seconds
    over = cap and plan.jobs and plan.stored_qpu_seconds + plan.qpu_seconds > cap
    warning = f"; the cap of {cap:g} would stop it early" if over else ""
    stored = f", besides {plan.stored_jobs:,} in the checkpoint" if plan.stored_jobs else ""
    most = "at most " * plan.at_most
    return [
        ("backend", plan.backend),
        ("evaluations", f"{most}{plan.evaluations:,}"),
        ("jobs", f"{most}{plan.jobs:,}{stored}"),
        ("shots", f"{most}{plan.shots:,}"),
        ("two-qubit depth", str(plan.two_qubit_depth)),
        ("QPU seconds", f"{most}about {plan.qpu_seconds:,.0f} on an IBM device{warning}"),
    ]
