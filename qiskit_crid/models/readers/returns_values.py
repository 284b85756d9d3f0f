"""From the cells of each asset to its returns over the period that all assets share."""

from __future__ import annotations

import re

import numpy as np

from qiskit_crid.models.readers.cells import NumberStyle, is_missing, without_currency
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.periods import time_order
from qiskit_crid.models.readers.returns_columns import Assets, Column
from qiskit_crid.models.readers.source import ContentError, shown
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import listed

# What data vendors write for a missing return.
_MISSING_CODES = (-99.99, -999.0, -9999.0)
# The largest median size of an asset's returns, as a fraction.
_LARGEST_USUAL_RETURN = 0.5
# The largest median relative move of a price. Even yearly prices move less.
_LARGEST_USUAL_MOVE = 0.3
# Real returns do not stay above zero for this many periods in every asset.
_LONGEST_WINNING_RUN = 30
# Gross returns (1.02 for 2%) stay this near to 1.
_GROSS_RANGE = (0.8, 1.25)
_FRENCH_LIBRARY = re.compile(r"\d{6} (?:CRSP|Bloomberg) database|Kenneth R\. French")


def read_values(file: InputFile, assets: Assets, percent: bool | None, prices: bool) -> Floats:
    """Return fractions, with one row for each asset."""
    columns = assets.columns
    style = NumberStyle.of((c for column in columns for c in column.cells), file.table.delimiter)
    values = np.array([_numbers(column, style) for column in columns])
    for column, series in zip(columns, values, strict=True):
        if np.isnan(series).all():
            raise ContentError(
                column.lines[0],
                f"{shown(column.name)} is missing in every period; leave it out with columns=",
            )
    if prices or (percent is None and (assets.prices or _look_like_prices(columns, values))):
        return _from_prices(file, assets, values, stated=prices)
    if percent is None and _FRENCH_LIBRARY.search(file.text):
        file.note(None, "took the numbers as percentages, as in all of Kenneth French's files")
        percent = True
    if repeat := _repeated_period(assets):
        file.note(repeat[0], f"{repeat[1]} comes again; took each of its rows as a period")
    for column, series in zip(columns, values, strict=True):
        _scale(column, series, percent)
    if percent is not False:
        _check_sizes(columns, values)
    values = values[:, _common_period(file, assets, values, list(range(values.shape[1])), False)]
    file.details.insert(0, f"{values.shape[1]:,} periods")
    return values


def _repeated_period(assets: Assets) -> tuple[int, str] | None:
    """The line and the quoted label of the first row whose period has had one already."""
    first: dict[str, int] = {}
    for row, label in enumerate(assets.periods or ()):
        if first.setdefault(label, row) != row:
            return assets.columns[0].lines[row], shown(label)
    return None


def _numbers(column: Column, style: NumberStyle) -> list[float]:
    numbers: list[float] = []
    for cell, line in zip(column.cells, column.lines, strict=True):
        # Accountants put losses in brackets.
        signed = f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell
        try:
            value = style.parse(signed)
            value = style.parse(without_currency(signed)) if value is None else value
        except ValueError as error:
            raise ContentError(line, f"under {shown(column.name)}, {error}") from None
        if value is None and not is_missing(cell):
            raise _fault(column, len(numbers), "must be a finite number")
        numbers.append(np.nan if value is None or value in _MISSING_CODES else value)
    return numbers


def _look_like_prices(columns: list[Column], values: Floats) -> bool:
    if (values <= 0).any() or any(c.in_percent or "%" in "".join(c.cells) for c in columns):
        return False
    large = np.nanmedian(values, axis=1) > _LARGEST_USUAL_RETURN
    return bool(large.all() or values.shape[1] >= _LONGEST_WINNING_RUN)


def _from_prices(file: InputFile, assets: Assets, values: Floats, stated: bool) -> Floats:
    columns, periods = assets.columns, assets.periods
    for column, series in zip(columns, values, strict=True):
        for row in np.flatnonzero((series <= 0) | ["%" in cell for cell in column.cells])[:1]:
            raise _fault(column, row, "must be a price above 0")
    order = time_order(periods) if periods else None
    if repeat := _repeated_period(assets):
        raise ContentError(repeat[0], f"a date must have one row of prices, got {repeat[1]} twice")
    rows = order or list(range(values.shape[1]))
    prices = values[:, _common_period(file, assets, values, rows, True)]
    returns: Floats = prices[:, 1:] / prices[:, :-1] - 1
    if not stated:
        if not assets.prices:
            _check_prices(columns, prices, returns)
        file.note(
            None,
            "took the numbers as prices, and computed returns as price / previous price - 1; "
            "to confirm, pass prices=True",
        )
    if order is None:
        file.note(None, "no dates settle the order of the prices, so took the first as the oldest")
    file.details.insert(0, f"{returns.shape[1]:,} periods, from prices")
    return returns


