"""Molecules against PySCF's own CASCI, and against published minima."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
import scipy
from pyscf import gto, mcscf, scf
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from threadpoolctl import threadpool_limits

from qiskit_crid import models
from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.table import RoughError, Table

R, ANGLE = Parameter("r"), Parameter("angle")
WATER_ANGLE = np.radians(98.79)


def pair(first, second):
    return lambda r: [(first, (0, 0, 0)), (second, (0, 0, r))]


def triangle(r):
    return [("H", (0, 0, 0)), ("H", (r, 0, 0)), ("H", (r / 2, r * 0.75**0.5, 0))]


def chain(r):
    return [("H", (0, 0, k * r)) for k in range(4)]


def water(r, angle=WATER_ANGLE):
    x, z = r * np.sin(angle / 2), r * np.cos(angle / 2)
    return [("O", (0, 0, 0)), ("H", (x, 0, z)), ("H", (-x, 0, z))]


# The atoms, the range of the bond, other arguments, and the minimum's bond and energy.
CASES = {
    "H2": (pair("H", "H"), (0.3, 3), {}, 0.73487, -1.137306),
    "H3+": (triangle, (0.7, 1.6), {"charge": 1}, 0.98566, -1.274438),
    "H4": (chain, (0.7, 1.1), {}, 0.88821, -2.180506),
    "LiH": (pair("Li", "H"), (1, 3), {"active": (2, 5)}, 1.54736, -7.882538),
    "H2O": (water, (0.9, 1.8), {"active": (4, 4)}, 0.99795, -74.974834),
}


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@cache
def built(name):
    atoms, reach, options, *_ = CASES[name]
    with pytest.warns(UserWarning, match="active orbitals") if name == "H2O" else nullcontext():
        return models.molecule(atoms(R), {R: reach}, **options)


def state(problem, angles):
    return Statevector(problem.ansatz.assign_parameters(angles)).data


def sector(problem):
    """The bitstrings with as many electrons of each spin as the ansatz starts with."""
    start = np.abs(state(problem, np.zeros(problem.ansatz.num_parameters))).argmax()
    half = 2 ** (problem.hamiltonian.num_qubits // 2)
    counts = np.bitwise_count(np.divmod(np.arange(half**2), half)).T
    return np.flatnonzero((counts == counts[start]).all(axis=1))


def lowest(problem, controls):
    kept = sector(problem)
    matrix = problem.hamiltonian.at(controls).to_matrix(sparse=True)
    return np.linalg.eigvalsh(matrix[kept][:, kept].toarray())[0]


def pyscf_energies(atoms, charge=0, active=None, basis="sto-3g"):
    molecule = gto.M(atom=atoms, basis=basis, charge=charge, spin=None, verbose=0)
    field = scf.RHF(molecule).run(conv_tol=1e-12, chkfile=None)
    electrons, orbitals = active or (molecule.nelectron, molecule.nao)
    return field.e_tot, mcscf.CASCI(field, orbitals, electrons).kernel()[0]


@pytest.mark.parametrize("name", CASES)
def test_the_minimum_has_the_reference_bond_and_energy(name):
    *_, bond, energy = CASES[name]
    before, at, after = (lowest(built(name), {R: bond + step}) for step in (-1e-3, 0, 1e-3))
    assert at == pytest.approx(energy, abs=3e-6)
    assert at < min(before, after)


@pytest.mark.parametrize("name", CASES)
def test_energies_are_those_of_pyscf_across_the_bounds(name):
    atoms, (low, high), options, *_ = CASES[name]
    problem = built(name)
    start = state(problem, np.zeros(problem.ansatz.num_parameters))
    # Further out, water's orbitals change order, and PySCF would take others as active.
    for bond in np.linspace(low, 1.3 if name == "H2O" else high, 5)[[0, 1, 3]] + 0.013:
        hartree_fock, exact = pyscf_energies(atoms(bond), **options)
        operator = problem.hamiltonian.at({R: bond})
        assert Statevector(start).expectation_value(operator) == pytest.approx(
            hartree_fock, abs=1e-5
        )
        assert lowest(problem, {R: bond}) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("name", ["H3+", "LiH", "H2O"])
def test_coefficients_have_no_jump(name):
    family = built(name).hamiltonian
    bonds, step = np.linspace(*CASES[name][1], 301, retstep=True)
    values, slopes = family.coefficients(bonds[:, None]), family.jacobian(bonds[:, None]).toarray()
    # Each change is what the slopes at its two ends predict, and the slopes change slowly.
    predicted = step * (slopes[1:] + slopes[:-1])[..., 0] / 2
    assert np.abs(np.diff(values, axis=0) - predicted).max() < 1e-5
    assert np.abs(np.diff(values, 2, axis=0)).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "most_angles"),
    [
        ("H2", 1),
        ("H3+", 2),
        ("H2O", 6),
        pytest.param("LiH", 9, marks=pytest.mark.slow),
        pytest.param("H4", 7, marks=pytest.mark.slow),
    ],
)
def test_the_ansatz_comes_within_half_a_millihartree(name, most_angles):
    problem, (*_, bond, energy) = built(name), CASES[name]
    matrix = problem.hamiltonian.at({R: bond}).to_matrix(sparse=True)

    def measured(angles):
        vector = state(problem, angles)
        return (vector @ matrix @ vector).real

    assert problem.ansatz.num_parameters <= most_angles
    found = scipy.optimize.minimize(measured, np.zeros(problem.ansatz.num_parameters), tol=1e-3)
    assert -3e-6 < found.fun - energy < 5e-4


def test_two_controls_have_the_right_energy_and_forces():
    bounds = {R: (0.9, 1.1), ANGLE: (1.6, 1.9)}
    problem = models.molecule(water(R, ANGLE), bounds, active=(4, 4))
    point, family = np.array([0.93, 1.83]), problem.hamiltonian
    exact = pyscf_energies(water(*point), active=(4, 4))[1]
    assert lowest(problem, dict(zip(bounds, point, strict=True))) == pytest.approx(exact, abs=1e-5)
    steps = 1e-5 * np.eye(2)
    differences = (family.coefficients(point + steps) - family.coefficients(point - steps)) / 2e-5
    np.testing.assert_allclose(family.jacobian(point).toarray(), differences.T, atol=1e-7)
    assert problem.description.model == "H2O in STO-3G"


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (pair("H", "H")(1.05), {"charge": 1}),
        (chain(0.9)[:3], {}),
        (pair("he", "H")(0.8), {"charge": 1, "basis": "6-31g"}),
    ],
)
def test_odd_electrons_other_bases_and_no_controls(atoms, options):
    exact = pyscf_energies(atoms, **options)[1]
    assert lowest(models.molecule(atoms, **options), {}) == pytest.approx(exact, abs=1e-6)


def test_a_molecule_is_built_the_same_each_time():
    atoms, reach, options, *_ = CASES["H3+"]
    again = models.molecule(atoms(R), {R: reach}, **options).hamiltonian.at({R: 1})
    first = built("H3+").hamiltonian.at({R: 1})
    assert first.paulis == again.paulis
    assert np.array_equal(first.coeffs, again.coeffs)


H2, REACH = pair("H", "H")(R), {R: (0.5, 1.3)}
SEVEN = [Parameter(f"p{k}") for k in range(7)]


@pytest.mark.parametrize(
    ("atoms", "bounds", "options", "message"),
    [
        (pair("Xx", "H")(R), REACH, {}, "unknown element 'Xx'"),
        (pair("X", "H")(R), REACH, {}, "unknown element 'X'"),
        (H2, REACH, {"basis": "sto-33"}, "no basis 'sto-33' for H"),
        (pair("U", "H")(R), REACH, {}, "no basis 'sto-3g' for U"),
        (H2, REACH, {"basis": "H S\n 1.0 1.0"}, "no basis"),
        (pair("I", "H")(R), REACH, {"basis": "def2-svp"}, "core potential for I"),
        (pair("Li", "H")(R), REACH, {"basis": "ccECP-cc-pVDZ"}, "core potential for Li"),
        (H2, REACH, {"basis": "bfd-vdz"}, "core potential for H"),
        (pair("I", "H")(R), REACH, {"basis": "pob-tzvp-rev2"}, "core potential for I"),
        (water(1, ANGLE), {ANGLE: (90, 120)}, {}, r"meet.*degrees; .* \(1.5708, 2.0944\)"),
        (H2, REACH, {"spin": 1}, "spin must be even"),
        (H2, REACH, {"spin": 4}, "at most 2 unpaired"),
        (H2, REACH, {"orbitals_at": {R: 2}}, "within its bounds"),
        (H2, {R: (0, 1)}, {}, r"atoms 0 \(H\) and 1 \(H\) meet"),
        (H2, {R: (-70, 131)}, {}, "meet"),
        (pair("H", "H")(0), None, {}, "meet"),
        (H2, REACH, {"charge": 2}, "no electrons"),
        (H2, REACH, {"charge": -3}, "holds only 4"),
        (H2, REACH, {"charge": -2}, "no room to move"),
        (H2, REACH, {"charge": 0.5}, "whole number"),
        (H2, REACH, {"active": (4, 2)}, "molecule's 2 less some whole pairs"),
        (water(R), REACH, {"active": (3, 4)}, "whole pairs"),
        (H2, REACH, {"active": (2, 3)}, "at most the 2"),
        (H2, REACH, {"active": 2}, r"\(electrons, orbitals\)"),
        (pair("Li", "H")(R), {R: (1.4, 1.7)}, {"active": (2, 3)}, "same energy"),
        (water(R), REACH, {"basis": "cc-pvqz", "active": (2, 2)}, "too large: it has 115"),
        (
            [("H", (k, 0, p)) for k, p in enumerate(SEVEN)],
            dict.fromkeys(SEVEN, (0, 1)),
            {},
            "most 6",
        ),
        (H2, None, {}, r"parameters in the coordinates \('r'\)"),
        (pair("H", "H")((R - 1) ** 0.5 + 1), REACH, {}, "real and finite"),
        ("H 0 0 0; H 0 0 1", None, {}, "list of"),
        ([("H", (0, 0))], None, {}, "atom 0 must be"),
        ([], None, {}, "at least one atom"),
    ],
)
def test_bad_input_is_refused_with_its_cause(atoms, bounds, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.molecule(atoms, bounds, **options)


def test_an_angle_in_degrees_gets_a_warning_even_if_no_atoms_meet():
    with pytest.warns(UserWarning, match="'angle' is an angle in radians"):
        models.molecule(water(1, ANGLE), {ANGLE: (102.5, 102.5)}, active=(2, 2))


@pytest.mark.parametrize(
    ("symbols", "charge", "formula"),
    [("F H", 0, "HF"), ("H Li", 0, "LiH"), ("H O", -1, "OH-"), ("O H C H", 0, "CH2O")],
)
def test_formulas_are_in_a_chemists_order(symbols, charge, formula):
    atoms = [(symbol, (0.3 * k**2, 0, k)) for k, symbol in enumerate(symbols.split())]
    active = {"HF": (4, 3), "OH-": (4, 3)}.get(formula, (2, 2))
    problem = models.molecule(atoms, charge=charge, active=active, spin=0)
    assert problem.description.model == f"{formula} in STO-3G"


def test_a_lower_spin_is_named_unless_the_spin_was_chosen():
    atoms = pair("N", "H")(1.08)
    with pytest.warns(UserWarning, match=r"singlet, but a triplet lies 8\d.\d mHa .* spin=2"):
        models.molecule(atoms, active=(2, 2))
    for spin in (0, 2):
        models.molecule(atoms, active=(2, 2), spin=spin)


def test_orbitals_at_gives_a_chemists_active_space_at_that_shape():
    exact = pyscf_energies(water(1.8), active=(4, 4))[1]
    assert abs(lowest(built("H2O"), {R: 1.8}) - exact) > 0.1
    with pytest.warns(UserWarning, match=r"chosen at \{'r': 1.8\}.* At \{'r': 1.[34]"):
        problem = models.molecule(water(R), {R: (1.3, 1.8)}, active=(4, 4), orbitals_at={R: 1.8})
    assert lowest(problem, {R: 1.8}) == pytest.approx(exact, abs=1e-5)


@pytest.mark.slow
def test_a_bond_is_followed_past_where_hartree_fock_jumps():
    problem = models.molecule(water(R, 1.815), {R: (0.8, 2.5)}, active=(8, 6), spin=0)
    for bond in (0.83, 1.9, 2.4):
        exact = pyscf_energies(water(bond, 1.815), active=(8, 6))[1]
        assert lowest(problem, {R: bond}) == pytest.approx(exact, abs=2e-5)


def test_an_scf_that_fails_is_reported_with_its_geometry(monkeypatch):
    monkeypatch.setattr("qiskit_crid.models.chemistry.orbitals._MOST_CYCLES", 1)
    with pytest.raises(ValueError, match=r"did not converge at \{'r': 0.9\}"):
        models.molecule(water(R), REACH, active=(4, 4))


def test_a_table_follows_a_smooth_function_and_refuses_a_jump():
    box = Box({"a": (-1, 1), "fixed": (2, 2), "b": (0.5, 3)})

    def smooth(x):
        return np.array([np.cos(2 * x[0]) / x[2], x[1] * np.exp(x[0] * x[2] / 3)])

    table = Table(smooth, box, 1e-7)
    for point in box.spread(20):
        np.testing.assert_allclose(table.values(point), smooth(point), atol=2e-6)
    with pytest.raises(RoughError, match="along 'b'"):
        Table(lambda x: np.array([x[2] + 1e-3 * (x[2] > 1.1)]), box, 1e-6)
