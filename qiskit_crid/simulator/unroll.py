"""Reads a circuit as a flat list of a few basic gates and its final measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, Delay, Instruction, Measure, Reset

_BASIC = frozenset({"u", "p", "rx", "ry", "rz", "rzz", "cx", "cz", "swap"})
_WITHOUT_EFFECT = frozenset({"id", "global_phase"})


class BasicGate(NamedTuple):
    """One of `_BASIC`. Its angles are numbers or parameter expressions."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[Any, ...]


@dataclass
class Unrolled:
    """What a circuit does, up to a global phase.

    Attributes:
        gates: The basic gates, in order.
        measured: The qubit that each written clbit ends up holding.
    """

    gates: list[BasicGate] = field(default_factory=list)
    measured: dict[int, int] = field(default_factory=dict)

    def active_qubits(self) -> list[int]:
        """The qubits that some gate touches, in order."""
        return sorted({qubit for gate in self.gates for qubit in gate.qubits})


def unroll(circuit: QuantumCircuit) -> Unrolled:
    """Expand every gate into basic ones, and refuse by name what is not a gate."""
    result = Unrolled()
    collapsed: set[int] = set()

    def visit(
        block: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int], within: str | None
    ) -> None:
        qubit_at = dict(zip(block.qubits, qubits, strict=True))
        clbit_at = dict(zip(block.clbits, clbits, strict=True))
        for instruction in block.data:
            name = instruction.name
            standard = instruction.is_standard_gate()
            on = tuple(qubit_at[qubit] for qubit in instruction.qubits)
            if standard and name in _WITHOUT_EFFECT:
                continue
            if standard and name in _BASIC:
                if not collapsed.isdisjoint(on):
                    raise _refusal(
                        f"a mid-circuit measurement: qubit {min(collapsed.intersection(on))} "
                        f"is measured before {within or name!r}"
                    )
                result.gates.append(BasicGate(name, on, tuple(instruction.params)))
                continue
            operation = instruction.operation
            writes = [clbit_at[clbit] for clbit in instruction.clbits]
            if isinstance(operation, Measure):
                result.measured[writes[0]] = on[0]
                collapsed.add(on[0])
            elif not isinstance(operation, Barrier | Delay):
                visit(_definition(instruction, within), on, writes, within or name)

    visit(circuit, range(circuit.num_qubits), range(circuit.num_clbits), None)
    return result


def _definition(instruction: Any, within: str | None) -> QuantumCircuit:
    operation = instruction.operation
    named = repr(instruction.name) + (f" (inside {within!r})" if within else "")
    if instruction.is_control_flow():
        raise _refusal(f"the control flow {named}")
    if isinstance(operation, Reset):
        raise _refusal(named)
    if not isinstance(operation, Instruction):
        # Cliffords and annotated operations have no definition until they are synthesised.
        alone = QuantumCircuit(operation.num_qubits)
        alone.append(operation, alone.qubits)
        return transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    if operation.definition is None:
        raise _refusal(f"{named}, which has no definition in terms of gates")
    return operation.definition


def _refusal(found: str) -> ValueError:
    return ValueError(
        f"a circuit for FastSampler must be gates followed by measurements, got {found}. "
        "Use Aer's sampler for this circuit"
    )
