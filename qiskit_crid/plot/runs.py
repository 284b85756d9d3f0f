"""Figures of one run or sweep, drawn from the result alone."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.plot.axes import COLORS, FAINT, INK, legend, prepare, shorten
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.util.checks import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More marks than this make a vector file heavy, so they are drawn as one image.
_MOST_VECTOR_MARKS = 2000


def convergence(result: BilevelResult, *, ax: Axes | None = None) -> Axes:
    """The answer's value against evaluations spent, with each job's first measurement."""
    history = _checked(result).history
    ax = prepare(ax, "evaluations", "value")
    spent = [record.evaluations for record in history]
    tried = ax.scatter(
        spent,
        [record.trial_value for record in history],
        s=9,
        color=FAINT,
        linewidths=0,
        rasterized=len(history) > _MOST_VECTOR_MARKS,
    )
    (line,) = ax.step(spent, [record.value for record in history], where="post", color=COLORS[0])
    final = _mark_answer(ax, result.usage.evaluations, result)
    ax.set_xlim(left=0)
    legend(ax, [(tried, "measured"), (line, "answer so far"), final], columns=3)
    return ax


def envelope(
    result: BilevelResult, control: str | Parameter | None = None, *, ax: Axes | None = None
) -> Axes:
    """The best value that the run's shots give along a control, and the iterates it visited.

    Args:
        result: Any result with a control.
        control: By default the first. The curves hold any others at the result's values; each
            iterate is shown as measured, at its own.
        ax: Where to draw.
    """
    name = _control(_checked(result), control)
    curve, history = result.envelope(name), result.history
    ax = prepare(ax, _axis_name(result, name), "value")
    marker = "o" if len(curve.grid) == 1 else ""
    (best,) = ax.plot(curve.grid, curve.values, color=INK, marker=marker)
    (states,) = ax.plot(curve.grid, curve.state_values, "--", color=FAINT, marker=marker)
    spent = np.array([record.evaluations for record in history]) / result.usage.evaluations
    visited = ax.scatter(
        [record.trial_controls[name] for record in history],
        [record.trial_value for record in history],
        s=14,
        color=np.outer(1 - spent, [0.65, 0.84, 0.96]) + np.outer(spent, [0.0, 0.25, 0.5]),
        linewidths=0,
        zorder=2.5,
        rasterized=len(history) > _MOST_VECTOR_MARKS,
    )
    entries = [
        (best, "best bitstring seen"),
        (states, "best state measured"),
        (visited, "iterates (later is darker)"),
        _mark_answer(ax, result.controls[name], result),
    ]
    legend(ax, entries)
    return ax


def branches(
    result: BilevelResult, control: str | Parameter | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each bitstring that is best somewhere along a control, bold where it is, and the switches.

    Args:
        result: Any result with a control.
        control: By default the first. Any others are held at the result's values.
        ax: Where to draw.
    """
    name = _control(_checked(result), control)
    curve = result.envelope(name)
    ax = prepare(ax, _axis_name(result, name), "value")
    grid, switches = np.array(curve.grid), curve.switch_points
    colors = dict(zip(curve.branches, cycle(COLORS)))
    for bitstring, values in curve.branches.items():
        ax.plot(grid, values, color=colors[bitstring], linewidth=0.8, alpha=0.45)
    active = [switches[0].before if switches else next(iter(curve.branches))]
    active += [switch.after for switch in switches]
    edges = [grid[0], *(switch.at for switch in switches), grid[-1]]
    handles: dict[str, Any] = {}
    for bitstring, low, high in zip(active, edges, edges[1:], strict=False):
        along = np.array([low, *grid[(grid > low) & (grid < high)], high])
        (handles[bitstring],) = ax.plot(
            along,
            np.interp(along, grid, curve.branches[bitstring]),
            color=colors[bitstring],
            linewidth=2.4,
            marker="o" if len(grid) == 1 else "",
        )
    entries = [(handle, shorten(bitstring, 20)) for bitstring, handle in handles.items()]
    if len(entries) > len(COLORS):
        entries = [(entries[0][0], f"{len(entries)} bitstrings, bold where best")]
    if switches:
        heights = [np.interp(one.at, grid, curve.branches[one.after]) for one in switches]
        marks = ax.scatter(edges[1:-1], heights, s=22, color="white", edgecolors=INK, zorder=3)
        entries.append((marks, "switch point"))
    legend(ax, entries, columns=3)
    return ax


def tradeoff(
    sweep: Sequence[BilevelResult],
    control: str | Parameter | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The state's value and the best bitstring's at each setting of a sweep.

    Args:
        sweep: From `BilevelOptimizer.sweep`, or any list of results with the same controls.
        control: By default the first that varies. Points are joined only if no other does.
        ax: Where to draw.
    """
    if not isinstance(sweep, Sequence):
        raise TypeError(f"sweep must be a sweep or a list of results, got {type(sweep).__name__}")
    results = [_checked(result) for result in sweep]
    if not results or any(one.controls.keys() != results[0].controls.keys() for one in results):
        raise ValueError("sweep must hold at least one result, all with the same controls")
    varying = [n for n in results[0].controls if len({one.controls[n] for one in results}) > 1]
    name = _control(results[0], varying[0] if control is None and varying else control)
    results.sort(key=lambda result: result.controls[name])
    ax = prepare(ax, name, "value")
    along = np.array([result.controls[name] for result in results])
    line = "-" if set(varying) <= {name} else ""
    states = ax.errorbar(
        along,
        [result.value for result in results],
        [_error(result) for result in results],
        fmt=f"o{line}",
        color=COLORS[0],
        markersize=4,
        capsize=2,
    )
    values = np.array([result.best.value for result in results])
    feasible = np.array([result.best.feasible for result in results])
    entries: list[tuple[Any, str]] = [(states, "state ± standard error")]
    if feasible.any():
        shown = np.where(feasible, values, np.nan)
        (best,) = ax.plot(along, shown, f"s{line}", color=INK, markersize=4, linewidth=1)
        entries.append((best, "best bitstring"))
    if not feasible.all():
        (others,) = ax.plot(along[~feasible], values[~feasible], "x", color=COLORS[1])
        entries.append((others, "best bitstring, infeasible"))
    legend(ax, entries, columns=3)
    return ax


def _checked(result: object) -> BilevelResult:
    if not isinstance(result, BilevelResult):
        raise TypeError(
            f"result must be a BilevelResult, got {type(result).__name__}; index a sweep for one "
            "of its results, or read a file with BilevelResult.load"
        )
    return result


def _control(result: BilevelResult, control: str | Parameter | None) -> str:
    if not result.controls:
        raise ValueError(
            "this plot runs along a control, so the result must have one, got none; "
            "use plot.convergence"
        )
    name = next(iter(result.controls)) if control is None else getattr(control, "name", control)
    if not isinstance(name, str) or name not in result.controls:
        raise ValueError(
            f"control must be one of the result's ({listed(result.controls)}), got {name!r}"
        )
    return name


def _axis_name(result: BilevelResult, name: str) -> str:
    return name if len(result.controls) == 1 else f"{name} (curves hold the other controls fixed)"


def _error(result: BilevelResult) -> float:
    """One shot has an infinite standard error, which cannot be drawn."""
    return result.std_error if np.isfinite(result.std_error) else 0.0


def _mark_answer(ax: Axes, at: float, result: BilevelResult) -> tuple[Any, str]:
    mark = ax.errorbar(
        at, result.value, _error(result) or None, fmt="D", color=COLORS[1], capsize=3, zorder=4
    )
    return mark, "result ± standard error" if _error(result) else "result"
