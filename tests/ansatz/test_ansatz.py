"""Circuits reach the sampler unchanged in meaning, and what is inferred from them is true."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import (
    efficient_su2,
    get_standard_gate_name_mapping,
    qaoa_ansatz,
    real_amplitudes,
)
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, entropy, partial_trace, random_unitary
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from truth import Spy, T, cut_problem, exact_value, expectation, small_operator, small_problem

from qiskit_crid import (
    QAOA,
    BilevelOptimizer,
    BilevelProblem,
    FastSampler,
    ParametricHamiltonian,
    default_ansatz,
    models,
    paper_ansatz,
)
from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.measurement.bits import from_strings

GATES = get_standard_gate_name_mapping()
ROTATIONS = ["rx", "ry", "rz", "rzz", "rxx", "rzx", "p"]
FIXED = ["h", "x", "s", "sx", "t", "cx", "cz", "swap", "ecr"]


def random_circuit(seed, names, length):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    angles = iter(ParameterVector("a", 4 * length))
    for name in rng.choice(names, length):
        gate = GATES[name]
        values = [next(angles) * float(rng.choice([1, -2])) for _ in gate.params]
        circuit.append(gate.base_class(*values), rng.permutation(4)[: gate.num_qubits].tolist())
    return circuit, rng.uniform(-3, 3, circuit.num_parameters)


def space_of(circuit, problem):
    family = problem.hamiltonian
    return analyze(make_template(circuit, family), family.core.terms, False)


@given(st.integers(0, 2**32))
def test_any_gates_give_the_statevectors_value(seed):
    circuit, point = random_circuit(
        seed, [*ROTATIONS, *FIXED, "cry", "cp", "u", "ccx", "xx_plus_yy"], 10
    )
    problem = small_problem()
    found = BilevelOptimizer(ansatz=circuit, shots=None).evaluate(problem, {"t": 1.1}, point)
    assert found.value == pytest.approx(
        expectation(problem, circuit.assign_parameters(point), {"t": 1.1})
    )


@given(st.integers(0, 2**32))
def test_an_angle_moves_its_own_terms_alone_and_sinusoidally(seed):
    circuit, point = random_circuit(seed, ROTATIONS + FIXED, 12)
    problem = small_problem()
    space = space_of(circuit, problem)

    def correlators(angle, turn):
        moved = point + turn * space.scales * (np.arange(len(point)) == angle)
        state = Statevector(circuit.assign_parameters(moved))
        return np.array([state.expectation_value(p).real for p in problem.hamiltonian.paulis])

    owned = {
        angle: group.terms[group.owners == index]
        for group in space.groups
        for index, angle in enumerate(group.angles)
    }
    assert all(len(set(group.terms)) == len(group.terms) for group in space.groups)
    for angle in range(len(point)):
        here, ahead, behind, other = (correlators(angle, d) for d in (0, np.pi / 2, -np.pi / 2, 1))
        mean = (ahead + behind) / 2
        predicted = mean + (here - mean) * np.cos(1) + (ahead - behind) / 2 * np.sin(1)
        np.testing.assert_allclose(other, predicted, atol=1e-9)
        assert set(np.flatnonzero(abs(other - here) > 1e-9)) <= set(owned.get(angle, []))


def test_a_sweep_costs_the_same_few_rows_at_any_width():
    for width in (20, 200):
        problem = models.maxcut(nx.random_regular_graph(3, width, seed=1))
        space = space_of(None, problem)
        assert len(space.flip_groups) <= 4
        assert len(space.groups) <= 20
        assert sum(len(group.angles) for group in space.groups) == 2 * width


@pytest.mark.parametrize("build", [default_ansatz, paper_ansatz, real_amplitudes, efficient_su2])
def test_common_ansatze_are_seen_to_prepare_any_bitstring(build):
    circuit = build(4)
    space = space_of(circuit, small_problem())
    for index in range(16):
        point = space.flips.basis_state_angles(from_strings([f"{index:04b}"], 4)[0])
        assert Statevector(circuit.assign_parameters(point)).probabilities()[
            index
        ] == pytest.approx(1)


@given(st.integers(0, 2**32))
def test_a_claim_to_prepare_bitstrings_is_never_false(seed):
    circuit, _ = random_circuit(seed, ["ry", "ry", "rx", "rx", "rz", "x", "cx", "cz", "swap"], 16)
    space = space_of(circuit, small_problem())
    for index in range(16 if space.flips else 0):
        point = space.flips.basis_state_angles(from_strings([f"{index:04b}"], 4)[0])
        assert Statevector(circuit.assign_parameters(point)).probabilities()[
            index
        ] == pytest.approx(1)


def test_shared_angles_have_no_sinusoids():
    circuit, angle = QuantumCircuit(4), Parameter("a")
    circuit.ry(angle, range(4))
    assert space_of(circuit, small_problem()).groups is None


def test_the_default_ansatz_is_a_shallow_line_that_entangles():
    circuit = default_ansatz(6)
    assert circuit.depth(lambda gate: len(gate.qubits) == 2) == 2
    pairs = [[circuit.find_bit(q).index for q in g.qubits] for g in circuit.data if g.name == "cz"]
    assert sorted(pairs) == [[i, i + 1] for i in range(5)]
    assert entropy(partial_trace(Statevector(circuit.assign_parameters([1] * 12)), [0, 1, 2])) > 0.5


@pytest.mark.parametrize(
    ("betas", "gammas", "fraction"),
    [
        ([0.3926720], [0.6155336], 0.692450),
        ([0.5550603, 0.2925078], [0.4877097, 0.8979877], 0.755906),
    ],
)
def test_qaoa_reaches_wurtz_and_lykovs_figures_on_the_heawood_graph(betas, gammas, fraction):
    optimizer = BilevelOptimizer(ansatz=QAOA(len(betas)), shots=None)
    found = optimizer.evaluate(models.maxcut(nx.heawood_graph()), {}, betas + gammas)
    assert found.value / 21 == pytest.approx(fraction, abs=1e-6)


@pytest.mark.parametrize("ansatz", [QAOA(2), qaoa_ansatz(small_operator(), reps=2)])
def test_qaoa_is_qiskits_and_a_control_in_a_circuit_is_not_an_angle(ansatz):
    problem, point = small_problem(), [0.3, -0.5, 0.7, 0.2]
    reference = qaoa_ansatz(problem.hamiltonian.at({"t": 0.9}), reps=2).assign_parameters(point)
    optimizer = BilevelOptimizer(FastSampler(), ansatz=ansatz, shots=None, seed=1)
    found = optimizer.evaluate(problem, {"t": 0.9}, point)
    assert found.value == pytest.approx(expectation(problem, reference, {"t": 0.9}))
    assert found.gradient_biased
    result = optimizer.run(problem, budget=80)
    assert result.value == pytest.approx(exact_value(problem, result))
    assert optimizer.evaluate(problem, result.controls, result.point).value == pytest.approx(
        result.value
    )


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_ramp_start_already_beats_chance(sense):
    problem = BilevelProblem(cut_problem().hamiltonian, sense)
    result = BilevelOptimizer(FastSampler(), ansatz=QAOA(3), shots=None).run(problem, budget=2)
    chance = problem.hamiltonian.at(result.controls).coeffs[0].real
    assert (result.value / chance - 1) * (1 if sense == "max" else -1) > 0.2


def test_measurements_registers_and_odd_gates_make_no_difference():
    left, right, bits = (
        QuantumRegister(1, "meas"),
        QuantumRegister(3, "z"),
        ClassicalRegister(4, "out"),
    )
    circuit = QuantumCircuit(left, right, bits)
    circuit.initialize([0.6, 0.8], 2)
    circuit.ry(Parameter("t10"), 0)
    circuit.ry(Parameter("t2"), 1)
    circuit.unitary(random_unitary(4, seed=1), [1, 3])
    problem = small_problem()
    truth = expectation(problem, circuit.assign_parameters([0.4, 2.0]), {"t": 1})
    circuit.barrier()
    circuit.measure([0, 1, 2, 3], [3, 1, 0, 2])
    found = BilevelOptimizer(ansatz=circuit, shots=20000, seed=1).evaluate(
        problem, {"t": 1}, [0.4, 2.0]
    )
    assert found.value == pytest.approx(truth, abs=4 * found.std_error)
    result = BilevelOptimizer(ansatz=circuit, seed=1).run(problem, budget=8)
    assert (result.circuit.num_clbits, result.circuit.num_parameters) == (0, 0)


SAMPLERS = [
    lambda: None,
    SamplerV2,
    StatevectorSampler,
    FastSampler,
    lambda: BackendSamplerV2(backend=AerSimulator()),
]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_finds_an_asymmetric_bitstring_in_qiskit_order(sampler):
    family = ParametricHamiltonian(
        SparsePauliOp(["IIZ", "IZI", "ZII"], [T, 2.0, -1.0]), {T: (1, 2)}
    )
    result = BilevelOptimizer(sampler(), seed=1).run(
        BilevelProblem(family, variables="abc"), budget=12
    )
    assert (result.best.bitstring, result.best.assignment) == ("011", {"a": 1, "b": 1, "c": 0})
    assert (result.value, result.controls) == (-5, {"t": 2})


@pytest.mark.parametrize("gate", ["cry", "crx", "cp", "crz"])
def test_aer_binds_controlled_rotations(gate):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    phase = gate in ("cp", "crz")
    circuit.ry(np.pi / 2 * phase, 1)
    getattr(circuit, gate)(Parameter("a"), 0, 1)
    circuit.ry(-np.pi / 2 * phase, 1)
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp("ZI")))
    assert BilevelOptimizer(SamplerV2(), ansatz=circuit).evaluate(problem, {}, [np.pi]).value == -1


def test_rows_of_an_ansatz_with_no_parameters_are_all_measured():
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp(["ZI", "IZ"], [-1, -1])))
    result = BilevelOptimizer(ansatz=circuit, seed=1).run(problem, budget=300)
    assert (result.value, result.std_error, result.best.bitstring) == (2, 0, "11")


@pytest.mark.parametrize("level", [2, 3])
def test_a_transpiler_may_drop_parameters(level):
    a, b, c, d = (Parameter(name) for name in "abcd")
    circuit = QuantumCircuit(2)
    circuit.rz(0 * d, 1)
    circuit.ry(b, 0)
    circuit.rz(a, 0)
    circuit.ry(c, 1)
    manager = generate_preset_pass_manager(level, basis_gates=["rz", "sx", "cx"])
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp(["IZ", "ZI"], [1, 10])))
    spy = Spy()
    found = BilevelOptimizer(spy, ansatz=circuit, pass_manager=manager).evaluate(
        problem, {}, [1, np.pi, 0, 1]
    )
    assert found.value == 9
    assert spy.pubs[0].circuit.num_parameters < 4
