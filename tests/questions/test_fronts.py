"""`front` against enumeration."""

import csv
import itertools
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from truth import Spy

from qiskit_crid import (
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    FastSampler,
    Front,
    ParametricHamiltonian,
    RunError,
    SweepResult,
    models,
    paper_ansatz,
    plot,
)
from qiskit_crid.models.aversions import risk_aversions
from qiskit_crid.models.objectives import as_objectives
from qiskit_crid.questions.front.pool import FrontPool

SAMPLES = Path(__file__).parents[1] / "samples"


def matrices(count, width, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width, width))


def quadratic(given, bits):
    return np.einsum("bi,kij,bj->bk", bits, given, bits)


def every_bitstring(width):
    return np.arange(2**width)[:, None] >> np.arange(width) & 1


def pareto(values, signs=1):
    """The distinct non-dominated rows, by comparing every pair, best first objective first."""
    costs = np.unique(values * signs, axis=0)
    kept = [row for row in costs if (costs <= row).all(axis=1).sum() == 1]
    return np.array(kept) * signs


def returns(size, seed=0):
    table = np.random.default_rng(seed).normal(0.01, 0.04, (60, size))
    return table.mean(axis=0), np.cov(table.T)


def every_portfolio(means, covariance, held):
    chosen = np.array(list(itertools.combinations(range(len(means)), held)))
    risks = covariance[chosen[:, :, None], chosen[:, None]].mean(axis=(1, 2))
    return np.column_stack([means[chosen].mean(axis=1), risks])


def run(problems, spy=None, *, ansatz=None, seed=1, **options):
    optimizer = BilevelOptimizer(spy or Spy(), ansatz=ansatz, shots=64, seed=seed)
    return optimizer.front(problems, **options)


PAIR = [models.qubo(matrix) for matrix in matrices(2, 9)]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([1, -1]), st.integers(-9, 9)), min_size=2, max_size=6))
def test_any_senses_and_scales_give_the_exact_front(objectives):
    signs, powers = np.array(objectives).T
    given = matrices(len(signs), 6) * 10.0 ** powers[:, None, None]
    senses = ["min" if sign > 0 else "max" for sign in signs]
    front = run([models.qubo(q, sense=sense) for q, sense in zip(given, senses, strict=True)])
    truth = pareto(quadratic(given, every_bitstring(6)), signs)
    assert front.values / 10.0**powers == pytest.approx(truth / 10.0**powers)
    held = np.array([list(one.assignment.values()) for one in front.solutions])
    assert quadratic(given, held) / 10.0**powers == pytest.approx(truth / 10.0**powers)
    assert [one.value for one in front.solutions] == front.values[:, 0].tolist()
    assert (front.stop_reason, front.senses) == ("converged", tuple(senses))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ansatz": QAOA(2)},
        {"ansatz": QAOA(1, angles="ramp", hops=False)},
        {"ansatz": paper_ansatz(9), "inner": SPSA()},
        {"mitigate_readout": True},
    ],
)
def test_the_front_is_that_of_every_shot_paid_for(options):
    spy, given = Spy(), matrices(2, 9)
    optimizer = BilevelOptimizer(spy, shots=4, seed=0, **options)
    plan = optimizer.plan(PAIR, budget=50, max_jobs=8)
    assert spy.jobs == 0
    front = optimizer.front(PAIR, budget=50, max_jobs=8)
    assert (front.usage.evaluations, front.usage.jobs) == (spy.rows, spy.jobs)
    assert (plan.evaluations, plan.jobs) == (spy.rows, spy.jobs) == (50, 8)
    assert front.history[-1].value == len(front)
    if "mitigate_readout" not in options:
        seen = np.array([list(bits[::-1]) for bits in spy.seen], dtype=int)
        assert front.values == pytest.approx(pareto(quadratic(given, seen)))


@pytest.mark.parametrize("options", [{}, {"cvar": 0.5}])
def test_exact_mode_and_a_single_job_work(options):
    optimizer = BilevelOptimizer(FastSampler(), shots=None, seed=0, **options)
    truth = pareto(quadratic(matrices(2, 9), every_bitstring(9)))
    assert optimizer.front(PAIR, budget=30).values == pytest.approx(truth)
    assert optimizer.front(PAIR, budget=1, max_jobs=1).usage.jobs == 1


@pytest.mark.parametrize("how", [{}, {"slack": False}, {"multiplier": "m"}])
def test_constraints_of_any_objective_hold_for_all(how):
    given, sizes, bits = matrices(2, 8, 3), np.arange(1, 9), every_bitstring(8)
    limit = models.Constraint(dict(enumerate(sizes.tolist())), "<=", 12, **how)
    # The second lists its variables in another order.
    second = models.qubo(given[1, ::-1, ::-1], variables=range(7, -1, -1))
    front = run([models.qubo(given[0]), models.constrain(second, limit)], budget=150)
    assert front.values == pytest.approx(pareto(quadratic(given, bits[bits @ sizes <= 12])))


