"""Turns what a run has found into the user's results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_crid.problem.solution import Solution
from qiskit_crid.questions.leader.curves import feasible_curves
from qiskit_crid.questions.states.curves import StateCurves
from qiskit_crid.result.curves import Curves, EnvelopeCurve
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.searched import Aims
from qiskit_crid.result.solutions import RankedSolutions
from qiskit_crid.run.outcome import Outcome
from qiskit_crid.run.ranking import Sightings
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Floats

# As a share of a constraint's size. A term's steps are at least 2⁻¹⁶ of its largest weight.
_TINY_EXCESS = 1e-7
_BIASED = " The gradient is biased: it leaves out the state's dependence on the controls."


def bilevel_results(outcome: Outcome, caveat: str = "") -> list[BilevelResult]:
    """A result for each answer. `caveat` ends the message."""
    objective, state, problem = outcome.objective, outcome.state, outcome.problem
    if not objective.terms.diagonal:
        return _state_results(outcome, caveat)
    bits, states = state.pool.bits(), np.array(state.states)
    settings = [answer.controls for answer in outcome.answers]
    solutions = outcome.ranker.solutions(bits, settings)
    starts = [shots for solve in state.starts if (shots := solve.best_shots()) is not None]
    found = [outcome.ranker.sightings(best, state.pool.by_job, starts) for best in solutions]
    prepared_at, remarks = _prepared_at(outcome)
    remarks = advice(outcome.stop, _doubt(outcome, solutions, found)) + remarks
    if outcome.estimates[0].gradient_biased:
        remarks += _BIASED
    remarks += _infeasibility(outcome, solutions)
    # A constraint with no term would not keep the bitstrings that break it off the curves.
    allowed = problem.decoder.penalties(bits, None) == 0
    drawn = bits[allowed] if allowed.any() else bits
    aims = Aims(objective, state, settings)
    curves: list[Mapping[str, EnvelopeCurve]] = (
        feasible_curves(problem, bits, settings, aims)
        if problem.decoder.depends_on_controls
        else [Curves(objective, drawn, states, controls, aims) for controls in settings]
    )
    if len(objective.box) == 1:
        curves = curves[:1] * len(curves)
    return [
        BilevelResult(
            **_state_fields(outcome, index, answer.point, prepared_at[index], remarks + caveat),
            **vars(found[index]),
            best=solutions[index],
            _curves=curves[index],
            _solutions=RankedSolutions(problem, bits, solutions[index]),
        )
        for index, answer in enumerate(outcome.answers)
    ]


def _infeasibility(outcome: Outcome, solutions: list[Solution]) -> str:
    """What to say of constraints that were not met. A sweep's results share the one message."""

    def where(count: int) -> str:
        return f" at {count} of the {len(solutions)} settings" * (len(solutions) > 1)

    missing = sum(not solution.feasible for solution in solutions)
    remark = f" No feasible sample was found{where(missing)}." * bool(missing)
    flattered = sum(
        best.feasible and _breaks_unseen(outcome, one)
        for one, best in zip(outcome.answers, solutions, strict=True)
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
    objective, decoder, bits = outcome.objective, outcome.problem.decoder, answer.evidence.bits
    if objective.penalties(bits, answer.controls).any():
        return True
    if decoder.conditions is None:
        return False
    excess = decoder.conditions.violation(bits.reshape(-1, bits.shape[-1]), answer.controls)
    return bool(((excess > 0) & (excess < _TINY_EXCESS)).any())


def _state_results(outcome: Outcome, caveat: str) -> list[BilevelResult]:
    """With X or Y terms, where the answer is a state and no bitstring."""
    prepared_at, remarks = _prepared_at(outcome)
    doubt = "The answer had yet to settle" if outcome.improved_late else None
    remarks = advice(outcome.stop, doubt) + remarks
    aims = Aims(outcome.objective, outcome.state, [one.controls for one in outcome.answers])
    if outcome.estimates[0].gradient_biased:
        remarks += _BIASED
    return [
        BilevelResult(
            # With no final job, a point that a model chose gives way to one that was measured.
            **_state_fields(
                outcome, index, answer.evidence.request.points[0], at, remarks + caveat
            ),
            best=None,
            found_in_job=None,
            starts=None,
            times_found=None,
            _curves=StateCurves(outcome.objective, answer.evidence, answer.controls, aims),
            _solutions=(),
        )
        for index, (answer, at) in enumerate(zip(outcome.answers, prepared_at, strict=True))
    ]


def _state_fields(
    outcome: Outcome, index: int, point: Floats, prepared_at: Floats, remarks: str
) -> dict[str, Any]:
    """The fields of a result that need no bitstring."""
    answer, circuit = outcome.answers[index], outcome.template.bind(point, prepared_at)
    observables = outcome.observables.estimates(answer.evidence, circuit)
    return {
        **outcome.report(remarks + outcome.observables.remark(observables), index),
        **vars(outcome.estimates[index]),
        "controls": outcome.objective.box.named(answer.controls),
        "point": point.copy(),
        "circuit": circuit,
        "observables": observables,
        "sense": outcome.problem.sense,
        "outer_sense": outcome.problem.outer_sense,
    }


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
        return "The value was still improving near the end"
    if len(found) == 1 and found[0].starts and found[0].times_found <= 1:
        return "No second start found the best solution"
    return None
