"""The default ansatz of version 0.2 for X or Y terms, which its checkpoints and points need."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats

# A square lattice has two couplings a qubit. Past that, the weakest get no gates.
_PAIRS_A_QUBIT = 2


def correlated_ansatz(family: ParametricHamiltonian) -> QuantumCircuit:
    """exp(−iθXY/2) on each coupled pair, exp(−iθYX/2) on each, and then RY on every qubit.

    If the family has complex entries, an RZ stands on either side of each RY.
    """
    terms = family.core.terms
    width, pairs = terms.num_qubits, _coupled_pairs(terms, family.core.typical)
    layers = ["rz", "ry", "rz"] if ((terms.x & terms.z).sum(axis=1) % 2).any() else ["ry"]
    angles = iter(ParameterVector("θ", 2 * len(pairs) + len(layers) * width))
    circuit = QuantumCircuit(width, name="correlated")
    for with_x, with_y in [*pairs, *(pair[::-1] for pair in pairs)]:
        circuit.cx(with_y, with_x)
        circuit.ry(next(angles), with_y)
        circuit.cx(with_y, with_x)
    for gate in layers:
        for qubit in range(width):
            getattr(circuit, gate)(next(angles), qubit)
    return circuit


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
