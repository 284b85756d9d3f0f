"""Chooses one list of determinants for several shapes of a molecule, the *anchors*.

A configuration's worth is the energy that it is estimated to give, summed over the wanted states
at every anchor and divided by its number of determinants. Outside the list that is the second-order
gain, and inside it is c²·(⟨x|H|x⟩ − E), which estimates the same thing. Each round keeps the
configurations of most worth and solves again. H does not mix irreps, so each has its own list.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.questions.subspace.configurations import (
    MOST_ARRANGEMENTS,
    Keys,
    configurations_of,
    excitations,
    hartree_fock,
    irreps_of,
    sizes_of,
)
from qiskit_crid.questions.subspace.determinants import (
    DeterminantList,
    Pairs,
    PairTable,
    States,
    diagonal_energies,
)
from qiskit_crid.util.arrays import Flags, Floats

# The residual to which states are solved while the list is chosen. Energies are then good to 10⁻⁵.
_ROUGH = 2e-3
# Ranking the outside determinants adds up this many terms for each one inside the list, and at
# least _LEAST_TERMS.
_TERMS_EACH = 20
_LEAST_TERMS = 2**16
# The least value of ⟨x|H|x⟩ − E that a worth uses, in hartree. For the leading determinants it is
# near 0, which would make them look worthless.
_LEAST_GAP = 0.1
# The sizes of each irrep's list in the survey's rounds, for each wanted level.
_SURVEY_SIZES = (30, 100, 300, 300, 1200, 4000)
# The configurations of lowest diagonal energy, at each anchor, that start an irrep's list.
_SEEDS = 4


class Sector(NamedTuple):
    """One irrep's list, how many of its states are wanted, and those states at each anchor."""

    determinants: DeterminantList
    roots: int
    states: list[States]


