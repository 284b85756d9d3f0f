"""The recipe that leads from shots to a frozen list, and what that list gives at any shape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_crid.questions.subspace.configurations import Keys, irreps_of, sizes_of
from qiskit_crid.questions.subspace.determinants import DeterminantList, PairTable, States
from qiskit_crid.questions.subspace.selection import Selection, best_configurations
from qiskit_crid.questions.subspace.shots import Shots
from qiskit_crid.util.arrays import Floats

# With no size given, a list grows until its corrections are this small in hartree, or to this size.
SMALL_ENOUGH = 1e-4
DEFAULT_SIZE = 50_000
# The size at which growth takes over from the shots, and natural orbitals are tried.
_PILOT_SIZE = 4000
# The size of the first list, which is chosen by how often each configuration was sampled.
_FIRST_SIZE = 400
# Rounds of configuration recovery. Each uses the occupations from the round before.
_REPAIRS = 6
# Natural orbitals are kept if they take this share off the corrections.
_WORTH_ROTATING = 0.1
# The residual to which a reported state is solved. The slope's error is of about this size.
_PRECISE = 2e-6
# The residual that is enough when only the energy is wanted, as its error is about the square.
_ENERGY_ONLY = 3e-4
# A reported correction adds up this many terms for each determinant, and at least _LEAST_TERMS.
_TERMS_EACH = 100
_LEAST_TERMS = 2**20


class Level(NamedTuple):
    """One state at one shape."""

    energy: float
    determinants: DeterminantList
    vector: Floats


class FrozenList:
    """A list that no longer changes. Its energies are smooth in the controls, and upper bounds."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self._last: dict[int, States] = {}

    def table(self, controls: Floats) -> PairTable:
        """H at some controls."""
        return self.selection.pairs.table(self.selection.family.at(controls))

    def levels(self, controls: Floats, *, precise: bool = True) -> list[Level]:
        """The lowest states in order. Unless `precise`, only their energies are fully converged."""
        table = self.table(controls)
        tolerance = _PRECISE if precise else _ENERGY_ONLY
        found = []
        for irrep, (listed, roots, _) in self.selection.sectors.items():
            states = listed.lowest(table, roots, self._known(irrep), tolerance)
            self._last[irrep] = states
            found += [Level(float(e), listed, vector) for e, vector in zip(*states, strict=True)]
        return sorted(found, key=lambda level: level.energy)[: self.selection.levels]

    def quick_energy(self, controls: Floats) -> float:
        """The lowest energy in the span of the states at the anchors, and those last solved for.

        This is eigenvector continuation (arXiv:2305.00060). It is an upper bound on `levels`.
        """
        table = self.table(controls)
        return min(
            sector.determinants.lowest_among(table, self._known(irrep))
            for irrep, sector in self.selection.sectors.items()
        )

    def gradient(self, controls: Floats, level: Level) -> Floats:
        """⟨ψ|∂H/∂λ|ψ⟩. The list is fixed and ψ is stationary in it, so this is the exact slope."""
        slopes = [self.selection.pairs.table(one) for one in self.selection.family.slopes(controls)]
        if not slopes:
            return np.empty(0)
        density = level.determinants.pair_density(slopes[0], level.vector)
        return np.array([one.constant + np.vdot(density, one.values) for one in slopes])

    def energy_and_slope(self, controls: Floats) -> tuple[float, Floats]:
        """The lowest energy, and its derivative in each control."""
        lowest = self.levels(controls)[0]
        return lowest.energy, self.gradient(controls, lowest)

    def correction(self, controls: Floats, level: Level) -> float:
        """How far second-order perturbation theory puts the exact energy below a level's."""
        terms = max(_TERMS_EACH * len(level.determinants), _LEAST_TERMS)
        parts = level.determinants.gains(self.table(controls), level.energy, level.vector, terms)
        return float(sum(gains.sum() for _, gains in parts))

    def _known(self, irrep: int) -> Floats:
        states = self.selection.sectors[irrep].states
        if irrep in self._last:
            states = [*states, self._last[irrep]]
        return np.vstack([one.vectors for one in states])


@dataclass(frozen=True)
class Choice:
    """What one set of shots led to.

    Attributes:
        final: The list that gives the energies.
        unrotated: The last list in the orbitals that were measured. It is `final` unless natural
            orbitals were taken, in which a bitstring no longer names a determinant.
        sampled: The configurations that the shots gave, with repair.
        measured: Those that they gave without it.
    """

    final: FrozenList
    unrotated: FrozenList
    sampled: Keys
    measured: Keys

    def weights(self, controls: Floats, lowest: Level) -> tuple[float, float]:
        """The lowest state's weight on `sampled` and on `measured`, given that state in `final`."""
        if self.unrotated is not self.final:
            lowest = self.unrotated.levels(controls, precise=False)[0]
        listed = lowest.determinants
        weights = np.bincount(listed.owners, lowest.vector**2)
        sampled, measured = (
            min(float(weights[np.isin(listed.configurations, keys)].sum()), 1.0)
            for keys in (self.sampled, self.measured)
        )
        return sampled, measured


