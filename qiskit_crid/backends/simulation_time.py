"""Rough times for a simulator to run one row, from the circuit alone.

They decide what is worth a warning, and what a dry run can afford. They are counts and not clock
readings, so that the same call always decides the same way. Each formula was fitted on one core to
layered circuits of 4 to 40 qubits, and is good to a factor of about three.
"""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.simulator.program import MAX_QUBITS
from qiskit_crid.transpile.compile import qubit_indices

# A simulation that takes this long is worth a warning.
SLOW_SECONDS = 120
# How many times as long Aer takes as `FastSampler`, and what it spends on any row and gate.
_AER_SLOWER = 20
_AER_ROW = 1e-3
_AER_GATE = 1e-5
# `FastSampler` truncates a matrix product state to this bond.
_LARGEST_BOND = 32


def fast_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """On `FastSampler`, as a state vector or, if it is too wide, a matrix product state."""
    width: int = circuit.num_qubits
    if width <= MAX_QUBITS:
        return 1.2e-10 * len(circuit) * 2.0**width + 1e-7 * (len(circuit) + shots)
    bond = min(2.0 ** min(most_crossings(circuit), width), _LARGEST_BOND)
    return 1e-8 * width * shots * bond**2


def aer_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """On Aer without noise."""
    return _AER_ROW + _AER_GATE * len(circuit) + _AER_SLOWER * fast_seconds(circuit, shots)


def noisy_aer_seconds(circuit: QuantumCircuit, shots: int) -> float:
    """On Aer with noise. It evolves a density matrix if that is smaller than a vector a shot."""
    gates = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    width = len({qubit for item in gates for qubit in item.qubits})
    amplitudes = 2.0 ** min(width, MAX_QUBITS)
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
