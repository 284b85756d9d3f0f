"""Everything that a run has found, from which a question makes its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit_crid.ansatz.template import Template
from qiskit_crid.ansatz.training import TrainedAngles
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.metering.usage import Usage
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.records import Record
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.run.stopping import Stop
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.extras import package_versions


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A run at its end, however it ended.

    Attributes:
        trained: QAOA's classically trained angles, if the run had them.
        answers: The strategy's last offer.
        estimates: The value and gradient of each.
        fresh: Whether those come from a final job, and not from the search.
        records: The history of each answer.
        improved_late: Whether an answer was still improving near the end.
    """

    problem: BilevelProblem
    objective: Objective
    template: Template
    trained: TrainedAngles | None
    ranker: BitstringRanker
    state: SearchState
    answers: Sequence[Answer]
    estimates: Sequence[Estimate]
    observables: Observables
    fresh: bool
    stop: Stop
    improved_late: bool
    usage: Usage
    records: Sequence[Sequence[Record]]
    backend: str
    job_ids: tuple[str, ...]

    def report(self, remarks: str, answer: int = 0) -> dict[str, Any]:
        """The fields of a `RunReport`. `remarks` follow the sentence on why the run ended."""
        if self.trained is not None:
            remarks += self.trained.remark()
        if self.state.product_rows:
            hops = self.state.product_rows
            remarks += f" {hops:,} evaluations were hops, on a circuit with no entangling gate."
        return {
            "usage": self.usage,
            "history": tuple(self.records[answer]),
            "status": self.stop.status,
            "stop_reason": self.stop.reason,
            "message": self.stop.message + remarks,
            "backend": self.backend,
            "job_ids": self.job_ids,
            "versions": package_versions(),
            "description": self.problem.description.completed(self.problem.decoder),
        }