def choose(
    surveyed: Selection, shots: Shots, size: int | None, grow: bool, rng: np.random.Generator
) -> Choice:
    """Select among the repaired shots and then, with `grow`, among all determinants.

    Args:
        surveyed: The classical survey, which says how many states of each irrep are wanted.
        shots: What was measured.
        size: The most determinants, or None for as many as help, up to `DEFAULT_SIZE`.
        grow: Whether determinants that no shot gave may be added.
        rng: Draws the repairs.
    """
    most = size or DEFAULT_SIZE
    pilot = min(most, _PILOT_SIZE)
    selection, sampled = _from_shots(surveyed, shots, pilot if grow else most, rng)
    final = unrotated = FrozenList(selection)
    if grow:
        enough = SMALL_ENOUGH if size is None else 0.0
        # The survey's list holds every wanted state, even one whose determinants no shot reached.
        merged = np.union1d(selection.configurations, surveyed.configurations)
        selection.solve(merged, selection.roots)
        if not _grow(selection, pilot, enough):
            rotated = selection.in_natural_orbitals()
            _grow(rotated, pilot, enough)
            saved = (selection.energies() - rotated.energies()).max()
            lost = (rotated.energies() - selection.energies()).max()
            if saved - max(lost, 0) > _WORTH_ROTATING * selection.worst_correction():
                final = FrozenList(rotated)
            if most > pilot:
                _grow(final.selection, most, enough)
    return Choice(final, unrotated, sampled, shots.measured(selection.pairs.electrons))


def _from_shots(
    surveyed: Selection, shots: Shots, size: int, rng: np.random.Generator
) -> tuple[Selection, Keys]:
    """A list of repaired shots alone, and all the configurations that the repairs gave.

    Each round repairs the shots afresh, with the occupations of the states found so far.
    """
    pairs = surveyed.pairs
    roots = surveyed.roots
    selection = surveyed.empty_copy(surveyed.levels)
    means = 0.1 + 0.8 * (np.arange(pairs.orbitals) < np.array(pairs.electrons)[None, :, None])
    sampled, counts = shots.repaired(pairs.electrons, means, pairs.irreps, list(roots), rng)
    first = np.concatenate([sampled, _stand_ins(surveyed, sampled)])
    worths = np.append(counts, np.zeros(len(first) - len(counts)))
    selection.solve(best_configurations(first, worths, min(size, _FIRST_SIZE), pairs, roots), roots)
    for _ in range(_REPAIRS):
        states = map(selection.lowest_state, range(len(selection.anchors)))
        means = np.array([listed.occupations(vector) for listed, vector in states])
        keys, _ = shots.repaired(pairs.electrons, means, pairs.irreps, list(roots), rng)
        sampled = np.union1d(sampled, keys)
        room = min(size, 4 * max(len(selection), _FIRST_SIZE))
        ranked, worths = selection.rank(room, sampled)
        # A sampled configuration that the list does not couple to yet still fills spare room.
        spare = np.setdiff1d(sampled, np.concatenate([ranked, selection.configurations]))
        offered = np.concatenate([ranked, spare]), np.append(worths, np.zeros(len(spare)))
        selection.keep(room, offered)
    return selection, sampled


def _stand_ins(surveyed: Selection, sampled: Keys) -> Keys:
    """The survey's leading configurations, for an irrep with fewer samples than wanted states."""
    pairs = surveyed.pairs
    irreps = irreps_of(sampled[sizes_of(sampled, pairs.spin) <= _FIRST_SIZE], pairs.irreps)
    found = [sampled[:0]]
    for irrep, (listed, roots, states) in surveyed.sectors.items():
        if np.count_nonzero(irreps == irrep) < roots:
            weights = np.bincount(listed.owners, (states[0].vectors ** 2).sum(axis=0))
            found.append(listed.configurations[np.argsort(-weights)[:roots]])
    return np.setdiff1d(np.concatenate(found), sampled)


def _grow(selection: Selection, size: int, enough: float) -> bool:
    """Grow a list to `size`. Returns whether it stopped with every correction below `enough`.

    A gain only estimates a determinant's amplitude. So the list is grown past its size, solved, and
    cut back. A small list is cheap and gains more by it, so it is done twice.
    """
    for _ in range(2 if size <= _PILOT_SIZE else 1):
        room = 0
        while room < 1.4 * size:
            room = min(4 * max(room, len(selection), 50), int(1.4 * size) + 1)
            offered = selection.rank(room)
            if selection.worst_correction() <= enough and len(selection) <= size:
                return True
            selection.keep(room, offered)
        selection.keep(size)
    return False
