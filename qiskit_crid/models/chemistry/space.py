"""Which electrons and orbitals are put on qubits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_crid.util.arrays import Ints
from qiskit_crid.util.checks import check_count

# The occupations of one spin fit a signed 64-bit integer.
_MOST_ORBITALS = 63


@dataclass(frozen=True)
class ActiveSpace:
    """`electrons` in `orbitals`, above `core` orbitals that stay full, out of `total` orbitals.

    `spin` of the electrons are unpaired.
    """

    electrons: int
    orbitals: int
    core: int
    total: int
    spin: int

    @property
    def by_spin(self) -> tuple[int, int]:
        """The active electrons with spin up, and with spin down."""
        pairs = (self.electrons - self.spin) // 2
        return pairs + self.spin, pairs

    @property
    def active(self) -> slice:
        """The active orbitals, among all of them."""
        return slice(self.core, self.core + self.orbitals)

    @property
    def blocks(self) -> Ints:
        """For each orbital: 0 core; 1, 2 and 3 active and full, half full or empty; 4 left out."""
        up, down = self.by_spin
        above = self.total - self.core - self.orbitals
        return np.repeat(np.arange(5), [self.core, down, self.spin, self.orbitals - up, above])


def checked_spin(spin: int | None, electrons: int) -> int:
    """A user's number of unpaired electrons; by default the least possible."""
    if spin is None:
        return electrons % 2
    spin = check_count("spin", spin, minimum=0)
    if (electrons - spin) % 2:
        raise ValueError(
            f"spin must be {'odd' if electrons % 2 else 'even'} for {electrons} electrons, got "
            f"{spin}; it counts unpaired electrons: 0 in a singlet, 1 in a doublet, 2 in a triplet"
        )
    if spin > electrons:
        raise ValueError(
            f"the molecule has at most {electrons} unpaired electrons, got spin={spin}"
        )
    return spin


def active_space(active: Any, all_electrons: int, total: int, spin: int) -> ActiveSpace:
    """A user's `(electrons, orbitals)`, checked against the molecule."""
    try:
        electrons, orbitals = (all_electrons, total) if active is None else active
    except (TypeError, ValueError):
        raise TypeError(f"active must be (electrons, orbitals), got {active!r}") from None
    electrons = check_count("the active electrons", electrons)
    orbitals = check_count("the active orbitals", orbitals)
    core, odd = divmod(all_electrons - electrons, 2)
    if core < 0 or odd:
        raise ValueError(
            f"the active electrons must be the molecule's {all_electrons} less some whole pairs, "
            f"got {electrons}"
        )
    if core + orbitals > total:
        raise ValueError(
            f"the active orbitals must be at most the {total - core} that the basis has above "
            f"the core, got {orbitals}"
        )
    if electrons >= 2 * orbitals or orbitals < 2:
        raise ValueError(
            f"{electrons} electrons in {orbitals} orbitals have no room to move; take more active "
            "orbitals or a larger basis"
        )
    if spin > (most := min(electrons, 2 * orbitals - electrons)):
        raise ValueError(
            f"{electrons} electrons in {orbitals} orbitals have at most {most} unpaired, got "
            f"spin={spin}; take a larger active space"
        )
    if orbitals > _MOST_ORBITALS:
        raise ValueError(
            f"the molecule is too large: it has {orbitals} active orbitals, and the limit is "
            f"{_MOST_ORBITALS}; pass active=(electrons, orbitals) with fewer"
        )
    return ActiveSpace(electrons, orbitals, core, total, spin)
