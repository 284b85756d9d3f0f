"""The energy along a control, with its errors and its slopes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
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
from qiskit_crid.result.results import BilevelResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A slope is drawn this far to each side: a part of the gap between settings, or of the range.
_PART_OF_GAP = 0.35
_PART_OF_RANGE = 0.08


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
    each = [results] if isinstance(results, BilevelResult) else results
    if not (
        isinstance(each, Sequence) and each and all(isinstance(r, BilevelResult) for r in each)
    ):
        raise TypeError(f"results must be a BilevelResult or a sweep, got {type(results).__name__}")
    first, name = each[0], swept_control(each, control)
    if other := other_plot(first, "energy"):
        return other(results, name, ax=ax)
    ax = prepare(ax, axis_label(each, name), quantity(first.description))
    entries = exact_curve(ax, each, name)
    with_error = " ± standard error" if any(one.std_error for one in each) else ""
    if len(each) == 1 and (curve := first.envelope(name)).std_errors:
        middle, spread = np.array(curve.values), np.nan_to_num(curve.std_errors, posinf=0.0)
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
        points = [(one.controls[name], one.view.other_energies()[label]) for one in each]
        (marks,) = ax.plot(*np.array(points).T, "s", markersize=3, color=color)
        groups.append((marks, label))
    legend(ax, [*groups, (tangents[0], "slope (−force)"), *entries])
    return ax
