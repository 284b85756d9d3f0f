"""Each search asks for the rows that it asked for when its run was stored, and then stops."""

import json

import pytest
from pinned_runs import CASES, PINS, solve
from truth import Spy


def events(text):
    return [json.loads(line[9:]) for line in text.splitlines()[1:]]


@pytest.mark.parametrize("case", CASES)
def test_a_search_replays_its_stored_run(case, tmp_path):
    *lines, last = (PINS / f"{case}.journal").read_text("utf-8").splitlines(keepends=True)
    ending = json.loads(last[9:])
    assert ending["event"] == "end"
    # Without its last line the file does not say where to stop, so the search has to.
    path = tmp_path / "unended.journal"
    path.write_text("".join(lines), "utf-8")
    found = solve(case, path, Spy(0, AssertionError("the search asked for other rows")))
    result = found[0] if case.endswith("sweep") else found
    jobs = [event for event in events("".join(lines)) if event["event"] == "request"]
    assert (result.usage.jobs, result.stop_reason) == (len(jobs), ending["reason"])
    assert {event.get("stage", 0) for event in events(path.read_text("utf-8"))} == {0}
