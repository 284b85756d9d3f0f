"""What a device charges for a job, by the formula in IBM's guide "Workload usage".

    seconds = 2 + (delay between shots + length of the circuit) × shots

The length includes the reset with which every shot starts.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_crid.transpile.compile import qubit_indices

SECONDS_A_JOB = 2.0
# With no device to ask, these two make IBM's rule of thumb: 0.35 ms a shot.
USUAL_DELAY = 250e-6
_USUAL_LENGTH = 100e-6
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def default_delay(device: Any) -> float:
    """The seconds that a device waits between shots, unless it is told otherwise."""
    delay = configured(device, "default_rep_delay")
    return USUAL_DELAY if delay is None else float(delay)


def configured(device: Any, name: str) -> Any:
    """A field of an IBM device's configuration, or None. Other backends have none."""
    configuration = getattr(device, "configuration", None)
    return getattr(configuration(), name, None) if callable(configuration) else None


def circuit_length(circuit: QuantumCircuit, target: Target | None) -> float:
    """The seconds of a reset and of the circuit's longest path, or a usual figure if unknown."""
    if target is None:
        return _USUAL_LENGTH
    busy_until: dict[int, float] = defaultdict(float)
    for item in circuit.data:
        qubits = qubit_indices(circuit, item)
        if item.name == "delay":
            unit = _SECONDS_IN.get(item.operation.unit, target.dt or 0.0)
            duration = unit * item.params[0] if isinstance(item.params[0], int | float) else 0.0
        else:
            duration = _duration(target, item.name, qubits)
        end = max((busy_until[qubit] for qubit in qubits), default=0.0) + duration
        busy_until.update(dict.fromkeys(qubits, end))
    if not any(busy_until.values()):
        return _USUAL_LENGTH
    reset = max(_duration(target, "reset", (qubit,)) for qubit in busy_until)
    return reset + max(busy_until.values())


def _duration(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits) if name in target else None
    return 0.0 if properties is None else properties.duration or 0.0
