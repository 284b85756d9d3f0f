"""Seeded runs in public names alone, so that any release can run them.

`python tests/promises/released_runs.py FOLDER` writes the sample files of a release.
"""

import sys
from pathlib import Path

import networkx as nx

from qiskit_crid import CRID, QAOA, SPSA, BilevelOptimizer, FiniteDifference, models, paper_ansatz
from qiskit_crid.study import paper_instances, paper_methods, run_study

CASES = {
    "run": {},
    "sweep": {},
    "minimax": {},
    "constrained": {},
    "qaoa": {"ansatz": QAOA(2)},
    "mitigated": {"mitigate_readout": True},
    "cvar": {"cvar": 0.5, "ansatz": paper_ansatz(5)},
    "crid": {"inner": SPSA(3), "outer": CRID(state_term="shift", shift_samples=2), "shots": None},
    "differences": {"inner": SPSA(2), "outer": FiniteDifference()},
}


def solve(case, checkpoint=None, **options):
    """The results of a case: several for the sweep, else one."""
    outer_sense = "min" if case == "minimax" else None
    graph = nx.house_graph()
    problem = models.response_maxcut(graph, seed=3, outer_sense=outer_sense)
    if case == "constrained":
        problem = models.constrain(problem, models.Constraint({0: 2, 1: 3, 3: 2}, "<=", 4))
    optimizer = BilevelOptimizer(**{"shots": 16, "seed": 5} | CASES[case] | options)
    limits = {"budget": 40, "max_jobs": 10, "checkpoint": checkpoint, "progress": False}
    if case == "sweep":
        return list(optimizer.sweep(problem, [-2.0, 0.0, 3.0], **limits))
    return [optimizer.run(problem, **limits)]


def study(path):
    instances = paper_instances(count=1)
    return run_study(instances, paper_methods(), budget=70, path=path, workers=1, progress=False)


def write_samples(folder):
    for case in CASES:
        finished = folder / f"{case}.finished.journal"
        results = solve(case, finished)
        results[-1].save(folder / f"{case}.json")
        # What a process killed while it waited for its fourth job leaves behind.
        lines = finished.read_bytes().splitlines(keepends=True)
        requests = [i for i, line in enumerate(lines) if b'"event":"request"' in line]
        (folder / f"{case}.paused.journal").write_bytes(b"".join(lines[: requests[3] + 1]))
    study(folder / "study.jsonl")


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
