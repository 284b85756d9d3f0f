import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray
from qiskit.quantum_info import PauliList, SparsePauliOp
from truth import T, diagonal, small_problem

from qiskit_crid import ParametricHamiltonian


@given(st.integers(1, 200), st.integers(1, 40), st.integers(2, 300), st.integers(0, 2**32))
def test_estimate_equals_shot_by_shot_arithmetic(width, terms, shots, seed):
    rng = np.random.default_rng(seed)
    masks = rng.random((terms, width)) < rng.random((terms, 1))
    a, b = rng.normal(size=(2, terms))
    paulis = PauliList.from_symplectic(masks, np.zeros_like(masks))
    operator = SparsePauliOp(
        paulis, [x + y * T**2 for x, y in zip(a.tolist(), b.tolist(), strict=True)]
    )
    family = ParametricHamiltonian(operator, {T: (0, 2)})
    ones = rng.random((shots, width)) < rng.random(width)
    signs = (-1.0) ** (ones.astype(int) @ masks.T)
    values, slopes = signs @ (a + b * 1.5**2), signs @ (3 * b)

    samples = BitArray.from_bool_array(ones, order="little")
    for given_as in (samples, samples.get_counts(), samples.get_int_counts()):
        estimate = family.estimate(given_as, {"t": 1.5})
        found = [
            estimate.value,
            estimate.gradient["t"],
            estimate.std_error,
            estimate.gradient_std_error["t"],
        ]
        expected = [values.mean(), slopes.mean(), *np.std([values, slopes], 1, ddof=1) / shots**0.5]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_many_shots_cross_the_block_boundaries():
    rng = np.random.default_rng(1)
    masks = rng.random((3000, 70)) < 0.05
    weights = rng.normal(size=3000)
    family = ParametricHamiltonian(
        SparsePauliOp(PauliList.from_symplectic(masks, np.zeros_like(masks)), weights)
    )
    ones = rng.random((2500, 70)) < 0.2
    values = (1 - 2 * (ones.astype(float) @ masks.T % 2)) @ weights
    estimate = family.estimate(BitArray.from_bool_array(ones, order="little"))
    assert (estimate.value, estimate.std_error) == pytest.approx(
        (values.mean(), values.std(ddof=1) / 50)
    )


def test_covariance_between_terms_can_cancel_the_error():
    family = ParametricHamiltonian(SparsePauliOp(["IZ", "ZI"], [1.0, -1.0]))
    assert family.estimate({"00": 50, "11": 50}).std_error == 0


def test_one_shot_says_nothing_about_the_error():
    assert small_problem().hamiltonian.estimate({"0110": 1}, {"t": 1}).std_error == np.inf


def test_counts_may_have_spaces_or_be_hexadecimal():
    family = small_problem().hamiltonian
    plain = family.estimate({"0110": 3, "0001": 2}, {"t": 1})
    assert family.estimate({"01 10": 3, "0x1": 2, "1111": 0}, {"t": 1}) == plain


def true_cvar(values, probabilities, fraction):
    order = np.argsort(values)
    taken = np.diff(np.minimum(np.cumsum(probabilities[order]), fraction), prepend=0)
    return values[order] @ taken / fraction


@pytest.mark.parametrize(("cvar", "sense"), [(None, "min"), (0.3, "min"), (0.3, "max")])
def test_intervals_cover_the_truth_95_times_in_100(cvar, sense):
    problem, rng = small_problem(), np.random.default_rng(2)
    probabilities = rng.dirichlet(np.full(16, 5.0))
    sign = 1 if sense == "min" else -1

    def truth(t):
        return sign * true_cvar(sign * diagonal(problem, {"t": t}), probabilities, cvar or 1)

    value, slope = truth(0.8), (truth(0.8 + 1e-6) - truth(0.8 - 1e-6)) / 2e-6
    covered = []
    for counts in rng.multinomial(2000, probabilities, size=400):
        found = problem.hamiltonian.estimate(
            dict(enumerate(counts)), {"t": 0.8}, cvar=cvar, sense=sense
        )
        covered.append(
            [
                abs(found.value - value) <= 1.96 * found.std_error,
                abs(found.gradient["t"] - slope) <= 1.96 * found.gradient_std_error["t"],
            ]
        )
    # CVaR has a kink where its tail ends between two energies, and near one it covers less.
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.05 if cvar else 0.03)


@given(st.integers(0, 2**32), st.floats(0.01, 1))
def test_cvar_and_its_gradient_come_from_the_same_tail(seed, fraction):
    problem = small_problem()
    counts = np.random.default_rng(seed).integers(1, 30, 16)

    def truth(t):
        return true_cvar(diagonal(problem, {"t": t}), counts / counts.sum(), fraction)

    found = problem.hamiltonian.estimate(dict(enumerate(counts)), {"t": 0.8}, cvar=fraction)
    assert found.value == pytest.approx(truth(0.8))
    assert found.gradient["t"] == pytest.approx(
        (truth(0.8 + 1e-6) - truth(0.8 - 1e-6)) / 2e-6, abs=1e-6
    )


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({}, "at least one shot"),
        ({"01": 3}, "4 bits"),
        ({"01x0": 3}, "4 bits"),
        ({16: 3}, "4 bits"),
        ({"0101": 0.5}, "whole numbers"),
        ({"0101": -1}, "whole numbers"),
        (BitArray.from_samples(["01"]), "4 bits"),
        (BitArray(np.zeros((2, 5, 1), np.uint8), 4), "one parameter row"),
        (["0101"], "BitArray"),
    ],
)
def test_bad_samples_are_refused(samples, message):
    with pytest.raises((ValueError, TypeError), match=message):
        small_problem().hamiltonian.estimate(samples, {"t": 1})
