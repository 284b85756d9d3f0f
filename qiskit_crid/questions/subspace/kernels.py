"""The compiled loops over determinants. `determinants.PairIndex` explains their arguments.

Importing this module imports Numba, so `question.py` imports what needs it only once it is chosen.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_crid.simulator.jit import entry, inner

_U = np.uint64
_ONE = _U(1)
_HALF = _U(32)
_LOW = _U(2**32 - 1)
# An odd number near 2⁶⁴ over the golden ratio, which spreads keys evenly over a hash table.
_SPREAD = _U(0x9E3779B97F4A7C15)
# A float's bits, shifted right by this, keep its exponent and two bits of its mantissa. That sorts
# sizes into four bins for each power of two.
BIN_SHIFT = 50


@inner
def _count(bits: Any) -> Any:
    """The number of set bits."""
    bits = bits - ((bits >> _ONE) & _U(0x5555555555555555))
    bits = (bits & _U(0x3333333333333333)) + ((bits >> _U(2)) & _U(0x3333333333333333))
    bits = (bits + (bits >> _U(4))) & _U(0x0F0F0F0F0F0F0F0F)
    return (bits * _U(0x0101010101010101)) >> _U(56)


@inner
def _occupied(key: Any, places: Any) -> int:
    """Fill `places` with the positions of the set bits, and return how many there are."""
    found = 0
    while key:
        places[found] = _count(~key & (key - _ONE))
        key &= key - _ONE
        found += 1
    return found


@inner
def _diagonal(key: Any, pair_energies: Any, places: Any) -> float:
    total = 0.0
    for i in range(_occupied(key, places)):
        for j in range(i):
            total += pair_energies[places[i], places[j]]
    return total


@entry()
def diagonals(keys: Any, pair_energies: Any, out: Any) -> None:
    """⟨x|H|x⟩ of each determinant, without the constant."""
    places = np.empty(64, np.uint64)
    for index in range(len(keys)):
        out[index] = _diagonal(keys[index], pair_energies, places)


@entry()
def remove_pairs(keys: Any, pair_at: Any, rests: Any, pairs: Any, signs: Any) -> None:
    """For each determinant and each two of its electrons: what is left, which two, and the sign."""
    places = np.empty(64, np.uint64)
    member = 0
    for key in keys:
        for i in range(_occupied(key, places)):
            for j in range(i):
                rests[member] = key ^ (_ONE << places[i]) ^ (_ONE << places[j])
                pairs[member] = pair_at[places[i], places[j]]
                signs[member] = 1 if (i + j) % 2 else -1
                member += 1


@entry()
def multiply(index: Any, table: Any, vector: Any, out: Any) -> None:
    """Add H·vector to `out`."""
    starts, _, weights, owners, pairs, columns, signs = index
    sums = np.empty(table.shape[1])
    for group in range(len(weights)):
        first = starts[group]
        size = starts[group + 1] - first
        for i in range(size):
            sums[_U(i)] = 0.0
        for j in range(first, first + size):
            amplitude = signs[_U(j)] * vector[owners[_U(j)]]
            row = pairs[_U(j)]
            for i in range(size):
                sums[_U(i)] += amplitude * table[row, columns[_U(first + i)]]
        for i in range(size):
            member = _U(first + i)
            out[owners[member]] += weights[group] * signs[member] * sums[_U(i)]


@entry()
def matrix(index: Any, table: Any, out: Any) -> None:
    """Add H to the dense matrix `out`."""
    starts, _, weights, owners, pairs, columns, signs = index
    for group in range(len(weights)):
        for j in range(starts[group], starts[group + 1]):
            for i in range(starts[group], starts[group + 1]):
                sign = weights[group] * signs[i] * signs[j]
                out[owners[j], owners[i]] += sign * table[pairs[j], columns[i]]


@entry()
def pair_density(index: Any, vector: Any, out: Any) -> None:
    """Add to `out` the factor with which each entry of a table enters ⟨vector|H|vector⟩."""
    starts, _, weights, owners, pairs, columns, signs = index
    for group in range(len(weights)):
        for j in range(starts[group], starts[group + 1]):
            amplitude = weights[group] * signs[j] * vector[owners[j]]
            for i in range(starts[group], starts[group + 1]):
                out[pairs[j], columns[i]] += amplitude * signs[i] * vector[owners[i]]


@inner
def _couplings(index: Any, group: int, table: Any, vector: Any, sums: Any) -> None:
    """One group's coupling to each determinant made of its rest and a pair, without the sign."""
    starts, _, weights, owners, pairs, _, signs = index
    for column in range(len(sums)):
        sums[column] = 0.0
    for j in range(starts[group], starts[group + 1]):
        amplitude = weights[group] * signs[j] * vector[owners[j]]
        row = pairs[j]
        for column in range(len(sums)):
            sums[column] += amplitude * table[row, column]


