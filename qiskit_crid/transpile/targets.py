"""What a device's calibration says about its gates, and copies of it with some left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

from qiskit.transpiler import Target

# Calibration marks a coupler that does not work with an error of 1.
_WORST_ERROR = 1 - 1e-6
_SETTINGS = (
    *("num_qubits", "qubit_properties", "dt"),
    *("granularity", "min_length", "pulse_alignment", "acquire_alignment"),
)


def error_cost(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Minus the logarithm of one instruction's fidelity, or 0 if it is not known."""
    properties = target[name].get(qubits) if name in target else None
    error = getattr(properties, "error", None) or 0.0
    return -math.log1p(-min(error, _WORST_ERROR))


def is_broken(target: Target, name: str, qubits: tuple[int, ...]) -> bool:
    """Whether this is a two-qubit gate that calibration says does not work."""
    return len(qubits) == 2 and error_cost(target, name, qubits) >= -math.log1p(-_WORST_ERROR)


def coupler_costs(
    target: Target, qubits: Collection[int]
) -> tuple[dict[tuple[int, int], float], dict[tuple[int, int], float]]:
    """The `error_cost` of each coupler among some qubits, and of each of those that work."""
    couplers: dict[tuple[int, int], float] = {}
    working = {}
    for name in sorted(target.operation_names):
        for pair in sorted(target.qargs_for_operation_name(name) or ()):
            if len(pair) == 2 and all(qubit in qubits for qubit in pair):
                edge = min(pair), max(pair)
                cost = error_cost(target, name, pair)
                couplers[edge] = min(cost, couplers.get(edge, cost))
                if not is_broken(target, name, pair):
                    working[edge] = couplers[edge]
    return couplers, working


def without(target: Target, unwanted: Callable[[str, tuple[int, ...]], bool]) -> Target:
    """A copy of `target` without the unwanted instructions, and without control flow."""
    copy = Target(**{key: getattr(target, key) for key in _SETTINGS})
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        kept = {on: known for on, known in target[name].items() if not unwanted(name, on or ())}
        if kept and not isinstance(operation, type):
            copy.add_instruction(operation, kept, name=name)
    return copy


def part_of(target: Target, qubits: Sequence[int], names: Collection[str]) -> Target:
    """The named instructions on some qubits, which are renumbered in the order given."""
    place = {qubit: index for index, qubit in enumerate(qubits)}
    known = target.qubit_properties
    properties = [known[qubit] for qubit in qubits] if known else None
    part = Target(num_qubits=len(qubits), qubit_properties=properties, dt=target.dt)
    for name in sorted(set(target.operation_names).intersection(names)):
        kept = {
            tuple(place[qubit] for qubit in on): calibration
            for on, calibration in target[name].items()
            if on and place.keys() >= set(on)
        }
        if kept:
            part.add_instruction(target.operation_from_name(name), kept, name=name)
    return part
