"""Bitstrings packed into bytes, as Qiskit's `BitArray` holds them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.util.arrays import Bits, Flags, Ints


def unpack(bits: Bits, num_qubits: int) -> Bits:
    """0 and 1 along the last axis, where column i is qubit i."""
    # NumPy is many times quicker on one long run of bytes than along a short last axis.
    ones = np.unpackbits(_reversed(bits), bitorder="little")
    return ones.reshape(*bits.shape[:-1], 8 * bits.shape[-1])[..., :num_qubits]


def pack(ones: Bits | Flags) -> Bits:
    """The inverse of `unpack`."""
    *leading, width = ones.shape
    size = -(-width // 8)
    padded = np.zeros((*leading, 8 * size), dtype=bool)
    padded[..., :width] = ones
    return _reversed(np.packbits(padded, bitorder="little").reshape(*leading, size))


def _reversed(bits: Bits) -> Bits:
    """A copy with the bytes of each bitstring in the opposite order."""
    if bits.shape[-1] > 8 or bits.size < 512:
        return bits[..., ::-1].copy()
    turned = np.empty(bits.shape, dtype=np.uint8)
    for byte in range(bits.shape[-1]):
        turned[..., byte] = bits[..., -1 - byte]
    return turned


def from_strings(bitstrings: Sequence[str], num_qubits: int) -> Bits:
    """Packs strings in Qiskit order."""
    size = -(-num_qubits // 8)
    data = b"".join(int(bitstring, 2).to_bytes(size) for bitstring in bitstrings)
    return np.frombuffer(data, dtype=np.uint8).reshape(-1, size)


def to_string(bits: Bits, num_qubits: int) -> str:
    """One bitstring in Qiskit order."""
    return format(int.from_bytes(bits.tobytes()), f"0{num_qubits}b")


def from_indices(indices: Ints, num_qubits: int) -> Bits:
    """Packs positions in a statevector."""
    return indices.astype(">u8")[..., None].view(np.uint8)[..., -((num_qubits + 7) // 8) :].copy()


def distinct(bits: Bits) -> Bits:
    """The different bitstrings among `bits`, sorted."""
    size = bits.shape[-1]
    flat = bits.reshape(-1, size)
    if size > 8:
        keys = np.unique(np.ascontiguousarray(flat).view(f"V{size}"))
        return keys.view(np.uint8).reshape(-1, size)
    if size <= 2:
        numbers = np.ascontiguousarray(flat).view(f">u{size}").ravel().astype(np.intp)
        present = np.zeros(numbers.max(initial=0) + 1, dtype=bool)
        present[numbers] = True
        return present.nonzero()[0].astype(f">u{size}")[:, None].view(np.uint8)
    # Sorting machine words is many times quicker than comparing bytes.
    padded = np.zeros((len(flat), 8), dtype=np.uint8)
    padded[:, 8 - size :] = flat
    words = np.sort(padded.view(">u8").ravel().astype(np.uint64))
    first = np.ones(len(words), dtype=bool)
    first[1:] = words[1:] != words[:-1]
    return words[first].astype(">u8")[:, None].view(np.uint8)[:, 8 - size :].copy()
