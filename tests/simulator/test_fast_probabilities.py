"""FastSampler's exact probabilities, held to Qiskit's Statevector."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    Parameter,
    ParameterVector,
    Qubit,
)
from qiskit.circuit import library as lib
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_unitary

from qiskit_crid.simulator import FastSampler

pytest.importorskip("numba")

GATES = {
    name: gate
    for name, gate in lib.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits
}
A, B = Parameter("a"), Parameter("b")
ANGLES = st.one_of(
    st.floats(-7, 7),
    st.sampled_from([0.0, math.pi, -math.pi, math.pi / 2, 2 * math.pi]),
    st.sampled_from([A, B, 2 * A - B / 3 + 1, A * B, A.sin(), abs(B), 0 * A]),
)


def assert_exact(circuit, sampler=None, values=None):
    if values is None:
        values = np.random.default_rng(1).uniform(-4, 4, (2, circuit.num_parameters))
    found = (sampler or FastSampler()).probabilities(circuit, values)
    expected = [Statevector(circuit.assign_parameters(row)).probabilities() for row in values]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def scramble(circuit, seed):
    """A generic layer, so that phases on either side of it show in the probabilities."""
    rng = np.random.default_rng(seed)
    for qubit in circuit.qubits:
        circuit.u(*rng.uniform(-3, 3, 3), qubit)
    return circuit


@st.composite
def circuits(draw, names, widths):
    width = draw(widths)
    circuit = QuantumCircuit(width)
    if draw(st.booleans()):
        for qubit in range(width):
            circuit.ry(0.3 + qubit, qubit)
    fitting = [name for name in names if GATES[name].num_qubits <= width]
    for name in draw(st.lists(st.sampled_from(fitting), min_size=4, max_size=30)):
        gate = GATES[name]
        qubits = draw(st.permutations(range(width)))[: gate.num_qubits]
        circuit.append(gate.base_class(*[draw(ANGLES) for _ in gate.params]), qubits)
    return scramble(circuit, 0) if draw(st.booleans()) else circuit


@settings(max_examples=120)
@given(circuits(sorted(GATES), st.integers(1, 8)))
def test_random_circuits_of_standard_gates(circuit):
    assert_exact(circuit)


@given(circuits(["ry", "h", "x", "z", "cx", "cz", "swap"], st.integers(2, 7)))
def test_random_circuits_with_real_amplitudes(circuit):
    assert_exact(circuit)


@given(circuits(["cx", "swap", "rz", "rzz", "cz", "ccz"], st.integers(4, 10)))
def test_random_networks_of_phases_and_permutations(circuit):
    assert_exact(scramble(scramble(QuantumCircuit(circuit.num_qubits), 1).compose(circuit), 2))


@pytest.mark.parametrize("name", sorted(GATES))
def test_each_standard_gate(name):
    gate = GATES[name]
    circuit = scramble(QuantumCircuit(5), 1)
    circuit.append(gate, [3, 0, 4, 1][: gate.num_qubits])
    assert_exact(scramble(circuit, 2))


def paper_ansatz(width):
    return lib.n_local(
        width,
        ["ry", "rz"],
        "cx",
        [(q, (q + 1) % width) for q in range(width)],
        reps=2,
        skip_final_rotation_layer=True,
    )


def real_ansatz(width):
    return lib.n_local(width, "ry", "cz", "pairwise", reps=1)


def qaoa(width):
    pairs = list(itertools.combinations(range(width), 2))[::3]
    angles = iter(ParameterVector("t", 2 * (len(pairs) + width)))
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(2):
        for pair in pairs:
            circuit.rzz(next(angles), *pair)
        for qubit in range(width):
            circuit.rx(next(angles), qubit)
    return circuit


# Above 12 qubits rotations go block by block, and above 13 the row of phases is rebuilt.
@pytest.mark.parametrize("width", [3, 12, 13, 14, 15])
@pytest.mark.parametrize("build", [paper_ansatz, real_ansatz, qaoa])
def test_variational_circuits(build, width):
    assert_exact(build(width))


def test_angles_that_are_exactly_zero():
    circuit = paper_ansatz(14)
    values = np.random.default_rng(0).choice([0.0, 0.7], (4, circuit.num_parameters))
    values[0] = 0
    assert_exact(circuit, values=values)


def nested():
    inner = QuantumCircuit(2, global_phase=0.4)
    inner.cry(A, 1, 0)
    outer = QuantumCircuit(3)
    outer.append(inner.to_gate(), [2, 0])
    outer.barrier()
    return outer.to_instruction()


def impostor():
    block = QuantumCircuit(1, name="rx")
    block.ry(1.0, 0)
    return block.to_gate()


@pytest.mark.parametrize(
    "operation",
    [
        nested(),
        impostor(),
        lib.CXGate(ctrl_state=0),
        lib.MCXGate(4),
        lib.QFTGate(3),
        lib.UnitaryGate(random_unitary(4, seed=1)),
        lib.PauliEvolutionGate(SparsePauliOp(["ZZZZ", "XXII"], [0.5, 1.0]), 0.7),
        random_clifford(3, seed=1),
        AnnotatedOperation(lib.SXGate(), ControlModifier(2)),
    ],
    ids=lambda operation: operation.name,
)
# Statevector's own matrix exponential warns.
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_composite_gates(operation):
    circuit = scramble(QuantumCircuit(5), 1)
    circuit.append(operation, [3, 0, 4, 1, 2][: operation.num_qubits])
    assert_exact(scramble(circuit, 2))


def test_idle_qubits_keep_their_places():
    circuit = QuantumCircuit(6)
    circuit.ry(A, 4)
    circuit.cx(4, 1)
    assert_exact(circuit)


def test_values_in_any_memory_layout():
    circuit = paper_ansatz(3)
    values = np.arange(48).reshape(12, 4).T[::2]
    values.flags.writeable = False
    assert_exact(circuit, values=values)
    with pytest.raises(ValueError, match=r"shape \(rows, 12\), got \(2, 11\)"):
        FastSampler().probabilities(circuit, values[:, 1:])


def replace_first(circuit, gate):
    circuit.data[0] = circuit.data[0].replace(operation=gate)


@pytest.mark.parametrize(
    "change",
    [
        lambda circuit: circuit.h(0),
        lambda circuit: circuit.data.pop(1),
        lambda circuit: replace_first(circuit, lib.RYGate(1.0 + 1e-9)),
        lambda circuit: replace_first(circuit, lib.HGate()),
        lambda circuit: circuit.assign_parameters({B: 0.3}, inplace=True),
        lambda circuit: circuit.assign_parameters({A: Parameter("z")}, inplace=True),
        lambda circuit: circuit.add_bits([Qubit()]),
        lambda circuit: setattr(circuit, "global_phase", Parameter("a0")),
    ],
)
def test_a_circuit_changed_between_calls(change):
    circuit, sampler = QuantumCircuit(2), FastSampler()
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.ry(A, 0)
    circuit.rx(B, 1)
    assert_exact(circuit, sampler)
    change(circuit)
    assert_exact(circuit, sampler)


def test_a_definition_changed_between_calls():
    circuit, sampler = QuantumCircuit(1), FastSampler()
    circuit.append(impostor(), [0])
    values = np.empty((1, 0))
    assert sampler.probabilities(circuit, values)[0, 1] == pytest.approx(math.sin(0.5) ** 2)
    circuit.data[0].operation.definition.ry(1.0, 0)
    assert sampler.probabilities(circuit, values)[0, 1] == pytest.approx(math.sin(1.0) ** 2)


def test_a_circuit_is_compiled_once_and_few_are_kept():
    cache = FastSampler()._programs
    many = [real_ansatz(2) for _ in range(40)]
    programs = [cache.program(circuit) for circuit in many]
    assert cache.program(many[-1]) is programs[-1]
    assert len(cache._entries) == 16
