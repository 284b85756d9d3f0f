"""Finished checkpoints of a leader's run and of a front keep opening, and buy nothing."""

import shutil
from pathlib import Path

import networkx as nx
import pytest
from truth import Spy

from qiskit_crid import QAOA, BilevelOptimizer, models

SAMPLES = Path(__file__).parents[1] / "samples"


def leader(sampler, path):
    one_of = models.Constraint({"a": 1, "b": 1, "rival": 1}, "<=", 1)
    problem = models.pricing({"a": 8, "b": 5, "rival": 2}, ["a", "b"], one_of)
    return BilevelOptimizer(sampler, shots=16, seed=5).run(problem, budget=20, checkpoint=path)


def front(sampler, path):
    objectives = [models.maxcut(nx.path_graph(5)), models.qubo(dict.fromkeys(range(5), 1))]
    optimizer = BilevelOptimizer(sampler, ansatz=QAOA(1), shots=16, seed=5)
    return optimizer.front(objectives, budget=20, checkpoint=path)


def test_a_leaders_checkpoint(tmp_path):
    path = shutil.copy(SAMPLES / "leader.finished.journal", tmp_path)
    result = leader(Spy(0, AssertionError()), path)
    assert (result.status, result.value) == ("finished", pytest.approx(6, rel=1e-4))


def test_a_fronts_checkpoint(tmp_path):
    path = shutil.copy(SAMPLES / "front.finished.journal", tmp_path)
    result = front(Spy(0, AssertionError()), path)
    assert (result.status, result.values.tolist()) == ("finished", [[4, 2], [2, 1], [0, 0]])
