"""Correlators of Pauli strings, from packed bits or from exact probabilities."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qiskit_crid.measurement.bits import unpack
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

_TILE_TERMS = 2048  # This many terms by 64 shots, as floats, stay in the processor's cache.
_BIT_VALUES = (1 << np.arange(8, dtype=np.uint8))[:, None, None]


class Terms:
    """Distinct Pauli strings. In a basis that measures it, a term reads as the parity of its bits.

    Attributes:
        z: Terms × qubits: where a term has Z or Y.
        x: Where it has X or Y.
        masks: Where it has any of the three.
        diagonal: Whether all are strings of I and Z, so that a bitstring has an energy.
    """

    def __init__(self, z: Flags, x: Flags | None = None) -> None:
        self.z = z
        self.x = np.zeros_like(z) if x is None else x
        self.diagonal = not self.x.any()
        self.masks = masks = z if self.diagonal else z | self.x
        self.num_qubits: int = masks.shape[1]
        self.is_identity: Flags = masks.sum(axis=1) == 0
        # The identity reads an extra qubit that is always 0, so that no term is empty.
        owners, qubits = np.nonzero(np.column_stack([masks, self.is_identity]))
        self.owners: Ints = owners
        self.qubits: Ints = qubits
        self.starts: Ints = np.searchsorted(owners, np.arange(len(masks)))

    def __len__(self) -> int:
        return len(self.masks)

    def require_diagonal(self, what: str) -> None:
        """Refuse `what`, which needs the energy of a bitstring, if some term has X or Y."""
        if not self.diagonal:
            term = self.x.any(axis=1).argmax()
            label = "".join("IZXY"[letter] for letter in (self.z[term] + 2 * self.x[term])[::-1])
            raise ValueError(
                f"{what} needs a diagonal Hamiltonian (I and Z only), as a bitstring has no "
                f"energy under X or Y; got the term {label}"
            )

    def correlators(self, bits: Bits) -> Floats:
        """Rows × terms, from rows × shots of bitstrings."""
        odd = np.bitwise_count(self._packed_parities(bits)).sum(axis=-1, dtype=np.intp)
        correlators: Floats = 1 - 2 * odd.T / bits.shape[1]
        return correlators

    def odd_sums(self, bits: Bits, weights: Any) -> Iterator[tuple[slice, Floats]]:
        """`weights @ parities`, a bounded block of shots at a time. `weights` may be sparse."""
        tiles = [slice(start, start + _TILE_TERMS) for start in range(0, len(self), _TILE_TERMS)]
        parts = [(tile, weights[:, tile] if len(tiles) > 1 else weights) for tile in tiles]
        block = 64 * (_TILE_TERMS // min(len(self), _TILE_TERMS))
        # Packing has a fixed cost, so several blocks share it.
        for start in range(0, len(bits), 16 * block):
            batch = bits[start : start + 16 * block]
            packed = self._packed_parities(batch[None])[:, 0].view(np.uint8)
            for first in range(0, len(batch), block):
                count = min(block, len(batch) - first)
                odd = packed[:, first // 8 : (first + block) // 8]
                sums = (part @ np.unpackbits(odd[t], 1, count).astype(float) for t, part in parts)
                yield slice(start + first, start + first + count), reduce(np.add, sums)

    def signs(self, bits: Bits) -> Floats:
        """Bitstrings × terms of ±1: the correlators of a few basis states."""
        self.require_diagonal("valuing a bitstring")
        if len(bits) <= 8:  # Too few to repay packing them into words.
            ones = np.zeros((len(bits), self.num_qubits + 1), dtype=np.uint8)
            ones[:, :-1] = unpack(bits, self.num_qubits)
            return 1 - 2.0 * np.bitwise_xor.reduceat(ones[:, self.qubits], self.starts, axis=1)
        odd = np.unpackbits(self._packed_parities(bits[None])[:, 0].view(np.uint8), 1, len(bits))
        return (1 - 2 * odd.view(np.int8)).astype(float).T

    def energies(self, bits: Bits, weights: Floats) -> Floats:
        """Each bitstring's value under `weights`, which has a row for each term."""
        self.require_diagonal("valuing a bitstring")
        rows = weights.reshape(len(self), -1).T
        energies = np.empty((len(bits), len(rows)))
        total = rows.sum(axis=1)
        for where, odd in self.odd_sums(bits, rows):
            energies[where] = total - 2 * odd.T
        return energies.reshape(len(bits), *weights.shape[1:])

    def exact_correlators(self, probabilities: Floats) -> Floats:
        """Rows × terms, from rows of 2ⁿ probabilities."""
        (high_signs, high_index), (low_signs, low_index) = self._halves
        square = probabilities.reshape(len(probabilities), high_signs.shape[1], -1)
        correlators: Floats = (high_signs @ square @ low_signs.T)[:, high_index, low_index]
        correlators[:, self.is_identity] = 1.0
        return correlators

    @cached_property
    def _halves(self) -> list[tuple[Floats, Ints]]:
        """A term's sign is a product over two halves of the qubits, and few halves differ."""
        halves = []
        for masks in (self.masks[:, self.num_qubits // 2 :], self.masks[:, : self.num_qubits // 2]):
            width = masks.shape[1]
            distinct, index = np.unique(masks @ (1 << np.arange(width)), return_inverse=True)
            odd = np.bitwise_count(distinct[:, None] & np.arange(2**width)) & 1
            halves.append((1 - 2.0 * odd, index))
        return halves

    def _packed_parities(self, bits: Bits) -> Any:
        """Terms × rows × words, with 64 shots to a word."""
        rows, shots, size = bits.shape
        by_byte = np.zeros((size, 1, rows, -(-shots // 64) * 64), dtype=np.uint8)
        by_byte[:, 0, :, :shots] = bits.transpose(2, 0, 1)[::-1]
        # Each qubit's bit of every shot, and then the extra qubit that is always 0.
        words = np.zeros((8 * size + 1, rows, by_byte.shape[-1] // 64), dtype=np.uint64)
        words[:-1] = np.packbits(by_byte & _BIT_VALUES).view(np.uint64).reshape(words[:-1].shape)
        words[self.num_qubits] = 0
        if self._by_position is None:
            return np.bitwise_xor.reduceat(words[self.qubits], self.starts, axis=0)
        parities = words.take(self._by_position[0], axis=0)
        for qubits in self._by_position[1:]:
            parities ^= words.take(qubits, axis=0)
        return parities

    @cached_property
    def _by_position(self) -> Ints | None:
        """Each term's first qubit, its second and so on, or None if that is the slower way."""
        positions = np.arange(len(self.qubits)) - self.starts[self.owners]
        longest = positions.max(initial=0) + 1
        if longest > 4 and (len(self) < 64 or longest * len(self) > 4 * len(self.qubits)):
            return None
        table = np.full((longest, len(self)), self.num_qubits)
        table[positions, self.owners] = self.qubits
        return table
