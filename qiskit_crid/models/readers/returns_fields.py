"""Tell a market's open, high, low, close and volume by their numbers, whatever the language."""

from __future__ import annotations

from contextlib import suppress
from itertools import combinations

import numpy as np

from qiskit_crid.models.readers.cells import NumberStyle, without_currency
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.periods import time_order
from qiskit_crid.models.readers.returns_columns import Assets
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import listed

# How many of the latest periods are looked at. Over many years a volume drifts as a price does.
_PERIODS = 250
# With fewer periods than this, four separate assets may pass for one asset's prices by chance.
_FEW_PERIODS = 20
# The share of periods whose high and low must enclose the open and close. Vendors' data has slips.
_ENCLOSED = 0.95
# The widest mean range from low to high, in mean moves from close to close. One asset's range is
# about 2, and separate assets lie further apart.
_WIDEST_RANGE = 6.0
# The least median of a column of volumes.
_LEAST_VOLUME = 100.0
# The least median change of a volume's logarithm from one period to the next.
_LEAST_JUMP = 0.05
# A column that changes this many times as much as the median column is likely to be a volume.
_TIMES_A_PRICE = 4.0


def without_other_fields(file: InputFile, assets: Assets) -> Assets:
    """Keep only the closing prices of a table that has them, or else leave out its volumes."""
    columns = assets.columns
    values = _latest_values(file, assets)
    if closes := _closes(values):
        kept = [columns[place] for place in closes]
        others = [column.name for place, column in enumerate(columns) if place not in closes]
        file.note(
            None,
            "the numbers look like opening, high, low and closing prices, so read the close under "
            f"{listed(column.name for column in kept)}, and left out {listed(others)}; to choose "
            "others, use columns=",
        )
        return Assets(kept, assets.periods, prices=True)
    if volumes := _volumes(values):
        file.note(
            None,
            f"left out {listed(columns[place].name for place in volumes)}, whose numbers jump as "
            "trading volumes do; to choose the assets, use columns=",
        )
        kept = [column for place, column in enumerate(columns) if place not in volumes]
        return assets._replace(columns=kept)
    return assets


def _latest_values(file: InputFile, assets: Assets) -> Floats:
    """Columns × periods, oldest first, with NaN for each cell that is not a number."""
    order = time_order(assets.periods) if assets.periods else None
    rows = (order or range(len(assets.columns[0].cells)))[-_PERIODS:]
    cells = [[column.cells[row] for row in rows] for column in assets.columns]
    style = NumberStyle.of((cell for column in cells for cell in column), file.table.delimiter)
    values = np.full((len(cells), len(rows)), np.nan)
    for place, period in np.ndindex(values.shape):
        with suppress(ValueError):
            values[place, period] = style.parse(without_currency(cells[place][period]))
    return values


def _closes(values: Floats) -> list[int]:
    """The column of closing prices in each group of four. A volume may stand among the four."""
    priced = [place for place, series in enumerate(values) if not (series <= 0).any()]
    closes: list[int] = []
    free = 0
    for start, first in enumerate(priced):
        for others in combinations(priced[start + 1 : start + 5], 3):
            group = [first, *others]
            if first >= free and (close := _close_among(values[group])) is not None:
                closes.append(group[close])
                free = group[-1] + 1
    # In a short table four assets may pass by chance, above all if they start from one value.
    if values.shape[1] < _FEW_PERIODS and (
        8 * len(closes) <= len(values) or not np.ptp(values[:, 0])
    ):
        return []
    return closes


def _close_among(four: Floats) -> int | None:
    """Which of four series is the close, if they are one asset's open, high, low and close."""
    four = four[:, ~np.isnan(four).any(axis=0)]
    if four.shape[1] < 3:
        return None
    low, one, other, high = np.argsort(four.mean(axis=1), kind="stable")
    enclosed = (four[low] == four.min(axis=0)) & (four[high] == four.max(axis=0))
    if enclosed.mean() < _ENCLOSED:
        return None

    def step(before: int, after: int) -> float:
        return float(np.abs(four[after, 1:] - four[before, :-1]).mean())

    # A period opens nearer to the last close than it closes.
    close, opening = min((one, other), (other, one), key=lambda pair: step(*pair))
    move = step(close, close)
    narrow = (four[high] - four[low]).mean() <= _WIDEST_RANGE * move
    return int(close) if narrow and step(close, opening) < move else None


def _volumes(values: Floats) -> list[int]:
    """The columns that jump to and fro about one level, where prices would wander."""
    logs = [np.log(series[series > 0]) for series in values]
    jumps = [
        np.median(np.abs(np.diff(one))) if len(one) > 2 and not (series < 0).any() else 0.0
        for one, series in zip(logs, values, strict=True)
    ]
    usual = sorted(jumps)[(len(jumps) - 1) // 2]
    volumes = []
    for place, (one, jump) in enumerate(zip(logs, jumps, strict=True)):
        if jump <= _LEAST_JUMP or np.median(one) < np.log(_LEAST_VOLUME):
            continue
        # In n periods a price strays about 0.4·√n of its steps from its mean, and hardly ever
        # under 0.11·√n. A volume strays about one step, which only a long table can show.
        stray = one.std() / np.diff(one).std()
        whole = not (values[place] % 1 > 0).any()
        far_wilder = jump > _TIMES_A_PRICE * usual
        if stray < 0.11 * np.sqrt(len(one)) or (far_wilder and whole and stray < 2):
            volumes.append(place)
    return volumes if len(volumes) < len(values) else []
