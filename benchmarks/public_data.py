"""The defaults on public instances, on `FastSampler`. The files are not included.

    python benchmarks/public_data.py FOLDER

FOLDER may hold farm.gph and karate.gph (QOBLIB) and port1.txt (OR-Library).
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from qiskit_crid import BilevelOptimizer, FastSampler, models

BUDGET, SEEDS = 2000, range(3)


def independent_set(path, optimizers):
    problem = models.independent_set(models.read_graph(path))
    return [optimizer.run(problem, budget=BUDGET).best.value for optimizer in optimizers]


def frontier_gaps(path, optimizers):
    """The worst relative gap to enumeration, for 5 assets at 10 risk aversions."""
    returns, aversions = models.read_returns(path), np.geomspace(0.1, 100, 10)
    held = np.array(list(itertools.combinations(range(len(returns.assets)), 5)))
    variances = returns.covariance[held[:, :, None], held[:, None]].mean(axis=(1, 2))
    truth = (aversions[:, None] * variances - returns.means[held].mean(axis=1)).min(axis=1)
    problem = models.portfolio(returns, num_assets=5, bounds=(0, 100))
    curves = (optimizer.sweep(problem, aversions, budget=BUDGET) for optimizer in optimizers)
    return [float(np.abs([result.value for result in curve] / truth - 1).max()) for curve in curves]


if __name__ == "__main__":
    jobs = {
        "farm.gph": independent_set,
        "karate.gph": independent_set,
        "port1.txt": frontier_gaps,
    }
    optimizers = [BilevelOptimizer(FastSampler(), seed=seed) for seed in SEEDS]
    for name, job in jobs.items():
        if (path := Path(sys.argv[1]) / name).exists():
            print(name, job.__name__, job(path, optimizers), flush=True)
