"""How near a plan's likely cost is to what a run with no budget then costs.

    python benchmarks/plans.py [KIND...] --seeds 1000:1005

Runs use `FastSampler`, or a fake device's noise, and another seed than the plan's rehearsal. Both
are priced by the same formula, so this measures the count of jobs and shots, and not IBM's bill.
"""

import argparse
import statistics
import time

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, models, open_backend


def ising(rng, sizes=(4, 7)):
    field = Parameter("field")
    graph = nx.path_graph(int(rng.integers(*sizes)))
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.5, 1.5) for edge in graph.edges}, "weight")
    return models.transverse_ising(graph, field, {field: (0, 2)}), sorted(rng.uniform(0.2, 2, 3))


def molecule(rng):
    r = Parameter("r")
    element, length, active = [("H", 0.74, None), ("Li", 1.55, (2, 2))][rng.integers(2)]
    bounds = {r: (length * rng.uniform(0.7, 0.9), length * rng.uniform(1.2, 1.8))}
    return models.molecule([(element, (0, 0, 0)), ("H", (0, 0, r))], bounds, active=active), None


def cut(rng, sizes=(12, 30)):
    graph = nx.gnp_random_graph(int(rng.integers(*sizes)), 0.5, int(rng.integers(2**31)))
    return models.response_maxcut(graph, seed=rng), None


KINDS = {
    "ising": ("fast", ising),
    "molecule": ("fast", molecule),
    "cut": ("fast", cut),
    "noisy-ising": ("noisy", lambda rng: ising(rng, (3, 5))),
    "noisy-cut": ("noisy", lambda rng: cut(rng, (6, 8))),
}


def trial(profile, draw, seed):
    """The plan, the QPU seconds of the run, and the CPU seconds of the plan."""
    problem, settings = draw(np.random.default_rng(seed))
    with open_backend(profile) as backend:
        optimizer = BilevelOptimizer(backend.sampler, seed=seed)
        start = time.process_time()
        plan = optimizer.plan(problem, controls=settings)
        taken = time.process_time() - start
        if settings is None:
            usage = optimizer.run(problem, verify=0).usage
        else:
            usage = optimizer.sweep(problem, settings, verify=0).usage
    a_shot = (plan.qpu_seconds - 2 * plan.jobs) / plan.shots
    return plan, 2 * usage.jobs + a_shot * usage.shots, taken


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seeds", default="1000:1005")
    arguments = parser.parse_args()
    for name in arguments.kinds or KINDS:
        seeds = range(*map(int, arguments.seeds.split(":")))
        trials = [trial(*KINDS[name], seed) for seed in seeds]
        likely = [cost / plan.likely.qpu_seconds for plan, cost, _ in trials if plan.likely]
        most = [cost / plan.qpu_seconds for plan, cost, _ in trials]
        print(
            f"{name}: cost over likely {sorted(round(one, 2) for one in likely)}; "
            f"over the most {min(most):.2f} to {max(most):.2f}; "
            f"a plan takes {statistics.median(taken for *_, taken in trials):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
