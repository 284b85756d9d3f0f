"""OR-Library portfolios: a count, each asset's mean and deviation, then the correlations."""

from __future__ import annotations

import numpy as np

from qiskit_crid.models.readers.cells import NumberStyle, is_fraction, is_integer, is_number
from qiskit_crid.models.readers.source import MAX_ASSETS, ContentError, check_limit, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table, TableRow
from qiskit_crid.util.arrays import Floats


def looks_like_or_library(table: Table) -> bool:
    """Whether the first numbers are a lone count, then a mean and a standard deviation."""
    rows = _below_titles(table)
    return (
        len(rows) > 1
        and len(rows[0].cells) == 1
        and is_integer(rows[0].cells[0])
        and len(rows[1].cells) == 2
        and any(map(is_fraction, rows[1].cells))
        and all(map(is_number, rows[1].cells))
    )


def parse_or_library(table: Table) -> tuple[Floats, Floats]:
    """Return the means and the covariance."""
    first, *rows = _below_titles(table)
    count = int(first.cells[0])
    check_limit(first.line, count, MAX_ASSETS, "assets")
    listed = next((i for i, row in enumerate(rows) if len(row.cells) > 2), len(rows))
    style = NumberStyle.of((cell for row in rows for cell in row.cells), table.delimiter)
    moments = [_numbers(row, style, "mean deviation") for row in rows[:listed]]
    if listed != count:
        raise ContentError(
            first.line, f"this line announces {count} assets, but the file has {listed}"
        )
    for row, (_, deviation) in zip(rows, moments, strict=False):
        if deviation < 0:
            raise ContentError(row.line, f"a deviation must be at least 0, got {deviation:g}")
    means, deviations = np.array(moments).T
    return means, _correlations(rows[count:], count, style) * np.outer(deviations, deviations)


def _below_titles(table: Table) -> list[TableRow]:
    starts = (i for i, row in enumerate(table.rows[:SAMPLE_ROWS]) if is_number(row.cells[0]))
    return table.rows[next(starts, 0) :]


def _numbers(row: TableRow, style: NumberStyle, form: str) -> list[float]:
    try:
        numbers = [value for cell in row.cells if (value := style.parse(cell)) is not None]
    except ValueError as error:
        raise ContentError(row.line, str(error)) from None
    if not len(numbers) == len(row.cells) == len(form.split()):
        raise ContentError(
            row.line, f"the line must be the numbers '{form}', got {shown(' '.join(row.cells))}"
        )
    return numbers


def _correlations(rows: list[TableRow], count: int, style: NumberStyle) -> Floats:
    matrix = np.full((count, count), np.nan)
    np.fill_diagonal(matrix, 1.0)
    for row in rows:
        *pair, value = _numbers(row, style, "asset asset correlation")
        for asset in pair:
            if not (asset.is_integer() and 1 <= asset <= count):
                raise ContentError(
                    row.line, f"an asset must be a number from 1 to {count}, got {asset:g}"
                )
        if abs(value) > 1:
            raise ContentError(row.line, f"a correlation must be from -1 to 1, got {value:g}")
        i, j = (int(asset) - 1 for asset in pair)
        if abs(matrix[i, j] - value) > 1e-6:  # False while it is still NaN.
            raise ContentError(
                row.line,
                f"the correlation of assets {i + 1} and {j + 1} must be {matrix[i, j]:g}"
                f"{'' if i == j else ', as given earlier'}, got {value:g}",
            )
        matrix[i, j] = matrix[j, i] = value
    if len(absent := np.argwhere(np.isnan(matrix))):
        raise ContentError(
            rows[-1].line if rows else None,
            f"the file ends without the correlation of assets {absent[0, 0] + 1} and "
            f"{absent[0, 1] + 1}; it may have been cut short",
        )
    # Rounding every entry to two places moves an eigenvalue by less than this.
    if np.linalg.eigvalsh(matrix)[0] < -0.005 * count:
        raise ContentError(
            None, "the correlations contradict each other: some portfolio has negative variance"
        )
    return matrix
