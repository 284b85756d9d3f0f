"""However a run or its output ends, the exit code says so and nothing paid for is lost."""

import errno
import io
import json
import os
import signal
import sys
from functools import partial
from pathlib import Path

import pytest

from qiskit_crid import BilevelResult

SOLVE = "solve triangle.csv --control t=0:3 --budget 60 --max-jobs 6 --shots 32 --seed 1"


def failing(error):
    def fail(*args):
        raise error

    return fail


@pytest.mark.parametrize(
    ("mishap", "code", "status"),
    [
        (failing(RuntimeError("the fridge warmed up")), 1, "failed"),
        (failing(KeyboardInterrupt()), 130, "interrupted"),
        (partial(signal.raise_signal, signal.SIGTERM), 130, "interrupted"),
    ],
)
def test_a_broken_run_is_printed_saved_and_resumed(run, jobs, mishap, code, status):
    unbroken = run(f"{SOLVE} --json")
    needed, jobs.count, jobs.before[4] = jobs.count, 0, mishap
    broken = run(f"{SOLVE} --json --save part.json --checkpoint journal")
    saved = BilevelResult.load("part.json")
    assert (broken.code, saved.status, saved.usage.jobs) == (code, status, 3)
    assert json.loads(broken.out)["results"][0]["value"] == saved.value
    assert "run again" in broken.err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    resumed = run(f"{SOLVE} --json --checkpoint journal")
    assert (resumed.code, resumed.out, jobs.count) == (0, unbroken.out, needed)


def test_a_failed_sweep_still_writes_its_table(run, jobs):
    jobs.before[3] = failing(RuntimeError("the fridge warmed up"))
    done = run("sweep triangle.csv --control t=0:3:4 --budget 80 --csv part.csv")
    assert done.code == 1
    assert "error: the fridge warmed up" in done.err
    assert Path("part.csv").read_text(encoding="utf-8").count(",failed,") == 4


@pytest.mark.parametrize(("error", "code"), [(RuntimeError("no"), 1), (KeyboardInterrupt(), 130)])
def test_a_run_with_no_shots_has_no_answer(run, jobs, error, code):
    jobs.before[1] = failing(error)
    done = run(f"{SOLVE} --save result.json")
    assert (done.code, done.out, Path("result.json").exists()) == (code, "", False)


def test_no_feasible_sample(run, jobs, monkeypatch):
    monkeypatch.setattr(
        "qiskit_crid.models.constraints._ConstraintDecoder.feasible",
        lambda self, bits, controls=None: bits[:, 0] != bits[:, 0],
    )
    done = run("solve returns.csv --assets 2 --control risk_aversion=1 --budget 9 --json")
    best = json.loads(done.out)["results"][0]["best"]
    assert (done.code, best["feasible"], best["risk"]) == (3, False, None)


def test_the_answer_outlives_a_failed_save(run, jobs):
    Path("out").mkdir()
    jobs.before[2] = Path("out").rmdir
    done = run(f"{SOLVE} --save out/result.json")
    assert done.code == 5
    assert "best cut" in done.out
    assert "cannot write out/result.json" in done.err


def test_closed_pipes_cost_nothing(run, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", None)
        assert run(f"{SOLVE} --save result.json").code == 0
    assert BilevelResult.load("result.json").status == "finished"


def test_a_full_disk_behind_stdout_is_an_error(run, monkeypatch):
    class Full(io.StringIO):
        write = failing(OSError(errno.ENOSPC, "No space left on device"))

    monkeypatch.setattr(sys, "stdout", Full())
    done = run("backends")
    assert done.code == 5
    assert "No space left" in done.err


def test_an_ascii_stdout_gets_escapes(run, monkeypatch):
    Path("cities.csv").write_text("from,to\nZürich,東京\n", encoding="utf-8")
    stdout = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stdout)
    assert run("solve cities.csv --budget 9 --qaoa 1 --seed 1 --mitigate-readout").code == 0
    assert all(part in stdout.buffer.getvalue() for part in (b"+/-", rb"Z\xfcrich", rb"\u6771"))
