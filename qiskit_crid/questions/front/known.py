"""The front found so far, and where to look next."""

from __future__ import annotations

import numpy as np

from qiskit_crid.ansatz.flips import flip_chances
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.problem.objectives import Objectives
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints
from qiskit_crid.util.ties import first_lowest, lowest_few

# The front is as thin at a point as the mean distance to this many of its nearest, in costs.
_NEAREST = 8
# A point's claim to the next hop is its thinness over (its tries + this).
_FIRST_TRY = 0.3
# A hop also covers the points nearby: one that is d flips away counts as tried by this to the d.
_COVER = 0.3
# A point that is nearly best in one objective has up to this much more claim: the true best often
# lies beside such a point, and far from the best so far. "Nearly" is this share of the range.
_END_CLAIM = 6.0
_END_WIDTH = 0.04
# The bits in which a point differs from this many of its closest are the likeliest to give new
# points. A hop turns about `_GUIDED_FLIPS` of those.
_RELATIVES = 30
_GUIDED_FLIPS = 2.5
# It also turns any bits on, and as many off: few at first, and more with each try, up to a limit.
_BLIND_FLIPS = 0.15
_BLIND_FLIPS_A_TRY = 0.1
_MOST_BLIND_FLIPS = 1.5
# If hops beat the points that the ansatz found, it has missed whole regions. Up to this share of
# the rows then jump to others.
_MOST_JUMPS = 0.8
# A jump's cluster grows from one bit by a number of bits in this range, and is then blurred.
_CLUSTER_GROWTH = (2, 10)
_JUMP_FLIPS = 1.2
# With more couplings a qubit than this, a cluster's edge is so long that a jump lands anywhere.
_SPARSE = 3
# Random weights among which the one that best suits a point is looked for.
_CANDIDATE_WEIGHTS = 256
# Distances are rounded, so that the last digits of a sum cannot change which rows a replay sends.
_DECIMALS = 9


class KnownFront:
    """The points, how thin the front is around each, and how often each has been hopped from."""

    def __init__(self, objectives: Objectives, rng: np.random.Generator) -> None:
        self._objectives, self._rng = objectives, rng
        self._tries: dict[bytes, float] = {}
        self._first: set[bytes] = set()
        masks = objectives.problem.hamiltonian.core.terms.masks
        self._sparse = 0 < (masks.sum(axis=1) > 1).sum() <= _SPARSE * masks.shape[1]

    def update(self, bits: Bits) -> int:
        """Take the pool's bitstrings. Returns how many trade-offs are new."""
        from scipy.spatial import KDTree

        self._bits, costs = bits, self._objectives.costs(bits)
        self._keys = [row.tobytes() for row in costs]
        new = len(set(self._keys) - self._tries.keys())
        self._tries = {key: self._tries.get(key, 0.0) for key in self._keys}
        ranges = np.ptp(costs, axis=0)
        # A handful of points says less about each objective's scale than its spread does.
        self._ranges = np.where((ranges > 0) & (len(bits) > _NEAREST), ranges, 1.0)
        self._scaled = (costs - costs.min(axis=0)) / self._ranges
        nearest = list(range(1, min(_NEAREST + 1, len(bits)) + 1))
        distances = KDTree(self._scaled).query(self._scaled, nearest)[0]
        self._thinness = np.round(np.mean(distances, axis=1), _DECIMALS) + 10.0**-_DECIMALS
        return new

    def weights(self, count: int) -> Floats:
        """Weights on the costs: every other row at random, and the rest aimed at thin parts."""
        even = np.ones(len(self._objectives))
        weights = self._rng.dirichlet(even, count)
        if not self._tries:
            return weights
        candidates = self._rng.dirichlet(even, _CANDIDATE_WEIGHTS)
        thin = self._rng.choice(
            len(self._bits), count // 2, p=self._thinness / self._thinness.sum()
        )
        least = np.array([(self._scaled @ one).min() for one in candidates])
        regrets = np.round(self._scaled[thin] @ candidates.T - least, _DECIMALS)
        weights[1::2] = candidates[regrets.argmin(axis=1)]
        scaled: Floats = weights / self._ranges
        return scaled

    def hops(self, count: int) -> Floats:
        """Rows of each qubit's chance of reading 1, around the points that most need it."""
        width = self._objectives.problem.hamiltonian.num_qubits
        self._first = self._first or set(self._keys)
        beaten = len(self._first - self._tries.keys()) / len(self._first)
        rows = [self._jump() for _ in range(int(count * self._sparse * _MOST_JUMPS * beaten**2))]
        tries = np.array([self._tries[key] for key in self._keys])
        claims = self._thinness * (1 + _END_CLAIM * np.exp(-self._scaled.min(axis=1) / _END_WIDTH))
        for _ in range(count - len(rows)):
            centre = int(np.round(claims / (tries + _FIRST_TRY), _DECIMALS + 3).argmax())
            changes = self._bits ^ self._bits[centre]
            distances = np.bitwise_count(changes).sum(axis=1, dtype=np.intp)
            opposite = (2 * distances > width) & self._objectives.mirrored
            distances[opposite] = width - distances[opposite]
            apart = np.abs(self._scaled - self._scaled[centre]).mean(axis=1)
            close = lowest_few(distances + apart, _RELATIVES + 1)
            differ = unpack(changes[close], width) ^ opposite[close, None]
            ones = unpack(self._bits[centre], width) != 0
            rows.append(self._blurred(ones, differ.sum(axis=0), tries[centre]))
            tries += _COVER**distances
        self._tries = dict(zip(self._keys, tries.tolist(), strict=True))
        return np.array(rows)

    def _jump(self) -> Floats:
        """Around the best point at random weights, with a connected cluster of its bits turned.

        On a sparse graph that changes only the few terms on the cluster's edge, so it leads to
        good regions that are too many flips away for a hop.
        """
        terms, rng = self._objectives.problem.hamiltonian.core.terms, self._rng
        cluster = np.arange(terms.num_qubits) == rng.integers(terms.num_qubits)
        for _ in range(rng.integers(*_CLUSTER_GROWTH)):
            touched = np.bincount(terms.owners, np.append(cluster, False)[terms.qubits]) > 0
            if len(beside := np.nonzero(terms.masks[touched] & ~cluster)[1]):
                cluster[rng.choice(beside)] = True
        best = first_lowest(self._scaled @ rng.dirichlet(np.ones(len(self._objectives))))
        ones = (unpack(self._bits[[best]], terms.num_qubits) != 0) ^ cluster
        chances = flip_chances(ones, np.array([_JUMP_FLIPS]))
        row: Floats = np.where(ones, 1 - chances, chances)[0]
        return row

    def _blurred(self, ones: Flags, differences: Ints, tries: float) -> Floats:
        """`differences` says, for each bit, how many of the point's relatives have it turned."""
        shares = np.sqrt(differences)
        guided = np.minimum(_GUIDED_FLIPS * shares / max(shares.sum(), 1.0), 0.5)
        # With few relatives there is little to go by, and blind flips make up for it.
        blind = _BLIND_FLIPS + _BLIND_FLIPS_A_TRY * tries + (_GUIDED_FLIPS - guided.sum()) / 2
        blind = min(blind, _MOST_BLIND_FLIPS) * self._rng.uniform(2 / 3, 4 / 3, 1)
        chances = np.minimum(guided + flip_chances(ones[None], blind)[0], 0.5)
        row: Floats = np.where(ones, 1 - chances, chances)
        return row
