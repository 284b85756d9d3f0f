"""Small instances and methods for the study tests, importable by workers."""

import os
import time
from functools import partial
from pathlib import Path

import networkx as nx

from qiskit_crid import CRID, SPSA, BilevelOptimizer, FastSampler
from qiskit_crid.models.responses import response_maxcut
from qiskit_crid.study import Instance, Method

BUDGET = 30


def wheel(seed, size=4):
    return response_maxcut(nx.wheel_graph(size), seed=seed)


def instances(count):
    return [Instance(f"wheel-{i}", partial(wheel, i), {"odd": i % 2}) for i in range(count)]


def envelope(problem, budget, seed, shots=16):
    optimizer = BilevelOptimizer(FastSampler(threads=1), shots=shots, seed=seed)
    return optimizer.run(problem, budget=budget, progress=False)


def crid(problem, budget, seed):
    optimizer = BilevelOptimizer(
        FastSampler(threads=1), inner=SPSA(3), outer=CRID(), shots=16, seed=seed
    )
    return optimizer.run(problem, budget=budget, progress=False)


def hang_once(folder, at_seed, problem, budget, seed):
    """`crid`, but the first try of one run writes its process id and waits to be killed."""
    marker = Path(folder) / "hanging"
    if seed == at_seed and not marker.exists():
        draft = marker.with_suffix(".tmp")
        draft.write_text(str(os.getpid()))
        draft.rename(marker)
        time.sleep(120)
    return crid(problem, budget, seed)


def hanging_methods(folder, at_seed):
    return [METHODS[0], Method("crid", partial(hang_once, str(folder), at_seed))]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


METHODS = [Method("envelope", envelope), Method("crid", crid)]
