"""A molecule's exact states of one spin in its active space (CASCI), computed classically.

Among the determinants with `spin` more electrons up than down, S₋S₊ vanishes on the states of
that spin and is at least 2 on all others. Adding it to H leaves those states lowest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from qiskit_crid.hamiltonian.integrals import IntegralFamily, Integrals
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.extras import require_extra

# Up to this many determinants are diagonalized outright. Of more, the lowest give the first guess.
_DENSE = 400
# States followed beyond those asked for, as the first guess may order symmetries wrongly.
_SPARE_LEVELS = 2
# In hartree, the weights of S₋S₊ to try in turn. A small one converges fastest.
_PENALTIES = (0.2, 2.0, 20.0, 200.0)
# In hartree. States of two spins that are closer than this are taken to have the same energy.
_SAME_ENERGY = 1e-5
_SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


@dataclass(frozen=True)
class ExactState:
    """An eigenstate at one setting of the controls.

    Attributes:
        energy: In hartree.
        spin: The unpaired electrons.
        amplitudes: Strings of spin up × strings of spin down, each in rising order, as in PySCF.
        gradient: The energy's slope along each control.
        bitstrings: The determinant of each amplitude, as a number whose bit k is qubit k.
        num_qubits: Twice the orbitals.
    """

    energy: float
    spin: int
    amplitudes: Floats
    gradient: Floats
    bitstrings: Ints
    num_qubits: int

    def statevector(self) -> Floats:
        """The amplitude of every bitstring, in Qiskit's order."""
        vector = np.zeros(2**self.num_qubits)
        vector[self.bitstrings] = self.amplitudes
        return vector


def spin_name(spin: int) -> str:
    """The chemist's word for a state with this many unpaired electrons."""
    return _SPIN_NAMES[spin] if spin < len(_SPIN_NAMES) else f"state of spin {spin}"


