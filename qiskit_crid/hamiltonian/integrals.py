"""A molecule's Hamiltonian as integrals over its active orbitals, with no Pauli term.

H = c + Σ hₚq·Eₚq + ½ Σ (pq|rs)·(Eₚq·Eᵣₛ − δqᵣ·Eₚₛ), where Eₚq = Σ a†ₚ·aq over spin. Qubit p is
orbital p with spin up, and the orbitals with spin down follow. In the Hartree–Fock state the
electrons of each spin fill the first orbitals.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.table import Table
from qiskit_crid.util.arrays import Floats, Ints, freeze

# In hartree: one kilocalorie a mole.
CHEMICAL_ACCURACY = 1.6e-3
# Pauli terms grow as the fourth power of the orbitals, and 8 orbitals give up to 5,793.
MOST_PAULI_ORBITALS = 8
# In hartree. An integral below this is zero by symmetry, apart from Hartree–Fock's residual error.
VANISHING = 2e-7
# Settings of the controls at which a fingerprint samples the integrals.
_PROBES = 5


@cache
def pair_index(size: int) -> Ints:
    """For each entry of a symmetric matrix, its place in the lower triangle, row by row."""
    rows, columns = np.indices((size, size))
    high = np.maximum(rows, columns)
    index: Ints = high * (high + 1) // 2 + np.minimum(rows, columns)
    freeze(index)
    return index


class Integrals(NamedTuple):
    """The integrals at one shape, or their slopes along one control, in hartree.

    Attributes:
        constant: The energy of the nuclei and the core.
        one_body: hₚq, with the core's field.
        two_body: (pq|rs), with a row and a column for each pair p ≥ q, as PySCF packs them.
    """

    constant: float
    one_body: Floats
    two_body: Floats

    @classmethod
    def from_flat(cls, flat: Floats, orbitals: int) -> Integrals:
        """The inverse of `flat`."""
        pairs = orbitals * (orbitals + 1) // 2
        one_body = flat[1 : 1 + pairs][pair_index(orbitals)]
        return cls(float(flat[0]), one_body, flat[1 + pairs :][pair_index(pairs)])

    def flat(self) -> Floats:
        """The constant, and then the lower triangle of each matrix."""
        triangles = [one[np.tril_indices(len(one))] for one in (self.one_body, self.two_body)]
        return np.concatenate([[self.constant], *triangles])

    def unpacked(self) -> Floats:
        """(pq|rs), with an axis for each index."""
        pair = pair_index(len(self.one_body))
        return self.two_body[pair[:, :, None, None], pair]


class IntegralFamily:
    """Integrals as smooth functions of the controls, and the electrons that they act on.

    Attributes:
        table: Gives `Integrals.flat` at any controls.
        box: The controls' names and bounds. There may be none.
        orbitals: How many are active.
        electrons: The active ones with spin up, and with spin down. The total spin is the least
            that these allow.
        irreps: A label for each orbital. H conserves their XOR over the occupied spin orbitals,
            at every setting of the controls. With no symmetry, all are 0.
    """

    def __init__(self, table: Table, orbitals: int, electrons: tuple[int, int]) -> None:
        self.table = table
        self.box = table.box
        self.orbitals = orbitals
        self.electrons = electrons
        moved = _changes(1 << np.arange(orbitals))
        present = np.abs(table.weights).max(axis=0) > VANISHING
        self.irreps = _conserved_labels(moved[present], orbitals)
        self._allowed = _changes(self.irreps) == 0
        freeze(self.irreps)

    @classmethod
    def fixed(cls, integrals: Integrals, electrons: tuple[int, int]) -> IntegralFamily:
        """A family with no controls."""
        table = Table(lambda _: integrals.flat(), Box(None), 0.0)
        return cls(table, len(integrals.one_body), electrons)

    @property
    def spin(self) -> int:
        """The unpaired electrons: twice the total spin."""
        return self.electrons[0] - self.electrons[1]

    @property
    def too_large(self) -> bool:
        """Whether there are too many orbitals for Pauli terms, and so for a variational search."""
        return self.orbitals > MOST_PAULI_ORBITALS

    def at(self, controls: Floats) -> Integrals:
        """The integrals at one setting."""
        return self._integrals(self.table.values(controls))

    def slopes(self, controls: Floats) -> list[Integrals]:
        """The exact derivative of `at` along each control."""
        return [self._integrals(slope) for slope in self.table.jacobian(controls).T]

    def rotated(self, rotation: Floats) -> IntegralFamily:
        """The same molecule in other orbitals: the columns of an orthogonal matrix."""
        p, q = np.tril_indices(self.orbitals)
        # A row stands for both pq and qp, which are the same entry where p = q.
        pairs = rotation[p][:, p] * rotation[q][:, q] + rotation[q][:, p] * rotation[p][:, q]
        pairs[p == q] /= 2

        def rotate(flat: Floats) -> Floats:
            constant, one_body, two_body = self._integrals(flat)
            one_body = rotation.T @ one_body @ rotation
            return Integrals(constant, one_body, pairs.T @ two_body @ pairs).flat()

        return IntegralFamily(self.table.mapped(rotate), self.orbitals, self.electrons)

    def frontier(self, controls: Floats, most: int) -> IntegralFamily:
        """At one setting, at most so many orbitals around the gap. The lower ones stay full."""
        up, down = self.electrons
        size = min(max(most, self.spin), self.orbitals)
        core = min(max((up + down - size) // 2, 0), self.orbitals - size, down)
        constant, one_body, two_body = self.at(controls)
        pair = pair_index(self.orbitals)
        coulomb = two_body[:, pair.diagonal()[:core]].sum(axis=1)[pair]
        exchange = two_body[pair[:, None, :core], pair[None, :, :core]].sum(axis=2)
        screened = one_body + 2 * coulomb - exchange
        constant += np.trace((one_body + screened)[:core, :core])
        kept = slice(core, core + size)
        pairs = pair[kept, kept][np.tril_indices(size)]
        integrals = Integrals(constant, screened[kept, kept], two_body[np.ix_(pairs, pairs)])
        return IntegralFamily.fixed(integrals, (up - core, down - core))

    def fingerprint(self) -> tuple[list[object], list[float]]:
        """What a checkpoint compares exactly, and what with room for rounding. A stored format."""
        box = self.box
        probes = [*box.low.tolist(), *box.high.tolist()]
        mix = 1 + np.arange(len(self._allowed) - 1) * 0.618033988749895 % 1
        for probe in range(1, _PROBES + 1):
            shares = probe * np.sqrt(np.arange(len(box)) + 0.3) % 1
            flat = self.table.values(box.low + box.width * shares) * self._allowed
            # Sums of positive numbers cannot cancel, so rounding stays small beside them.
            probes += [float(flat[0]), float((2 * np.abs(flat[1:]) + flat[1:]) @ mix)]
        return ["integrals", self.orbitals, list(self.electrons), list(box.names)], probes

    def _integrals(self, flat: Floats) -> Integrals:
        return Integrals.from_flat(flat * self._allowed, self.orbitals)


def _changes(labels: Ints) -> Ints:
    """For each entry of `Integrals.flat`, the XOR of the labels of its orbitals."""
    pairs = (labels[:, None] ^ labels)[np.tril_indices(len(labels))]
    return np.concatenate([[0], pairs, (pairs[:, None] ^ pairs)[np.tril_indices(len(pairs))]])


def _conserved_labels(moved: Ints, orbitals: int) -> Ints:
    """The finest labels whose XOR is 0 over each set of orbitals in `moved`, given as bit masks.

    This is Gaussian elimination modulo 2. It needs no point group, so it also serves integrals
    that come without atoms.
    """
    labels = 1 << np.arange(orbitals)
    while len(moved := moved[moved != 0]):
        row = moved[0]
        pivot = row & -row
        labels = np.where(labels & pivot, labels ^ row, labels)
        moved = np.where(moved & pivot, moved ^ row, moved)
    # Number the irreps compactly. The count of electrons is conserved, so the first may be 0.
    labels = labels ^ labels[0]
    compact = np.zeros(orbitals, dtype=np.intp)
    bit = 1
    while labels.any():
        row = labels[labels != 0][0]
        holds = (labels & (row & -row)) != 0
        compact[holds] |= bit
        labels = np.where(holds, labels ^ row, labels)
        bit *= 2
    return compact