def _check_prices(columns: list[Column], prices: Floats, returns: Floats) -> None:
    """Refuse positive numbers that only pass for prices."""
    line = columns[0].lines[0]
    medians = np.median(prices, axis=1)
    wild = np.median(np.abs(np.log1p(returns)), axis=1) > np.log1p(_LARGEST_USUAL_MOVE)
    odd = [c.name for c, jumps in zip(columns, wild, strict=True) if jumps]
    if 2 * len(odd) >= len(columns):
        raise ContentError(
            line,
            "every value is above 0, unlike returns, but they jump too much for prices; say which "
            "they are with prices=True, percent=True or (for fractions) percent=False",
        )
    if odd:
        raise ContentError(
            line,
            f"these look like prices, except for {listed(odd)}; choose the assets with columns=, "
            "or pass prices=True",
        )
    low, high = _GROSS_RANGE
    if ((low < medians) & (medians < high)).all() and (prices[:, 0] != 1).any():
        raise ContentError(
            line,
            "the values stay near 1, so they may be prices or gross returns; pass prices=True, "
            "or subtract 1 from each",
        )


def _scale(column: Column, series: Floats, percent: bool | None) -> None:
    """Turn percentages into fractions, in place."""
    for row, cell in enumerate(column.cells):
        if without_currency(cell) != cell:
            raise _fault(column, row, "must be a fraction or a percentage, not a price")
    bare = np.array(["%" not in cell for cell in column.cells])
    if percent or column.in_percent:
        series[bare] /= 100
    elif percent is None and not bare.all():
        for row in np.flatnonzero(bare & (np.abs(series) > 0))[:1]:
            raise _fault(column, row, "must have a % sign like the rest of its column")


def _check_sizes(columns: list[Column], values: Floats) -> None:
    """Refuse what would give a plausible but meaningless portfolio."""
    lowest = np.nanmin(values, axis=1)
    large = (np.nanmedian(np.abs(values), axis=1) > _LARGEST_USUAL_RETURN) | (lowest < -1)
    large &= [not all("%" in c or is_missing(c) for c in column.cells) for column in columns]
    if not large.any():
        return
    # Percentages go below 0 in some column, as flags, counts and prices do not.
    signed = large & (lowest < 0)
    index = int((signed if signed.any() else large).argmax())
    column, series = columns[index], values[index]
    row = int(np.nanargmin(series) if lowest[index] < -1 else np.nanargmax(np.abs(series)))
    if signed.any() and 2 * large.sum() >= len(columns):
        advice = "look like percentages; add % to the cells or headings, or pass percent=True"
    elif signed.any():
        advice = "look like percentages, unlike most columns; add % to its heading, or if all "
        advice += "columns are in percent, pass percent=True"
    elif large.all():
        advice = "look like prices; pass prices=True"
    else:
        advice = "are not returns like the other columns'; choose the assets with columns="
    raise ContentError(
        column.lines[row],
        f"the values of {shown(column.name)}, such as {shown(column.cells[row])}, {advice}. "
        "To take them as they are, pass percent=False",
    )


def _common_period(
    file: InputFile, assets: Assets, values: Floats, rows: list[int], prices: bool
) -> list[int]:
    """The rows that every asset has. A price can skip a date, but a return cannot."""
    missing = np.isnan(values)
    whole = [row for row in rows if not missing[:, row].any()]
    columns = assets.columns
    partial = missing & ~missing.all(axis=0)
    short = [columns[i].name for i in np.argsort(-partial.sum(axis=1)) if partial[i].any()]
    # Two returns take three prices.
    fewest = 3 if prices else 2
    if len(whole) < fewest:
        cause = ""
        if short:
            cause = f"; values of {listed(short)} are missing: choose other assets with columns="
        elif prices:
            cause = "; if these are not prices but returns, pass percent=True or percent=False"
        raise ContentError(
            None,
            f"there must be at least {fewest} periods with a value for every asset, "
            f"got {len(whole)}{cause}",
        )
    span = rows[rows.index(whole[0]) : rows.index(whole[-1]) + 1]
    if not prices and len(span) > len(whole):
        row = next(row for row in span if missing[:, row].any())
        column = columns[int(missing[:, row].argmax())]
        cell = f" ({shown(column.cells[row])})" if column.cells[row] else ""
        when = f" for {shown(assets.periods[row])}" if assets.periods else ""
        raise ContentError(
            column.lines[row],
            f"the return of {shown(column.name)} is missing{cell}{when}; fill it in, remove the "
            "period, or leave the asset out with columns=",
        )
    if short:
        labels = assets.periods or [f"line {line}" for line in columns[0].lines]
        file.note(
            None,
            f"values of {listed(short)} are missing, so kept the {len(whole):,} of {len(rows):,} "
            f"periods that all assets share, from {shown(labels[whole[0]])} to "
            f"{shown(labels[whole[-1]])}; to keep more, choose assets with columns=",
        )
    return whole


def _fault(column: Column, row: int, rule: str) -> ContentError:
    return ContentError(
        column.lines[row], f"a value of {shown(column.name)} {rule}, got {shown(column.cells[row])}"
    )