def cost(family: IntegralFamily, spin: int | None = None) -> int:
    """About how many multiplications `lowest_states` makes in each of its products with H."""
    up, down = _electrons(family, spin)
    size = family.orbitals
    return math.comb(size, up) * math.comb(size, down) * (size * (size + 1) // 2) ** 2


def lowest_states(
    family: IntegralFamily, controls: Floats, spin: int | None = None, levels: int = 1
) -> list[ExactState]:
    """The lowest `levels` states, or all there are, of the molecule's own spin or of another."""
    fci = require_extra("pyscf.fci", "chem", "A molecule")
    size = family.orbitals
    up, down = electrons = _electrons(family, spin)
    ups, downs = _strings(fci, size, electrons)
    raising = spin_raising(size, ups, downs)
    levels = min(levels, raising.shape[1] - raising.shape[0])
    integrals = family.at(controls)
    for penalty in _PENALTIES:
        vectors = _lowest_vectors(fci, integrals, electrons, math.sqrt(penalty) * raising, levels)
        if np.abs(raising @ vectors.T).max(initial=0) < 1e-3:
            break
    operators = [integrals, *family.slopes(controls)]
    bitstrings = ups[:, None] | downs << size
    states = []
    for vector in vectors:
        amplitudes = vector.reshape(bitstrings.shape)
        value, *slopes = (_expectation(fci, one, amplitudes, electrons) for one in operators)
        gradient = np.array(slopes, dtype=float)
        states.append(ExactState(value, up - down, amplitudes, gradient, bitstrings, 2 * size))
    return states


def energy_of(family: IntegralFamily, controls: Floats, state: Callable[[Ints], Floats]) -> float:
    """The energy of a real state with the molecule's electrons, given by bitstring."""
    fci = require_extra("pyscf.fci", "chem", "A molecule")
    ups, downs = _strings(fci, family.orbitals, family.electrons)
    bitstrings = ups[:, None] | downs << family.orbitals
    amplitudes = state(bitstrings.ravel()).reshape(bitstrings.shape)
    return _expectation(fci, family.at(controls), amplitudes, family.electrons)


def lower_spin(family: IntegralFamily, controls: Floats, energy: float) -> tuple[int, float] | None:
    """The spin and energy of the lowest state of another spin, if that lies below `energy`.

    Higher spins are tried only while the energy still falls.
    """
    total = sum(family.electrons)
    energies = {family.spin: energy}
    for spin in range(total % 2, min(total, 2 * family.orbitals - total) + 1, 2):
        if spin != family.spin:
            energies[spin] = lowest_states(family, controls, spin)[0].energy
        if spin > family.spin and energies[spin] > energies[spin - 2]:
            break
    spin = min(energies, key=energies.__getitem__)
    return (spin, energies[spin]) if energies[spin] < energy - _SAME_ENERGY else None


def spin_raising(orbitals: int, ups: Ints, downs: Ints) -> scipy.sparse.csr_array:
    """S₊ on all the determinants of these strings, up to its sign."""
    terms = [
        scipy.sparse.kron(_flip(ups, orbitals, p, True), _flip(downs, orbitals, p, False), "csr")
        for p in range(orbitals)
    ]
    return scipy.sparse.csr_array(sum(terms[1:], terms[0]))


def _flip(strings: Ints, orbitals: int, orbital: int, create: bool) -> scipy.sparse.csr_array:
    """The creation or annihilation operator of one orbital, on all strings of one count."""
    every = (strings[:, None] ^ 1 << np.arange(orbitals)).ravel()
    reached = np.unique(every[(every > np.repeat(strings, orbitals)) == create])
    columns = np.flatnonzero((strings >> orbital & 1) != create)
    rows = np.searchsorted(reached, strings[columns] ^ 1 << orbital)
    signs = (-1.0) ** np.bitwise_count(strings[columns] & (1 << orbital) - 1)
    return scipy.sparse.csr_array((signs, (rows, columns)), shape=(len(reached), len(strings)))


def _strings(fci: Any, orbitals: int, electrons: tuple[int, int]) -> list[Ints]:
    return [fci.cistring.make_strings(range(orbitals), count) for count in electrons]


def _expectation(
    fci: Any, integrals: Integrals, amplitudes: Floats, electrons: tuple[int, int]
) -> float:
    constant, one_body, two_body = integrals
    electronic = fci.direct_spin1.energy(one_body, two_body, amplitudes, len(one_body), electrons)
    return float(constant + electronic)


def _electrons(family: IntegralFamily, spin: int | None) -> tuple[int, int]:
    if spin is None:
        return family.electrons
    pairs = (sum(family.electrons) - spin) // 2
    return pairs + spin, pairs


def _lowest_vectors(
    fci: Any,
    integrals: Integrals,
    electrons: tuple[int, int],
    raising: scipy.sparse.csr_array,
    levels: int,
) -> Floats:
    """Levels × determinants: the lowest eigenvectors of H + raisingᵀ·raising."""
    solver = fci.direct_spin1
    size = len(integrals.one_body)
    operator = (integrals.one_body, integrals.two_body, size, electrons)
    diagonal = solver.make_hdiag(*operator).ravel()
    count = min(levels + _SPARE_LEVELS, len(diagonal))
    chosen, block = solver.pspace(*operator, diagonal, max(_DENSE, 4 * count))
    block = block + (raising[:, chosen].T @ raising[:, chosen]).toarray()
    vectors = np.zeros((count, len(diagonal)))
    vectors[:, chosen] = scipy.linalg.eigh(block, subset_by_index=(0, count - 1))[1].T
    if len(chosen) == len(diagonal):
        return vectors[:levels]
    absorbed = solver.absorb_h1e(*operator, 0.5)
    links = [fci.cistring.gen_linkstr_index_trilidx(range(size), one) for one in electrons]

    def apply(vector: Floats) -> Any:
        product = solver.contract_2e(absorbed, vector, size, electrons, links)
        return np.ravel(product) + raising.T @ (raising @ vector)

    # A little of every determinant lets the search leave the symmetry of its guess.
    noise = np.random.default_rng(0).normal(size=vectors.shape) * 1e-3 / math.sqrt(len(diagonal))
    lib = require_extra("pyscf.lib", "chem", "A molecule")
    diagonal = diagonal + (raising * raising).sum(axis=0)
    _, found = lib.davidson(
        apply, list(vectors + noise), diagonal, tol=1e-10, max_cycle=300, nroots=count, verbose=0
    )
    return np.array(found)[:levels]
