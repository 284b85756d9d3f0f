"""What the terms of a family say about the circuit that suits it: its symmetry, and its bonds."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import scipy

from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.line_order import line_order

Pair: TypeAlias = tuple[int, int]
# What the terms conserve: the number of ones, only its parity, or neither.
Symmetry: TypeAlias = Literal["number", "parity", "none"]

# The most bonds with gates for each qubit, as on a square lattice. The strongest are kept.
_BONDS_A_QUBIT = 2
# A bond is weak if it is below this fraction of the strongest bond at each of its qubits. A weak
# bond gets no gates, unless the lattice would be disconnected without it.
_WEAK = 0.5


class Lattice:
    """A family as a graph of bonds between qubits, rotated so that its axis of symmetry is Z.

    Args:
        sign: −1 if the highest state is wanted.

    Attributes:
        axis: The family's own letter for that axis.
        terms: Its terms after the rotation, in the same order.
        signs: The factor ±1 that the rotation gives each term's weight.
        symmetry: What they conserve.
        real: Whether they are real matrices.
        flip_bonds: The bonds on which some term flips both qubits. With no symmetry, all bonds.
        phase_bonds: The other bonds.
        interacting: Whether any term couples qubits without flipping them.
        mirrored: Whether flipping every qubit is a symmetry too, as it is with no field.
        strings: For a flip bond, the other qubits on which its term has Z (a Jordan–Wigner string).
        matching: Strong flip bonds that share no qubit.
        tree: A spanning forest of the flip bonds, from a central qubit outward.
        parts: For each qubit, the number of its connected component under the flip bonds.
        order: The qubits on a line, so that few bonds cross each cut.
    """

    def __init__(self, core: FamilyCore, sign: float = 1.0) -> None:
        self._core, self._sign = core, sign
        self.axis, self.symmetry = _symmetry(core)
        self.terms, self.signs = _turned(core.terms, self.axis)
        terms, width = self.terms, core.terms.num_qubits
        self.real = not ((terms.x & terms.z).sum(axis=1) % 2).any()
        flip_bonds = defaultdict[Pair, float](float)
        phase_bonds = defaultdict[Pair, float](float)
        self.strings: dict[Pair, list[int]] = {}
        for term in np.argsort(core.typical, kind="stable"):
            flipped = np.flatnonzero(terms.x[term]).tolist()
            size = core.typical[term]
            if self.symmetry != "none" and flipped:
                for pair in pairwise(flipped):
                    flip_bonds[pair] += size
                if len(flipped) == 2:
                    string = np.flatnonzero(terms.z[term] & ~terms.x[term]).tolist()
                    self.strings[flipped[0], flipped[1]] = string
            else:
                for pair in pairwise(np.flatnonzero(terms.masks[term]).tolist()):
                    (flip_bonds if self.symmetry == "none" else phase_bonds)[pair] += size
        self.flip_bonds = _strong(flip_bonds, width)
        only_phases = {pair: size for pair, size in phase_bonds.items() if pair not in flip_bonds}
        self.phase_bonds = _strong(only_phases, width)
        self.interacting = bool(phase_bonds)
        self.mirrored = not (terms.z.sum(axis=1) % 2).any()
        self.order = line_order(width, [*self.flip_bonds, *self.phase_bonds])
        self.matching = _matching({pair: flip_bonds[pair] for pair in self.flip_bonds}, self.order)
        self.tree, self.parts = _tree(self.flip_bonds, self.matching, width)

    @property
    def changes_sector(self) -> bool:
        """Whether a field can change the number of ones in the lowest state."""
        return self.symmetry == "number" and not self.mirrored

    def weights(self, controls: Floats) -> tuple[Floats, float]:
        """The weights to minimize, with the identity's set to 0, and the constant energy."""
        weights = self._sign * self._core.weights(controls[None])[0]
        identity = self.terms.is_identity
        return weights * ~identity, weights[identity].sum() + self._sign * self._core.offset

    def layer(self) -> list[Pair]:
        """Every bond once, by colours whose bonds share no qubit. The matching comes last."""
        place = np.argsort(self.order)
        others = sorted(
            set(self.flip_bonds) - set(self.matching), key=lambda pair: sorted(place[[*pair]])[::-1]
        )
        return [*_by_colour(others), *_by_colour(self.phase_bonds), *self.matching]


def _by_colour(pairs: list[Pair]) -> list[Pair]:
    rounds: list[list[Pair]] = []
    taken = defaultdict[int, set[int]](set)
    for pair in pairs:
        colour = min(set(range(len(rounds) + 1)) - taken[pair[0]] - taken[pair[1]])
        if colour == len(rounds):
            rounds.append([])
        rounds[colour].append(pair)
        for qubit in pair:
            taken[qubit].add(colour)
    return [pair for pairs in rounds for pair in pairs]


