"""Which trade-offs are there between several objectives?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.problem.objectives import Objectives
from qiskit_crid.questions.front.check import check_front
from qiskit_crid.questions.front.pool import FrontPool
from qiskit_crid.questions.front.search import FrontSearch
from qiskit_crid.result.check import Check
from qiskit_crid.result.front import Front
from qiskit_crid.run.question import Outcome, Question
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.strategy.pool import ShotPool


class TradeOffs(Question[Front]):
    """The Pareto front of a run's shots. Their values are exact, so no final job is bought."""

    name = "front"
    needs_final_job = False

    def __init__(self, objectives: Objectives) -> None:
        super().__init__(objectives.problem, objectives.controls(np.ones((1, len(objectives)))))
        self._objectives = objectives

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        return FrontSearch(self._objectives)

    def pool(self, ranker: BitstringRanker) -> ShotPool:
        return FrontPool(self._objectives, ranker.rank)

    @property
    def title(self) -> str:
        return self.name

    def checks(self, result: Front, outcome: Outcome) -> Iterator[Check]:
        yield check_front(result, self._objectives, outcome.work)

    def with_checks(self, result: Front, checks: Sequence[Check]) -> Front:
        return replace(result, check=checks[0])

    def result(self, outcome: Outcome) -> Front:
        objectives = self._objectives
        decoder = self.problem.decoder
        pool = outcome.state.pool
        controls = outcome.objective.box.middle
        bits = pool.bits()[decoder.feasible(pool.bits(), controls)]
        bits = bits[np.lexsort(objectives.costs(bits).T[::-1])]
        values = objectives.values(bits)
        doubt = None
        if not pool.complete and not len(bits):
            doubt = "The search has yet to meet the constraints"
        elif not pool.complete and outcome.improved_late:
            doubt = "The front was still gaining points near the end"
        remarks = advice(outcome.stop, doubt)
        if not len(bits):
            remarks += " No feasible sample was found."
        return Front(
            **outcome.report(remarks),
            objectives=objectives.names,
            senses=objectives.senses,
            values=values,
            solutions=tuple(
                replace(decoder.solution(one, controls), value=value, controls={})
                for one, value in zip(bits, values[:, 0].tolist(), strict=True)
            ),
        )
