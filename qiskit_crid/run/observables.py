"""Other operators that a user wants estimated in each answer's state."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector

from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.readings import Readings
from qiskit_crid.measurement.samples import pooled_moments, term_shots
from qiskit_crid.util.arrays import Bits
from qiskit_crid.util.checks import listed


class Observables:
    """Named operators. They are read from the final job's shots, and take no part in the search.

    Attributes:
        operators: Each as a family with no controls.
        extra_bases: What the final job must measure besides the family's own bases.
    """

    def __init__(self, operators: Mapping[str, SparsePauliOp], family: FamilyCore) -> None:
        if not isinstance(operators, Mapping):
            raise TypeError(f"observables must map names to SparsePauliOps, got {operators!r}")
        self.operators = {name: _checked(name, one, family) for name, one in operators.items()}
        self.extra_bases: Bits = family.bases.letters[:0]
        if self.operators:
            paulis = PauliList([p for one in self.operators.values() for p in one.paulis])
            every = ParametricHamiltonian(SparsePauliOp(paulis)).core
            self.extra_bases = every.bases.missing_from(family.bases.letters)

    def estimates(self, rows: Readings, circuit: QuantumCircuit) -> dict[str, Estimate]:
        """Those that repeats of one state can give. In exact mode they come from its circuit."""
        found = {}
        if self.operators and rows.exact:
            state = Statevector(circuit)
            for name, one in self.operators.items():
                found[name] = Estimate(float(state.expectation_value(one.at()).real), 0.0, {}, {})
        elif self.operators:
            samples = rows.pooled_samples()
            for name, one in self.operators.items():
                core = one.core
                if term_shots(core.bases, samples).all():
                    weights = core.weights(np.empty((1, 0)))
                    moments = pooled_moments(core.bases, samples, weights, rows.readout)
                    found[name] = core.as_estimate(*moments)
        return found

    def remark(self, found: Mapping[str, Estimate]) -> str:
        """What a result's message should say of any that are not among `found`."""
        missing = [name for name in self.operators if name not in found]
        return f" No shots measured the observables {listed(missing)}." if missing else ""


def _checked(name: object, operator: object, family: FamilyCore) -> ParametricHamiltonian:
    if not isinstance(name, str) or not isinstance(operator, SparsePauliOp):
        raise TypeError(
            f"observables must map names to SparsePauliOps, got {name!r} for "
            f"{type(operator).__name__}"
        )
    if operator.num_qubits != family.terms.num_qubits:
        raise ValueError(
            f"the observable {name!r} must have the Hamiltonian's {family.terms.num_qubits} "
            f"qubits, got {operator.num_qubits}"
        )
    if operator.parameters:
        raise ValueError(f"the observable {name!r} must have numbers for coefficients")
    try:
        observable = ParametricHamiltonian(operator)
    except ValueError as error:
        raise ValueError(f"in the observable {name!r}, {error}") from None
    if family.terms.diagonal and not observable.core.terms.diagonal:
        raise ValueError(
            f"the observable {name!r} must be diagonal (I and Z only), as the Hamiltonian is"
        )
    return observable
