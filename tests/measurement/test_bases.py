"""Estimates from shots in several bases, against statevectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BitArray
from qiskit.quantum_info import SparsePauliOp, Statevector
from rotated_cases import chain, true_energy, true_slope, twisted

from qiskit_crid import ParametricHamiltonian
from qiskit_crid.measurement import bases
from qiskit_crid.measurement.least_squares import LeastSquares
from qiskit_crid.measurement.samples import Sample, allocate
from qiskit_crid.measurement.statistics import Outcomes


def some_state(width):
    circuit = efficient_su2(width, reps=1)
    return circuit.assign_parameters(np.random.default_rng(3).uniform(0, 3, 4 * width))


def distributions(family, state):
    return {
        basis: Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
        for basis, circuit in family.measurement_circuits(state).items()
    }


@given(st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=1, max_size=8))
def test_the_circuits_give_the_energy_of_any_family(labels):
    operator = SparsePauliOp(labels, np.arange(1, len(labels) + 1))
    family, state = ParametricHamiltonian(operator), some_state(3)
    counts = {
        basis: dict(enumerate(np.rint(1e12 * chances)))
        for basis, chances in distributions(family, state).items()
    }
    truth = Statevector(state).expectation_value(operator).real
    assert family.estimate(counts).value == pytest.approx(truth, abs=1e-8)
    assert ParametricHamiltonian(operator[::-1]).bases == family.bases


def test_intervals_cover_energy_and_gradient_with_unequal_shots():
    problem, state, rng = twisted(), some_state(3), np.random.default_rng(0)
    chances = distributions(problem.hamiltonian, state)
    truth = np.array([true_energy(problem, state, {"h": 1.2}), true_slope(problem, state, 1.2)])
    scores = []
    for _ in range(600):
        counts = {
            basis: dict(enumerate(rng.multinomial(100 * 3**index, shares)))
            for index, (basis, shares) in enumerate(chances.items())
        }
        one = problem.hamiltonian.estimate(counts, {"h": 1.2})
        errors = [one.std_error, one.gradient_std_error["h"]]
        scores.append(([one.value, one.gradient["h"]] - truth) / errors)
    assert np.mean(np.abs(scores) < 1.96, axis=0) == pytest.approx([0.95, 0.95], abs=0.02)


def test_a_term_is_read_from_every_basis_that_measures_it():
    family = ParametricHamiltonian(SparsePauliOp(["ZI", "ZX"], [1.0, 0.0]))
    samples = {"ZZ": BitArray.from_counts({"00": 30}, 2), "ZX": {"10": 10}}
    assert family.estimate(samples).value == pytest.approx((30 - 10) / 40)


def test_errors_cancel_where_terms_do():
    family = ParametricHamiltonian(SparsePauliOp(["XI", "IX"]))
    assert family.estimate({"XX": {"01": 50, "10": 50}}).std_error == 0
    assert family.estimate({"XX": {"00": 50, "11": 50}}).std_error == pytest.approx(2 / 99**0.5)


def test_least_squares_lets_a_shared_term_correct_one_that_errs_with_it():
    # In a Bell state ZI and IZ always agree, and ZI is also measured in the basis ZX.
    family, rng = ParametricHamiltonian(SparsePauliOp(["IZ", "ZI", "ZX"])), np.random.default_rng(0)
    both, errors = family.core.bases, []
    for _ in range(100):
        bits = [3 * rng.integers(0, 2, (50, 1)), rng.integers(0, 4, (2000, 1))]
        shots = [Outcomes.of_shots(one.astype(np.uint8)) for one in bits]
        fit = LeastSquares(both, list(map(Sample, both.letters, shots)), None)
        errors.append(fit.correlators[0])
    claimed = fit.shot_variances(np.eye(3)[:1])[:, 0] @ [1 / 50, 1 / 2000]
    assert np.mean(np.square(errors)) < 0.2 / 50
    assert np.mean(np.square(errors)) == pytest.approx(claimed, rel=0.5)


def test_least_squares_gives_rare_outcomes_their_due():
    """A basis that happened to see none would look exact, and outweigh one that saw some."""
    both = ParametricHamiltonian(SparsePauliOp(["IZ", "ZI", "ZX"])).core.bases
    term = both.terms.z[:, 1].argmax()
    rng = np.random.default_rng(0)
    found = []
    for _ in range(600):
        shots = [Outcomes.of_shots(2 * (rng.random((8, 1)) < 0.1).astype(np.uint8)) for _ in "ab"]
        fit = LeastSquares(both, list(map(Sample, both.letters, shots)), None)
        found.append(fit.correlators[term])
    assert np.mean(found) == pytest.approx(0.8, abs=0.018)


@pytest.mark.parametrize(
    ("samples", "options", "error", "text"),
    [
        ({"000": 5}, {}, ValueError, "keyed by basis"),
        ({"ZZ": {"00": 5}}, {}, ValueError, "3 letters"),
        ({"ZZZ": {"000": 5}}, {}, ValueError, "add shots in the bases.*XXX"),
        ({}, {}, ValueError, "ZZZ.*XXX"),
        ({"ZZZ": {"000": 5}, "XXX": {}}, {}, ValueError, "at least one shot"),
        (BitArray.from_counts({"000": 5}, 3), {}, TypeError, "each basis"),
        ({"ZZZ": {"000": 5}, "XXX": {"000": 5}}, {"cvar": 0.5}, ValueError, "cvar needs a diag"),
    ],
)
def test_samples_that_cannot_give_the_energy_are_refused(samples, options, error, text):
    with pytest.raises(error, match=text):
        chain().hamiltonian.estimate(samples, {"h": 1}, **options)


def test_a_circuit_of_another_width_and_too_many_terms_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="3 qubits, got 2"):
        chain().hamiltonian.measurement_circuits(QuantumCircuit(2))
    monkeypatch.setattr(bases, "MOST_GROUPED_TERMS", 2)
    with pytest.raises(ValueError, match="at most 2 terms may have X or Y, got 3"):
        _ = chain().hamiltonian.bases


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=12), st.integers(0, 500))
def test_rows_are_all_given_out_in_proportion(sizes, spare):
    spreads = np.array(sizes, dtype=float)
    rows = allocate(spreads, len(sizes) + spare)
    assert (rows.sum(), rows.min() >= 1) == (len(sizes) + spare, True)
    if spreads.any():
        top = spreads.argmax()
        assert np.abs(rows - np.maximum(spreads * rows[top] / spreads[top], 1)).max() <= 2
