"""Figures of one run, drawn from the result alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.plot.axes import (
    COLORS,
    FAINT,
    INK,
    LONGEST_LABEL,
    Entry,
    exact_curve,
    focus,
    legend,
    prepare,
    quantity,
    shade_unsearched,
)
from qiskit_crid.problem.description import Description
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import brief, change_text, decoded
from qiskit_crid.util.checks import counted, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More marks than this make a vector file heavy, so they are drawn as one image.
_MOST_VECTOR_MARKS = 2000


def convergence(result: BilevelResult, *, ax: Axes | None = None) -> Axes:
    """The answer's value against evaluations spent, with each job's first measurement.

    A dashed line shows the best value that the result's check knows classically, if it has one.

    Args:
        result: The result of a run.
        ax: Where to draw.
    """
    history = checked_result(result).history
    ax = prepare(ax, "evaluations", quantity(result.description))
    spent = [record.evaluations for record in history]
    (line,) = ax.step(spent, [record.value for record in history], where="post", color=COLORS[0])
    entries = [(line, "answer so far"), _mark_answer(ax, result.usage.evaluations, result)]
    if measured := result.view.measured_values():
        many = len(spent) > _MOST_VECTOR_MARKS
        tried = ax.scatter(spent, measured, s=9, color=FAINT, linewidths=0, rasterized=many)
        entries.insert(0, (tried, "measured"))
    if (reference := result.check.reference) is not None:
        line = ax.axhline(reference, color=COLORS[2], linestyle="--", linewidth=1)
        entries.append((line, "best known classically"))
    if measured and (good := result.view.good_values()):
        kept = [result.value, good[0], good[0] if reference is None else reference]
        entries += focus(ax, kept, spent, measured, np.ptp(good))
    ax.set_xlim(left=0)
    legend(ax, entries, columns=2 if len(entries) >= 4 else 3)
    return ax


def envelope(
    result: BilevelResult, control: str | Parameter | None = None, *, ax: Axes | None = None
) -> Axes:
    """The best value that the run's shots give along a control, and the iterates it visited.

    Stretches that the run did not search are shaded. A leader's result gives `leader_value`.

    Args:
        result: Any result with a control.
        control: By default the first. The curves hold any others at the result's values; each
            iterate is shown as measured, at its own.
        ax: Where to draw.
    """
    name = chosen_control(checked_result(result), control)
    if other := other_plot(result, "envelope"):
        return other(result, name, ax=ax)
    curve = result.envelope(name)
    history = result.history
    ax = prepare(ax, _axis_name(result, name), quantity(result.description))
    marker = "o" if len(curve.grid) == 1 else ""
    (best,) = ax.plot(curve.grid, curve.values, color=INK, marker=marker)
    (states,) = ax.plot(curve.grid, curve.state_values, "--", color=FAINT, marker=marker)
    spent = np.array([record.evaluations for record in history]) / result.usage.evaluations
    along = [record.trial_controls[name] for record in history]
    measured = [record.trial_value for record in history]
    visited = ax.scatter(
        along,
        measured,
        s=14,
        color=np.outer(1 - spent, [0.65, 0.84, 0.96]) + np.outer(spent, [0.0, 0.25, 0.5]),
        linewidths=0,
        zorder=2.5,
        rasterized=len(history) > _MOST_VECTOR_MARKS,
    )
    entries = [
        *zip((best, states), result.view.curve_labels(), strict=False),
        *exact_curve(ax, [result], name),
        (visited, "iterates (later is darker)"),
        _mark_answer(ax, result.controls[name], result),
        *shade_unsearched(ax, curve),
    ]
    if good := result.view.good_values():
        entries += focus(ax, [*curve.values, result.value], along, measured, np.ptp(good))
    legend(ax, entries)
    return ax


def branches(
    result: BilevelResult, control: str | Parameter | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each solution that is best somewhere along a control, bold where it is, and the switches.

    Stretches that the run did not search are shaded. A leader's result gives `leader_value`.

    Args:
        result: Any result with a control.
        control: By default the first. Any others are held at the result's values.
        ax: Where to draw.
    """
    name = chosen_control(checked_result(result), control)
    if other := other_plot(result, "branches"):
        return other(result, name, ax=ax)
    curve = result.envelope(name)
    ax = prepare(ax, _axis_name(result, name), quantity(result.description))
    grid, switches = np.array(curve.grid), curve.switch_points
    colors = dict(zip(curve.branches, cycle(COLORS)))
    for bitstring, values in curve.branches.items():
        ax.plot(grid, values, color=colors[bitstring], linewidth=0.8, alpha=0.45)
    active = [switches[0].before if switches else next(iter(curve.branches), "")]
    active += [switch.after for switch in switches]
    edges = [grid[0], *(switch.at for switch in switches), grid[-1]]
    handles: dict[str, Any] = {}
    for bitstring, low, high in zip(active, edges, edges[1:], strict=False):
        if not bitstring:  # Nothing is feasible along this stretch.
            continue
        along = np.array([low, *grid[(grid > low) & (grid < high)], high])
        (handles[bitstring],) = ax.plot(
            along,
            np.interp(along, grid, curve.branches[bitstring]),
            color=colors[bitstring],
            linewidth=2.4,
            marker="o" if len(grid) == 1 else "",
        )
    names = _branch_names(result.description, result.solutions(1)[0], list(filter(None, active)))
    entries = [(handle, names[bitstring]) for bitstring, handle in handles.items()]
    if len(entries) > len(COLORS):
        entries = [
            (entries[0][0], f"{counted(len(entries), result.description.noun)}, bold where best")
        ]
    if switches:
        heights = [
            np.interp(one.at, grid, curve.branches[one.after or one.before]) for one in switches
        ]
        marks = ax.scatter(edges[1:-1], heights, s=22, color="white", edgecolors=INK, zorder=3)
        entries.append((marks, "switch point"))
    entries += shade_unsearched(ax, curve)
    focus(ax, curve.values)
    legend(ax, entries, columns=2 if max((len(name) for _, name in entries), default=0) > 22 else 3)
    return ax


