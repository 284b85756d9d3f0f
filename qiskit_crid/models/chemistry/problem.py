"""A molecule as a problem. It holds integrals, and builds Pauli terms only when they are used."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit
from threadpoolctl import threadpool_limits

from qiskit_crid.hamiltonian import casci
from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.hamiltonian.integrals import (
    CHEMICAL_ACCURACY,
    MOST_PAULI_ORBITALS,
    VANISHING,
    IntegralFamily,
)
from qiskit_crid.models.chemistry.amplitudes import Amplitudes
from qiskit_crid.models.chemistry.earlier_ansatz import earlier_circuit, earlier_excitations
from qiskit_crid.models.chemistry.gates import (
    excitation_circuit,
    simulate,
)
from qiskit_crid.models.chemistry.jordan_wigner import JordanWigner
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.problem.description import Description
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import counted, listed


class MolecularProblem(BilevelProblem):
    """The lowest energy of some electrons with a given spin, over the controls."""

    integrals: IntegralFamily
    accuracy = CHEMICAL_ACCURACY

    # The base class would need the Pauli terms at once, so its `__init__` is not called.
    def __init__(self, integrals: IntegralFamily, name: str) -> None:
        self.integrals = integrals
        self._sense = self._outer_sense = "min"
        size = f"{counted(sum(integrals.electrons), 'electron')} in {integrals.orbitals} orbitals"
        self.description = Description(name, size, quantity="energy", unit="Ha")

    @property
    def box(self) -> Box:
        """The controls' names and bounds."""
        return self.integrals.box

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The spin orbitals, from qubit 0."""
        return tuple(f"{p}{spin}" for spin in "↑↓" for p in range(self.integrals.orbitals))

    @cached_property
    def hamiltonian(self) -> ParametricHamiltonian:
        """The Pauli terms, by the Jordan–Wigner map."""
        orbitals = self.integrals.orbitals
        if self.integrals.too_large:
            raise ValueError(
                f"the molecule is too large for Pauli terms: it has {orbitals} active orbitals, "
                f"and their limit is {MOST_PAULI_ORBITALS}; solve it with inner=Subspace(), or "
                "pass active=(electrons, orbitals) with fewer"
            )
        mapping = JordanWigner(orbitals)
        table = self.integrals.table.mapped(mapping.coefficients)
        present = np.abs(table.weights).max(axis=0) > VANISHING
        # With no X or Y term the answer would be any bitstring, whatever its electrons.
        flips = mapping.paulis.x.any(axis=1)
        present[flips.argmax()] |= not (present & flips).any()
        table.weights = table.weights[:, present]
        box = self.box
        bounds = dict(zip(box.names, zip(box.low, box.high, strict=True), strict=True))
        return ParametricHamiltonian.from_function(
            mapping.paulis[present], table.values, bounds, table.jacobian
        )

    @cached_property
    def decoder(self) -> Decoder:  # type: ignore[override]
        """Reads a bitstring as the occupations of the spin orbitals."""
        return Decoder(self.hamiltonian, Encoding(self.variables, None))

    @cached_property
    def ansatz(self) -> QuantumCircuit:
        """Excitations of the Hartree–Fock state that keep its electrons, spin and symmetry."""
        return excitation_circuit(self.integrals, self._amplitudes.excitations)

    @cached_property
    def earlier_ansatzes(self) -> tuple[QuantumCircuit, ...]:
        """The circuit of release 0.2, if that release could state this molecule."""
        if not self._earlier_excitations:
            return ()
        return (earlier_circuit(self.integrals, self._earlier_excitations),)

    def start_angles(self, controls: Floats) -> Floats:
        """From a classical calculation of polynomial cost."""
        return self._amplitudes.angles(controls)

    def start_estimate(self, controls: Floats) -> float:
        """That calculation's own energy, which is lowest near the best controls."""
        return self._amplitudes.energy(controls)

    def start_energy(self, controls: Floats) -> float:
        """The true energy of the circuit at `start_angles`. It is simulated, so only report it."""
        state = partial(
            simulate, self.integrals, self._amplitudes.excitations, self.start_angles(controls)
        )
        return casci.energy_of(self.integrals, controls, state)

    @cached_property
    def _earlier_excitations(self) -> list[int]:
        if self.integrals.spin > 1:
            return []
        with threadpool_limits(1):
            return earlier_excitations(self.integrals, self.hamiltonian)

    @cached_property
    def _amplitudes(self) -> Amplitudes:
        with threadpool_limits(1):
            return Amplitudes(self.integrals, self.hamiltonian, self._earlier_excitations)

    def __repr__(self) -> str:
        words = self.description
        return f"<BilevelProblem: {words.model}, {words.size}, controls {listed(self.box.names)}>"
