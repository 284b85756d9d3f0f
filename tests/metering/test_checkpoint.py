import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from truth import Spy, cut_problem, exact_value, small_problem

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    FastSampler,
    FiniteDifference,
    RunError,
    SciPy,
)
from qiskit_crid.metering import journal
from qiskit_crid.metering.identity import identify

SAMPLE = Path(__file__).parents[1] / "samples" / "journal_v1.txt"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


def run(path, spy=None, budget=60, problem=None, callback=None, **options):
    optimizer = BilevelOptimizer(spy or Spy(), **{"seed": 1, "shots": 32, **options})
    return optimizer.run(
        problem or small_problem(), budget=budget, checkpoint=path, callback=callback
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ansatz": QAOA(2)},
        {"mitigate_readout": True},
        {"inner": SciPy(), "outer": FiniteDifference()},
        {"inner": SPSA(3), "outer": CRID(state_term="shift", shift_samples=2), "ansatz": QAOA(1)},
    ],
)
def test_a_resumed_run_equals_an_unbroken_one_and_pays_for_nothing_twice(path, options):
    whole = run(None, **options)
    spies = [Spy(3, KeyboardInterrupt()), Spy(4, OSError("asleep")), Spy(), Spy()]
    run(path, spies[0], **options)
    with pytest.raises(RunError):
        run(path, spies[1], **options)
    assert run(path, spies[2], **options) == whole
    assert sum(spy.rows for spy in spies) == whole.usage.evaluations
    stored = path.read_bytes()
    assert run(path, spies[3], **options) == whole
    assert (spies[3].jobs, path.read_bytes()) == (0, stored)


@pytest.mark.parametrize("options", [{}, {"shots": None}, {"shots": None, "cvar": 0.4}])
def test_a_callbacks_stop_is_a_pause(path, options):
    assert run(path, FastSampler(), callback=lambda r: r.job == 4, **options).usage.jobs == 4
    assert run(path, FastSampler(), **options) == run(None, FastSampler(), **options)


def test_with_no_seed_the_journal_remembers_the_one_it_drew(path):
    first, spy = run(path, seed=None), Spy()
    assert run(path, spy, seed=None) == first
    assert spy.jobs == 0


@pytest.mark.parametrize(
    "options",
    [{}, {"ansatz": QAOA(1)}, {"inner": SPSA(), "outer": CRID()}, {"mitigate_readout": True}],
)
def test_a_larger_budget_continues(path, options):
    first, spy, records = run(path, **options), Spy(), []
    second = run(path, spy, 200, callback=records.append, **options)
    assert 195 <= second.usage.evaluations == first.usage.evaluations + spy.rows <= 200
    assert second.best.value <= first.best.value
    assert second.job_ids[: first.usage.jobs] == first.job_ids
    assert [record.job for record in records] == list(range(1, second.usage.jobs + 1))
    again = Spy()
    assert run(path, again, 200, **options).value == second.value
    assert again.jobs == 0


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"inner": SPSA(), "outer": CRID()}, {"shots": 8}, {"ansatz": QAOA(1)}]
)
def test_stored_shots_are_used_when_other_rows_are_asked_for(path, change):
    problem = cut_problem(12, 1)
    first = run(path, Spy(20, KeyboardInterrupt()), 400, problem)
    spy = Spy()
    second = run(path, spy, first.usage.evaluations + 4, problem, **change)
    assert spy.rows <= 4
    assert second.usage.shots == first.usage.shots + spy.rows * change.get("shots", 32)
    assert second.best.value >= first.best.value
    if "ansatz" not in change:
        assert exact_value(problem, second) > 0.95 * first.value


def test_a_finished_run_submits_nothing_even_if_the_strategy_has_changed(path):
    first, spy = run(path, ansatz=QAOA(1)), Spy()
    second = run(path, spy, ansatz=QAOA(1), outer=CRID())
    assert (spy.jobs, second.value, second.controls) == (0, first.value, first.controls)


def test_a_sweep_resumes_too(path):
    def sweep(spy, checkpoint):
        return BilevelOptimizer(spy, seed=1).sweep(
            small_problem(), [0, 1, 2], budget=50, checkpoint=checkpoint
        )

    assert sweep(Spy(3, KeyboardInterrupt()), path)[0].status == "interrupted"
    assert sweep(Spy(), path) == sweep(Spy(), None)


