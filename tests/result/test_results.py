import csv
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Statevector
from truth import Spy, exact_value, small_problem

from qiskit_crid import (
    QAOA,
    BilevelOptimizer,
    BilevelProblem,
    BilevelResult,
    ParametricHamiltonian,
    SweepResult,
)
from qiskit_crid.result.display import with_error
from qiskit_crid.result.results import load_result

SAMPLE = Path(__file__).parents[1] / "samples" / "result_v1.json"
LABELS = ["<b>$x$</b>\x1b", ("row", np.int64(2)), 1.5, frozenset({1, 2})]


def solved(**options):
    problem = BilevelProblem(small_problem().hamiltonian, variables=LABELS)
    return BilevelOptimizer(Spy(), seed=1, **options).run(problem, budget=12)


@pytest.mark.parametrize(
    "options", [{}, {"ansatz": QAOA(2), "shots": 1}, {"ansatz": efficient_su2(4)}]
)
def test_a_saved_result_comes_back_whole(tmp_path, options):
    result, path = solved(**options), tmp_path / "result.json"
    result.save(path)
    json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
    loaded = BilevelResult.load(path)
    assert loaded == result
    assert (loaded.job_ids, loaded.versions, loaded.envelope()) == (
        result.job_ids,
        result.versions,
        result.envelope(),
    )
    assert Statevector(loaded.circuit) == Statevector(result.circuit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_released_format_still_opens(tmp_path, encoding):
    path = tmp_path / "resaved.json"
    path.write_text(SAMPLE.read_text("utf-8"), encoding, newline="\r\n")
    result = BilevelResult.load(path)
    assert list(result.best.assignment) == LABELS
    assert result.value == pytest.approx(exact_value(small_problem(), result))
    assert (result.usage.evaluations, len(result.history), len(result.envelope().grid)) == (
        12,
        result.usage.jobs,
        257,
    )


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.close(-1))
    with pytest.raises(OSError, match="Bad file"):
        solved().save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("result.json", "old")
    ]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not a whole result"),
        (lambda text: "[]", "not a whole result"),
        (lambda text: text.replace('"version":1', '"version":99'), "upgrade"),
        (lambda text: text.replace('"usage"', '"usag"'), "damaged at usage"),
        (lambda text: text.replace('"circuit":"', '"circuit":"AAAA'), "circuit"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, message):
    path = tmp_path / "result.json"
    path.write_text(damage(SAMPLE.read_text("utf-8")), "utf-8")
    with pytest.raises(ValueError, match=message):
        BilevelResult.load(path)


def test_a_result_can_go_to_another_process_even_if_its_function_cannot():
    family = ParametricHamiltonian.from_function(["Z"], lambda x: x - 1, {"t": (0, 3)})
    result = BilevelOptimizer(Spy()).run(BilevelProblem(family), budget=5)
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    assert copy.switch_points()[0].at == pytest.approx(1)


def test_display_gives_the_answer_and_keeps_labels_as_text():
    result = solved()
    text, page = str(result), result._repr_html_()
    for part in ("t = ", "12 evaluations", "3,072 shots", "jobs", result.message, "('row', "):
        assert part in text
    assert "\x1b" not in text
    assert "<b>" not in page
    assert "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.34567, 0.0234, "12.346 ± 0.023"),
        (1e9 + 0.123, 0.05, "1000000000.123 ± 0.050"),
        (2.5, 0, "2.5"),
    ],
)
def test_values_are_shown_to_the_digits_of_their_error(value, error, text):
    assert with_error(value, error) == text


def swept():
    problem = BilevelProblem(small_problem().hamiltonian, variables=["=1+1", *LABELS[1:]])
    return BilevelOptimizer(Spy(), seed=1).sweep(problem, [0.0, 0.5, 1.0], budget=30)


def test_a_saved_sweep_comes_back_whole_and_only_as_a_sweep(tmp_path):
    sweep, path = swept(), tmp_path / "sweep.json"
    sweep.save(path)
    loaded = SweepResult.load(path)
    assert loaded == sweep == load_result(path)
    assert [one.solutions(5) for one in loaded] == [one.solutions(5) for one in sweep]
    assert loaded[2].envelope() == sweep[2].envelope()
    assert path.read_text("utf-8").count('"branches"') == 1
    with pytest.raises(ValueError, match=r"SweepResult\.load"):
        BilevelResult.load(path)


def test_a_sweep_as_csv_has_a_row_for_each_setting_and_no_formula(tmp_path):
    sweep, path = swept(), tmp_path / "sweep.csv"
    sweep.to_csv(path)
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    assert [float(row["t"]) for row in rows] == [0, 0.5, 1]
    assert [float(row["best_value"]) for row in rows] == [one.best.value for one in sweep]
    assert [int(row["'=1+1"]) for row in rows] == [one.best.assignment["=1+1"] for one in sweep]
