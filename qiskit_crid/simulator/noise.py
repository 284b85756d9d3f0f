"""A device's noisy gates as Pauli transfer matrices, in the model that Aer builds for it.

Each gate is followed by depolarizing noise and then by relaxation for its duration, which together
have the gate's calibrated error. Each measurement is flipped with its calibrated chance.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from qiskit_crid.util.arrays import Floats


def gate_noise(target: Target, name: str, qubits: tuple[int, ...]) -> Floats:
    """The noise after a gate, in the basis I, X, Y, Z, with the first qubit's index the fastest."""
    properties = target[name].get(qubits) if name in target else None
    duration, error = (getattr(properties, key, None) or 0.0 for key in ("duration", "error"))
    relaxation: Any = np.ones((1, 1))
    for qubit in qubits:
        relaxation = np.kron(_relaxation(target, qubit, duration), relaxation)
    size = 1 << len(qubits)
    fidelity = (np.trace(relaxation) / size + 1) / (size + 1)
    missing = max(0.0, min(error, size / (size + 1)) - (1 - fidelity))
    depolarizing = min(size * missing / (size * fidelity - 1), size**2 / (size**2 - 1))
    noise: Floats = relaxation * np.array([1.0] + [1 - depolarizing] * (size**2 - 1))
    return noise


def readout(target: Target, qubit: int) -> Floats:
    """Takes a qubit's I, X, Y and Z components to its chances of reading 0 and 1."""
    properties = target["measure"].get((qubit,))
    error = getattr(properties, "error", None) or 0.0
    up, down = (getattr(properties, f"prob_meas{a}_prep{1 - a}", error) for a in (1, 0))
    confusion = np.array([[1 - up, down], [up, 1 - down]])
    chances: Floats = confusion @ np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
    return chances


def _relaxation(target: Target, qubit: int, duration: float) -> Floats:
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, key, None) or math.inf for key in ("t1", "t2"))
    excited = math.exp(-duration / t1)
    coherent = math.exp(-duration / min(t2, 2 * t1))
    matrix = np.diag([1.0, coherent, coherent, excited])
    matrix[3, 0] = 1 - excited
    return matrix
