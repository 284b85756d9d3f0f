"""Find where an edge list's data starts, and which column is which."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from qiskit_crid.models.readers.cells import heading, is_fraction, is_integer, is_number
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.matrix import not_a_matrix
from qiskit_crid.models.readers.source import ContentError, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table, TableRow
from qiskit_crid.models.readers.weights import (
    edge_weight_name,
    edge_weights,
    is_weight_name,
    may_be_weight,
)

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


class Layout(NamedTuple):
    """The index of the first row of data, and the columns' roles."""

    start: int
    source: int = 0
    target: int = 1
    weight: int | None = None
    header: TableRow | None = None


def find_layout(file: InputFile) -> Layout:
    """Find the header, or failing that skip what can only be a title."""
    table = file.table
    if named := named_header(table):
        return _with_header(file, *named)
    if layout := _numbered_header(file):
        return layout
    if _is_block_of_numbers(table):
        fault = not_a_matrix(table)
        raise ContentError(
            fault.place,
            "this is neither a list of edges ('source,target,weight', with a header if there are "
            f"more columns) nor a matrix: {fault}",
        )
    start = _count_titles(file)
    if start and len(table.rows[start - 1].cells) == table.usual_width:
        _check_ends(file, start - 1)
        return _with_header(file, start - 1, 0, 1)
    if _is_header(file, start):
        _check_ends(file, start)
        return _with_header(file, start, 0, 1)
    if _stands_apart(table.rows[start:]):
        file.note(
            table.rows[start].line,
            "took this row as an edge, though its nodes are in no other; if it is a header, "
            "name the columns 'source' and 'target'",
        )
    weighted = any(len(row.cells) > 2 for row in table.rows[start:])
    return Layout(start, weight=2 if weighted else None)


def _check_ends(file: InputFile, index: int) -> None:
    """Refuse a table of items, such as item, value, weight, whose second column holds no node."""
    header, *rows = file.table.rows[index:]
    words_then_numbers = all(not is_number(r.cell(0)) and is_number(r.cell(1)) for r in rows)
    if rows and words_then_numbers and len(header.cells) > 2 and not file.stated:
        raise ContentError(
            header.line,
            f"the column {shown(header.cell(1))} holds numbers and {shown(header.cell(0))} holds "
            "names, so this may be a table of items and not of edges; if they are the ends of "
            "edges, head them 'source' and 'target'",
        )


def _numbered_header(file: InputFile) -> Layout | None:
    """pandas heads unnamed columns 0, 1, 2, which is also an edge of weight 2."""
    header, *rows = file.table.rows
    first = 0 if header.cells[0] else 1
    names = header.cells[first:]
    if names not in (["0", "1"], ["0", "1", "2"]) or file.table.delimiter == " " or not rows:
        return None
    if not first:
        repeated = any(row.cells[:2] == ["0", "1"] for row in rows)
        if (file.stated or not repeated) and any(map(is_integer, _labels(rows))):
            return None
        file.note(
            header.line,
            "took this row as the header that pandas writes; if it is an edge, put the header "
            "'source,target,weight' above it",
        )
    return Layout(
        1, first, first + 1, first + 2 if len(names) == 3 else None, header if first else None
    )


def _stands_apart(rows: list[TableRow]) -> bool:
    """Whether two words head the rows, and are the only pair that no other edge touches."""
    if len(rows) < 3 or len(rows[0].cells) != 2 or any(map(is_number, rows[0].cells)):
        return False
    degrees = Counter(end for row in rows for end in row.cells[:2])
    apart = [row for row in rows if [degrees[end] for end in row.cells[:2]] == [1, 1]]
    return apart == rows[:1]


def named_header(table: Table) -> tuple[int, int, int] | None:
    """Return the row that names both ends of an edge, and those two columns."""
    for index, row in enumerate(table.rows[:SAMPLE_ROWS]):
        if row.cell(2).startswith("{"):
            return None
        if any(map(is_number, row.cells)):
            if len(row.cells) >= table.usual_width and is_number(row.cells[-1]):
                return None
            continue
        names = [re.sub(r"(?<=..)(?:node|vertex)?(?:id)?$", "", heading(c)) for c in row.cells]
        for first, second in _END_NAMES:
            if first not in names or second not in names:
                continue
            source, target = names.index(first), names.index(second)
            if _heads_columns(table, index, source, target):
                return index, source, target
    return None


def check_both_ends(table: Table) -> None:
    """Refuse a header that names a weight and only one end, such as target, weight."""
    header = table.rows[0]
    names = [cell for cell in header.cells if cell]
    ends = {end for pair in _END_NAMES for end in pair if len(end) > 1}
    if len(names) == 2 and any(map(is_weight_name, names)) and ends & set(map(heading, names)):
        raise ContentError(
            header.line,
            f"an edge list must have a column for each end of an edge, such as 'source' and "
            f"'target', got only {shown(names[0])} and {shown(names[1])}",
        )


