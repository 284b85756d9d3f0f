"""Square matrices, as a table of numbers or in Matrix Market's format."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import NamedTuple

import scipy

from qiskit_crid.models.readers.cells import NumberStyle, is_count, is_number, plain_signs
from qiskit_crid.models.readers.draft import Draft
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import (
    MAX_CELLS,
    MAX_EDGES,
    MAX_NODES,
    ContentError,
    check_limit,
    numbered_lines,
    shown,
)
from qiskit_crid.models.readers.table import Table, TableRow

BANNER = re.compile(r"^[^\S\n]*+%*+[^\S\n]*+MatrixMarket[^\S\n]+(matrix\b.*)", re.I | re.M)
# Titles, a size and a header may stand above a matrix.
_MOST_ROWS_ABOVE = 5
_REAL = r"[-+]?(?:\d++\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?"
_ENTRY_VALUES = {"real": _REAL, "double": _REAL, "integer": r"[-+]?\d{1,18}", "pattern": ""}


class Matrix(NamedTuple):
    """A square block of a table.

    Attributes:
        rows: Its rows without their labels, in the order of the columns.
        labelled: Whether words label the rows, as in no other format.
    """

    names: list[str]
    rows: list[TableRow]
    labelled: bool = False

    def entries(self, delimiter: str) -> dict[tuple[int, int], float]:
        """The entries that are neither zero nor blank."""
        cells = [cell for row in self.rows for cell in row.cells if cell.strip("0.,e+-")]
        check_limit(None, len(cells), 2 * MAX_EDGES, "entries that are not 0")
        style = NumberStyle.of(cells, delimiter)
        entries: dict[tuple[int, int], float] = {}
        for i, row in enumerate(self.rows):
            try:
                values = [cell != "0" and style.parse(cell) for cell in row.cells]
            except ValueError as error:
                raise ContentError(row.line, str(error)) from None
            entries |= {(i, j): value for j, value in enumerate(values) if value}
        return entries


def find_matrix(table: Table) -> Matrix | None:
    """The square block of numbers that the table ends with, if nothing else holds data."""
    for start, above in enumerate([None, *table.rows[:_MOST_ROWS_ABOVE]]):
        rows = table.rows[start:]
        size = len(rows)
        if size < 2:
            break
        if above and (found := _with_labels(above, rows)):
            return found
        numbered = [str(index) for index in range(size)]
        header = above.cells if above else []
        is_data = len(header) > 1 and any(map(is_number, header)) and header != numbered
        if is_data:
            break
        full = all(len(row.cells) == size and all(map(is_number, set(row.cells))) for row in rows)
        if full or (table.delimiter != " " and _is_one_triangle(rows)):
            return Matrix(header if len(set(header)) == len(header) == size else numbered, rows)
    return None


def _is_one_triangle(rows: list[TableRow]) -> bool:
    """Whether numbers fill the diagonal, and one side of it is blank. Edges have fewer cells."""
    size = len(rows)
    if size < 4 or not all(is_number(row.cell(i)) for i, row in enumerate(rows)):
        return False
    upper = all(not any(row.cells[:i]) and len(row.cells) <= size for i, row in enumerate(rows))
    lower = all(len(row.cells) == i + 1 for i, row in enumerate(rows))
    return (upper or lower) and all(is_number(c) for row in rows for c in set(row.cells) if c)


def _with_labels(header: TableRow, rows: list[TableRow]) -> Matrix | None:
    """Match the rows to the columns by their labels. The corner may be missing, as R writes it."""
    size = len(rows)
    if len(header.cells) == size + 1:
        fits = not is_number(header.cells[0])
    else:
        full = all(len(row.cells) == size + 1 for row in rows)
        fits = len(header.cells) == size and full and (size > 2 or not is_number(header.cells[0]))
    names = header.cells[-size:]
    if not fits or set(names) != {row.cells[0] for row in rows} or len(set(names)) < size:
        return None
    body = {row.cells[0]: TableRow(row.line, row.cells[1:]) for row in rows}
    for row in body.values():
        if len(row.cells) > size or not all(is_number(c) or c in ("", "-") for c in row.cells):
            return None
    return Matrix(names, [body[name] for name in names], not all(map(is_number, names)))


def is_symmetric(entries: Mapping[tuple[int, int], float]) -> bool:
    """Whether a matrix equals its transpose, but for rounding in the last digits."""
    return all(abs(v - entries.get((j, i), 0)) <= 1e-12 * abs(v) for (i, j), v in entries.items())


def is_triangular(entries: Mapping[tuple[int, int], float]) -> bool:
    """Whether one side of the diagonal is empty."""
    return len({i < j for i, j in entries if i != j}) < 2


def parse_matrix(file: InputFile) -> Draft:
    """Read a dense matrix. Rows without labels are numbered from 0, as in NumPy."""
    table = file.table
    matrix = find_matrix(table)
    if matrix is None:
        raise not_a_matrix(table)
    return _draft(matrix.names, matrix.entries(table.delimiter))


def not_a_matrix(table: Table) -> ContentError:
    """Say why a table is not a square matrix."""
    rows = [row for row in table.rows if any(map(is_number, row.cells))] or table.rows
    for row in rows:
        if word := next((cell for cell in row.cells[1:] if not is_number(cell)), None):
            return ContentError(row.line, f"a matrix must hold numbers, got {shown(word)}")
        if len(row.cells) != len(rows[0].cells):
            return ContentError(
                row.line,
                f"a matrix must have rows of one length, got {len(row.cells)} cells here and "
                f"{len(rows[0].cells)} on line {rows[0].line}",
            )
    return ContentError(
        rows[0].line,
        "a matrix must be square, with the same labels on its rows and columns if it has any, "
        f"got {len(rows):,} rows of {len(rows[0].cells):,} cells",
    )


def lacks_banner(table: Table) -> bool:
    """Whether the first row could be Matrix Market's sizes: n, n, and the number of entries."""
    sizes, *rows = table.rows
    return (
        len(sizes.cells) == 3
        and sizes.cells[1:] == [sizes.cells[0], str(len(rows))]
        and is_count(sizes.cells[0])
        and all(
            is_count(end) and 1 <= int(end) <= int(sizes.cells[0])
            for row in rows
            for end in (row.cell(0), row.cell(1))
        )
    )


