"""The CPU time of diagonal runs on FastSampler, as a ratio to that of an earlier release.

    mkdir old && git archive 7dcc48e qiskit_crid | tar -x -C old      # release 0.1
    python benchmarks/against_release.py old

Each version has a process of its own, and they take turns. The least time of each counts. The
classical check is turned off, since release 0.1 had none.
"""

import argparse
import inspect
import os
import subprocess
import sys
import time
from pathlib import Path

BUDGET = 1830
CASES = ("defaults, 12 qubits", "defaults, 16 qubits", "the paper's method", "sweep", "knapsack")


def call_for(case):
    import networkx as nx
    import numpy as np

    from qiskit_crid import CRID, SPSA, BilevelOptimizer, FastSampler, models, paper_ansatz

    width = 16 if case == "defaults, 16 qubits" else 12
    problem = models.response_maxcut(nx.gnp_random_graph(width, 5 / width, seed=1), seed=1)
    options, arguments = {}, {"budget": BUDGET, "progress": False}
    if case == "the paper's method":
        options = {"ansatz": paper_ansatz(width), "inner": SPSA(), "outer": CRID()}
    if case == "knapsack":
        worth, weight = np.random.default_rng(1).integers(1, 10, (2, 8)).tolist()
        capacity = models.Constraint(dict(enumerate(weight)), "<=", 15)
        problem = models.constrain(models.qubo(dict(enumerate(worth)), sense="max"), capacity)
    optimizer = BilevelOptimizer(FastSampler(threads=1), seed=1, **options)
    method = optimizer.run
    if case == "sweep":
        method = optimizer.sweep
        arguments["controls"] = np.linspace(-5, 5, 9).tolist()
    if "verify" in inspect.signature(method).parameters:
        arguments["verify"] = 0
    return lambda: method(problem, **arguments)


def serve():
    """Answers each case named on the input with its CPU time."""
    for line in sys.stdin:
        call = call_for(line.strip())
        start = time.process_time()
        call()
        print(time.process_time() - start, flush=True)


def start(folder):
    environment = {**os.environ, "PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, **pipes)


def seconds(process, case):
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the earlier qiskit_crid")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if not (options.folder / "qiskit_crid").is_dir():
        parser.error(f"{options.folder} must hold a folder qiskit_crid")
    print(f"| Run of {BUDGET} evaluations | Earlier, s | Now, s | Ratio |")
    with start(options.folder.resolve()) as old, start(Path(__file__).parents[1]) as new:
        for case in CASES:
            times = [(seconds(old, case), seconds(new, case)) for _ in range(options.rounds)]
            earlier, now = map(min, zip(*times, strict=True))
            print(f"| {case} | {earlier:.3f} | {now:.3f} | {now / earlier:.2f} |", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
