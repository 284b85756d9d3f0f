"""Running, storing, resuming and comparing, in this process."""

import codecs
import csv
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import study_cases
from scipy.stats import ttest_rel
from study_cases import BUDGET, METHODS, crid, envelope, instances, wheel
from threadpoolctl import threadpool_info

from qiskit_crid import QAOA, SPSA, default_ansatz, paper_ansatz
from qiskit_crid.study import Instance, Method, Study, optimum, run_study, score
from qiskit_crid.study.methods import fingerprint

SAMPLE = Path(__file__).parents[1] / "samples" / "study_v1.jsonl"


def here(problems=None, methods=METHODS, threads=1, **options):
    with ThreadPoolExecutor(threads) as pool:
        problems = instances(4) if problems is None else problems
        return run_study(problems, methods, executor=pool, **{"budget": BUDGET} | options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.jsonl"
    return here(path=path), path.read_bytes()


@pytest.fixture
def path(stored, tmp_path):
    (tmp_path / "study.jsonl").write_bytes(stored[1])
    return tmp_path / "study.jsonl"


def test_a_run_is_what_the_method_gives_alone(stored):
    run, problem = stored[0].runs[5], wheel(2)
    result, best = crid(problem, BUDGET, run.seed), optimum(problem).value
    assert (run.instance, run.method, run.tags) == ("wheel-2", "crid", {"odd": 0})
    assert run.score == score(problem, result, best, budget=BUDGET)
    assert (run.optimum, run.shots, run.jobs) == (best, result.usage.shots, result.usage.jobs)


def test_numbers_depend_on_the_seed_and_not_on_order_or_threads(stored):
    assert here(instances(4)[::-1], METHODS[::-1], threads=3).runs[::-1] == stored[0].runs
    assert len({run.seed for run in stored[0].runs}) == 4
    assert here(instances(1), seed=1).runs[1].score != stored[0].runs[1].score


def test_blas_has_one_thread_during_a_run_and_is_then_restored():
    before, seen = {i["filepath"]: i["num_threads"] for i in threadpool_info()}, []

    def watched(*arguments):
        seen.extend(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")
        return crid(*arguments)

    here(instances(3), [Method("watched", watched)], threads=2)
    assert set(seen) == {1}
    assert before.items() <= {i["filepath"]: i["num_threads"] for i in threadpool_info()}.items()


@pytest.mark.parametrize("kept", [0, 0.01, 0.1, 0.5, 0.8, -1, -2, 1])
def test_a_file_cut_anywhere_resumes_without_repeating(stored, path, kept):
    study, data = stored
    start = data[: kept if kept < 0 else int(kept * len(data))]
    path.write_bytes(start)
    assert here(path=path) == study
    assert path.read_bytes().startswith(start[: start.rfind(b"\n") + 1])
    assert path.read_bytes().count(b'"kind":"run"') == 8
    assert set(map(repr, Study.load(path).runs)) == set(map(repr, here(path=path).runs))


def test_methods_instances_and_tags_can_be_added(stored, path):
    more = [replace(instances(1)[0], tags={"new": "yes"}), *instances(5)[1:]]
    study = here(more, [*METHODS, Method("finer", partial(envelope, shots=64))], path=path)
    assert path.read_bytes().startswith(stored[1])
    assert len(study.runs) == path.read_bytes().count(b'"kind":"run"') == 15
    assert Study.load(path).runs[0].tags == {"new": "yes"}
    assert len(here(instances(1), path=path).runs) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 31}, "budget must be 30"),
        ({"seed": 1}, "seed must be 0"),
        ({"every": 2}, "every must be 1"),
        ({"methods": [Method("crid", envelope)]}, "method 'crid' must be the one stored"),
        ({"methods": [Method("envelope", partial(envelope, shots=17))]}, "other code or settings"),
        ({"problems": [Instance("wheel-0", partial(wheel, 1))]}, "got another problem"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_untouched(stored, path, change, message):
    with pytest.raises(ValueError, match=message):
        here(path=path, **change)
    assert path.read_bytes() == stored[1]


def test_fingerprints_follow_code_and_settings(monkeypatch):
    def closure(inner):
        return lambda *arguments: (inner, arguments)

    def defined(source):
        namespace = {"__name__": "notebook"}
        exec(source, namespace)
        return namespace["solve"]

    class Solver:
        def __init__(self, shots):
            self.shots = shots

        def __call__(self):
            return self.shots

    def variants():
        return [
            *(Method("m", closure(inner)) for inner in (SPSA(3), SPSA(4), {"a": 1}, np.ones(2))),
            *(Method("m", crid, a) for a in (None, QAOA(1), QAOA(2), paper_ansatz, default_ansatz)),
            *(Method("m", crid, ansatz(4)) for ansatz in (paper_ansatz, default_ansatz)),
            *(Method("m", Solver(shots)) for shots in (1, 2)),
            *(
                Method("m", defined(f"N = {n}\ndef solve(): return [N for _ in 'a']"))
                for n in (1, 2)
            ),
            *(
                Method("m", defined(f"f = lambda: {n}\nsolve = lambda: f() + solve()"))
                for n in (1, 2)
            ),
        ]

    first, second = ([fingerprint(method) for method in variants()] for _ in range(2))
    assert first == second
    assert len(set(first)) == len(first)
    before = fingerprint(METHODS[1])
    monkeypatch.setattr(study_cases, "run", 3, raising=False)
    assert fingerprint(METHODS[1]) == before


def test_a_failure_names_its_run_and_loses_no_other(stored, tmp_path):
    study, path = stored[0], tmp_path / "study.jsonl"
    unlucky = study.runs[4].seed

    def faulty(problem, budget, seed):
        return crid(problem, budget, seed) if seed != unlucky else 1 / 0

    with pytest.raises(ZeroDivisionError, match="method 'faulty' on instance 'wheel-2'"):
        here(methods=[METHODS[0], Method("faulty", faulty)], path=path)
    assert Study.load(path).values("faulty")["wheel-0"] == study.values("crid")["wheel-0"]
    assert here(path=path) == study


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda *_: 3.0, "must return a BilevelResult, got float"),
        (lambda p, b, s: crid(p, 2 * b, s), "at most its 30 evaluations"),
        (lambda *a: replace(crid(*a), status="interrupted"), "must reach its end"),
    ],
)
def test_a_bad_result_is_not_stored_and_the_method_can_be_mended(solve, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        here(instances(1), [Method("mine", solve)], path=tmp_path / "s")
    assert len(here(instances(1), [Method("mine", crid)], path=tmp_path / "s").runs) == 1


def test_an_instance_that_changes_between_builds_is_refused():
    seeds = count()
    with pytest.raises(ValueError, match="same problem every time"):
        here([Instance("unseeded", lambda: wheel(next(seeds)))])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"instances": []}, "at least one"),
        ({"instances": instances(1) * 2}, "distinct names"),
        ({"instances": [wheel(0)]}, "list of Instance"),
        ({"methods": METHODS[0]}, "list of Method"),
        ({"methods": [Method("m", partial(crid, threading.Lock()))]}, "must be picklable"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 2, "cluster": "tcp://127.0.0.1:1"}, "give only one"),
        ({"executor": 2}, "must be a concurrent.futures.Executor"),
    ],
)
def test_bad_input_writes_nothing(change, message, tmp_path):
    arguments = {"instances": instances(1), "methods": METHODS, "budget": 9} | change
    with pytest.raises((TypeError, ValueError), match=message):
        run_study(**arguments, path=tmp_path / "s")
    assert not list(tmp_path.iterdir())


