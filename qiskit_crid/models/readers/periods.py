"""The labels of periods, and their order in time."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise

from qiskit_crid.models.readers.cells import heading, is_amount, is_date, is_integer, is_missing
from qiskit_crid.models.readers.source import ContentError, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, TableRow

PERIOD_NAME = re.compile(
    r"|unnamed\d*|index|id|no|obs|t|dates?|datum|fecha|(?:date)?time(?:stamp)?"
    r"|period|day|week|month|quarter|year|unix|epoch"
    r"|(?:open|close|start|end|trade|unix)(?:date|time(?:stamp)?)"
)
_NUMERIC_PERIOD = re.compile(r"\d+(?:\.0)?|\d{4,5}[.,]\d+|(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d")
_SUMMARY = re.compile(r"totals?|sum|mean|average|avg|median|std(?:dev)?|stdev|variance|min|max")
# With each run of punctuation as a space.
_DATES = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%b %Y", "%b %y", "%d %B %Y", "%B %d %Y", "%B %Y"),
    *("%Y Q%m", "%YQ%m", "Q%m %Y"),
)
_TIMES = ("", " %H %M", " %H %M %S", " %I %M %p", " %I %M %S %p")


def is_index(name: str, column: int, rows: list[TableRow]) -> bool:
    """Whether a column labels the periods. Its name cannot decide: T and DAY are tickers."""
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    named = PERIOD_NAME.fullmatch(heading(name)) is not None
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
    # 202401 and 20240131; or Unix time in seconds, or in a finer unit.
    return named or steps == {1} or all(len(label) in (6, 8, 10, 13, 16, 19) for label in labels)


def joined_dates(names: list[str], rows: list[TableRow]) -> tuple[list[str], list[TableRow]]:
    """Make one column of a date and a time, or of a year, a month and a day, side by side."""
    headings = [heading(name) for name in names]
    for parts in (["year", "month", "day"], ["year", "month"], ["date", "time"]):
        for start in range(len(names)):
            span = slice(start, start + len(parts))
            if sorted(headings[span]) != sorted(parts) or not all(
                is_index(names[i].lower(), i, rows) for i in range(span.start, span.stop)
            ):
                continue
            mark = " " if "time" in parts else "-"
            places = list(map(headings.index, parts))
            joined = []
            for row in rows:
                cells = [cell.removesuffix(".0") for i in places if (cell := row.cell(i))]
                # A row of totals keeps its word, by which it is refused.
                words = [cell for cell in cells if not re.search(r"\d", cell)]
                date = mark.join(words[:1] or [cell.zfill(2) for cell in cells])
                joined.append(
                    TableRow(row.line, [*row.cells[:start], date, *row.cells[span.stop :]])
                )
            return [*names[:start], "Date", *names[span.stop :]], joined
    return names, rows


def period_labels(rows: list[TableRow], column: int) -> list[str]:
    """The cells of the column of periods, refusing a row that is none."""
    for row in rows:
        label = row.cell(column)
        if not label or _SUMMARY.fullmatch(heading(label)):
            raise ContentError(
                row.line,
                f"a row must be one period, got one labelled {shown(label)}; "
                "remove totals, averages and units",
            )
    return [row.cell(column) for row in rows]


def time_order(labels: Sequence[str]) -> list[int] | None:
    """The rows from oldest to newest, or None unless the labels are dates that settle it.

    01/02/2024 can be read in two ways, but usually only one puts a table in order.
    """
    readers: list[Callable[[str], float]] = [_serial, _iso]
    readers += [partial(_spelled, date + time) for date in _DATES for time in _TIMES]
    rows = list(range(len(labels)))
    orders = set()
    for reader in readers:
        try:
            times = [reader(label) for label in labels]
        except ValueError:
            continue
        if len(set(times)) == len(times):
            orders.add(tuple(sorted(rows, key=times.__getitem__)))
    steady = orders & {tuple(rows), tuple(reversed(rows))}
    # Years in two digits are out of order by themselves where they pass from 68 to 69.
    if not steady and not re.search(r"\d{4}", labels[0]):
        return None
    return list(found.pop()) if len(found := steady or orders) == 1 else None


def _serial(label: str) -> float:
    """A year, 202401, or a spreadsheet's count of days. Row numbers say nothing about time."""
    if not re.fullmatch(r"[1-9]\d{3,}(?:\.\d+)?", label):
        raise ValueError(label)
    return float(label)


def _iso(label: str) -> float:
    moment = datetime.fromisoformat(label)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _spelled(form: str, label: str) -> float:
    return datetime.strptime(re.sub(r"\W+", " ", label), form).replace(tzinfo=UTC).timestamp()
