"""The bits that constraints free, checked against the constraints themselves and exact answers."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler, models
from qiskit_crid.measurement.bits import pack
from qiskit_crid.models import Constraint
from qiskit_crid.strategy.moves import Centre, Inequalities, Move
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.prices import Relaxation

pytest.importorskip("numba")

NO_CONTROLS = np.empty(0)
CLASSICAL = "found classically"


def as_rows(matrix, limits):
    extended = scipy.sparse.csr_array(np.c_[matrix, -np.asarray(limits)].astype(float))
    return Inequalities(extended, np.full(len(matrix), 1e-9), np.zeros(len(matrix), dtype=bool))


def program(costs, matrix, relation, limits):
    rules = [
        Constraint({int(k): row[k] for k in np.flatnonzero(row)}, relation, limit)
        for row, limit in zip(matrix, limits, strict=True)
    ]
    return models.constrain(models.qubo(dict(enumerate(costs))), rules)


def neighbourhood(problem):
    return Objective(problem.hamiltonian, problem.sense, None, problem.decoder).neighbourhood


def optimizer(**options):
    return BilevelOptimizer(FastSampler(), seed=0, **options)


def market_split():
    """Three equalities with large coefficients, which a random bitstring all but never meets."""
    rng = np.random.default_rng(0)
    matrix = rng.integers(1, 200, (3, 14)) * 1.0
    return rng.uniform(1, 9, 14), matrix, "==", matrix @ (rng.random(14) < 0.5)


@given(st.integers(0, 10**6))
@settings(max_examples=60)
def test_a_move_says_truly_whether_it_keeps_the_rows(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 6, (5, 12)) * (rng.random((5, 12)) < 0.5)
    ones, costs = rng.random(12) < 0.5, rng.standard_normal(12)
    matrix = np.r_[matrix, -matrix[:2]]
    limits = matrix @ ones + [0, 0, 1, 2, 4, 0, 0]
    move = Move(Centre(as_rows(matrix, limits), ones, costs), [0.0] * 7, 1.0)
    whole = move.grow(int(rng.integers(12)), costs.tolist(), 12)
    assert len(set(move.bits)) == len(move.bits)
    assert whole == (matrix @ (ones ^ np.isin(np.arange(12), move.bits)) <= limits).all()


@given(st.integers(0, 10**6))
@settings(max_examples=20)
def test_slopes_are_what_turning_each_bit_on_adds(seed):
    rng = np.random.default_rng(seed)
    keys = [(0,), (1,), (0, 2), (1, 2, 3), (3, 4), ()]
    terms = dict(zip(keys, rng.standard_normal(6), strict=True))
    problem = models.constrain(
        models.qubo(terms, variables=range(5)), Constraint({0: 2, 1: 3, 4: 2}, "<=", 4)
    )
    ones = rng.random(problem.hamiltonian.num_qubits) < 0.5
    expected = [
        sum(c * all(ones[k] for k in key if k != bit) for key, c in terms.items() if bit in key)
        for bit in range(5)
    ]
    np.testing.assert_allclose(problem.decoder.slopes(pack(ones), NO_CONTROLS), expected, atol=1e-9)


def test_the_price_of_a_knapsacks_room_is_the_ratio_of_its_last_item():
    values, weights = np.random.default_rng(1).uniform(10, 100, (2, 200))
    order = np.argsort(-values / weights)
    last = order[np.searchsorted(weights[order].cumsum(), 3000)]
    prices = Relaxation(as_rows([weights], [3000])).prices(-values)
    ratio = (prices.bits * prices.scale + values) / weights
    np.testing.assert_allclose(ratio, values[last] / weights[last], rtol=0.03)


def test_rows_around_a_permutation_reach_every_swap_and_prepare_none():
    grid = np.arange(25).reshape(5, 5)
    matrix = np.array([np.isin(grid.ravel(), line) for line in (*grid, *grid.T)]) * 1.0
    every = np.array([np.eye(5)[list(order)].ravel() for order in itertools.permutations(range(5))])
    rng = np.random.default_rng(0)
    # With equal costs, no bit is nearer the margin than another.
    near = neighbourhood(program(np.ones(25), matrix, "==", np.ones(10)))
    reached = set()
    for _ in range(100):
        chances = near.around(pack(every[0] > 0), NO_CONTROLS, rng)
        others = np.where(every[1:], chances, 1 - chances).prod(axis=1)
        assert 1 / 1025 < others.max() < 1 / 63
        reached.update(np.flatnonzero(others))
    swaps = np.flatnonzero(every[1:] @ every[0] == 3)
    assert len(swaps) == 10
    assert reached > set(swaps)


def test_no_row_frees_a_slack_qubit_and_an_opening_row_holds_no_answer():
    rng = np.random.default_rng(2)
    problem = program(-rng.uniform(1, 9, 40), rng.integers(1, 30, (2, 40)) * 1.0, "<=", [200, 180])
    near, width = neighbourhood(problem), problem.hamiltonian.num_qubits
    opening = near.opening(NO_CONTROLS, rng)
    rows = [opening, near.around(pack(np.zeros(width, dtype=bool)), NO_CONTROLS, rng)]
    assert width > 50
    assert set(np.array(rows)[:, 40:].ravel()) <= {0, 1}
    assert np.maximum(opening, 1 - opening).prod() < 1 / 256


def test_shots_alone_find_the_shortest_route_among_a_hundred_arcs():
    roads, rng = nx.grid_2d_graph(5, 7).to_directed(), np.random.default_rng(3)
    nx.set_edge_attributes(roads, {arc: int(rng.integers(1, 20)) for arc in roads.edges}, "weight")
    costs = [weight for *_, weight in roads.edges(data="weight")]
    flows = nx.incidence_matrix(roads, oriented=True).toarray()
    problem = program(costs, flows, "==", np.r_[-1, np.zeros(33), 1])
    result = optimizer().run(problem, budget=100, verify=0)
    assert result.best.feasible
    assert result.best.value == nx.dijkstra_path_length(roads, (0, 0), (4, 6))
    assert CLASSICAL not in result.message


@pytest.mark.parametrize("ansatz", [None, QAOA(1, angles="ramp")], ids=["default", "qaoa"])
def test_with_no_feasible_shot_a_run_starts_classically_and_says_so(ansatz, tmp_path):
    costs, matrix, relation, limits = market_split()
    problem = program(costs, matrix, relation, limits)
    for _ in range(2):  # The second time, from the finished checkpoint.
        result = optimizer(shots=4, ansatz=ansatz).run(
            problem, budget=24, verify=0, checkpoint=tmp_path / "run"
        )
        assert result.message.count(CLASSICAL) == 1
        np.testing.assert_array_equal(matrix @ list(result.best.assignment.values()), limits)


def test_so_does_a_front():
    costs, matrix, relation, limits = market_split()
    objectives = [program(costs, matrix, relation, limits), models.qubo(dict(enumerate(-costs)))]
    front = optimizer(shots=4).front(objectives, budget=24, verify=0)
    assert CLASSICAL in front.message
    np.testing.assert_array_equal(matrix @ list(front.solutions[0].assignment.values()), limits)


def test_a_run_stops_buying_shots_once_the_constraints_are_shown_to_conflict():
    ring = nx.incidence_matrix(nx.cycle_graph(25)).toarray()
    result = optimizer(shots=16).run(program(np.ones(25), ring, "==", np.ones(25)), verify=0)
    assert not result.best.feasible
    assert "no bitstring meets" in result.message
    assert result.usage.jobs <= 7


@pytest.mark.slow
def test_a_front_over_a_partition_is_the_enumerated_one():
    rng = np.random.default_rng(4)
    matrix = np.c_[np.eye(10), rng.random((10, 60)) < 0.3]
    matrix = matrix[:, matrix.any(axis=0)]
    costs = rng.integers(10, 99, (2, matrix.shape[1]))

    def partitions(left):
        if not left.any():
            yield np.zeros(2)
            return
        for column in np.flatnonzero(matrix[left.argmax()] * (left >= matrix.T).all(axis=1)):
            yield from (costs[:, column] + rest for rest in partitions(left - matrix[:, column]))

    every = np.unique(list(partitions(np.ones(10))), axis=0)
    exact = [one for one in every if (every <= one).all(axis=1).sum() == 1]
    objectives = [program(one, matrix, "==", np.ones(10)) for one in costs]
    np.testing.assert_allclose(optimizer().front(objectives, budget=600, verify=0).values, exact)
