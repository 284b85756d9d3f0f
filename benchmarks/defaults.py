"""The figures of docs/results.md on the quality of the defaults. About an hour on one core.

    python benchmarks/defaults.py RUNS.jsonl [PART ...]

Each run is appended to the file, and is not repeated. Needs the `fast` extra, and for the
`baselines` part: pip install optuna qiskit-algorithms. Instances have seed 0; tuning used others.
"""

import json
import sys
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from baselines import (
    NoHops,
    OneAngleAtATime,
    OnlyHops,
    annealing,
    optuna_around_nft,
    product_ansatz,
    uniform_sampling,
)

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    FastSampler,
    models,
    paper_ansatz,
)
from qiskit_crid.study import optimum, paper_instances, regular_instances, score

BUDGET, SHOTS, COUNT = 1830, 256, 45
FAMILIES = ("linear", "quadratic", "periodic")
PATH = Path(sys.argv[1])
DONE = dict(map(json.loads, PATH.read_text().splitlines())) if PATH.exists() else {}


def remembered(key, compute):
    if key not in DONE:
        DONE[key] = compute()
        with PATH.open("a") as file:
            file.write(json.dumps([key, DONE[key]]) + "\n")
    return DONE[key]


def row(name, instances, measure):
    """Prints the mean and standard error of each figure that `measure` gives."""
    runs = [
        remembered(f"{name}|{one.name}", partial(measure, one, seed))
        for seed, one in enumerate(instances)
    ]
    cells = []
    for figure in runs[0]:
        values = np.array([run[figure] for run in runs])
        cells.append(
            f"{figure} {values.mean():.4f} ± {values.std(ddof=1) / len(values) ** 0.5:.4f}"
        )
    print(f"{name:42} n={len(runs):<3}", "  ".join(cells), flush=True)


def best_known(instance):
    """J*. When wide, the better of the MILP and annealing, and so a lower bound."""

    def compute():
        problem = instance.build()
        found = [optimum(problem, time_limit=15).value]
        if problem.hamiltonian.num_qubits > 20:
            found += [annealing(problem, 1000 + seed)[0] for seed in range(3)]
        return found

    return max(remembered(f"J*|{instance.name}", compute))


def scored(instance, seed, *, sampler=None, ansatz=None, budget=BUDGET, run=None, **options):
    problem = instance.build()
    width = problem.hamiltonian.num_qubits
    circuit = ansatz(width) if callable(ansatz) else ansatz
    run = dict(run or {})
    if ansatz is paper_ansatz:
        run["initial_point"] = np.zeros(4 * width)
    if isinstance(options.get("outer"), CRID):
        run["initial_controls"] = dict.fromkeys(problem.hamiltonian.bounds, 0.8)
    sampler = sampler or FastSampler(threads=1)
    optimizer = BilevelOptimizer(sampler, ansatz=circuit, seed=seed, **options)
    result = optimizer.run(problem, budget=budget, progress=False, **run)
    found = score(problem, result, best_known(instance), budget=budget, ansatz=circuit)
    return {"auc": found.auc, "final": found.final, "jobs": result.usage.jobs}


def targets():
    for edgewise in (False, True):
        for family in FAMILIES:
            instances = paper_instances(family, edgewise=edgewise, count=COUNT)
            name = family + " edge-wise" * edgewise
            row(name, instances, scored)
            row(f"{name}, budget 183", instances, partial(scored, budget=183))
            row(f"{name}, 30 jobs", instances, partial(scored, run={"max_jobs": 30}))
    row("QAOA p=3", paper_instances(count=COUNT), partial(scored, ansatz=QAOA(3)))


def no_budget():
    def stopped(instance, seed):
        problem = instance.build()
        optimizer = BilevelOptimizer(FastSampler(threads=1), seed=seed)
        result = optimizer.run(problem, progress=False)
        usage, best = result.usage, best_known(instance)
        figures = {
            "final": result.value / best,
            "evaluations": usage.evaluations,
            "jobs": usage.jobs,
        }
        if problem.hamiltonian.num_qubits <= 20:
            return figures | {"past 80 or 8": float(usage.evaluations > 80 or usage.jobs > 8)}
        whole = optimizer.run(problem, budget=BUDGET, progress=False)
        return figures | {"less budget 1830": (result.value - whole.value) / best}

    for edgewise in (False, True):
        for family in FAMILIES:
            instances = paper_instances(family, edgewise=edgewise, count=COUNT)
            row(f"no budget, {family}" + " edge-wise" * edgewise, instances, stopped)
    for width in (40, 100):
        row(f"no budget, {width} qubits", regular_instances(width), stopped)


