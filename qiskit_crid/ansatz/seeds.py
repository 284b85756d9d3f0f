"""First guesses at the angles of a layered circuit: one for each kind of state worth a try."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_crid.ansatz.lattice import Lattice, Pair
from qiskit_crid.ansatz.layers import Layers
from qiskit_crid.ansatz.mean_field import mean_field, pauli_axes
from qiskit_crid.ansatz.small_bond import Tensor
from qiskit_crid.util.arrays import Flags, Floats

_PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
# A layer starts as a step of time evolution of this length, in inverse units of the couplings at a
# qubit. From much shorter steps an optimizer stays near the singlets, a few percent too high.
_TIME_STEP = 1.2
# A mean-field state counts as a bitstring if the mean of |⟨Z⟩| over its qubits is at least this.
_ALONG_THE_AXIS = 0.8
# With more parts than this, their numbers of ones only change all together.
_FEW_PARTS = 3
# A step to the next sector adds or removes a one, and one more for each this many qubits.
_QUBITS_A_STEP = 20


@dataclass(frozen=True)
class Branch:
    """A kind of state.

    Attributes:
        paired: Whether it starts from singlets on the matching, or else from a product state.
        ones: How many ones it has in each part of the lattice. For a product state that conserves
            only parity, whether one qubit is flipped.
    """

    paired: bool
    ones: tuple[int, ...] = ()


class Seeds:
    """The first guesses for one set of weights on the lattice's rotated terms."""

    def __init__(self, lattice: Lattice, weights: Floats) -> None:
        self._lattice, self._weights = lattice, weights
        self._sizes = np.bincount(lattice.parts)

    def branches(self) -> list[Branch]:
        """Those to try first. A state that keeps more symmetry comes before one that keeps less."""
        lattice = self._lattice
        z = self._mean_field[:, 0]
        half = Branch(True, tuple((self._sizes // 2).tolist()))
        if lattice.symmetry != "number":
            products = [Branch(False, (0,)), Branch(False, (1,))]
            products = products if lattice.symmetry == "parity" else products[:1]
            # Singlets are favoured where a pair's terms mix 01 with 10 more than 00 with 11.
            pairs = [self._pair_terms[pair] for pair in lattice.matching]
            mixing = sum(abs(one[1, 2]) - abs(one[0, 3]) for one in pairs)
            return [half, *products] if mixing > 1e-9 else products
        ones = np.rint(np.bincount(lattice.parts, (1 - z) / 2)).astype(int)
        paired = half if lattice.mirrored else Branch(True, tuple(ones.tolist()))
        if np.abs(z).mean() < _ALONG_THE_AXIS:
            return [paired]
        ones = np.bincount(lattice.parts, z < 0).astype(int)
        return [paired, Branch(False, tuple(ones.tolist()))]

    def neighbours(self, branch: Branch) -> list[Branch]:
        """The sectors next to a branch's, if a field can make one of them lower."""
        if not self._lattice.changes_sector:
            return []
        steps = (1 + self._sizes // _QUBITS_A_STEP) * (self._sizes > 1)
        moves = [steps, *np.diag(steps)] if len(steps) <= _FEW_PARTS else [steps]
        sectors = [np.clip(branch.ones + way * m, 0, self._sizes) for m in moves for way in (1, -1)]
        found = dict.fromkeys(tuple(ones.tolist()) for ones in sectors)
        return [Branch(True, ones) for ones in found if ones != branch.ones]

    def point(self, layers: Layers, branch: Branch) -> Floats:
        """The branch's first state, and layers that switch the other bonds on step by step."""
        lattice = self._lattice
        point = np.zeros(layers.size)
        width = len(lattice.parts)
        matched = set(lattice.matching)
        bits = self._spread(branch.ones) if branch.paired else self._bits(branch)
        point[:width] = np.pi * bits
        if lattice.symmetry == "none" and not branch.paired:
            z, x, y = self._mean_field.T
            point[:width] = np.arctan2(x if lattice.real else np.hypot(x, y), z)
            if not lattice.real:
                point[width : 2 * width] = np.arctan2(y, x)
        coupled = np.zeros(width)
        for pair, matrix in self._pair_terms.items():
            coupled[[*pair]] += np.linalg.norm(matrix, 2) ** 2
        for gate in layers.gates:
            if gate.block is None:
                continue
            matrix = self._pair_terms[gate.pair]
            a, b = gate.pair
            if gate.layer:
                share = gate.layer / (layers.depth + 0.5)
                if gate.pair in matched and branch.paired:
                    share = 1.0 if gate.layer < layers.depth else 0.5
                time = _TIME_STEP * share / (np.sqrt(max(coupled[a], coupled[b])) or 1.0)
                point[gate.first : gate.first + gate.block.size] = gate.block.nearest(time * matrix)
            elif branch.paired and gate.pair in matched and bits[a] != bits[b]:
                singlet = (matrix[1, 2].real > 0) == bits[a]
                point[gate.first] = np.pi / 2 if singlet else -np.pi / 2
        return point

    @cached_property
    def _mean_field(self) -> Floats:
        return mean_field(self._lattice.terms, self._weights, self._lattice.real)

    @cached_property
    def _pair_terms(self) -> dict[Pair, Tensor]:
        """The matrix of the terms that couple each pair, a fermion's string left out."""
        terms, axes = self._lattice.terms, pauli_axes(self._lattice.terms)
        matrices = defaultdict[Pair, Tensor](lambda: np.zeros((4, 4), dtype=complex))
        for term, weight in enumerate(self._weights):
            qubits = np.flatnonzero(terms.masks[term]).tolist()
            if len(qubits) > 2 and self._lattice.symmetry != "none":
                qubits = np.flatnonzero(terms.x[term]).tolist()
            if len(qubits) == 2:
                matrices[qubits[0], qubits[1]] += weight * np.kron(*_PAULIS[axes[term, qubits]])
        return matrices

    def _bits(self, branch: Branch) -> Flags:
        """The bitstring of a branch that starts from a product state."""
        terms = self._lattice.terms
        if self._lattice.symmetry != "parity":
            return self._mean_field[:, 0] < 0
        diagonal = self._weights * ~terms.x.any(axis=1)
        field_sizes = np.abs(diagonal) @ terms.masks
        bits: Flags = (mean_field(terms, diagonal, True)[:, 0] < 0) & (field_sizes > 0)
        bits[field_sizes.argmin()] ^= bool(branch.ones[0])
        return bits

    def _spread(self, ones: tuple[int, ...]) -> Flags:
        """A bitstring with those ones, spread evenly over the matched pairs and other qubits."""
        lattice = self._lattice
        partner = dict(lattice.matching)
        seconds = set(partner.values())
        bits = np.zeros(len(lattice.parts), dtype=bool)
        # For each part, the fraction of a one that rounding has left to place.
        remainder = np.zeros(len(ones))
        for qubit in lattice.order:
            if qubit not in seconds:
                group, part = [qubit], lattice.parts[qubit]
                if qubit in partner:
                    group.append(partner[qubit])
                remainder[part] += len(group) * ones[part] / self._sizes[part]
                count = int(remainder[part] + 0.5)
                bits[group[:count]] = True
                remainder[part] -= count
        return bits
