"""A molecule's circuit: its spin, its classical start, and what release 0.2 saved."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf.fci import spin_op
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.hamiltonian import casci
from qiskit_crid.models.chemistry import gates

R = Parameter("r")
NOWHERE = np.empty(0)
SAMPLES = Path(__file__).parents[1] / "samples" / "release_0_2_0"
CROOKED = [(0, 0, 0), (0.9, 0.1, 0), (0.2, 1.1, 0.3), (1.4, 1.2, 1)]


@cache
def hydrogens(charge, spin):
    """Four atoms with no symmetry, so that every kind of excitation occurs."""
    return models.molecule([("H", place) for place in CROOKED], charge=charge, spin=spin)


def chain(count):
    return models.molecule([("H", (0, 0, k * R)) for k in range(count)], {R: (0.7, 1.1)})


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (0, 2), (1, 1), (-1, 1)])
def test_the_circuit_has_its_spin_at_any_angles_and_is_what_is_simulated(charge, spin):
    family = hydrogens(charge, spin).integrals
    start = gates.hartree_fock(family)
    excitations = [one for one in gates.all_excitations(family) if one.applied(start, 4)]
    angles = np.random.default_rng(0).uniform(-3, 3, len(excitations))
    state = Statevector(gates.excitation_circuit(family, excitations).assign_parameters(angles))
    bitstrings = casci.lowest_states(family, NOWHERE)[0].bitstrings
    amplitudes = state.data.real[bitstrings]
    assert np.linalg.norm(amplitudes) == pytest.approx(1)
    assert spin_op.spin_square0(amplitudes, 4, family.electrons)[1] == pytest.approx(spin + 1)
    simulated = gates.simulate(family, excitations, angles, bitstrings.ravel())
    np.testing.assert_allclose(simulated, amplitudes.ravel(), atol=1e-12)


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (0, 2), (1, 1)])
def test_each_gate_begins_as_its_excitation(charge, spin):
    family = hydrogens(charge, spin).integrals
    states = casci.lowest_states(family, NOWHERE)[0].bitstrings.ravel()
    for one in gates.all_excitations(family):
        ahead, behind = (gates.simulate(family, [one], [step], states) for step in (1e-5, -1e-5))
        expected = one.applied(gates.hartree_fock(family), 4)
        np.testing.assert_allclose(
            (ahead - behind) / 1e-5, [expected.get(bits, 0) for bits in states], atol=1e-8
        )


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (0, 2), (1, 1)])
def test_the_start_has_most_of_the_correlation_and_the_energy_that_is_reported(charge, spin):
    problem = hydrogens(charge, spin)
    angles = problem.start_angles(NOWHERE)
    start, mean_field = (
        Statevector(problem.ansatz.assign_parameters(point))
        .expectation_value(problem.hamiltonian.at())
        .real
        for point in (angles, 0 * angles)
    )
    exact = casci.lowest_states(problem.integrals, NOWHERE)[0].energy
    assert problem.start_energy(NOWHERE) == pytest.approx(start, abs=1e-9)
    assert 0 <= start - exact < 0.05 * (mean_field - exact)


@pytest.mark.parametrize(("spin", "energy"), [(0, -147.5785), (2, -147.6324)])
def test_oxygen_ends_with_the_spin_that_was_asked_for(spin, energy):
    atoms = [("O", (0, 0, 0)), ("O", (0, 0, R))]
    problem = models.molecule(atoms, {R: (1.1, 1.4)}, active=(2, 2), spin=spin)
    result = BilevelOptimizer(FastSampler(), seed=1).run(problem, budget=500, verify=0)
    state = Statevector(result.circuit)
    assert state.expectation_value(problem.hamiltonian.at(result.controls)) == pytest.approx(
        energy, abs=5e-4
    )


@pytest.mark.parametrize(
    ("symbols", "options"),
    [
        ("H H", {}),
        ("Li H", {"active": (2, 2)}),
        ("H H", {"charge": 1, "basis": "6-31g"}),
        ("He H", {"basis": "sto-3g"}),
        ("He He", {"charge": 1, "basis": "6-31g"}),
        ("F F", {"active": (6, 4)}),
    ],
)
def test_a_point_of_the_same_length_as_in_release_0_2_is_the_same_state(symbols, options):
    atoms = [(symbol, (0, 0, 1.4 * k)) for k, symbol in enumerate(symbols.split())]
    problem = models.molecule(atoms, **options)
    (earlier,) = problem.earlier_ansatzes
    point = np.linspace(0.4, 1.5, earlier.num_parameters)
    assert problem.ansatz.num_parameters != len(point) or Statevector(
        earlier.assign_parameters(point)
    ).equiv(Statevector(problem.ansatz.assign_parameters(point)))


@pytest.mark.parametrize("atoms", [2, 3])
def test_a_point_and_a_finished_checkpoint_of_release_0_2_still_work(atoms, tmp_path):
    saved = json.loads((SAMPLES / "hydrogen_chains.json").read_text("utf-8"))[str(atoms)]
    problem = chain(atoms)
    exact = BilevelOptimizer(FastSampler(), shots=None, seed=1)
    estimate = exact.evaluate(problem, saved["controls"], saved["point"])
    assert estimate.value == pytest.approx(saved["exact_value"], abs=1e-9)
    assert exact.run(problem, initial_point=saved["point"]).value < saved["exact_value"] + 1e-9

    path = shutil.copy(SAMPLES / f"hydrogen_chain_{atoms}.journal", tmp_path)
    optimizer = BilevelOptimizer(FastSampler(), shots=32, seed=1)
    result = optimizer.run(problem, budget=saved["budget"], max_jobs=3, checkpoint=path)
    assert result.usage.jobs == saved["jobs"]
    assert result.value == pytest.approx(saved["value"], abs=1e-9)
    assert result.point == pytest.approx(saved["point"])