def wide():
    for width in (40, 100):
        row(f"{width} qubits", regular_instances(width), scored)


def baselines():
    def optuna(instance, seed, budget=BUDGET):
        problem = instance.build()
        found = score(
            problem, optuna_around_nft(problem, budget, seed), best_known(instance), budget=budget
        )
        return {"auc": found.auc, "final": found.final}

    def uniform(instance, seed, budget=BUDGET):
        return {
            "best": uniform_sampling(instance.build(), SHOTS * budget, seed) / best_known(instance)
        }

    def classical(instance, seed):
        value, seconds = annealing(instance.build(), seed)
        return {"best": value / best_known(instance), "seconds": seconds}

    small = paper_instances(count=COUNT)
    paper = partial(scored, ansatz=paper_ansatz, inner=SPSA(), outer=CRID())
    for budget in (BUDGET, 183):
        row(f"paper's method, budget {budget}", small, partial(paper, budget=budget))
        row(f"Optuna around NFT, budget {budget}", small, partial(optuna, budget=budget))
        row(f"uniform sampling, budget {budget}", small, partial(uniform, budget=budget))
    row("annealing", small, classical)
    for width in (40, 100):
        row(f"uniform sampling, {width} qubits", regular_instances(width), uniform)
        row(f"annealing, {width} qubits", regular_instances(width), classical)


def ablation():
    variants = {
        "default ansatz, CRID, SPSA": {"inner": SPSA(), "outer": CRID()},
        "+ Envelope": {"inner": SPSA()},
        "+ sinusoids, one angle at a time": {"inner": OneAngleAtATime()},
        "+ angles probed together": {"inner": NoHops()},
        "+ hops (the defaults)": {},
        "defaults without sweeps": {"inner": OnlyHops()},
        "defaults without entanglers": {"ansatz": product_ansatz},
    }
    for size, instances in (
        ("small", paper_instances(count=COUNT)),
        ("100", regular_instances(100)),
    ):
        for name, options in variants.items():
            row(f"{name}, {size}", instances, partial(scored, **options))


def minimax():
    def cut(instance, seed, family, edgewise):
        graph = nx.gnp_random_graph(12, 0.45, seed=seed)
        problem = models.response_maxcut(
            graph, family, edgewise=edgewise, outer_sense="min", seed=seed
        )
        result = BilevelOptimizer(FastSampler(threads=1), seed=seed).run(
            problem, budget=BUDGET, progress=False
        )
        hamiltonian = problem.hamiltonian
        signs = 1 - 2 * (
            (np.arange(4096)[:, None] >> np.arange(12) & 1) @ hamiltonian.paulis.z.T % 2
        )
        weights = hamiltonian.coefficients(
            np.linspace(-5, 5, 4001)[:, None].repeat(len(hamiltonian.bounds), 1)
        )
        if edgewise:  # No cut gains from a lighter edge, so each edge takes its lightest.
            lightest = weights[:, 1:].max(axis=0)
            weights = np.array([[-lightest.sum(), *lightest]])
        truth = (signs @ weights.T).max(axis=0).min()
        return {"ratio": (signs @ hamiltonian.coefficients(result.controls)).max() / truth}

    for edgewise in (False, True):
        for family in FAMILIES:
            name = f"min-max, {family}" + " edge-wise" * edgewise
            row(name, paper_instances(count=10), partial(cut, family=family, edgewise=edgewise))
    print(
        "worst min-max ratio",
        max(run["ratio"] for key, run in DONE.items() if key.startswith("min-max")),
    )


def sweeps():
    def compare(instance, seed):
        problem, settings = instance.build(), np.linspace(-5, 5, 20)
        optimizer = BilevelOptimizer(FastSampler(threads=1), seed=np.random.default_rng(seed))
        apart = [
            optimizer.sweep(problem, [t], budget=183, progress=False)[0].value for t in settings
        ]
        shared = [
            result.value
            for result in optimizer.sweep(problem, settings, budget=4 * 183, progress=False)
        ]
        return {"shared / apart": float(np.mean(np.divide(shared, apart)))}

    row("20-point sweep, small", paper_instances(count=15), compare)
    for width in (40, 100):
        row(f"20-point sweep, {width} qubits", regular_instances(width), compare)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (targets, no_budget, minimax, sweeps, baselines, ablation, wide)
    }
    for part in sys.argv[2:] or parts:
        parts[part]()
