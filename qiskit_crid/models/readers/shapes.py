"""A molecule's shape, moved from a given one by bonds, angles and dihedrals that are controls.

A control's name lists bonded atoms: `1-2` is a bond, `2-1-3` an angle at atom 1, and four atoms
are a dihedral. An element stands for all of its atoms, so `O-H` moves every such bond alike. The
groups on either side of a bond or an angle move as rigid bodies.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import scipy

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.models.chemistry.geometry import Geometry
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import listed
from qiskit_crid.util.extras import require_extra

if TYPE_CHECKING:
    import networkx as nx

# Atoms are bonded up to this multiple of the sum of their covalent radii.
_BOND_STRETCH = 1.3
# In Å or radians. Angles that share a bond disturb each other, so all coordinates are set again
# until none changes by this much.
_TOLERANCE = 1e-11
_MOST_ROUNDS = 2000
# The least distance between two atoms, in Å.
_CLOSEST = 0.099
# How many settings of the controls that distance is checked at.
_SAMPLE_POINTS = 33
_ATOM = re.compile(r"([A-Za-z]{1,2})?(\d{1,4})?")


@dataclass(frozen=True)
class Coordinate:
    """One bond, angle or dihedral.

    Attributes:
        atoms: Two, three or four, each bonded to the next.
        sides: The atoms that move with each end. An end that is held by a ring has none.
    """

    atoms: tuple[int, ...]
    sides: tuple[list[int], list[int]]

    def measure(self, places: Floats) -> float:
        """Its value, in Å or radians."""
        steps = np.diff(places[list(self.atoms)], axis=0)
        if len(steps) == 1:
            return float(np.linalg.norm(steps[0]))
        normal = np.cross(steps[0], steps[1])
        if len(steps) == 2:
            return math.atan2(np.linalg.norm(normal), -steps[0] @ steps[1])
        other = np.cross(steps[1], steps[2])
        return math.atan2(np.linalg.norm(steps[1]) * steps[0] @ other, normal @ other)

    def set(self, places: Floats, value: float) -> float:
        """Move the atoms to give it this value, and return by how much it changed."""
        change = value - self.measure(places)
        first, second, *rest = places[list(self.atoms)]
        if not rest:
            axis = second - first
        elif len(rest) == 1:
            axis = _normal(first - second, rest[0] - second)
        else:
            axis = rest[0] - second
            change = math.remainder(change, 2 * math.pi)
        # Each free end moves by an equal share, which keeps a symmetric molecule's axes in place.
        share = axis / np.linalg.norm(axis) * change / sum(map(bool, self.sides))
        for sign, side in zip((-1.0, 1.0), self.sides, strict=True):
            if rest:
                turn = scipy.spatial.transform.Rotation.from_rotvec(sign * share).as_matrix()
                places[side] = second + (places[side] - second) @ turn.T
            else:
                places[side] += sign * share
        return abs(change)


class MovedShape(Geometry):
    """Atoms that start at given places, in Å, and are moved by the controls.

    Args:
        length: The unit of a bond's control, in Å.
        angle: The unit of the other controls, in radians.

    Attributes:
        coordinates: What each control moves, by its name.
    """

    def __init__(
        self, symbols: Sequence[str], places: Floats, box: Box, length: float, angle: float
    ) -> None:
        self.symbols = list(symbols)
        self.box = box
        self._places = places
        bonds = _bonds(symbols, places)
        self.coordinates = {name: self._named(name, bonds) for name in box.names}
        kinds = [len(self.coordinates[name][0].atoms) for name in box.names]
        self._units = np.array([length if kind == 2 else angle for kind in kinds])
        for name, kind, low, high in zip(
            box.names, kinds, box.low * self._units, box.high * self._units, strict=True
        ):
            if kind == 2 and low <= 0:
                raise ValueError(f"the bond {name!r} must stay above 0")
            if kind == 3 and not math.radians(10) <= low <= high <= math.pi + _TOLERANCE:
                raise ValueError(
                    f"the angle {name!r} must be from 10 to 180 degrees, got "
                    f"{math.degrees(low):.4g} to {math.degrees(high):.4g}; angles are in degrees, "
                    "unless you pass units='radians'"
                )
        moved = [one.atoms for some in self.coordinates.values() for one in some]
        if twice := [atoms for atoms in moved if moved.count(atoms) > 1]:
            raise ValueError(f"{self.label(twice[0])} must have one control, got several")

    def given_controls(self) -> dict[str, float]:
        """The controls at the shape that was given. One that moves several has their mean."""
        return {
            name: float(np.mean([one.measure(self._places) for one in some]) / unit)
            for (name, some), unit in zip(self.coordinates.items(), self._units, strict=True)
        }

    def label(self, atoms: Sequence[int]) -> str:
        """Some atoms as a message names them, such as O1-H2."""
        return "-".join(f"{self.symbols[atom]}{atom + 1}" for atom in atoms)

    def positions(self, points: Floats) -> Floats:
        """Points × atoms × 3."""
        return np.array([self._moved(point) for point in points])

    def check_apart(self) -> None:
        """Refuse atoms that meet. Rigid groups move smoothly, so a sample of shapes shows it."""
        for point in self.box.spread(_SAMPLE_POINTS):
            distances = scipy.spatial.distance.pdist(self._moved(point))
            if (distances < _CLOSEST).any():
                pair = list(combinations(range(len(self.symbols)), 2))[distances.argmin()]
                raise ValueError(
                    f"the atoms {self.label(pair)} are only {distances.min():.3f} Å apart; narrow "
                    "the bounds or move them"
                )

    def _moved(self, point: Floats) -> Floats:
        places = self._places.copy()
        wanted = list(zip(self.coordinates.values(), point * self._units, strict=True))
        for _ in range(_MOST_ROUNDS):
            changes = [one.set(places, value) for some, value in wanted for one in some]
            if max(changes, default=0.0) < _TOLERANCE:
                return places
        raise ValueError(
            f"the atoms cannot be moved to {self.box.named(point.round(4))}, as angles at one atom "
            "limit each other; narrow the bounds, or name fewer angles"
        )

    def _named(self, name: str, bonds: nx.Graph[int]) -> list[Coordinate]:
        parts = [_ATOM.fullmatch(part) if part else None for part in name.split("-")]
        patterns = [part.groups() for part in parts if part]
        paths: list[tuple[int, ...]] = [()]
        for element, number in patterns if 2 <= len(patterns) == len(parts) <= 4 else ():
            paths = [
                (*path, atom)
                for path in paths
                for atom in (bonds[path[-1]] if path else bonds)
                if atom not in path
                and (element is None or element.capitalize() == self.symbols[atom])
                and (number is None or int(number) == atom + 1)
            ]
        if not any(paths):
            raise ValueError(
                "a molecule's control must name bonded atoms, by element or by number from 1, as "
                f"in 'O-H', '1-2' or 'H-O-H', got {name!r}; the bonds are "
                f"{listed(self.label(sorted(pair)) for pair in bonds.edges)}"
            )
        chains = sorted({min(path, path[::-1]) for path in paths})
        if len(chains[0]) == 4 and len({frozenset(chain[1:3]) for chain in chains}) < len(chains):
            raise ValueError(
                f"{name!r} names several dihedrals about one bond; choose one by its atoms' "
                f"numbers, as in {self.label(chains[0])!r}"
            )
        return [self._coordinate(chain, bonds) for chain in chains]

    def _coordinate(self, atoms: tuple[int, ...], bonds: nx.Graph[int]) -> Coordinate:
        import networkx as nx

        if len(atoms) == 3:
            cuts = [(atoms[1], atoms[0]), (atoms[1], atoms[2])]
        else:
            middle = atoms[1:3] if len(atoms) == 4 else atoms
            cuts = [(middle[1], middle[0]), (middle[0], middle[1])]
        sides = []
        for fixed, moving in cuts:
            side = nx.node_connected_component(
                nx.restricted_view(bonds, [], [(fixed, moving)]), moving
            )
            sides.append([] if fixed in side else sorted(side))
        if not any(sides):
            raise ValueError(
                f"{self.label(atoms)} is in a ring, and cannot change alone; give the coordinates "
                "as formulas to models.molecule"
            )
        return Coordinate(atoms, (sides[0], sides[1]))


def bond_stretches(symbols: Sequence[str], places: Floats) -> dict[tuple[int, int], float]:
    """The distance of each pair of atoms, as a multiple of the sum of their covalent radii."""
    pyscf = require_extra("pyscf", "chem", "A molecule")
    table = require_extra("pyscf.data.radii", "chem", "A molecule")
    radii = [table.COVALENT[pyscf.gto.charge(symbol)] * table.BOHR for symbol in symbols]
    return {
        (i, j): math.dist(places[i], places[j]) / (radii[i] + radii[j])
        for i, j in combinations(range(len(symbols)), 2)
    }


def _bonds(symbols: Sequence[str], places: Floats) -> nx.Graph[int]:
    """The bonds. Parts that are further apart are joined at their nearest atoms."""
    import networkx as nx

    stretches = bond_stretches(symbols, places)
    bonds: nx.Graph[int] = nx.empty_graph(len(symbols))
    bonds.add_edges_from(pair for pair, stretch in stretches.items() if stretch <= _BOND_STRETCH)
    while not nx.is_connected(bonds):
        part = {atom: min(atoms) for atoms in nx.connected_components(bonds) for atom in atoms}
        apart = {(i, j): stretch for (i, j), stretch in stretches.items() if part[i] != part[j]}
        # Pairs that are equally near, but for the file's rounding, are joined together.
        nearest = 1.01 * min(apart.values())
        bonds.add_edges_from(pair for pair, stretch in apart.items() if stretch <= nearest)
    return bonds


def _normal(one: Floats, other: Floats) -> Floats:
    """The axis about which an angle opens. A straight angle may bend about any perpendicular."""
    normal = np.cross(one, other)
    if np.linalg.norm(normal) < 1e-9:
        normal = np.cross(one, np.eye(3)[np.abs(one).argmin()])
    return normal
