"""Determinants and spatial configurations as 64-bit keys, and the states of definite spin.

A determinant's low 32 bits are the orbitals with spin up, and its high 32 those with spin down. A
configuration's low 32 bits are the orbitals that hold two electrons, and its high 32 those that
hold one. A list holds whole configurations, each with every arrangement of its spins. S² never
leads out of such a list, so its states can have exactly the spin that is asked for.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qiskit_crid.util.arrays import Flags, Floats, Ints

Keys: TypeAlias = NDArray[np.uint64]

MOST_ORBITALS = 32
HALF = np.uint64(32)
LOW = np.uint64(2**32 - 1)
# A configuration with more arrangements than this is never listed. It allows 14 open shells.
MOST_ARRANGEMENTS = 3500
_PLACES = np.arange(32, dtype=np.uint64)


def occupations(halves: Keys, orbitals: int) -> Flags:
    """Keys × orbitals: the low bits of each key."""
    return (halves[:, None] >> _PLACES[:orbitals] & np.uint64(1)).astype(bool)


def half_keys(occupied: Flags) -> Keys:
    """The inverse of `occupations`."""
    keys: Keys = occupied @ (np.uint64(1) << _PLACES[: occupied.shape[-1]])
    return keys


def configurations_of(determinants: Keys) -> Keys:
    """The configuration of each determinant."""
    up = determinants & LOW
    down = determinants >> HALF
    configurations: Keys = (up & down) | (up ^ down) << HALF
    return configurations


def hartree_fock(electrons: tuple[int, int]) -> Keys:
    """The determinant that fills the first orbitals, as an array of one key."""
    up, down = electrons
    return np.array([(1 << up) - 1 | ((1 << down) - 1) << 32], dtype=np.uint64)


def irreps_of(configurations: Keys, irreps: Ints) -> Ints:
    """The irrep of each configuration, from those of the orbitals."""
    labels = np.zeros(len(configurations), dtype=np.intp)
    for bit in range(int(irreps.max()).bit_length()):
        odd = np.bitwise_count(configurations >> HALF & half_keys(irreps >> bit & 1 == 1)) & 1
        labels |= odd.astype(np.intp) << bit
    return labels


def sizes_of(configurations: Keys, spin: int) -> Ints:
    """How many determinants each configuration has, with `spin` more electrons up than down."""
    by_shells = np.array([math.comb(n, (n + spin) // 2) for n in range(MOST_ORBITALS + 1)])
    sizes: Ints = by_shells[np.bitwise_count(configurations >> HALF)]
    return sizes


def count_states(orbitals: int, electrons: tuple[int, int]) -> int:
    """How many states have the least spin that these electrons allow."""
    up, down = electrons
    higher = math.comb(orbitals, up + 1) * math.comb(orbitals, down - 1) if down else 0
    return math.comb(orbitals, up) * math.comb(orbitals, down) - higher


def excitations(determinants: Keys, orbitals: int) -> Keys:
    """The determinants, and all that one electron's move makes of them, each once."""
    moves = half_keys(np.eye(orbitals, dtype=bool))
    moves = (moves[:, None] | moves)[np.triu_indices(orbitals, 1)]
    moves = np.concatenate([moves, moves << HALF])
    possible = np.bitwise_count(determinants[:, None] & moves) == 1
    return np.union1d(determinants, (determinants[:, None] ^ moves)[possible])


def arrange(configurations: Keys, shells: int, spin: int) -> tuple[Keys, Floats]:
    """Configurations × arrangements: the determinants of configurations with `shells` open shells.

    Returns:
        Their keys, and the sign that takes each from the order of `spin_states`, orbital by
        orbital, to the order of the qubits, in which every spin up comes before every spin down.
    """
    doubled = (configurations & LOW)[:, None]
    single = configurations >> HALF
    places = np.nonzero(occupations(single, MOST_ORBITALS))[1].reshape(len(single), shells)
    raised = (np.uint64(1) << places.astype(np.uint64)) @ _arrangements(shells, spin).T
    up = doubled | raised
    down = doubled | (single[:, None] ^ raised)
    # Bit p becomes the parity of the electrons with spin down in the orbitals below p.
    below = down << np.uint64(1)
    for shift in (1, 2, 4, 8, 16):
        below ^= below << np.uint64(shift)
    return up | down << HALF, 1.0 - 2 * (np.bitwise_count(below & up) & 1)


@cache
def spin_states(shells: int, spin: int) -> Floats:
    """Arrangements × states: an orthonormal basis of the states with S = M = spin / 2.

    The spins are coupled one at a time, with Clebsch–Gordan coefficients. Each state is a sequence
    of steps of the total spin, up or down by ½, that never passes below 0.
    """
    steps = 2 * _arrangements(shells, spin).astype(np.intp) - 1
    totals = np.cumsum(steps, axis=1)
    paths = np.flatnonzero((totals >= 0).all(axis=1))
    states = np.ones((len(steps), len(paths)))
    for shell in range(shells):
        # Twice the total spin and its projection so far, and this electron's own projection.
        total = totals[paths, shell]
        own = steps[:, shell, None]
        aligned = own * totals[:, shell, None]
        rising = np.sqrt(np.maximum(total + aligned, 0) / np.maximum(2 * total, 1))
        falling = -own * np.sqrt(np.maximum(total + 2 - aligned, 0) / (2 * total + 4))
        states *= np.where(steps[paths, shell] > 0, rising, falling)
    return states


@cache
def _arrangements(shells: int, spin: int) -> Flags:
    """Arrangements × open shells: which of them have spin up."""
    chosen = list(combinations(range(shells), (shells + spin) // 2))
    raised = np.zeros((len(chosen), shells), dtype=bool)
    np.put_along_axis(raised, np.array(chosen, dtype=np.intp), True, axis=1)
    return raised
