"""Seeded runs of each search, whose journals are stored so that no change to one goes unseen.

After changing a search on purpose, `python tests/promises/pinned_runs.py CASE...` stores its runs
again. Commit them with a message that says why they changed.
"""

import sys
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler, models
from qiskit_crid.models import Constraint

PINS = Path(__file__).parents[1] / "samples" / "pins"
FIELD = Parameter("h")


def knapsack(items):
    worth, weight = np.random.default_rng(items).integers(1, 30, (2, items)).tolist()
    return dict(enumerate(worth)), Constraint(dict(enumerate(weight)), "<=", sum(weight) // 3)


def pricing():
    worth, capacity = knapsack(10)
    return models.pricing(worth, [0, 1, 2], capacity)


def tolls():
    roads = nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 3))
    nx.set_edge_attributes(roads, {road: 2 + sum(road) % 4 for road in roads.edges}, "weight")
    return models.tolls(roads, [(0, 1), (1, 2)], [(0, 5, 2), (0, 2, 1)])


def cut(nodes, seed=1):
    return models.response_maxcut(nx.random_regular_graph(3, nodes, seed=seed), seed=seed)


def two_cuts():
    return [models.maxcut(nx.random_regular_graph(3, 12, seed=seed)) for seed in (1, 2)]


def packing():
    worth, capacity = knapsack(12)
    return models.constrain(models.qubo(worth, sense="max"), replace(capacity, slack=False))


def ising():
    return models.transverse_ising(nx.path_graph(3), FIELD, {FIELD: (0.2, 1.5)})


# Trained angles differ in their last digits between processors, so QAOA starts from the ramp.
RAMP = {"ansatz": QAOA(1, angles="ramp")}
# So do those of the default circuit for X or Y terms.
PLAIN = {"ansatz": real_amplitudes(3, reps=1)}
# The optimizer's options, the call, its problem and its arguments.
CASES = {
    "leader_pricing": ({}, "run", pricing, {"budget": 150}),
    "leader_tolls_no_budget": ({}, "run", tolls, {}),
    "front": ({}, "front", two_cuts, {"budget": 160}),
    "front_qaoa": (RAMP, "front", two_cuts, {"budget": 60}),
    "states_run": (PLAIN, "run", ising, {"budget": 400}),
    "states_sweep": (PLAIN, "sweep", ising, {"controls": [0.3, 1.2], "budget": 600}),
    "qaoa_hops": (RAMP, "run", lambda: cut(12), {"budget": 240}),
    "small_no_budget": ({}, "run", lambda: cut(16), {}),
    "wide_no_budget": ({}, "run", lambda: cut(22), {}),
    "packing_no_budget": ({}, "run", packing, {}),
}


def solve(case, checkpoint, sampler=None):
    options, call, problem, arguments = CASES[case]
    optimizer = BilevelOptimizer(sampler or FastSampler(), shots=32, seed=11, **options)
    return getattr(optimizer, call)(problem(), checkpoint=checkpoint, **arguments)


if __name__ == "__main__":
    PINS.mkdir(exist_ok=True)
    for name in sys.argv[1:] or CASES:
        path = PINS / f"{name}.journal"
        path.unlink(missing_ok=True)
        print(name, solve(name, path).usage)
