"""Variables as qubits: a binary one takes a qubit, and a bounded integer a few."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from qiskit_crid.hamiltonian.box import refuse_choices
from qiskit_crid.util.arrays import Bits, Ints
from qiskit_crid.util.checks import listed

Ranges: TypeAlias = Mapping[Any, tuple[int, int]]
# Products of two values up to this size are still exact in floating point.
_LARGEST = 2**26
# Each product of bits becomes several Pauli strings, so more would take minutes to build.
_MOST_PRODUCTS = 4096


def binary_steps(room: int) -> list[int]:
    """1, 2, 4, ... and a remainder: their subsets sum to each of 0 to `room`, and to no more."""
    steps: list[int] = []
    while sum(steps) < room:
        steps.append(min(2 ** len(steps), room - sum(steps)))
    return steps


def split_into_steps(amounts: Any, steps: list[int]) -> Bits:
    """For each amount, the steps whose sum comes nearest to it."""
    ones = np.empty((len(steps), len(amounts)), dtype=np.uint8)
    for index in reversed(range(len(steps))):
        taken = amounts > sum(steps[:index])
        ones[index] = taken
        amounts = amounts - steps[index] * taken
    return ones.T


class Encoding:
    """Each variable is its low end plus the steps of those of its qubits that are 1.

    Attributes:
        labels: The variables, in the order of their qubits.
        ranges: `(low, high)` of each.
        num_qubits: The qubits that they take in all. Slack qubits follow.
        binary: Whether every variable is 0 or 1, and so one qubit.
    """

    def __init__(self, labels: Iterable[Hashable], ranges: Ranges | None = None) -> None:
        self.labels = tuple(labels)
        if not (ranges is None or isinstance(ranges, Mapping)):
            raise TypeError(f"ranges must map labels to (low, high), got {ranges!r}")
        given = ranges or {}
        self.ranges = {k: _checked(k, given[k]) if k in given else (0, 1) for k in self.labels}
        if unknown := [label for label in given if label not in self.ranges]:
            raise ValueError(f"ranges must be for the problem's variables, got {listed(unknown)}")
        self.binary = set(self.ranges.values()) <= {(0, 1)}
        self._steps: dict[Hashable, dict[int, int]] = {}
        self.num_qubits = 0
        for label, (low, high) in self.ranges.items():
            self._steps[label] = dict(enumerate(binary_steps(high - low), self.num_qubits))
            self.num_qubits += len(self._steps[label])

    @classmethod
    def join(cls, parts: Iterable[Encoding]) -> Encoding:
        """The variables of them all. A label that several have is one variable."""
        ranges: dict[Hashable, tuple[int, int]] = {}
        for part in parts:
            for label, pair in part.ranges.items():
                if ranges.setdefault(label, pair) != pair:
                    raise ValueError(f"variable {label!r} must have one range in every problem")
        return cls(ranges, ranges)

    def qubits(self, labels: Iterable[Hashable]) -> list[int]:
        """The qubits of some variables, in their order."""
        return [qubit for label in labels for qubit in self._steps[label]]

    def product(self, labels: Iterable[Hashable]) -> dict[tuple[int, ...], int]:
        """A product of variables as a polynomial in bits: a factor for each tuple of qubits."""
        total: dict[tuple[int, ...], int] = {(): 1}
        for label in labels:
            parts = [
                ((), self.ranges[label][0]),
                *(((q,), s) for q, s in self._steps[label].items()),
            ]
            grown: dict[tuple[int, ...], int] = {}
            for qubits, factor in total.items():
                for more, step in parts:
                    key = tuple(sorted({*qubits, *more}))
                    grown[key] = grown.get(key, 0) + factor * step
            total = {key: factor for key, factor in grown.items() if factor}
            if len(total) > _MOST_PRODUCTS:
                raise ValueError(
                    f"a product of integers must expand into at most {_MOST_PRODUCTS:,} products "
                    f"of bits, and one with {label!r} does not; narrow the ranges"
                )
        return total

    def values(self, ones: Bits) -> Ints:
        """Bitstrings × variables, from unpacked bits."""
        if self.binary:
            return ones[:, : self.num_qubits].astype(np.intp)
        columns = [
            low + ones[:, list(steps)] @ np.array(list(steps.values()), dtype=np.intp)
            for (low, _), steps in zip(self.ranges.values(), self._steps.values(), strict=True)
        ]
        return np.column_stack(columns)

    def ones(self, values: Ints) -> Bits:
        """The inverse of `values`. Of the ways to write a number, it always picks the same."""
        if self.binary:
            return values.astype(np.uint8)
        return np.hstack(
            [
                split_into_steps(column - self.ranges[label][0], list(self._steps[label].values()))
                for label, column in zip(self.labels, values.T, strict=True)
            ]
        )


def _checked(label: Hashable, pair: Any) -> tuple[int, int]:
    refuse_choices(f"the range of {label!r}", pair)
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise TypeError(f"the range of {label!r} must be (low, high), got {pair!r}") from None
    if not all(isinstance(end, numbers.Real) for end in (low, high)):
        raise TypeError(f"the range of {label!r} must be two whole numbers, got {pair!r}")
    if not all(abs(end) <= _LARGEST and end == int(end) for end in (low, high)):
        raise ValueError(
            f"the range of {label!r} must be two whole numbers within ±{_LARGEST:,}, got {pair!r}"
        )
    if low > high:
        raise ValueError(f"the range of {label!r} is reversed: need low <= high, got {pair!r}")
    return int(low), int(high)
