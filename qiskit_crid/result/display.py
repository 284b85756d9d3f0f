"""Rows of text for the terminal and notebooks, and the blocks that a report is made of."""

from __future__ import annotations

import html
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

Rows: TypeAlias = list[tuple[str, ...]]

# A sum of many floats is off by about this part of its largest term.
ROUNDING = 1e-12
_DIGITS = 6
# Past these, a number is easier to read with an exponent.
_LARGEST_IN_FULL = 1e12
_MOST_PLACES = 7
# A name needs quotation marks if it matches _UNCLEAR outside brackets, so a tuple needs none.
_BRACKETED = re.compile(r"\([^()]*\)")
_UNCLEAR = re.compile(r'[,"()]|^\s|\s$|^(none)?$')


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    """`style` is "note", "answer" or "warning"."""

    text: str
    style: str = "note"


@dataclass(frozen=True)
class Table:
    """Its heading is its first row if `heading`, or else its first column."""

    rows: Rows
    heading: bool = False


@dataclass(frozen=True)
class Figure:
    """What the function `plot.<name>` draws from `arguments`."""

    name: str
    arguments: tuple[Any, ...]
    description: str
    wide: bool = False


Block: TypeAlias = Heading | Paragraph | Table | Figure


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


def number(value: float, noise: float = 0.0) -> str:
    """Six digits, but every digit of a whole number or a sum of money. Up to `noise` it is 0."""
    if abs(value) <= noise:
        return "0"
    if not 1 <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:.{_DIGITS}g}"
    if math.isclose(value, round(value, 2), rel_tol=ROUNDING):
        return f"{value:.2f}".rstrip("0").rstrip(".")
    return f"{value:.{max(_DIGITS, len(str(round(abs(value)))))}g}"


def with_error(value: float, error: float, noise: float = 0.0) -> str:
    """The value to the second digit of its error. An error of 0 is left out."""
    if not math.isfinite(error):
        return f"{number(value, noise)} (error unknown)"
    if error <= max(noise, ROUNDING * abs(value)) or not math.isfinite(value):
        return number(value, noise)
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    if places > _MOST_PLACES or max(abs(value), error) >= _LARGEST_IN_FULL:
        digits = math.floor(math.log10(abs(value) or error)) + 1 + places
        return f"{value:.{max(digits, 1)}g} ± {error:.2g}"
    return f"{value:z.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"


def quoted(name: str) -> str:
    """A name, in quotation marks if it could otherwise be misread in a list."""
    outside, brackets = _BRACKETED.subn("_", name)
    while brackets:
        outside, brackets = _BRACKETED.subn("_", outside)
    return json.dumps(name, ensure_ascii=False) if _UNCLEAR.search(outside) else name


def joined(items: Sequence[str], most: int | None = None, separator: str = ", ") -> str:
    """A list, cut short after `most` items."""
    more = f" and {len(items) - most:,} more" if most is not None and len(items) > most else ""
    return separator.join(items[:most]) + more or "none"
