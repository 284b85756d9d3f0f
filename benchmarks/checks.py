"""What the default check costs: beside a run on Aer, and on the largest problems.

    python benchmarks/checks.py [paper] [large]

Times are CPU seconds, of the same run with `verify=0` and with the default.
"""

import itertools
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, FastSampler, models, paper_ansatz
from qiskit_crid.models import Constraint
from qiskit_crid.study import paper_instances

# A short run's time varies by tens of percent, so the least of several counts on each side.
ROUNDS = 5


def timed(call, **arguments):
    start = time.process_time()
    return call(**arguments), time.process_time() - start


def paper():
    BilevelOptimizer(seed=0).run(models.maxcut(nx.cycle_graph(5)))  # Imports are not the check's.
    for family, edgewise in itertools.product(("linear", "quadratic", "periodic"), (False, True)):
        seconds, verdicts = np.zeros(2), []
        for instance in paper_instances(family, edgewise=edgewise, count=15)[::2]:
            problem = instance.build()
            least = np.full(2, np.inf)
            for column, verify in [(0, 0), (1, None)] * ROUNDS:
                result, spent = timed(BilevelOptimizer(seed=1).run, problem=problem, verify=verify)
                least[column] = min(least[column], spent)
            seconds += least
            verdicts.append(result.check.verdict)
        share = seconds[1] / seconds[0] - 1
        name = f"{family}, a control for each edge" if edgewise else family
        print(f"{name}: adds {share:.0%}; {verdicts.count('optimal')} of {len(verdicts)} optimal")


def knapsacks(items, rows):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (rows, items)).astype(float)
    values = models.qubo(dict(enumerate(weights.mean(axis=0) + rng.random(items))), sense="max")
    rules = [Constraint(dict(enumerate(w)), "<=", w.sum() // 4, slack=False) for w in weights]
    return models.constrain(values, rules)


def ising(width):
    field = Parameter("h")
    return models.transverse_ising(nx.path_graph(width), field, {field: (0.5, 1.5)})


LARGE = {
    "parametric Max-Cut, 22 nodes": lambda: models.response_maxcut(nx.complete_graph(22), seed=0),
    "dense QUBO, 50 bits": lambda: models.qubo(np.random.default_rng(0).normal(size=(50, 50))),
    "Max-Cut, 580 nodes": lambda: models.maxcut(nx.grid_2d_graph(20, 29, periodic=True)),
    "Max-Cut, 820 nodes": lambda: models.maxcut(nx.grid_2d_graph(20, 41, periodic=True)),
    "Max-Cut, 3,000 nodes": lambda: models.maxcut(nx.random_regular_graph(3, 3000, seed=0)),
    "30 knapsacks, 250 items": lambda: knapsacks(250, 30),
    "Ising chain, 18 spins": lambda: ising(18),
    "Ising chain, 19 spins": lambda: ising(19),
}


def large_case(name):
    problem = LARGE[name]()
    ansatz = paper_ansatz(problem.hamiltonian.num_qubits) if "Ising" in name else None
    optimizer = BilevelOptimizer(FastSampler(threads=1), ansatz=ansatz, shots=16, seed=1)
    arguments = {"problem": problem, "budget": 400 if ansatz else 8, "max_jobs": 2}
    optimizer.run(**arguments, verify=0)
    without = timed(optimizer.run, **arguments, verify=0)[1]
    result, seconds = timed(optimizer.run, **arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    check = result.check
    return (
        f"{name}: {seconds - without:.1f} s, {peak:.2f} GB in all; {check.verdict}, {check.method}"
    )


def large():
    # A process for each, so that each has its own peak of memory.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(large_case, LARGE):
            print(line, flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["paper", "large"]:
        {"paper": paper, "large": large}[part]()