@entry()
def count_couplings(index: Any, table: Any, masks: Any, vector: Any, bins: Any) -> None:
    """A histogram of the sizes of the terms that `outside` would add up."""
    starts, rests, weights, _, pairs, columns, _ = index
    sums = np.empty(table.shape[1])
    patterns = sums.view(np.uint64)
    for group in range(len(weights)):
        _couplings(index, group, table, vector, sums)
        first = np.int64(pairs[starts[group]]) - np.int64(columns[starts[group]])
        for column in range(len(sums)):
            if sums[column] != 0 and not masks[first + column] & rests[group]:
                bins[(patterns[column] << _ONE) >> _U(BIN_SHIFT + 1)] += 1


@inner
def _slot(slots: Any, key: Any, part: int, parts: int) -> int:
    """Where a key is or belongs in a hash table, or −1 if it belongs to another part."""
    mixed = (key ^ (key >> _U(29))) * _SPREAD
    if parts > 1 and ((mixed >> _U(20)) & _U(0xFFF)) % _U(parts) != _U(part):
        return -1
    slot: Any = np.int64(((mixed >> _HALF) * _U(len(slots))) >> _HALF)
    while slots[slot, 0] != 0 and slots[slot, 0] != key:
        slot = slot + 1 if slot + 1 < len(slots) else 0
    slots[slot, 0] = key
    return int(slot)


@entry()
def outside(
    index: Any,
    table: Any,
    masks: Any,
    vector: Any,
    inside: Any,
    least: float,
    singlet: bool,
    part: int,
    parts: int,
    slots: Any,
) -> None:
    """Sum ⟨x|H|vector⟩ in the hash table `slots`, whose rows are a key and the bits of a float.

    Terms below `least` are left out, and the determinants `inside` the list get NaN. For a singlet,
    x and its mirror image share the slot of the smaller key.
    """
    starts, rests, weights, _, pairs, columns, _ = index
    values = slots.view(np.float64)
    for key in inside:
        slot = _slot(slots, key, part, parts)
        if slot >= 0:
            values[slot, 1] = np.nan
    sums = np.empty(table.shape[1])
    for group in range(len(weights)):
        _couplings(index, group, table, vector, sums)
        first = np.int64(pairs[starts[group]]) - np.int64(columns[starts[group]])
        rest = rests[group]
        for column in range(len(sums)):
            if abs(sums[column]) < least or masks[first + column] & rest:
                continue
            mask = masks[first + column]
            key = rest | mask
            if singlet:
                key = min(key, (key >> _HALF) | (key << _HALF))
            slot = _slot(slots, key, part, parts)
            if slot >= 0:
                upper = mask & (mask - _ONE)
                between = _count(rest & (upper - (mask ^ upper)))
                values[slot, 1] += -sums[column] if between & _ONE else sums[column]


@entry()
def gains(slots: Any, pair_energies: Any, energy: float, singlet: bool, out: Any) -> None:
    """How far each determinant of a hash table would lower `energy`, if it alone were added."""
    values = slots.view(np.float64)
    places = np.empty(64, np.uint64)
    for slot in range(len(slots)):
        key = slots[slot, 0]
        square = values[slot, 1] ** 2
        if not square > 0:
            continue
        if singlet and key >> _HALF != key & _LOW:
            square /= 2
        gap = abs(_diagonal(key, pair_energies, places) - energy)
        out[slot] = 2 * square / (np.sqrt(gap * gap + 4 * square) + gap)
