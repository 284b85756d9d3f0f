"""`demo`, `backends`, `reproduce`, help and version."""

import re
import subprocess
import sys
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_crid import Backend, models
from qiskit_crid.backends.local import AerSampler
from qiskit_crid.cli.arguments import make_parser

WITHOUT_EXTRAS = """
import runpy, sys
sys.modules.update(dict.fromkeys(["numba", "matplotlib", "qiskit_ibm_runtime", "distributed"]))
runpy.run_module("qiskit_crid", run_name="__main__")
"""
COMMANDS = ("demo", "solve", "sweep", "report", "backends", "reproduce")


def rows(text):
    return dict(re.split(r"  +", line.strip(), maxsplit=1) for line in text.splitlines())


def test_demo_needs_no_extra_and_tells_the_truth(tmp_path):
    command = [sys.executable, "-X", "utf8", "-c", WITHOUT_EXTRAS, "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    shown, graph = rows(done.stdout), nx.florentine_families_graph()
    assert done.stderr == ""
    assert int(shown["cost"].split()[0]) <= 100
    assert sorted(f"{shown['one side']}, {shown['other side']}".split(", ")) == sorted(graph)

    family = models.response_maxcut(graph, seed=7).hamiltonian
    bits = np.arange(2**14)[:, None] >> np.arange(15) & 1
    signs = 1.0 - 2 * (bits @ family.paulis.z.T % 2)
    truth = max(
        (signs @ row).max() for row in family.coefficients(np.linspace(-5, 5, 1001)[:, None])
    )
    assert float(shown["best cut"].split()[0]) == pytest.approx(truth, rel=1e-4)
    assert shown["check"].startswith("optimal")


@pytest.fixture
def small_device(monkeypatch):
    sampler = AerSampler(name="tiny", target=GenericBackendV2(5, seed=1).target)
    for command in ("demo", "solve"):
        monkeypatch.setattr(
            sys.modules[f"qiskit_crid.cli.{command}"],
            "open_backend",
            lambda *_: nullcontext(Backend(sampler, None, "tiny")),
        )


def test_demo_shrinks_to_a_small_device(run, small_device):
    done = run("demo --backend tiny")
    shown = rows(done.out)
    assert "only 5 qubits" in done.err
    assert len(f"{shown['one side']}, {shown['other side']}".split(", ")) == 5


def test_a_wide_graph_is_refused_by_a_small_device(run, small_device, jobs):
    Path("wide.txt").write_text("800 1\n1 800 1\n")
    done = run("solve wide.txt --format gset")
    assert (done.code, jobs.count) == (2, 0)
    assert "5 qubits of tiny, got 800" in done.err


def test_backends_lists_the_built_in_ones_and_a_files(run):
    Path("mine.toml").write_text('[lab]\nkind = "aer"\ndescription = "Our own"\n')
    shown = rows(run("backends --backends-file mine.toml").out)
    assert shown.keys() >= {"aer", "noisy", "ibm"}
    assert shown["lab"] == "Our own"
    done = run("solve path.gph --backend lab --backends-file mine.toml --budget 9 --dry-run")
    assert rows(done.out)["backend"] == "lab"


def test_reproduce_passes_its_flags_on_and_prints_the_tables(run, monkeypatch):
    from qiskit_crid.cli import reproduction

    def echo(folder, *, quick, workers, cluster):
        return f"{folder} {quick} {workers} {cluster}\n"

    monkeypatch.setattr(reproduction, "reproduce", echo)
    assert run("reproduce --quick --output here --workers 3").out == "here True 3 None\n"
    assert run("reproduce --cluster there").out == "reproduction False None there\n"


def test_version(run):
    done = run("--version")
    assert (done.code, done.out) == (0, f"qiskit-crid {version('qiskit-crid')}\n")


def test_help_and_manual_list_the_same_flags(run):
    helps = [run(f"{command} --help") for command in ("", *COMMANDS)]
    assert all(done.code == 0 and done.out.isascii() for done in helps)
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = re.compile(r"--[a-z][a-z-]*[a-z]")
    assert set(flags.findall(manual)) == {f for done in helps for f in flags.findall(done.out)}
    for line in re.findall(r"(?m)^qiskit-crid (.*?)(?: +#.*)?$", manual):
        make_parser().parse_args(line.split())
