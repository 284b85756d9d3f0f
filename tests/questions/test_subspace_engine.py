"""The selected CI against matrices that are built independently, by Jordan–Wigner."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_crid.hamiltonian.integrals import Integrals
from qiskit_crid.questions.subspace import determinants
from qiskit_crid.questions.subspace.configurations import (
    configurations_of,
    count_states,
    irreps_of,
    spin_states,
)
from qiskit_crid.questions.subspace.determinants import DeterminantList, Pairs
from qiskit_crid.questions.subspace.shots import Shots, check_layout, read_samples

ORBITALS = 4


def lowering(qubit):
    factors = [np.diag([1, -1])] * qubit + [np.eye(2, k=1)] + [np.eye(2)] * (7 - qubit)
    return scipy.sparse.csr_array(reduce(np.kron, reversed(factors)))


LOWER = [lowering(qubit) for qubit in range(2 * ORBITALS)]
MOVES = [
    [LOWER[p].T @ LOWER[q] + LOWER[4 + p].T @ LOWER[4 + q] for q in range(4)] for p in range(4)
]
RAISE_SPIN = sum(LOWER[p].T @ LOWER[4 + p] for p in range(4))


def random_molecule(rng, irreps):
    """Integrals that keep some irreps, and their Hamiltonian on 8 qubits."""
    mixed = irreps[:, None] ^ irreps
    one = rng.normal(size=(4, 4)) * (mixed == 0)
    one += one.T
    two = 0.05 * rng.normal(size=(4,) * 4) * (mixed[:, :, None, None] == mixed)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    matrix = 0.3 * np.eye(256)
    for p, q in product(range(4), repeat=2):
        field = sum(two[p, q, r, s] * MOVES[r][s] for r, s in product(range(4), repeat=2))
        own = one[p, q] - np.trace(two[p, :, :, q]) / 2
        matrix += (own * MOVES[p][q] + MOVES[p][q] @ field / 2).toarray()
    p, q = np.tril_indices(4)
    return Integrals(0.3, one, two[p, q][:, p, q]), matrix


def every_determinant(electrons):
    up, down = ([sum(1 << p for p in c) for c in combinations(range(4), n)] for n in electrons)
    return np.array([a | b << 32 for a in up for b in down], dtype=np.uint64)


def places(keys):
    return (keys & np.uint64(15) | keys >> np.uint64(28)).astype(int)


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1), (3, 1), (2, 0), (3, 3)])
@pytest.mark.parametrize("irreps", [(0, 0, 0, 0), (0, 1, 0, 1)])
def test_a_part_of_the_space_gives_the_energies_gains_and_density_of_the_full_matrix(
    electrons, irreps, monkeypatch
):
    rng = np.random.default_rng(sum(electrons))
    irreps = np.array(irreps)
    integrals, matrix = random_molecule(rng, irreps)
    pairs = Pairs(irreps, electrons)
    table = pairs.table(integrals)
    every = every_determinant(electrons)
    configurations = np.unique(configurations_of(every))
    own = configurations[irreps_of(configurations, irreps) == irreps.max()]
    listed = DeterminantList(pairs, rng.permutation(own)[: 2 * len(own) // 3])
    inside = places(listed.keys)
    pure = scipy.linalg.null_space(RAISE_SPIN.toarray()[:, inside])
    wanted = np.linalg.eigvalsh(pure.T @ matrix[np.ix_(inside, inside)] @ pure)[:2]

    assert listed.lowest(table, 2, None, 1e-9).energies == pytest.approx(wanted)
    # The same by Davidson's method, and with the outside determinants summed in several parts.
    monkeypatch.setattr(determinants, "_DENSE", 0)
    monkeypatch.setattr(determinants, "_BASIS_PER_STATE", 5)
    monkeypatch.setattr(determinants, "_TERMS_PER_PART", 16)
    (energy,), (vector,) = listed.lowest(table, 1, None, 1e-7)
    assert energy == pytest.approx(wanted[0])
    state = np.zeros(256)
    state[inside] = vector
    assert np.abs(RAISE_SPIN @ state).max() < 1e-12

    outside = np.setdiff1d(places(every), inside)
    squares = (matrix @ state)[outside] ** 2
    gaps = np.abs(matrix.diagonal()[outside] - energy)
    total = sum(gains.sum() for _, gains in listed.gains(table, energy, vector, 10**6))
    # A singlet's two mirror images are added as one state, which differs in fourth order.
    together = np.where((electrons[0] == electrons[1]) & (outside >> 4 != outside & 15), 2, 1)
    exact = (np.sqrt(gaps**2 + 4 * together * squares) - gaps) / 2 / together
    assert total == pytest.approx(exact.sum())

    density = pairs.one_particle_density(listed.pair_density(table, vector))
    assert density == pytest.approx(np.array([[state @ m @ state for m in row] for row in MOVES]))


@pytest.mark.parametrize(
    ("shells", "spin", "count"), [(0, 0, 1), (6, 0, 5), (7, 1, 14), (8, 2, 28)]
)
def test_spin_states_are_orthonormal_and_as_many_as_theory_says(shells, spin, count):
    states = spin_states(shells, spin)
    assert states.T @ states == pytest.approx(np.eye(count))


def test_states_are_counted_as_in_weyls_formula():
    assert [count_states(8, one) for one in ((5, 5), (6, 4), (2, 0))] == [1176, 1512, 28]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.text("01", min_size=10, max_size=10), st.integers(1, 9), min_size=1))
def test_counts_are_read_whole_and_every_repair_has_the_right_electrons(counts):
    shots = read_samples(counts)
    assert shots.as_counts() == counts
    rng = np.random.default_rng(0)
    found, times = shots.repaired((3, 2), rng.random((2, 2, 5)), np.zeros(5, int), [0], rng)
    assert times.sum() % sum(counts.values()) == 0
    singly = np.bitwise_count(found >> np.uint64(32))
    assert (2 * np.bitwise_count(found) - singly == 5).all()


def test_repair_flips_the_bit_that_disagrees_with_its_occupation():
    means = np.tile([1.0, 1.0, 0.0, 0.0], (1, 2, 1))
    shots = read_samples({"1011 0001": 1000})
    rng = np.random.default_rng(0)
    found, times = shots.repaired((2, 2), means, np.zeros(4, int), [0], rng)
    assert found[times.argmax()] == 0b0011
    assert times.max() > 0.93 * times.sum()


@pytest.mark.parametrize(
    ("order", "fault"),
    [
        (np.arange(12)[::-1], "if they are reversed\\."),
        (np.arange(12).reshape(2, 6).T.ravel(), "if they alternate"),
        (np.roll(np.arange(12), 6), "two spins exchanged"),
    ],
)
def test_another_order_of_bits_is_named_and_noise_is_not_mistaken_for_one(order, fault):
    rng = np.random.default_rng(1)
    filled = np.array([1, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0, 0], dtype=bool)
    ones = filled ^ (rng.random((2000, 12)) < 0.3)
    check_layout(Shots(ones), 6, (4, 2))
    check_layout(Shots.coin_flips(2000, 12, rng), 6, (4, 2))
    with pytest.raises(ValueError, match=f"{fault}.* reads 000011001111"):
        check_layout(Shots(ones[:, order]), 6, (4, 2))
