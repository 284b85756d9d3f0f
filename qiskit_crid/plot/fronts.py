"""The figure of a Pareto front."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_crid.plot.axes import COLORS, FAINT, PLAIN, legend, prepare, shorten
from qiskit_crid.result.front import Front, is_portfolio
from qiskit_crid.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more points than this, marks are small and drawn as one image, which keeps a file light.
_MANY_POINTS = 300


def front(result: Front, *, ax: Axes | None = None) -> Axes:
    """The points of a front.

    Two objectives give a staircase, and a portfolio's is drawn as return against risk. A third is
    shown by colour. With more, each point is a line across the objectives, each from its worst
    value to its best.

    Args:
        result: From `BilevelOptimizer.front`.
        ax: Where to draw.
    """
    if not isinstance(result, Front):
        raise TypeError(f"result must be a Front, got {type(result).__name__}")
    if is_portfolio(result):
        return _return_against_risk(result, ax)
    names = [
        f"{shorten(name, 40)} ({'higher' if sense == 'max' else 'lower'} is better)"
        for name, sense in zip(result.objectives, result.senses, strict=True)
    ]
    if len(names) > 3:
        return _parallel_coordinates(result, ax)
    ax = prepare(ax, names[0], names[1])
    many = len(result) > _MANY_POINTS
    x, y, *third = result.values.T
    if not third:
        # The points run from the best first objective to the worst, so each level holds onward.
        ax.step(x, y, where="post", color=FAINT, linewidth=1)
        found = ax.scatter(x, y, s=6 if many else 22, color=COLORS[0], zorder=2.5, rasterized=many)
        _mark_exact(ax, found, *_exact_points(result).T)
        return ax
    marks = ax.scatter(x, y, s=8 if many else 28, c=third[0], linewidths=0, rasterized=many)
    ax.figure.colorbar(marks, ax=ax).set_label(names[2], **PLAIN)
    return ax


def _return_against_risk(result: Front, ax: Axes | None) -> Axes:
    ax = prepare(ax, "risk (standard deviation), %", "mean return, %")
    returns = 100 * result.values[::-1, 0]
    risks = 100 * np.sqrt(result.values[::-1, 1].clip(0))
    ax.step(risks, returns, where="post", color=FAINT, linewidth=1)
    found = ax.scatter(risks, returns, s=22, color=COLORS[0], zorder=2.5)
    means, variances = _exact_points(result).T
    _mark_exact(ax, found, 100 * np.sqrt(variances.clip(0)), 100 * means)
    return ax


def _exact_points(result: Front) -> Floats:
    return np.array(result.check.curves.get("front", ())).reshape(-1, 2)


def _mark_exact(ax: Axes, found: object, x: Floats, y: Floats) -> None:
    if len(x):
        (exact,) = ax.plot(
            x, y, "x", color=COLORS[2], markersize=7, markeredgewidth=0.8, zorder=2.2
        )
        legend(ax, [(found, "from shots"), (exact, "exact front (classical)")])


def _parallel_coordinates(result: Front, ax: Axes | None) -> Axes:
    ax = prepare(ax, "", "worst to best on the front")
    many = len(result) > _MANY_POINTS
    from matplotlib.collections import LineCollection

    places = np.arange(len(result.objectives))
    ax.set_xticks(places, [shorten(name, 14) for name in result.objectives], **PLAIN)
    ax.set(xlim=(-0.4, places[-1] + 0.4), ylim=(-0.1, 1.1), yticks=[])
    if not len(result):
        return ax
    signs = np.where(np.array(result.senses) == "max", 1.0, -1.0)
    merits = result.values * signs
    worst, best = merits.min(axis=0), merits.max(axis=0)
    heights = (merits - worst) / np.where(best > worst, best - worst, 1.0)
    lines = [np.column_stack([places, row]) for row in heights]
    alpha = float(np.clip(40 / len(result), 0.03, 0.8))
    ax.add_collection(
        LineCollection(lines, array=heights[:, 0], linewidths=1, alpha=alpha, rasterized=many)
    )
    for place, low, high in zip(places.tolist(), worst * signs, best * signs, strict=True):
        ax.text(place, -0.02, f"{low:.4g}", ha="center", va="top", fontsize="small")
        ax.text(place, 1.02, f"{high:.4g}", ha="center", va="bottom", fontsize="small")
    return ax
