"""The built-in circuits."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.util.checks import check_count


def default_ansatz(num_qubits: int) -> QuantumCircuit:
    """The circuit used for a problem of I and Z terms, unless you give another.

    It is RY on every qubit, CZ between neighbours on a line, and RY again. So it has two angles a
    qubit and a two-qubit depth of 2, needs no swap on a device, and can prepare any bitstring.

    Example:
        >>> from qiskit_crid import default_ansatz
        >>> default_ansatz(5).num_parameters
        10
    """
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
    """The paper's VQE circuit, to pass as the `ansatz` of a `BilevelOptimizer`.

    It has two layers, each of RY and RZ on every qubit and then a ring of CNOTs. That makes four
    angles a qubit. The parameters are named `θ[0]`, `θ[1]`, ... in the order of their gates.
    """
    circuit = QuantumCircuit(check_count("num_qubits", num_qubits), name="ring")
    angles = iter(ParameterVector("θ", 4 * num_qubits))
    for _ in range(2):
        for qubit in range(num_qubits):
            circuit.ry(next(angles), qubit)
            circuit.rz(next(angles), qubit)
        for qubit in range(num_qubits if num_qubits > 1 else 0):
            circuit.cx(qubit, (qubit + 1) % num_qubits)
    return circuit
