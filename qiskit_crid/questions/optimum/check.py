"""Judges the best shot of a run against the best feasible bitstring found classically."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.classical.bitstrings import BitstringSolver
from qiskit_crid.measurement.bits import from_strings
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.questions.optimum.result import BitstringResult
from qiskit_crid.questions.verdicts import Comparison, bounds_advice, limit_advice, sentences
from qiskit_crid.result.check import Check
from qiskit_crid.run.question import Outcome
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats

# Free controls are judged to this share of what they can change the coefficients by.
_CONTROLS_PRECISION = 1e-8
# With free controls, the solve at the answer's own may take this share of the work.
_FIRST_SHARE = 0.4


def check_bitstrings(
    results: Sequence[BitstringResult], outcome: Outcome, fixed: bool
) -> Iterator[Check]:
    """A check of each result. With `fixed` controls, each is judged at its own alone."""
    problem, work = outcome.problem, outcome.work
    decoder = problem.decoder
    # Feasible bitstrings are compared without penalties, slack or multipliers.
    objective = Objective(decoder.objective, problem.sense)
    shots = from_strings([one.best.bitstring for one in results], objective.terms.num_qubits)
    solver = BitstringSolver(objective.terms, decoder, work, shots)
    change = np.ptp(objective.core.weights(objective.core.sample), axis=0).sum()
    free = not fixed and bool(change)
    for index, result in enumerate(results):
        controls = objective.box.array(result.controls)
        weights = objective.weights(controls)
        tolerance = solver.precision * np.abs(weights).sum()
        allowance = work.left / (len(results) - index)
        if free:
            tolerance += _CONTROLS_PRECISION * change / abs(objective.unit)
            allowance *= _FIRST_SHARE
        allowance = min(max(allowance, solver.cost), work.left)
        here = solver.solve(weights, controls, allowance)
        opposed = problem.sense != problem.outer_sense if free else None
        comparison = Comparison(objective, solver, work, controls, here, opposed, tolerance)
        own = _value(objective, decoder, shots[[index]], controls)
        if result.best.controls != result.controls:
            own = _value(objective, decoder, outcome.state.pool.bits(), controls)
        check = comparison.check(own, solver.method)
        better = comparison.optimum
        if check.verdict == "short" and better.minimum.bits is not None:
            check = replace(check, solution=decoder.solution(better.minimum.bits, better.controls))
        advice = _advice(result, check, impossible=here.lower == math.inf)
        if free:
            advice = sentences(advice, bounds_advice(result, objective.box, decoder.multipliers))
        yield replace(check, advice=advice)


def _value(objective: Objective, decoder: Decoder, bits: Bits, controls: Floats) -> float:
    """The lowest value of the feasible ones among `bits`."""
    feasible = bits[decoder.feasible(bits, controls)]
    energies = objective.terms.energies(feasible, objective.weights(controls))
    return float(energies.min(initial=math.inf))


def _advice(result: BitstringResult, check: Check, impossible: bool) -> str:
    if impossible:
        return "No bitstring meets the constraints."
    if check.verdict == "optimal":
        return ""
    if check.verdict == "unchecked":
        return "Nothing better was found, but that is no proof; verify_seconds allows more work."
    best = result.best
    matches = check.reference is not None and abs(best.value - check.reference) <= (
        check.tolerance or 0
    )
    if best.feasible and best.controls != result.controls and matches:
        return "The run's controls stopped short, but `best` is as good as any at its own controls."
    remedy = limit_advice(result) or "another seed, or a budget above what was spent,"
    return f"The better answer was found classically. From shots, {remedy} may find it."
