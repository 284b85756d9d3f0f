"""The built-in circuits."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.util.checks import check_count


def default_ansatz(num_qubits: int) -> QuantumCircuit:
    """RY on every qubit, CZ between neighbours on a line, and RY again: two-qubit depth 2."""
    circuit = QuantumCircuit(check_count("num_qubits", num_qubits), name="line")
    angles = ParameterVector("θ", 2 * num_qubits)
    for qubit in range(num_qubits):
        circuit.ry(angles[qubit], qubit)
    for qubit in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
        circuit.cz(qubit, qubit + 1)
    for qubit in range(num_qubits):
        circuit.ry(angles[num_qubits + qubit], qubit)
    return circuit


def paper_ansatz(num_qubits: int) -> QuantumCircuit:
    """The paper's VQE circuit: twice, RY and RZ on every qubit and then a ring of CNOTs."""
    circuit = QuantumCircuit(check_count("num_qubits", num_qubits), name="ring")
    angles = iter(ParameterVector("θ", 4 * num_qubits))
    for _ in range(2):
        for qubit in range(num_qubits):
            circuit.ry(next(angles), qubit)
            circuit.rz(next(angles), qubit)
        for qubit in range(num_qubits if num_qubits > 1 else 0):
            circuit.cx(qubit, (qubit + 1) % num_qubits)
    return circuit
