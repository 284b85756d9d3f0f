"""The energy plot shows the results' own numbers."""

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.circuit import Parameter
from rotated_cases import dimer

from qiskit_crid import BilevelOptimizer, FastSampler, models, plot


@pytest.fixture(scope="module")
def results():
    return BilevelOptimizer(FastSampler(), seed=0).sweep(dimer(), [0.5, 1, 1.5], budget=200)


def test_a_sweep_has_a_tangent_and_an_error_bar_at_each_setting(results):
    ax = plot.energy(results, ax=Figure().subplots())
    bars = ax.containers[0].lines[2][0].get_segments()
    for result, tangent, bar in zip(results, ax.lines, bars, strict=False):
        x, y = tangent.get_data()
        assert (x.mean(), y.mean()) == pytest.approx((result.controls["h"], result.value))
        assert np.diff(y) / np.diff(x) == pytest.approx(result.gradient["h"])
        assert np.ptp(bar[:, 1]) == pytest.approx(2 * result.std_error)
    assert len(bars) == 3


def test_one_result_shows_its_state_along_the_control(results):
    ax = plot.energy(results[1], "h", ax=Figure().subplots())
    assert tuple(ax.lines[0].get_ydata()) == results[1].envelope().values


def test_what_cannot_be_drawn_is_refused(results):
    with pytest.raises(ValueError, match="one of the result's"):
        plot.energy(results, "r")
    with pytest.raises(TypeError, match="a BilevelResult or a sweep"):
        plot.energy([])


@pytest.mark.parametrize("draw", [plot.energy, plot.tradeoff])
def test_a_second_control_is_told_by_colour_or_else_named(draw):
    t, u = Parameter("t"), Parameter("u")
    problem = models.xxz(nx.path_graph(2), t, {t: (0, 1), u: (0, 3)}, field=u)
    settings = [{t: a, u: b} for a in (0, 1) for b in (0, 3)]
    sweep = BilevelOptimizer(FastSampler(), seed=0).sweep(problem, settings, budget=300)
    ax = draw(sweep, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["u = 0", "u = 3"]
    assert list(ax.containers[1].lines[0].get_ydata()) == [sweep[1].value, sweep[3].value]
    assert draw([sweep[0], sweep[3]], ax=Figure().subplots()).get_xlabel() == "t (not shown: u)"
