"""Hypervolumes of `front` on public instances, beside chance and a classical search.

    python benchmarks/fronts.py FOLDER [ROW ...]

FOLDER holds three-cuts/objective0.json to objective2.json (Kotil et al., arXiv:2503.22797, from
github.com/stefan-woerner/qamoo) and port1.txt (OR-Library). The files are not included. With no
ROW, all are run; the two with QAOA(6) take about six minutes of CPU each.
"""

import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import moocore
import networkx as nx
import numpy as np

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler, models

SEEDS = range(5)
# The published reference point, and the hypervolume of the exact front from it.
REFERENCE = (-12.137398079531431, -19.64152167587139, -18.33061914071653)
OPTIMUM = 43_471.7
# A row of QAOA(6) then takes about 0.1 s, at an estimated fidelity of 0.85 to 0.97.
BOND = 12
HELD = 5


class Archive:
    """The non-dominated bitstrings among those that a classical method has evaluated."""

    def __init__(self, costs, width):
        self.costs, self.spent = costs, 0
        self.bits = np.zeros((0, width), dtype=bool)
        self.values = costs(self.bits)

    def evaluate(self, bits):
        costs = self.costs(bits)
        self.spent += len(bits)
        bits, values = np.vstack([self.bits, bits]), np.vstack([self.values, costs])
        kept = moocore.is_nondominated(values)
        self.bits, self.values = bits[kept], values[kept]
        return costs


def pareto_local_search(costs, neighbours, start, evaluations, rng):
    """Evaluate every neighbour of every point. When none is left, kick a point and descend."""
    archive, explored = Archive(costs, start.shape[1]), set()
    archive.evaluate(start)
    while archive.spent < evaluations:
        waiting = [one for one in rng.permutation(archive.bits) if one.tobytes() not in explored]
        if waiting:
            explored.update(one.tobytes() for one in waiting[:200])
            around = np.vstack([neighbours(one) for one in waiting[:200]])
            archive.evaluate(around[: evaluations - archive.spent])
            continue
        # Fifty descents go side by side, each at random weights from the point that is best there.
        scale = np.ptp(archive.values, axis=0) + 1e-12
        weights = rng.dirichlet(np.ones(len(scale)), 50) / scale
        points = archive.bits[(archive.values @ weights.T).argmin(axis=0)]
        for _ in range(rng.integers(3, 15)):
            points = np.array([rng.choice(neighbours(one)) for one in points])
        levels = np.full(len(points), np.inf)
        while len(points) and archive.spent < evaluations:
            around = np.array([neighbours(one) for one in points])
            found = archive.evaluate(around.reshape(-1, around.shape[2]))
            values = np.einsum("pnk,pk->pn", found.reshape(*around.shape[:2], -1), weights)
            better = values.min(axis=1) < levels
            points = around[np.arange(len(points)), values.argmin(axis=1)][better]
            levels, weights = values.min(axis=1)[better], weights[better]
    return archive.values


def uniform(costs, width, shots, rng, keep=lambda bits: bits):
    archive = Archive(costs, width)
    for start in range(0, shots, 50_000):
        archive.evaluate(keep(rng.random((min(50_000, shots - start), width)) < 0.5))
    return archive.values


def three_cuts(folder):
    """Each row's method, from a seed to costs, and how to score those."""
    graphs = [models.read_graph(folder / f"three-cuts/objective{k}.json") for k in range(3)]
    problems, nodes = [models.maxcut(graph) for graph in graphs], list(graphs[0])
    matrices = np.array([nx.to_numpy_array(graph, nodes) for graph in graphs])
    first, second = np.nonzero(np.triu(np.abs(matrices).sum(axis=0)))
    flips = np.eye(len(nodes), dtype=bool)

    def costs(bits):
        return (bits[:, first] != bits[:, second]) @ -matrices[:, first, second].T

    def library(ansatz, shots, seed):
        sampler = FastSampler(max_bond=BOND, threads=1)
        optimizer = BilevelOptimizer(sampler, ansatz=ansatz, shots=shots, seed=seed)
        front = optimizer.front(problems, budget=2000, max_jobs=30, progress=False)
        return costs(np.array([[one.assignment[n] for n in nodes] for one in front.solutions]))

    def classical(seed):
        rng = np.random.default_rng(seed)
        start = rng.random((100, len(nodes))) < 0.5
        return pareto_local_search(costs, lambda one: one ^ flips, start, 10**6, rng)

    rows = {
        "cuts-uniform": lambda seed: uniform(costs, len(nodes), 10**6, np.random.default_rng(seed)),
        "cuts-local-search": classical,
        "cuts-default": partial(library, None, 500),
        "cuts-qaoa": partial(library, QAOA(6), 500),
        "cuts-qaoa-half": partial(library, QAOA(6), 250),
    }
    return rows, partial(moocore.hypervolume, ref=-np.array(REFERENCE))


def port1(folder):
    """The same. A score is the percentage of the true front's hypervolume, from its nadir."""
    returns = models.read_returns(folder / "port1.txt")
    width, problem = len(returns.assets), models.portfolio(returns, num_assets=HELD)
    single = np.eye(width, dtype=bool)

    def costs(bits):
        shares = bits / HELD
        risks = ((shares @ returns.covariance) * shares).sum(axis=1)
        return np.column_stack([-shares @ returns.means, risks])

    def swaps(one):
        return one ^ (single[one][:, None] | single[~one]).reshape(-1, width)

    def library(budget, seed):
        optimizer = BilevelOptimizer(FastSampler(threads=1), seed=seed)
        front = optimizer.front(problem, budget=budget, progress=False)
        held = [list(one.assignment.values()) for one in front.solutions]
        return costs(np.array(held).reshape(-1, width))

    def classical(budget, seed):
        rng = np.random.default_rng(seed)
        start = rng.random((100, width)).argsort(axis=1) < HELD
        return pareto_local_search(costs, swaps, start, 256 * budget, rng)

    def chance(seed):
        rng = np.random.default_rng(seed)
        return uniform(costs, width, 256 * 2000, rng, lambda bits: bits[bits.sum(axis=1) == HELD])

    every = costs(single[list(itertools.combinations(range(width), HELD))].any(axis=1))
    truth = every[moocore.is_nondominated(every)]
    volume = partial(moocore.hypervolume, ref=truth.max(axis=0))
    rows = {
        "port1-enumeration": lambda seed: truth,
        "port1-uniform": chance,
        "port1-local-search": partial(classical, 2000),
        "port1-default": partial(library, 2000),
        "port1-local-search-100": partial(classical, 100),
        "port1-default-100": partial(library, 100),
    }
    return rows, lambda values: 100 * volume(values) / volume(truth)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "max_bond")
    print(f"The optimum of three-cuts is {OPTIMUM:,}.")
    for instance in (three_cuts, port1):
        rows, score = instance(Path(sys.argv[1]))
        for name in filter(lambda name: name in (sys.argv[2:] or rows), rows):
            began = time.process_time()
            fronts = [rows[name](seed) for seed in SEEDS]
            scores = [score(front) for front in fronts]
            print(
                f"{name}: mean {np.mean(scores):,.2f}, {min(scores):,.2f} to {max(scores):,.2f}; "
                f"{np.mean([len(front) for front in fronts]):,.0f} points; "
                f"{(time.process_time() - began) / len(SEEDS):.1f} s of CPU a run",
                flush=True,
            )
