"""The leader's value along a control."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.plot.axes import COLORS, FAINT, INK, focus, legend, prepare, shade_unsearched
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def leader_value(
    result: BilevelResult, control: str | Parameter | None = None, *, ax: Axes | None = None
) -> Axes:
    """The leader's value along a control, with a jump wherever the follower changes its answer.

    The follower is taken to choose among the responses that the run saw. The curve has a gap where
    none is feasible, or a leader's constraint is broken. What was not searched is shaded.

    Args:
        result: Of a `LeaderFollowerProblem`.
        control: By default the first. Any others are held at the result's values.
        ax: Where to draw.
    """
    if not isinstance(result, BilevelResult) or result.verified is None:
        raise TypeError("result must come from a run of a LeaderFollowerProblem")
    curve = result.envelope(next(iter(result.controls), None) if control is None else control)
    held = ", the others held" if len(result.controls) > 1 else ""
    ax = prepare(ax, curve.control + held, result.description.quantity)
    entries: list[tuple[Any, str]] = []
    if all(float(value).is_integer() for value in curve.grid):
        entries.append((ax.plot(curve.grid, curve.values, "o", color=INK)[0], "at each setting"))
        ax.locator_params(axis="x", integer=True)
    else:
        along, values, jumps = _pieces(curve)
        entries.append((ax.plot(along, values, color=INK)[0], "against the responses seen"))
        if len(jumps):
            lines = ax.vlines(jumps[:, 0], jumps[:, 1], jumps[:, 2], colors=FAINT, linestyles=":")
            entries.append((lines, "the follower switches"))
    bounds = [] if result.bound is None or np.isinf(result.bound) else [result.bound]
    if bounds:
        line = ax.axhline(bounds[0], color=COLORS[2], linestyle="--", linewidth=0.9)
        entries.append((line, "bound at any controls"))
    entries += shade_unsearched(ax, curve)
    focus(ax, [*curve.values, *(bounds or [result.value])])
    (answer,) = ax.plot(result.controls[curve.control], result.value, "D", color=COLORS[1])
    legend(ax, [*entries, (answer, f"answer ({'verified' if result.verified else 'unverified'})")])
    return ax


def _pieces(curve: EnvelopeCurve) -> tuple[Floats, Floats, Floats]:
    """The curve, carried up to each switch and broken there; and each jump's place and two ends."""
    grid, values = np.array(curve.grid), np.array(curve.values)
    places = np.searchsorted(grid, [switch.at for switch in curve.switch_points])
    ends = np.full((len(places), 4), np.nan)
    for end, place, switch in zip(ends, places, curve.switch_points, strict=True):
        end[0] = switch.at
        for column, name, side in ((1, switch.before, place - 1), (3, switch.after, place)):
            if name in curve.branches and np.isfinite(values[side]):
                end[column] = np.interp(switch.at, grid, curve.branches[name])
    at = np.repeat(places, 3)
    jumps = ends[:, [0, 1, 3]]
    return (
        np.insert(grid, at, np.repeat(ends[:, 0], 3)),
        np.insert(values, at, ends[:, 1:].ravel()),
        jumps[np.isfinite(jumps).all(axis=1)],
    )
