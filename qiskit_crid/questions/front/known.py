"""The front found so far, and where to look next."""

from __future__ import annotations

import numpy as np

from qiskit_crid.ansatz.flips import flip_chances
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.problem.objectives import Objectives
from qiskit_crid.strategy.neighbourhood import Neighbourhood
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints
from qiskit_crid.util.ties import first_lowest, lowest_few

# A point's isolation is its mean distance, in scaled costs, to this many of the nearest points.
_NEAREST = 8
# The next hop is centred on the point with the highest isolation / (tries + _FIRST_TRY), where
# `tries` counts the hops that have already sampled around that point.
_FIRST_TRY = 0.3
# A hop also samples around nearby points, so a point d flips away gains _NEARBY_TRY**d tries.
_NEARBY_TRY = 0.3
# The true end of a front often lies beside a point that is only nearly best in that objective. So a
# point's priority is multiplied by 1 + _END_PRIORITY · exp(−d / _END_WIDTH), where d is its least
# distance from the best value of any objective, as a share of that objective's range.
_END_WIDTH = 0.04
_END_PRIORITY = 6.0
# A point's relatives are this many points with the most similar bitstrings. The bits in which they
# differ from it are the likeliest to give new points.
_RELATIVES = 30
# With no constraints, a hop flips about this many of those bits.
_GUIDED_FLIPS = 2.5
# It also turns random bits on, and as many off. These are the expected number of such flips at a
# point's first try, the increase with each further try, and the limit.
_RANDOM_FLIPS = 0.15
_RANDOM_FLIPS_A_TRY = 0.1
_MOST_RANDOM_FLIPS = 1.5
# With constraints, this part of the hops lean toward one of the closest few relatives.
_PARTNERED = 0.5
_PARTNERS = 8
# A constrained hop values its bits at the weights that suit its centre best, of this many drawn.
_HOP_WEIGHTS = 24
# If hops beat the points that the ansatz found, it has missed whole regions. Up to this share of
# the rows are then jumps, which flip a connected cluster of bits to reach another region.
_MOST_JUMPS = 0.8
# A jump's cluster grows from one bit by a number of bits in this range.
_CLUSTER_GROWTH = (2, 10)
# A jump's shots also differ from its centre by about this many random flips.
_JUMP_FLIPS = 1.2
# With more couplings a qubit than this, flipping a cluster changes too many terms to be of use.
_SPARSE = 3
# To steer the ansatz toward a point, the weights that suit it best are chosen from this many.
_ANSATZ_WEIGHTS = 256
# Distances are rounded, so that the last digits of a sum cannot change which rows a replay sends.
_DECIMALS = 9


