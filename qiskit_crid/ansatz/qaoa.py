"""QAOA on a family: one circuit for all controls."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.template import Template
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count


@dataclass(frozen=True)
class QAOA:
    """`reps` layers of exp(−iγH(λ)) then RX(2β) on |+⟩, compiled once for all controls.

    A point is all β, then all γ. The search starts from a linear ramp scaled to the couplings.
    """

    reps: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "reps", check_count("reps", self.reps))


class QAOATemplate(Template):
    """Each layer has a rotation for every term but the identity, then an RX on every qubit."""

    def __init__(self, reps: int, family: ParametricHamiltonian) -> None:
        self._reps, self._family, self.box = reps, family, family.core.box
        width, terms = family.num_qubits, family.core.terms
        self._rotated = np.flatnonzero(~terms.is_identity & (family.core.typical > 0))
        self.num_angles = 2 * reps
        self.simple = np.zeros(2 * reps, dtype=bool)
        sampled = family.core.weights(family.core.sample)[:, self._rotated]
        self.state_dependent = bool(np.ptp(sampled, axis=0).any())

        self.circuit = circuit = QuantumCircuit(width, name="QAOA")
        slots = iter(ParameterVector("angle", reps * (len(self._rotated) + width)))
        circuit.h(range(width))
        for _ in range(reps):
            for mask in terms.masks[self._rotated]:
                qubits = np.flatnonzero(mask).tolist()
                ladder = list(pairwise(qubits[:-1]))
                for pair in ladder:
                    circuit.cx(*pair)
                (circuit.rz if len(qubits) == 1 else circuit.rzz)(next(slots), *qubits[-2:])
                for pair in reversed(ladder):
                    circuit.cx(*pair)
            for qubit in range(width):
                circuit.rx(next(slots), qubit)

    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        return self._angles(points, self._family.core.weights(controls))

    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        costs = self._family.core.slope_matrix(controls).T.tocsr()[self._rotated]
        layer = scipy.sparse.vstack(
            [costs, scipy.sparse.csr_array((self.circuit.num_qubits, len(controls)))]
        )
        return scipy.sparse.csr_array(scipy.sparse.kron(2 * point[self._reps :, None], layer))

    def angle_slopes(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(
            self._angles(np.eye(self.num_angles), self._family.core.typical[None]).T
        )

    def _angles(self, points: Floats, weights: Floats) -> Floats:
        betas, gammas = points[:, : self._reps, None], points[:, self._reps :, None]
        costs = gammas * weights[:, None, self._rotated]
        mixers = np.repeat(betas, self.circuit.num_qubits, axis=2)
        return 2 * np.concatenate([costs, mixers], axis=2).reshape(len(points), -1)
