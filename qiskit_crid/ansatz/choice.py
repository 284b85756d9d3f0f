"""Turns a user's choice of ansatz into a template."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.ansatz.circuits import default_ansatz
from qiskit_crid.ansatz.correlated import CorrelatedTemplate
from qiskit_crid.ansatz.mixers import Count
from qiskit_crid.ansatz.qaoa import QAOA, QAOATemplate
from qiskit_crid.ansatz.template import CircuitTemplate, Template
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.util.arrays import Floats


class SuggestedTemplate(CircuitTemplate):
    """A problem's own circuit. Where all its angles are 0 it prepares a good first state."""

    def starts(self, weights: Floats, sign: float) -> Floats:
        return np.zeros((len(weights), 1, self.num_angles))


def make_template(
    ansatz: QuantumCircuit | QAOA | None,
    family: ParametricHamiltonian,
    suggested: bool = False,
    counts: Sequence[Count] = (),
) -> Template:
    """The template of a user's choice of ansatz or, if `suggested`, of the problem's.

    `counts` are the problem's fixed counts of ones, which QAOA's mixer may keep.
    """
    if isinstance(ansatz, QAOA):
        family.core.terms.require_diagonal("QAOA")
        return QAOATemplate(ansatz, family, counts)
    if ansatz is None and not family.core.terms.diagonal:
        return CorrelatedTemplate(family)
    if ansatz is None:
        return CircuitTemplate(default_ansatz(family.num_qubits), family, ())
    if ansatz.num_qubits != family.num_qubits:
        raise ValueError(
            f"the ansatz must have the Hamiltonian's width of {family.num_qubits} qubits, got "
            f"{ansatz.num_qubits}; pass the logical circuit, not a transpiled one"
        )
    if ansatz.layout and ansatz.layout.final_index_layout() != list(range(ansatz.num_qubits)):
        raise ValueError(
            "the ansatz must be the logical circuit, got a transpiled one whose qubits have moved; "
            "pass the original, and a pass_manager"
        )
    return (SuggestedTemplate if suggested else CircuitTemplate)(
        ansatz, family, family.core.box.names
    )