def checked_result(result: object) -> BilevelResult:
    if not isinstance(result, BilevelResult):
        raise TypeError(
            f"result must be a BilevelResult, got {type(result).__name__}; index a sweep for one "
            "of its results, or read a file with BilevelResult.load"
        )
    return result


def chosen_control(result: BilevelResult, control: str | Parameter | None) -> str:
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


def other_plot(result: BilevelResult, wanted: str) -> Callable[..., Axes] | None:
    """The plot that stands in for the `wanted` one, if any. Raises if the result has neither."""
    view = result.view
    if wanted in view.refused_plots:
        raise ValueError(view.refused_plots[wanted])
    name = view.other_plots.get(wanted)
    return None if name is None else getattr(import_module("qiskit_crid.plot"), name)


def _branch_names(description: Description, like: Solution, active: list[str]) -> dict[str, str]:
    """Each solution in its labels or, if those are too long for a legend, what changed in it."""
    solutions = [decoded(description, like, bitstring) for bitstring in active]
    names = brief(description, solutions, None)
    if max(map(len, names), default=0) > LONGEST_LABEL or len(set(names)) < len(set(active)):
        names = [_fitted(lambda most: brief(description, solutions[:1], most)[0])]
        for before, after in pairwise(solutions):
            names.append(_fitted(partial(change_text, description, before, after), "then "))
    # A solution that is best twice keeps its first name.
    return dict(zip(active[::-1], names[::-1], strict=True))


def _fitted(text: Callable[[int], str], opening: str = "") -> str:
    """The text with as many names as a legend has room for."""
    texts = (opening + text(most) for most in range(LONGEST_LABEL // 3, 0, -1))
    return next((one for one in texts if len(one) <= LONGEST_LABEL), opening + text(1))


def error_bar(result: BilevelResult) -> float:
    """One shot has an infinite standard error, which cannot be drawn."""
    return result.std_error if np.isfinite(result.std_error) else 0.0


def _mark_answer(ax: Axes, at: float, result: BilevelResult) -> Entry:
    mark = ax.errorbar(
        at, result.value, error_bar(result) or None, fmt="D", color=COLORS[1], capsize=3, zorder=4
    )
    return mark, "result ± standard error" if error_bar(result) else "result"
