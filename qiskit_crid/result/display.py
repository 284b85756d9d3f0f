"""Rows of text, for the terminal, notebooks and reports alike."""

from __future__ import annotations

import html
import math
from collections.abc import Hashable, Mapping
from typing import TypeAlias

Rows: TypeAlias = list[tuple[str, ...]]


def as_text(rows: Rows) -> str:
    """Aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_html(rows: Rows, heading: bool = False) -> str:
    """A table whose first row, or else first column, is the heading."""
    lines = []
    for index, row in enumerate(rows):
        tags = ["th" if (index if heading else column) == 0 else "td" for column in range(len(row))]
        cells = (
            # Notebooks would read text between dollar signs as mathematics.
            f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:left">'
            f"{html.escape(cell)}</{tag}>"
            for tag, cell in zip(tags, row, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def printable(text: str) -> str:
    """Text in which a label cannot move the terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if not 0 < error < math.inf or not value:
        return f"{value:.10g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    whole = math.floor(math.log10(abs(value))) + 1
    return f"{value:.{min(max(digits, whole, 1), 15)}g} ± {error:.2g}"


def named_values(values: Mapping[str, float], most: int) -> str:
    return _joined([f"{name} = {value:.6g}" for name, value in values.items()], most)


def labels(assignment: Mapping[Hashable, int], bit: int, most: int) -> str:
    return _joined([str(label) for label, value in assignment.items() if value == bit], most)


def _joined(items: list[str], most: int) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more or "none"
