"""xyz and FCIDUMP files, checked against PySCF and plain geometry."""

import random

import numpy as np
import pytest
from test_reader_fuzz import damaged

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.models import read_problem
from qiskit_crid.models.readers.shapes import MovedShape

pyscf = pytest.importorskip("pyscf")

H2 = "2\nhydrogen\nH 0.0 0.0 0.0\nH 0.0 0.0 0.74\n"
WATER = "3\n\nO 0 0 0.1173\nH 0 0.7572 -0.4692\nH 0 -0.7572 -0.4692\n"
AMMONIA = [(0, 0, 0.12), (0, 0.94, -0.27), (0.814, -0.47, -0.27), (-0.814, -0.47, -0.27)]
PEROXIDE = [(0.8, 0.9, 0.4), (0, 0.74, -0.05), (0, -0.74, -0.05), (-0.8, -0.9, 0.4)]


def lowest(problem, *controls):
    """PySCF's full CI of the problem's integrals."""
    family = problem.integrals
    at = family.at(np.array(controls, dtype=float))
    solver = pyscf.fci.direct_spin1.FCI()
    return (
        solver.kernel(at.one_body, at.unpacked(), family.orbitals, family.electrons)[0]
        + at.constant
    )


def hartree_fock(atoms, **options):
    return pyscf.scf.RHF(pyscf.gto.M(atom=atoms, verbose=0, **options)).run(chkfile=None)


def moved(symbols, places, **controls):
    box = Box({name.replace("_", "-"): (value, value) for name, value in controls.items()})
    shape = MovedShape(symbols, np.array(places, dtype=float), box, 1.0, np.pi / 180)
    return shape.positions(box.middle[None])[0]


def angle(places, end, middle, other):
    one, two = places[end] - places[middle], places[other] - places[middle]
    return np.degrees(np.arccos(one @ two / np.linalg.norm(one) / np.linalg.norm(two)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (H2, {}),
        ("H 0 0 0\nH 0 0 0.74", {}),
        ("2\n\n1 0 0 0\n1 0 0 7.4D-1\n", {}),
        ("2\n# made by hand\nh1\t0,0\t0,0\t0,0\t0,1\nh2\t0,0\t0,0\t0,740\t-0,1\n", {}),
        (H2.replace("0.74", "1.398397"), {"units": "bohr"}),
    ],
    ids=["plain", "no count", "numbers", "commas and charges", "bohr"],
)
def test_with_no_control_the_problem_is_the_energy_at_that_shape(write, text, options):
    assert lowest(read_problem(write(text), **options)) == pytest.approx(-1.137284, abs=2e-6)


def test_a_bond_and_an_angle_as_controls(write):
    bounds = {"O-H": (1.1, 1.1), "H-O-H": (95, 105)}
    water = read_problem(write(WATER), bounds=bounds, active=(2, 2))
    field = hartree_fock("O; H 1 1.1; H 1 1.1 2 100")
    controls = water.box.array({"O-H": 1.1, "H-O-H": 100})
    built = read_problem(write(pyscf.gto.tostring(field.mol, "xyz")), active=(2, 2))
    assert lowest(water, *controls) == pytest.approx(lowest(built), abs=1e-5)


def test_all_three_angles_of_ammonia_move_alike():
    places = moved("NHHH", AMMONIA, H_N_H=115, N_H=1.2)
    assert [angle(places, i, 0, j) for i, j in [(1, 2), (1, 3), (2, 3)]] == pytest.approx([115] * 3)
    assert np.linalg.norm(places[1:] - places[0], axis=1) == pytest.approx([1.2] * 3)


def test_groups_move_rigidly():
    before, after = np.array(PEROXIDE), moved("HOOH", PEROXIDE, O2_O3=2.0, H_O_O_H=180)
    assert np.linalg.norm(np.diff(after, axis=0), axis=1) == pytest.approx(
        [0.93172, 2, 0.93172], abs=1e-4
    )
    assert angle(after, 0, 1, 2) == pytest.approx(angle(before, 0, 1, 2))
    assert after[0] - after[1] == pytest.approx(after[2] - after[3])


def test_a_straight_molecule_bends_and_a_stretched_one_has_bonds():
    places = moved("OCO", [(0, 0, -3), (0, 0, 0), (0, 0, 3)], O_C_O=150, C_O=1.2)
    assert angle(places, 0, 1, 2) == pytest.approx(150)
    assert np.linalg.norm(places[[0, 2]] - places[1], axis=1) == pytest.approx([1.2, 1.2])


