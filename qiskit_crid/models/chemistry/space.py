"""Which electrons and orbitals are put on qubits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_crid.util.arrays import Ints
from qiskit_crid.util.checks import check_count

# The terms grow as the fourth power of the orbitals, and 8 give up to 5,793.
MOST_ORBITALS = 8


@dataclass(frozen=True)
class ActiveSpace:
    """`electrons` in `orbitals`, above `core` orbitals that stay full, out of `total` orbitals."""

    electrons: int
    orbitals: int
    core: int
    total: int

    @property
    def active(self) -> slice:
        """The active orbitals, among all of them."""
        return slice(self.core, self.core + self.orbitals)

    @property
    def blocks(self) -> Ints:
        """For each orbital: 0 core; 1, 2 and 3 active and full, half full or empty; 4 left out."""
        pairs, odd = divmod(self.electrons, 2)
        above = self.total - self.core - self.orbitals
        return np.repeat(np.arange(5), [self.core, pairs, odd, self.orbitals - pairs - odd, above])

    @property
    def hartree_fock(self) -> int:
        """The bitstring of the lowest orbitals. Spin-up orbitals come first, then spin-down."""
        pairs, odd = divmod(self.electrons, 2)
        return ((1 << pairs + odd) - 1) | ((1 << pairs) - 1) << self.orbitals


def active_space(active: Any, all_electrons: int, total: int) -> ActiveSpace:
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
    if orbitals > MOST_ORBITALS:
        raise ValueError(
            f"the molecule is too large: {orbitals} orbitals take {2 * orbitals} qubits, and the "
            f"limit is {2 * MOST_ORBITALS}; pass active=(electrons, orbitals) with at most "
            f"{MOST_ORBITALS} orbitals"
        )
    return ActiveSpace(electrons, orbitals, core, total)
