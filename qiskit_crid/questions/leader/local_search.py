"""Iterated local search on a linear follower, from many starts at once.

Each round flips a few random bits of each response and holds them. It then repairs broken rows
by the flips that cost least for the violation they remove, and fills the room that is left
greedily. A worse result is sometimes kept, as in annealing. The search only proposes responses:
it can refute a claim without an exact solve, but never confirm one.
"""

from __future__ import annotations

import numpy as np
import scipy

from qiskit_crid.problem.follower import Rows
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.milp import seconds_left

# The most bits that a round flips at random.
_KICKS = 3
# The temperature, as a share of a bit's mean cost.
_TEMPERATURE = 0.15
# Each bit's score in the greedy choice is multiplied by a random factor within this share of 1.
_NOISE = 0.3


class LocalSearch:
    """Minimizes costs·x under some rows. Arrays here are bits × starts.

    Attributes:
        work: Roughly the milliseconds spent so far, from counts alone.
    """

    def __init__(self, rows: Rows, costs: Floats, rng: np.random.Generator) -> None:
        entries = rows.matrix.tocoo()
        sizes = np.zeros(len(rows.limits))
        np.maximum.at(sizes, entries.row, np.abs(entries.data))
        sizes[sizes == 0] = 1.0
        self._costs = costs
        self._rng = rng
        self._row = entries.row
        self._bit = entries.col
        self._entries = entries.data / sizes[entries.row]
        self._matrix = scipy.sparse.csr_array(
            (self._entries, (self._row, self._bit)), shape=entries.shape
        )
        self._limits = ((rows.limits + rows.tolerances) / sizes)[:, None]
        self._by_bit = scipy.sparse.csr_array(
            (np.ones(entries.nnz), (self._bit, np.arange(entries.nnz))),
            shape=(len(costs), entries.nnz),
        )
        # A bit's worth is weighed against how much of the rows it takes up.
        self._worth = np.abs(costs) / np.sqrt(self._by_bit @ self._entries**2 + 1e-12)
        self.work = 0.0

    def improve(self, starts: Bits, rounds: int, held: Flags | None = None) -> Bits:
        """The best feasible response that each start leads to. The `held` bits never change."""
        width = len(self._costs)
        count = len(starts)
        held = np.zeros(width, dtype=bool) if held is None else held
        movable = np.flatnonzero(~held)
        fixed = np.repeat(held[:, None], count, axis=1)
        current, costs = self._descend(starts.T.astype(bool), fixed)
        best = current.copy()
        least = costs.copy()
        temperature = _TEMPERATURE * np.abs(self._costs).mean()
        for _ in range(rounds if len(movable) else 0):
            if not seconds_left():
                break
            kicked = np.zeros_like(fixed)
            picks = self._rng.choice(movable, (_KICKS, count))
            picks = np.where(self._rng.random(picks.shape) < 0.5, picks, picks[0])
            kicked[picks, np.arange(count)] = True
            trial, trial_costs = self._descend(current ^ kicked, fixed | kicked)
            accepted = trial_costs < costs + temperature * self._rng.exponential(size=count)
            current[:, accepted], costs[accepted] = trial[:, accepted], trial_costs[accepted]
            better = trial_costs < least
            best[:, better], least[better] = trial[:, better], trial_costs[better]
        best, least = self._descend(best, fixed)
        return best.T[np.isfinite(least)].astype(np.uint8)

    def _descend(self, ones: Flags, held: Flags) -> tuple[Flags, Floats]:
        """Repair, and then fill. A response that cannot be repaired has an infinite cost."""
        ones, active = ones.copy(), np.arange(ones.shape[1])
        feasible = np.zeros(len(active), dtype=bool)
        noise = 1 + _NOISE * self._rng.uniform(-1, 1, ones.shape)
        for _ in range(2 * len(ones)):
            some = ones[:, active]
            signs = 1.0 - 2 * some
            excess = self._matrix @ some - self._limits
            violations = excess.clip(min=0)
            after = self._entries[:, None] * signs[self._bit]
            after += excess[self._row]
            np.maximum(after, 0, out=after)
            after -= violations[self._row]
            added_violation = self._by_bit @ after
            added_cost = self._costs[:, None] * signs
            feasible[active] = holds = ~violations.any(axis=0)
            useful = np.where(
                holds, (added_violation <= 0) & (added_cost < 0), added_violation < -1e-15
            )
            useful &= ~held[:, active]
            prices = np.where(
                holds, -self._worth[:, None], added_cost / np.maximum(-added_violation, 1e-15)
            )
            chosen = np.where(useful, prices * noise[:, active], np.inf).argmin(axis=0)
            moves = useful.any(axis=0)
            self.work += 0.08 + (after.size + 4 * some.size) * 5e-6
            if not len(active := active[moves]):
                break
            ones[chosen[moves], active] ^= True
        return ones, np.where(feasible, self._costs @ ones, np.inf)
