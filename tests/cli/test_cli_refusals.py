"""Bad input exits with 2 and says what to do, before any shot and with no file touched."""

from pathlib import Path

import pytest

from qiskit_crid.models.readers.statement import MOST_QUBITS, MOST_TERMS

PORTFOLIO = "--assets 1 --control risk_aversion=1"
QUICK = "--dry-run --budget 9"


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: command"),
        ("solve missing.csv", "missing.csv: No such file"),
        ("solve .", "got a folder"),
        ("solve path.gph --bud 9", "unrecognized"),
        ("solve path.gph --budget 1e3", "must be a whole number"),
        ("solve path.gph --budget 1", "--budget must be at least 2"),
        ("solve path.gph --max-jobs 1", "--max-jobs must be at least 2"),
        ("solve path.gph --shots 100001", "from 1 to 100,000"),
        ("solve path.gph --cvar 5", "--cvar must be a fraction"),
        ("solve path.gph --cvar nan", "--cvar must be finite"),
        ("solve path.gph --cvar 0.5 --mitigate-readout", "leave out --cvar"),
        ("solve path.gph --backend aerr", "did you mean 'aer'"),
        ("solve path.gph --backends-file none.toml", "none.toml: No such file"),
        ("solve path.gph --encoding klingon", "--encoding must be"),
        ("solve path.gph --assets 2", "looks like a graph"),
        ("solve path.gph --assets 2 --model maxcut", "--assets is for portfolios"),
        ("solve path.gph --worst-case", "--worst-case needs a control that varies"),
        ("solve path.gph --model portfolio", "looks like a graph"),
        ("sweep path.gph", "write some as formulas"),
        ("solve triangle.csv", "--control t=0:3"),
        ("sweep triangle.csv --control t=1", "--control t=0:3"),
        ("solve triangle.csv --control T=1", "('t'), got 'T'"),
        ("solve triangle.csv --control t=1 --model independent-set", "node weights"),
        ("solve triangle.csv --control t=1 --control t=2", "twice"),
        ("solve triangle.csv --control t=3:0", "low to high"),
        *(
            (f"solve triangle.csv --control {flag}", "NAME=LOW:HIGH")
            for flag in ("t", "=1", "t=0,5", "t=0:", "t=nan", "t=0:inf", "t=0:3:5", "t=1+1")
        ),
        ("sweep triangle.csv --control t=0:3:0.5", "COUNT"),
        ("sweep triangle.csv --control t=0:3:1e12", "COUNT"),
        ("sweep triangle.csv --control t=0:1:99 --control u=0:1:99", "at most 1,000 settings"),
        ("solve returns.csv", "--assets 2"),
        ("solve returns.csv --assets 2", "qiskit-crid sweep"),
        ("solve returns.csv --assets 2 --control risk_aversion=0:5", "risk_aversion=3"),
        ("sweep returns.csv --assets 2 --control t=0:5", "'risk_aversion'"),
        ("sweep returns.csv --assets 5", "--assets must be at most the 4"),
        ("solve path.gph --save ./path.gph", "must not overwrite the input"),
        ("solve path.gph --checkpoint path.gph", "must not overwrite the input"),
        ("solve path.gph --checkpoint triangle.csv", "not a qiskit-crid checkpoint"),
        ("solve path.gph --checkpoint j --save ./j", "must not overwrite the checkpoint"),
        ("solve path.gph --save backends.toml", "must not overwrite the backends file"),
        ("solve path.gph --save no/where.json", "folder does not exist"),
        ("solve path.gph --checkpoint no/where --dry-run", "folder does not exist"),
        ("solve path.gph --save .", "got a folder"),
        ("solve path.gph --save new/", "must name a file"),
        (f"solve path.gph --save {'x' * 250}", "--save cannot write"),
        ("sweep returns.csv --assets 2 --csv returns.csv", "must not overwrite the input"),
        ("report path.gph", "what --save writes"),
        ("reproduce --workers 2 --cluster 127.0.0.1:8786", "not allowed with"),
    ],
)
def test_refusal(run, jobs, line, message):
    before = contents()
    done = run(line)
    assert (done.code, done.out, jobs.count) == (2, "", 0)
    assert message in done.err
    assert contents() == before


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_link_to_the_input_is_the_input(run, link):
    link(Path("alias"), "path.gph")
    assert "must not overwrite the input" in run("solve path.gph --save alias").err


def test_another_runs_checkpoint_is_not_overwritten(run):
    assert run("solve path.gph --budget 4 --checkpoint old").code == 0
    assert "must not overwrite the checkpoint old" in run("solve path.gph --save old").err


@pytest.mark.parametrize(
    ("content", "flags", "cure"),
    [
        (b"3 2\n1 2\n2 3\n", "", "--format gset"),
        (b"0.5 1.5\n1.5 2.5\n2.5 3.5\n", "--model maxcut", "--format edgelist"),
        ("Москва,Тверь\nТверь,Клин\n".encode("cp1251"), "", "--encoding cp1251"),
        (b"A,B\n1.5,2.5\n-3.5,0.5\n", PORTFOLIO, "--percent"),
        (b"A,B\n1.5,2.5\n3.5,1.5\n", PORTFOLIO, "--no-percent"),
        (b"A,B\n" + b"0.01,0.02\n0.02,0.01\n" * 15, PORTFOLIO, "--no-percent"),
    ],
    ids=["counts", "fractions", "code page", "percentages", "prices", "never a loss"],
)
def test_a_readers_message_names_the_flag_that_cures_it(run, content, flags, cure):
    Path("data").write_bytes(content)
    refused = run(f"solve data {flags} {QUICK}")
    assert refused.code == 2
    assert cure.removesuffix(" cp1251") in refused.err
    assert run(f"solve data {flags} {QUICK} {cure}").code == 0


def test_a_readers_warning_is_one_line_on_stderr(run):
    Path("twice.txt").write_text("a b\nb a\nb c\nc b\nc d\nd c\n")
    done = run(f"solve twice.txt {QUICK}")
    read, warning = done.err.splitlines()
    assert (done.code, read) == (0, "Read twice.txt as an edge list, for maxcut: 4 nodes, 6 edges")
    assert warning.startswith("warning: twice.txt: every edge")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"p edge {MOST_QUBITS + 1} 1\ne 1 2\n", "got 2,001 and 1"),
        ("from,to\n" + "a,b\n" * (MOST_TERMS + 1), "got 2 and 20,001"),
        ("a,b\n" * 100_000, "got 100,000 rows"),
        (("0.01," * 199 + "0.02\n") * 2, "(200 assets)"),
    ],
    ids=["nodes", "edges", "rows", "assets"],
)
def test_a_problem_past_the_limit_is_never_built(run, monkeypatch, text, message):
    monkeypatch.setattr("qiskit_crid.ParametricHamiltonian.__init__", None)
    Path("huge").write_text(text)
    done = run("solve huge")
    assert done.code == 2
    assert "too large" in done.err
    assert message in done.err
