"""What each figure holds, for every kind of result."""

import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, BilevelResult, Estimate, FastSampler, models, plot
from qiskit_crid.study import Study

SAMPLE = Path(__file__).parents[1] / "samples" / "study_v1.jsonl"
AWKWARD = r"_$\nonsense{$ <b>"
RUN_PLOTS = [plot.convergence, plot.envelope, plot.branches]


def triangle(name="t", bounds=(0, 3), **options):
    """The best cut is 3 up to 1, and 2 + t beyond."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 1), (1, 2, 2), (0, 2, Parameter(name))])
    return models.maxcut(graph, {name: bounds}, **options)


def many():
    graph = nx.cycle_graph(7)
    for index, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 2 + Parameter(f"w{index}").sin()
    return models.maxcut(graph, {f"w{index}": (0, 3) for index in range(7)})


def optimizer(shots=32):
    return BilevelOptimizer(FastSampler(threads=1), shots=shots, seed=1)


def drawn(function, *arguments, **options):
    """The axes, once rendered, since Matplotlib only then reads its text."""
    ax = Figure(layout="constrained").subplots()
    assert function(*arguments, **options, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def result():
    return optimizer().run(triangle(AWKWARD), budget=40)


@pytest.fixture(scope="module")
def study():
    return Study.load(SAMPLE)


def test_convergence(result):
    ax = drawn(plot.convergence, result)
    assert ax.lines[0].get_xydata().tolist() == [[r.evaluations, r.value] for r in result.history]
    assert ax.lines[1].get_xydata().tolist() == [[result.usage.evaluations, result.value]]


def test_envelope(result):
    ax = drawn(plot.envelope, result)
    along, values = ax.lines[0].get_data()
    assert values == pytest.approx(np.maximum(3, 2 + np.array(along)))
    visited = [[r.trial_controls[AWKWARD], r.trial_value] for r in result.history]
    assert ax.collections[0].get_offsets().tolist() == visited
    assert ax.get_xlabel() == AWKWARD


def test_branches(result):
    ax = drawn(plot.branches, result, Parameter(AWKWARD))
    bold = np.array([line.get_xydata()[[0, -1]] for line in ax.lines if line.get_linewidth() > 2])
    assert bold == pytest.approx(np.array([[[0, 3], [1, 3]], [[1, 3], [3, 5]]]))
    assert ax.collections[0].get_offsets().tolist() == [pytest.approx([1, 3])]
    assert labels(ax) == ["1", "0, 1", "switch point"]


def test_tradeoff_is_in_order_and_marks_the_infeasible():
    sweep = optimizer().sweep(triangle(AWKWARD), [3, 0, 2], budget=40)
    ax = drawn(plot.tradeoff, sweep)
    assert ax.lines[-1].get_xydata() == pytest.approx(np.array([[0, 3], [2, 4], [3, 5]]))
    assert list(ax.lines[0].get_ydata()) == [sweep[i].value for i in (1, 2, 0)]
    ax = drawn(plot.tradeoff, [replace(sweep[0], best=replace(sweep[0].best, feasible=False))])
    assert labels(ax)[1:] == ["best cut, infeasible", "exact optimum (classical)"]


def test_tradeoff_finds_the_control_that_varies():
    settings = {f"w{index}": 1.0 for index in range(7)} | {"w4": [0, 1]}
    assert drawn(plot.tradeoff, optimizer().sweep(many(), settings, budget=20)).get_xlabel() == "w4"


@pytest.mark.parametrize(
    ("problem", "shots"),
    [(triangle(outer_sense="min"), None), (triangle(bounds=(1, 1)), 1), (many(), 32)],
    ids=["exact min-max", "one shot and no range", "many controls"],
)
def test_any_result_draws_the_same_once_loaded(problem, shots, tmp_path):
    result = optimizer(shots).run(problem, budget=30)
    result.save(tmp_path / "result.json")
    loaded = BilevelResult.load(tmp_path / "result.json")
    for function in RUN_PLOTS:
        first, second = drawn(function, result), function(loaded, ax=Figure().subplots())
        assert len(first.lines) >= 2
        for one, other in zip(first.lines, second.lines, strict=True):
            assert np.array_equal(one.get_xydata(), other.get_xydata())


def test_no_controls():
    result = optimizer().run(models.maxcut(nx.path_graph(3)), budget=20)
    assert drawn(plot.convergence, result).lines[0].get_ydata()[-1] == result.history[-1].value
    for function, argument in (
        (plot.envelope, result),
        (plot.branches, result),
        (plot.tradeoff, [result]),
    ):
        with pytest.raises(ValueError, match="must have one, got none"):
            function(argument)


def test_paired(study):
    ax = drawn(plot.paired, study, "envelope", "crid", "auc", by="odd")
    across, up = study.values("crid"), study.values("envelope")
    assert ax.collections[1].get_offsets().tolist() == [[across["wheel-1"], up["wheel-1"]]]
    assert labels(ax) == ["odd 0", "odd 1"]
    assert ax.get_xlim() == ax.get_ylim()


def test_budget_curves_are_medians_of_step_functions(study):
    curves = [((5, 10), (0.1, 0.9)), ((5, 20), (0.2, 0.6)), ((8,), (0.4,))]
    runs = [
        replace(run, score=replace(run.score, evaluations=marks, curve=curve))
        for run, (marks, curve) in zip(study.runs[::2], curves, strict=True)
    ]
    line = drawn(plot.budget_curves, replace(study, runs=tuple(runs))).lines[0]
    assert dict(line.get_xydata().tolist()) == {0: 0.2, 5: 0.2, 8: 0.2, 10: 0.4, 20: 0.6, 30: 0.6}
    assert labels(drawn(plot.budget_curves, study, "crid", by="odd")) == [
        "crid, odd 0",
        "crid, odd 1",
    ]


def test_readout(study):
    ax = drawn(plot.readout, study, ["crid"])
    for side, metric in enumerate(["final", "best_of_32"]):
        whisker, median = (ax.collections[2 * side + i].get_segments()[0][:, 1] for i in (0, 1))
        scores = sorted(study.values("crid", metric).values())
        assert [whisker[0], median[0], whisker[1]] == pytest.approx(scores)
    wide = [replace(run, score=replace(run.score, best_of_32=None)) for run in study.runs]
    with pytest.raises(ValueError, match="at most 20 qubits"):
        plot.readout(replace(study, runs=tuple(wide)))


def test_names_stay_text_in_study_figures(study):
    runs = [replace(run, method=AWKWARD, tags={AWKWARD: AWKWARD}) for run in study.runs[::2]]
    odd = replace(study, runs=tuple(runs))
    assert labels(drawn(plot.budget_curves, odd)) == [AWKWARD]
    assert drawn(plot.readout, odd).get_xticklabels()[0].get_text() == AWKWARD
    assert labels(drawn(plot.paired, odd, AWKWARD, AWKWARD, by=AWKWARD)) == [f"{AWKWARD} {AWKWARD}"]


def test_bad_input(result, study):
    for call, message in [
        (lambda: plot.envelope(result, "x"), "control must be one of"),
        (lambda: plot.convergence("result.json"), "BilevelResult.load"),
        (lambda: plot.convergence(result, ax=Figure()), "one Matplotlib Axes"),
        (lambda: plot.tradeoff(result), "sweep must be"),
        (lambda: plot.tradeoff([]), "at least one result"),
        (lambda: plot.readout(result), "must be a Study"),
        (lambda: plot.budget_curves(study, ["FD"]), "method must be one of"),
        (lambda: plot.budget_curves(study, by="size"), "tag of every instance"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_without_axes_pyplot_makes_them(result):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = plot.convergence(result)
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_without_matplotlib_the_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'-m pip install "matplotlib>='):
        plot.convergence(result)


@pytest.mark.slow
def test_given_axes_pyplot_is_never_imported(result, tmp_path):
    replace(result, observables={"m": Estimate(0.5, 0.1, {}, {})}).save(tmp_path / "result.json")
    script = f"""
import sys
from qiskit_crid import BilevelResult, plot, study
assert not {{"matplotlib", "numba", "distributed"}} & set(sys.modules)
from matplotlib.figure import Figure
result, runs = BilevelResult.load(sys.argv[1]), study.Study.load({str(SAMPLE)!r})
given = dict(tradeoff=[[result]], paired=[runs, "crid", "crid"])
given |= dict(readout=[runs], budget_curves=[runs])
for name in set(plot.__all__) - {{"leader_value", "energy", "front"}}:
    getattr(plot, name)(*given.get(name, [result]), ax=Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "result.json"], check=True)
