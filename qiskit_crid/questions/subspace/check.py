"""Judges the energies of a list: by CASCI where that is cheap, and else by other lists."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.classical.shapes import ShapeSolver
from qiskit_crid.hamiltonian import casci
from qiskit_crid.questions.states.check import CHEMICAL_ACCURACY, molecule_check
from qiskit_crid.questions.subspace.analysis import Analysis
from qiskit_crid.questions.subspace.choice import FrozenList
from qiskit_crid.questions.subspace.result import SubspaceResult
from qiskit_crid.questions.subspace.selection import Selection, survey
from qiskit_crid.questions.verdicts import bounds_advice, sentences
from qiskit_crid.result.check import Check
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work


def check_levels(
    results: Sequence[SubspaceResult], analysis: Analysis, work: Work
) -> Iterator[Check]:
    """A check of each result."""
    box = analysis.family.box
    free = analysis.settings is None
    solver = ShapeSolver(analysis.family, work)
    other_spin = _other_spin(analysis)
    for result in results:
        shape = box.array(result.controls)
        if exact := solver.solve(shape, len(result.levels)):
            check = molecule_check(solver, box, shape, result.value, free)
            check = _with_levels(check, result, [state.energy for state in exact])
        else:
            check = _by_other_lists(result, shape, analysis)
        on_a_bound = bounds_advice(result, box) if free else ""
        yield replace(check, advice=sentences(check.advice, other_spin, on_a_bound))


def _with_levels(check: Check, result: SubspaceResult, exact: list[float]) -> Check:
    """The check of the lowest state, extended to every level, and with the likely cause."""
    errors = np.subtract(result.levels, exact)
    if check.gap is not None:
        check = replace(check, gap=max(check.gap, float(errors.max())))
    if errors.max() > CHEMICAL_ACCURACY:
        which = f"Level {errors.argmax()}" if errors.argmax() else "The energy"
        advice = f"{which} is {1e3 * errors.max():.1f} mHa too high. {_remedy(result)}"
        return replace(check, verdict="short", advice=advice)
    if check.verdict == "short":
        return replace(check, advice="Another shape is lower; narrow the bounds around it.")
    return check


def _by_other_lists(result: SubspaceResult, shape: Floats, analysis: Analysis) -> Check:
    """Any list's energy is an upper bound, so a lower one shows that the result is short."""
    classical = FrozenList(analysis.surveyed).levels(shape, precise=False)[0].energy
    lowest, source = min(
        (result.credit.coin_flip_value, "coin flips give"),
        (classical, "a list chosen classically gives"),
    )
    if lowest < result.value - CHEMICAL_ACCURACY:
        method = f"{source} a lower energy"
        return Check("short", lowest, None, method, CHEMICAL_ACCURACY, advice=_remedy(result))
    advice = ""
    if max(result.corrections) > CHEMICAL_ACCURACY:
        advice = (
            f"The estimated error is {1e3 * max(result.corrections):.1f} mHa. {_remedy(result)}"
        )
    method = "CASCI would take too long, so the error is only estimated"
    return Check(method=method, tolerance=CHEMICAL_ACCURACY, advice=advice)


def _remedy(result: SubspaceResult) -> str:
    again = "pass samples=result.samples, and no job is sent again"
    if result.credit.grown:
        return f"Give Subspace a size above {result.determinants:,}; {again}."
    return f"Take more shots, or let Subspace grow the list; {again}."


def _other_spin(analysis: Analysis) -> str:
    """A caveat if, by a survey, the next spin up or down lies clearly lower at some anchor."""
    family = analysis.family
    up, down = family.electrons
    own, error = _corrected(analysis.surveyed)
    for other in ((up + 1, down - 1), (up - 1, down + 1)):
        if 0 <= other[1] <= other[0] <= family.orbitals:
            energies, _ = _corrected(survey(family, analysis.anchors, 1, other))
            if (energies < own - CHEMICAL_ACCURACY - 0.1 * error).any():
                spin = other[0] - other[1]
                return (
                    f"A {casci.spin_name(spin)} seems to lie lower at some shapes; give the "
                    f"molecule spin={spin} to find it."
                )
    return ""


def _corrected(surveyed: Selection) -> tuple[Floats, Floats]:
    """At each anchor: the lowest energy less its correction, and that correction."""
    listed = FrozenList(surveyed)
    levels = [(shape, listed.levels(shape, precise=False)[0]) for shape in surveyed.anchors]
    corrections = np.array([listed.correction(*one) for one in levels])
    return np.array([level.energy for _, level in levels]) - corrections, corrections
