"""Runs on spin models with the defaults, against exact diagonalization."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from rotated_cases import H, chain, family_of, hubbard, spectrum, true_energy, twisted
from truth import Spy

from qiskit_crid import BilevelOptimizer, BilevelProblem, FastSampler, SweepResult, models, plot
from qiskit_crid.ansatz.choice import layered_template
from qiskit_crid.ansatz.layered import LayeredTemplate
from qiskit_crid.backends.connect import connect
from qiskit_crid.questions.states.jumps import confirm_jumps, mark_jumps
from qiskit_crid.questions.states.question import LowestState

RELEASED = Path(__file__).parents[1] / "samples" / "spins_0_2_0"


def fast(**options):
    return BilevelOptimizer(FastSampler(threads=1), **{"seed": 1} | options)


def magnetization(width):
    return SparsePauliOp.from_sparse_list([("Z", [q], 1 / width) for q in range(width)], width)


def assert_within(problem, results, share):
    for one in results:
        truth = true_energy(problem, one.circuit, one.controls)
        assert truth == pytest.approx(spectrum(problem, one.controls["h"])[0], rel=share)


@pytest.fixture(scope="module")
def in_a_field():
    problem = models.xxz(nx.path_graph(4), 0.0, {H: (0, 2)}, field=H)
    observables = {"m": magnetization(4)}
    return problem, fast().sweep(problem, [2, 0, 0.4, 1, 1.4], budget=900, observables=observables)


def test_a_field_changes_the_sector_and_the_check_confirms_each_jump(in_a_field, tmp_path):
    problem, results = in_a_field
    assert_within(problem, results, 2e-3)
    assert [one.observables["m"].value for one in results] == pytest.approx([1, 0, 0, 0.5, 0.5])
    assert [one.jump for one in results] == ["confirmed", None, None, "confirmed", None]
    assert "classical start" in repr(results) and "confirmed" in repr(results)
    results.save(tmp_path / "sweep.json")
    assert list(SweepResult.load(tmp_path / "sweep.json")) == list(results)


def test_a_jump_that_nothing_confirms_is_the_ansatzs(in_a_field):
    _, results = in_a_field
    unchecked = [replace(one, jump=None, check=type(one.check)()) for one in results]
    marked = confirm_jumps(mark_jumps(unchecked, [2, 0, 0, 1, 1]))
    assert [one.jump for one in marked] == ["ansatz", None, None, "ansatz", None]


def test_a_circuit_that_jumps_where_the_ground_state_does_not_is_marked():
    # The best product state flips at h = 0, where the ground state is a cat and changes smoothly.
    terms = {"XX": -1, "XI": H, "IX": H, "ZI": -0.5, "IZ": -0.5}
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), [0, 1])
    apart = [
        fast(ansatz=circuit, shots=None).run(
            BilevelProblem(family_of(terms, {H: (h, h)})), initial_point=[-np.sign(h)]
        )
        for h in (-0.03, -0.01, 0.01, 0.03)
    ]
    marked = confirm_jumps(mark_jumps(apart, [0] * 4))
    assert [one.jump for one in marked] == [None, None, "ansatz", None]


def test_the_plot_of_an_observable_shows_its_exact_values_and_the_jumps(in_a_field):
    figure = pytest.importorskip("matplotlib.figure")
    _, results = in_a_field
    ax = plot.observable(results, ax=figure.Figure().add_subplot())
    assert ax.lines[-1].get_ydata() == pytest.approx([0, 0, 0.5, 0.5, 1], abs=1e-6)
    assert [round(band.get_x(), 2) for band in ax.patches] == [0.46, 1.46]
    assert [b.name for b in results[0].view.sweep_figures(results)] == ["energy", "observable"]
    with pytest.raises(ValueError, match="one of the observables 'm'"):
        plot.observable(results, "x")


def test_no_settings_answer_is_beaten_by_anothers_state():
    problem = hubbard(2)
    results = fast(ansatz=efficient_su2(4, ["ry"], reps=1), shots=None).sweep(
        problem, [0, 2, 8], max_jobs=5, verify=0
    )
    for one in results:
        others = [true_energy(problem, other.circuit, one.controls) for other in results]
        assert one.value <= min(others) + 1e-9


def test_few_shots_leave_a_good_start_as_it_is_and_the_result_gives_its_energy():
    problem = models.xxz(nx.path_graph(4), H, {H: (1, 1)})
    result = fast(shots=8).run(problem, budget=200, verify=0)
    assert result.start_value == pytest.approx(true_energy(problem, result.circuit, {"h": 1}))
    assert_within(problem, [result], 1e-3)


def test_the_shots_improve_a_poor_start(monkeypatch):
    problem, point = models.xxz(nx.path_graph(6), H, {H: (1, 1)}), LayeredTemplate.point

    def overturned(template, state):
        return point(template, state) * np.where(template.layers.free, 1.15, 1)

    monkeypatch.setattr(LayeredTemplate, "point", overturned)
    result, ground = fast().run(problem, verify=0), spectrum(problem, 1)[0]
    left = true_energy(problem, result.circuit, {"h": 1}) - ground
    assert result.start_value - ground > max(0.1, 3 * left)


@pytest.mark.parametrize("shots", [None, 256])
def test_a_maximum_over_a_control_needs_no_other_strategy(shots):
    terms = {"ZZI": H - 1, "IZZ": H - 1, "XII": -H, "IXI": -H, "IIX": -H}
    problem = BilevelProblem(family_of(terms, {H: (0, 1)}), "min", "max")
    top = max(spectrum(problem, h)[0] for h in np.linspace(0.3, 0.5, 41))
    result = fast(shots=shots).run(problem, verify=0)
    assert true_energy(problem, result.circuit, result.controls) == pytest.approx(top, rel=3e-3)
    assert result.usage.jobs <= 20


@pytest.mark.parametrize("shots", [None, 256])
@pytest.mark.slow
def test_a_maximum_is_not_taken_on_a_flat_bound_far_from_every_state(shots):
    # With no field the ground state has the same energy at every field, and so gives a flat bound.
    chain = models.transverse_ising(nx.path_graph(3), 1 - H, {H: (0, 2)})
    problem = BilevelProblem(chain.hamiltonian, "min", "max")
    result = fast(shots=shots).run(problem, verify=0)
    assert spectrum(problem, *result.controls.values())[0] == pytest.approx(-2, rel=3e-3)


def test_a_maximum_at_a_crossing_is_found_with_a_circuit_that_has_no_classical_start():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("angle"), 0)
    family = family_of({"X": H - 0.8, "Z": 0.05}, {H: (0, 2)})
    problem = BilevelProblem(family, "min", "max")
    result = fast(ansatz=circuit).run(problem, verify=0)
    assert true_energy(problem, result.circuit, result.controls) == pytest.approx(-0.05, abs=0.01)


def test_exact_mode_converges_with_more_angles_than_it_needs():
    pair = models.transverse_ising(nx.path_graph(2), H, {H: (1, 1)})
    result = fast(shots=None, ansatz=efficient_su2(2)).run(pair, verify=0)
    assert result.stop_reason == "strategy"
    assert result.value == pytest.approx(-np.sqrt(5), abs=1e-8)


def test_with_no_budget_the_ceiling_follows_the_size_of_a_job():
    def ceiling(reps):
        question = LowestState(twisted())
        template = question.template(efficient_su2(3, reps=reps))
        return question.ceiling(question.source(template, connect(FastSampler()), 4, None, None))

    assert ceiling(1) == 20_000
    assert ceiling(40) == pytest.approx(2 * ceiling(20), rel=0.05)


def test_a_point_of_any_depth_is_understood():
    template = layered_template(chain().hamiltonian).with_depth(3)
    point = np.random.default_rng(0).uniform(-1, 1, template.num_angles)
    truth = true_energy(chain(), template.bind(point, np.ones(1)), {"h": 1})
    assert fast(shots=None).evaluate(chain(), {"h": 1}, point).value == pytest.approx(truth)


def test_points_and_checkpoints_of_release_0_2_still_work(tmp_path):
    saved = json.loads((RELEASED / "expected.json").read_text("utf-8"))
    problem = models.transverse_ising(nx.path_graph(3), H, {H: (0.2, 1.5)})
    exact = fast(shots=None)
    estimate = exact.evaluate(problem, saved["controls"], saved["point"])
    assert estimate.value == pytest.approx(saved["exact_value"])
    assert exact.run(problem, initial_point=saved["point"], verify=0).value < saved["exact_value"]

    def stored(name, max_jobs=3):
        path = shutil.copy(RELEASED / f"{name}.journal", tmp_path)
        return {"checkpoint": path, "budget": 120, "max_jobs": max_jobs, "verify": 0}

    spy = Spy()
    optimizer = BilevelOptimizer(spy, shots=16, seed=5)
    result = optimizer.run(problem, **stored("run.finished"))
    results = optimizer.sweep(problem, [0.3, 1.2], **stored("sweep.finished"))
    assert spy.jobs == 0
    assert [result.value, *result.point] == pytest.approx([saved["value"], *saved["point"]])
    assert [one.value for one in results] == pytest.approx(saved["sweep"])
    resumed = optimizer.run(problem, **stored("run.paused", max_jobs=4))
    assert (len(resumed.point), resumed.usage.evaluations) == (len(saved["point"]), 120)
    assert spy.rows < 120


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        models.xxz(nx.cycle_graph(8), H, {H: (0, 2)}),
        models.transverse_ising(nx.grid_2d_graph(3, 3, periodic=True), H, {H: (0, 4)}),
        hubbard(3, interleaved=True),
    ],
)
def test_a_sweep_with_the_defaults_is_within_a_percent(problem):
    settings = np.linspace(0, problem.box.high[0], 4)
    assert_within(problem, fast().sweep(problem, settings, verify=0), 0.01)
