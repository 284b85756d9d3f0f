"""What the checks of bitstrings and of states share: from classical bounds to a verdict."""

from __future__ import annotations

import math

import numpy as np

from qiskit_crid.classical.bounds import Minimum, Optimum, Solver
from qiskit_crid.classical.controls import LowestControls, highest_controls
from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.result.check import Check, Points, Verdict
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import listed
from qiskit_crid.util.work import Work

# The settings at which the exact minimum is drawn along a lone control.
_CURVE_POINTS = 17
# A curve is only for plots, so it may take no more work than this.
_MOST_CURVE_COST = 1.0
# A control within this share of its range from a bound is on it.
_ON_A_BOUND = 1e-6


class Comparison:
    """An answer beside the classical optimum. Values are normalized.

    Args:
        controls: The answer's controls.
        here: The inner minimum at those controls.
        opposed: None if the controls are fixed, or else whether they oppose the inner problem.

    Attributes:
        optimum: The best that was found over the controls.
    """

    def __init__(
        self,
        objective: Objective,
        solver: Solver,
        work: Work,
        controls: Floats,
        here: Minimum,
        opposed: bool | None,
        tolerance: float,
    ) -> None:
        self._objective = objective
        self._solver = solver
        self._work = work
        self._controls = controls
        self._here = here
        self._tolerance = tolerance
        self._opposed = bool(opposed)
        self._free = opposed is not None
        if opposed is None or here.lower == math.inf:
            self.optimum = Optimum(controls, here, here.lower)
        elif opposed:
            self.optimum = highest_controls(objective, solver, work, tolerance, controls, here)
        else:
            self.optimum = LowestControls(objective, solver, work, tolerance).optimum(
                controls, here
            )

    @property
    def controls_are_short(self) -> bool:
        """Whether other controls are better than the answer's, with the best solution at each."""
        best = self.optimum.minimum
        gain = best.lower - self._here.upper if self._opposed else self._here.upper - best.upper
        return gain > self._tolerance

    def check(self, own: float, method: str) -> Check:
        """The verdict on an answer whose true value is `own`."""
        here = self._here
        best = self.optimum
        objective = self._objective
        gap = own - best.bound
        known = best.minimum.upper
        if self._opposed:
            # The gap covers two errors: the answer may lie above the minimum at its controls, and
            # other controls may have a higher minimum.
            gap = max(own, best.bound) - here.lower
            known = here.upper
        verdict: Verdict = "unchecked"
        if gap <= self._tolerance and math.isfinite(own):
            verdict = "optimal"
        elif known < own - self._tolerance or self.controls_are_short:
            verdict = "short"
        moved = verdict == "short" and (best.controls != self._controls).any()
        if self._free and math.isfinite(best.bound):
            method += ", over the whole range of the controls"
        elif self._free and here.exact:
            method += ", at some settings of the controls"
        reference = best.minimum.upper
        unit = abs(objective.unit)
        return Check(
            verdict,
            reference=objective.user_value(reference) if math.isfinite(reference) else None,
            gap=max(gap, 0.0) * unit if math.isfinite(gap) else None,
            method=method,
            tolerance=self._tolerance * unit,
            controls=objective.box.named(best.controls) if moved else None,
            curves=self._curves(),
        )

    def _curves(self) -> dict[str, Points]:
        """The exact minimum at the answer's controls and, if that is cheap, along a lone one."""
        objective, box = self._objective, self._objective.box
        if not self._here.exact or self._here.upper == math.inf:
            return {}
        own = objective.user_value(self._here.upper)
        free = np.flatnonzero(box.width > 0)
        curves = {box.names[k]: [(float(self._controls[k]), own)] for k in free}
        cost = _CURVE_POINTS * self._solver.cost
        if self._free and len(free) == 1 and cost <= min(_MOST_CURVE_COST, self._work.left):
            for controls in np.unique(
                box.snap(np.linspace(box.low, box.high, _CURVE_POINTS)), axis=0
            ):
                found = self._solver.solve(objective.weights(controls), controls, self._solver.cost)
                if found.exact:
                    point = float(controls[free[0]]), objective.user_value(found.upper)
                    curves[box.names[free[0]]].append(point)
        return {name: tuple(sorted(set(points))) for name, points in curves.items()}


def bounds_advice(result: BilevelResult, box: Box, ignored: tuple[str, ...] = ()) -> str:
    """A sentence on the controls that ended on a bound with the value still sloping, if any did."""
    controls = box.array(result.controls)
    margin = np.minimum(controls - box.low, box.high - controls)
    # An integer with two values is a choice, and has no range to widen.
    ended = (margin <= _ON_A_BOUND * box.width) & (box.width > box.integer)
    names = [
        name
        for name, on_bound in zip(box.names, ended, strict=True)
        if on_bound and name not in ignored and result.gradient.get(name)
    ]
    if not names:
        return ""
    return f"{listed(names)} ended on a bound, so wider bounds may give a better answer."


def limit_advice(result: BilevelResult) -> str | None:
    """What to raise, if a limit ended the run."""
    return {
        "budget": "a larger budget",
        "ceiling": "a budget above what was spent",
        "max_jobs": "a larger max_jobs",
        "max_seconds": "a larger max_seconds",
        "patience": "more patience",
        "cap": "a higher cap",
    }.get(result.stop_reason)


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))