def test_integer_variables_and_ties_give_one_point_for_each_trade_off():
    ranges = {"a": (0, 5), "b": (-2, 2)}
    first = models.qubo({("a",): 0.1, ("b",): 0.1}, ranges=ranges, sense="max")
    second = models.qubo({("a", "a"): 0.1, ("b", "b"): 0.1}, ranges=ranges)
    values = np.array([(a + b, a * a + b * b) for a in range(6) for b in range(-2, 3)])
    front = run({"gain": first, "cost": second})
    assert front.values == pytest.approx(pareto(values, [-1, 1]) / 10)
    assert (front.objectives, front.solutions[0].assignment) == (("gain", "cost"), {"a": 5, "b": 2})


@pytest.mark.parametrize("ansatz", [None, QAOA(1, mixer="xy")])
def test_a_portfolio_gives_return_and_variance(ansatz):
    problem = models.portfolio(*returns(12), num_assets=4, bounds=(3, 3))
    front = run(problem, ansatz=ansatz, budget=100)
    assert front.objectives == ("return", "variance")
    assert front.values == pytest.approx(pareto(every_portfolio(*returns(12), 4), [-1, 1]))
    axes = plot.front(front, ax=Figure().subplots())
    drawn = 100 * np.column_stack([np.sqrt(front.values[:, 1]), front.values[:, 0]])
    assert axes.collections[0].get_offsets().data == pytest.approx(drawn[::-1])


def test_with_nothing_feasible_the_front_is_empty_and_says_so(tmp_path):
    both = [models.Constraint({0: 1, 1: 1}, "==", total) for total in (0, 2)]
    front = run([PAIR[0], models.constrain(PAIR[1], both)], budget=20)
    assert (front.values.shape, front.hypervolume([9, 9])) == ((0, 2), 0)
    assert "No feasible sample" in repr(front)
    front.save(tmp_path / "front.json")
    assert Front.load(tmp_path / "front.json") == front
    plot.front(front, ax=Figure().subplots())


@pytest.mark.slow
def test_jumps_on_a_wide_sparse_problem_reach_both_ends():
    rng, graphs = np.random.default_rng(0), [nx.path_graph(30) for _ in range(2)]
    for graph in graphs:
        nx.set_edge_attributes(graph, {edge: rng.normal() for edge in graph.edges}, "weight")
    optimizer = BilevelOptimizer(FastSampler(), seed=0)
    front = optimizer.front([models.maxcut(graph) for graph in graphs], budget=600)
    # On a path, the best cut takes every positive edge.
    best = [sum(max(w, 0) for *_, w in graph.edges(data="weight")) for graph in graphs]
    assert front.values.max(axis=0) == pytest.approx(best, rel=0.03)


def test_the_pool_holds_the_front_and_no_more():
    given, bits = matrices(2, 16), np.arange(2**16).astype(">u2")[:, None].view(np.uint8)
    pool = FrontPool(as_objectives([models.qubo(matrix) for matrix in given]), None)
    pool.add(bits[:-1], 1)
    assert not pool.complete
    pool.add(bits[-1:], 2)
    values = quadratic(given, every_bitstring(16))
    second = values[values[:, 0].argsort(), 1]
    assert len(pool.bits()) == len(np.unique(np.minimum.accumulate(second)))
    assert pool.complete


@pytest.mark.parametrize("ansatz", [None, QAOA(1)])
def test_a_checkpoint_loses_no_job_and_buys_none_twice(tmp_path, ansatz):
    options = {"ansatz": ansatz, "budget": 30, "max_jobs": 6}
    whole, path = run(PAIR, **options), tmp_path / "front.journal"
    with pytest.raises(RunError) as failure:
        run(PAIR, Spy(fail_at=4, failure=OSError("down")), checkpoint=path, **options)
    assert (failure.value.result.status, failure.value.result.usage.jobs) == ("failed", 4)
    for jobs in (2, 0):
        assert run(PAIR, spy := Spy(), checkpoint=path, **options) == whole
        assert spy.jobs == jobs
    more = run(PAIR, spy := Spy(), checkpoint=path, ansatz=ansatz, budget=45)
    assert (spy.rows, more.usage.evaluations) == (15, 45)
    assert more.hypervolume([9, 9]) >= whole.hypervolume([9, 9])
    with pytest.raises(ValueError, match="another problem"):
        run(PAIR[::-1], checkpoint=path, budget=45)


