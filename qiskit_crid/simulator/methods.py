"""Chooses between a state vector and a matrix product state, by what each would cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from qiskit import QuantumCircuit

from qiskit_crid.simulator.mps.chain import Chain
from qiskit_crid.simulator.program import MAX_QUBITS, Program
from qiskit_crid.simulator.unroll import unroll

if TYPE_CHECKING:
    from qiskit_crid.simulator.mps.program import ChainProgram

Method: TypeAlias = "Program | ChainProgram"

# Up to this many qubits a state vector is always used. A row of a shallow circuit takes tens of
# microseconds by either method, and the paper's seeded runs, which are this narrow, rely on it.
_ALWAYS_A_VECTOR = 14
DEFAULT_BOND = 32


class Methods:
    """The ways to run one circuit. Only a circuit too wide for a state vector is ever truncated.

    Raises:
        ValueError: If the circuit is not gates and then measurements, or needs too much memory.
    """

    def __init__(self, circuit: QuantumCircuit, max_bond: int) -> None:
        unrolled = unroll(circuit)
        width = len(unrolled.active_qubits())
        self._methods: list[Method] = []
        if width <= MAX_QUBITS:
            self._methods.append(Program(circuit, unrolled, keep_idle=False))
        if width > _ALWAYS_A_VECTOR:
            from qiskit_crid.simulator.mps.program import ChainProgram

            chain = Chain(circuit, unrolled)
            fits_a_vector = width <= MAX_QUBITS
            whole = chain.in_one_sweep() if fits_a_vector else chain.in_one_sweep(max_bond)
            if whole is not None or not fits_a_vector:
                self._methods.append(ChainProgram(chain, whole, max_bond))

    def quickest(self, shots: int) -> Method:
        """The method for rows of so many shots. It depends on nothing else, so seeds repeat."""
        return min(self._methods, key=lambda method: method.nanoseconds(shots))


def row_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """Roughly how long `FastSampler()` takes for one row, from counts and not from a clock."""
    return 1e-9 * Methods(circuit, DEFAULT_BOND).quickest(shots).nanoseconds(shots)