def _heads_columns(table: Table, index: int, source: int, target: int) -> bool:
    """Tell a header from an edge: words such as start, end, u and v also make good labels."""
    row, below = table.rows[index], table.rows[index + 1 :]
    name = heading(row.cells[source])
    familiar = name.startswith(("source", "from", "src"))
    if any(map(is_weight_name, row.cells)) or (familiar and index == 0):
        return True
    if len(name) == 1 and any(is_fraction(other.cell(source)) for other in below[:SAMPLE_ROWS]):
        return False  # The returns of the tickers U and V.
    above = [other for other in table.rows[:index] if len(other.cells) == len(row.cells)]
    ends = [other.cell(column) for other in (*above, row) for column in (source, target)]
    if len(set(ends)) < len(ends) or not _labels(below, source, target).isdisjoint(ends):
        return False
    return not above or familiar or (len(name) > 1 and table.delimiter == " " and index == 1)


def _labels(rows: list[TableRow], source: int = 0, target: int = 1) -> set[str]:
    return {row.cell(column) for row in rows for column in (source, target)} - {""}


def _count_titles(file: InputFile) -> int:
    """Count the leading rows that cannot be edges or nodes like the rest."""
    table = file.table
    rows = table.rows
    if count := _count_prose_above_numbers(table):
        return count
    first = rows[0].cells
    if len(first) == 1 and " " in first[0] and len(rows) > 1:
        labels = _labels(rows[1:])
        if first[0] in labels:
            return 0
        if not any(" " in label for label in labels) or _is_header(file, 1):
            return 1
        raise _title_or_data(rows[0])
    return 0


def _count_prose_above_numbers(table: Table) -> int:
    """Where all nodes are numbered, words above them are titles and a header."""
    rows = table.rows
    numbered = (
        i for i, row in enumerate(rows[:SAMPLE_ROWS]) if all(map(is_integer, row.cells[:2]))
    )
    count = next(numbered, 0)
    if not count or not all(map(is_integer, _labels(rows[count:]))):
        return 0
    if any(is_number(row.cells[0]) and is_number(row.cells[-1]) for row in rows[:count]):
        return 0  # Labels such as 007.
    like_edges = [row for row in rows[:count] if len(row.cells) == table.usual_width]
    ends = [end for row in like_edges for end in row.cells[:2]]
    weights = {row.cell(2) for row in rows[count:]} - {""}
    if len(set(ends)) < len(ends) or any(
        cell in weights or is_number(cell) or re.fullmatch(r"[^wW]|.*[*+^].*", cell)
        for cell in (row.cell(2) for row in like_edges)
    ):
        return 0
    if len(like_edges) > 1 or any(map(is_integer, ends)):
        if table.delimiter == " " or not any(map(is_integer, ends)):
            raise _title_or_data(like_edges[0])
        return 0
    return count


def _title_or_data(row: TableRow) -> ContentError:
    return ContentError(
        row.line,
        f"{shown(' '.join(row.cells))} may be a title or part of the graph; put # before a title, "
        "or head the columns 'source' and 'target'",
    )


def _is_header(file: InputFile, index: int) -> bool:
    """Whether a row with unfamiliar names is a header."""
    row, *rest = file.table.rows[index:]
    if len(row.cells) < 2 or any(map(is_number, row.cells)) or row.cell(2).startswith("{"):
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
    # A word in any language, perhaps with a unit, which is no control of another weight.
    word = re.fullmatch(r"((?:[^\W\d]{3,}|[^\0-\x7f]{2})(?: \w+)*)(?: [(\[].*[)\]])?", row.cell(2))
    return bool(word and not any(word[1] in cell for other in rest for cell in other.cells[2:]))


def _with_header(file: InputFile, index: int, source: int, target: int) -> Layout:
    header, *rows = file.table.rows[index:]
    others = [i for i in range(len(header.cells)) if i not in (source, target)]
    if name := edge_weight_name(header.line, (header.cells[i] for i in others)):
        file.details.append(f"weights from {shown(name)}")
        return Layout(index + 1, source, target, header.cells.index(name), header)
    candidates = [i for i in others if may_be_weight(header.cells[i])]
    if not candidates:
        # No column will be chosen, but one of numbers is mentioned.
        edge_weights(file, [{header.cells[i]: row.cell(i) for i in others} for row in rows])
        return Layout(index + 1, source, target, None, header)
    column = candidates[0]
    name = shown(header.cells[column])
    # A column of words would pass for formulas, each naming a control.
    if len(candidates) > 1 or not any(re.search(r"^\W*\d|[*+/(]", r.cell(column)) for r in rows):
        raise ContentError(
            header.line,
            f"cannot tell whether {name} holds the weights; "
            "name their column 'weight', or remove the other columns",
        )
    file.note(header.line, f"took this row as the header, and the column {name} as the weights")
    return Layout(index + 1, source, target, column, header)


def _is_block_of_numbers(table: Table) -> bool:
    """Whether there is an empty corner, or rows are too wide for edges and hold only numbers."""
    first, last = table.rows[0].cells, table.rows[-1].cells
    if len(table.rows) > 1 and len(first) > 2 and not first[0]:
        return True
    # Between spaces, 1 234 may be one weight.
    one_weight = table.delimiter == " " and is_number(" ".join(last[2:]))
    wide = table.usual_width > 3 and not one_weight
    return wide and len(last) > 3 and all(map(is_number, last[1:]))
