"""Product states whose shots often keep one-hot constraints, as those of a tour or an assignment.

Swapping two stops of a tour flips four particular bits, which a blur over all bits almost never
does. So a row frees a few of a bitstring's ones, spreads each evenly over the places that are then
open, and holds every other qubit fixed. Choosing what to free is classical and blind to the
objective. Which arrangement comes out is left to the shots.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.util.arrays import Flags, Floats, Ints

# More is freed while each arrangement keeps this chance, and so shows in most rows of 256 shots.
_LEAST_CHANCE = 1 / 400
# The most qubits outside the groups that a row frees. Each halves the chance of any arrangement.
_MOST_LOOSE = 2


class OneHot:
    """Groups of qubits that must each hold a single 1. They may overlap, as rows and columns do."""

    def __init__(self, groups: Sequence[Ints], num_qubits: int) -> None:
        self._members = np.zeros((len(groups), num_qubits), dtype=bool)
        for row, qubits in zip(self._members, groups, strict=True):
            row[qubits] = True
        self._grouped: Flags = np.asarray(self._members.any(axis=0))

    @classmethod
    def find(cls, counts: Sequence[tuple[Ints, int]], num_qubits: int) -> OneHot | None:
        """The groups among `counts`, if there are several and they hold most of the qubits."""
        groups = [qubits for qubits, ones in counts if ones == 1]
        worthwhile = len(groups) > 1 and 2 * len(set().union(*groups)) > num_qubits
        return cls(groups, num_qubits) if worthwhile else None

    def chances(self, ones: Flags, rng: np.random.Generator) -> Floats:
        """Each qubit's chance of reading 1, in a row that samples around the bitstring `ones`."""
        ones = self._mended(ones, rng)
        loose = rng.permutation(np.flatnonzero(~self._grouped))[: rng.integers(_MOST_LOOSE + 1)]
        fixed, chances = ones & self._grouped, ones.astype(float)
        for qubit in rng.permutation(np.flatnonzero(fixed)):
            fixed[qubit] = False
            wider = np.where(self._grouped, fixed + self._spread(fixed), ones)
            wider[loose] = 0.5
            moves = (chances[self._grouped] % 1).any()
            if moves and np.where(ones, wider, 1 - wider).prod() < _LEAST_CHANCE:
                break
            chances = wider
        return chances

    def _open(self, fixed: Flags) -> Flags:
        """The qubits that could take a 1, as none of their groups has one."""
        taken = self._members[self._members[:, fixed].any(axis=1)].any(axis=0)
        places: Flags = self._grouped & ~taken
        return places

    def _spread(self, fixed: Flags) -> Floats:
        """For each open qubit, 1 over the open qubits of its widest group."""
        places = self._members & self._open(fixed)
        rivals = (places * places.sum(axis=1, keepdims=True)).max(axis=0)
        spread: Floats = (rivals > 0) / np.maximum(rivals, 1)
        return spread

    def _mended(self, ones: Flags, rng: np.random.Generator) -> Flags:
        """A nearby bitstring with no group overfull, and none empty that can still be filled."""
        if (self._members[:, ones].sum(axis=1) == 1).all():
            return ones
        mended = ones & ~self._grouped
        while (places := self._open(mended)).any():
            kept = places & ones
            mended[rng.choice(np.flatnonzero(kept if kept.any() else places))] = True
        return mended
