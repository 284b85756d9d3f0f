"""`Subspace` as a user meets it, against PySCF's CASCI and the other library for the method."""

import csv
import pickle
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, StatevectorSampler

from qiskit_crid import (
    CRID,
    BilevelOptimizer,
    BilevelResult,
    Subspace,
    SweepResult,
    models,
)
from qiskit_crid.hamiltonian import casci
from qiskit_crid.questions.subspace import analysis

R = Parameter("r")
SAMPLES = Path(__file__).parents[1] / "samples"
LENGTHS = [0.85, 1.0, 1.15]


@cache
def cluster(atoms=4, spin=None):
    """Hydrogen atoms with no symmetry, whose distances scale with r."""
    places = [(0, 0, 0), (0.8, 0, 0), (0.1, 1.5, 0), (0.9, 1.4, 0.5), (0.3, 0.6, 1.4)][:atoms]
    return models.molecule(
        [("H", [x * R for x in one]) for one in places], {R: (0.8, 1.2)}, spin=spin
    )


@cache
def hydrogen():
    return models.molecule([("H", (0, 0, 0)), ("H", (0, 0, R))], {R: (0.6, 0.9)})


def nitrogen(basis="sto-3g", orbitals=8):
    atoms = [("N", (0, 0, 0)), ("N", (0, 0, R))]
    return models.molecule(atoms, {R: (1.0, 2.0)}, basis=basis, active=(10, orbitals))


def coins(problem, shots=400):
    ones = np.random.default_rng(0).random((shots, len(problem.variables))) < 0.5
    return BitArray.from_bool_array(ones)


def exact(problem, length, levels=1):
    states = casci.lowest_states(problem.integrals, np.array([length]), levels=levels)
    return [state.energy for state in states]


def solver(problem, *size, **options):
    options.setdefault("samples", coins(problem))
    return BilevelOptimizer(inner=Subspace(*size, **options), seed=1)


