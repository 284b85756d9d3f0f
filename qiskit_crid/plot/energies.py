"""The energy or an observable along a control, with its errors."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.plot.axes import (
    COLORS,
    INK,
    Entry,
    exact_curve,
    legend,
    prepare,
    quantity,
    shade_unsearched,
)
from qiskit_crid.plot.runs import other_plot
from qiskit_crid.plot.sweeps import axis_label, grouped, swept_control
from qiskit_crid.questions.states.result import JUMPS, StateResult
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import varying_controls
from qiskit_crid.util.checks import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A slope is drawn this far to each side: a part of the gap between settings, or of the range.
_PART_OF_GAP = 0.35
_PART_OF_RANGE = 0.08
# A jump's band leaves this part of the gap free at each end, so that two bands stay apart.
_BAND_INSET = 0.1


def energy(
    results: BilevelResult | Sequence[BilevelResult],
    control: str | Parameter | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each result's energy with its standard error, and its slope, which is minus the force.

    For one result with X or Y terms, the same shots also give its state's energy along the whole
    control. That bounds the optimum, and is close to it only near the result.

    Args:
        results: A sweep, or one result.
        control: By default the first that varies, or else the first.
        ax: Where to draw.
    """
    each = _listed(results)
    first = each[0]
    name = swept_control(each, control)
    if other := other_plot(first, "energy"):
        return other(results, name, ax=ax)
    ax = prepare(ax, axis_label(each, name), quantity(first.description))
    entries: list[Entry] = []
    with_error = " ± standard error" if any(one.std_error for one in each) else ""
    if len(each) == 1 and (curve := first.envelope(name)).std_errors:
        middle = np.array(curve.values)
        spread = np.nan_to_num(curve.std_errors, posinf=0.0)
        (line,) = ax.plot(curve.grid, middle, color=COLORS[0])
        band = ax.fill_between(
            curve.grid, middle - spread, middle + spread, color=COLORS[0], alpha=0.2, linewidth=0
        )
        entries.append(((band, line), first.view.curve_labels()[0] + with_error))
        entries += shade_unsearched(ax, curve)
    gaps = np.diff(np.unique([one.controls[name] for one in each]))
    if len(gaps):
        reach = _PART_OF_GAP * np.median(gaps)
    else:
        reach = _PART_OF_RANGE * np.ptp(first.envelope(name).grid)
    sides = reach * np.array([[-1], [1]])
    groups: list[Entry] = []
    for color, (label, own) in zip(COLORS, grouped(each, name).items(), strict=False):
        along, values, errors, slopes = np.array(
            [(one.controls[name], one.value, one.std_error, one.gradient[name]) for one in own]
        ).T
        tangents = ax.plot(
            along + sides, values + sides * slopes, color=color if label else COLORS[1], zorder=3
        )
        marks = ax.errorbar(
            along,
            values,
            np.nan_to_num(errors, posinf=0.0),
            fmt="o",
            markersize=3,
            color=color if label else INK,
            capsize=2,
            zorder=4,
        )
        groups.append((marks, label or "result" + with_error))
    for color, label in zip(cycle(COLORS[3:]), first.view.other_energies()):
        points = [(r.controls[name], r.view.other_energies().get(label, np.nan)) for r in each]
        (squares,) = ax.plot(*np.array(points).T, "s", markersize=6, color=color, fillstyle="none")
        groups.append((squares, label))
    entries += exact_curve(ax, each, name)
    legend(ax, [*groups, (tangents[0], "slope (−force)"), *entries, *_jumps(ax, each, name)])
    return ax


def observable(
    results: BilevelResult | Sequence[BilevelResult],
    name: str | None = None,
    control: str | Parameter | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """An observable along a sweep, with its exact value wherever the check has it.

    A band marks each jump between branches. A jump that the check does not confirm may come from
    the ansatz, and not from the true ground state.

    Args:
        results: A sweep that was given `observables`.
        name: Which of them; by default the first.
        control: By default the first that varies, or else the first.
        ax: Where to draw.
    """
    each = _listed(results)
    names = [one for one in each[0].observables if all(one in r.observables for r in each)]
    if not names:
        raise ValueError("results must have an observable; pass observables= to sweep")
    if name is None:
        name = names[0]
    if name not in names:
        raise ValueError(f"name must be one of the observables {listed(names)}, got {name!r}")
    along = swept_control(each, control)
    ax = prepare(ax, axis_label(each, along), name)
    entries: list[Entry] = []
    exact_entry: list[Entry] = []
    for color, (label, own) in zip(COLORS, grouped(each, along).items(), strict=False):
        rows = sorted(
            (
                one.controls[along],
                one.observables[name].value,
                one.observables[name].std_error,
                one.check.observables.get(name, np.nan),
            )
            for one in own
        )
        settings, values, errors, exact = np.array(rows).T
        errors = np.nan_to_num(errors, posinf=0.0)
        ink = color if label else INK
        marks = ax.errorbar(settings, values, errors, fmt="o", ms=3, color=ink, capsize=2, zorder=4)
        entries.append((marks, label or ("result ± standard error" if errors.any() else "result")))
        if np.isfinite(exact).any():
            (line,) = ax.plot(settings, exact, ":x", color=color if label else COLORS[2], ms=4)
            exact_entry = [(line, "exact ground state (classical)")]
    legend(ax, [*entries, *exact_entry, *_jumps(ax, each, along)])
    return ax


def _listed(results: BilevelResult | Sequence[BilevelResult]) -> Sequence[BilevelResult]:
    each = [results] if isinstance(results, BilevelResult) else results
    if not (
        isinstance(each, Sequence) and each and all(isinstance(r, BilevelResult) for r in each)
    ):
        raise TypeError(f"results must be a BilevelResult or a sweep, got {type(results).__name__}")
    return each


def _jumps(ax: Axes, results: Sequence[BilevelResult], control: str) -> list[Entry]:
    """A band between the settings of each jump, if the results lie along one control."""
    if varying_controls(results) != [control]:
        return []
    bands = {}
    for before, after in pairwise(sorted(results, key=lambda one: one.controls[control])):
        if isinstance(after, StateResult) and after.jump is not None:
            color = COLORS[1] if after.jump == "ansatz" else INK
            ends = before.controls[control], after.controls[control]
            inset = _BAND_INSET * (ends[1] - ends[0])
            bands[JUMPS[after.jump]] = ax.axvspan(
                ends[0] + inset, ends[1] - inset, color=color, alpha=0.12, linewidth=0, zorder=0
            )
    return [(band, label) for label, band in bands.items()]
