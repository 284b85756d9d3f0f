"""The front found so far, and where to look next."""

from __future__ import annotations

import numpy as np

from qiskit_crid.ansatz.flips import flip_chances
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.problem.objectives import Objectives
from qiskit_crid.util.arrays import Bits, Floats, Ints

NEIGHBOURS = 8
FLIPS = (0.4, 1.0)
GUIDED = 1.5
THIN = 1.0
# Random weights among which the one that best suits a point is looked for.
_CANDIDATE_WEIGHTS = 256


class KnownFront:
    """The points, how sparse the front is around each, and how often each has been hopped from."""

    def __init__(self, objectives: Objectives, rng: np.random.Generator) -> None:
        self._objectives, self._rng = objectives, rng
        self._tries: dict[bytes, int] = {}
        self.points = 0

    def update(self, bits: Bits) -> int:
        """Take the pool's bitstrings. Returns how many trade-offs are new."""
        from scipy.spatial import KDTree

        self._ones = unpack(bits, self._objectives.problem.hamiltonian.num_qubits) != 0
        costs = self._objectives.costs(bits)
        self._keys = [row.tobytes() for row in costs]
        new = len(set(self._keys) - self._tries.keys())
        self._tries = {key: self._tries.get(key, 0) for key in self._keys}
        ranges = np.ptp(costs, axis=0)
        self._ranges = np.where(ranges > 0, ranges, 1.0) if len(bits) > len(ranges) else 1.0
        self._scaled = (costs - costs.min(axis=0)) / self._ranges
        nearest = list(range(1, min(NEIGHBOURS + 1, len(bits)) + 1))
        distances, self._neighbours = KDTree(self._scaled).query(self._scaled, nearest)
        self._gaps = distances.mean(axis=1).round(9) + 1e-9
        return new

    def weights(self, count: int) -> Floats:
        """Weights on the costs: half at random, and half aimed at thin parts of the front."""
        size = len(self._objectives)
        weights = self._rng.dirichlet(np.ones(size), count)
        if not self._tries:
            return weights
        candidates = self._rng.dirichlet(np.ones(size), _CANDIDATE_WEIGHTS)
        thin = self._rng.choice(len(self._gaps), count // 2, p=self._gaps / self._gaps.sum())
        regrets = self._scaled[thin] @ candidates.T - (self._scaled @ candidates.T).min(axis=0)
        regrets += 1e-6 * self._rng.random(regrets.shape)
        weights[: count // 2] = candidates[regrets.argmin(axis=1)]
        scaled: Floats = weights / self._ranges
        return scaled

    def hops(self, count: int) -> Floats:
        """Rows of each qubit's chance of reading 1, around the points that most need it."""
        centres = self._centres(count)
        ones = self._ones[centres]
        differ = self._ones[self._neighbours[centres]] != ones[:, None]
        if self._objectives.mirrored:
            differ ^= differ.mean(axis=2, keepdims=True) > 0.5
        shares = differ.mean(axis=1)
        shares *= GUIDED / np.maximum(shares.sum(axis=1, keepdims=True), GUIDED)
        chances = np.minimum(flip_chances(ones, self._rng.uniform(*FLIPS, count)) + shares, 0.5)
        return np.where(ones, 1 - chances, chances)

    def _centres(self, count: int) -> Ints:
        tries = np.array([self._tries[key] for key in self._keys], dtype=float)
        centres = np.empty(count, dtype=np.intp)
        for row in range(count):
            centres[row] = centre = (self._gaps**THIN / (tries + 0.5)).argmax()
            tries[centre] += 1
            self._tries[self._keys[centre]] += 1
        return centres
