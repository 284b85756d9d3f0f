"""The lowest state of a Hamiltonian with X or Y terms, at the best controls or at each setting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Self

from qiskit_crid.metering.sources import Source
from qiskit_crid.outer import Envelope
from qiskit_crid.outer.surrogate.suitability import check_suitable
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.questions.states.check import check_states
from qiskit_crid.questions.states.curves import StateCurves
from qiskit_crid.questions.states.result import StateResult
from qiskit_crid.result.check import Check
from qiskit_crid.result.searched import Aims
from qiskit_crid.run.limits import ROTATED_CEILING
from qiskit_crid.run.question import Call, Outcome, SettingsQuestion
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.outer import OuterContext, OuterStrategy


class LowestState(SettingsQuestion):
    """The answer is a state, measured in several bases, and no bitstring."""

    name = "states"

    @classmethod
    def for_call(cls, call: Call) -> Self | None:
        problem = call.problem
        if isinstance(problem, BilevelProblem) and not problem.hamiltonian.core.terms.diagonal:
            return cls(problem, call.settings)
        return None

    def ceiling(self, source: Source) -> int:
        return ROTATED_CEILING

    def check_search(self, outer: OuterStrategy, context: OuterContext, reserved: int) -> None:
        if isinstance(outer, Envelope):
            check_suitable(context, reserved)

    def results(self, outcome: Outcome) -> list[StateResult]:
        answers = outcome.state.answers
        doubt = "The answer had yet to settle" if outcome.improved_late else None
        aims = Aims(outcome.objective, outcome.state, [one.controls for one in answers])
        return [
            StateResult(
                # With no final job, a point that a model chose gives way to one that was measured.
                **outcome.state_fields(
                    index, answer.evidence.request.points[0], advice(outcome.stop, doubt)
                ),
                best=None,
                found_in_job=None,
                starts=None,
                times_found=None,
                _curves=StateCurves(outcome.objective, answer.evidence, answer.controls, aims),
                _solutions=(),
            )
            for index, answer in enumerate(answers)
        ]

    def judge(self, results: Sequence[StateResult], outcome: Outcome) -> Iterator[Check]:
        return check_states(results, outcome, fixed=self.settings is not None)
