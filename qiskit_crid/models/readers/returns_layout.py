"""Find the header and the rows of a file's first table of returns."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from qiskit_crid.models.readers.cells import heading, is_amount, is_date, is_missing
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.periods import PERIOD_NAME
from qiskit_crid.models.readers.source import MAX_ASSETS, ContentError, check_limit, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, TableRow

# A vendor may list several fields for each asset.
_MOST_COLUMNS = 10 * MAX_ASSETS


class Layout(NamedTuple):
    """The rows of data, their usual width, and the two rows above them that may be headers."""

    rows: list[TableRow]
    width: int
    header: TableRow | None
    above: TableRow | None


def find_layout(file: InputFile) -> Layout:
    """Skip titles, and stop at a footnote or a second table."""
    # pandas may give the index's name a row to itself, below two rows of headings.
    first, *rest = file.table.rows
    rows = [first, *(row for row in rest if not _names_index(row))]
    sample = rows[:SAMPLE_ROWS]
    numeric = [row for row in sample if 2 * sum(map(is_amount, row.cells)) >= len(row.cells)]
    widths = [len(row.cells) for row in (numeric if len(numeric) > 1 else sample)]
    width = max(widths, key=lambda width: (widths.count(width), width))
    check_limit(None, width, _MOST_COLUMNS, "columns")
    header = above = None
    if (found := _find_header(rows, width)) is not None:
        header = rows[found]
        above = rows[found - 1] if found else None
        rows = rows[found + 1 :]
        if len(header.cells) == 1 and (width > 2 or (width == 2 and " " in header.cells[0])):
            header = None  # Only a title.
    rows = _first_table(file, rows, header)
    if len(rows) < 2:
        raise ContentError(
            None, f"there must be at least 2 periods, one a row of numbers, got {len(rows)}"
        )
    return Layout(rows, width, header, above if above and len(above.cells) > 1 else None)


def _names_index(row: TableRow) -> bool:
    name = heading(row.cells[-1])
    return not any(row.cells[:-1]) and len(name) > 3 and PERIOD_NAME.fullmatch(name) is not None


def _find_header(rows: list[TableRow], width: int) -> int | None:
    found = None
    for index, row in enumerate(rows[:SAMPLE_ROWS]):
        values = row.cells[1:] if width > 1 else row.cells
        if _names_assets(row, rows[index + 1 : index + 4]):
            if found is not None and len(rows[found].cells) >= width and _is_data(row, rows[found]):
                break
            wide = len(row.cells) >= max(width - 1, min(width, 2))
            if found is None or (wide and 2 * row.cells.count("") <= len(row.cells)):
                found = index
        elif len(row.cells) >= width and any(map(is_amount, values)):
            break
    return found


def _is_data(row: TableRow, header: TableRow) -> bool:
    """Under a full header, whole numbers are data, unless they are called tickers."""
    values = row.cells[1:] if len(header.cells) > 1 else row.cells
    return all(map(is_amount, values or [""])) and heading(row.cells[0]) != "ticker"


def _first_table(file: InputFile, rows: list[TableRow], header: TableRow | None) -> list[TableRow]:
    """Joined files repeat the header. A title above it, or another header, starts a new table."""
    kept: list[TableRow] = []
    for index, row in enumerate(rows):
        if header and row.cells == header.cells:
            # But not if the labels change their form, as from months to years.
            below = rows[index + 1].cells[0] if index + 1 < len(rows) else ""
            if not (kept and below.isdigit() and len(kept[-1].cells[0]) - len(below) == 2):
                continue
        elif not (kept and _is_text(row) and _ends_table(rows[index : index + SAMPLE_ROWS])):
            kept.append(row)
            continue
        file.note(
            row.line,
            f"read only the first table, and nothing from {shown(' '.join(row.cells).strip())} on",
        )
        break
    return kept


def _is_text(row: TableRow) -> bool:
    cells = row.cells
    words = [cell for cell in cells if not (is_amount(cell) or is_missing(cell))]
    return bool(words) and not any(map(is_date, cells)) and not is_amount(cells[-1])


def _ends_table(rows: list[TableRow]) -> bool:
    """Whether text runs on to the end or to a header, and so is not one bad row among good ones."""
    if is_amount(rows[0].cells[0]):
        return False
    data = next((index for index, row in enumerate(rows) if not _is_text(row)), None)
    if data is None:
        return not any(map(is_amount, rows[0].cells[1:2]))
    names = rows[data - 1].cells
    return len(names) >= max(2, len(rows[data].cells) - 1) and not any(map(is_amount, names))


def _names_assets(row: TableRow, below: list[TableRow]) -> bool:
    """Whether a row holds words, or codes such as Tokyo's 7203 or pandas' 0, 1, 2."""
    first, *rest = row.cells
    if any(map(is_date, row.cells[:2])) and not all(map(is_date, rest or [""])):
        return False
    if is_date(first) or all(map(is_missing, rest or [first])):
        return False
    if heading(first) == "ticker":
        return True
    numbers = [cell for cell in row.cells if is_amount(cell)]
    if not numbers:
        return True
    codes = all(cell.isdigit() for cell in numbers) and len(set(numbers)) == len(numbers)
    if not codes or (len(numbers) == 1 and (numbers == ["0"] or numbers == [first])):
        return False
    if is_amount(first) and len(first) < 3 and first not in ("0", "1"):
        return False
    if (
        first
        and PERIOD_NAME.fullmatch(heading(first))
        and all(len(other.cells) == len(row.cells) for other in below)
    ):
        return True
    named = len(numbers) < len(rest) or not first or all(len(cell) > 2 for cell in numbers)
    counted = [int(cell[:9]) for cell in numbers if cell.isascii()]
    named |= len(counted) > 1 and all(b == a + 1 for a, b in pairwise(counted))
    return named and any(not cell.isdigit() for other in below for cell in other.cells[1:])
