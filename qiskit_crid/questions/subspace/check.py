"""Judges the energies of a list: by CASCI where that is cheap, and else by other lists."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.hamiltonian import casci
from qiskit_crid.questions.subspace.analysis import Analysis, minimum
from qiskit_crid.questions.subspace.choice import FrozenList
from qiskit_crid.questions.subspace.result import SubspaceResult
from qiskit_crid.questions.subspace.selection import Selection, survey
from qiskit_crid.result.check import Check
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work

# In hartree: chemical accuracy.
_TOLERANCE = 1.6e-3
# A CASCI solve takes about this many units of work for each of `casci.cost`, and at least.
_UNITS_A_COST = 5e-8
_LEAST_UNITS = 0.02
# The exact solves that a descent is expected to take, for each control.
_DESCENT = 8


def check_levels(
    results: Sequence[SubspaceResult], analysis: Analysis, work: Work
) -> Iterator[Check]:
    """A check of each result."""
    family = analysis.family
    each = _LEAST_UNITS + _UNITS_A_COST * casci.cost(family) * (analysis.inner.levels + 2) / 3
    other_spin = _other_spin(analysis)
    for result in results:
        shape = family.box.array(result.controls)
        if work.left < each:
            check = _by_other_lists(result, shape, analysis)
        else:
            work.spend(each)
            check = _exactly(result, shape, analysis)
            if analysis.settings is None and family.box.width.any():
                check = _over_the_bounds(check, result, shape, analysis, work, each)
        remarks = [check.advice, other_spin]
        if analysis.settings is None:
            remarks.append(_on_a_bound(result, analysis))
        yield replace(check, advice=" ".join(filter(None, remarks)))


def _exactly(result: SubspaceResult, shape: Floats, analysis: Analysis) -> Check:
    states = casci.lowest_states(analysis.family, shape, levels=len(result.levels))
    errors = np.array(result.levels) - [state.energy for state in states]
    exact = states[0].energy
    advice = ""
    if errors.max() > _TOLERANCE:
        which = f"Level {errors.argmax()}" if errors.argmax() else "The energy"
        advice = f"{which} is {1e3 * errors.max():.1f} mHa too high. {_remedy(result)}"
    return Check(
        "short" if advice else "optimal",
        reference=exact,
        gap=max(float(errors.max()), 0.0),
        method="CASCI in the same active space",
        tolerance=_TOLERANCE,
        advice=advice,
        curves={name: ((value, exact),) for name, value in result.controls.items()},
    )


def _over_the_bounds(
    check: Check, result: SubspaceResult, shape: Floats, analysis: Analysis, work: Work, each: float
) -> Check:
    """Judge the controls too, by exact descents from the result and from the best of a scan."""
    family = analysis.family
    box = family.box
    free = np.count_nonzero(box.width)
    scan = box.spread(9 * free)
    needed = each * (len(scan) + 2 * _DESCENT * free)
    if work.left < needed:
        return replace(
            check,
            verdict="short" if check.verdict == "short" else "unchecked",
            gap=None,
            method=f"CASCI is {1e3 * (check.gap or 0):.2f} mHa lower at these controls, and too "
            "costly to try others",
        )
    work.spend(needed)

    def exact(controls: Floats) -> tuple[float, Floats]:
        state = casci.lowest_states(family, controls)[0]
        return state.energy, state.gradient

    energies = np.array([exact(one)[0] for one in scan])
    ends = [minimum(exact, box, start) for start in (shape, scan[energies.argmin()])]
    lowest, best = min(((exact(end)[0], end) for end in ends), key=lambda pair: pair[0])
    method = f"CASCI at {len(scan)} shapes over the bounds, and descents from the best"
    gap = max(result.value - lowest, check.gap or 0.0)
    check = replace(check, reference=lowest, gap=gap, method=method)
    if free == 1:
        axis = int(box.width.argmax())
        curve = tuple(sorted(zip(scan[:, axis].tolist(), energies.tolist(), strict=True)))
        check = replace(check, curves={box.names[axis]: curve})
    if gap <= _TOLERANCE:
        return check
    advice = check.advice or "Another shape is lower; narrow the bounds around it."
    return replace(check, verdict="short", controls=box.named(best), advice=advice)


def _by_other_lists(result: SubspaceResult, shape: Floats, analysis: Analysis) -> Check:
    """Any list's energy is an upper bound, so a lower one shows that the result is short."""
    classical = FrozenList(analysis.surveyed).levels(shape, precise=False)[0].energy
    lowest, source = min(
        (result.credit.coin_flip_value, "coin flips give"),
        (classical, "a small classical list gives"),
    )
    if lowest < result.value - _TOLERANCE:
        method = f"{source} a lower energy"
        return Check("short", lowest, None, method, _TOLERANCE, advice=_remedy(result))
    advice = ""
    if max(result.corrections) > _TOLERANCE:
        advice = (
            f"The estimated error is {1e3 * max(result.corrections):.1f} mHa. {_remedy(result)}"
        )
    method = "CASCI would take too long, so the error is only estimated"
    return Check(method=method, tolerance=_TOLERANCE, advice=advice)


def _remedy(result: SubspaceResult) -> str:
    again = "pass samples=result.samples, and no job is sent again"
    if result.credit.grown:
        return f"Give Subspace a size above {result.determinants:,}; {again}."
    return f"Take more shots, or let Subspace grow the list; {again}."


def _on_a_bound(result: SubspaceResult, analysis: Analysis) -> str:
    box = analysis.family.box
    for name, low, high in zip(box.names, box.low, box.high, strict=True):
        if low < high and np.isclose(result.controls[name], (low, high)).any():
            return f"The run ended on a bound of {name!r}; wider bounds may give a lower energy."
    return ""


def _other_spin(analysis: Analysis) -> str:
    """A caveat if, by a survey, the next spin up or down lies clearly lower at some anchor."""
    family = analysis.family
    up, down = family.electrons
    own, error = _corrected(analysis.surveyed)
    for other in ((up + 1, down - 1), (up - 1, down + 1)):
        if 0 <= other[1] <= other[0] <= family.orbitals:
            energies, _ = _corrected(survey(family, analysis.anchors, 1, other))
            if (energies < own - _TOLERANCE - 0.1 * error).any():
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