@pytest.mark.slow
def test_a_journal_cut_anywhere_loses_only_the_job_being_written(path):
    whole = run(path, budget=20)
    stored = path.read_bytes()
    for size in [
        0,
        5,
        22,
        30,
        *np.random.default_rng(0).integers(len(stored), size=25),
        len(stored) - 1,
    ]:
        path.write_bytes(stored[:size])
        kept = sum(
            b'"bits"' in line and line.endswith(b":3}") for line in stored[:size].split(b"\n")
        )
        spy, idle = Spy(), Spy()
        assert run(path, spy, 20) == whole == run(path, idle, 20)
        assert (spy.jobs, idle.jobs) == (whole.usage.jobs - kept, 0)


def test_a_damaged_line_costs_that_job_alone(path):
    whole = run(path, budget=20)
    lines = path.read_bytes().split(b"\n")
    for number in (5, 6):
        path.write_bytes(
            b"\n".join([*lines[:number], lines[number][:-9] + b"damaged", *lines[number + 1 :]])
        )
        spy = Spy()
        assert run(path, spy, 20) == whole
        assert spy.jobs == 1


@pytest.mark.parametrize("writes", [4, 5])
def test_a_full_disk_stops_the_spending_and_keeps_the_result(path, monkeypatch, writes):
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 20)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, after = Spy(), Spy()
    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space") as caught:
        patch.setattr(os, "fsync", fsync)
        run(path, before)
    assert caught.value.result.usage.jobs == before.jobs == (writes + 1) // 2
    result = run(path, after)
    assert result == run(None)
    assert before.jobs + after.jobs == result.usage.jobs + writes % 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": small_problem(scale=1.001)}, "another problem"),
        ({"problem": small_problem(offset=1)}, "another problem"),
        ({"problem": small_problem("max")}, "another problem"),
        ({"problem": cut_problem(4)}, "another problem"),
        ({"spy": FastSampler(), "shots": None}, "holds results of"),
        ({"budget": 30}, "already holds"),
        ({"ansatz": QAOA(1)}, "another ansatz"),
    ],
)
def test_a_journal_of_something_else_is_refused_untouched(path, change, message):
    run(path)
    stored = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(path, **change)
    assert path.read_bytes() == stored


@pytest.mark.parametrize(
    ("content", "message"), [(b"my thesis", "not a"), (b"qiskit-crid journal 4\n", "upgrade")]
)
def test_other_files_are_refused_untouched(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        run(path)
    assert path.read_bytes() == content


@pytest.mark.slow
def test_a_journal_in_use_by_another_process_is_refused(path):
    program = f"from metering.test_checkpoint import run; run({str(path)!r})"
    outcomes = []

    def intrude(record):
        stored = path.read_bytes()
        other = subprocess.run(
            [sys.executable, "-c", program], cwd=SAMPLE.parents[1], capture_output=True, text=True
        )
        outcomes.append(("in use by another process" in other.stderr, path.read_bytes() == stored))
        return True

    run(path, callback=intrude)
    assert outcomes == [(True, True)]


def test_the_released_format_still_opens(path):
    shutil.copy(SAMPLE, path)
    stored = journal.FileJournal(path, identify(small_problem(), "an ideal simulator"))
    stored.close()
    assert [entry.bits.shape for entry in stored.entries] == [(2, 32, 1), (3, 32, 1), (1, 32, 1)]
    spy = Spy()
    result = run(path, spy, 6)
    assert (spy.jobs, result.usage.shots, result.best.bitstring) == (0, 192, "1010")


def test_an_ansatz_that_differs_only_in_its_angles_formula_is_another_ansatz(path):
    def ansatz(rate):
        circuit = QuantumCircuit(4)
        for qubit, angle in enumerate(ParameterVector("a", 4)):
            circuit.ry(rate * angle + 0.1, qubit)
        return circuit

    run(path, ansatz=ansatz(1))
    with pytest.raises(ValueError, match="another ansatz"):
        run(path, ansatz=ansatz(2))


def test_a_resumed_run_names_the_limit_that_stopped_it(path):
    optimizer = BilevelOptimizer(Spy(), seed=1)
    optimizer.run(small_problem(), budget=30, max_jobs=5, checkpoint=path)
    result = optimizer.run(small_problem(), budget=300, max_jobs=5, checkpoint=path)
    assert "max_jobs=5" in result.message
