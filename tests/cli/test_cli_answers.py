"""What `solve` and `sweep` find, and how they print it."""

import csv
import itertools
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_crid import BilevelResult
from qiskit_crid.cli.controls import Controls
from qiskit_crid.cli.documents import _as_text

QUICK = "--budget 120 --max-jobs 8 --shots 64 --seed 1"
SAMPLES = Path(__file__).parents[1] / "samples"


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def read_csv(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("flags", "t", "cut", "alone"),
    [
        ("--control t=0:3", 3, 7, "b"),
        ("--control t=0", 0, 4, "a"),
        ("--control t=0:3 --worst-case", 0.5, 3.5, "ac"),
        ("--control t=0:3 --qaoa 1 --cvar 0.5", 3, 7, "b"),
        ("--control t=1 --mitigate-readout", 1, 4, "c"),
    ],
)
def test_solve_finds_the_optimum(run, flags, t, cut, alone):
    done = run(f"solve triangle.csv {flags} {QUICK} --json")
    assert (done.code, done.err.count("\n"), done.err[:5]) == (0, 1, "Read ")
    (answer,) = strict(done.out)["results"]
    best = answer["best"]
    assert best["controls"]["t"] == pytest.approx(t, abs=1e-3)
    assert best["value"] == pytest.approx(cut, abs=1e-3)
    assert min(set(best["selected"]), set("abc") - set(best["selected"]), key=len) in [
        {node} for node in alone
    ]


def test_every_run_flag_reaches_the_optimizer(run, monkeypatch):
    seen = {}

    def spy(sampler, **options):
        seen.update(options)
        raise ValueError("far enough")

    monkeypatch.setattr("qiskit_crid.cli.running.BilevelOptimizer", spy)
    run("solve path.gph --qaoa 3 --cvar 0.25 --shots 17 --seed 5")
    assert (seen["ansatz"].reps, seen["cvar"], seen["shots"], seen["seed"]) == (3, 0.25, 17, 5)
    run("solve path.gph --mitigate-readout")
    assert (seen["ansatz"], seen["mitigate_readout"], seen["seed"]) == (None, True, None)


def test_text_names_the_set_and_the_true_cost(run, jobs):
    done = run(f"solve path.gph --model independent-set {QUICK} --save result.json")
    usage = BilevelResult.load("result.json").usage
    assert done.code == 0
    assert re.search(r"best set +3\n +nodes +1, 3, 5\n", done.out)
    assert f"{usage.evaluations} evaluations, {usage.shots:,} shots, {jobs.count} jobs" in done.out


def test_dry_run_submits_and_writes_nothing_and_foretells_the_cost(run, jobs):
    line = f"solve path.gph {QUICK} --json --save result.json --checkpoint journal"
    before = set(Path().iterdir())
    plan = strict(run(f"{line} --dry-run").out)["plan"]
    assert (jobs.count, set(Path().iterdir())) == (0, before)
    assert strict(run(line).out)["usage"].items() - plan.items() == {("qpu_seconds", None)}


def test_frontier_matches_enumeration(run):
    aversions = [0, 3, 100]
    done = run(f"sweep returns.csv --assets 2 --control risk_aversion=0,3,100 {QUICK} --csv f.csv")
    table = np.loadtxt("returns.csv", delimiter=",", skiprows=1, usecols=range(1, 5))
    names = ["ACME", "Globex", "Initech", "Umbrella"]
    held = {
        f"{names[i]}; {names[j]}": table[:, [i, j]].mean(axis=1)
        for i, j in itertools.combinations(range(4), 2)
    }
    for aversion, row in zip(aversions, read_csv("f.csv"), strict=True):
        best = min(held, key=lambda k: aversion * held[k].var(ddof=1) - held[k].mean())
        assert (float(row["risk_aversion"]), row["selected"]) == (aversion, best)
        assert float(row["return"]) == pytest.approx(held[best].mean())
        assert float(row["risk"]) == pytest.approx(held[best].std(ddof=1))
        assert f"{100 * held[best].std(ddof=1):.4g}%" in done.out


def test_json_keeps_every_field_of_its_sample(run):
    def shape(value):
        if isinstance(value, dict):
            return {key: shape(item) for key, item in value.items()}
        return [shape(value[0])] if isinstance(value, list) else type(value)

    def known(value, sample):
        """Without the keys that have been added since."""
        if isinstance(sample, dict):
            return {key: known(value[key], item) for key, item in sample.items()}
        return [known(value[0], sample[0])] if isinstance(sample, list) else value

    line = f"solve returns.csv --assets 2 --control risk_aversion=3 {QUICK} --json"
    for flag, name in (("", "cli_output_v1.json"), ("--dry-run", "cli_plan_v1.json")):
        sample, now = strict((SAMPLES / name).read_text()), strict(run(f"{line} {flag}").out)
        assert shape(known(now, sample)) == shape(sample)
        assert (now["format"], now["version"]) == (sample["format"], sample["version"])


def test_an_infinite_error_is_null(run):
    done = run("solve path.gph --shots 1 --budget 2 --seed 1 --json")
    assert strict(done.out)["results"][0]["std_error"] is None


def test_labels_stay_text(run):
    Path("odd.csv").write_text('source,target,weight\n=1+1,"@x;=2",value\n')
    assert run(f"sweep odd.csv --control value=1,2 {QUICK} --csv out.csv").code == 0
    rows = read_csv("out.csv")
    assert [row["control value"] for row in rows] == ["1.0", "2.0"]
    assert {row["selected"] for row in rows} <= {"'=1+1", "'@x;'=2"}


@given(st.text('=+-@,;\t\r\n" a', max_size=8))
def test_no_delimiter_can_uncover_a_formula(label):
    cell = _as_text(label)
    assert cell.replace("'", "") == label
    assert not any(re.match(r'[ "]*[-=+@]', part) for part in re.split("[,;\t\r\n]", cell))


def test_a_sweep_is_every_combination_whatever_the_order_of_flags():
    controls = Controls.parse(["u=5,-1", " t = 0:3:4", "w=2"], sweep=True)
    assert controls.bounds == {"t": (0, 3), "u": (-1, 5), "w": (2, 2)}
    assert controls.grid() == [{"t": t, "u": u, "w": 2} for t in range(4) for u in (5, -1)]
    assert Controls.parse(["t=0:1"], sweep=True).values["t"] == tuple(k / 10 for k in range(11))


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9), st.integers(2, 50))
def test_steps_are_even_and_reach_both_ends(low, width, count):
    steps = Controls.parse([f"t={low}:{low + width}:{count}"], sweep=True).values["t"]
    assert (steps[0], steps[-1]) == (low, low + width)
    assert steps == pytest.approx(np.linspace(low, low + width, count), rel=1e-14)


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs /dev/fd")
@pytest.mark.parametrize(
    ("name", "flags"), [("path.gph", ""), ("returns.csv", "--assets 2 --control risk_aversion=1")]
)
def test_a_pipe_reads_as_its_file_does(run, name, flags):
    reading, writing = os.pipe()
    os.write(writing, Path(name).read_bytes())
    os.close(writing)
    flags += " --dry-run --budget 9 --json"
    piped = run(f"solve /dev/fd/{reading} {flags}")
    os.close(reading)
    assert (piped.code, piped.out) == (0, run(f"solve {name} {flags}").out)
