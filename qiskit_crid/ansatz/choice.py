"""Turns a user's choice of ansatz into a template."""

from __future__ import annotations

from qiskit import QuantumCircuit

from qiskit_crid.ansatz.circuits import default_ansatz
from qiskit_crid.ansatz.qaoa import QAOA, QAOATemplate
from qiskit_crid.ansatz.template import CircuitTemplate, Template
from qiskit_crid.hamiltonian.family import ParametricHamiltonian


def make_template(ansatz: QuantumCircuit | QAOA | None, family: ParametricHamiltonian) -> Template:
    """The template of a user's choice of ansatz."""
    family.core.terms.require_diagonal("the optimizer")
    if isinstance(ansatz, QAOA):
        return QAOATemplate(ansatz.reps, family)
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
    return CircuitTemplate(ansatz, family, family.core.box.names)