class Selection:
    """A list of determinants, solved at the anchors.

    Attributes:
        family: The molecule, in the orbitals that the determinants are made of.
        sectors: By irrep.
        corrections: By irrep, anchors × states: the second-order corrections, as last ranked.
    """

    def __init__(self, family: IntegralFamily, pairs: Pairs, anchors: Floats, levels: int) -> None:
        self.family = family
        self.pairs = pairs
        self.anchors = anchors
        self.levels = levels
        self.tables: list[PairTable] = [pairs.table(family.at(anchor)) for anchor in anchors]
        self.sectors: dict[int, Sector] = {}
        self.corrections: dict[int, Floats] = {}

    def __len__(self) -> int:
        return sum(len(sector.determinants) for sector in self.sectors.values())

    @property
    def configurations(self) -> Keys:
        """Those of every irrep."""
        return np.concatenate([one.determinants.configurations for one in self.sectors.values()])

    @property
    def roots(self) -> dict[int, int]:
        """How many states are wanted of each irrep."""
        return {irrep: sector.roots for irrep, sector in self.sectors.items()}

    def empty_copy(self, levels: int) -> Selection:
        """A selection with no list yet, which shares this one's tables."""
        other = copy.copy(self)
        other.levels = levels
        other.sectors = {}
        other.corrections = {}
        return other

    def drop_states(self, irrep: int, roots: int) -> None:
        """Want only the lowest `roots` states of an irrep."""
        listed, _, states = self.sectors[irrep]
        states = [States(energies[:roots], vectors[:roots]) for energies, vectors in states]
        self.sectors[irrep] = Sector(listed, roots, states)
        self.corrections[irrep] = self.corrections[irrep][:, :roots]

    def energies(self) -> Floats:
        """Anchors × levels: the lowest energies over all irreps."""
        every = np.hstack([_energies(sector) for sector in self.sectors.values()])
        return np.sort(every, axis=1)[:, : self.levels]

    def lowest_state(self, anchor: int) -> tuple[DeterminantList, Floats]:
        """The list and the amplitudes of the lowest state at an anchor."""
        sector = min(self.sectors.values(), key=lambda one: one.states[anchor].energies[0])
        return sector.determinants, sector.states[anchor].vectors[0]

    def solve(self, configurations: Keys, roots: Mapping[int, int]) -> None:
        """Make these the list, and solve for the wanted states at every anchor."""
        irreps = irreps_of(configurations, self.pairs.irreps)
        sectors = {}
        for irrep, count in roots.items():
            listed = DeterminantList(self.pairs, configurations[irreps == irrep])
            before = self.sectors.get(irrep)
            guesses: list[Floats | None] = [None] * len(self.tables)
            if before is not None:
                vectors = np.vstack([one.vectors for one in before.states])
                guesses = list(np.split(listed.carried(before.determinants, vectors), len(guesses)))
            states = [
                listed.lowest(table, count, guess, _ROUGH)
                for table, guess in zip(self.tables, guesses, strict=True)
            ]
            sectors[irrep] = Sector(listed, count, states)
        self.sectors = sectors

    def rank(self, size: int, allowed: Keys | None = None) -> tuple[Keys, Floats]:
        """The configurations outside the list that would gain most, and the worth of each.

        It also brings `corrections` up to date.

        Args:
            size: About how many determinants may be taken from them.
            allowed: If given, only these are offered.
        """
        found = {
            irrep: [
                [self._gains(sector, anchor, root, size, allowed) for root in range(len(one[0]))]
                for anchor, one in enumerate(sector.states)
            ]
            for irrep, sector in self.sectors.items()
        }
        self.corrections = {
            irrep: np.array([[total for *_, total in row] for row in rows])
            for irrep, rows in found.items()
        }
        keys = []
        worths = []
        for irrep, shares in self._shares().items():
            for (anchor, root), share in np.ndenumerate(shares):
                configurations, gains, _ = found[irrep][anchor][root]
                keys.append(configurations)
                worths.append(share * gains)
        distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
        return distinct, np.bincount(places, np.concatenate(worths), len(distinct)).astype(float)

    def keep(self, size: int, offered: tuple[Keys, Floats] | None = None) -> None:
        """Keep the `size` determinants of most worth, among the list and what `rank` offered."""
        keys = [self.configurations]
        worths = [self._worths(self.sectors[irrep], one) for irrep, one in self._shares().items()]
        if offered is not None:
            keys.append(offered[0])
            worths.append(offered[1])
        kept = best_configurations(
            np.concatenate(keys), np.concatenate(worths), size, self.pairs, self.roots
        )
        if not np.array_equal(np.sort(kept), np.sort(keys[0])):
            self.solve(kept, self.roots)

    def worst_correction(self) -> float:
        """The largest correction of a state that is among the wanted levels at its anchor."""
        wanted = self._among_the_lowest(0.0)
        return max(
            float(one[wanted[irrep]].max(initial=0)) for irrep, one in self.corrections.items()
        )

    def in_natural_orbitals(self) -> Selection:
        """The same configurations, in the natural orbitals of the states' mean density.

        Each natural orbital takes the place of the old one that it is most like. The configurations
        then stand for other determinants than before, and are only a start for further growth.
        """
        pairs = self.pairs
        density = np.zeros((pairs.orbitals, pairs.orbitals))
        for irrep, shares in self._shares().items():
            listed, _, states = self.sectors[irrep]
            summed = sum(
                share * listed.pair_density(self.tables[anchor], states[anchor].vectors[root])
                for (anchor, root), share in np.ndenumerate(shares)
            )
            density += pairs.one_particle_density(np.asarray(summed))
        rotation = np.zeros_like(density)
        for irrep in np.unique(pairs.irreps):
            block = np.ix_(pairs.irreps == irrep, pairs.irreps == irrep)
            natural = np.linalg.eigh(density[block])[1]
            natural = natural[:, scipy.optimize.linear_sum_assignment(-(natural**2))[1]]
            rotation[block] = natural * np.where(natural.diagonal() < 0, -1, 1)
        rotated = Selection(self.family.rotated(rotation), pairs, self.anchors, self.levels)
        rotated.sectors = self.sectors
        rotated.solve(self.configurations, self.roots)
        return rotated

    def _gains(
        self, sector: Sector, anchor: int, root: int, size: int, allowed: Keys | None
    ) -> tuple[Keys, Floats, float]:
        """One state's largest gains with their configurations, and the sum of all its gains."""
        energies, vectors = sector.states[anchor]
        terms = max(_TERMS_EACH * len(sector.determinants), _LEAST_TERMS)
        parts = sector.determinants.gains(self.tables[anchor], energies[root], vectors[root], terms)
        keys, gains = (np.concatenate(one) for one in zip(*parts, strict=True))
        total = float(gains.sum())
        if allowed is not None:
            kept = np.isin(keys, allowed)
            keys, gains = keys[kept], gains[kept]
        if len(gains) > 2 * size:
            largest = np.argpartition(-gains, 2 * size)[: 2 * size]
            keys, gains = keys[largest], gains[largest]
        return keys, gains, total

    def _worths(self, sector: Sector, shares: Floats) -> Floats:
        listed = sector.determinants
        worths = np.zeros(len(listed))
        for table, (energies, vectors), share in zip(
            self.tables, sector.states, shares, strict=True
        ):
            gaps = np.abs(diagonal_energies(listed.keys, table) - energies[:, None])
            worths += share @ (vectors**2 * np.maximum(gaps, _LEAST_GAP))
        return np.bincount(listed.owners, worths).astype(float)

    def _shares(self) -> dict[int, Floats]:
        """How much each state counts: more if its error is large, and little if it lies high."""
        wanted = self._among_the_lowest(0.02)
        floor = 0.2 * max(one.max() for one in self.corrections.values()) + 1e-12
        return {
            irrep: np.where(wanted[irrep], one + floor, 0.2 * floor)
            for irrep, one in self.corrections.items()
        }

    def _among_the_lowest(self, margin: float) -> dict[int, Flags]:
        """By irrep, anchors × states: which are among the wanted levels, or within `margin`."""
        corrected = {
            irrep: _energies(sector) - self.corrections[irrep]
            for irrep, sector in self.sectors.items()
        }
        highest = np.sort(np.hstack(list(corrected.values())))[:, : self.levels][:, -1:]
        return {irrep: one <= highest + margin for irrep, one in corrected.items()}


