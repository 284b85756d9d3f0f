"""Find where an edge list's data starts, and which column is which."""

from __future__ import annotations

import re
from typing import NamedTuple

from .cells import heading, is_integer, is_number
from .draft import edge_weight_name, is_weight_name
from .source import ContentError, shown
from .table import SAMPLE_ROWS, Row, Table

_END_NAMES = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("origin", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("parent", "child"),
    ("u", "v"),
    ("i", "j"),
)
_NOT_WEIGHTS = re.compile(
    r"(?:edge)?(?:|id|key|index|unnamed\d*|label|name|type|kind|colou?r|notes?|comments?"
    r"|description|date|timestamp|timeset|interaction)"
)


class Layout(NamedTuple):
    """The index of the first row of data, and the columns' roles."""

    start: int
    source: int = 0
    target: int = 1
    weight: int | None = None
    header: Row | None = None


def find_layout(table: Table) -> Layout:
    """Find the header, or failing that skip what can only be a title."""
    if named := named_header(table):
        index, source, target = named
        return _with_header(table, index, source, target)
    start = _count_titles(table)
    if start and len(table.rows[start - 1].cells) == table.usual_width:
        return _with_header(table, start - 1, 0, 1)
    if _is_header(table, start):
        return _with_header(table, start, 0, 1)
    weighted = any(len(row.cells) > 2 for row in table.rows[start:])
    return Layout(start, weight=2 if weighted else None)


def named_header(table: Table) -> tuple[int, int, int] | None:
    """Return the row that names both ends of an edge, and those two columns."""
    for index, row in enumerate(table.rows[:SAMPLE_ROWS]):
        if any(map(is_number, row.cells)):
            if len(row.cells) >= table.usual_width and is_number(row.cells[-1]):
                return None
            continue
        names = [re.sub(r"(?<=..)(?:node|vertex)?(?:id)?$", "", heading(c)) for c in row.cells]
        for first, second in _END_NAMES:
            if first not in names or second not in names:
                continue
            source, target = names.index(first), names.index(second)
            if index == 0 and first in ("source", "from", "src") and second != "destination":
                return index, source, target
            # Words such as start, end, u and v also make good labels.
            elsewhere = _labels(table.rows[:index] + table.rows[index + 1 :], source, target)
            above = [len(title.cells) for title in table.rows[:index]]
            is_title = len(first) > 1 and table.delimiter == " " and len(above) == 1
            if any(map(is_weight_name, row.cells)) or (
                elsewhere.isdisjoint((row.cells[source], row.cells[target]))
                and (is_title or len(row.cells) not in above or first in ("source", "from"))
            ):
                return index, source, target
    return None


def _labels(rows: list[Row], source: int = 0, target: int = 1) -> set[str]:
    return {row.cell(column) for row in rows for column in (source, target)} - {""}


def _count_titles(table: Table) -> int:
    """Count the leading rows that cannot be edges or nodes like the rest."""
    rows = table.rows
    for index, row in enumerate(rows[:SAMPLE_ROWS]):
        if any(map(is_integer, row.cells[:2])) or any(map(is_number, row.cells[2:3])):
            # Prose, then nothing but numbered nodes, none of which the prose could be joined to.
            if index in (1, 2) or (index and len(rows[0].cells) != table.usual_width):
                prose = _labels(rows[:index])
                distinct = len(prose) == sum(len(title.cells[:2]) for title in rows[:index])
                if distinct and all(map(is_integer, _labels(rows[index:]))):
                    return index
            break
    first = rows[0].cells
    if len(first) == 1 and " " in first[0] and len(rows) > 1:
        labels = _labels(rows[1:])
        if first[0] in labels:
            return 0
        if not any(" " in label for label in labels) or _is_header(table, 1):
            return 1
        raise ContentError(
            rows[0].line,
            f"{shown(first[0])} may be a title or a node; put # before a title, "
            "or add the header 'source,target,weight'",
        )
    return 0


def _is_header(table: Table, index: int) -> bool:
    """Whether a row with unfamiliar names is a header, refusing if it cannot be told."""
    row, rest = table.rows[index], table.rows[index + 1 :]
    if len(row.cells) < 2 or any(map(is_number, row.cells)):
        return False
    if is_weight_name(row.cell(2)):
        return True
    labels = _labels(rest)
    if not rest or not labels.isdisjoint(row.cells[:2]):
        return False
    # As in city1, city2 or Node A, Node B, unless the nodes are called that too.
    first, second = map(heading, row.cells[:2])
    stem = first[:-1]
    if len(stem) > 2 and stem == second[:-1] and first[-1] + second[-1] in ("12", "ab"):
        return not any(heading(label).startswith(stem) for label in labels)
    if edge_weight_name(row.line, row.cells[2:3]) and len(row.cells[2]) > 2:
        return True
    word = re.fullmatch(r"[^\W\d]{3,}(?: \w+)*", row.cell(2))
    if word and not any(word[0] in cell for other in rest for cell in other.cells[2:]):
        raise ContentError(
            row.line,
            f"this row may be a header, or an edge whose weight is the control {shown(word[0])}; "
            "start the file with the header 'source,target,weight'",
        )
    return False


def _with_header(table: Table, index: int, source: int, target: int) -> Layout:
    header = table.rows[index]
    if not header.cells[source] or ((source, target) == (0, 1) and _is_matrix(table, index)):
        raise ContentError(
            header.line,
            "this looks like a matrix or an indexed table; the file must list one edge a row, "
            "under the header 'source,target,weight'",
        )
    others = [i for i in range(len(header.cells)) if i not in (source, target)]
    if name := edge_weight_name(header.line, (header.cells[i] for i in others)):
        return Layout(index + 1, source, target, header.cells.index(name), header)
    candidates = [i for i in others if not _NOT_WEIGHTS.fullmatch(heading(header.cells[i]))]
    if not candidates:
        return Layout(index + 1, source, target, None, header)
    column = candidates[0]
    # A column of words would pass for formulas, each naming a control.
    if len(candidates) > 1 or not any(
        re.search(r"^\W*\d|[*+/(]", row.cell(column)) for row in table.rows[index + 1 :]
    ):
        raise ContentError(
            header.line,
            f"cannot tell whether {shown(header.cells[column])} holds the weights; "
            "name their column 'weight', or remove the other columns",
        )
    return Layout(index + 1, source, target, column, header)


def _is_matrix(table: Table, index: int) -> bool:
    names = table.rows[index].cells[1:]
    return len(names) > 1 and names == [row.cells[0] for row in table.rows[index + 1 :]]