def test_a_run_that_the_clock_ended_stays_finished(tmp_path, monkeypatch):
    options = {"budget": 60, "max_seconds": 2.5, "checkpoint": tmp_path / "front.journal"}
    with monkeypatch.context() as patch:
        clock = SimpleNamespace(monotonic=itertools.count().__next__)
        patch.setattr("qiskit_crid.run.stopping.time", clock)
        first = run(PAIR, **options)
    assert (first.stop_reason, first.usage.jobs) == ("max_seconds", 3)
    assert run(PAIR, spy := Spy(), **options) == first
    assert spy.jobs == 0


def test_patience_and_the_callback_end_a_run():
    front = run(PAIR, budget=400, patience=3)
    assert front.stop_reason == "patience"
    assert [record.value for record in front.history[-4:]] == [len(front)] * 4
    assert run(PAIR, budget=400, callback=lambda record: record.job == 2).usage.jobs == 2


def test_hypervolume_is_the_area_under_the_staircase():
    front = run([PAIR[0], models.qubo(matrices(2, 9)[1], sense="max")], budget=30)
    x, y = front.values.T
    area = np.diff([*x, 50]) @ (y + 50)
    assert front.hypervolume([50, -50]) == pytest.approx(area)
    with pytest.raises(ValueError, match="2 finite numbers"):
        front.hypervolume([1, 2, 3])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_front_is_saved_exported_and_drawn_with_its_names_as_text(tmp_path, count):
    names = ["=$a_{$", "<b>", "c", "d", "e"][:count]
    front = run(dict(zip(names, map(models.qubo, matrices(count, 4)), strict=True)), budget=3)
    front.save(tmp_path / "front.json")
    assert Front.load(tmp_path / "front.json") == front
    front.to_csv(tmp_path / "front.csv")
    heading, *rows = csv.reader((tmp_path / "front.csv").read_text("utf-8").splitlines())
    assert heading == ["'=$a_{$", *names[1:], "bitstring", "0", "1", "2", "3"]
    assert [list(map(float, row[:count])) for row in rows] == front.values.tolist()
    assert "<b>" not in front._repr_html_()
    figure = Figure(dpi=30)
    marks = plot.front(front, ax=figure.subplots()).collections[0]
    assert len(marks.get_offsets() if count <= 3 else marks.get_segments()) == len(front)
    figure.draw_without_rendering()


def test_the_sample_files_open():
    front = Front.load(SAMPLES / "front_v2.json")
    truth = every_portfolio(*returns(5), 2)
    assert front.values == pytest.approx(pareto(truth, [-1, 1]))
    sweep = SweepResult.load(SAMPLES / "sweep_v2.json")
    best = [(t * truth[:, 1] - truth[:, 0]).min() for t in (0, 10)]
    assert [one.best.value for one in sweep] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1, 100])
def test_the_range_from_the_data_crosses_the_frontier(seed, unit):
    means, covariance = returns(10, seed)
    means, covariance = means * unit, covariance * unit**2
    truth = every_portfolio(means, covariance, 3)
    settings = risk_aversions(means, covariance, 3, 11)
    chosen = [(t * truth[:, 1] - truth[:, 0]).argmin() for t in settings]
    assert chosen[0] == truth[:, 0].argmax() != chosen[1]
    assert chosen[-1] == truth[:, 1].argmin()
    problem = models.portfolio(means, covariance, num_assets=3, bounds=None)
    assert problem.hamiltonian.bounds == {"risk_aversion": (0, settings[-1])}


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        (PAIR[:1], "2 to 6"),
        (PAIR * 4, "2 to 6"),
        (PAIR[0], "portfolio"),
        ([PAIR[0], "cut"], "list of BilevelProblem"),
        (None, "list of BilevelProblem"),
        ([PAIR[0], models.qubo(np.eye(8))], "same variables"),
        ([models.qubo({(0,): Parameter("t")}, {"t": (0, 1)})] * 2, "free controls"),
        ([BilevelProblem(ParametricHamiltonian(SparsePauliOp("X")))] * 2, "diagonal"),
    ],
)
def test_bad_objectives_are_refused_before_any_shot(problems, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(problems, spy := Spy())
    assert spy.jobs == 0


def test_terms_too_small_to_tell_points_apart_are_named():
    objectives = [models.qubo({("p", "q"): 1e9, "a": -0.01}), models.qubo(dict.fromkeys("pqa", 1))]
    with pytest.warns(UserWarning, match="'objective 0' differ so much in size"):
        BilevelOptimizer(FastSampler(), seed=0).front(objectives, budget=6)


def test_no_two_columns_of_a_csv_share_a_name(tmp_path):
    objectives = {"a": models.qubo({"a": 1, "b": 1}), "bitstring": models.qubo({"a": -1, "b": 1})}
    BilevelOptimizer(FastSampler(), seed=0).front(objectives, budget=6).to_csv(tmp_path / "f.csv")
    heading = next(csv.reader((tmp_path / "f.csv").read_text("utf-8-sig").splitlines()))
    assert heading == ["a", "bitstring", "bitstring_2", "a_2", "b"]
