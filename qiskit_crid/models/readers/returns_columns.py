"""Tell a table's assets from its dates, whether it is wide, long, or has fields for each asset."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from qiskit_crid.models.readers.cells import (
    alike_labels,
    clean_label,
    heading,
    is_amount,
    is_date,
    is_missing,
)
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.periods import (
    PERIOD_NAME,
    is_index,
    joined_dates,
    period_labels,
    time_order,
)
from qiskit_crid.models.readers.returns_layout import Layout
from qiskit_crid.models.readers.source import (
    MAX_ASSETS,
    MAX_CELLS,
    ContentError,
    check_limit,
    shown,
)
from qiskit_crid.models.readers.table import SAMPLE_ROWS, TableRow
from qiskit_crid.util.checks import listed

PERCENT_UNIT = re.compile(r" ?(?:[(\[](?:in )?(?:%|percent)[)\]]|(?: in )?%)$", re.IGNORECASE)
_ASSET_COLUMN = re.compile(r"(?:asset|ticker|symbol|stock|fund|security|name|permno|isin)s?")
# What a vendor lists for an asset, the best first. Adjusted prices allow for dividends and splits.
_RETURN_FIELDS = ("return", "returns")
_PRICE_FIELDS = ("adjclose", "adjustedclose", "adjusted", "close", "closelast", "price", "last")
_VALUE_FIELDS = (*_RETURN_FIELDS, *_PRICE_FIELDS)
_FIELDS = (*_VALUE_FIELDS, "open", "high", "low", "volume", "vol", "change")
_FIELD = r"(?:adj(?:usted)?[._ ]+close|adjusted|close|price|returns?|open|high|low|volume)"
_WITH_FIELD = re.compile(rf"(?P<a>.+?)[._ ](?P<f>{_FIELD})|(?P<g>{_FIELD})[._ ](?P<b>.+)", re.I)


class Column(NamedTuple):
    """An asset's cells, one a period, and their lines."""

    name: str
    cells: list[str]
    lines: list[int]
    in_percent: bool


class Assets(NamedTuple):
    """The columns, their periods if labelled, and whether a heading says that they hold prices."""

    columns: list[Column]
    periods: list[str] | None
    prices: bool


def asset_name(cell: str) -> str:
    """Return a heading without its percent sign."""
    return clean_label(PERCENT_UNIT.sub("", cell))


def names_long_table(cells: Sequence[str]) -> bool:
    """Whether a header names a column of periods and one of assets, beside others."""
    names = [heading(cell) for cell in cells]
    dated = any(len(name) > 2 and PERIOD_NAME.fullmatch(name) for name in names)
    return len(names) > 2 and dated and any(map(_ASSET_COLUMN.fullmatch, names))


def choose(names: Sequence[str], wanted: Sequence[str] | None) -> list[int]:
    """The places of the assets that the user wants, in the user's order."""
    if absent := [name for name in wanted or () if name not in names]:
        raise ContentError(
            None, f"columns= must name some of {listed(names)}, got {listed(absent)}"
        )
    if wanted is None:
        return list(range(len(names)))
    return [place for name in wanted for place, other in enumerate(names) if other == name]


def find_assets(file: InputFile, layout: Layout, wanted: Sequence[str] | None) -> Assets:
    """Skip index columns. With no header, the assets are numbered from 1."""
    header, rows = layout.header, layout.rows
    names = list(header.cells) if header else [""] * layout.width
    # R writes no heading above its row names. But 1,5 under one heading may be one number.
    one_number = len(names) == 1 and is_amount(file.table.delimiter.join(rows[0].cells))
    if len(names) == layout.width - 1 and not one_number and is_index("", 0, rows):
        names.insert(0, "")
    if wide := next((row for row in rows if len(row.cells) > len(names)), None):
        raise ContentError(
            wide.line,
            f"a row must have {len(names)} cells, got {len(wide.cells)}; name every column, "
            "and put quotation marks round numbers with a decimal comma",
        )
    check_limit(None, len(names) * len(rows), MAX_CELLS, "cells")
    if not layout.above:
        names, rows = joined_dates(names, rows)
    filled = [i for i, name in enumerate(names) if name or any(row.cell(i) for row in rows)]
    indices = [i for i in filled if is_index(names[i], i, rows)]
    # A named column of dates outranks row numbers beside it.
    period = min(indices, key=lambda i: (not is_date(rows[0].cell(i)), not names[i]), default=None)
    values = [i for i in filled if i not in indices]
    if long := _long_table(names, rows, filled):
        return _pivot(file, names, rows, *long, [i for i in values if i not in long], wanted)
    worded = [i for i in values if names[i] and _holds_words(i, rows)]
    if worded and len(worded) < len(values):
        values = [i for i in values if i not in worded]
        if wanted is None:
            file.note(None, f"left out the words under {listed(names[i] for i in worded)}")
    if not values:
        raise ContentError(rows[0].line, "there must be a column of returns, got none")
    periods = None if period is None else period_labels(rows, period)
    labels = {i: names[i] if header else str(n) for n, i in enumerate(values, start=1)}
    field = ""
    if not (wanted and not layout.above and set(wanted) <= set(map(asset_name, labels.values()))):
        labels, field = _one_field(file, labels, layout.above)
    places = [list(labels)[i] for i in choose([*map(asset_name, labels.values())], wanted)]
    check_limit(None, len(places), MAX_ASSETS, "assets")
    if header:
        _check_names(header, {i: asset_name(labels[i]) for i in places}, rows)
    lines = [row.line for row in rows]
    columns = [
        Column(asset_name(labels[i]), [r.cell(i) for r in rows], lines, _in_percent(names[i]))
        for i in places
    ]
    return Assets(columns, periods, field in _PRICE_FIELDS)


