"""The model of the follower: the bitstrings seen that could be its answer at some controls."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.measurement.bits import distinct, pack
from qiskit_crid.problem.conditions import ROUNDING_WITH_CONTROLS
from qiskit_crid.problem.follower import COST, GAIN, Follower
from qiskit_crid.problem.leader import LeaderCore, Ties
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints
from qiskit_crid.util.ties import lowest_few

# A constraint holds if it is exceeded by at most this share of its size. The controls may come from
# a solver, and carry its rounding.
HOLDS = ROUNDING_WITH_CONTROLS
# Gains this close differ by rounding alone.
_ALIKE = 1e-14
# The most numbers in all the tables (64 MiB), and in one step of a calculation.
_MOST_NUMBERS = 2**23
_NUMBERS_AT_ONCE = 2**20
_BITSTRINGS_AT_ONCE = 2**14
# The most combinations of several followers' responses that are all listed. Followers that the
# master can weigh one by one need no list, so theirs is shorter.
_MOST_COMBINATIONS = 4096
_MOST_SEPARABLE_COMBINATIONS = 512
# With more, those are listed that are the answer at this many values of each control.
_POINTS_A_CONTROL = 65
# A follower's responses are screened against its best answers at this many points of the box.
_SCREENING_POINTS = 9
# Tables that agree to 36 binary places, about 11 digits, are equal.
_KEY_SCALE = 2.0**36


@dataclass(frozen=True)
class Choice:
    """Controls, and what the model says that they lead to.

    Attributes:
        bits: The follower's best response; among equals, the one that the rule for ties picks.
        gain: What it pays the leader; −inf if it or the controls break a leader's constraint.
    """

    controls: Floats
    bits: Bits
    gain: float


class Responses:
    """A pool of feasible responses, with the table of each.

    Of responses whose costs differ by a constant, only the cheapest can ever be the answer, and
    only that one is kept. If the controls move a constraint, a dearer one is kept too if it leaves
    more room in it.

    Several followers each have a pool of their own. The joint pool then holds combinations of
    their responses: all of them if they are few, and otherwise those asked for with `join_at`.

    Attributes:
        follower: Whose responses they are.
        bits: The responses that are kept.
        tables: The table of each; see `LeaderCore`.
        numbers: An id for each, which is never reused. They ascend.
        parts: The pool of each follower, if there are several.
        whole: Whether no response that could be the answer was left out for lack of room.
    """

    def __init__(self, core: LeaderCore, part: Follower | None = None) -> None:
        self.core = core
        self.follower = part or core.joint
        self.bits = np.empty((0, -(-core.leader.terms.num_qubits // 8)), dtype=np.uint8)
        self.tables = self.follower.tables(self.bits)
        self.numbers: Ints = np.empty(0, dtype=np.intp)
        self.parts = [] if part else [Responses(core, one) for one in core.parts]
        self.whole = True
        self._keys = np.empty((0, 2), dtype=np.uint64)
        self._made = 0
        self._contenders: tuple[int, Ints] | None = None

    def __len__(self) -> int:
        return len(self.bits)

    @property
    def pools(self) -> list[Responses]:
        """The pool of each of `core.followers`."""
        return self.parts if self.core.separable else [self]

    @property
    def by_follower(self) -> bool:
        """Whether linear programs can weigh each follower's pool apart, with no combinations."""
        return self.core.separable and self.core.affine and not self.core.box.integer.any()

    @property
    def scan_work(self) -> float:
        """Roughly the milliseconds that it takes to value every response at one point."""
        return 0.2 + self.tables.size * 2e-6

    def add(self, bits: Bits, near: Floats) -> bool:
        """Take in bitstrings, and say whether the model changed.

        If room is short, the responses that are cheapest at the controls `near` are kept.
        """
        if not self.parts:
            return self._keep(self._usable(bits), near)
        changed = sum(part.add(bits, near) for part in self.parts) > 0
        if not self.core.separable:
            # Which of their ties matter to the leader cannot be told from one follower alone.
            changed |= self._keep(self._usable(bits), near)
        if changed:
            self.recombine(near)
        return changed

    def recombine(self, near: Floats) -> bool:
        """Join the followers' responses from different shots: all, or those best at `near`."""
        if not self.parts or not all(self.parts):
            return False
        ranked = [part.bits[part.cheapest(near, among=part.contenders())] for part in self.parts]
        most = _MOST_SEPARABLE_COMBINATIONS if self.by_follower else _MOST_COMBINATIONS
        depth = min(max(map(len, ranked)), most)
        self.whole &= math.prod(map(len, ranked)) <= most
        if self.by_follower and not self.whole:
            return self.join_at(near[None])
        while math.prod(min(len(own), depth) for own in ranked) > most:
            depth -= 1
        joined = np.bitwise_or.reduce(list(product(*(own[:depth] for own in ranked))), axis=1)
        changed = self._keep_joined(joined, near)
        if not self.whole:
            spread = self.core.box.spread(_POINTS_A_CONTROL)
            lines = [np.where(own, spread, near) for own in np.eye(len(near), dtype=bool)]
            changed |= self.join_at(np.vstack([near, spread, *lines]))
            changed |= self.join_rivals(near, most)
        return changed

    def join_at(self, points: Floats) -> bool:
        """Make sure that the pool holds the followers' joint answer at each point."""
        if self.whole or not self.parts or not all(self.parts):
            return False
        answers = [part.bits[part.answers(points)[0]] for part in self.parts]
        return self._keep_joined(np.bitwise_or.reduce(answers), points[0])

    def join_rivals(self, controls: Floats, count: int) -> bool:
        """Add the joint answers in which one follower takes another of its `count` cheapest."""
        if not self.parts or not all(self.parts):
            return False
        answers = [part.bits[part.answers(controls[None])[0][0]] for part in self.parts]
        joint = np.bitwise_or.reduce(answers)
        swaps = [
            joint ^ answer ^ part.bits[part.cheapest(controls, count)]
            for part, answer in zip(self.parts, answers, strict=True)
        ]
        return self._keep_joined(np.vstack(swaps), controls)

    def contenders(self) -> Ints:
        """The rows, less those that some other response beats at all controls."""
        core = self.core
        if not core.affine or self.follower.constraints_move:
            return np.arange(len(self))
        if self._contenders is None or self._contenders[0] != self._made:
            costs = self.tables[:, COST]
            kept = np.arange(len(self))
            tie = core.tie(core.reach)
            points = core.basis(core.box.spread(_SCREENING_POINTS))
            for best in costs[np.unique((costs @ points.T).argmin(axis=0))]:
                kept = kept[highest(best - costs[kept], core.box) >= -tie]
            self._contenders = self._made, kept
        return self._contenders[1]

    def cheapest(
        self, controls: Floats, count: int | None = None, among: Ints | None = None
    ) -> Ints:
        """The rows of the responses that the follower likes best at these controls, in order."""
        rows = np.arange(len(self)) if among is None else among
        if not len(rows):
            return rows
        return rows[lowest_few(self.costs(controls)[rows], count or len(rows))]

    def costs(self, controls: Floats) -> Floats:
        """Each response's `ranking` at these controls."""
        return self.ranking(self.values_at(controls))

    def ranking(self, values: Floats) -> Floats:
        """From responses × lines (× points): cost + margin·gain, or infinity where not feasible."""
        costs: Floats = values[:, COST] + self.core.margin * values[:, GAIN]
        if not self.follower.constraints_move:
            return costs
        return np.where(holds(values[:, self.follower.moving]), costs, np.inf)

    def values_at(self, controls: Floats) -> Floats:
        """Responses × lines."""
        count, lines, size = self.tables.shape
        # One flat product is many times quicker than a stack of small ones.
        flat: Floats = self.tables.reshape(-1, size) @ self.core.basis(controls[None])[0]
        return flat.reshape(count, lines)

    def choice(self, controls: Floats, ties: Ties | None = None) -> Choice | None:
        """What these controls lead to; None if no response is feasible there."""
        (row,), (gain,) = self.answers(controls[None], ties=ties)
        return None if row < 0 else Choice(controls, self.bits[row], float(gain))

    def answers(
        self, points: Floats, among: Ints | None = None, ties: Ties | None = None
    ) -> tuple[Ints, Floats]:
        """At each point, the follower's response (−1 if there is none) and the leader's gain.

        Args:
            points: Settings of the controls.
            among: If given, only these rows count, and each is named by its position here.
            ties: The rule, if it is not the problem's own.
        """
        core, follower = self.core, self.follower
        some = slice(None) if among is None else among
        # The follower picks the tie whose gain, times this sign, is the least.
        sign = 1 if (ties or core.ties) == "pessimistic" else -1
        rows = np.full(len(points), -1)
        gains = np.full(len(points), -np.inf)
        for where, basis, values in self.values(points, some):
            costs = values[:, COST]
            if follower.constraints_move:
                costs = np.where(holds(values[:, follower.moving]), costs, np.inf)
            least = costs.min(axis=0)
            tied = (costs <= least + core.tie(basis)) & np.isfinite(least)
            if not len(near := np.flatnonzero(tied.any(axis=1))):
                continue
            tied, values = tied[near], values[near]
            paid = np.where(holds(values[:, follower.coupling]), values[:, GAIN], -np.inf)
            picked = np.where(tied, sign * paid, np.inf).min(axis=0)
            # Of those that are alike for both sides, the one with the fewest ones is the plainest.
            alike = tied & (sign * paid <= picked + _ALIKE)
            ones = np.bitwise_count(self.bits[some][near]).sum(axis=1)
            plainest = near[np.where(alike, ones[:, None], np.inf).argmin(axis=0)]
            rows[where] = np.where(np.isfinite(least), plainest, -1)
            allowed = np.isfinite(least) & holds(basis @ core.rules.T)
            gains[where] = np.where(allowed, sign * picked, -np.inf)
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
        follower = self.follower
        flat = bits.reshape(-1, bits.shape[-1])
        if follower is self.core.joint:
            flat = distinct(flat)
            return self.core.decoder.repair_slack(
                flat[follower.fixed_rows.hold(follower.ones(flat))]
            )
        ones = follower.ones(flat)
        ones = ones[_first_of_each(pack(ones))]
        return follower.placed(ones[follower.fixed_rows.hold(ones)])

    def _keep_joined(self, bits: Bits, near: Floats) -> bool:
        return self._keep(self.core.decoder.repair_slack(distinct(bits)), near)

    def _keep(self, bits: Bits, near: Floats) -> bool:
        starts = range(0, len(bits), _BITSTRINGS_AT_ONCE)
        return sum(self._merge(bits[at : at + _BITSTRINGS_AT_ONCE], near) for at in starts) > 0

    def _merge(self, bits: Bits, near: Floats) -> bool:
        """Add a batch of responses, and drop those that another makes redundant."""
        core, follower = self.core, self.follower
        tables = follower.tables(bits)
        # A slope matters by how far its control can go.
        sized = tables * core.reach
        moving = sized[:, follower.moving].reshape(len(bits), -1)
        coupling = sized[:, follower.coupling].reshape(len(bits), -1)
        # Responses of one kind differ only in their cost, and in how much of one row they use.
        kind = np.hstack([sized[:, COST, 1:], moving[:, 1:]])
        effect = np.hstack([kind, moving[:, :1], sized[:, GAIN], coupling])
        keys = np.vstack([self._keys, np.column_stack([_hashed(kind), _hashed(effect)])])
        constants = np.vstack([self.tables[:, :, 0], tables[:, :, 0]])
        costs = constants[:, COST]
        used = constants[:, follower.moving][:, :1].sum(axis=1)
        tie = core.tie(core.basis(core.box.middle[None]))
        # Only the kinds that gain a response need to be looked at again.
        open_rows = np.flatnonzero(np.isin(keys[:, 0], keys[len(self) :, 0]))
        least = _least_costs(keys[open_rows, 0], used[open_rows], costs[open_rows])
        cheapest = open_rows[costs[open_rows] <= least + tie]
        kept = np.ones(len(keys), dtype=bool)
        kept[open_rows] = False
        # Of those that also pay the same, the first seen stands for all.
        kept[cheapest[np.unique(keys[cheapest, 1], return_index=True)[1]]] = True
        old, new = kept[: len(self)], kept[len(self) :]
        if not new.any():
            return False
        self.bits = np.vstack([self.bits[old], bits[new]])
        self.tables = np.vstack([self.tables[old], tables[new]])
        self.numbers = np.concatenate([self.numbers[old], self._made + np.arange(new.sum())])
        self._keys = keys[kept]
        self._made += int(new.sum())
        if self.tables.size > _MOST_NUMBERS:
            rows = np.sort(np.argsort(self.costs(near), kind="stable")[: len(self) // 2])
            self.bits = self.bits[rows]
            self.tables = self.tables[rows]
            self.numbers = self.numbers[rows]
            self._keys = self._keys[rows]
            self.whole = False
        return True


def holds(values: Floats) -> Flags:
    """Whether all the constraints along axis 1 hold."""
    held: Flags = np.all(values <= HOLDS, axis=1)
    return held


def highest(lines: Floats, box: Box) -> Floats:
    """The most that each affine line can be within the bounds."""
    slopes = lines[..., 1:]
    top: Floats = lines[..., 0] + slopes @ box.low + np.maximum(slopes, 0) @ box.width
    return top


def _first_of_each(bits: Bits) -> Ints:
    return np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_index=True)[1]


def _least_costs(kinds: np.ndarray[Any, Any], used: Floats, costs: Floats) -> Floats:
    """For each response, the least cost among those of its kind that use no more of the row."""
    levels, ranks = np.unique(costs, return_inverse=True)
    order = np.lexsort((ranks, used, kinds))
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
