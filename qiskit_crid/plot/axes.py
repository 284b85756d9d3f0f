"""What every figure shares: its axes, its scale, its colours, and text that stays text."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.problem.description import Description
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import varying_controls
from qiskit_crid.util.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, FAINT = "#222222", "#999999"
# Matplotlib would otherwise read a user's "$a$" as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_LABEL = 40
# An artist and what the legend calls it.
Entry: TypeAlias = tuple[Any, str]

# Far values are left off an axis only if they would stretch the range of interest by this factor.
_LEAST_STRETCH = 4
# The axis must also grow longer than this multiple of the answer's size, unless the stretch is more
# than `_GREAT_STRETCH`.
_TIMES_THE_ANSWER = 1.1
_GREAT_STRETCH = 30
# The room at each end of an axis, as a fraction of its length.
_MARGIN = 0.08
# A curve that varies by less than this part of its size is flat, but for rounding.
_FLAT = 1e-9


def prepare(ax: Axes | None, x: str, y: str) -> Axes:
    """Labelled axes. Only a caller who brings none makes pyplot load."""
    if ax is None:
        pyplot = require_extra("matplotlib.pyplot", "plot", "plotting")
        ax = cast("Axes", pyplot.subplots(layout="constrained")[1])
    elif not isinstance(ax, require_extra("matplotlib.axes", "plot", "plotting").Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    ax.set_xlabel(shorten(x, 70), **PLAIN)
    ax.set_ylabel(shorten(y, 70), **PLAIN)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    # An offset in the corner would turn -107.65 into 0.05.
    with contextlib.suppress(AttributeError):  # The caller's axes may have other formatters.
        ax.ticklabel_format(useOffset=False)
    return ax


def quantity(description: Description) -> str:
    """The name of an axis of values."""
    if description.unit:
        return f"{description.quantity} ({description.unit})"
    return description.quantity


def focus(
    ax: Axes, kept: ArrayLike, along: ArrayLike = (), others: ArrayLike = (), reach: float = 0.0
) -> list[Entry]:
    """Scale the y axis to `kept` if some of `others` lie far off, as penalized values do.

    Those are then marked at the edge, at their places `along` the x axis. A flat curve stays flat.

    Args:
        reach: How far beyond `kept` a value is still of interest, at the least.
    """
    kept, along, others = (np.asarray(part, dtype=float) for part in (kept, along, others))
    kept = kept[np.isfinite(kept)]
    every = np.append(kept, others[np.isfinite(others)])
    if not len(kept):
        return []
    size = np.abs(kept).max()
    whole = np.ptp(every)
    if 0 < whole < _FLAT * size:
        ax.set_ylim(kept[0] - _MARGIN * size, kept[0] + _MARGIN * size)
        return []
    reach = max(reach, np.ptp(kept) / 2) or size / 10
    wanted = np.ptp(kept) + reach
    outgrown = whole > _TIMES_THE_ANSWER * size or whole > _GREAT_STRETCH * wanted
    if not (outgrown and whole > _LEAST_STRETCH * wanted > 0):
        return []
    low, high = max(kept.min() - reach, every.min()), min(kept.max() + reach, every.max())
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    ax.set_ylim(low, high)
    marks = [
        ax.plot(
            along[beyond],
            np.full(beyond.sum(), edge),
            marker,
            color=FAINT,
            markersize=3.5,
            clip_on=False,
            transform=ax.get_xaxis_transform(),
        )[0]
        for beyond, edge, marker in ((others > high, 1, "^"), (others < low, 0, "v"))
        if beyond.any()
    ]
    count = int(((others > high) | (others < low)).sum())
    return [(marks[0], f"{count:,} off the scale")]


def shade_unsearched(ax: Axes, curve: EnvelopeCurve) -> list[Entry]:
    """Shade the stretches of a curve that the run did not search."""
    ends = [curve.grid[0], *(end for pair in curve.searched for end in pair), curve.grid[-1]]
    shades = [
        ax.axvspan(low, high, color=INK, alpha=0.08, linewidth=0, zorder=0)
        for low, high in zip(ends[::2], ends[1::2], strict=True)
        if curve.searched and low < high
    ]
    return [(shade, "not searched") for shade in shades[:1]]


def exact_curve(ax: Axes, results: Sequence[BilevelResult], control: str) -> list[Entry]:
    """The exact optima along a control, as far as the results' checks found them."""
    points = sorted(point for one in results for point in one.check.curves.get(control, ()))
    if not points:
        return []
    along, values = np.array(points).T
    # Results that differ in another control do not lie on one curve.
    one_curve = set(varying_controls(results)) <= {control}
    style = ":" if one_curve and len(points) > 1 else "none"
    (line,) = ax.plot(along, values, color=COLORS[2], linestyle=style, marker="x", markersize=4)
    return [(line, "exact optimum (classical)")]


def legend(ax: Axes, entries: Sequence[Entry], *, columns: int = 2) -> None:
    """A legend above the axes, where it cannot hide data."""
    # Labels are set afterwards, as Matplotlib drops any that begin with an underscore.
    drawn = ax.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set(text=shorten(label, LONGEST_LABEL), **PLAIN)


def shorten(text: str, most: int) -> str:
    """One printable line, cut in the middle if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
