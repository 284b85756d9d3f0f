"""From shots to configurations: reading a user's counts, and repairing the wrong electrons.

The repair is the configuration recovery of Robledo-Moreno et al. (arXiv:2405.05068). A half of a
shot with too many or too few electrons has just as many bits flipped as it must, and a bit is the
likelier to flip the more it disagrees with its orbital's mean occupation.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qiskit_crid.measurement.bits import unpack
from qiskit_crid.questions.subspace.configurations import (
    HALF,
    Keys,
    configurations_of,
    half_keys,
    irreps_of,
)
from qiskit_crid.util.arrays import Flags, Floats, Ints

# More shots than this are thinned at random before they are repaired, to bound time and memory.
_MOST_REPAIRED = 200_000
# Of fewer shots than this each is repaired several times, as a repair costs far less than a shot.
_LEAST_REPAIRED = 3000
# How often a shot's repair is drawn again while its irrep is not a wanted one.
_TRIES = 4
# The least odds of a flip, so that an orbital which the state so far lacks can still be found.
_LEAST_ODDS = 0.01
# Standard errors by which another order of bits must fit better, before the samples are refused.
_CLEARLY = 6.0


class Shots:
    """Distinct bitstrings with their counts.

    Attributes:
        ones: Bitstrings × qubits. Column p is qubit p.
        counts: How often each was seen.
    """

    def __init__(self, ones: Flags, counts: Ints | None = None) -> None:
        packed = np.ascontiguousarray(np.packbits(ones, axis=1))
        rows = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, places = np.unique(rows, return_index=True, return_inverse=True)
        self.ones: Flags = ones[first].astype(bool)
        self.counts: Ints = np.bincount(places, counts).astype(np.intp)

    @classmethod
    def coin_flips(cls, shots: int, qubits: int, rng: np.random.Generator) -> Shots:
        """Shots in which every bit is a fair coin."""
        return cls(rng.integers(0, 2, (min(shots, _MOST_REPAIRED), qubits), dtype=bool))

    @property
    def total(self) -> int:
        """How many shots there are."""
        return int(self.counts.sum())

    def as_counts(self) -> dict[str, int]:
        """The inverse of `read_samples`."""
        characters = np.ascontiguousarray(self.ones[:, ::-1].astype(np.uint8) + ord("0"))
        strings = characters.view(f"S{self.ones.shape[1]}").ravel().astype(str)
        return dict(zip(strings.tolist(), self.counts.tolist(), strict=True))

    def valid(self, electrons: tuple[int, int]) -> Flags:
        """Which bitstrings have the right number of electrons of each spin."""
        right: Flags = (self._halves().sum(axis=2) == electrons).all(axis=1)
        return right

    def measured(self, electrons: tuple[int, int]) -> Keys:
        """The configurations of the bitstrings that need no repair."""
        return np.unique(_configurations(self._halves()[self.valid(electrons)]))

    def repaired(
        self,
        electrons: tuple[int, int],
        means: Floats,
        irreps: Ints,
        wanted: list[int],
        rng: np.random.Generator,
    ) -> tuple[Keys, Floats]:
        """The configurations that random repairs of the shots give, and how often each came out.

        Args:
            electrons: How many there must be of each spin.
            means: Anchors × spin × orbitals of mean occupations. Each shot takes one at random.
            irreps: Of the orbitals.
            wanted: The irreps to keep.
            rng: Draws the flips.
        """
        valid = self.valid(electrons)
        keys = [_configurations(self._halves()[valid])]
        times = self.counts * -(-_LEAST_REPAIRED // self.total)
        counts = [times[valid]]
        copies = np.where(valid, 0, times)
        if copies.sum() > _MOST_REPAIRED:
            copies = rng.binomial(copies, _MOST_REPAIRED / copies.sum())
        halves = np.repeat(self._halves(), copies, axis=0)
        for _ in range(_TRIES):
            chosen = means[rng.integers(len(means), size=len(halves))]
            drawn = _configurations(_repair(halves, chosen, electrons, rng))
            keys.append(drawn)
            counts.append(np.ones(len(drawn), dtype=np.intp))
            halves = halves[~np.isin(irreps_of(drawn, irreps), wanted)]
        distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
        kept = np.isin(irreps_of(distinct, irreps), wanted)
        return distinct[kept], np.bincount(places, np.concatenate(counts))[kept].astype(float)

    def _halves(self) -> Flags:
        """Bitstrings × spin × orbitals."""
        return self.ones.reshape(len(self.ones), 2, -1)


def _repair(
    halves: Flags, means: Floats, electrons: tuple[int, int], rng: np.random.Generator
) -> Flags:
    excess = halves.sum(axis=2, keepdims=True) - np.array(electrons)[:, None]
    odds = np.abs(halves - means) + _LEAST_ODDS
    # Each bit that may flip draws an exponential time at the rate `odds`. The earliest few are a
    # weighted sample without replacement.
    clocks = np.where(halves == (excess > 0), rng.standard_exponential(halves.shape) / odds, np.inf)
    last = np.take_along_axis(np.sort(clocks), np.maximum(np.abs(excess) - 1, 0), axis=2)
    repaired: Flags = halves ^ ((clocks <= last) & (excess != 0))
    return repaired


def _configurations(halves: Flags) -> Keys:
    return configurations_of(half_keys(halves[:, 0]) | half_keys(halves[:, 1]) << HALF)


def read_samples(samples: Any) -> Shots:
    """A user's `BitArray`, or counts keyed by bitstring with qubit 0 on the right."""
    if isinstance(samples, BitArray):
        if not samples.size * samples.num_shots * samples.num_bits:
            raise ValueError("samples must hold at least one shot, got an empty BitArray")
        packed = samples.array.reshape(-1, samples.array.shape[-1])
        return Shots(unpack(packed, samples.num_bits).astype(bool))
    if not isinstance(samples, Mapping):
        raise TypeError(
            "samples must be a BitArray, such as result[0].data.meas, or counts such as "
            f"{{'0101': 12}}, got {type(samples).__name__}"
        )
    strings = []
    counts = []
    for key, count in samples.items():
        if not isinstance(key, str) or not key.strip() or key.strip("01 "):
            raise ValueError(
                f"each key of samples must be a string of 0 and 1, got {key!r:.80}; for integer "
                "or hexadecimal keys, pass BitArray.from_counts(counts, num_bits=qubits)"
            )
        whole = isinstance(count, numbers.Real) and 0 <= float(count) < 2**53 and count % 1 == 0
        if not whole:
            raise ValueError(
                f"samples must count shots in whole numbers, got {count!r:.80} for {key!r:.80}; "
                "multiply probabilities by the number of shots, and round them"
            )
        if count:
            strings.append(key.replace(" ", ""))
            counts.append(int(count))
    widths = sorted(set(map(len, strings)))
    if not widths:
        raise ValueError("samples must hold at least one shot, got none")
    if len(widths) > 1:
        raise ValueError(
            f"the bitstrings of samples must be equally long, got {widths[0]} and {widths[-1]} "
            "bits; keep their leading zeros"
        )
    characters = np.frombuffer("".join(strings).encode(), dtype=np.uint8).reshape(-1, widths[0])
    return Shots(characters[:, ::-1] == ord("1"), np.array(counts))


