import csv
import json
from pathlib import Path

import pytest

from qiskit_crid import Front, SweepResult

QUICK = "--backend fast --budget 20 --seed 1"


@pytest.fixture(autouse=True)
def graphs(run):
    Path("one.csv").write_text("source,target,weight\na,b,3\nb,c,-1\n")
    Path("two.csv").write_text("source,target,weight\nc,b,2*t\nb,a,-1\n")
    Path("three.csv").write_text("source,target,weight\nc,b,2\nb,a,-1\n")


def test_a_file_for_each_objective_gives_every_output(run):
    done = run(f"front one.csv three.csv {QUICK} --json --save f.json --csv f.csv")
    answer, truth = json.loads(done.out), [[3, -1], [2, 1], [-1, 2]]
    assert (done.code, answer["command"]) == (0, "front")
    assert [one["name"] for one in answer["objectives"]] == ["one", "three"]
    assert [one["values"] for one in answer["points"]] == truth
    assert Front.load("f.json").values.tolist() == truth
    rows = list(csv.DictReader(Path("f.csv").read_text("utf-8").splitlines()))
    assert [[float(row["one"]), float(row["three"])] for row in rows] == truth
    assert run("report f.json").code == 0


def test_a_table_gives_return_and_risk_and_a_dry_run_its_cost(run):
    line = f"front returns.csv --assets 2 {QUICK} --qaoa 1 --mixer xy"
    done, plan = run(line), json.loads(run(f"{line} --dry-run --json").out)["plan"]
    assert done.out.split("\n\n")[1].split()[:3] == ["return", "risk", "assets"]
    assert "ACME, Umbrella" in done.out.split("\n\n")[1].splitlines()[1]
    assert f"{plan['evaluations']} evaluations, {plan['shots']:,} shots" in done.out


def test_a_sweep_takes_its_range_from_the_data_and_is_saved(run):
    done = run(f"sweep returns.csv --assets 2 {QUICK} --save s.json --csv s.csv")
    sweep = SweepResult.load("s.json")
    held = [{name for name, bit in one.best.assignment.items() if bit} for one in sweep]
    assert (held[0], held[-1]) == ({"ACME", "Umbrella"}, {"Globex", "Initech"})
    assert "from the data" in done.err
    assert len(Path("s.csv").read_text("utf-8").splitlines()) == 1 + len(sweep)


def test_a_checkpoint_over_the_old_default_range_keeps_it(run):
    line = f"sweep returns.csv --assets 2 {QUICK} --checkpoint c.journal --json"
    first = run(f"{line} --control risk_aversion=0:10")
    stored = Path("c.journal").read_bytes()
    assert run(line).out == first.out
    assert Path("c.journal").read_bytes() == stored


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("one.csv", "two or more objectives"),
        ("one.csv one.csv", "one file twice"),
        ("one.csv " * 7, "at most 6"),
        ("one.csv path.gph", "same variables"),
        ("two.csv triangle.csv --control t=0:1", "free controls"),
        ("returns.csv returns.csv --assets 2", "one table of returns"),
        ("returns.csv --assets 2 --control risk_aversion=1", "leave out --control"),
        ("one.csv three.csv --csv three.csv", "must not overwrite the input"),
        ("one.csv three.csv --csv f --save f", "must not overwrite the saved result"),
        ("one.csv three.csv --mixer xy", "--qaoa"),
    ],
)
def test_refusal_of_a_front(run, jobs, line, message):
    done = run(f"front {line}")
    assert (done.code, jobs.count) == (2, 0)
    assert message in done.err
