"""Scales, legends and pictures of solutions."""

import io
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, FastSampler, models, plot
from qiskit_crid.plot.axes import focus

T = Parameter("t")


def run(problem, budget=60, **options):
    optimizer = BilevelOptimizer(FastSampler(threads=1), shots=64, seed=1)
    return optimizer.run(problem, budget=budget, **options)


def drawn(function, *arguments):
    ax = function(*arguments, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def node_names(ax):
    """The name at each place."""
    return {
        tuple(np.round(text.xy, 6)): text.get_text() for text in ax.texts if hasattr(text, "xy")
    }


@pytest.fixture(scope="module")
def penalized():
    values = {f"candidate number {k}": 20 + k + (k % 3 - 1) * T for k in range(13)}
    problem = models.qubo(values, {T: (0, 9)}, sense="max")
    count = models.Constraint(dict.fromkeys(values, 1), "==", 4, penalty=1000)
    return run(models.constrain(problem, count), 150)


@pytest.mark.parametrize("function", [plot.convergence, plot.envelope])
def test_penalized_iterates_do_not_stretch_the_axis(penalized, function):
    ax, values = drawn(function, penalized), penalized.envelope().values
    low, high = ax.get_ylim()
    tried = np.array([record.trial_value for record in penalized.history])
    assert tried.min() < -1000
    assert 80 < low < penalized.value < high < 160
    assert function is plot.convergence or low < min(values)
    assert f"{(tried < low).sum()} off the scale" in legend(ax)


def test_an_ordinary_climb_is_shown_whole_and_a_flat_curve_stays_flat():
    ax = Figure().subplots()
    assert focus(ax, [80, 80], range(4), [45, 60, 79, 80], reach=2) == []
    assert ax.get_autoscaley_on()
    focus(ax, [162.4, 162.4 + 1e-11])
    assert np.ptp(ax.get_ylim()) > 1


def test_long_labels_become_changes_in_a_legend(penalized):
    first, *later = legend(drawn(plot.branches, penalized))
    assert first.startswith("candidate number ")
    changes = [text for text in later if text.startswith("then +candidate number ")]
    assert len(changes) == len(penalized.switch_points()) > 0


@pytest.mark.parametrize("function", [plot.envelope, plot.branches])
def test_what_was_not_searched_is_shaded(penalized, function):
    curve = replace(penalized.envelope(), searched=((0, 1), (4, 5)))
    ax = drawn(function, replace(penalized, _curves={"t": curve}))
    assert [(one.get_x(), one.get_width()) for one in ax.patches] == [(1, 3), (5, 4)]
    assert "not searched" in legend(ax)
    whole = replace(penalized, _curves={"t": replace(curve, searched=((0, 9),))})
    assert not drawn(function, whole).patches


def test_a_cut_is_drawn_on_its_graph():
    graph = nx.relabel_nodes(nx.cycle_graph(5), lambda node: f"${node}")
    result = run(models.maxcut(graph))
    ax, side = drawn(plot.solution, result), result.best.assignment
    name, (edges, filled, _) = node_names(ax), ax.collections
    assert {name[tuple(at)] for at in filled.get_offsets().data.round(6)} == {
        k for k in side if side[k]
    }
    lines = zip(edges.get_segments(), edges.get_linewidths(), strict=True)
    bold = {frozenset(name[tuple(at)] for at in ends.round(6)) for ends, w in lines if w > 1}
    assert bold == {frozenset(edge) for edge in graph.edges if side[edge[0]] != side[edge[1]]}
    assert len(bold) == 4


def test_a_tour_is_drawn_at_its_cities():
    places = dict(zip("acbd", [(0, 0), (2, 1), (2, 0), (0, 1)], strict=True))
    graph = nx.complete_graph(places)
    nx.set_node_attributes(graph, places, "pos")
    for a, b in graph.edges:
        graph.edges[a, b]["weight"] = np.hypot(*np.subtract(places[a], places[b]))
    result = run(models.tour(graph))
    ax, stops = drawn(plot.solution, result), result.answer["stops"]
    assert node_names(ax) == {at: city for city, at in places.items()}
    for arrow, leg in zip(ax.patches, pairwise([*stops, stops[0]]), strict=True):
        assert arrow.get_path().vertices[0] == pytest.approx(places[leg[0]], abs=0.1)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_tolls_are_written_on_their_roads(kind):
    graph = kind()
    graph.add_weighted_edges_from([("s", "a", 1), ("a", "t", 1), ("s", "t", 9)])
    result = run(models.tolls(graph, [("s", "a")], [("s", "t")]))
    ax = drawn(plot.solution, result)
    place = {name: np.array(at) for at, name in node_names(ax).items()}
    (toll,) = (text for text in ax.texts if not hasattr(text, "xy"))
    assert float(toll.get_text()) == pytest.approx(7, abs=1e-3)
    assert toll.get_position() == pytest.approx((place["s"] + place["a"]) / 2, abs=1e-5)
    # The follower's values must not share an axis with the leader's.
    assert legend(drawn(plot.envelope, result)) == legend(drawn(plot.leader_value, result))
    assert "measured" not in legend(drawn(plot.convergence, result))


def test_a_model_with_no_graph_has_no_picture(penalized):
    with pytest.raises(ValueError, match="must come from a model with a graph"):
        plot.solution(penalized)
