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
    focus,
    legend,
    prepare,
    quantity,
)
from qiskit_crid.plot.runs import checked_result, chosen_control, error_bar
from qiskit_crid.result.results import BilevelResult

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
        control: By default the first that varies. Points are joined only if no other does.
        ax: Where to draw.
    """
    if not isinstance(sweep, Sequence):
        raise TypeError(f"sweep must be a sweep or a list of results, got {type(sweep).__name__}")
    results = [checked_result(result) for result in sweep]
    if not results or any(one.controls.keys() != results[0].controls.keys() for one in results):
        raise ValueError("sweep must hold at least one result, all with the same controls")
    varying = varying_controls(results)
    name = swept_control(results, control)
    results.sort(key=lambda result: result.controls[name])
    ax = prepare(ax, name, quantity(results[0].description))
    along = np.array([result.controls[name] for result in results])
    line = "-" if set(varying) <= {name} else ""
    states = ax.errorbar(
        along,
        [result.value for result in results],
        [error_bar(result) for result in results],
        fmt=f"o{line}",
        color=COLORS[0],
        markersize=4,
        capsize=2,
    )
    solutions = [result.best for result in results if result.best is not None]
    values = np.array([solution.value for solution in solutions])
    feasible = np.array([solution.feasible for solution in solutions], dtype=bool)
    entries: list[Entry] = [(states, "state ± standard error")]
    noun = results[0].description.noun
    if feasible.any():
        shown = np.where(feasible, values, np.nan)
        (best,) = ax.plot(along, shown, f"s{line}", color=INK, markersize=4, linewidth=1)
        entries.append((best, f"best {noun}"))
    if not feasible.all():
        (others,) = ax.plot(along[~feasible], values[~feasible], "x", color=COLORS[1])
        entries.append((others, f"best {noun}, infeasible"))
    entries += focus(ax, values, along, [result.value for result in results])
    legend(ax, entries, columns=3)
    return ax


def varying_controls(results: Sequence[BilevelResult]) -> list[str]:
    return [n for n in results[0].controls if len({one.controls[n] for one in results}) > 1]


def swept_control(results: Sequence[BilevelResult], control: str | Parameter | None) -> str:
    """The control that was asked for, or else the first that varies."""
    varying = varying_controls(results)
    return chosen_control(results[0], varying[0] if control is None and varying else control)
