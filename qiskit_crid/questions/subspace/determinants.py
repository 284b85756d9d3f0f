"""A molecule's Hamiltonian within a list of determinants, and its coupling to those outside.

With N electrons, the one-body term can be shared among the pairs, so that

    H = c + Σ W[pq, rs]·a†ₚ·a†q·aₛ·aᵣ,  over pairs of spin orbitals p < q and r < s.

Two determinants are then coupled only if taking two electrons from each leaves the same *rest*.
Sorting the rests finds every such couple, so the work grows with the entries of the matrix and not
with all pairs of determinants. The matrix itself is never stored: the groups of equal rests are
found once for a list, and a new shape of the molecule only changes the small table W.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from qiskit_crid.hamiltonian.integrals import Integrals
from qiskit_crid.questions.subspace import kernels
from qiskit_crid.questions.subspace.configurations import (
    HALF,
    LOW,
    Keys,
    arrange,
    configurations_of,
    occupations,
    spin_states,
)
from qiskit_crid.util.arrays import Floats, Ints

# Up to this many determinants the matrix is diagonalized whole, which cannot miss a state.
_DENSE = 450
_MOST_ITERATIONS = 300
# Davidson's basis is cut back to the current states when it has this many vectors for each.
_BASIS_PER_STATE = 24
# The terms that one hash table takes, which keeps it under 200 MB.
_TERMS_PER_PART = 2**23


class PairTable(NamedTuple):
    """H at one shape.

    Attributes:
        constant: c.
        values: W, with a row for each pair and a column for each pair of that row's class.
        diagonal: W[pq, pq], by the bits of q and p in a determinant's key.
    """

    constant: float
    values: Floats
    diagonal: Floats


class Pairs:
    """The pairs of spin orbitals, sorted into classes of one spin and irrep, which H never mixes.

    Attributes:
        masks: The two bits of each pair.
        number: The pair that has two given bits, the higher first.
        columns: Each pair's place in its class.
    """

    def __init__(self, irreps: Ints, electrons: tuple[int, int]) -> None:
        self.irreps = irreps
        self.electrons = electrons
        self.spin = electrons[0] - electrons[1]
        self.orbitals = size = len(irreps)
        bits = np.concatenate([np.arange(size), 32 + np.arange(size)])
        low, high = (bits[one] for one in np.triu_indices(2 * size, 1))
        classes = 3 * (irreps[low % 32] ^ irreps[high % 32]) + low // 32 + high // 32
        order = np.argsort(classes, kind="stable")
        self._low = low = low[order]
        self._high = high = high[order]
        classes = classes[order]
        self.masks = np.uint64(1) << low.astype(np.uint64) | np.uint64(1) << high.astype(np.uint64)
        self.number = np.zeros((64, 64), dtype=np.uint16)
        self.number[high, low] = np.arange(len(low))
        first = np.searchsorted(classes, classes)
        self.columns = (np.arange(len(low)) - first).astype(np.uint16)

        partner = first[:, None] + np.arange(int(self.columns.max()) + 1)
        exists = partner < np.searchsorted(classes, classes, side="right")[:, None]
        partner = np.where(exists, partner, 0)
        p = low[:, None] % 32
        q = high[:, None] % 32
        r = low[partner] % 32
        s = high[partner] % 32
        # Where (pr|qs) and (ps|qr) lie among the integrals. One place past their end holds a 0.
        self._direct = np.where(exists, ((p * size + r) * size + q) * size + s, size**4)
        alike = exists & (low // 32 == high // 32)[:, None]
        self._exchange = np.where(alike, ((p * size + s) * size + q) * size + r, size**4)

    def table(self, integrals: Integrals) -> PairTable:
        """The table of H from its integrals, or that of ∂H/∂λ from their derivatives."""
        every = np.arange(self.orbitals)
        shared = integrals.one_body / (sum(self.electrons) - 1)
        two_body = integrals.unpacked()
        two_body[:, :, every, every] += shared[:, :, None]
        two_body[every, every] += shared
        flat = np.append(two_body, 0.0)
        values = flat[self._direct] - flat[self._exchange]
        diagonal = np.zeros((64, 64))
        diagonal[self._high, self._low] = values[np.arange(len(values)), self.columns]
        return PairTable(integrals.constant, values, diagonal)

    def one_particle_density(self, pair_density: Floats) -> Floats:
        """The density over the orbitals, summed over spin. It is the slope of ⟨H⟩ in hₚq."""
        size = self.orbitals
        direct, exchange = (
            np.bincount(places.ravel(), pair_density.ravel(), size**4 + 1)[:-1]
            for places in (self._direct, self._exchange)
        )
        two_body = (direct - exchange).reshape(size, size, size, size)
        density: Floats = np.einsum("pqrr->pq", two_body) + np.einsum("rrpq->pq", two_body)
        return (density + density.T) / (2 * (sum(self.electrons) - 1))


def diagonal_energies(keys: Keys, table: PairTable) -> Floats:
    """⟨x|H|x⟩ for each determinant x."""
    energies = np.empty(len(keys))
    kernels.diagonals(keys, table.diagonal, energies)
    return energies + table.constant


class PairIndex(NamedTuple):
    """Every way to take two electrons from a determinant of a list, grouped by what is left.

    A singlet is the same with all spins reversed. So of two groups that are mirror images, one is
    kept and counted twice. That is exact for whatever is projected back onto the singlets.

    Attributes:
        starts: Where each group's members begin, and where the last ends.
        rests: What is left, in each group.
        weights: How many times each group counts.
        owners: Each member's determinant.
        pairs: The pair that it lost.
        columns: That pair's place in its class.
        signs: The sign from moving those two electrons to the front.
    """

    starts: Ints
    rests: Keys
    weights: NDArray[np.int8]
    owners: NDArray[np.uint32]
    pairs: NDArray[np.uint16]
    columns: NDArray[np.uint16]
    signs: NDArray[np.int8]


class States(NamedTuple):
    """The lowest states in a list: their energies, and states × determinants of amplitudes."""

    energies: Floats
    vectors: Floats


class DeterminantList:
    """Some configurations of one irrep, with all their determinants.

    Attributes:
        configurations: In the order of their determinants.
        keys: The determinants.
        owners: The place of each determinant's configuration.
        dimension: How many states of the molecule's spin they span.
    """

    def __init__(self, pairs: Pairs, configurations: Keys) -> None:
        self._pairs = pairs
        shells = np.bitwise_count(configurations >> HALF)
        self.configurations = configurations[np.lexsort((configurations, shells))]
        shells = np.sort(shells)
        # For each number of open shells: how many configurations have it, and their spin states.
        self._blocks: list[tuple[int, Floats]] = []
        keys = []
        signs = []
        for count in np.unique(shells).tolist():
            arranged = arrange(self.configurations[shells == count], count, pairs.spin)
            keys.append(arranged[0].ravel())
            signs.append(arranged[1].ravel())
            self._blocks.append((len(arranged[0]), spin_states(count, pairs.spin)))
        self.keys: Keys = np.concatenate(keys)
        self._signs = np.concatenate(signs)
        sizes = np.concatenate([np.full(count, len(basis)) for count, basis in self._blocks])
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        self.dimension = sum(count * basis.shape[1] for count, basis in self._blocks)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def index(self) -> PairIndex:
        """The groups of equal rests."""
        electrons = sum(self._pairs.electrons)
        each = electrons * (electrons - 1) // 2
        rests = np.empty(each * len(self), dtype=np.uint64)
        pairs = np.empty(len(rests), dtype=np.uint16)
        signs = np.empty(len(rests), dtype=np.int8)
        kernels.remove_pairs(self.keys, self._pairs.number, rests, pairs, signs)
        if self._pairs.spin:
            order = np.argsort(rests)
        else:
            order = np.flatnonzero(rests >> HALF <= rests & LOW)
            order = order[np.argsort(rests[order])]
        rests = rests[order]
        starts = np.flatnonzero(np.concatenate([[True], rests[1:] != rests[:-1], [True]]))
        rests = rests[starts[:-1]]
        weights = np.ones(len(rests), dtype=np.int8)
        if not self._pairs.spin:
            weights[rests >> HALF != rests & LOW] = 2
        owners = (order // each).astype(np.uint32)
        pairs = pairs[order]
        columns = self._pairs.columns[pairs]
        return PairIndex(starts, rests, weights, owners, pairs, columns, signs[order])

    def carried(self, other: DeterminantList, vectors: Floats) -> Floats:
        """The part of another list's vectors that lies in this one."""
        _, here, there = np.intersect1d(self.keys, other.keys, True, return_indices=True)
        moved = np.zeros((len(vectors), len(self)))
        moved[:, here] = vectors[:, there]
        return moved

    def lowest(
        self, table: PairTable, count: int, guesses: Floats | None, tolerance: float
    ) -> States:
        """The lowest states of the molecule's spin: `count` of them, or all if there are fewer.

        Args:
            table: H.
            count: How many states are wanted.
            guesses: Vectors whose span is near them, if any are known.
            tolerance: The largest norm of H·ψ − E·ψ. The energy's error is about its square.
        """
        count = min(count, self.dimension)
        if len(self) <= _DENSE or self.dimension <= _BASIS_PER_STATE * count:
            matrix = np.zeros((len(self), len(self)))
            kernels.matrix(tuple(self.index), table.values, matrix)
            matrix = self._to_spin_states(self._to_spin_states(matrix).T)
            energies, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, count - 1))
            return States(energies + table.constant, self._to_determinants(vectors.T))
        energies, vectors = self._davidson(table, count, guesses, tolerance)
        return States(energies + table.constant, self._to_determinants(vectors))

    def lowest_among(self, table: PairTable, vectors: Floats) -> float:
        """The lowest energy in the span of some vectors: a quick upper bound on `lowest`."""
        basis = _orthonormal(self._to_spin_states(vectors))
        matrix = basis @ self._multiply(table, basis).T
        return float(np.linalg.eigvalsh(matrix)[0]) + table.constant

    def pair_density(self, table: PairTable, vector: Floats) -> Floats:
        """Γ, such that ⟨H⟩ = c + Σ Γ·W for any table of this shape."""
        density = np.zeros_like(table.values)
        kernels.pair_density(tuple(self.index), vector, density)
        return density

    def occupations(self, vector: Floats) -> Floats:
        """Spin × orbitals: the mean occupations in a state."""
        halves = self.keys & LOW, self.keys >> HALF
        return np.array([vector**2 @ occupations(half, self._pairs.orbitals) for half in halves])

    def gains(
        self, table: PairTable, energy: float, vector: Floats, terms: int
    ) -> Iterator[tuple[Keys, Floats]]:
        """How far each determinant outside the list would lower a state's energy, part by part.

        With v = ⟨x|H|ψ⟩ and Δ = |⟨x|H|x⟩ − E|, the gain of x is (√(Δ² + 4v²) − Δ) / 2. The gains
        add up to the Epstein–Nesbet second-order correction, kept finite where Δ vanishes.

        Args:
            table: H.
            energy: E.
            vector: ψ.
            terms: About how many terms of all the v to add up. The smallest are left out.

        Yields:
            The configuration of each such determinant, and its gain.
        """
        pairs = self._pairs
        shared = (tuple(self.index), table.values, pairs.masks, vector)
        bins = np.zeros(2 ** (63 - kernels.BIN_SHIFT), dtype=np.intp)
        kernels.count_couplings(*shared, bins)
        at_least = np.cumsum(bins[::-1])[::-1]
        lowest_bin = max(int(np.argmax(at_least <= terms)), 1)
        least = float(np.array(lowest_bin << kernels.BIN_SHIFT).view(np.float64))
        entries = int(at_least[lowest_bin]) + len(self)
        parts = -(-entries // _TERMS_PER_PART)
        singlet = not pairs.spin
        for part in range(parts):
            slots = np.zeros((int(1.2 * entries / parts) + 8, 2), dtype=np.uint64)
            kernels.outside(*shared, self.keys, least, singlet, part, parts, slots)
            gains = np.zeros(len(slots))
            kernels.gains(slots, table.diagonal, energy - table.constant, singlet, gains)
            found = np.flatnonzero(gains)
            yield configurations_of(slots[found, 0]), gains[found]

    def _davidson(
        self, table: PairTable, count: int, guesses: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Davidson's method among the spin states. However it ends, its energies are bounds."""
        diagonal = diagonal_energies(self.keys, table) - table.constant
        basis = np.empty((0, self.dimension))
        if guesses is not None:
            basis = _orthonormal(self._to_spin_states(guesses))
        if len(basis) < count:
            # Random amplitudes hold some of every symmetry, and low determinants get the most.
            noise = np.random.default_rng(0).standard_normal((count, len(self)))
            noise /= (diagonal - diagonal.min() + 0.05) ** 3
            basis = np.vstack([basis, _orthonormal(self._to_spin_states(noise), basis)])
        images = self._multiply(table, basis)
        for _ in range(_MOST_ITERATIONS):
            energies, mixes = np.linalg.eigh(basis @ images.T)
            energies = energies[:count]
            vectors = mixes[:, :count].T @ basis
            residuals = mixes[:, :count].T @ images - energies[:, None] * vectors
            unsettled = np.linalg.norm(residuals, axis=1) > tolerance
            if not unsettled.any():
                break
            if len(basis) >= _BASIS_PER_STATE * count:
                basis, images = (mixes[:, : 4 * count].T @ one for one in (basis, images))
            gaps = np.maximum(diagonal - energies[unsettled, None], 0.05)
            steps = self._to_spin_states(self._to_determinants(residuals[unsettled]) / gaps)
            steps = _orthonormal(steps, basis)
            if not len(steps):
                break
            basis = np.vstack([basis, steps])
            images = np.vstack([images, self._multiply(table, steps)])
        return energies, vectors

    def _multiply(self, table: PairTable, states: Floats) -> Floats:
        """(H − c) times each row, among the spin states."""
        vectors = self._to_determinants(states)
        images = np.zeros_like(vectors)
        for vector, image in zip(vectors, images, strict=True):
            kernels.multiply(tuple(self.index), table.values, vector, image)
        return self._to_spin_states(images)

    def _to_spin_states(self, vectors: Floats) -> Floats:
        return _by_blocks(vectors * self._signs, self._blocks)

    def _to_determinants(self, states: Floats) -> Floats:
        return _by_blocks(states, [(count, basis.T) for count, basis in self._blocks]) * self._signs


def _by_blocks(rows: Floats, blocks: list[tuple[int, Floats]]) -> Floats:
    """The rows times a block-diagonal matrix, given as each block and how often it repeats."""
    parts = []
    start = 0
    for count, block in blocks:
        stop = start + count * len(block)
        product = rows[:, start:stop].reshape(-1, len(block)) @ block
        parts.append(product.reshape(len(rows), count * block.shape[1]))
        start = stop
    joined: Floats = np.ascontiguousarray(np.hstack(parts))
    return joined


def _orthonormal(rows: Floats, basis: Floats | None = None) -> Floats:
    """Orthonormal rows that span what `rows` add to the orthonormal `basis`."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    # The second pass removes what rounding left of the first.
    for _ in range(2):
        if basis is not None:
            rows = rows - (rows @ basis.T) @ basis
        squares, mixes = np.linalg.eigh(rows @ rows.T)
        kept = squares > 1e-12
        rows = (mixes[:, kept] / np.sqrt(squares[kept])).T @ rows
    return np.asarray(rows, dtype=float)
