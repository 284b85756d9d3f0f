"""A molecule's integrals and exact states, against PySCF and against its own Pauli terms."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
import scipy
from pyscf import ao2mo, gto, mcscf, scf
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

from qiskit_crid import models
from qiskit_crid.hamiltonian import casci
from qiskit_crid.models.chemistry.molecule import fixed_molecule

R = Parameter("r")
NOWHERE = np.empty(0)
CROOKED = [("H", (0, 0, 0)), ("H", (0.9, 0.1, 0)), ("H", (0.2, 1.1, 0.3)), ("H", (1.4, 1.2, 1))]


def pair(first, second, r):
    return [(first, (0, 0, 0)), (second, (0, 0, r))]


def reference(atoms, active, spin=0, **options):
    molecule = gto.M(atom=atoms, spin=spin, verbose=0, **options)
    field = scf.RHF(molecule).run(conv_tol=1e-12, chkfile=None)
    return mcscf.CASCI(field, active[1], active[0]).fix_spin_(ss=spin / 2 * (spin / 2 + 1))


@cache
def hydride():
    return models.molecule(pair("Li", "H", R), {R: (1.4, 1.7)}, active=(2, 5))


def test_the_exact_state_is_an_eigenstate_of_the_pauli_terms_with_the_right_slope():
    family = hydride().integrals
    below, (state,), above = (
        casci.lowest_states(family, np.array([r])) for r in (1.449, 1.45, 1.451)
    )
    assert state.energy == pytest.approx(
        reference(pair("Li", "H", 1.45), (2, 5)).kernel()[0], abs=1e-5
    )
    assert state.gradient[0] == pytest.approx((above[0].energy - below[0].energy) / 2e-3, abs=1e-6)
    operator = hydride().hamiltonian.at({R: 1.45})
    assert Statevector(state.statevector()).expectation_value(operator) == pytest.approx(
        state.energy
    )


def test_irreps_follow_the_point_group_and_survive_no_mixing():
    family = hydride().integrals
    assert sorted(Counter(family.irreps).values()) == [1, 1, 3]  # Three σ orbitals, and two π.
    assert not models.molecule(CROOKED).integrals.irreps.any()
    mixed = family.rotated(scipy.stats.ortho_group.rvs(5, random_state=1))
    assert not mixed.irreps.any()
    before, after = (casci.lowest_states(one, np.array([1.5]))[0] for one in (family, mixed))
    assert (after.energy, *after.gradient) == pytest.approx((before.energy, *before.gradient))
    assert mixed.fingerprint() != family.fingerprint()


@pytest.mark.parametrize(("spin", "energy"), [(0, -147.5785), (2, -147.6324)])
def test_each_spin_of_oxygen_has_its_own_energy(spin, energy):
    family = models.molecule(pair("O", "O", 1.22), active=(2, 2), spin=0).integrals
    assert casci.lowest_states(family, NOWHERE, spin)[0].energy == pytest.approx(energy, abs=2e-3)


def test_the_frontier_is_a_smaller_active_space():
    atoms = pair("N", "N", 1.2)
    frontier = models.molecule(atoms, active=(10, 8), orbitals_at={}).integrals.frontier(NOWHERE, 6)
    exact = reference(atoms, (6, 6)).kernel()[0]
    assert casci.lowest_states(frontier, NOWHERE)[0].energy == pytest.approx(exact, abs=1e-6)


def test_integrals_that_move_no_electron_still_ask_for_a_state():
    problem = fixed_molecule(0, np.diag([-3.0, -1.0]), np.zeros((3, 3)), 2)
    assert problem.hamiltonian.paulis.x.any()


def test_a_wide_molecule_has_canonical_orbitals_and_no_pauli_terms():
    problem = models.molecule(pair("N", "N", 1.0), basis="6-31g", active=(10, 16))
    family = problem.integrals
    assert (family.too_large, family.electrons, len(problem.variables)) == (True, (5, 5), 32)
    theirs = reference(pair("N", "N", 1.0), (10, 16), basis="6-31g", symmetry="Dooh")
    constant, one_body, two_body = family.at(NOWHERE)
    assert constant == pytest.approx(theirs.get_h1eff()[1])
    # The sign of an orbital is a convention.
    np.testing.assert_allclose(np.abs(one_body), np.abs(theirs.get_h1eff()[0]), atol=1e-5)
    np.testing.assert_allclose(np.abs(two_body), np.abs(theirs.get_h2eff()), atol=1e-5)
    assert len(set(family.irreps)) == 6
    with pytest.raises(ValueError, match=r"too large .* inner=Subspace\(\)"):
        _ = problem.hamiltonian


@pytest.mark.parametrize("spin", [0, 2])
def test_given_integrals_too_many_for_a_dense_matrix(spin):
    theirs = reference(CROOKED, (4, 8), spin, basis="6-31g")
    one_body, constant = theirs.get_h1eff()
    two_body = ao2mo.restore(1, theirs.get_h2eff(), 8)
    family = fixed_molecule(constant, one_body, two_body, 4, spin).integrals
    np.testing.assert_allclose(family.at(NOWHERE).unpacked(), two_body, atol=1e-12)
    theirs.fcisolver.nroots = 2
    ours = [state.energy for state in casci.lowest_states(family, NOWHERE, levels=2)]
    assert ours == pytest.approx(theirs.kernel()[0], abs=1e-6)
    lower = casci.lower_spin(family, NOWHERE, ours[0])
    assert lower is None if spin == 0 else lower[0] == 0
