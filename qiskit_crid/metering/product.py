"""Jobs that run one rotation on each qubit in place of the ansatz.

Hops sample around a chosen bitstring. Most circuits cannot prepare one, and on a device even those
that can would add the noise of all their idle entangling gates.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.compiling import compile_circuit
from qiskit_crid.util.arrays import Floats

# What a journal has for such a job in place of the ansatz's digest. Part of the stored format.
PRODUCT = "product"


class ProductCircuit:
    """RY on every qubit, compiled when it is first wanted."""

    def __init__(
        self, width: int, adapter: SamplerAdapter, pass_manager: BasePassManager | None
    ) -> None:
        self._width = width
        self._adapter = adapter
        self._pass_manager = pass_manager

    @cached_property
    def _compiled(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self._width, name="hops")
        for qubit, angle in enumerate(ParameterVector("angle", self._width)):
            circuit.ry(angle, qubit)
        circuit.add_register(ClassicalRegister(self._width, "meas"))
        circuit.measure(circuit.qubits, circuit.clbits)
        return compile_circuit(circuit, self._adapter, self._pass_manager)

    def pub(self, chances: Floats, shots: int | None) -> SamplerPub:
        """A row for each row of `chances`, which holds each qubit's chance of reading 1."""
        names = tuple(f"angle[{qubit}]" for qubit in range(self._width))
        values = BindingsArray({names: 2 * np.arcsin(np.sqrt(chances))})
        return SamplerPub(self._compiled, values, shots, validate=False)


def product_probabilities(chances: Floats) -> Floats:
    """Rows × 2ⁿ: the exact distributions of such rows."""
    probabilities = np.ones((len(chances), 1))
    for chance in chances.T[:, :, None]:
        probabilities = np.hstack([probabilities * (1 - chance), probabilities * chance])
    return probabilities
