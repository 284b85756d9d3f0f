"""The circuit of release 0.2, kept gate for gate for its checkpoints and its saved points.

It has an angle for each excitation of spin orbitals, so it conserves the electrons of each spin
but not the total spin. An excitation is written as the bitstring that it makes of Hartree–Fock.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import combinations

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.models.chemistry.amplitudes import matrix_elements
from qiskit_crid.models.chemistry.gates import controlled_ry, fewest_controls, hartree_fock, ones
from qiskit_crid.util.arrays import Ints

# Settings along each control at which the excitations are chosen.
_SAMPLE_POINTS = 7
# The CISD energy that may be lost by leaving excitations out, as every angle costs shots. It is in
# hartree, and a quarter of chemical accuracy.
_ENERGY_GIVEN_UP = 4e-4


def earlier_excitations(family: IntegralFamily, hamiltonian: ParametricHamiltonian) -> list[int]:
    """The fewest single and double excitations that keep the CISD energy at every geometry.

    Paired doubles come first, and singles last.
    """
    start = hartree_fock(family)
    states = np.array([start, *_excited(family)])
    elements = matrix_elements(hamiltonian.paulis, states)
    coefficients = hamiltonian.coefficients(family.box.spread(_SAMPLE_POINTS))
    matrices = [(elements @ row).reshape(len(states), -1) for row in coefficients]
    energies = []
    worth = np.zeros(len(states))
    for matrix in matrices:
        (energy,), vector = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        energies.append(energy)
        worth = np.maximum(worth, vector[:, 0] ** 2 * (matrix.diagonal() - energy))
    # Rounded, so that excitations that are equal by symmetry keep their order on every machine.
    order = [0, *1 + np.argsort(-worth[1:].round(9), kind="stable")]

    def enough(count: int) -> bool:
        kept = np.ix_(order[:count], order[:count])
        return all(
            np.linalg.eigvalsh(matrix[kept])[0] <= energy + _ENERGY_GIVEN_UP
            for matrix, energy in zip(matrices, energies, strict=True)
        )

    def kind(state: int) -> tuple[int, bool]:
        down, up = divmod(state ^ start, 1 << family.orbitals)
        return -(state ^ start).bit_count(), up != down

    count = bisect_left(range(len(states)), True, lo=2, key=enough)
    return sorted(states[order[1:count]].tolist(), key=kind)


def earlier_circuit(family: IntegralFamily, excitations: list[int]) -> QuantumCircuit:
    """Hartree–Fock, then exp(±θ/2·(T − T†)) for each excitation T, with one angle θ each."""
    start = hartree_fock(family)
    width = 2 * family.orbitals
    circuit = QuantumCircuit(width, name="excitations")
    reached = np.array([start])
    for excited, angle in zip(excitations, ParameterVector("θ", len(excitations)), strict=True):
        moved = start ^ excited
        target = ones(excited & moved)[0]
        others = ones(moved ^ 1 << target)
        # After CNOTs from the target, the two states that mix differ in the target alone.
        if len(reached) == 1:
            circuit.x(ones(start))
        else:
            circuit.cx(target, others)
        folded = np.where(reached >> target & 1, reached ^ moved ^ 1 << target, reached)
        mixing = (folded ^ start) & moved & ~(1 << target) == 0
        controls = fewest_controls(folded, mixing, start, others)
        signs = _sign_qubits(moved, reached[mixing])
        for qubit in signs:
            circuit.cz(qubit, target)
        controlled_ry(circuit, angle, target, controls, start)
        for qubit in signs:
            circuit.cz(qubit, target)
        circuit.cx(target, others)
        reached = np.union1d(reached, reached[mixing] ^ moved)
    return circuit


def _excited(family: IntegralFamily) -> list[int]:
    start = hartree_fock(family)
    up = (1 << family.orbitals) - 1
    full = ones(start)
    empty = ones(start ^ (1 << 2 * family.orbitals) - 1)
    states = [
        start ^ sum(1 << qubit for qubit in (*holes, *particles))
        for size in (1, 2)
        for holes in combinations(full, size)
        for particles in combinations(empty, size)
    ]
    return [state for state in states if (state & up).bit_count() == (start & up).bit_count()]


def _sign_qubits(moved: int, states: Ints) -> list[int]:
    """The Jordan–Wigner string of an excitation, less what is the same in all these states."""
    ends = ones(moved)
    string = sum((1 << high) - (2 << low) for low, high in zip(ends[::2], ends[1::2], strict=True))
    if len(np.unique(np.bitwise_count(states & string) % 2)) == 1:
        return []
    return ones(string & int(np.bitwise_or.reduce(states ^ states[0])))
