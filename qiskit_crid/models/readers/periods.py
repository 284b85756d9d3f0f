"""The labels of periods, and their order in time."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

PERIOD_NAME = re.compile(
    r"|unnamed\d*|index|id|no|obs|t|dates?|datum|fecha|(?:date)?time(?:stamp)?"
    r"|period|day|week|month|quarter|year"
)
# With each run of punctuation as a space.
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y", "%Y Q%m")
_DATES += ("%YQ%m", "Q%m %Y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %Y", "%b %y", "%d %B %Y")
_DATES += ("%B %d %Y", "%B %Y")
_TIMES = ("", " %H %M", " %H %M %S", " %I %M %p", " %I %M %S %p")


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