@pytest.mark.parametrize(
    ("text", "warning", "electrons"),
    [
        (H2.replace("hydrogen", "charge=1"), r"charge \+1", (1, 0)),
        (H2.replace("hydrogen", "0 3"), "2 unpaired electrons", (2, 0)),
        (H2.replace("hydrogen", "in Bohr"), "took lengths as bohr", (1, 1)),
        (H2.replace("0.74", "1.4"), "took the coordinates as Å", (1, 1)),
        (H2 + H2, "line 5: read only the first shape", (1, 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*singlet")
def test_what_a_file_leaves_open_is_stated(write, text, warning, electrons):
    with pytest.warns(UserWarning, match=warning):
        assert read_problem(write(text)).integrals.electrons == electrons


@pytest.fixture(scope="module")
def dump(tmp_path_factory):
    """The text of an FCIDUMP of H₄ with its orbitals in some order, and the exact energy."""
    from pyscf.tools import fcidump

    field = hartree_fock("H 0 0 0; H 0 0 0.8; H 0 0.3 1.9; H 0.2 0 2.7")
    path = tmp_path_factory.mktemp("dump") / "FCIDUMP"

    def text(order=(0, 1, 2, 3)):
        fcidump.from_mo(field.mol, str(path), field.mo_coeff[:, list(order)])
        return path.read_text()

    return (
        text,
        pyscf.fci.FCI(field).kernel()[0],
        field.mo_coeff.T @ field.get_hcore() @ field.mo_coeff,
    )


def test_fcidump(write, dump):
    text, energy, _ = dump
    assert lowest(read_problem(write(text()))) == pytest.approx(energy, abs=1e-8)
    fortran = text().replace("&END", "/").replace("e-", "D-") + " -0.6 1 0 0 0\n"
    assert lowest(read_problem(write(fortran))) == pytest.approx(energy, abs=1e-8)


def test_orbitals_listed_by_symmetry_are_put_with_the_occupied_ones_first(write, dump):
    text, energy, core = dump
    with pytest.warns(UserWarning, match="in the order 1, 3, 2, 4"):
        problem = read_problem(write(text((0, 2, 1, 3))))
    assert lowest(problem) == pytest.approx(energy, abs=1e-8)
    assert problem.integrals.at(np.empty(0)).one_body == pytest.approx(core, abs=1e-6)


DUMP = "&FCI NORB=1,NELEC=2,MS2=0,\n&END\n1.05 1 1 1 1\n-1.93 1 1 0 0\n0.0 0 0 0 0\n"
RING = "3\n\nH 0 0 0\nH 0.9 0 0\nH 0.45 0.7794 0\n"
REFUSALS = [
    (H2.replace("2", "3", 1), {}, "line 1: .*3 atoms, but 2 follow"),
    (H2.replace("hydrogen\n", ""), {}, "must be a comment"),
    (H2.replace("H 0.0 0.0 0.74", "Xx 0 0 1"), {}, "line 4: .*an element, got 'Xx'"),
    (H2.replace(" 0.74", ""), {}, "line 4: .*three coordinates"),
    (H2.replace("0.74", "0"), {}, "same coordinates"),
    (H2.replace("hydrogen", 'Lattice="2 0 0 0 2 0 0 0 2"'), {}, "periodic"),
    (H2, {"bounds": {"r": (1, 2)}}, "must name bonded atoms.*the bonds are 'H1-H2'"),
    (H2, {"bounds": {"1-2": (1, 2), "H-H": (1, 2)}}, "H1-H2 must have one control"),
    (WATER, {"bounds": {"H-O-H": (1.7, 1.9)}}, "in degrees, unless"),
    (RING, {"bounds": {"H-H": (0.8, 1)}, "charge": 1}, "in a ring"),
    ("Li\nH 1 1.6\n", {}, "molecule's Z-matrix.*xyz"),
    ("0 1\nO\nH 1 r\nH 1 r 2 a\n\nr=0.96\na=104.5\n", {}, "molecule's Z-matrix"),
    ("a b 1\n", {"charge": 0}, "charge= is for an xyz file, and this is an edge list"),
    (DUMP, {"basis": "6-31g"}, "basis= is for an xyz file"),
    (DUMP.replace("MS2=0", "UHF=.TRUE."), {}, "same for both spins"),
    (DUMP.replace("NELEC=2,", ""), {}, "must give NELEC"),
    (DUMP.replace("1 1 1 1", "2 1 1 1"), {}, "line 3: .*from 1 to NORB"),
    (DUMP.replace("1.05", "(1.05,0.1)"), {}, "line 3: .*a real number and four indices"),
    (DUMP + "1.5 1 1 1 1\n", {}, "line 6: .*another value"),
    (DUMP.partition("-1.93")[0], {}, "cut short"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSALS, ids=[m for *_, m in REFUSALS])
def test_refusals_name_file_and_cause(write, text, options, message):
    path = write(text)
    with pytest.raises(ValueError, match=message) as caught:
        read_problem(path, **options)
    assert str(caught.value).startswith(str(path))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("count", [20, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", [H2, DUMP], ids=["xyz", "fcidump"])
def test_random_damage_never_crashes(write, text, count):
    rng, refused = random.Random(count), []
    for _ in range(count):
        path = write(damaged(text, rng))
        try:
            read_problem(path)
        except ValueError as error:
            refused.append(str(error))
    assert refused
    assert all(message.startswith(str(path)) for message in refused)