def test_one_writer_at_a_time(tmp_path):
    def intruder(*_):
        return here(path=tmp_path / "s")

    with pytest.raises(ValueError, match="in use by another process"):
        here(instances(1), [Method("intruder", intruder)], path=tmp_path / "s")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: b"my notes\n", "not a qiskit-crid study"),
        (lambda data: data.replace(b'"version":1', b'"version":2'), "upgrade qiskit-crid"),
        (lambda data: data.replace(b'"auc":', b'"auc"', 1), r"line \d+ is damaged"),
        (lambda data: data.replace(b'"auc":', b'"awk":', 1), "score.auc"),
        (lambda data: data.replace(b'"name":"wheel-1"', b'"name":"x"'), "on no earlier line"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_kept(stored, path, edit, message):
    path.write_bytes(edit(stored[1]))
    for read in Study.load, lambda path: here(path=path):
        with pytest.raises(ValueError, match=message):
            read(path)
    assert path.read_bytes() == edit(stored[1])


def test_a_file_saved_by_an_editor_reads_the_same(stored, path):
    clean = Study.load(path)
    path.write_bytes(codecs.BOM_UTF8 + stored[1].replace(b"\n", b"\r\n\r\n").rstrip())
    assert Study.load(path) == clean
    assert len(here(instances(5), path=path).runs) == len(Study.load(path).runs) == 10


def test_the_sample_file_still_reads():
    study = Study.load(SAMPLE)
    lines = [json.loads(line) for line in SAMPLE.read_text().splitlines()]
    runs = [line for line in lines if line.get("method") == "crid"]
    assert (study.budget, study.methods, len(runs)) == (30, ("crid", "envelope"), 3)
    assert study.values("crid") == {run["instance"]: run["score"]["auc"] for run in runs}
    assert study.runs[0].optimum == pytest.approx(optimum(wheel(0)).value)


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_differences_match_scipys_paired_test(stored, confidence):
    runs = stored[0].runs
    ours, theirs = ([run.score.final for run in runs[side:6:2]] for side in (0, 1))
    shuffled = replace(stored[0], runs=(*runs[6::-2], *runs[1:6:2]))
    found = shuffled.compare("envelope", "crid", "final", confidence=confidence)
    interval = ttest_rel(ours, theirs).confidence_interval(confidence)
    assert (found.low, found.high) == pytest.approx(interval)
    assert found.mean == pytest.approx(np.mean(ours) - np.mean(theirs))
    assert (found.pairs, found.wins) == (3, sum(np.greater(ours, theirs)))
    assert replace(stored[0], runs=runs[:2]).compare("envelope", "crid").high == math.inf


def test_bad_comparisons(stored):
    with pytest.raises(ValueError, match="'envelope', 'crid'"):
        stored[0].compare("envelope", "FD")
    with pytest.raises(ValueError, match="metric must be"):
        stored[0].compare("envelope", "crid", "curve")
    with pytest.raises(ValueError, match="between 0 and 1"):
        stored[0].compare("envelope", "crid", confidence=95)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@SUM(A1)", "\t=1", " =1", '="a",\n=2'])
def test_text_is_never_a_formula_in_csv(stored, tmp_path, text):
    run = replace(stored[0].runs[0], instance=text, method=text, tags={text: text, "n": -1.5})
    replace(stored[0], runs=(run,)).to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["instance"] == row["method"] == row[f"tag:{text}"] == f"'{text}"
    assert (row["tag:n"], float(row["auc"])) == ("-1.5", run.score.auc)
