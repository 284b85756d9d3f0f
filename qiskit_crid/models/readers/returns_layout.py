"""Find the header of a table of returns, and tell its assets from its dates."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from qiskit_crid.models.readers.cells import (
    CURRENCY_SIGNS,
    clean_label,
    heading,
    is_date,
    is_integer,
    is_missing,
    is_number,
)
from qiskit_crid.models.readers.source import MAX_ASSETS, ContentError, check_limit, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Row, Table

_INDEX_NAME = re.compile(
    r"|unnamed\d*|index|id|no|obs|t|dates?|datum|fecha|(?:date)?time(?:stamp)?"
    r"|period|day|week|month|quarter|year"
)
_NUMERIC_PERIOD = re.compile(r"\d+(?:\.0)?|\d{4,5}[.,]\d+|(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d")
_ASSET_COLUMN = re.compile(r"(?:asset|ticker|symbol|stock|fund|security|name)s?")
_SUMMARY = re.compile(r"totals?|sum|mean|average|avg|median|std(?:dev)?|stdev|variance|min|max")
PERCENT_UNIT = re.compile(r" ?(?:[(\[](?:in )?(?:%|percent)[)\]]|(?: in )?%)$", re.IGNORECASE)


class Layout(NamedTuple):
    """The rows of data, and the name of each column that holds an asset."""

    rows: list[Row]
    names: dict[int, str]


def find_layout(table: Table) -> Layout:
    """Skip titles and index columns. With no header, the assets are numbered from 1."""
    check_limit(None, table.usual_width, 2 * MAX_ASSETS, "columns")
    header, rows = _split_header(table)
    if len(rows) < 2:
        raise ContentError(
            None, f"there must be at least 2 periods, one a row of numbers, got {len(rows)}"
        )
    names = list(header.cells) if header else [""] * table.usual_width
    # R writes no heading above its row names. But 1,5 under one heading may be one number.
    one_number = len(names) == 1 and is_number(table.delimiter.join(rows[0].cells))
    if len(names) == table.usual_width - 1 and not one_number and _is_index("", 0, rows):
        names.insert(0, "")
    for row in rows:
        if len(row.cells) > len(names):
            raise ContentError(
                row.line,
                f"a row must have {len(names)} cells, got {len(row.cells)}; name every column, "
                "and put quotation marks round numbers with a decimal comma",
            )
    filled = [i for i, name in enumerate(names) if name or any(row.cell(i) for row in rows)]
    indices = [i for i in filled if _is_index(names[i], i, rows)]
    assets = [i for i in filled if i not in indices]
    if not assets:
        raise ContentError(rows[0].line, "there must be a column of returns, got none")
    check_limit(None, len(assets), MAX_ASSETS, "assets")
    if header is None:
        layout = Layout(rows, {column: str(n) for n, column in enumerate(assets, start=1)})
    else:
        layout = Layout(rows, {column: names[column] for column in assets})
        _check_names(header, layout)
    if indices:
        _check_periods(rows, indices[0])
    return layout


def asset_name(cell: str) -> str:
    """Return a heading without its percent sign."""
    return clean_label(PERCENT_UNIT.sub("", cell))


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps in accountants' brackets or with a currency sign."""
    return is_number(cell.strip(f"() {CURRENCY_SIGNS}"))


def _split_header(table: Table) -> tuple[Row | None, list[Row]]:
    rows, width = table.rows, table.usual_width
    found = None
    for index, row in enumerate(rows[:SAMPLE_ROWS]):
        values = row.cells[1:] if width > 1 else row.cells
        if _names_assets(row, rows[index + 1 : index + 4]):
            if (
                found is not None
                and len(rows[found].cells) >= width
                and all(map(is_amount, values or [""]))
            ):
                break  # Under a full header, whole numbers are data.
            if len(row.cells) >= max(width - 1, min(width, 2)) or found is None:
                found = index
        elif len(row.cells) >= width and any(map(is_amount, values)):
            break
    if found is None:
        return None, rows
    header = rows[found]
    if len(header.cells) == 1 and (width > 2 or (width == 2 and " " in header.cells[0])):
        return None, rows[found + 1 :]  # Only a title.
    # Joined files repeat the header, and pandas may give the index's name a row to itself.
    return header, [row for row in rows[found + 1 :] if row.cells not in (header.cells, ["Date"])]


def _names_assets(row: Row, below: list[Row]) -> bool:
    """Whether a row holds words, or codes such as Tokyo's 7203 or pandas' 0, 1, 2."""
    first, *rest = row.cells
    if is_date(first) or all(map(is_missing, rest or [first])):
        return False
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
        and _INDEX_NAME.fullmatch(heading(first))
        and all(len(other.cells) == len(row.cells) for other in below)
    ):
        return True
    named = len(numbers) < len(rest) or not first or all(len(cell) > 2 for cell in numbers)
    counted = [int(cell[:9]) for cell in numbers if cell.isascii()]
    named |= len(counted) > 1 and all(b == a + 1 for a, b in pairwise(counted))
    return named and any(not cell.isdigit() for other in below for cell in other.cells[1:])


def _is_index(name: str, column: int, rows: list[Row]) -> bool:
    """Whether a column labels the periods. Its name cannot decide: T and DAY are tickers."""
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    named = _INDEX_NAME.fullmatch(heading(name)) is not None
    if not cells or 2 * sum(map(is_date, cells[:SAMPLE_ROWS])) > len(cells[:SAMPLE_ROWS]):
        return bool(cells)
    if 2 * sum(map(is_amount, cells[:SAMPLE_ROWS])) < len(cells[:SAMPLE_ROWS]):
        return column == 0 or (named and bool(name))
    if named and name and len(name) > 1 and not name.isupper():
        # Months as 01, 2024.01 or 01.2024, and days as a spreadsheet's serial numbers.
        return all(_NUMERIC_PERIOD.fullmatch(cell) or not is_amount(cell) for cell in cells)
    labels = [cell for cell in cells if is_amount(cell)]
    if not (column == 0 or (named and name)) or not all(map(is_integer, labels)):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(labels)}
    if not steps or min(steps) <= 0 <= max(steps):
        return False
    return named or steps == {1} or all(len(label) in (6, 8) for label in labels)


def _check_names(header: Row, layout: Layout) -> None:
    line = header.line
    names = [asset_name(name) for name in layout.names.values()]
    for column, name in zip(layout.names, names, strict=True):
        if not name:
            raise ContentError(line, f"column {column + 1} must have an asset's name, got none")
        if names.count(name) > 1:
            raise ContentError(line, f"each asset must have one column, got two of {shown(name)}")
    label = layout.rows[0].cells[0]
    lists_assets = _ASSET_COLUMN.fullmatch(heading(header.cells[0])) and label[:1].isalpha()
    if all(map(is_date, names)) or (lists_assets and not is_date(label)):
        raise ContentError(
            line, "the table must have a column for each asset and a row for each period"
        )
    if names == [row.cells[0] for row in layout.rows] and not all(map(is_integer, names)):
        raise ContentError(
            line, "this looks like a covariance matrix; the rows must be each period's returns"
        )


def _check_periods(rows: list[Row], column: int) -> None:
    for row in rows:
        label = row.cell(column)
        if not label or _SUMMARY.fullmatch(heading(label)):
            raise ContentError(
                row.line,
                f"a row must be one period, got one labelled {shown(label)}; "
                "remove totals, averages and units",
            )
