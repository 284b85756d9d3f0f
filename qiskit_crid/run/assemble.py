"""Turns what a run has found into the user's results."""

from __future__ import annotations

import numpy as np

from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.curves import Curves
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.solutions import RankedSolutions
from qiskit_crid.run.outcome import Outcome
from qiskit_crid.run.ranking import Sightings
from qiskit_crid.run.stopping import advice
from qiskit_crid.util.arrays import Floats


def bilevel_results(outcome: Outcome, caveat: str = "") -> list[BilevelResult]:
    """A result for each answer. `caveat` ends the message."""
    objective, state, problem = outcome.objective, outcome.state, outcome.problem
    bits, states = state.pool.bits(), np.array(state.states)
    settings = [answer.controls for answer in outcome.answers]
    solutions = outcome.ranker.solutions(bits, settings)
    starts = [shots for solve in state.starts if (shots := solve.best_shots()) is not None]
    found = [outcome.ranker.sightings(best, state.pool.by_job, starts) for best in solutions]
    prepared_at, remarks = _prepared_at(outcome)
    remarks = advice(outcome.stop, _doubt(outcome, solutions, found)) + remarks
    if outcome.estimates[0].gradient_biased:
        remarks += " The gradient is biased: it leaves out the state's dependence on the controls."
    if not solutions[0].feasible:
        remarks += " No feasible sample was found."
    # A constraint with no term would not keep the bitstrings that break it off the curves.
    allowed = problem.decoder.penalties(bits, None) == 0
    drawn = bits[allowed] if allowed.any() else bits
    curves = [Curves(objective, drawn, states, controls) for controls in settings]
    if len(objective.box) == 1:
        curves = curves[:1] * len(curves)
    return [
        BilevelResult(
            **outcome.report(remarks + caveat, index),
            **vars(outcome.estimates[index]),
            **vars(found[index]),
            controls=objective.box.named(answer.controls),
            point=answer.point.copy(),
            circuit=outcome.template.bind(answer.point, prepared_at[index]),
            best=solutions[index],
            sense=problem.sense,
            outer_sense=problem.outer_sense,
            _curves=curves[index],
            _solutions=RankedSolutions(problem, bits, solutions[index]),
        )
        for index, answer in enumerate(outcome.answers)
    ]


def _prepared_at(outcome: Outcome) -> tuple[list[Floats], str]:
    """The controls in each answer's circuit, and what to say if no final job measured it."""
    wanted = [answer.controls for answer in outcome.answers]
    if outcome.fresh:
        return wanted, ""
    remark = " The value comes from the search, not from fresh shots, and may flatter."
    measured = [answer.evidence.request.controls[0] for answer in outcome.answers]
    if outcome.template.state_dependent and not np.array_equal(measured, wanted):
        return (
            measured,
            remark + " It is that of a circuit built at other controls, which `circuit` holds.",
        )
    return wanted, remark


def _doubt(outcome: Outcome, solutions: list[Solution], found: list[Sightings]) -> str | None:
    """A reason to think that more shots would find something better, if there is one."""
    if outcome.state.pool.complete and not outcome.improved_late:
        return None
    if not all(solution.feasible for solution in solutions):
        return "The search has yet to meet the constraints"
    if outcome.improved_late:
        return "The answer was still improving near the end"
    if len(found) == 1 and found[0].starts and found[0].times_found <= 1:
        return "No second start found the best solution"
    return None
