"""What the command says about missing extras, and when it shows progress."""

import sys
import tomllib
from pathlib import Path

import pytest

from qiskit_crid.util import extras

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))


def test_backends_marks_the_profiles_that_lack_an_extra(run, monkeypatch):
    assert "extra" not in run("backends").out
    monkeypatch.setitem(sys.modules, "numba", None)
    table, advice = run("backends").out.split("\n\n")
    assert [line.split()[0] for line in table.splitlines() if "needs extra" in line] == ["fast"]
    (wanted,) = PROJECT["project"]["optional-dependencies"]["fast"]
    assert advice.endswith(f' -m pip install "{wanted}"\n')
    assert sys.executable in advice


def test_with_no_metadata_the_command_names_the_package(monkeypatch):
    monkeypatch.setattr(extras, "requires", lambda _: None)
    monkeypatch.setattr(sys, "executable", "/my env/python")
    assert extras.install_command({"fast": "numba"}) == '"/my env/python" -m pip install "numba"'


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_shown_only_on_a_terminal(run, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    done = run("solve path.gph --budget 20 --max-jobs 3 --shots 16")
    assert ("/20 [" in done.err, "\r" in done.err) == (terminal, terminal)
