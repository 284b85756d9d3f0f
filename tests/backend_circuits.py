"""Circuits shaped like the ones the meter sends, and the truth about them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector


def chain_ansatz(width):
    """The shape of the default ansatz."""
    angles = ParameterVector("a", 2 * width)
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(angles[qubit], qubit)
    for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
        circuit.cz(qubit, qubit + 1)
    for qubit in range(width):
        circuit.ry(angles[width + qubit], qubit)
    circuit.measure_all()
    return circuit


def qaoa(width, edges, reps=1):
    """The shape of QAOA, with an angle of its own on every gate."""
    angles = iter(ParameterVector("a", reps * (2 * width + len(edges))))
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(reps):
        for qubit in range(width):
            circuit.rz(next(angles), qubit)
        for edge in edges:
            circuit.rzz(next(angles), *edge)
        for qubit in range(width):
            circuit.rx(next(angles), qubit)
    circuit.measure_all()
    return circuit


def pub_for(compiled, logical, rows, shots):
    """`rows` are in the logical circuit's order, of which compiling may drop some columns."""
    column = {parameter: index for index, parameter in enumerate(logical.parameters)}
    kept = [column[parameter] for parameter in compiled.parameters]
    return SamplerPub.coerce((compiled, np.asarray(rows)[..., kept]), shots)


def true_probabilities(logical, row):
    bound = logical.assign_parameters(row).remove_final_measurements(inplace=False)
    return Statevector(bound).probabilities()


def distance(bits, probabilities):
    """The total variation distance between shots and the truth."""
    seen = np.zeros(len(probabilities))
    for outcome, count in bits.get_int_counts().items():
        seen[outcome] = count / bits.num_shots
    return np.abs(seen - probabilities).sum() / 2
