"""What every figure shares: its axes, its colours, and text that stays text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from qiskit_crid.util.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, FAINT = "#222222", "#999999"
# Matplotlib would otherwise read a user's "$a$" as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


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
    return ax


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], *, columns: int = 2) -> None:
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
        text.set(text=shorten(label, 40), **PLAIN)


def shorten(text: str, most: int) -> str:
    """One printable line, cut in the middle if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
