"""Compiles a measured circuit once, for the sampler that will run it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import (
    Layout,
    PassManager,
    PropertySet,
    Target,
    TranspilerError,
    generate_preset_pass_manager,
)

from qiskit_crid.transpile.ladders import placements, with_bridges
from qiskit_crid.transpile.lines import find_line
from qiskit_crid.transpile.swaps import SwapNetwork
from qiskit_crid.transpile.targets import is_broken, without

NOT_GATES = frozenset({"barrier", "measure", "reset", "delay"})


def two_qubit_depth(circuit: QuantumCircuit) -> int:
    """The number of layers of entangling gates, which is what limits a circuit on a device."""
    return int(circuit.depth(_entangles))


class Compiler(PassManager):  # type: ignore[misc]
    """Compiles a circuit in a few ways and keeps the shallowest, the same one every time.

    Passes appended to it run afterwards.

    Args:
        target: The device, or None for a simulator with no coupling map.
        basis_gates: With no target, what to rewrite a circuit into if it has other gates.
        optimization_level: Qiskit's, from 0 to 3.
        layout: The physical qubit on which each logical one starts. Spare entries are unused.
    """

    def __init__(
        self,
        target: Target | None,
        *,
        basis_gates: Sequence[str] | None = None,
        optimization_level: int = 2,
        layout: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        if target is not None and layout and max(layout) >= target.num_qubits:
            raise ValueError(
                f"layout must name qubits 0 to {target.num_qubits - 1} of this device, "
                f"got {max(layout)}"
            )
        self._target = target
        self._basis_gates = basis_gates
        self._level = optimization_level
        self._layout = layout

    @property
    def layout(self) -> Sequence[int] | None:
        """The layout that it is held to, if any."""
        return self._layout

    def moved(self, target: Target | None, layout: Sequence[int] | None = None) -> Compiler:
        """The same compiler for another device, or held to another layout."""
        other = Compiler(target, optimization_level=self._level, layout=layout or self._layout)
        if len(self):
            other.append(self.to_flow_controller())
        return other

    def run(self, circuits: Any, *args: Any, **kwargs: Any) -> Any:
        """Compile one circuit, or each of a list."""
        if not isinstance(circuits, QuantumCircuit):
            return [self.run(circuit, *args, **kwargs) for circuit in circuits]
        compiled = self._compile(circuits)
        if len(self) == 0:
            return compiled
        known = PropertySet(kwargs.pop("property_set", None) or {})
        if compiled.layout is not None:
            compiled.layout.write_into_property_set(known)
        return super().run(compiled, *args, property_set=known, **kwargs)

    def _compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        target = self._target
        basis = self._basis_gates
        if target is not None:
            return self._for_device(circuit, target)
        if basis is None or set(circuit.count_ops()) <= NOT_GATES.union(basis):
            return circuit
        return generate_preset_pass_manager(0, basis_gates=list(basis)).run(circuit)

    def _for_device(self, circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
        width = circuit.num_qubits
        layout = None if self._layout is None else list(self._layout[:width])
        if layout is not None and len(layout) < width:
            raise ValueError(
                f"layout must name a qubit for each of the circuit's {width}, got {len(layout)}; "
                "lengthen it in the profile, or leave it out"
            )
        if (on_two_rows := self._on_two_rows(circuit, target)) is not None:
            return on_two_rows
        usual = self._preset(circuit, target, layout)
        if _uses_broken(usual, target):
            # Qiskit routes through dead couplers. Without them the device may be too small.
            with suppress(TranspilerError):
                usual = self._preset(circuit, without(target, partial(is_broken, target)), layout)
        no_swaps = _gate_count(usual) <= _gate_count(circuit) and "rzz" not in circuit.count_ops()
        if no_swaps and not _uses_broken(usual, target):
            return usual

        def badness(candidate: QuantumCircuit) -> tuple[bool, bool, int]:
            # A little less depth is not worth many more gates.
            depth = two_qubit_depth(candidate)
            deeper = depth > two_qubit_depth(usual)
            return _uses_broken(candidate, target), deeper, depth * _gate_count(candidate)

        return min([usual, *self._on_a_line(circuit, target, layout)], key=badness)

    def _on_two_rows(self, circuit: QuantumCircuit, target: Target) -> QuantumCircuit | None:
        """A ladder with its bridges, if it needs them and fits with no swap."""
        bridged = with_bridges(circuit)
        if bridged is None or placements(circuit, target):
            return None
        layout = list(self._layout or ())[: bridged.num_qubits]
        if not layout:
            layout = min(placements(bridged, target), default=(0.0, []))[1]
        if len(layout) == bridged.num_qubits:
            with suppress(TranspilerError):
                return self._preset(bridged, target, layout, routing_method="none")
        return None

    def _on_a_line(
        self, circuit: QuantumCircuit, target: Target, layout: list[int] | None
    ) -> Iterator[QuantumCircuit]:
        width = circuit.num_qubits
        if width < 3 or target.build_coupling_map() is None:
            return
        chain = layout is None and _is_chain(circuit)
        network = SwapNetwork.of(circuit)
        line = find_line(target, width, among=layout) if chain or network else None
        if line is None:
            return
        if chain:
            yield self._preset(circuit, target, line, routing_method="none")
        if network is not None:
            order = [layout.index(q) for q in line] if layout else network.compact_order()
            start = [line[order.index(qubit)] for qubit in range(width)]
            routed = self._preset(network.route(order), target, start, routing_method="none")
            _record_shuffle(routed, circuit, start)
            yield routed

    def _preset(
        self, circuit: QuantumCircuit, target: Target, layout: list[int] | None, **options: str
    ) -> QuantumCircuit:
        return generate_preset_pass_manager(
            self._level, target=target, initial_layout=layout, seed_transpiler=0, **options
        ).run(circuit)


def _record_shuffle(routed: QuantumCircuit, logical: QuantumCircuit, start: list[int]) -> None:
    """Make `routed.layout` tell where the swap network, which Qiskit did not see, left qubits."""
    ends = measured_qubits(routed)
    moves = {start[qubit]: ends[clbit] for clbit, qubit in measured_qubits(logical).items()}
    routed.layout.final_layout = Layout({q: moves.get(i, i) for i, q in enumerate(routed.qubits)})


def _uses_broken(circuit: QuantumCircuit, target: Target) -> bool:
    return any(is_broken(target, item.name, qubit_indices(circuit, item)) for item in circuit.data)


def _gate_count(circuit: QuantumCircuit) -> int:
    return sum(map(_entangles, circuit.data))


def _is_chain(circuit: QuantumCircuit) -> bool:
    joined = [qubit_indices(circuit, item) for item in circuit.data if _entangles(item)]
    return bool(joined) and all(max(qubits) - min(qubits) == 1 for qubits in joined)


def measured_qubits(circuit: QuantumCircuit) -> dict[int, int]:
    """The qubit that each clbit reads."""
    return {
        circuit.find_bit(item.clbits[0]).index: qubit_indices(circuit, item)[0]
        for item in circuit.data
        if item.name.startswith("measure")
    }


def qubit_indices(circuit: QuantumCircuit, item: CircuitInstruction) -> tuple[int, ...]:
    return tuple(circuit.find_bit(qubit).index for qubit in item.qubits)


def _entangles(item: CircuitInstruction) -> bool:
    return len(item.qubits) > 1 and item.name != "barrier"