def spread_circuit(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    return circuit


@pytest.mark.parametrize(("atoms", "spin"), [(4, None), (5, None), (4, 2)])
def test_levels_of_closed_and_open_shells_with_no_symmetry_are_those_of_casci(atoms, spin):
    problem = cluster(atoms, spin)
    sweep = solver(problem, levels=3).sweep(problem, LENGTHS)
    for length, result in zip(LENGTHS, sweep, strict=True):
        assert result.levels == pytest.approx(exact(problem, length, 3), abs=1e-4)
        assert result.value == result.levels[0]
        assert result.check.verdict == "optimal"
    assert sweep.usage.jobs == 0


def test_a_short_list_gives_a_bound_its_exact_slope_and_an_estimate_of_its_error():
    problem = cluster(5)
    before, result, after = solver(problem, 25).sweep(problem, [0.9999, 1.0, 1.0001])
    error = result.value - exact(problem, 1.0)[0]
    assert result.determinants <= 25
    assert error > 2e-3
    assert result.correction == pytest.approx(error, rel=0.3)
    assert result.gradient["r"] == pytest.approx((after.value - before.value) / 2e-4, abs=1e-6)
    assert (result.check.verdict, result.check.gap) == ("short", pytest.approx(error))
    assert "size above" in result.check.advice


def test_without_growth_only_the_shots_count_and_with_it_the_credit_says_so():
    problem = hydrogen()
    alone, grown = (
        solver(problem, samples={"0101": 70}, grow=grow).sweep(problem, [0.735])[0]
        for grow in (False, True)
    )
    # Hartree–Fock and the exact state of H₂ in STO-3G, whose leading amplitude is 0.9938.
    assert (alone.value, alone.determinants) == (pytest.approx(-1.116999, abs=2e-6), 1)
    assert grown.value == pytest.approx(-1.137306, abs=2e-6)
    assert alone.credit.weight == pytest.approx(1)
    assert grown.credit.weight == pytest.approx(0.9938**2, abs=2e-4)
    assert (grown.credit.shots, grown.credit.valid_shots) == (70, 70)
    assert alone.credit.coin_flip_value == pytest.approx(grown.value)
    assert "from coin flips" in repr(alone)


def test_run_finds_the_bond_and_says_when_it_ends_on_a_bound():
    result = solver(hydrogen()).run(hydrogen())
    assert result.controls["r"] == pytest.approx(0.7349, abs=1e-4)
    assert result.check.verdict == "optimal"
    curve = pickle.loads(pickle.dumps(result)).envelope()
    assert curve.values[0] == pytest.approx(exact(hydrogen(), 0.6)[0])
    narrow = models.molecule([("H", (0, 0, 0)), ("H", (0, 0, R))], {R: (0.8, 0.9)})
    assert "ended on a bound" in solver(narrow).run(narrow).check.advice


def test_the_lowest_state_is_found_in_another_irrep_than_that_of_hartree_fock():
    # Two orbitals of equal energy with a strong repulsion in each: the open shell is lowest.
    from qiskit_crid.models.chemistry.molecule import fixed_molecule

    two_body = np.array([[1.0, 0, 0.3], [0, 0.05, 0], [0.3, 0, 1.0]])
    problem = fixed_molecule(0.0, np.diag([0.0, 0.01]), two_body, 2, 0)
    result = solver(problem, samples={"0101": 5}).run(problem)
    assert result.value == pytest.approx(0.01 + 0.3 + 0.05)
    assert result.credit.weight == 0
    assert "triplet seems to lie lower" in result.check.advice


def test_past_casci_a_result_is_unchecked_or_shown_short_by_another_list():
    problem = cluster()
    options = {"verify_seconds": 1e-9}
    poor = solver(problem, samples={"00110011": 50}, grow=False).sweep(problem, [1.0], **options)
    good = solver(problem).sweep(problem, [1.0], **options)
    assert (poor[0].check.verdict, poor[0].check.gap) == ("short", None)
    assert poor[0].check.reference == pytest.approx(good[0].value, abs=1e-3)
    assert good[0].check.verdict == "unchecked"


def test_one_job_is_planned_bought_once_and_topped_up(tmp_path):
    problem = cluster()
    path = tmp_path / "run.jsonl"
    optimizer = BilevelOptimizer(ansatz=spread_circuit(8), inner=Subspace(), shots=1000, seed=1)
    plan = optimizer.plan(problem, controls=LENGTHS)
    first, again = (optimizer.sweep(problem, LENGTHS, checkpoint=path, verify=0) for _ in range(2))
    assert (plan.jobs, plan.shots) == (first.usage.jobs, first.usage.shots) == (1, 3000)
    assert again == first
    assert first[0].history[-1].value == first[0].value
    assert optimizer.plan(problem, checkpoint=path).jobs == 0
    more = optimizer.run(problem, checkpoint=path, budget=5, verify=0)
    assert (more.usage.jobs, sum(more.samples.values())) == (2, 5000)
    assert optimizer.run(problem, checkpoint=path, verify=0).usage.jobs == 2
    with pytest.raises(ValueError, match="another problem"):
        optimizer.run(cluster(4, 2), checkpoint=path)


def test_ctrl_c_in_the_classical_work_keeps_the_shots(monkeypatch):
    def interrupted(*arguments):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(analysis, "choose", interrupted)
    optimizer = BilevelOptimizer(StatevectorSampler(), ansatz=spread_circuit(4), inner=Subspace())
    result = optimizer.run(hydrogen(), budget=1)
    assert (result.status, sum(result.samples.values())) == ("interrupted", 256)


def test_results_are_saved_whole_and_a_stored_one_still_opens(tmp_path):
    sweep = solver(hydrogen(), levels=2).sweep(hydrogen(), [0.7, 0.8], verify=0)
    sweep.save(tmp_path / "sweep.json")
    assert SweepResult.load(tmp_path / "sweep.json") == sweep
    sweep.to_csv(tmp_path / "sweep.csv")
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[1]["level_1"]) == pytest.approx(sweep[1].levels[1])
    stored = BilevelResult.load(SAMPLES / "subspace_v3.json")
    assert (stored.credit.shots, stored.samples["0101"], len(stored.levels)) == (100, 98, 2)


@pytest.mark.parametrize(
    ("inner", "optimizer", "message"),
    [
        ({"samples": {"010101": 1}}, {}, "must have 4 bits.* got 6"),
        ({"samples": {"0101": 1, "101": 1}}, {}, "equally long"),
        ({"samples": {5: 1}}, {}, "string of 0 and 1"),
        ({"samples": {"0101": 0.5}}, {}, "whole numbers"),
        ({"samples": {}}, {}, "at least one shot"),
        ({"samples": ["0101"]}, {}, "must be a BitArray"),
        ({"levels": 4}, {}, "at most 3"),
        ({"size": 10**9}, {}, "size must be at most"),
        ({}, {"outer": CRID()}, "leave out outer"),
        ({}, {"cvar": 0.5}, "leave out cvar"),
        ({}, {"shots": None}, "shots must be a number"),
        ({}, {"mitigate_readout": True}, "leave out mitigate_readout"),
        ({}, {"ansatz": QuantumCircuit(3)}, "width of 4 qubits"),
    ],
)
def test_bad_input_is_refused(inner, optimizer, message):
    options = {"ansatz": spread_circuit(4)} | optimizer
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelOptimizer(inner=Subspace(**inner), **options).run(hydrogen())


