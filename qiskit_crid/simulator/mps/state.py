"""A matrix product state that takes one operator at a time, and keeps its bonds within a limit.

An operator is applied by the density-matrix method: from left to right, each bond keeps the leading
eigenvectors of the exact reduced density matrix of all that lies to its left. A whole operator is
applied in one compiled call, which leaves other threads free to run. This module imports Numba.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg  # noqa: F401  Numba's BLAS must be loaded before its threads can be limited.

from qiskit_crid.simulator.jit import Table, entry, inner, plain_int, unsigned
from qiskit_crid.simulator.mps.kernels import Tensor

# Schmidt weights below this share of the whole are rounding error.
_NEGLIGIBLE = 1e-13
# So is a product of an operator's entries, which are at most 1, that is below this.
_CANCELLED = 1e-15

_IDENTITY = np.eye(2, dtype=complex).reshape(1, 2, 2, 1, 1)
_NO_CHANNELS = np.ones(2, dtype=np.int64)


class MatrixProductState:
    """Starts as |0…0⟩.

    Attributes:
        tensors: Indexed by site, bit, left bond and right bond, with room for the largest bond.
        bonds: The bond to the left of each site, and a last 1.
        fidelity: The product of the weights that the truncations kept. It estimates the squared
            overlap with the exact state.
    """

    def __init__(self, width: int, max_bond: int) -> None:
        self.tensors: Tensor = np.empty((width, 2, max_bond, max_bond), dtype=complex)
        self.tensors[:, :, 0, 0] = 1, 0
        self.bonds: Table = np.ones(width + 1, dtype=np.int64)
        self.fidelity = 1.0
        # The tensors before this site are isometries.
        self._centre = 0
        # From `_known` on, entry k holds the overlaps of the states of sites k and after.
        self._overlaps: Tensor = np.empty((width + 1, max_bond, max_bond), dtype=complex)
        self._overlaps[width, 0, 0] = 1
        self._known = width

    def apply(self, first: int, channels: Table, operators: Tensor) -> None:
        """Apply `operators[site, bit in, bit out, left, right]` to the sites from `first` on.

        `channels` are the operator's own bonds.
        """
        if first > self._centre:
            # The identity makes isometries of the tensors in between.
            gap = first - self._centre
            self.apply(self._centre, np.ones(gap + 2, np.int64), _IDENTITY.repeat(gap + 1, axis=0))
        state = self.tensors, self.bonds, self._overlaps, self._known
        self.fidelity *= _apply(*state, first, channels, operators, _IDENTITY[0])
        self._centre = first + len(operators) - 1
        self._known = self._centre + 1

    def orthonormalize(self) -> None:
        """Make every tensor an isometry, as drawing shots requires."""
        last = len(self.tensors) - 1
        self.apply(last, _NO_CHANNELS, _IDENTITY)
        tensor = self.tensors[last, :, : self.bonds[last], 0]
        tensor /= np.linalg.norm(tensor)


@inner
def _matrix(source: Tensor, rows: int, columns: int) -> Tensor:
    """A corner of a padded matrix, laid out as BLAS needs it."""
    corner = np.empty((rows, columns), np.complex128)
    for row in range(rows):
        for column in range(columns):
            corner[row, column] = source[row, column]
    return corner


@inner
def _adjoint(source: Tensor) -> Tensor:
    rows, columns = source.shape
    result = np.empty((columns, rows), np.complex128)
    for row in range(rows):
        for column in range(columns):
            result[column, row] = source[row, column].conjugate()
    return result


@inner
def _zeros(rows: int, columns: int) -> Tensor:
    return np.zeros((rows, columns), np.complex128)


@inner
def _extend(
    overlaps: Tensor, tensor: tuple[Tensor, Tensor], operator: Tensor, outer: int
) -> Tensor:
    """The overlaps [(channel, bond), (channel, bond)] of right-hand states, one site longer.

    Most pairs of channels have no overlap, and the result is Hermitian, so it is made by blocks.
    """
    left, right = tensor[0].shape
    channels = len(overlaps) // right
    adjoints = _adjoint(tensor[0]), _adjoint(tensor[1])
    result = _zeros(outer * left, outer * left)
    for a in range(outer):
        for b in range(a, outer):
            for bits in range(4):
                i, j = bits >> 1, bits & 1
                mixed = _zeros(right, right)
                is_used = False
                for c in range(channels):
                    for d in range(channels):
                        weight = operator[i, 0, a, c] * operator[j, 0, b, d].conjugate()
                        weight += operator[i, 1, a, c] * operator[j, 1, b, d].conjugate()
                        if abs(weight.real) + abs(weight.imag) < _CANCELLED:
                            continue
                        for x in range(right):
                            for y in range(right):
                                value = overlaps[unsigned(c * right + x), unsigned(d * right + y)]
                                mixed[x, y] += weight * value
                                is_used |= value != 0
                if not is_used:
                    continue
                block = np.dot(tensor[i], np.dot(mixed, adjoints[j]))
                for x in range(left):
                    for y in range(left):
                        row, column = unsigned(a * left + x), unsigned(b * left + y)
                        result[row, column] += block[x, y]
                        if a != b:
                            result[column, row] += block[x, y].conjugate()
    return result


@inner
def _absorb(
    carried: Tensor, tensor: tuple[Tensor, Tensor], operator: Tensor, channels: int
) -> Tensor:
    """[new bond, (channel, bond)] times one site, as [(new bond, bit), (channel, bond)]."""
    left, right = tensor[0].shape
    rows = len(carried)
    outer = carried.shape[1] // left
    block = _zeros(2 * rows, channels * right)
    for bit in range(2):
        mixed = np.dot(carried.reshape((rows * outer, left)), tensor[bit])
        for out in range(2):
            for a in range(outer):
                for c in range(channels):
                    weight = operator[bit, out, a, c]
                    if weight == 0:
                        continue
                    for x in range(rows):
                        for y in range(right):
                            value = weight * mixed[unsigned(x * outer + a), y]
                            block[unsigned(2 * x + out), unsigned(c * right + y)] += value
    return block


@inner
def _span(density: Tensor, total: float, most: int) -> Tensor:
    """Orthonormal rows that span a density matrix, or none if that takes more than `most`.

    A pivoted Cholesky factor spans it too, at a small part of the cost of its eigenvectors.
    """
    size = len(density)
    rows = _zeros(min(size, most), size)
    remaining = np.empty(size)
    for k in range(size):
        remaining[k] = density[k, k].real
    rank = 0
    while rank < size:
        pivot = 0
        unexplained = 0.0
        for k in range(size):
            unexplained += remaining[k]
            if remaining[k] > remaining[pivot]:
                pivot = k
        if unexplained <= _NEGLIGIBLE * total:
            break
        if rank == most:
            return _zeros(plain_int(0), size)
        scale = 1 / math.sqrt(remaining[pivot])
        for k in range(size):
            rows[rank, k] = density[pivot, k] * scale
        for earlier in range(rank):
            weight = rows[earlier, pivot].conjugate() * scale
            for k in range(size):
                rows[rank, k] -= weight * rows[earlier, k]
        for k in range(size):
            remaining[k] -= rows[rank, k].real ** 2 + rows[rank, k].imag ** 2
        rank += 1
    for row in range(rank):
        for earlier in range(row + 1):
            overlap = 0j
            for k in range(size):
                overlap += rows[earlier, k].conjugate() * rows[row, k]
            # Against the row itself, this change brings it to unit length.
            weight = overlap if earlier < row else complex(1 - 1 / math.sqrt(overlap.real))
            for k in range(size):
                rows[row, k] -= weight * rows[earlier, k]
    return _matrix(rows, rank, size)


@inner
def _leading(density: Tensor, most: int, may_fit: bool) -> tuple[Tensor, float, float]:
    """The adjoint of the basis to keep, its weight, and the whole weight."""
    size = len(density)
    total = 0.0
    for k in range(size):
        total += density[k, k].real
    if may_fit or size <= most:
        rows = _span(density, total, most)
        if len(rows):
            return rows, total, total
    weights, vectors = np.linalg.eigh(density)
    count = 0
    kept = 0.0
    while count < min(size, most) and weights[size - 1 - count] > _NEGLIGIBLE * total:
        kept += weights[size - 1 - count]
        count += 1
    rows = _zeros(count, size)
    for row in range(count):
        for k in range(size):
            rows[row, k] = vectors[k, size - 1 - row].conjugate()
    return rows, kept, total


@inner
def _site(tensors: Tensor, bonds: Table, site: int) -> tuple[Tensor, Tensor]:
    left, right = bonds[site], bonds[site + 1]
    return _matrix(tensors[site, 0], left, right), _matrix(tensors[site, 1], left, right)


@entry()
def _apply(
    tensors: Tensor,
    bonds: Table,
    plain_overlaps: Tensor,
    known: int,
    first: int,
    channels: Table,
    operators: Tensor,
    identity: Tensor,
) -> float:
    """`MatrixProductState.apply`, if all before `first` are isometries. Returns the weight kept."""
    last = first + len(operators) - 1
    most = tensors.shape[2]
    known = max(known, last + 1)
    latest = _matrix(plain_overlaps[known], bonds[known], bonds[known])
    for site in range(known - 1, last, -1):
        latest = _extend(latest, _site(tensors, bonds, site), identity, plain_int(1))
        for x in range(len(latest)):
            for y in range(len(latest)):
                plain_overlaps[site, x, y] = latest[x, y]
    overlaps = [latest]
    for site in range(last, first, -1):
        tensor = _site(tensors, bonds, site)
        at = site - first
        overlaps.append(_extend(overlaps[-1], tensor, operators[at], channels[at]))

    carried = _zeros(bonds[first], bonds[first])
    for x in range(len(carried)):
        carried[x, x] = 1
    fidelity = 1.0
    may_fit = bonds[first] < most
    for site in range(first, last + 1):
        at = site - first
        block = _absorb(carried, _site(tensors, bonds, site), operators[at], channels[at + 1])
        bonds[site] = len(carried)
        if site < last:
            density = np.dot(np.dot(block, overlaps[last - site]), _adjoint(block))
            rows, kept, total = _leading(density, most, may_fit)
            may_fit = len(rows) < most or kept == total
            fidelity *= min(1.0, kept / total)
            carried = np.dot(rows, block)
            scale = 1 / math.sqrt(kept)
            for x in range(len(carried)):
                for y in range(carried.shape[1]):
                    carried[x, y] *= scale
            block = _adjoint(rows)
        for x in range(len(block)):
            for y in range(block.shape[1]):
                tensors[site, x & 1, x >> 1, y] = block[x, y]
    return fidelity
