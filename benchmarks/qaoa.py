"""What QAOA gains from trained angles, from hops, and from the mixer that keeps a count.

python benchmarks/qaoa.py
"""

import networkx as nx
import numpy as np

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler, models

SEEDS = range(5)
WAYS = {
    "ramp": {"angles": "ramp", "hops": False},
    "trained": {"hops": False},
    "trained, with hops": {},
}


def energies(problem, controls):
    """The value of every bitstring, without penalties, and which are feasible."""
    width, decoder = problem.hamiltonian.num_qubits, problem.decoder
    bits = np.arange(2**width).astype(">u4")[:, None].view(np.uint8)[:, -((width + 7) // 8) :]
    core = decoder.objective.core
    values = core.terms.energies(bits, core.weights(controls).T) + core.offset
    return values, decoder.feasible(bits)


def compare(name, make, ways, budget):
    """Scores run from 0, the mean of the feasible bitstrings, to 1, the optimum."""
    problems = [make(seed) for seed in SEEDS]
    scales = []
    for problem in problems:
        values, feasible = energies(problem, problem.hamiltonian.core.sample)
        values = values[feasible]
        best = values.max() if problem.sense == "max" else values.min()
        scales.append((values.mean(), best))
    for way, options in ways.items():
        ansatz, scores = QAOA(3, **options), []
        for seed, problem, (mean, best) in zip(SEEDS, problems, scales, strict=True):
            sampler = FastSampler(threads=1)
            optimizer = BilevelOptimizer(sampler, ansatz=ansatz, seed=seed)
            result = optimizer.run(problem, budget=budget, progress=False)
            found = [result.history[0].trial_value, result.value]
            scores.append((np.array(found) - mean) / (best - mean))
        first, last = np.mean(scores, axis=0)
        print(f"{name}, {way}: first row {first:.3f}, final state {last:.3f}")


def best_shots(ways):
    """The best cut found over the optimum, which on a tree takes every positive edge."""
    for way, options in ways.items():
        shares = []
        for seed in SEEDS:
            graph, rng = nx.random_labeled_tree(60, seed=seed), np.random.default_rng(seed)
            weights = {edge: rng.normal() for edge in graph.edges}
            nx.set_edge_attributes(graph, weights, "weight")
            sampler = FastSampler(threads=1, max_bond=16)
            optimizer = BilevelOptimizer(sampler, ansatz=QAOA(2, **options), seed=seed)
            result = optimizer.run(models.maxcut(graph), budget=100, progress=False)
            shares.append(result.best.value / sum(max(w, 0) for w in weights.values()))
        print(f"60-node tree, {way}: best shot {np.mean(shares):.3f}")


def spin_glass(seed):
    graph, rng = nx.random_regular_graph(3, 16, seed), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: rng.normal() for edge in graph.edges}, "weight")
    return models.maxcut(graph)


def portfolio(seed):
    table = np.random.default_rng(seed).normal(0.01, 0.04, (60, 14))
    return models.portfolio(table.mean(axis=0), np.cov(table.T), num_assets=4, bounds=(10, 10))


def family(seed):
    return models.response_maxcut(nx.gnp_random_graph(14, 0.3, seed), seed=seed)


if __name__ == "__main__":
    compare("spin glass", spin_glass, WAYS, 200)
    compare("periodic family", family, WAYS, 600)
    mixers = {"penalty": {"hops": False}, "XY mixer": {"mixer": "xy", "hops": False}}
    compare("portfolio", portfolio, mixers, 60)
    best_shots(WAYS)
