"""The best controls and bitstring, and the best bitstring at each of some settings."""

from __future__ import annotations

from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.questions.optimum.assemble import bilevel_results
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.run.outcome import Outcome
from qiskit_crid.run.question import Question
from qiskit_crid.strategy.outer import OuterStrategy


class BestControls(Question[BilevelResult]):
    """Which controls give the best, or the worst, inner optimum?"""

    def result(self, outcome: Outcome) -> BilevelResult:
        return bilevel_results(outcome, self.problem.decoder.caveat(outcome.answers[0].controls))[0]


class Sweep(Question[SweepResult]):
    """What is the inner optimum at each of some settings?"""

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        return Envelope()

    def result(self, outcome: Outcome) -> SweepResult:
        return SweepResult(tuple(bilevel_results(outcome)))
