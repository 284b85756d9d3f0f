"""Rows that keep one-hot groups, checked on the exact chances of their shots."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_crid.strategy.one_hot import OneHot

SIZE = 5
GRID = np.arange(SIZE**2).reshape(SIZE, SIZE)
PERMUTATIONS = np.array(
    [np.eye(SIZE, dtype=bool)[list(order)].ravel() for order in itertools.permutations(range(SIZE))]
)


def chance_of_each(chances):
    return np.where(PERMUTATIONS, chances, 1 - chances).prod(axis=1)


@given(st.lists(st.booleans(), min_size=SIZE**2, max_size=SIZE**2), st.integers(0, 99))
def test_a_row_around_any_bitstring_holds_six_permutations(ones, seed):
    groups = OneHot([*GRID, *GRID.T], SIZE**2)
    each = chance_of_each(groups.chances(np.array(ones), np.random.default_rng(seed)))
    np.testing.assert_allclose(each[each > 0], [(1 / 3) ** 3 * (2 / 3) ** 6] * 6)


def test_rows_around_a_permutation_reach_it_every_swap_and_every_cycle_of_three():
    groups, rng = OneHot([*GRID, *GRID.T], SIZE**2), np.random.default_rng(0)
    reached = sum(chance_of_each(groups.chances(PERMUTATIONS[7], rng)) for _ in range(100)) > 0
    moved = (PERMUTATIONS & ~PERMUTATIONS[7]).sum(axis=1)
    assert np.array_equal(reached, moved <= 3)


def test_only_several_groups_that_hold_most_qubits_change_the_search():
    two = [(np.arange(3), 1), (np.arange(3, 6), 1)]
    assert OneHot.find(two, 8) is not None
    assert OneHot.find(two, 12) is None
    assert OneHot.find(two[:1], 3) is None
    assert OneHot.find([(qubits, 2) for qubits, _ in two], 6) is None