def parse_matrix_market(file: InputFile) -> Draft:
    """Read through SciPy, which trusts the sizes and skips what follows a number, so check both."""
    banner = BANNER.search(file.text)
    start = file.text.count("\n", 0, banner.start()) + 1 if banner else 0
    lines = [
        (number, " ".join(plain_signs(line).split()))
        for number, line in numbered_lines(file.text)
        if number > start and not line.lstrip().startswith(("%", "#"))
    ]
    if not lines:
        raise ContentError(None, "a Matrix Market file must give its sizes, got none")
    field = "pattern" if lines[-1][1].count(" ") == 1 else "real"
    kind = banner[1].lower().split() if banner else ["matrix", "coordinate", field, "general"]
    if len(kind) != 4 or kind[1] not in ("coordinate", "array") or kind[2] not in _ENTRY_VALUES:
        raise ContentError(
            start,
            "the banner must give coordinate or array, then real, integer or pattern, then the "
            f"symmetry, got {shown(' '.join(kind))}",
        )
    size = _check_market_lines(lines, kind)
    text = "\n".join([f"%%MatrixMarket {' '.join(kind)}", *(line for _, line in lines), ""])
    try:
        matrix = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(text.encode()), spmatrix=False))
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise ContentError(None, f"cannot read the matrix: {cause}") from None
    places = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
    entries = dict(zip(places, map(float, matrix.data), strict=True))
    if len(entries) < matrix.nnz:
        raise ContentError(
            None, "an entry must be listed once, and a symmetric matrix by one triangle"
        )
    names = [str(index + 1) for index in range(size)]
    return _draft(names, {place: value for place, value in entries.items() if value})


def _check_market_lines(lines: list[tuple[int, str]], kind: list[str]) -> int:
    """Return the matrix's size, if the lines are the ones that its first announces."""
    (line, sizes), *entries = lines
    dense = kind[1] == "array"
    counts = sizes.split()
    if len(counts) != (2 if dense else 3) or not all(map(is_count, counts)):
        form = "rows columns" if dense else "rows columns entries"
        raise ContentError(line, f"the sizes must be '{form}', got {shown(sizes)}")
    size, width, *listed = map(int, counts)
    if size != width or not size:
        raise ContentError(line, f"a matrix must be square and not empty, got {size} by {width}")
    check_limit(line, size, MAX_NODES, "rows")
    triangle = size * (size + (-1 if kind[3] == "skew-symmetric" else 1)) // 2
    dense_count = size**2 if kind[3] == "general" else triangle
    count = listed[0] if listed else dense_count
    check_limit(line, count, MAX_CELLS if dense else 2 * MAX_EDGES, "entries")
    if count != len(entries):
        raise ContentError(
            line,
            f"this line announces {count} entries, but the file has {len(entries)}; "
            "it may have been cut short",
        )
    entry = re.compile(
        (("" if dense else r"(\d{1,9}) (\d{1,9}) ") + _ENTRY_VALUES[kind[2]]).strip()
    )
    for number, text in entries:
        found = entry.fullmatch(text) if text.isascii() else None
        if not found or not all(1 <= int(index) <= size for index in found.groups()):
            where = "" if dense else f" at a row and a column from 1 to {size}"
            raise ContentError(number, f"an entry must be {kind[2]}{where}, got {shown(text)}")
    return size


def _draft(names: list[str], entries: Mapping[tuple[int, int], float]) -> Draft:
    """A symmetric or triangular matrix is an undirected graph, and any other a directed one."""
    symmetric = is_symmetric(entries)
    draft = Draft(directed=not (symmetric or is_triangular(entries)), mirrored=symmetric)
    for name in names:
        draft.add_node(None, name)
    for (i, j), value in entries.items():
        if i <= j or not symmetric:
            draft.add_edge(None, names[i], names[j], f"{value:.17e}")
    return draft
