"""A matrix product state that takes one operator at a time, and keeps its bonds within a limit."""

from __future__ import annotations

import numpy as np

from qiskit_crid.simulator.mps.kernels import Tensor
from qiskit_crid.util.arrays import Ints

# Schmidt weights below this share of the whole are rounding error.
_NEGLIGIBLE = 1e-13


class MatrixProductState:
    """Starts as |0…0⟩. Its tensors are indexed by left bond, bit and right bond.

    An operator is applied by the density-matrix method: from left to right, each bond keeps the
    leading eigenvectors of the exact reduced density matrix of all that lies to its left.

    Attributes:
        fidelity: The product of the weights that the truncations kept. It estimates the squared
            overlap with the exact state.
    """

    def __init__(self, width: int, max_bond: int) -> None:
        self.fidelity = 1.0
        self._max_bond = max_bond
        self._tensors: list[Tensor] = [np.eye(2, 1, dtype=complex)[None]] * width
        # The tensors before this site are isometries.
        self._centre = 0
        # Entry k holds the overlaps of the states of the last k sites, while those stay the same.
        self._overlaps: list[Tensor] = [np.ones((1, 1), dtype=complex)]

    def apply(self, first: int, operators: list[Tensor]) -> None:
        """Apply tensors [left, bit out, bit in, right] to the sites from `first` on."""
        tensors, last = self._tensors, first + len(operators) - 1
        self._move_centre(first)
        overlaps = [self._overlaps_after(last)]
        for site in range(last, first, -1):
            overlaps.append(_extend(overlaps[-1], tensors[site], operators[site - first]))
        carried = np.eye(len(tensors[first]), dtype=complex)
        for site, operator in enumerate(operators, first):
            block = _absorb(carried, tensors[site], operator)
            if site < last:
                basis, kept = self._leading(block @ overlaps.pop() @ block.conj().T)
                block, carried = basis, basis.conj().T @ block / np.sqrt(kept)
            tensors[site] = block.reshape(-1, 2, block.shape[1])
        self._centre = last

    def padded(self) -> tuple[Tensor, Ints]:
        """The orthonormal tensors and their bonds, as `kernels.sample_rows` takes them."""
        tensors = self._tensors
        self._move_centre(len(tensors) - 1)
        tensors[-1] = tensors[-1] / np.linalg.norm(tensors[-1])
        bonds = np.array([*map(len, tensors), 1], dtype=np.int64)
        result = np.zeros((len(tensors), 1, 2, bonds.max(), bonds.max()), dtype=complex)
        for site, tensor in enumerate(tensors):
            result[site, 0, :, : bonds[site], : bonds[site + 1]] = tensor.transpose(1, 0, 2)
        return result, bonds

    def _leading(self, density: Tensor) -> tuple[Tensor, float]:
        """The eigenvectors to keep, and their weight."""
        weights, vectors = np.linalg.eigh(density)
        total = weights.sum()
        count = min(self._max_bond, int(np.count_nonzero(weights > _NEGLIGIBLE * total)))
        kept = weights[-count:].sum()
        self.fidelity *= min(1.0, kept / total)
        return np.ascontiguousarray(vectors[:, -count:]), kept

    def _move_centre(self, target: int) -> None:
        tensors = self._tensors
        for site in range(self._centre, target):
            basis, rest = np.linalg.qr(tensors[site].reshape(-1, tensors[site].shape[2]))
            tensors[site] = basis.reshape(-1, 2, basis.shape[1])
            tensors[site + 1] = np.tensordot(rest, tensors[site + 1], 1)

    def _overlaps_after(self, site: int) -> Tensor:
        """The overlaps of the states right of `site`. Those that reach further left are dropped."""
        known, count = self._overlaps, len(self._tensors) - site
        del known[count:]
        while len(known) < count:
            known.append(_extend(known[-1], self._tensors[-len(known)], _IDENTITY))
        return known[-1]


_IDENTITY = np.eye(2, dtype=complex).reshape(1, 2, 2, 1)


def _absorb(carried: Tensor, tensor: Tensor, operator: Tensor) -> Tensor:
    """[new bond, (channels, bond)] times one site, as [(new bond, bit), (channels, bond)]."""
    left, _, right = tensor.shape
    mixed = carried.reshape(-1, left) @ tensor.reshape(left, -1)
    matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * len(operator))
    return (matrix @ mixed.reshape(len(carried), -1, right)).reshape(2 * len(carried), -1)


def _extend(overlaps: Tensor, tensor: Tensor, operator: Tensor) -> Tensor:
    """The overlaps [(channels, bond), (channels, bond)] of right-hand states, one site longer."""
    left, _, right = tensor.shape
    outer, inner = len(operator), operator.shape[3]
    # Both sides of the operator at once, summed over the outgoing bit.
    flat = operator.transpose(0, 3, 2, 1).reshape(-1, 2)
    pair = (flat @ flat.conj().T).reshape(outer, inner, 2, outer, inner, 2)
    pair = pair.transpose(0, 3, 2, 5, 1, 4).reshape(4 * outer * outer, inner * inner)
    blocks = overlaps.reshape(inner, right, inner, right).transpose(0, 2, 1, 3)
    mixed = (pair @ blocks.reshape(inner * inner, -1)).reshape(outer * outer, 2, 2, right, right)
    mixed = mixed.transpose(0, 1, 3, 2, 4).reshape(-1, 2 * right)
    wide = tensor.reshape(left, -1)
    result = wide @ (mixed @ wide.conj().T).reshape(outer * outer, 2 * right, left)
    result = result.reshape(outer, outer, left, left).transpose(0, 2, 1, 3)
    return result.reshape(outer * left, -1)
