"""Files that a release wrote keep opening, and what they hold is never bought again."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from released_runs import CASES, solve, study

from qiskit_crid import QAOA, BilevelResult
from qiskit_crid.study import Study

RELEASES = sorted((Path(__file__).parents[1] / "samples").glob("release_*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
cases = pytest.mark.parametrize("case", CASES)


def rows_sent(path):
    """The rows of every job in a checkpoint, as the manual describes the format."""
    events = [json.loads(line[9:]) for line in path.read_text("utf-8").splitlines()[1:] if line]
    return [(e["stage"], e["kind"], e["points"]["shape"]) for e in events if "points" in e]


@cases
def test_a_finished_checkpoint_buys_nothing_and_gives_its_result(release, case, tmp_path):
    stored = release / f"{case}.finished.journal"
    path = Path(shutil.copy(stored, tmp_path))
    saved, result = BilevelResult.load(release / f"{case}.json"), solve(case, path)[-1]
    assert rows_sent(path) == rows_sent(stored)
    assert (result.status, result.usage) == ("finished", saved.usage)
    assert result.job_ids == saved.job_ids
    assert result.value == pytest.approx(saved.value, rel=1e-9)
    assert result.controls == pytest.approx(saved.controls, abs=1e-6)
    assert result.best.value == pytest.approx(saved.best.value, rel=1e-9)


@cases
def test_a_paused_checkpoint_keeps_its_jobs_and_ends(release, case, tmp_path):
    path = Path(shutil.copy(release / f"{case}.paused.journal", tmp_path))
    saved, result = BilevelResult.load(release / f"{case}.json"), solve(case, path)[-1]
    assert result.status == "finished"
    assert result.job_ids[:3] == saved.job_ids[:3]
    assert 3 < result.usage.jobs <= 10
    assert result.usage.evaluations <= 40
    assert solve(case, path)[-1].job_ids == result.job_ids


# Since 0.2, the constraints choose the bits that a row frees.
@pytest.mark.parametrize("case", [case for case in CASES if case != "constrained"])
def test_a_seeded_run_sends_the_rows_that_it_sent(release, case, tmp_path):
    # Any other row would open a second stage in the file.
    stored = release / f"{case}.finished.journal"
    path = tmp_path / "all-but-the-last.journal"
    lines = stored.read_bytes().splitlines(keepends=True)
    last = max(i for i, line in enumerate(lines) if b'"event":"request"' in line)
    path.write_bytes(b"".join(lines[:last]))
    # In 0.1.0, QAOA started from the ramp and did not hop.
    ramp = case == "qaoa"
    if ramp and release.name != "release_0_1_0":
        pytest.skip("the last digits of trained angles depend on SciPy and on the processor")
    solve(case, path, **({"ansatz": QAOA(2, angles="ramp", hops=False)} if ramp else {}))
    assert rows_sent(path) == rows_sent(stored)


@cases
def test_a_result_opens_whole_and_saves_again(release, case, tmp_path):
    stored = json.loads((release / f"{case}.json").read_text("utf-8"))
    result = BilevelResult.load(release / f"{case}.json")
    assert (result.value, result.controls) == (stored["value"], stored["controls"])
    assert result.best.bitstring == stored["best"]["bitstring"]
    assert len(result.history) == len(stored["history"]) == result.usage.jobs
    assert list(result.envelope().values) == next(iter(stored["curves"].values()))["values"]
    result.save(tmp_path / "again.json")
    assert BilevelResult.load(tmp_path / "again.json") == result


def test_a_study_opens_and_repeats_no_run(release, tmp_path):
    stored = release / "study.jsonl"
    path = Path(shutil.copy(stored, tmp_path))
    assert len(Study.load(stored).runs) == 3
    skip_on_another_python(stored)
    assert study(path).runs == Study.load(stored).runs
    assert path.read_bytes() == stored.read_bytes()


@pytest.mark.slow
def test_a_study_of_another_release_continues_with_a_warning(release, tmp_path):
    pytest.importorskip("numba")  # the missing run is made on FastSampler
    skip_on_another_python(stored := release / "study.jsonl")
    header, *lines = stored.read_text("utf-8").splitlines(keepends=True)
    path = tmp_path / "study.jsonl"
    older = json.dumps(json.loads(header) | {"release": "0.0.1"})
    path.write_text(older + "\n" + "".join(lines[:-1]), "utf-8")
    with pytest.warns(UserWarning, match=r"begun by release 0\.0\.1"):
        finals = [run.score.final for run in study(path).runs]
    assert finals == pytest.approx([run.score.final for run in Study.load(stored).runs])


def skip_on_another_python(stored):
    made_by = json.loads(stored.read_text("utf-8").splitlines()[0])["python"]
    if made_by != "{}.{}".format(*sys.version_info):
        pytest.skip("a method's fingerprint covers its bytecode")
