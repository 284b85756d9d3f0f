"""`read_returns`: the means and covariance of assets, from a table or an OR-Library file."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qiskit_crid.models.readers.cells import typed_labels
from qiskit_crid.models.readers.detect import FORMAT_NAMES, marked_format
from qiskit_crid.models.readers.edge_header import named_header
from qiskit_crid.models.readers.input_file import InputFile, opened
from qiskit_crid.models.readers.matrix import find_matrix, is_symmetric
from qiskit_crid.models.readers.or_library import looks_like_or_library, parse_or_library
from qiskit_crid.models.readers.returns_columns import choose, find_assets
from qiskit_crid.models.readers.returns_fields import without_other_fields
from qiskit_crid.models.readers.returns_layout import find_layout
from qiskit_crid.models.readers.returns_values import read_values
from qiskit_crid.models.readers.source import ContentError, shown
from qiskit_crid.util.arrays import Floats, freeze
from qiskit_crid.util.checks import listed
from qiskit_crid.util.files import FilePath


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
            freeze(array)
            object.__setattr__(self, name, array)


def read_returns(
    path: FilePath,
    *,
    percent: bool | None = None,
    encoding: str | None = None,
    prices: bool = False,
    columns: Iterable[str | int] | None = None,
    sheet: str | None = None,
) -> Returns:
    """Read a table of returns or prices, wide or long, or an OR-Library portfolio.

    Each assumption that the file leaves open gives a `UserWarning`.

    With no option, numbers are taken as prices if their heading says so, or if all are above 0 and
    either every column's median is above 0.5 or there are 30 rows or more. Such prices are refused
    if they usually jump by over 30%, or all stay near 1 as gross returns do. Returns are refused
    if their median size is over 50% or one loses over 100%.

    A blank, ``NA``, ``#N/A`` or ``-99.99`` is a missing value, and ``(2%)`` is −2%. Where no dates
    settle the order of prices, the first row is the oldest. An OR-Library file has the number of
    assets, then ``mean deviation`` for each, then ``i j correlation`` for every pair.

    Args:
        path: The file, which may be compressed or an .xlsx workbook. Its format is told from its
            content.
        percent: What a table's numbers mean where neither they nor their heading has a percent
            sign. By default they are fractions, and are refused if they look like percentages.
            True reads 1.5 as 1.5%. False takes them as they are, however large.
        encoding: Needed only for text that is neither Unicode nor Western European.
        prices: Whether the numbers are prices, whatever they look like. Without this or `percent`,
            they are taken as prices if they look like them.
        columns: The assets to read, by name; by default all.
        sheet: The name of a workbook's sheet; by default the first with data.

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
    if not isinstance(prices, bool):
        raise TypeError(f"prices must be True or False, got {prices!r}")
    with opened(path, encoding, sheet) as file:
        return parse_returns(file, percent, prices, columns)


def parse_returns(
    file: InputFile, percent: bool | None, prices: bool, columns: Iterable[str | int] | None
) -> Returns:
    """Read an open file as `read_returns` does."""
    if prices and percent is not None:
        raise ValueError("prices=True cannot go with percent=, which is for returns")
    columns = [columns] if isinstance(columns, str) else columns
    wanted = None if columns is None else [str(name).strip() for name in columns]
    if wanted is not None and not 0 < len(wanted) == len(set(wanted)):
        raise ValueError(f"columns= must be one or more distinct names, got {listed(wanted)}")
    _check_kind(file)
    with np.errstate(all="ignore"):
        if looks_like_or_library(file.table):
            if percent or prices:
                option = "prices" if prices else "percent"
                raise ContentError(None, f"{option}=True is for tables, got an OR-Library file")
            file.details.insert(0, "OR-Library")
            means, covariance = parse_or_library(file.table)
            kept = choose([str(asset) for asset in range(1, len(means) + 1)], wanted)
            names = [str(asset + 1) for asset in kept]
            means, covariance = means[kept], covariance[np.ix_(kept, kept)]
        else:
            assets = find_assets(file, find_layout(file), wanted)
            if wanted is None and not assets.prices:
                assets = without_other_fields(file, assets)
            values = read_values(file, assets, percent, prices)
            means, covariance = values.mean(axis=1), np.atleast_2d(np.cov(values))
            names = [column.name for column in assets.columns]
            flat = [name for name, row in zip(names, values, strict=True) if not np.ptp(row)]
            # Two equal returns may be chance.
            if flat and values.shape[1] > 2 and wanted is None:
                file.note(
                    None,
                    f"the returns of {listed(flat)} never vary, so they count as free of risk; "
                    "choose the assets with columns=",
                )
    if not np.isfinite(covariance).all():
        raise ContentError(None, "the returns are too large: their covariance overflows")
    return Returns(tuple(typed_labels(names)), means, covariance)


def _check_kind(file: InputFile) -> None:
    if format := marked_format(file.text) or (named_header(file.table) and "edgelist"):
        kind = "a graph" if format in ("edgelist", "dimacs", "graphml") else FORMAT_NAMES[format]
        kind = "JSON" if format == "json" else kind
        raise ContentError(None, f"returns must be a table of numbers; this looks like {kind}")
    if not (matrix := find_matrix(file.table)):
        return
    # Three periods of three assets may look symmetric by chance.
    mirrored = len(matrix.rows) > 3 and matrix.rows[0].cells == [r.cell(0) for r in matrix.rows]
    if matrix.labelled or (mirrored and is_symmetric(matrix.entries(file.table.delimiter))):
        raise ContentError(
            file.table.rows[0].line,
            "this looks like a covariance matrix; the rows must be each period's returns",
        )
