"""`read_returns`: the means and covariance of assets, from a table or an OR-Library file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.models.readers.cells import CURRENCY_SIGNS, NumberStyle, is_missing, typed_labels
from qiskit_crid.models.readers.detect import structured_format
from qiskit_crid.models.readers.edge_header import named_header
from qiskit_crid.models.readers.or_library import looks_like_or_library, parse_or_library
from qiskit_crid.models.readers.returns_layout import (
    PERCENT_UNIT,
    Layout,
    asset_name,
    find_layout,
    is_amount,
)
from qiskit_crid.models.readers.source import ContentError, opened, shown
from qiskit_crid.models.readers.table import Row, split_table
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.files import FilePath

# What data vendors write for a missing return.
_MISSING_CODES = (-99.99, -999.0, -9999.0)
# No asset gains or loses this much in most periods.
_LARGEST_USUAL_RETURN = 0.5
# Real returns do not stay above zero for this many periods in every asset.
_LONGEST_WINNING_RUN = 30


@dataclass(frozen=True, eq=False)
class Returns:
    """The expected returns of some assets and their covariance, as fractions per period.

    Attributes:
        assets: The assets' names, in the file's order.
        means: The mean return of each asset.
        covariance: The covariance of each pair of assets.
    """

    assets: tuple[str | int, ...]
    means: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        assets = tuple(self.assets)
        if not assets or len(set(assets)) < len(assets):
            raise ValueError(f"assets must be one or more distinct names, got {shown(assets)}")
        object.__setattr__(self, "assets", assets)
        for name, shape in (("means", (len(assets),)), ("covariance", (len(assets),) * 2)):
            array = np.array(getattr(self, name), dtype=np.float64)
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
            if not np.isfinite(array).all():
                raise ValueError(f"{name} must be finite, got nan or inf")
            array.flags.writeable = False
            object.__setattr__(self, name, array)


def read_returns(
    path: FilePath, *, percent: bool | None = None, encoding: str | None = None
) -> Returns:
    """Read a table of returns (a column an asset, a row a period) or an OR-Library portfolio.

    Args:
        path: The file. Its format is told from its content.
        percent: What a table's numbers mean where neither they nor their heading has a percent
            sign. By default they are fractions, and are refused if they look like percentages or
            prices. True reads 1.5 as 1.5%. False takes them as they are, however large.
        encoding: Needed only for text that is neither Unicode nor Western European.

    Returns:
        The assets with their means and covariance, which for a table is the sample covariance
        (divided by one less than the number of periods). Nothing is annualised. Assets that have
        no names are numbered from 1.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is malformed, ambiguous or past a limit. The message gives the file,
            the line and the cause.
    """
    if percent is not None and not isinstance(percent, bool):
        raise TypeError(f"percent must be True, False or None, got {percent!r}")
    with opened(path, encoding) as text, np.errstate(over="ignore", invalid="ignore"):
        if structured_format(text) or named_header(table := split_table(text)):
            raise ContentError(None, "returns must be a table of numbers; this looks like a graph")
        if looks_like_or_library(table):
            if percent:
                raise ContentError(None, "percent applies to tables, got an OR-Library file")
            means, covariance = parse_or_library(table)
            names = [str(asset) for asset in range(1, len(means) + 1)]
        else:
            layout = find_layout(table)
            values = _read_values(layout, table.delimiter, percent)
            means, covariance = values.mean(axis=1), np.atleast_2d(np.cov(values))
            names = [asset_name(name) for name in layout.names.values()]
        if not np.isfinite(covariance).all():
            raise ContentError(None, "the returns are too large: their covariance overflows")
        return Returns(tuple(typed_labels(names)), means, covariance)


def _read_values(layout: Layout, delimiter: str, percent: bool | None) -> Floats:
    """Return fractions, with one row for each asset."""
    rows = layout.rows
    style = NumberStyle.of((row.cell(i) for row in rows for i in layout.names), delimiter)
    values = np.array(
        [[_read_cell(row, i, name, style) for i, name in layout.names.items()] for row in rows]
    ).T
    for series, (column, name) in zip(values, layout.names.items(), strict=True):
        bare = np.array(["%" not in row.cell(column) for row in rows])
        in_percent = percent or PERCENT_UNIT.search(name)
        if in_percent:
            series[bare] /= 100
        if percent is False or not series[bare].any():
            continue
        if not in_percent and not bare.all():
            row = rows[np.flatnonzero(bare & (series != 0))[0]]
            raise _fault(row, column, name, "must have a % sign like the rest of its column")
        _check_scale(series, rows, column, name)
    if percent is None and len(rows) >= _LONGEST_WINNING_RUN and (values > 0).all():
        raise ContentError(
            rows[0].line,
            "every value is above 0, so these look like prices; convert them to returns, "
            "or if they are returns, set percent to true or false",
        )
    return values


def _read_cell(row: Row, column: int, name: str, style: NumberStyle) -> float:
    cell = row.cell(column)
    # Accountants put losses in brackets.
    signed = f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell
    try:
        value = style.parse(signed)
    except ValueError as error:
        raise ContentError(row.line, f"under {shown(name)}, {error}") from None
    if is_missing(cell) or value in _MISSING_CODES:
        raise ContentError(
            row.line,
            f"the return of {shown(name)} is missing{f' ({shown(cell)})' if cell else ''}; "
            "fill it in, or remove the row or the column",
        )
    if value is None and is_amount(cell) and any(sign in cell for sign in CURRENCY_SIGNS):
        raise _fault(row, column, name, "must be a fraction or a percentage, not a price")
    if value is None:
        raise _fault(row, column, name, "must be a finite number")
    return value


def _check_scale(series: Floats, rows: list[Row], column: int, name: str) -> None:
    """Refuse what would give a plausible but meaningless portfolio."""
    if np.median(np.abs(series)) <= _LARGEST_USUAL_RETURN and series.min() >= -1:
        return
    if series.min() > 0:
        row = rows[0]
        advice = "look like prices; convert them to returns (price / previous price - 1)"
    else:
        row = rows[int(series.argmin() if series.min() < -1 else np.abs(series).argmax())]
        advice = "look like percentages; add % to the cells or headings, or set percent to true"
    raise ContentError(
        row.line,
        f"the values of {shown(name)}, such as {shown(row.cell(column))}, {advice}. "
        "To take them as they are, set percent to false",
    )


def _fault(row: Row, column: int, name: str, rule: str) -> ContentError:
    return ContentError(
        row.line, f"the return of {shown(name)} {rule}, got {shown(row.cell(column))}"
    )