def _turned(terms: Terms, axis: str) -> tuple[Terms, Floats]:
    """The terms with `axis` and Z exchanged. That negates the third letter."""
    x, z = terms.x, terms.z
    if axis == "X":
        return Terms(x, z), (-1.0) ** (x & z).sum(axis=1)
    if axis == "Y":
        return Terms(z, x ^ z), (-1.0) ** (x & ~z).sum(axis=1)
    return terms, np.ones(len(terms))


def _symmetry(core: FamilyCore) -> tuple[str, Symmetry]:
    """The axis about which the terms conserve most, and what they conserve.

    Ties go to an axis that makes the terms real, and then to the one with most weight along it.
    """
    weights = core.weights(core.sample[:: 1 + len(core.sample) // 8])
    found: list[tuple[bool, bool, float, str]] = []
    for axis in "ZXY":
        terms, signs = _turned(core.terms, axis)
        if not (terms.x.sum(axis=1) % 2).any():
            number = _conserves_number(terms, weights * signs)
            real = not ((terms.x & terms.z).sum(axis=1) % 2).any()
            found.append((not number, not real, -core.typical[~terms.x.any(axis=1)].sum(), axis))
    if not found:
        return "Z", "none"
    only_parity, _, _, axis = min(found, key=lambda one: one[:3])
    return axis, "parity" if only_parity else "number"


def _conserves_number(terms: Terms, weights: Floats) -> bool:
    """Whether ΣZ commutes with the terms under each row of weights. It turns X to Y, Y to −X."""
    commutator = defaultdict[bytes, Floats](lambda: np.zeros(len(weights)))
    for term, qubit in zip(*np.nonzero(terms.x), strict=True):
        z = terms.z[term].copy()
        z[qubit] = not z[qubit]
        commutator[z.tobytes() + terms.x[term].tobytes()] += weights[:, term] * (z[qubit] - 0.5)
    rounding = 1e-9 * np.abs(weights[:, ~terms.is_identity]).max()
    return all(np.abs(left).max() <= rounding for left in commutator.values())


def _strong(strengths: dict[Pair, float], width: int) -> list[Pair]:
    """A forest of the strongest bonds, and others that are not weak beside their neighbours."""
    largest = np.zeros(width)
    for pair, size in strengths.items():
        largest[[*pair]] = np.maximum(largest[[*pair]], size)
    linked = scipy.cluster.hierarchy.DisjointSet(range(width))
    forest, others = [], []
    for pair in sorted(strengths, key=lambda pair: (-_rounded(strengths[pair]), pair)):
        if strengths[pair] > 0 and linked.merge(*pair):
            forest.append(pair)
        elif strengths[pair] > _WEAK * largest[[*pair]].min():
            others.append(pair)
    return sorted(forest + others[: _BONDS_A_QUBIT * width - len(forest)])


def _rounded(size: float) -> float:
    """To seven digits, so that couplings that differ by rounding alone sort alike everywhere."""
    return float(f"{size:.6e}")


def _matching(strengths: dict[Pair, float], order: list[int]) -> list[Pair]:
    """The strongest of the matchings that have the most pairs."""
    import networkx as nx

    graph: nx.Graph[int] = nx.Graph()
    largest = max(strengths.values(), default=1.0)
    place = np.argsort(order).tolist()
    for (a, b), size in strengths.items():
        # Ties go to neighbours on the line, which gives a regular pattern such as a ladder's rungs.
        apart = abs(place[a] - place[b])
        graph.add_edge(a, b, weight=round(1e6 * size / largest) * len(order) - apart)
    return sorted((min(pair), max(pair)) for pair in nx.max_weight_matching(graph, True))


def _tree(flip_bonds: list[Pair], matching: list[Pair], width: int) -> tuple[list[Pair], Ints]:
    """A spanning forest that holds the matching, in order of growth, and each qubit's component."""
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(width)
    graph.add_edges_from(flip_bonds)
    partner = dict(matching) | {b: a for a, b in matching}
    parts = np.zeros(width, dtype=np.intp)
    reached: dict[int, None] = {}
    for number, members in enumerate(nx.connected_components(graph)):
        parts[list(members)] = number
        reached[min(nx.center(graph.subgraph(members).copy(), usebounds=len(members) > 1))] = None
    tree: list[Pair] = []
    while len(reached) < width:
        for qubit in list(reached):
            free = [one for one in sorted(graph[qubit]) if partner.get(one) not in reached]
            for other in [partner.get(qubit, qubit), *free]:
                if other not in reached:
                    reached[other] = None
                    tree.append((min(qubit, other), max(qubit, other)))
                    break
    return tree, parts
