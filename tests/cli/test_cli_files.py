"""The command takes every kind of file, says how it read it, and obeys its flags."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

QUICK = "--backend fast --budget 60 --seed 1 --json"
LP = "Maximize\n obj: 3 a + 2 n\nSubject To\n c: a + n <= 3\nBounds\n n <= 5\n"
LP += "Binary\n a\nGeneral\n n\nEnd\n"
PRICES = "Date,A,B,C\n2024-01,100,50,10\n2024-02,110,51,12\n2024-03,121,52,14\n"
HOLD = "--assets 1 --control risk_aversion=0"


@pytest.mark.parametrize(
    ("text", "flags", "read_as", "value"),
    [
        ("0,5,1\n5,0,2\n1,2,0", "--format matrix --model maxcut", "a matrix (gzip)", 7),
        ("2 3\n1 1 -3\n1 2 2\n2 2 -4", "--format biqmac", "off the diagonal twice", -4),
        ("p qubo 0 2 2 1\n0 0 -3\n1 1 -4\n0 1 2", "", "a qbsolv QUBO", -5),
        ("IZZ, 1.0\nZZI, t", "--control t=0:2", "Pauli terms", -3),
        ("ZZ, 1.0\nZI, 1.0\nII, t", "--control t=0:2 --worst-case", "Pauli terms", 0),
        (LP, "", "an LP file (gzip; maximizing), for program: 2 variables, 1 row", 7),
        (PRICES, f"{HOLD} --prices --columns B,A", "2 periods, from prices", -0.1),
        # Without the flags, this would be two edges.
        ("A,B\n1,2\n-3,4", f"{HOLD} --percent", "a table of asset returns", -0.03),
    ],
    ids=["matrix", "biqmac", "qbsolv", "paulis", "worst case", "lp", "prices", "flags"],
)
def test_the_answer_and_the_line_on_reading(run, text, flags, read_as, value):
    Path("data").write_bytes(gzip.compress(text.encode()))
    done = run(f"solve data {flags} {QUICK}")
    (line,) = done.err.splitlines()
    assert line.startswith("Read data as ")
    assert read_as in line
    assert json.loads(done.out)["results"][0]["best"]["value"] == pytest.approx(value, abs=1e-3)


def test_integers_are_given_by_variable(run):
    Path("data").write_text(LP)
    output = json.loads(run(f"solve data {QUICK}").out)
    assert (output["variables"], output["results"][0]["best"]["assignment"]) == (["a", "n"], [1, 2])


def test_a_hamiltonian_with_x_has_an_energy_and_no_bitstring(run):
    Path("data").write_text("Z, t\nX, 4.0")
    done = run(f"sweep data --control t=0,3 --csv out.csv {QUICK} --budget 200 --shots 2000")
    answers = json.loads(done.out)["results"]
    assert (done.code, [answer["best"] for answer in answers]) == (0, [None, None])
    assert [answer["value"] for answer in answers] == pytest.approx([-4, -5], abs=0.2)
    assert Path("out.csv").read_text("utf-8").count("\n") == 3


def test_a_leader_and_a_follower(run):
    # The follower makes n as small as 2a + n >= 2 allows, so a = 1 earns 3 and a = 0 earns 4.
    Path("model").write_text(LP.replace("a + n <= 3", "2 a + n >= 2"))
    Path("aux").write_text("N 1\nM 1\nLC n\nLR c\nLO 1\nOS 1\n")
    output = json.loads(run(f"solve model --aux aux --verify 0 {QUICK}").out)
    (answer,) = output["results"]
    assert (output["sense"], output["outer_sense"]) == ("min", "max")
    assert (answer["controls"], answer["value"]) == ({"a": 0}, 4)
    (checked,) = json.loads(run(f"solve model --aux aux --verify 2 {QUICK}").out)["results"]
    assert (answer["verified"], checked["verified"], checked["exact_solves"]) == (False, True, 1)
    assert "verified by an exact solve" in output["message"]
    assert "needs --aux" in run("solve model --verify 2").err
    assert "must not overwrite the AUX file" in run("solve model --aux aux --save aux").err
    assert "use solve" in run("sweep model --aux aux").err
    assert "with --aux" in run("solve aux").err


def test_a_warning_names_flags(run):
    Path("data").write_text(PRICES)
    assert "to confirm, pass --prices" in run(f"solve data {HOLD} --dry-run --budget 9").err


def test_a_molecule_along_a_bond(run):
    pytest.importorskip("pyscf")
    Path("h2").write_text("2\n\nH 0 0 0\nH 0 0 1.4\n")
    flags = "--control H-H=1.4,2 --units bohr --basis sto-3g --charge 1 --spin 1 --active 1,2"
    done = run(f"sweep h2 {flags} {QUICK} --budget 200 --shots 4000")
    assert "(H-H moves H1-H2), for molecule: 1 electron in 2 orbitals" in done.err
    # H₂⁺ in STO-3G, from PySCF.
    energies = [answer["value"] for answer in json.loads(done.out)["results"]]
    assert energies == pytest.approx([-0.5385, -0.5827], abs=0.01)
    assert "as in --control 1-2=" in run("sweep h2").err
    assert "--basis is for an xyz file" in run("solve triangle.csv --basis 6-31g").err


def test_one_file_with_two_objectives_is_a_front(run):
    several = "Maximize multi-objectives\n gain: Weight=1\n 3 a + b\n ease: Weight=1\n a + 4 b\n"
    Path("two").write_text(several + "Subject To\n a + b <= 1\nBinaries\n a b\nEnd\n")
    points = json.loads(run(f"front two {QUICK}").out)["points"]
    assert sorted(point["values"] for point in points) == [[1, 4], [3, 1]]
    assert "give it alone to `qiskit-crid front`" in run("solve two").err


@pytest.mark.parametrize("line", ["solve path.gph", "front returns.csv --assets 2"])
def test_the_check_can_be_skipped(run, line):
    output = json.loads(run(f"{line} --verify 0 {QUICK}").out)
    assert output.get("results", [output])[0]["check"]["verdict"] == "unchecked"
    assert "--verify-seconds must be" in run(f"{line} --verify-seconds 0").err


def test_flags_promise_only_what_they_do(run, jobs):
    assert "--save writes JSON" in run("solve path.gph --save page.html").err
    assert not jobs.count
    helps = [run(f"{command} --help").out for command in ("solve", "sweep", "front")]
    # Every command lists --aux, which is a released flag of each.
    assert ["(for solve only)" in " ".join(text.split()) for text in helps] == [False, True, True]


def test_counts_that_the_user_has_send_no_job(run, jobs):
    pytest.importorskip("pyscf")
    Path("h2").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    Path("counts").write_text('{"0101": 98, "1010": 2}')
    done = run("solve h2 --control 1-2=0.6:0.9 --counts counts --levels 2 --size 4 --json")
    (answer,) = json.loads(done.out)["results"]
    assert (answer["controls"]["1-2"], answer["value"]) == pytest.approx((0.735, -1.1373), abs=1e-3)
    assert (len(answer["levels"]), jobs.count) == (2, 0)
    assert "counts must be a JSON object" in run("solve h2 --counts h2").err
    assert "must not overwrite the counts" in run("solve h2 --counts counts --save counts").err
    assert "--levels is for a molecule" in run("solve path.gph --levels 2").err


def test_a_checkpoint_from_before_bounds_were_derived_buys_no_job(run, jobs):
    rows = "Subject To\n wood: 2 x + y <= 7\n time: x + 3 y <= 9\nBounds\n x <= 20\n y <= 20\n"
    Path("data").write_text(f"Maximize\n gain: 3 x + 2 y\n{rows}General\n x y\nEnd\n")
    shutil.copy(Path(__file__).parents[1] / "samples" / "wide_bounds.finished.journal", "old")
    done = run("solve data --budget 12 --max-jobs 3 --shots 32 --seed 1 --checkpoint old --json")
    best = json.loads(done.out)["results"][0]["best"]
    assert (jobs.count, best["assignment"], len(best["bitstring"])) == (0, [2, 2], 10)


def test_the_followers_ties_go_the_leaders_way_unless_told_otherwise(run):
    # The follower takes one of a and b, if x lets it, and does not care which.
    rows = "Subject To\n l: a + b - x <= 0\nBinary\n x a b\nEnd\n"
    Path("model").write_text(f"Maximize\n 8 a + 3 b - x\n{rows}")
    Path("aux").write_text("N 2\nM 1\nLC a\nLC b\nLR l\nLO 1\nLO 1\nOS -1\n")
    for flag, value in (("", 7), ("--ties pessimistic", 2)):
        output = json.loads(run(f"solve model --aux aux {flag} {QUICK}").out)
        assert output["results"][0]["value"] == pytest.approx(value)
    assert (
        "--ties is for a follower, so it goes with --aux"
        in run("solve model --ties optimistic").err
    )
