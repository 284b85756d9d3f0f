"""The progress bar's estimate of the time left, against a clock that the test moves."""

from types import SimpleNamespace

import pytest

from qiskit_crid.run import history
from qiskit_crid.run.limits import Limits


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        (Limits(budget=500), ["200/500", "up to 01:00 left"]),
        (Limits(ceiling=2000), ["200 of at most 2000", "up to 06:00 left"]),
        (Limits(budget=500, max_jobs=12), ["up to 00:08 left"]),
        (Limits(budget=500, max_seconds=45), ["up to 00:25 left"]),
    ],
)
def test_the_time_left_is_to_the_first_limit_at_the_recent_pace(
    limits, expected, monkeypatch, capsys
):
    # Five jobs come from a checkpoint at once, and five take four seconds each.
    clock = iter([0] * 6 + [4, 8, 12, 16, 20])
    monkeypatch.setattr(history, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    bar = history.ProgressBar(limits, only_on_a_terminal=False)
    bar._bar.mininterval = 0
    for job in range(1, 11):
        bar.show(SimpleNamespace(job=job, evaluations=20 * job, value=1.5), with_value=True)
    latest = capsys.readouterr().err.split("\r")[-1]
    assert all(text in latest for text in expected)
    bar.close()
    ended = capsys.readouterr().err
    assert "job 10, best 1.5" in ended
    assert "left" not in ended
