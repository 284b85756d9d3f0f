"""Rough times for Aer and for noisy simulators to run one row, from the circuit alone.

They decide what is worth a warning, and what a dry run can afford. They are counts and not clock
readings, so that the same call always decides the same way. Each formula was fitted on one core to
layered circuits of 4 to 40 qubits, and is good to a factor of about three.
"""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.transpile.compile import qubit_indices

# A simulation that takes this long is worth a warning.
SLOW_SECONDS = 120
# Above this width, the default sampler uses a matrix product state.
_WIDEST_VECTOR = 26


def aer_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """On Aer without noise, as a state vector or else a matrix product state."""
    width: int = circuit.num_qubits
    overhead = 1e-3 + 1e-5 * len(circuit) + 2e-6 * shots
    if width <= _WIDEST_VECTOR:
        return overhead + 2.5e-9 * len(circuit) * 2.0**width
    return overhead + 1e-8 * width * shots * 4.0 ** min(most_crossings(circuit), width)


def noisy_aer_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """On Aer with noise. It evolves a density matrix if that is smaller than a vector a shot."""
    gates = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    width = len({qubit for item in gates for qubit in item.qubits})
    amplitudes = 2.0 ** min(width, _WIDEST_VECTOR)
    if shots > amplitudes:
        return 0.02 + len(gates) * 5e-9 * amplitudes**2
    return 0.02 + len(gates) * shots * (2e-6 + 1e-8 * amplitudes)


def density_chain_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """With noise, as a `DensityChain`, whose bond grows fivefold with each gate across a cut."""
    width: int = circuit.num_qubits
    bond = 5.0 ** most_crossings(circuit)
    return width * (bond**2 * (4e-8 + 1e-10 * shots) + 5e-8 * shots)


def in_words(seconds: float) -> str:
    """A time of two minutes or more."""
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:,.0f} hours"


def most_crossings(circuit: QuantumCircuit) -> int:
    """The most gates across one cut of the line of qubits. Each can double the bond there."""
    crossings = np.zeros(circuit.num_qubits, dtype=int)
    for item in circuit.data:
        if item.name != "barrier" and len(item.qubits) > 1:
            touched = qubit_indices(circuit, item)
            crossings[min(touched) : max(touched)] += 1
    return int(crossings.max())
