"""Sets of bits that can flip together without breaking a linear constraint.

A move grows as an ejection chain. One bit flips. While that leaves a row broken, the broken row
with the fewest remedies gets one of them. Once no row is broken, bits that improve the objective
and fit into the room just made join in. In a set partition a move is a column, those that it
displaces and those that fill the gap. In a flow it is a cycle, and in a knapsack an exchange.

Each choice is random, and favours the bits that are cheap at the prices given. No move is ever
valued or compared with another here: that is left to the shots.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy

from qiskit_crid.util.arrays import Flags, Floats

# Only this many of the cheapest remedies for a row are looked at, which bounds a step's work.
_REMEDIES = 12
# The price of breaking a row grows by this share with each bit of a move, so that the move ends.
_GROWTH = 0.15
# Breaking a row with unlike coefficients costs this many times more: few flips repair it exactly.
_UNEVEN = 6.0
# Repairing a broken row earns a discount: this share of the price of its second cheapest remedy.
_URGENCY = 0.5


class Inequalities:
    """Linear constraints `matrix @ x + constants <= 0`, scaled so that a typical coefficient is 1.

    In this module a row is a row of that matrix, and not a row of a job.

    Attributes:
        tolerances: How far above 0 rounding may leave a row that holds.
        equalities: Which rows are one side of an equality.
        least: The lowest value of each row over all bitstrings.
        stiffness: How much breaking each row counts.
        of_bit: For each bit, its rows and its coefficients in them.
        of_row: For each row, its bits and their coefficients, largest in size first.
    """

    def __init__(self, extended: scipy.sparse.csr_array, tolerances: Floats, equalities: Flags):
        """`extended` has a column for each bit, and then one of constants."""
        matrix = scipy.sparse.csr_array(extended[:, :-1])
        matrix.eliminate_zeros()
        sizes = abs(matrix).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1)
        sizes[sizes == 0] = 1.0
        self.matrix = scipy.sparse.csr_array(matrix / sizes[:, None])
        self.constants: Floats = extended[:, [-1]].toarray()[:, 0] / sizes
        self.tolerances: Floats = tolerances / sizes
        self.equalities = equalities
        self.least: Floats = self.matrix.minimum(0).sum(axis=1) + self.constants
        self.of_bit = _entries(scipy.sparse.csr_array(self.matrix.T))
        self.of_row = [sorted(row, key=lambda e: -abs(e[1])) for row in _entries(self.matrix)]
        self.stiffness = [
            _UNEVEN if len({abs(weight) for _, weight in row}) > 1 else 1.0 for row in self.of_row
        ]


class Centre:
    """A bitstring that moves start from.

    Attributes:
        signs: +1 for each bit that a flip turns on, and −1 for each that it turns off.
        improves: Whether each flip alone would improve the objective.
        broken: The rows that the bitstring breaks. A move may leave those as they are.
        room: How far each row can rise before it breaks, or breaks further.
        most_room: The same, were every flip made that lowers the row.
    """

    def __init__(self, rows: Inequalities, ones: Flags, slopes: Floats) -> None:
        self.rows = rows
        signs = 1 - 2.0 * ones
        self.signs: list[float] = signs.tolist()
        self.improves: list[bool] = (slopes * signs < 0).tolist()
        sums = rows.matrix @ ones + rows.constants
        self.broken: list[int] = np.flatnonzero(sums > rows.tolerances).tolist()
        limits = np.maximum(sums, 0) + rows.tolerances
        self.room: list[float] = (limits - sums).tolist()
        self.most_room: list[float] = (limits - rows.least).tolist()
        # A move meets few of the rows, so these are worked out as they are needed.
        self.lowering = cache(self._lowering)
        self.raising = cache(self._raising)

    def _lowering(self, row: int) -> set[int]:
        """The bits whose flips lower a row."""
        return {bit for bit, weight in self.rows.of_row[row] if weight * self.signs[bit] < 0}

    def _raising(self, row: int) -> list[tuple[int, float]]:
        """The bits whose flips raise a row, each with the amount, largest first."""
        rises = ((bit, weight * self.signs[bit]) for bit, weight in self.rows.of_row[row])
        return [(bit, rise) for bit, rise in rises if rise > 0]

    def fits(self, bit: int, room: Sequence[float]) -> bool:
        """Whether a flip raises no row by more than its `room`."""
        return all(weight * self.signs[bit] <= room[row] for row, weight in self.rows.of_bit[bit])

    def rivals(self, bits: Sequence[int]) -> set[int]:
        """The bits that could use the room which flipping `bits` makes."""
        return {
            rival
            for bit in bits
            for row, weight in self.rows.of_bit[bit]
            if weight * self.signs[bit] < 0
            for rival, _ in self.raising(row)
        }


class Move:
    """A move as it grows.

    Args:
        centre: Where it starts.
        waste: For each row, what a unit of unused room adds to a remedy's price.
        breaking: What breaking any row by a unit adds to it, at first.

    Attributes:
        bits: Those that it flips, in order.
        barred: The bits that may not join: those, and any that would break a row beyond repair.
    """

    def __init__(self, centre: Centre, waste: Sequence[float], breaking: float) -> None:
        self._centre = centre
        self._waste = waste
        self._breaking = breaking
        self._room = centre.room.copy()
        self._most_room = centre.most_room.copy()
        self._broken: set[int] = set()
        self._lowered: set[int] = set()
        self.bits: list[int] = []
        self.barred: set[int] = set()

    def grow(self, first: int, prices: Sequence[float], longest: int) -> bool:
        """Flip `first` and what must follow. Returns whether the move ends with no row broken."""
        bit: int | None = first
        while bit is not None:
            if len(self.bits) == longest:
                return not self._broken
            self._flip(bit)
            bit = self._remedy(prices) if self._broken else self._improvement(prices)
        return not self._broken

    def _flip(self, bit: int) -> None:
        centre = self._centre
        self.bits.append(bit)
        self.barred.add(bit)
        for row, weight in centre.rows.of_bit[bit]:
            rise = weight * centre.signs[bit]
            self._room[row] -= rise
            if self._room[row] < 0:
                self._broken.add(row)
            else:
                self._broken.discard(row)
            if rise < 0:
                self._lowered.add(row)
                continue
            self._most_room[row] -= rise
            for other, its_rise in centre.raising(row):
                if its_rise <= self._most_room[row]:
                    break
                self.barred.add(other)

    def _remedy(self, prices: Sequence[float]) -> int | None:
        """A bit that lowers the broken row with the fewest such bits; None at a dead end."""
        centre = self._centre
        by_row = {row: centre.lowering(row) - self.barred for row in sorted(self._broken)}
        remedies = min(by_row.values(), key=len)
        if len(remedies) < 2:
            return next(iter(remedies), None)
        # Repairing a row is more urgent if its second cheapest remedy is expensive.
        urgency = {
            row: _URGENCY * max(sorted(map(prices.__getitem__, bits))[1], 0)
            for row, bits in by_row.items()
        }
        cheapest = sorted(remedies, key=prices.__getitem__)[:_REMEDIES]
        return min(cheapest, key=lambda bit: prices[bit] + self._side_effects(bit, urgency))

    def _side_effects(self, bit: int, urgency: dict[int, float]) -> float:
        """The price of what a flip does to the rows: breaks, repairs, and room left unused."""
        rows = self._centre.rows
        sign = self._centre.signs[bit]
        breaking = self._breaking * (1 + _GROWTH * len(self.bits))
        total = 0.0
        for row, weight in rows.of_bit[bit]:
            before = self._room[row]
            after = before - weight * sign
            when_broken = breaking * rows.stiffness[row] + urgency.get(row, 0.0)
            total += after * (self._waste[row] if after > 0 else -when_broken)
            total -= before * (self._waste[row] if before > 0 else -when_broken)
        return total

    def _improvement(self, prices: Sequence[float]) -> int | None:
        """A bit that improves the objective and fits into the room made so far, if there is one."""
        centre, room = self._centre, self._room
        hopeful = {
            bit
            for row in self._lowered
            for bit, rise in centre.raising(row)
            if rise <= room[row] and centre.improves[bit]
        }
        cheapest = sorted(hopeful - self.barred, key=prices.__getitem__)[: 2 * _REMEDIES]
        return next((bit for bit in cheapest if centre.fits(bit, room)), None)


def _entries(matrix: scipy.sparse.csr_array) -> list[list[tuple[int, float]]]:
    """The columns and values in each row of a matrix."""
    pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return [pairs[start:end] for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)]
