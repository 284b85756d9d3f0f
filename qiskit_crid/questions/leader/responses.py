"""The model of the follower: the bitstrings seen that could be its answer at some controls."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from qiskit_crid.measurement.bits import distinct, pack
from qiskit_crid.problem.leader import COST, GAIN, LeaderCore
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

# The master takes the follower to minimize cost + SPITE·gain. A response that wins even so is
# strictly preferred to any that pays the leader less. It costs the leader about this share.
SPITE = 1e-5
# A constraint holds up to this, in units of its size, as the controls may come from a solver.
HOLDS = 1e-9
# Gains this close differ by rounding alone.
_ALIKE = 1e-14
# The most numbers in all the tables (64 MiB), and in one step of a calculation.
_MOST_NUMBERS = 2**23
_NUMBERS_AT_ONCE = 2**20
_BITSTRINGS_AT_ONCE = 2**14
# The most combinations of independent followers' responses that are made at once.
_MOST_COMBINATIONS = 4096
# With more, those are made that are the answer at this many values of each control.
_POINTS_A_CONTROL = 65
# Tables that agree to 36 binary places, about 11 digits, are equal.
_KEY_SCALE = 2.0**36


@dataclass(frozen=True)
class Choice:
    """Controls, and what the model says that they lead to.

    Attributes:
        bits: The follower's best response; among equals, the worst for the leader.
        gain: What it pays the leader; −inf if it or the controls break a leader's constraint.
    """

    controls: Floats
    bits: Bits
    gain: float


class Responses:
    """Of bitstrings whose costs differ by a constant, only the cheapest can ever be the answer.

    If the controls move a constraint, so can a dearer one that leaves more room in it.

    Attributes:
        bits: The responses that are kept.
        tables: The table of each; see `LeaderCore`.
        numbers: A number for each that no other ever gets. They ascend.
        whole: Whether none was left out for lack of room.
    """

    def __init__(self, core: LeaderCore, qubits: Flags | None = None) -> None:
        self.core, self._qubits = core, qubits
        self.bits = np.empty((0, -(-core.leader.terms.num_qubits // 8)), dtype=np.uint8)
        self.tables = core.tables(self.bits)
        self.numbers: Ints = np.empty(0, dtype=np.intp)
        self.whole = True
        self._keys = np.empty((0, 2), dtype=np.uint64)
        self._made = 0
        several = qubits is None and len(core.followers) > 1
        self._parts = [Responses(core, own) for own in core.followers] if several else []

    def __len__(self) -> int:
        return len(self.bits)

    def add(self, bits: Bits, near: Floats) -> bool:
        """Take in shots, and say whether the model changed. If room is short, `near` decides."""
        if self._parts:
            changed = [part.add(bits, near) for part in self._parts]
            return any(changed) and self.recombine(near)
        changed, usable = [], self._usable(bits)
        for start in range(0, len(usable), _BITSTRINGS_AT_ONCE):
            changed.append(self._keep(usable[start : start + _BITSTRINGS_AT_ONCE], near))
        return any(changed)

    def recombine(self, near: Floats) -> bool:
        """Join independent followers' responses from different shots: all, or the best `near`."""
        if not self._parts or not all(self._parts):
            return False
        ranked = [part.bits[np.argsort(part.costs(near), kind="stable")] for part in self._parts]
        depth = max(map(len, ranked))
        while math.prod(min(len(own), depth) for own in ranked) > _MOST_COMBINATIONS:
            depth, self.whole = depth - 1, False
        joined = np.bitwise_or.reduce(list(product(*(own[:depth] for own in ranked))), axis=1)
        if not self.whole:
            swaps = [joined[0] ^ own[0] ^ own for own in ranked]
            joined = np.vstack([joined, *swaps, self._joint_answers(near)])
        return self._keep(self.core.decoder.repair_slack(distinct(joined)), near)

    def _joint_answers(self, near: Floats) -> Bits:
        """The followers' answers over the box, and along each control from `near`."""
        box = self.core.box
        spread = box.spread(_POINTS_A_CONTROL)
        lines = [np.where(own, spread, near) for own in np.eye(len(box), dtype=bool)]
        points = np.vstack([spread, *lines])
        answers = [part.bits[part.answers(points)[0]] for part in self._parts]
        joined: Bits = np.bitwise_or.reduce(answers)
        return joined

    def costs(self, controls: Floats) -> Floats:
        """Each response's cost with spite; infinite where the follower may not choose it."""
        return spiteful_costs(self.core, self.values_at(controls))

    def values_at(self, controls: Floats) -> Floats:
        """Responses × lines."""
        count, lines, size = self.tables.shape
        # One flat product is many times quicker than a stack of small ones.
        flat: Floats = self.tables.reshape(-1, size) @ self.core.basis(controls[None])[0]
        return flat.reshape(count, lines)

    def choice(self, controls: Floats) -> Choice | None:
        """What these controls lead to; None if no response is feasible there."""
        (row,), (gain,) = self.answers(controls[None])
        return None if row < 0 else Choice(controls, self.bits[row], float(gain))

    def answers(self, points: Floats, among: Ints | None = None) -> tuple[Ints, Floats]:
        """At each point, the follower's response (−1 if there is none) and the leader's gain.

        With `among`, only those responses count, and each is given by its position there.
        """
        core, some = self.core, slice(None) if among is None else among
        rows, gains = np.full(len(points), -1), np.full(len(points), -np.inf)
        ones = np.bitwise_count(self.bits[some]).sum(axis=1)
        for where, basis, values in self.values(points, some):
            costs = np.where(holds(values[:, core.moving]), values[:, COST], np.inf)
            least = costs.min(axis=0)
            paid = np.where(holds(values[:, core.coupling]), values[:, GAIN], -np.inf)
            paid = np.where(costs <= least + core.tie(basis), paid, np.inf)
            # Of those that are alike for both sides, the one with the fewest ones is the plainest.
            plainest = np.where(paid <= paid.min(axis=0) + _ALIKE, ones[:, None], np.inf).argmin(
                axis=0
            )
            rows[where] = np.where(np.isfinite(least), plainest, -1)
            allowed = np.isfinite(least) & holds(basis @ core.rules.T)
            gains[where] = np.where(allowed, paid.min(axis=0), -np.inf)
        return rows, gains

    def values(
        self, points: Floats, rows: Ints | slice = slice(None)
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """A few points at a time: which, their basis, and responses × lines × points."""
        tables = self.tables[rows]
        count, lines, size = tables.shape
        step = max(1, _NUMBERS_AT_ONCE // max(count * lines, 1))
        for start in range(0, len(points) if count else 0, step):
            basis = self.core.basis(points[start : start + step])
            values = tables.reshape(-1, size) @ basis.T
            yield slice(start, start + step), basis, values.reshape(count, lines, -1)

    def _usable(self, bits: Bits) -> Bits:
        """The distinct bitstrings that meet the constraints that no control can change."""
        decoder, rows = self.core.decoder, None
        flat = bits.reshape(-1, bits.shape[-1])
        if self._qubits is not None:
            flat = flat & pack(self._qubits)
            if decoder.conditions is not None:
                rows = decoder.conditions.support @ self._qubits[: decoder.encoding.num_qubits]
        flat = distinct(flat)
        if decoder.conditions is not None:
            flat = flat[decoder.conditions.violation(flat, None, rows) == 0]
        return flat if self._qubits is not None else decoder.repair_slack(flat)

    def _keep(self, bits: Bits, near: Floats) -> bool:
        core, tables = self.core, self.core.tables(bits)
        # A slope matters by how far its control can go.
        sized = tables * core.reach
        moving = sized[:, core.moving].reshape(len(bits), -1)
        shape = np.hstack([sized[:, COST, 1:], moving[:, 1:]])
        coupling = sized[:, core.coupling].reshape(len(bits), -1)
        pay = np.hstack([shape, moving[:, :1], sized[:, GAIN], coupling])
        keys = np.vstack([self._keys, np.column_stack([_hashed(shape), _hashed(pay)])])
        constants = np.vstack([self.tables[:, :, 0], tables[:, :, 0]])
        costs, loads = constants[:, COST], constants[:, core.moving][:, :1].sum(axis=1)
        tie = core.tie(core.basis(core.box.middle[None]))
        cheapest = np.flatnonzero(costs <= _least_costs(keys[:, 0], loads, costs) + tie)
        # Of those that also pay the same, the first seen stands for all.
        kept = np.sort(cheapest[np.unique(keys[cheapest, 1], return_index=True)[1]])
        old, new = kept[kept < len(self)], kept[kept >= len(self)] - len(self)
        if not len(new):
            return False
        self.bits = np.vstack([self.bits[old], bits[new]])
        self.tables = np.vstack([self.tables[old], tables[new]])
        self.numbers = np.concatenate([self.numbers[old], self._made + np.arange(len(new))])
        self._keys, self._made = keys[kept], self._made + len(new)
        if self.tables.size > _MOST_NUMBERS:
            kept = np.sort(np.argsort(self.costs(near), kind="stable")[: len(self) // 2])
            self.bits, self.tables = self.bits[kept], self.tables[kept]
            self.numbers, self._keys, self.whole = self.numbers[kept], self._keys[kept], False
        return True


def holds(values: Floats) -> Flags:
    """Whether all the constraints along axis 1 hold."""
    held: Flags = np.all(values <= HOLDS, axis=1)
    return held


def spiteful_costs(core: LeaderCore, values: Floats) -> Floats:
    """From responses × lines (× points): cost + SPITE·gain, or infinity where not feasible."""
    return np.where(
        holds(values[:, core.moving]), values[:, COST] + SPITE * values[:, GAIN], np.inf
    )


def _least_costs(kinds: np.ndarray[Any, Any], loads: Floats, costs: Floats) -> Floats:
    """For each row, the least cost among the rows of its kind that have no greater load."""
    levels, ranks = np.unique(costs, return_inverse=True)
    order = np.lexsort((ranks, loads, kinds))
    # Each kind is lowered beneath those before it, so that one running minimum serves them all.
    drops = len(levels) * np.unique(kinds[order], return_inverse=True)[1]
    least = np.empty(len(costs))
    least[order] = levels[np.minimum.accumulate(ranks[order] - drops) + drops]
    return least


def _hashed(rows: Floats) -> np.ndarray[tuple[int], np.dtype[np.uint64]]:
    """Equal for equal rows, and almost surely different for others."""
    factors = np.random.default_rng(0).integers(2**63, size=rows.shape[1], dtype=np.uint64)
    words = (np.rint(rows * _KEY_SCALE) + 0.0).view(np.uint64)
    # A float's low bits are often all 0, which a product would carry into the sum.
    hashes: np.ndarray[tuple[int], np.dtype[np.uint64]] = (words ^ words >> 29) @ (2 * factors + 1)
    return hashes
