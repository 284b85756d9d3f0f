"""The reproduction: its protocol against a separate model, and what it writes."""

import contextlib
import csv
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.image import imread
from qiskit.quantum_info import Statevector
from study_cases import instances, wheel

from qiskit_crid import paper_ansatz
from qiskit_crid.cli import reproduction
from qiskit_crid.cli.reproduction import reproduce
from qiskit_crid.study import Instance, Study, paper_methods


def test_the_papers_method_starts_and_steps_as_the_protocol_says():
    problem = wheel(0)
    history = paper_methods()[0].solve(problem, 130, 1).history
    assert (history[0].point, history[0].controls) == ((0.0,) * 16, {"t": 0.8})
    solved, following = history[20], history[21]
    assert (solved.evaluations, solved.trial_controls, solved.shots) == (61, {"t": 0.8}, 0)
    state = Statevector(paper_ansatz(4).assign_parameters(solved.point))
    above, below = (
        state.expectation_value(problem.hamiltonian.at({"t": 0.8 + h})).real for h in (1e-6, -1e-6)
    )
    step = np.clip(0.35 * (above - below) / 2e-6, -0.6, 0.6)
    assert following.trial_controls["t"] == pytest.approx(0.8 + step, abs=1e-6)


@pytest.mark.slow
def test_what_is_written(tmp_path, monkeypatch):
    plan = reproduction.experiments(True)
    small = [
        Instance(one.name, one.build, {"qubits": 4, "density": index})
        for index, one in enumerate(instances(5))
    ]
    plan = {name: (small[i : i + 2], used) for i, (name, (_, used)) in enumerate(plan.items())}
    monkeypatch.setattr(reproduction, "experiments", lambda quick: plan)
    monkeypatch.setattr(reproduction, "BUDGET", 130)
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(reproduction, "open_workers", lambda *_: contextlib.nullcontext(pool))
        text = reproduce(tmp_path / "new" / "folder")
    folder = tmp_path / "new" / "folder"
    assert text == (folder / "tables.md").read_text(encoding="utf-8")
    assert "over 2 instances" in text
    baselines = {"families": "FD", "periodic": "FD", "edgewise": "FD", "architectures": "QAOA"}
    count = 0
    for name, baseline in baselines.items():
        with (folder / f"table-{name}.csv").open(newline="") as file:
            for row in csv.DictReader(file):
                runs = Study.load(folder / f"{row['study']}.jsonl").runs
                ours, theirs = (
                    np.array([getattr(r.score, row["metric"]) for r in runs if r.method == method])
                    for method in ("CR-ID", baseline)
                )
                assert float(row[f"{baseline} mean"]) == pytest.approx(theirs.mean())
                assert float(row["difference"]) == pytest.approx((ours - theirs).mean())
                assert f"| {ours.mean():.4f} ± {ours.std(ddof=1):.4f} |" in text
                count += 1
    assert count == 15
    for name in ("envelope", "branches", "paired", "budget", "readout"):
        assert imread(folder / f"{name}.png")[..., :3].std() > 0.05


@pytest.mark.parametrize("modules", [["numba"], ["matplotlib"], ["numba", "matplotlib"]])
def test_a_missing_extra_stops_it_before_any_work(modules, tmp_path, monkeypatch):
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install" + "".join(f' "{m}>=.*"' for m in modules)):
        reproduce(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_a_file(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(ValueError, match="must be a folder"):
        reproduce(tmp_path / "out")


@pytest.mark.slow
def test_the_edgewise_gain_shows_on_a_few_instances():
    problems, methods = reproduction.experiments(True, seed=1)["edgewise"]
    with ThreadPoolExecutor(1) as pool:
        study = reproduction.run_study(problems, methods, budget=1830, every=61, executor=pool)
    # The published means, within three of their standard errors at five instances.
    for method, published in ("CR-ID", 0.7742), ("FD", 0.6765):
        assert np.mean(list(study.values(method).values())) == pytest.approx(published, abs=0.067)
    assert study.compare("CR-ID", "FD").low > 0
