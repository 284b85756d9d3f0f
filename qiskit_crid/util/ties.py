"""Comparisons in which values that differ only by rounding are equal."""

from __future__ import annotations

import numpy as np

from qiskit_crid.util.arrays import Floats, Ints

# The relative difference within which two values tie. Breaking ties by position keeps rounding, and
# so the Hamiltonian's units, from steering a run.
TIE = 1e-11


def beats(value: float, other: float) -> bool:
    """Whether `value` is lower by more than a tie."""
    return bool(value + TIE * abs(value) < other)


def first_lowest(values: Floats) -> int:
    """The first position that ties with the minimum."""
    least = values.item(values.argmin())
    return int((values <= least + TIE * abs(least)).argmax())


def rounded(values: Floats) -> Floats:
    """Values in which ties are equal, for sorting."""
    fraction, exponent = np.frexp(values)
    coarse: Floats = np.ldexp(np.rint(fraction * 2**36), exponent - 36)
    return coarse


def lowest_few(values: Floats, count: int) -> Ints:
    """The positions of the `count` lowest values, lowest first."""
    values = rounded(values)
    count = min(count, len(values))
    near = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return near[np.argsort(values[near], kind="stable")[:count]]
