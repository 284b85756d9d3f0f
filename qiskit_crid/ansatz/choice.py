"""Turns a user's choice of ansatz into a template."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.ansatz.circuits import default_ansatz
from qiskit_crid.ansatz.correlated import correlated_ansatz
from qiskit_crid.ansatz.lattice import Lattice
from qiskit_crid.ansatz.layered import LayeredTemplate
from qiskit_crid.ansatz.layers import Layers
from qiskit_crid.ansatz.mixers import Count
from qiskit_crid.ansatz.qaoa import QAOA, QAOATemplate
from qiskit_crid.ansatz.template import CircuitTemplate, Template
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.util.arrays import Floats


class Guide(Protocol):
    """A problem's classical start for its own circuit. `BilevelProblem` describes each member."""

    accuracy: float | None

    def start_angles(self, controls: Floats) -> Floats | None: ...
    def start_estimate(self, controls: Floats) -> float | None: ...
    def start_energy(self, controls: Floats) -> float | None: ...


class SuggestedTemplate(CircuitTemplate):
    """A problem's own circuit. It starts where the `guide` says, or else with all its angles 0."""

    def __init__(
        self, ansatz: QuantumCircuit, family: ParametricHamiltonian, guide: Guide | None = None
    ) -> None:
        super().__init__(ansatz, family, family.core.box.names)
        self.guide = guide

    def starts(self, settings: Floats) -> Floats:
        starts = np.zeros((len(settings), self.num_angles))
        for start, controls in zip(starts, settings, strict=True):
            if self.guide is not None and (angles := self.guide.start_angles(controls)) is not None:
                start[:] = angles
        return starts

    def start_value(self, point: Floats, controls: Floats) -> float | None:
        return None if self.guide is None else self.guide.start_energy(controls)


def layered_template(family: ParametricHamiltonian, sign: float = 1.0) -> LayeredTemplate:
    """The default for X or Y terms, with no layer yet. A `sign` of −1 maximizes."""
    layers = Layers(Lattice(family.core, sign), 0)
    return LayeredTemplate(family.core, layers, correlated_ansatz(family).num_parameters)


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
    if ansatz is None:
        return CircuitTemplate(default_ansatz(family.num_qubits), family, ())
    check_ansatz(ansatz, family)
    if suggested:
        return SuggestedTemplate(ansatz, family)
    return CircuitTemplate(ansatz, family, family.core.box.names)


def check_ansatz(ansatz: QuantumCircuit, family: ParametricHamiltonian) -> None:
    """Refuse a circuit that is not on the family's own qubits."""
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
