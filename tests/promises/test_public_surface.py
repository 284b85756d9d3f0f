"""What a release made public may grow, and never shrink."""

import json
from pathlib import Path

import pytest
from public_surface import flags, names

SNAPSHOTS = sorted((Path(__file__).parents[1] / "samples").glob("release_*/surface.json"))
releases = pytest.mark.parametrize("path", SNAPSHOTS, ids=lambda path: path.parent.name)
# Defaults that changed on purpose. The earlier value still means what it did.
NEW_DEFAULTS = {("verify", "0")}


def broken_calls(released, current):
    """Why some call that fitted the released arguments no longer does."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]) and (name, default) not in NEW_DEFAULTS:
            yield f"{name} has another default"
    known = {name for name, _, _ in released}
    for name, kind, default in current:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@releases
def test_released_names_take_their_released_arguments(path):
    released, current = json.loads(path.read_text("utf-8"))["names"], names()
    assert released.keys() - current.keys() == set()
    faults = [
        f"{name}: {fault}"
        for name, shape in released.items()
        if shape is not None
        for fault in broken_calls(shape, current[name])
    ]
    assert faults == []


@releases
def test_released_commands_keep_their_flags(path):
    released, current = json.loads(path.read_text("utf-8"))["flags"], flags()
    assert "--budget" in released["solve"]
    assert [(c, f) for c in released for f in released[c] if f not in current.get(c, ())] == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("current", "fault"),
    [
        ([A], "b is gone"),
        ([A, ["b", "KEYWORD_ONLY", "1"]], "b has moved"),
        ([A, [*B[:2], "2"]], "b has another default"),
        ([A, B, ["c", "KEYWORD_ONLY", None]], "c is new and required"),
        ([[*A[:2], "0"], B, ["c", "KEYWORD_ONLY", "0"]], None),
    ],
)
def test_the_comparison_sees_each_kind_of_break(current, fault):
    assert next(broken_calls([A, B], current), None) == fault