class KnownFront:
    """The points, how isolated each is, and how often each has been the centre of a hop.

    Args:
        objectives: What scores a bitstring.
        neighbourhood: What chooses the bits that a hop frees, if there are constraints.
        rng: The source of all randomness.
    """

    def __init__(
        self, objectives: Objectives, neighbourhood: Neighbourhood | None, rng: np.random.Generator
    ) -> None:
        self._objectives = objectives
        self._neighbourhood = neighbourhood
        self._rng = rng
        self._terms = objectives.problem.hamiltonian.core.terms
        self._width = self._terms.num_qubits
        # A point is known by its costs, as a newer bitstring may replace one that ties with it.
        self._tries: dict[bytes, float] = {}
        self._ansatz_points: set[bytes] = set()
        couplings = (self._terms.masks.sum(axis=1) > 1).sum()
        self._can_jump = neighbourhood is None and 0 < couplings <= _SPARSE * self._width

    def update(self, bits: Bits) -> int:
        """Take the pool's bitstrings. Returns how many trade-offs are new."""
        from scipy.spatial import KDTree

        self._bits = bits
        costs = self._objectives.costs(bits)
        self._keys = [row.tobytes() for row in costs]
        new = len(set(self._keys) - self._tries.keys())
        self._tries = {key: self._tries.get(key, 0.0) for key in self._keys}
        ranges = np.ptp(costs, axis=0)
        # Costs are scaled by the front's range, unless it has too few points to have a true one.
        self._ranges = np.where((ranges > 0) & (len(bits) > _NEAREST), ranges, 1.0)
        self._scaled = (costs - costs.min(axis=0)) / self._ranges
        nearest = list(range(1, min(_NEAREST + 1, len(bits)) + 1))
        distances = KDTree(self._scaled).query(self._scaled, nearest)[0]
        self._isolation = np.round(np.mean(distances, axis=1), _DECIMALS) + 10.0**-_DECIMALS
        return new

    def weights(self, count: int) -> Floats:
        """Weights on the costs: every other row at random, and the rest for isolated points."""
        weights = self._random_weights(count)
        if not self._tries:
            return weights
        candidates = self._random_weights(_ANSATZ_WEIGHTS)
        shares = self._isolation / self._isolation.sum()
        isolated = self._rng.choice(len(self._bits), count // 2, p=shares)
        weights[1::2] = self._best_weights(isolated, candidates)
        scaled: Floats = weights / self._ranges
        return scaled

    def hops(self, count: int) -> Floats:
        """Rows of each qubit's chance of reading 1, around the points that most need a look."""
        rows = [self._jump() for _ in range(self._jumps_among(count))]
        tries = np.array([self._tries[key] for key in self._keys])
        near_end = np.exp(-self._scaled.min(axis=1) / _END_WIDTH)
        priorities = self._isolation * (1 + _END_PRIORITY * near_end)
        for _ in range(count - len(rows)):
            centre = int(np.round(priorities / (tries + _FIRST_TRY), _DECIMALS + 3).argmax())
            distances, mirrored = self._distances(centre)
            apart = np.abs(self._scaled - self._scaled[centre]).mean(axis=1)
            relatives = lowest_few(distances + apart, _RELATIVES + 1)
            if self._neighbourhood is None:
                differ = unpack(self._bits[relatives] ^ self._bits[centre], self._width)
                differences = (differ ^ mirrored[relatives, None]).sum(axis=0)
                rows.append(self._blurred(centre, differences, tries[centre]))
            else:
                rows.append(self._constrained(self._neighbourhood, centre, relatives))
            tries += _NEARBY_TRY**distances
        self._tries = dict(zip(self._keys, tries.tolist(), strict=True))
        return np.array(rows)

    def _random_weights(self, count: int) -> Floats:
        return self._rng.dirichlet(np.ones(len(self._objectives)), count)

    def _best_weights(self, points: Ints, candidates: Floats) -> Floats:
        """For each point, the candidate at which its weighted sum comes closest to the least."""
        least = np.array([(self._scaled @ one).min() for one in candidates])
        shortfalls = np.round(self._scaled[points] @ candidates.T - least, _DECIMALS)
        best: Floats = candidates[shortfalls.argmin(axis=1)]
        return best

    def _distances(self, centre: int) -> tuple[Ints, Flags]:
        """The Hamming distance from the centre to each point, and whether it is to the complement.

        If flipping every bit changes no objective, a bitstring and its complement are the same
        point, and the nearer of the two counts.
        """
        distances = np.bitwise_count(self._bits ^ self._bits[centre]).sum(axis=1, dtype=np.intp)
        mirrored = (2 * distances > self._width) & self._objectives.mirrored
        return np.where(mirrored, self._width - distances, distances), mirrored

    def _constrained(self, neighbourhood: Neighbourhood, centre: int, relatives: Ints) -> Floats:
        """A hop whose free bits the constraints choose, at weights that suit its centre."""
        rng = self._rng
        weights = self._best_weights(np.array([centre]), self._random_weights(_HOP_WEIGHTS))
        (controls,) = self._objectives.controls(weights / self._ranges)
        partner = None
        if rng.random() < _PARTNERED:
            partner = self._bits[rng.choice(relatives[: _PARTNERS + 1])]
        return neighbourhood.around(self._bits[centre], controls, rng, partner=partner)

    def _blurred(self, centre: int, differences: Ints, tries: float) -> Floats:
        """A hop with no constraints. `differences` counts the relatives that differ in each bit."""
        ones = unpack(self._bits[centre], self._width) != 0
        shares = np.sqrt(differences)
        guided = np.minimum(_GUIDED_FLIPS * shares / max(shares.sum(), 1.0), 0.5)
        # With few relatives there is little to go by, and random flips make up for it.
        unguided = _RANDOM_FLIPS + _RANDOM_FLIPS_A_TRY * tries + (_GUIDED_FLIPS - guided.sum()) / 2
        unguided = min(unguided, _MOST_RANDOM_FLIPS) * self._rng.uniform(2 / 3, 4 / 3, 1)
        chances = np.minimum(guided + flip_chances(ones[None], unguided)[0], 0.5)
        row: Floats = np.where(ones, 1 - chances, chances)
        return row

    def _jumps_among(self, rows: int) -> int:
        """How many rows are jumps. It grows with the share of the ansatz's points now dominated."""
        if not self._ansatz_points:
            self._ansatz_points = set(self._keys)
        beaten = len(self._ansatz_points - self._tries.keys()) / len(self._ansatz_points)
        return int(rows * _MOST_JUMPS * beaten**2) if self._can_jump else 0

    def _jump(self) -> Floats:
        """Around the best point at random weights, with a connected cluster of its bits flipped.

        On a sparse graph that changes only the few terms on the cluster's edge, so it leads to
        good regions that are too many flips away for a hop.
        """
        terms = self._terms
        rng = self._rng
        cluster = np.arange(self._width) == rng.integers(self._width)
        for _ in range(rng.integers(*_CLUSTER_GROWTH)):
            touched = np.bincount(terms.owners, np.append(cluster, False)[terms.qubits]) > 0
            if len(beside := np.nonzero(terms.masks[touched] & ~cluster)[1]):
                cluster[rng.choice(beside)] = True
        best = first_lowest(self._scaled @ self._random_weights(1)[0])
        ones = (unpack(self._bits[[best]], self._width) != 0) ^ cluster
        chances = flip_chances(ones, np.array([_JUMP_FLIPS]))
        row: Floats = np.where(ones, 1 - chances, chances)[0]
        return row
