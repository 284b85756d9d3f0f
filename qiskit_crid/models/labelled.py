"""Vectors and matrices with the labels that they came with. pandas is never imported."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_crid.models.operators import Coefficient, as_coefficient
from qiskit_crid.util.checks import listed
from qiskit_crid.util.warning import warn


def is_series(data: Any) -> bool:
    """Whether it is like a pandas Series."""
    return hasattr(data, "items") and hasattr(data, "index") and not is_frame(data)


def is_frame(data: Any) -> bool:
    """Whether it is like a pandas DataFrame."""
    return hasattr(data, "columns") and hasattr(data, "index")


def vector(name: str, data: Any) -> tuple[list[Hashable] | None, list[Any]]:
    """The labels of a mapping or a Series (None for a plain sequence), and the values."""
    if isinstance(data, Mapping) or is_series(data):
        pairs = list(data.items())
        return distinct(name, (label for label, _ in pairs)), [value for _, value in pairs]
    values = np.asarray(data, dtype=object)
    if values.ndim != 1:
        raise ValueError(
            f"{name} must be a list, a mapping or a Series, got {type(data).__name__} of shape "
            f"{values.shape}"
        )
    return None, list(values)


def coefficients_for(name: str, data: Any, labels: Sequence[Hashable]) -> list[Coefficient]:
    """A number or an expression for each label: matched by label if the data has any."""
    own, values = vector(name, data)
    if own is None and len(values) != len(labels):
        raise ValueError(f"{name} must have {len(labels)} entries, got {len(values)}")
    places = range(len(labels)) if own is None else positions(name, own, labels)
    pairs = zip(labels, places, strict=True)
    return [as_coefficient(f"the entry of {name} for {k!r}", values[place]) for k, place in pairs]


def square(name: str, data: Any) -> tuple[list[Hashable] | None, Any]:
    """The labels of a DataFrame (None for a plain matrix), and its columns in its rows' order."""
    matrix = np.asarray(data, dtype=object)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        got = f"shape {matrix.shape}" if matrix.ndim else type(data).__name__
        raise ValueError(f"{name} must be a mapping or a square matrix, got {got}")
    if not is_frame(data):
        return None, matrix
    rows, columns = distinct(name, data.index), distinct(name, data.columns)
    numbered = list(range(len(rows)))
    if set(rows) != set(columns) and numbered in (rows, columns):
        warn(f"{name} has labels on one axis only, so the other was taken to be in the same order")
        return (columns if rows == numbered else rows), matrix
    return rows, matrix[:, positions(f"the columns of {name}", columns, rows)]


def positions(name: str, own: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int]:
    """Where each of the `wanted` labels is among `own`, which must be the same labels."""
    place = {label: index for index, label in enumerate(own)}
    if place.keys() != (known := set(wanted)):
        raise ValueError(
            f"{name} must have the same labels as the rest: missing "
            f"{listed(k for k in wanted if k not in place)}; extra "
            f"{listed(k for k in own if k not in known)}"
        )
    return [place[label] for label in wanted]


def relabelled(
    name: str, given: Iterable[Hashable] | None, own: Sequence[Hashable] | None, size: int
) -> tuple[list[Hashable], list[int]]:
    """The labels to use and the data's position for each, when a user may have `given` labels.

    The data's own labels in another order put it in that order. Other labels rename it.
    """
    labels = list((own or range(size)) if given is None else given)
    if len(labels) != size or len(set(labels)) != size:
        raise ValueError(f"{name} must be {size} distinct labels, got {listed(labels)}")
    if own is not None and set(own) == set(labels):
        return labels, positions(name, own, labels)
    if own is not None and list(own) != list(range(size)):
        moved = [new for new, old in zip(labels, own, strict=True) if new != old and new in own]
        if moved:
            raise ValueError(
                f"{name} must be the data's own labels or rename them in order, but it moves "
                f"{listed(moved)} and lacks {listed(k for k in own if k not in labels)}"
            )
    return labels, list(range(size))


def distinct(name: str, labels: Iterable[Hashable]) -> list[Hashable]:
    """The labels, if none is repeated."""
    counts = Counter(labels)
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise ValueError(f"{name} must have distinct labels, got {listed(repeated)} more than once")
    return list(counts)
