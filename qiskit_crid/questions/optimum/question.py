"""The best bitstring, at the best controls or at each setting of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.questions.leader.curves import feasible_curves
from qiskit_crid.questions.optimum.check import check_bitstrings
from qiskit_crid.questions.optimum.result import BitstringResult
from qiskit_crid.result.check import Check
from qiskit_crid.result.curves import Curves, EnvelopeCurve
from qiskit_crid.result.searched import Coverage
from qiskit_crid.result.solutions import RankedSolutions
from qiskit_crid.run.question import Call, Outcome, SettingsQuestion
from qiskit_crid.run.ranking import Sightings
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Bits, Floats

# A penalty term can miss a violation below this share of a constraint's size, as the term counts in
# steps of at least 2⁻¹⁶ of its largest weight.
_TINY_EXCESS = 1e-7


class BestBitstring(SettingsQuestion):
    """The answer is the best of all shots, whose value is exact."""

    name = "optimum"

    @classmethod
    def for_call(cls, call: Call) -> Self | None:
        return (
            cls(call.problem, call.settings) if isinstance(call.problem, BilevelProblem) else None
        )

    def results(self, outcome: Outcome) -> list[BitstringResult]:
        state, problem = outcome.state, self.problem
        bits = state.pool.bits()
        settings = [answer.controls for answer in state.answers]
        solutions = outcome.ranker.solutions(bits, settings)
        starts = [shots for solve in state.starts if (shots := solve.best_shots()) is not None]
        found = [outcome.ranker.sightings(best, state.pool.by_job, starts) for best in solutions]
        remarks = advice(outcome.stop, _doubt(outcome, solutions, found))
        remarks += _infeasibility(outcome, solutions)
        if self.settings is None:
            remarks += problem.decoder.caveat(settings[0])
        curves = _curves(outcome, bits, settings)
        return [
            BitstringResult(
                **outcome.state_fields(index, answer.point, remarks),
                **vars(found[index]),
                best=solutions[index],
                _curves=curves[index],
                _solutions=RankedSolutions(problem, bits, solutions[index]),
            )
            for index, answer in enumerate(state.answers)
        ]

    def judge(self, results: Sequence[BitstringResult], outcome: Outcome) -> Iterator[Check]:
        return check_bitstrings(results, outcome, fixed=self.settings is not None)


def _curves(
    outcome: Outcome, bits: Bits, settings: list[Floats]
) -> Sequence[Mapping[str, EnvelopeCurve]]:
    """For each answer, the best of the shots along each control."""
    objective, problem = outcome.objective, outcome.problem
    coverage = Coverage(objective, outcome.state, settings)
    curves: Sequence[Mapping[str, EnvelopeCurve]]
    if problem.decoder.depends_on_controls:
        curves = feasible_curves(problem, bits, settings, coverage)
    else:
        # A constraint with no term would not keep the bitstrings that break it off the curves.
        allowed = problem.decoder.penalties(bits, None) == 0
        drawn = bits[allowed] if allowed.any() else bits
        states = np.array(outcome.state.states)
        curves = [Curves(objective, drawn, states, controls, coverage) for controls in settings]
    return [curves[0]] * len(curves) if len(objective.box) == 1 else curves


def _infeasibility(outcome: Outcome, solutions: list[Solution]) -> str:
    """What to say of constraints that were not met. A sweep's results share the one message."""

    def where(count: int) -> str:
        return f" at {count} of the {len(solutions)} settings" if len(solutions) > 1 else ""

    missing = sum(not solution.feasible for solution in solutions)
    remark = f" No feasible sample was found{where(missing)}." if missing else ""
    flattered = sum(
        best.feasible and _breaks_unseen(outcome, one)
        for one, best in zip(outcome.state.answers, solutions, strict=True)
    )
    if flattered:
        remark += (
            f" Some of the state's shots break a constraint{where(flattered)}, and `value` counts "
            "them without a penalty; rely on `best`."
        )
    return remark


def _breaks_unseen(outcome: Outcome, answer: Answer) -> bool:
    """Whether the state's shots break a constraint in a way that `value` does not show.

    One that is judged shot by shot has no term. A term counts in whole steps, and so misses an
    excess that is tiny beside the weights.
    """
    objective = outcome.objective
    decoder = outcome.problem.decoder
    bits = answer.evidence.bits
    if objective.penalties(bits, answer.controls).any():
        return True
    if decoder.conditions is None:
        return False
    excess = decoder.conditions.violation(bits.reshape(-1, bits.shape[-1]), answer.controls)
    return bool(((excess > 0) & (excess < _TINY_EXCESS)).any())


def _doubt(outcome: Outcome, solutions: list[Solution], found: list[Sightings]) -> str | None:
    """A reason to think that more shots would find something better, if there is one."""
    if outcome.state.pool.complete and not outcome.improved_late:
        return None
    if not all(solution.feasible for solution in solutions):
        return "The search has yet to meet the constraints"
    if outcome.improved_late:
        return "The value was still improving near the end"
    if len(found) == 1 and found[0].starts and found[0].times_found <= 1:
        return "No second start found the best solution"
    return None
