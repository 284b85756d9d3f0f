"""Runs the command in this process, in a folder of small input files."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from qiskit_crid.backends.local import AerSampler
from qiskit_crid.cli import main

FILES = {
    # At each t, the best cut isolates one node: a gives 4 - t, b gives 1 + 2t, c gives 3 + t.
    "triangle.csv": "source,target,weight\na,b,1\nb,c,2*t\na,c,3 - t\n",
    "path.gph": "p edge 5 4\ne 1 2\ne 2 3\ne 3 4\ne 4 5\n",
    "returns.csv": "Date,ACME,Globex,Initech,Umbrella\n"
    "2024-01-31,0.20,0.02,0.01,0.10\n2024-02-29,-0.15,0.01,0.02,-0.05\n"
    "2024-03-31,0.25,0.03,0.00,0.12\n2024-04-30,-0.05,0.00,0.02,0.01\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line, given as one string and then any arguments that hold spaces."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def run_line(line, *more):
        code = main([*line.split(), *more])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run_line


@pytest.fixture
def jobs(monkeypatch):
    """Counts the jobs that reach Aer. `before` may map a job's number to a function to call."""
    spy, original = SimpleNamespace(count=0, before={}), AerSampler.run

    def counted(self, *args, **kwargs):
        spy.before.pop(spy.count + 1, lambda: None)()
        spy.count += 1
        return original(self, *args, **kwargs)

    monkeypatch.setattr(AerSampler, "run", counted)
    return spy
