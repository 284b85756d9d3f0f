"""The annealing solver, on problems whose optimum is known."""

import networkx as nx
import numpy as np
import pytest

from qiskit_crid import QAOA, Annealing, BilevelOptimizer, FastSampler, models
from qiskit_crid.testing import check_inner_solver

pytest.importorskip("numba")


def solve(problem, budget, **options):
    optimizer = BilevelOptimizer(FastSampler(), seed=0, **options)
    return optimizer.run(problem, budget=budget, progress=False, verify=0)


@pytest.mark.slow
def test_it_keeps_the_contract():
    check_inner_solver(Annealing(5))


@pytest.mark.slow
def test_it_comes_closer_to_a_planted_cut_than_the_default():
    graph = nx.grid_2d_graph(3, 60)
    side = dict(zip(graph, np.random.default_rng(0).choice([-1, 1], len(graph)), strict=True))
    nx.set_edge_attributes(graph, {(u, v): -side[u] * side[v] for u, v in graph.edges}, "weight")
    optimum, problem = sum(side[u] != side[v] for u, v in graph.edges), models.maxcut(graph)
    annealed = solve(problem, 900, inner=Annealing(100), shots=32).best.value
    # Each wall between domains of the strip costs three edges.
    assert solve(problem, 900, shots=32).best.value < optimum - 3 <= annealed


def test_without_flips_it_is_the_default_solver():
    problem = models.maxcut(nx.house_graph())
    ours, usual = (solve(problem, 40, ansatz=QAOA(1), inner=one) for one in (Annealing(), None))
    np.testing.assert_array_equal(ours.point, usual.point)


def test_passes_must_be_a_count():
    with pytest.raises(ValueError, match="passes must be at least 1"):
        Annealing(0)
