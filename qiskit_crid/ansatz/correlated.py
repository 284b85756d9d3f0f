"""The default ansatz for a family with X or Y terms, and the product states that it starts from."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.template import CircuitTemplate
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats, Ints

# A square lattice has two couplings a qubit. Past that, the weakest get no gates.
_PAIRS_A_QUBIT = 2
# Mean-field iteration: starts, as it has local minima, and passes over the qubits.
_MEAN_FIELD_STARTS = 4
_MEAN_FIELD_PASSES = 30


class CorrelatedTemplate(CircuitTemplate):
    """exp(−iθXY/2) on each coupled pair, exp(−iθYX/2) on each, and then RY on every qubit.

    The last layer chooses a product state, and the pair rotations add the correlations that it
    lacks. They spread outward from a central qubit, so they can also prepare a cat state. If the
    family has complex entries, an RZ stands on either side of each RY.
    """

    def __init__(self, family: ParametricHamiltonian) -> None:
        self._terms = terms = family.core.terms
        self._real = not ((terms.x & terms.z).sum(axis=1) % 2).any()
        width, pairs = terms.num_qubits, _coupled_pairs(terms, family.core.typical)
        layers = ["ry"] if self._real else ["rz", "ry", "rz"]
        angles = iter(ParameterVector("θ", 2 * len(pairs) + len(layers) * width))
        circuit = QuantumCircuit(width, name="correlated")
        for with_x, with_y in [*pairs, *(pair[::-1] for pair in pairs)]:
            circuit.cx(with_y, with_x)
            circuit.ry(next(angles), with_y)
            circuit.cx(with_y, with_x)
        for gate in layers:
            for qubit in range(width):
                getattr(circuit, gate)(next(angles), qubit)
        super().__init__(circuit, family, ())
        one_qubit = terms.masks.sum(axis=1) == 1
        self._fields = family.core.weights(family.core.sample).mean(axis=0) * one_qubit

    def starts(self, weights: Floats, sign: float) -> Floats:
        """Two product states: the best one, and the one that follows the one-qubit terms.

        The best often breaks a symmetry that the ground state keeps, and is then a trap.
        """
        best = mean_field(self._terms, sign * weights, self._real)
        terms, fields = self._terms, np.zeros((self._terms.num_qubits, 4))
        np.add.at(fields, (terms.masks.argmax(axis=1), _axes(terms).max(axis=1)), self._fields)
        along = np.where(fields.any(axis=1)[:, None], -sign * fields[:, 1:], best)
        z, x, y = np.moveaxis(np.stack([best, along], axis=1), -1, 0)
        turns = [np.arctan2(x, z)]
        if not self._real:
            turns = [np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]
        last = np.concatenate(turns, axis=2)
        return np.pad(last, [(0, 0), (0, 0), (self.num_angles - last.shape[2], 0)])


def mean_field(terms: Terms, weights: Floats, real: bool) -> Floats:
    """Settings × qubits × (z, x, y): the Bloch vectors of a low product state at each setting.

    Each qubit in turn points against the field that the others put on it.
    """
    rng = np.random.default_rng(0)
    width, settings = terms.num_qubits, len(weights)
    start = rng.standard_normal((width, 4, _MEAN_FIELD_STARTS, 1))
    start[:, 3] *= not real
    start[:, 1:] /= np.linalg.norm(start[:, 1:], axis=1, keepdims=True)
    # The identity is a fourth axis along which every qubit reads 1.
    start[:, 0] = 1.0
    bloch, axes = np.repeat(start, settings, axis=3), _axes(terms)
    neighbourhoods = []
    for qubit in range(width):
        which = np.flatnonzero(terms.masks[:, qubit])
        others = np.flatnonzero(terms.masks[which].any(axis=0) & (np.arange(width) != qubit))
        along = axes[which, qubit] == np.arange(1, 4)[:, None]
        neighbourhoods.append((others, axes[np.ix_(which, others)], along, weights.T[which, None]))
    for _ in range(_MEAN_FIELD_PASSES):
        for qubit, (others, their_axes, along, own) in enumerate(neighbourhoods):
            field = np.tensordot(along, bloch[others, their_axes].prod(axis=1) * own, 1)
            size = np.linalg.norm(field, axis=0)
            np.divide(-field, size, out=bloch[qubit, 1:], where=size > 1e-100)
    padded = np.vstack([axes.T, np.zeros(len(terms), dtype=np.intp)])
    factors = bloch[terms.qubits % width, padded[terms.qubits, terms.owners]]
    energies = (np.multiply.reduceat(factors, terms.starts) * weights.T[:, None]).sum(axis=0)
    # Of mirror images the first is taken at every setting, so that neighbours stay alike.
    slack = 1e-3 * np.abs(weights[:, ~terms.is_identity]).sum(axis=1) / width
    chosen = np.argmax(energies <= energies.min(axis=0) + slack, axis=0)
    return np.moveaxis(bloch[:, 1:, chosen, np.arange(settings)], -1, 0)


def _axes(terms: Terms) -> Ints:
    """Terms × qubits: 0 for I, 1 for Z, 2 for X and 3 for Y."""
    axes: Ints = terms.z + 2 * terms.x.astype(np.intp)
    return axes


def _coupled_pairs(terms: Terms, sizes: Floats) -> list[tuple[int, int]]:
    """A tree of the strongest couplings, from its centre outward, and then the next strongest."""
    from scipy.sparse import csgraph

    width = terms.num_qubits
    strength = np.zeros((width, width))
    for mask, size in zip(terms.masks, sizes, strict=True):
        for pair in pairwise(np.flatnonzero(mask)):
            strength[pair] += size
    tree = csgraph.minimum_spanning_tree(scipy.sparse.csr_array(-strength))
    steps = csgraph.shortest_path(abs(tree), directed=False, unweighted=True)
    reach = np.where(np.isfinite(steps), steps, 0).max(axis=1)
    pairs: list[tuple[int, int]] = []
    done = np.zeros(width, dtype=bool)
    for root in np.argsort(reach, kind="stable").tolist():
        if not done[root]:
            order, parents = csgraph.breadth_first_order(tree, root, directed=False)
            pairs += [(int(parents[qubit]), int(qubit)) for qubit in order[1:]]
            done[order] = True
    rest = np.argwhere((strength > 0) & (tree.toarray() == 0)).tolist()
    rest.sort(key=lambda pair: -strength[pair[0], pair[1]])
    return pairs + [(a, b) for a, b in rest[: _PAIRS_A_QUBIT * width - len(pairs)]]