def check_layout(shots: Shots, orbitals: int, electrons: tuple[int, int]) -> None:
    """Refuse samples of the wrong width, or whose bits clearly lie in another order.

    Repair would hide a wrong order, as it turns any bits into valid ones. So each order that other
    programs use is tried, and judged by how many of a shot's electrons lie in the orbitals that
    Hartree–Fock fills.
    """
    width = shots.ones.shape[1]
    if width != 2 * orbitals:
        hint = "Leave out any ancilla, and check the molecule's active space"
        if width % 2 == 0:
            hint = f"If they are of {width // 2} orbitals, give the molecule that active space"
        raise ValueError(
            f"samples must have {2 * orbitals} bits, two for each of the molecule's {orbitals} "
            f"active orbitals, got {width}. {hint}"
        )
    qubits = np.arange(width)
    filled = np.concatenate([np.arange(orbitals) < count for count in electrons])
    paired = qubits.reshape(orbitals, 2).T.ravel()
    orders = {
        "are reversed": qubits[::-1],
        "have the halves of the two spins exchanged": np.roll(qubits, orbitals),
        "have each spin's half reversed": np.roll(qubits[::-1], orbitals),
        "alternate between the spins": paired,
        "are reversed and alternate between the spins": width - 1 - paired,
    }
    best = (0.0, "")
    for fault, order in orders.items():
        signs = -filled.astype(np.int8)
        signs[order[filled]] += 1
        better = shots.ones @ signs
        mean = np.average(better, weights=shots.counts)
        spread = np.sqrt(np.average((better - mean) ** 2, weights=shots.counts) / shots.total)
        # The second bound keeps a device's uneven readout, over very many shots, from counting.
        if mean > _CLEARLY * spread and mean > 0.05 * np.count_nonzero(signs):
            best = max(best, (float(mean), fault))
    if best[1]:
        example = "".join("01"[bit] for bit in filled[::-1].tolist())
        raise ValueError(
            f"the bits of samples seem to be in another order: they fit the molecule better if "
            f"they {best[1]}. Qubit 0 must be the rightmost bit, with spin up in the right half, "
            f"so that the Hartree–Fock state reads {example}"
        )
