"""What a run would cost."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.display import Rows, as_text
from qiskit_crid.util.checks import counted


@dataclass(frozen=True)
class Plan:
    """What a run would cost, as `BilevelOptimizer.plan` gives it. Print it for a summary.

    Attributes:
        backend: Where it would run.
        evaluations: Parameter rows.
        jobs: Jobs, each of which waits in a queue on hardware.
        shots: Shots in all.
        two_qubit_depth: Of the compiled circuit.
        qpu_seconds: By IBM's formula: 2 s a job, and for each shot the device's delay between
            shots and the circuit's length. With no device, a shot counts as 0.35 ms. The idle time
            of a session is left out.
        max_qpu_seconds: The backend's cap, if it has one. The figures above ignore it.
        at_most: Whether the figures are upper bounds, as the run may stop by itself.
        stored_jobs: The jobs that a checkpoint already holds, which the figures above leave out.
        stored_qpu_seconds: What those were charged, which counts against the cap.
        likely: For a run that stops by itself, what it cost in one rehearsal on an ideal
            simulator. Another seed, or a device's noise, can change that by a factor of two or
            more. If the circuit is too slow to simulate, it is what such runs typically cost, or
            None where that is not known.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> ring = models.maxcut(nx.cycle_graph(6))
        >>> plan = BilevelOptimizer().plan(ring, budget=100, max_jobs=5)
        >>> plan.jobs, plan.shots, round(plan.qpu_seconds)
        (5, 25600, 19)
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
    likely: Usage | None = None

    def __str__(self) -> str:
        return as_text(plan_rows(self))


def plan_rows(plan: Plan) -> Rows:
    most = "at most " if plan.at_most else ""
    stored = f", besides {plan.stored_jobs:,} in the checkpoint" if plan.stored_jobs else ""
    seconds = f"{most}about {plan.qpu_seconds:,.0f} on an IBM device"
    rows: Rows = [
        ("backend", plan.backend),
        ("evaluations", f"{most}{plan.evaluations:,}"),
        ("jobs", f"{most}{plan.jobs:,}{stored}"),
        ("shots", f"{most}{plan.shots:,}"),
        ("two-qubit depth", str(plan.two_qubit_depth)),
        ("QPU seconds", seconds + _cap_remark(plan)),
    ]
    if (likely := plan.likely) is not None:
        cost = (
            f"about {likely.qpu_seconds:,.0f} QPU seconds, for "
            f"{likely.shots:,} shots in {counted(likely.jobs, 'job')}"
        )
        rows.append(("likely cost", cost))
    return rows


def _cap_remark(plan: Plan) -> str:
    cap = plan.max_qpu_seconds
    if cap is None or not plan.jobs or plan.stored_qpu_seconds + plan.qpu_seconds <= cap:
        return ""
    verb = "could" if plan.at_most else "would"
    return f"; the cap of {cap:g} {verb} stop it early"
