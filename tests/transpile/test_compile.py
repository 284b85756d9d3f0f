"""Compiling: the same distribution over logical bits, on gates that the device has."""

import itertools
from functools import cache

import numpy as np
import pytest
from backend_circuits import chain_ansatz, qaoa, true_probabilities
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import (
    CouplingMap,
    InstructionProperties,
    PassManager,
    generate_preset_pass_manager,
)
from qiskit.transpiler.passes import RemoveBarriers, RemoveFinalMeasurements

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.compiling import compile_circuit
from qiskit_crid.backends.ibm.client import fake_device
from qiskit_crid.transpile import lines
from qiskit_crid.transpile.compile import Compiler, two_qubit_depth
from qiskit_crid.transpile.lines import find_line
from qiskit_crid.transpile.swaps import SwapNetwork


@cache
def target_of(name):
    if name == "line":
        return GenericBackendV2(8, coupling_map=CouplingMap.from_line(8), seed=0).target
    return fake_device(name).target


def link_to(name):
    adapter = SamplerAdapter(StatevectorSampler())
    adapter.name, adapter.target = name, target_of(name)
    return adapter


def complete(width):
    return list(itertools.combinations(range(width), 2))


def measured_qubits(circuit):
    ends = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.get_instructions("measure")
    }
    return [ends[clbit] for clbit in range(circuit.num_clbits)]


def assert_equivalent(compiled, logical):
    row = np.random.default_rng(0).uniform(-3, 3, logical.num_parameters)
    bound = compiled.assign_parameters(
        dict(zip(logical.parameters, row, strict=True)), strict=False
    )
    state = Statevector(bound.remove_final_measurements(inplace=False))
    np.testing.assert_allclose(
        state.probabilities(measured_qubits(compiled)), true_probabilities(logical, row), atol=1e-9
    )


@given(st.data(), st.integers(2, 7))
def test_the_swap_network_keeps_any_circuit_of_rzz_and_one_qubit_gates(data, width):
    pairs = st.sampled_from(list(itertools.permutations(range(width), 2)))
    names = st.sampled_from(["rzz", "rzz", "rzz", "rz", "rx", "ry"])
    gates = data.draw(st.lists(st.tuples(names, pairs), max_size=25))
    logical = QuantumCircuit(width)
    logical.ry(1.0, range(width))
    for _ in range(data.draw(st.integers(1, 3))):
        for index, (name, pair) in enumerate([("rzz", (0, 1)), *gates]):
            getattr(logical, name)(0.3 + index, *pair[: 2 if name == "rzz" else 1])
        logical.rx(0.7, range(width))
    logical.measure_all()
    order = data.draw(st.permutations(range(width)))
    routed = SwapNetwork.of(logical).route(order)
    assert_equivalent(routed, logical)
    for item in routed.data:
        if item.name in ("cx", "rzz"):
            first, second = (order.index(routed.find_bit(q).index) for q in item.qubits)
            assert abs(first - second) == 1


def test_other_circuits_get_no_swap_network():
    reused = qaoa(3, complete(3))
    reused.x(0)
    unmeasured = qaoa(3, complete(3)).remove_final_measurements(inplace=False)
    for circuit in (chain_ansatz(3), qaoa(3, []), reused, unmeasured):
        assert SwapNetwork.of(circuit) is None


@pytest.mark.parametrize("reps", [1, 2])
def test_dense_qaoa_on_a_line_takes_three_layers_a_qubit(reps):
    logical = qaoa(8, complete(8), reps)
    compiled = compile_circuit(logical, link_to("line"), None)
    plain = generate_preset_pass_manager(2, target=target_of("line"), seed_transpiler=0)
    assert two_qubit_depth(compiled) == reps * (3 * 8 - 2)
    assert two_qubit_depth(compiled) < 0.6 * two_qubit_depth(plain.run(logical))
    assert_equivalent(compiled, logical)
    assert compiled.layout.final_index_layout() == measured_qubits(compiled)


def test_commuting_gates_along_a_chain_are_run_side_by_side():
    logical = qaoa(8, list(itertools.pairwise(range(8))))
    compiled = compile_circuit(logical, link_to("line"), None)
    assert two_qubit_depth(compiled) == 4
    assert_equivalent(compiled, logical)


def test_the_swap_network_is_used_only_where_it_is_shallower():
    star = qaoa(4, [(0, 1), (0, 2), (0, 3)])
    assert compile_circuit(star, link_to("fake_nairobi"), None).count_ops()["cx"] == 6


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("layout", [[5, 0, 3, 6, 1], [6, 0, 4, 2, 5, 1]])
def test_bits_map_back_under_a_scrambled_layout(level, layout):
    compiler = Compiler(target_of("fake_nairobi"), optimization_level=level, layout=layout)
    for logical in (chain_ansatz(5), qaoa(5, complete(5))):
        compiled = compile_circuit(logical, link_to("fake_nairobi"), compiler)
        assert compiled.layout.initial_index_layout(filter_ancillas=True) == layout[:5]
        assert compiled.layout.final_index_layout() == measured_qubits(compiled)
        assert_equivalent(compiled, logical)


