"""Exact outcome probabilities from Aer, for `shots=None` without the compiled sampler."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.util.arrays import Floats


class AerProbabilities:
    """Rows of parameter values in, rows of 2ⁿ probabilities out."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        from qiskit_aer import AerSimulator
        from qiskit_aer.library import SaveProbabilities

        self._circuit = circuit.copy()
        self._circuit.append(SaveProbabilities(circuit.num_qubits), circuit.qubits)
        threads = 1 if circuit.num_qubits <= 16 else 0
        self._simulator = AerSimulator(method="statevector", max_parallel_threads=threads)

    def __call__(self, values: Floats) -> Floats:
        binds = [dict(zip(self._circuit.parameters, values.T.tolist(), strict=True))]
        result = self._simulator.run(
            self._circuit, shots=1, parameter_binds=binds if values.shape[1] else None
        ).result()
        rows = np.array([result.data(row)["probabilities"] for row in range(len(result.results))])
        return rows if values.shape[1] else np.repeat(rows, len(values), axis=0)
