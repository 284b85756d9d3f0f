"""HiGHS under limits of nodes and time, and under Ctrl-C."""

import _thread
import itertools
import threading

import numpy as np
import pytest

from qiskit_crid.util import milp


def market_split(rows, size):
    """Equalities with slack, which branch and bound needs hours to close at 6 × 50."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, size))
    matrix = np.hstack([weights, np.eye(rows), -np.eye(rows)])
    slack = np.arange(size + 2 * rows) >= size
    half = weights.sum(axis=1) // 2
    return 1.0 * slack, (0, np.where(slack, np.inf, 1)), ~slack, matrix, (half, half)


def test_a_finished_search_matches_enumeration():
    program = market_split(2, 8)
    choices = np.array(list(itertools.product((0, 1), repeat=8)))
    least = np.abs(choices @ program[3][:, :8].T - program[4][0]).sum(axis=1).min()
    found = milp.solve(*program)
    assert found.optimal
    assert (found.value, found.bound) == pytest.approx((least, least), abs=1e-5)


def test_a_search_cut_short_is_not_optimal():
    by_nodes = milp.solve(*market_split(6, 50), nodes=1)
    with milp.time_limit(0.05), milp.time_limit(None):
        by_time = milp.solve(*market_split(6, 50))
    assert milp.seconds_left() == np.inf
    for found in (by_nodes, by_time):
        assert not found.optimal
        assert found.bound < found.value


def test_a_program_with_no_solution_has_an_infinite_bound():
    found = milp.solve([1.0], (0, 1), True, [[2.0]], (1, 1))
    assert (found.values, found.bound, found.optimal) == (None, np.inf, False)


def test_ctrl_c_stops_the_solver():
    program = market_split(6, 50)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        milp.solve(*program)
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join(60)
            assert not thread.is_alive()
