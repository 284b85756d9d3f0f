"""The figure of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.plot.axes import (
    COLORS,
    INK,
    Entry,
    exact_curve,
    focus,
    legend,
    prepare,
    quantity,
)
from qiskit_crid.plot.runs import checked_result, chosen_control, error_bar
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import varying_controls

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tradeoff(
    sweep: Sequence[BilevelResult],
    control: str | Parameter | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The state's value and the best solution's at each setting of a sweep.

    Args:
        sweep: From `BilevelOptimizer.sweep`, or any list of results with the same controls.
        control: By default the first that varies. Each setting of the others gets a colour.
        ax: Where to draw.
    """
    if not isinstance(sweep, Sequence):
        raise TypeError(f"sweep must be a sweep or a list of results, got {type(sweep).__name__}")
    results = [checked_result(result) for result in sweep]
    if not results or any(one.controls.keys() != results[0].controls.keys() for one in results):
        raise ValueError("sweep must hold at least one result, all with the same controls")
    name = swept_control(results, control)
    results.sort(key=lambda result: result.controls[name])
    ax = prepare(ax, axis_label(results, name), quantity(results[0].description))
    along = np.array([result.controls[name] for result in results])
    line = "" if _others(results, name) else "-"
    entries: list[Entry] = []
    for color, (label, own) in zip(COLORS, grouped(results, name).items(), strict=False):
        states = ax.errorbar(
            [result.controls[name] for result in own],
            [result.value for result in own],
            [error_bar(result) for result in own],
            fmt="o-" if label else f"o{line}",
            color=color,
            markersize=4,
            capsize=2,
        )
        entries.append((states, label or "state ± standard error"))
    solutions = [result.best for result in results if result.best is not None]
    values = np.array([solution.value for solution in solutions])
    feasible = np.array([solution.feasible for solution in solutions], dtype=bool)
    noun = results[0].description.noun
    if feasible.any():
        shown = np.where(feasible, values, np.nan)
        (best,) = ax.plot(along, shown, f"s{line}", color=INK, markersize=4, linewidth=1)
        entries.append((best, f"best {noun}"))
    if not feasible.all():
        (others,) = ax.plot(along[~feasible], values[~feasible], "x", color=COLORS[1])
        entries.append((others, f"best {noun}, infeasible"))
    entries += exact_curve(ax, results, name)
    entries += focus(ax, values, along, [result.value for result in results])
    legend(ax, entries, columns=3)
    return ax


def swept_control(results: Sequence[BilevelResult], control: str | Parameter | None) -> str:
    """The control that was asked for, or else the first that varies."""
    varying = varying_controls(results)
    return chosen_control(results[0], varying[0] if control is None and varying else control)


def grouped(results: Sequence[BilevelResult], name: str) -> dict[str, list[BilevelResult]]:
    """The results, grouped by the setting of the other controls that vary.

    They all go under "" if there would be more groups than colours, or only one result in each.
    """
    others = _others(results, name)
    groups: dict[str, list[BilevelResult]] = {}
    for one in results:
        groups.setdefault(", ".join(f"{k} = {one.controls[k]:g}" for k in others), []).append(one)
    return groups if len(groups) <= min(len(COLORS), len(results) - 1) else {"": list(results)}


def axis_label(results: Sequence[BilevelResult], name: str) -> str:
    """Names the other controls that vary, unless the colours show them."""
    others = _others(results, name)
    hidden = others and "" in grouped(results, name)
    return f"{name} (not shown: {', '.join(others)})" if hidden else name


def _others(results: Sequence[BilevelResult], name: str) -> list[str]:
    return [other for other in varying_controls(results) if other != name]
