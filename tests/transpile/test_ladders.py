"""A ladder lies on a heavy-hex device with no swap, and keeps its state."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

from qiskit_crid.transpile.compile import Compiler, measured_qubits
from qiskit_crid.transpile.ladders import with_bridges


def ladder():
    circuit = QuantumCircuit(10)
    for qubit, angle in enumerate(np.random.default_rng(0).uniform(0, 3, 10)):
        circuit.ry(angle, qubit)
    for qubit in (0, 1, 2, 3, 5, 6, 7, 8):
        circuit.cx(qubit, qubit + 1)
    circuit.rzz(0.7, 0, 5)
    circuit.rzz(-1.1, 4, 9)
    circuit.h(range(10))
    return circuit


def test_each_rung_takes_four_gates_and_the_state_is_kept():
    target = GenericBackendV2(12, coupling_map=CouplingMap.from_ring(12), seed=0).target
    compiled = Compiler(target).run(ladder().measure_all(inplace=False))
    assert compiled.count_ops()["cx"] == 8 + 2 * 4
    qubits = [qubit for _, qubit in sorted(measured_qubits(compiled).items())]
    state = Statevector(compiled.remove_final_measurements(inplace=False))
    assert state.probabilities(qubits) == pytest.approx(Statevector(ladder()).probabilities())
    # A checkpoint holds the run to its earlier qubits, the bridges among them.
    held = Compiler(target, layout=compiled.layout.initial_index_layout(filter_ancillas=True))
    again = held.run(ladder().measure_all(inplace=False))
    assert (measured_qubits(again), again.count_ops()["cx"]) == (measured_qubits(compiled), 16)


def test_a_circuit_with_another_gate_across_is_no_ladder():
    circuit = ladder()
    circuit.cx(4, 5)
    assert with_bridges(circuit) is None
