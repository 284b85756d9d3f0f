"""The energy plot shows the results' own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from rotated_cases import dimer

from qiskit_crid import BilevelOptimizer, FastSampler, plot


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
