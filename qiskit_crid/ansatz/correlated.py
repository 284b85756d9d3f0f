"""The default ansatz for a family with X or Y terms."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.mean_field import mean_field, pair_angles, pauli_axes, product_energies
from qiskit_crid.ansatz.template import CircuitTemplate
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats

# A square lattice has two couplings a qubit. Past that, the weakest get no gates.
_PAIRS_A_QUBIT = 2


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
        self._pairs = pairs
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
        single = np.flatnonzero(terms.masks.sum(axis=1) == 1)
        places = 3 * terms.masks.argmax(axis=1) + pauli_axes(terms).max(axis=1) - 1
        # Takes the terms' weights to the (z, x, y) field on each qubit.
        self._to_fields = scipy.sparse.csr_array(
            (np.ones(len(single)), (places[single], single)), shape=(3 * width, len(terms))
        )
        sample = family.core.weights(family.core.sample)
        self._strongest = sample[np.linalg.norm(sample[:, single], axis=1).argmax()]

    def likely_values(self, weights: Floats) -> Floats:
        """The mean field's energy."""
        return product_energies(self._terms, weights, mean_field(self._terms, weights, self._real))

    def starts(self, weights: Floats, sign: float) -> Floats:
        """From two product states: the one that follows the one-qubit terms, and the best one.

        The best comes second, as it often breaks a symmetry that the ground state keeps. Each
        pair's first angle is what would be best if that pair alone were correlated.
        """
        terms, weights = self._terms, sign * weights
        best = along = mean_field(terms, weights, self._real)
        # Where a setting puts no field on a qubit, the start follows that of other settings.
        for each in (sign * self._strongest[None], weights):
            fields = np.asarray(self._to_fields @ each.T).T.reshape(len(each), -1, 3)
            along = np.where(fields.any(axis=2, keepdims=True), -fields, along)
        z, x, y = np.moveaxis(np.stack([along, best], axis=1), -1, 0)
        polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        if self._real:
            polar, azimuth = np.arctan2(x, z), np.zeros_like(z)
        first = pair_angles(terms, weights[:, None], polar, azimuth, self._pairs)
        last = [polar] if self._real else [np.zeros_like(z), polar, azimuth]
        return np.concatenate([first, np.zeros_like(first), *last], axis=2)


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