def best_configurations(
    configurations: Keys, worths: Floats, size: int, pairs: Pairs, roots: Mapping[int, int]
) -> Keys:
    """Those of most worth for their determinants, as many as fit in `size` determinants.

    Each irrep first gets one for each of its wanted states, whether or not they fit.
    """
    sizes = sizes_of(configurations, pairs.spin)
    # Rounding makes ties of what symmetry makes equal, so that every machine picks the same.
    order = np.lexsort((configurations, -(worths / sizes).astype(np.float32)))
    order = order[sizes[order] <= MOST_ARRANGEMENTS]
    irreps = irreps_of(configurations[order], pairs.irreps)
    needed = np.zeros(len(order), dtype=bool)
    for irrep, count in roots.items():
        needed[np.flatnonzero(irreps == irrep)[:count]] = True
    kept = [order[needed]]
    room = size - sizes[kept[0]].sum()
    rest = order[~needed]
    while len(rest := rest[sizes[rest] <= room]):
        fitting = np.searchsorted(np.cumsum(sizes[rest]), room, side="right")
        kept.append(rest[:fitting])
        room -= sizes[kept[-1]].sum()
        rest = rest[fitting:]
    return configurations[np.concatenate(kept)]


def survey(
    family: IntegralFamily, anchors: Floats, levels: int, electrons: tuple[int, int] | None = None
) -> Selection:
    """A small classical list of the irreps that hold the lowest states at some anchor.

    The lowest state need not have the irrep of Hartree–Fock, and growth never leaves an irrep. So
    every irrep starts with a list of its own, and with a state more than is wanted. As the lists
    grow, the states that are clearly too high at every anchor are dropped.

    `electrons` of each spin, if given, take the place of the molecule's own.
    """
    pairs = Pairs(family.irreps, electrons or family.electrons)
    whole = Selection(family, pairs, anchors, levels)
    near = excitations(excitations(hartree_fock(pairs.electrons), pairs.orbitals), pairs.orbitals)
    configurations = configurations_of(near)
    irreps = irreps_of(configurations, pairs.irreps)
    orders = [np.argsort(diagonal_energies(near, table), kind="stable") for table in whole.tables]
    parts = {}
    for irrep in np.unique(irreps).tolist():
        seeds = []
        for order in orders:
            ranked = configurations[order[irreps[order] == irrep]]
            seeds.append(
                ranked[np.sort(np.unique(ranked, return_index=True)[1])][: _SEEDS + levels]
            )
        part = parts[irrep] = whole.empty_copy(levels + 1)
        part.solve(np.unique(np.concatenate(seeds)), {irrep: levels + 1})

    offers = {irrep: part.rank(_SURVEY_SIZES[0]) for irrep, part in parts.items()}
    for stage, size in enumerate(_SURVEY_SIZES):
        for irrep, part in parts.items():
            part.keep(max(size * levels, len(part)), offers[irrep])
            offers[irrep] = part.rank(4 * size * levels)
        if stage < 2:
            continue
        # A state is kept while it could be among the wanted ones, and in the end if it seems to be.
        likely = _wanted_roots(parts, levels, -0.03, -1e-4)
        possible = _wanted_roots(parts, levels, 0.5, 0.005)
        if possible == likely:
            break
        parts = {irrep: parts[irrep] for irrep in possible}
        for irrep, part in parts.items():
            part.drop_states(irrep, possible[irrep])
    whole.sectors = {irrep: parts[irrep].sectors[irrep] for irrep in likely}
    for irrep, count in likely.items():
        whole.corrections[irrep] = parts[irrep].corrections[irrep]
        whole.drop_states(irrep, count)
    return whole


def _wanted_roots(
    parts: Mapping[int, Selection], levels: int, share: float, margin: float
) -> dict[int, int]:
    """How many states of each irrep are needed, after dropping those that others lie below.

    A state gets the benefit of `margin`, and of `share` of the corrections. Where those are
    negative, only one of two states of equal energy is kept.
    """
    corrections = {irrep: part.corrections[irrep] for irrep, part in parts.items()}
    energies = {
        irrep: _energies(part.sectors[irrep]) - corrections[irrep] for irrep, part in parts.items()
    }
    counts = {irrep: one.shape[1] for irrep, one in energies.items()}
    states = [(irrep, root) for irrep in counts for root in range(counts[irrep])]
    for irrep, root in sorted(states, key=lambda one: -energies[one[0]][:, one[1]].mean()):
        fewer = counts | {irrep: root}
        if root + 1 != counts[irrep] or sum(fewer.values()) < levels:
            continue
        others = np.hstack([energies[one][:, :count] for one, count in fewer.items()])
        hoped = energies[irrep][:, root] - share * corrections[irrep][:, root] - margin
        if (hoped > np.sort(others)[:, levels - 1]).all():
            counts = fewer
    return {irrep: count for irrep, count in counts.items() if count}


def _energies(sector: Sector) -> Floats:
    """Anchors × states."""
    return np.array([one.energies for one in sector.states])