def test_it_is_the_default_above_8_orbitals_and_not_below():
    atoms = [("H", (0, 0, 0)), ("H", (0, 0, 0.74))]
    optimizer = BilevelOptimizer(ansatz=spread_circuit(20), shots=20, seed=1)
    result = optimizer.run(models.molecule(atoms, basis="cc-pvdz"), budget=1, verify=0)
    # The published full CI energy of H₂ in cc-pVDZ.
    assert result.value == pytest.approx(-1.1634, abs=1e-4)
    small = BilevelOptimizer(seed=1).plan(hydrogen(), budget=200)
    assert small.jobs > 1


def test_other_problems_are_refused():
    with pytest.raises(ValueError, match="needs a molecule"):
        BilevelOptimizer(inner=Subspace()).run(models.maxcut(nx.path_graph(3)))


@pytest.mark.slow
def test_the_addon_gives_the_same_energy_on_the_same_determinants():
    from qiskit_addon_sqd.fermion import solve_sci

    # All products of these halves are whole configurations: two electrons stay, and two move.
    problem = cluster()
    halves = np.array([0b0011, 0b0101, 0b1001])
    samples = {f"{down:04b}{up:04b}": 1 for up in halves for down in halves}
    result = solver(problem, samples=samples, grow=False).sweep(problem, [1.0], verify=0)[0]
    integrals = problem.integrals.at(np.array([1.0]))
    theirs = solve_sci((halves, halves), integrals.one_body, integrals.unpacked(), 4, (2, 2))
    assert result.determinants == 9
    assert result.value == pytest.approx(theirs.energy + integrals.constant, abs=1e-8)


@pytest.mark.slow
def test_the_circuit_and_its_simulator_give_the_state_of_ffsim():
    import ffsim
    from qiskit.quantum_info import Statevector

    from qiskit_crid.questions.subspace.circuit import SamplingCircuit
    from qiskit_crid.questions.subspace.rehearsal import ideal_shots

    template = SamplingCircuit(cluster(5).integrals)
    pairs = [(p, p + 1) for p in range(4)], [(0, 0), (4, 4)]
    random = ffsim.random.random_ucj_op_spin_balanced(5, n_reps=1, interaction_pairs=pairs, seed=1)
    # A permutation needs only some of the circuit's rotations.
    sparse = ffsim.UCJOpSpinBalanced(
        random.diag_coulomb_mats, np.eye(5)[None, [0, 3, 2, 1, 4]] + 0j
    )
    for operator in (random, sparse):
        state = ffsim.apply_unitary(ffsim.hartree_fock_state(5, (3, 2)), operator, 5, (3, 2))
        wanted = abs(ffsim.qiskit.ffsim_vec_to_qiskit_vec(state, 5, (3, 2))) ** 2
        angles = template.angles_of(operator)
        circuit = template.circuit.assign_parameters(angles)
        assert Statevector(circuit).probabilities() == pytest.approx(wanted, abs=1e-12)
        drawn = ideal_shots(template, angles, 100_000, np.random.default_rng(0)) @ 2 ** np.arange(
            10
        )
        assert np.bincount(drawn, minlength=1024) / 1e5 == pytest.approx(wanted, abs=4e-3)


@pytest.mark.slow
def test_nitrogen_breaks_within_chemical_accuracy_from_one_job():
    problem = nitrogen()
    sweep = BilevelOptimizer(inner=Subspace(200), seed=1).sweep(problem, [1.0, 1.5, 2.0], verify=0)
    errors = [one.value - exact(problem, one.controls["r"])[0] for one in sweep]
    assert 0 < min(errors) < max(errors) < 1.6e-3
    assert (sweep.usage.jobs, sweep[0].credit.valid_shots) == (1, 3072)


@pytest.mark.slow
def test_a_wide_molecule_is_rehearsed_on_a_fake_device_and_resumed(tmp_path):
    from qiskit_crid import open_backend

    profiles = tmp_path / "backends.toml"
    profiles.write_text('version = 1\n[fez]\nkind = "fake"\ndevice = "fake_fez"\n')
    problem = nitrogen("6-31g", 16)
    with open_backend("fez", profiles) as backend:
        assert BilevelOptimizer(backend.sampler).plan(problem, controls=[1.0]).two_qubit_depth < 80
        optimizer = BilevelOptimizer(backend.sampler, inner=Subspace(2000), seed=1)
        options = {"checkpoint": tmp_path / "run.jsonl", "budget": 6, "verify": 0}
        first, again = (optimizer.sweep(problem, [1.0], **options)[0] for _ in range(2))
    assert again == first
    assert 0.01 < first.credit.valid_shots / first.credit.shots < 0.2
    assert "approximated" in first.message