def test_a_layout_that_lies_on_a_line_keeps_the_swap_network():
    compiler = Compiler(target_of("fake_nairobi"), layout=[5, 0, 3, 6, 1])
    assert two_qubit_depth(compiler.run(qaoa(5, complete(5)))) <= 3 * 5 - 2


@pytest.mark.parametrize(
    "device", ["fake_fez", pytest.param("fake_marrakesh", marks=pytest.mark.slow)]
)
def test_a_hundred_qubits_fit_a_large_device_with_no_swap(device):
    compiled = compile_circuit(chain_ansatz(100), link_to(device), None)
    gates = compiled.get_instructions("cz")
    assert (compiled.num_qubits, len(gates), two_qubit_depth(compiled)) == (156, 99, 2)
    pairs = [tuple(compiled.find_bit(q).index for q in gate.qubits) for gate in gates]
    assert max(target_of(device)["cz"][pair].error for pair in pairs) < 1


@pytest.mark.parametrize("width", [8, 20])
def test_dense_qaoa_on_a_large_device_beats_plain_routing(width):
    logical = qaoa(width, complete(width))
    plain = generate_preset_pass_manager(2, target=target_of("fake_fez"), seed_transpiler=0)
    theirs, ours = (
        (two_qubit_depth(compiled), compiled.count_ops()["cz"])
        for compiled in (plain.run(logical), compile_circuit(logical, link_to("fake_fez"), None))
    )
    print(f"{width} nodes, depth and gates: Qiskit {theirs}, here {ours}")
    assert ours[0] <= 3 * width - 2 < theirs[0]
    assert ours[1] < theirs[1]


def test_routing_goes_round_broken_couplers():
    ring = GenericBackendV2(8, coupling_map=CouplingMap.from_ring(8), seed=0).target
    for pair in [(0, 1), (1, 0)]:
        ring.update_instruction_properties("cx", pair, InstructionProperties(error=1.0))
    logical = chain_ansatz(2)
    compiled = Compiler(ring, layout=[0, 1]).run(logical)
    for gate in compiled.get_instructions("cx"):
        assert {compiled.find_bit(qubit).index for qubit in gate.qubits} != {0, 1}
    assert_equivalent(compiled, logical)


@pytest.mark.parametrize("beam", [300, 0])
def test_the_line_found_is_the_best_by_brute_force(beam, monkeypatch):
    monkeypatch.setattr(lines, "_BEAM", beam)  # With no beam, the integer program finds it.
    target = target_of("fake_nairobi")

    def fidelity(line):
        errors = [target["measure"][(qubit,)].error for qubit in line]
        pairs = list(itertools.pairwise(line))
        if not all(pair in target["cx"] for pair in pairs):
            return 0
        return np.prod(1 - np.array(errors + [target["cx"][pair].error for pair in pairs]))

    for length in (2, 3, 4, 5):
        best = max(map(fidelity, itertools.permutations(range(7), length)))
        assert fidelity(find_line(target, length)) >= best ** (1.000001 if beam else 4 / 3)
    assert find_line(target, 6) is None


def test_compiling_twice_gives_the_same_circuit():
    logical = qaoa(6, complete(6)[::2])
    assert compile_circuit(logical, link_to("fake_nairobi"), None) == compile_circuit(
        logical, link_to("fake_nairobi"), None
    )


def test_a_small_device_and_a_short_layout_are_refused():
    adapter = link_to("fake_nairobi")
    with pytest.raises(ValueError, match="7 qubits of fake_nairobi, got 8"):
        compile_circuit(chain_ansatz(8), adapter, PassManager())
    with pytest.raises(ValueError, match="each of the circuit's 3, got 2"):
        compile_circuit(chain_ansatz(3), adapter, Compiler(adapter.target, layout=[0, 1]))


def test_a_users_pass_manager_is_checked():
    adapter, logical = link_to("fake_nairobi"), chain_ansatz(4)
    uncoupled = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "cx"])
    for pass_manager, words in [
        (PassManager(), "Got ry on qubits"),
        (uncoupled, r"Got cx on qubits \(2, 3\)"),
        (generate_preset_pass_manager(1, target=target_of("line")), "Got 8 qubits"),
        (PassManager([RemoveFinalMeasurements()]), "keep every measurement"),
    ]:
        with pytest.raises(ValueError, match=words):
            compile_circuit(logical, adapter, pass_manager)
    fitting = generate_preset_pass_manager(1, target=adapter.target, seed_transpiler=1)
    assert compile_circuit(logical, adapter, fitting) == fitting.run(logical)


def test_passes_appended_to_a_compiler_run_last_and_keep_the_layout():
    compiler = Compiler(target_of("line"))
    compiler.append(RemoveBarriers())
    (compiled,) = compiler.run([qaoa(5, complete(5))])
    assert "barrier" not in compiled.count_ops()
    assert compiled.layout.final_index_layout() == measured_qubits(compiled)


def test_depth_counts_entangling_gates_only():
    assert [two_qubit_depth(chain_ansatz(width)) for width in (1, 2, 9)] == [0, 1, 2]