def _holds_words(column: int, rows: list[TableRow]) -> bool:
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    return bool(cells) and not any(re.search(r"\d", cell) for cell in cells)


def _in_percent(name: str) -> bool:
    return PERCENT_UNIT.search(name) is not None


def _one_field(
    file: InputFile, labels: dict[int, str], above: TableRow | None
) -> tuple[dict[int, str], str]:
    """Where each asset has a close, a volume and so on, keep the columns of the best field."""
    pairs = {i: (label, label) for i, label in labels.items()}
    for i, label in labels.items():
        if heading(label) not in _FIELDS and (found := _WITH_FIELD.fullmatch(label)):
            pairs[i] = (found["f"] or found["g"], found["a"] or found["b"])
    two_rows = False
    if above:
        # A workbook merges the upper row's equal cells.
        upper = {i: next(filter(None, above.cells[i:0:-1]), "") for i in labels}
        if two_rows := any(heading(name) in _VALUE_FIELDS for name in upper.values()):
            pairs = {i: (upper[i], label) for i, label in labels.items()}
        elif two_rows := all(upper.values()) and len(set(labels.values())) < len(labels):
            pairs = {i: (label, upper[i]) for i, label in labels.items()}
    fields = [heading(field) for field, _ in pairs.values() if heading(field) in _FIELDS]
    best = next((field for field in _VALUE_FIELDS if field in fields), None)
    if best is None or 2 * len(fields) <= len(labels) or not (two_rows or len(set(fields)) > 1):
        return labels, ""
    kept = {i: asset for i, (field, asset) in pairs.items() if heading(field) == best}
    if len(kept) < len(labels):
        file.note(None, f"read the {shown(pairs[min(kept)][0])} columns, and left out the others")
    return kept, best


def _long_table(
    names: list[str], rows: list[TableRow], filled: list[int]
) -> tuple[int, int] | None:
    """The columns of periods and of assets, if a row holds one asset in one period."""
    first = rows[0]
    dated = [i for i in filled if is_date(first.cell(i))] or [
        i
        for i in filled
        if len(names[i]) > 2
        and PERIOD_NAME.fullmatch(heading(names[i]))
        and (not names[i].isupper() or re.match(r"\d{4}", first.cell(i)))  # DAY is a ticker.
    ]
    others = [i for i in filled if i not in dated]
    named = [i for i in others if _ASSET_COLUMN.fullmatch(heading(names[i]))]
    named = [i for i in named if not re.search(r"\d[.,]\d|^[-.]", first.cell(i))]
    worded = [
        i
        for i in others
        if not any(is_amount(row.cell(i)) or not row.cell(i) for row in rows[:SAMPLE_ROWS])
    ]
    repeats = bool(dated) and len({row.cell(dated[0]) for row in rows}) < len(rows)
    if len(others) < 2 or not dated or not (repeats or set(named) & set(worded)):
        return None
    return (dated[0], (named or worded)[0]) if named or worded else None


def _pivot(
    file: InputFile,
    names: list[str],
    rows: list[TableRow],
    period: int,
    asset: int,
    values: list[int],
    wanted: Sequence[str] | None,
) -> Assets:
    values = [i for i in values if any(is_amount(row.cell(i)) for row in rows)]
    ranked = (*_RETURN_FIELDS, "ret", *_PRICE_FIELDS)
    best = [i for field in ranked for i in values if heading(names[i]) == field]
    if not best and len(values) != 1:
        raise ContentError(
            rows[0].line,
            "a row holds one asset in one period, so one column must be called 'return' or "
            f"'price', got {listed(names[i] for i in values)}",
        )
    value = (best or values)[0]
    if len(values) > 1:
        file.note(None, f"read the column {shown(names[value])}, and left out the others")
    file.details.append("long format")
    series: dict[str, dict[str, TableRow]] = {}
    labels = period_labels(rows, period)
    for row, label in zip(rows, labels, strict=True):
        if not (name := clean_label(row.cell(asset))):
            raise ContentError(row.line, "a row must name its asset, got none")
        if (other := series.setdefault(name, {}).setdefault(label, row)) is not row:
            raise ContentError(
                row.line,
                f"{shown(name)} has a row for {shown(label)} already, on line {other.line}",
            )
    if remark := alike_labels(series):
        file.note(None, remark)
    assets = [list(series)[i] for i in choose(list(series), wanted)]
    check_limit(None, len(assets), MAX_ASSETS, "assets")
    lines = {label: row.line for name in assets for label, row in series[name].items()}
    periods = [label for label in dict.fromkeys(labels) if label in lines]
    check_limit(None, len(assets) * len(periods), MAX_CELLS, "cells")
    periods = [periods[i] for i in time_order(periods) or range(len(periods))]
    columns = []
    in_percent = _in_percent(names[value])
    for name in assets:
        found = [series[name].get(label, TableRow(lines[label], [])) for label in periods]
        cells = [row.cell(value) for row in found]
        columns.append(Column(name, cells, [row.line for row in found], in_percent))
    return Assets(columns, periods, heading(names[value]) in _PRICE_FIELDS)


def _check_names(header: TableRow, assets: dict[int, str], rows: list[TableRow]) -> None:
    line, names = header.line, list(assets.values())
    for column, name in assets.items():
        if not name:
            raise ContentError(line, f"column {column + 1} must have an asset's name, got none")
        if names.count(name) > 1:
            raise ContentError(line, f"each asset must have one column, got two of {shown(name)}")
    label = rows[0].cells[0]
    lists_assets = _ASSET_COLUMN.fullmatch(heading(header.cells[0])) and label[:1].isalpha()
    if all(map(is_date, names)) or (lists_assets and not is_date(label)):
        raise ContentError(
            line, "the table must have a column for each asset and a row for each period"
        )
