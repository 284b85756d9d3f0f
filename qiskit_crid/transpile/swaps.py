"""Routes a QAOA-shaped circuit on a line of qubits with an odd-even swap network.

The `rzz` gates of a cost layer commute, so each can wait until its two qubits are neighbours,
and then share a CNOT pair with their swap. Qiskit's `Commuting2qGateRouter` works on one block
of two-qubit terms; this takes a whole circuit, with its fields, mixers and measurements.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit

_Pair: TypeAlias = frozenset[int]
_DIAGONAL = frozenset({"id", "z", "s", "sdg", "t", "tdg", "rz", "p"})


@dataclass
class _Layer:
    """One-qubit gates with their qubits, then the angles of the `rzz` gates on each pair."""

    singles: list[tuple[Any, int]] = field(default_factory=list)
    angles: dict[_Pair, list[Any]] = field(default_factory=dict)


class _Step(NamedTuple):
    """What happens between place `left` of the line and the next."""

    left: int
    interact: bool
    swap: bool


class SwapNetwork:
    """A circuit seen as layers of commuting `rzz` gates. Build it with `of`."""

    def __init__(self, circuit: QuantumCircuit, layers: list[_Layer], ends: list[Any]) -> None:
        self._circuit = circuit
        self._layers = layers
        self._measurements = ends

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> SwapNetwork | None:
        """None unless `rzz` is the only entangling gate and every qubit is measured last."""
        layers: dict[int, _Layer] = defaultdict(_Layer)
        depth = [0] * circuit.num_qubits
        entangled: set[int] = set()
        measured: dict[int, Any] = {}
        for instruction in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            if instruction.name == "barrier":
                continue
            if any(qubit in measured for qubit in qubits):
                return None
            if instruction.name == "measure":
                measured[qubits[0]] = instruction.clbits[0]
            elif instruction.name == "rzz":
                first, second = qubits
                depth[first] = depth[second] = max(depth[first], depth[second])
                entangled.update(qubits)
                angles = layers[depth[first]].angles.setdefault(frozenset(qubits), [])
                angles.append(instruction.params[0])
            elif len(qubits) == 1 and not instruction.clbits:
                (qubit,) = qubits
                if qubit in entangled and instruction.name not in _DIAGONAL:
                    entangled.remove(qubit)
                    depth[qubit] += 1
                layers[depth[qubit]].singles.append((instruction.operation, qubit))
            else:
                return None
        if len(measured) < circuit.num_qubits or not any(x.angles for x in layers.values()):
            return None
        return cls(circuit, [layers[index] for index in sorted(layers)], sorted(measured.items()))

    def compact_order(self) -> list[int]:
        """The qubits in an order that keeps interacting ones close, so that they meet early."""
        import networkx as nx

        graph: nx.Graph[int] = nx.empty_graph(self._circuit.num_qubits)
        graph.add_edges_from((min(p), max(p)) for layer in self._layers for p in layer.angles)
        return list(nx.utils.reverse_cuthill_mckee_ordering(graph))

    def route(self, order: Sequence[int]) -> QuantumCircuit:
        """The circuit with gates only between wires that are neighbours in `order`.

        Qubit i starts on wire i. Wherever it ends, it is measured into the same bit as before.
        """
        routed = self._circuit.copy_empty_like()
        held = list(order)
        steps: list[_Step] = []
        pairs: set[_Pair] = set()
        for layer in self._layers:
            wire_of = dict(zip(held, order, strict=True))
            for operation, qubit in layer.singles:
                routed.append(operation, [wire_of[qubit]])
            # A repeated layer runs backwards, which also undoes the shuffle.
            steps = steps[::-1] if set(layer.angles) == pairs else _plan(held, set(layer.angles))
            pairs = set(layer.angles)
            for left, interact, swap in steps:
                angles = layer.angles[frozenset(held[left : left + 2])] if interact else []
                _append_step(routed, order[left], order[left + 1], angles, swap)
                if swap:
                    held[left], held[left + 1] = held[left + 1], held[left]
        wire_of = dict(zip(held, order, strict=True))
        routed.barrier()
        for qubit, clbit in self._measurements:
            routed.measure(wire_of[qubit], clbit)
        return routed


def _plan(start: Sequence[int], pairs: set[_Pair]) -> list[_Step]:
    """Steps that bring every pair together, in at most as many rounds as there are qubits."""
    held = list(start)
    waiting = set(pairs)
    steps = []
    rounds = 0
    while waiting:
        for left in range(rounds % 2, len(held) - 1, 2):
            pair = frozenset(held[left : left + 2])
            # Swaps in the first round would only rename the starting order.
            steps.append(_Step(left, pair in waiting, swap=rounds > 0))
            waiting.discard(pair)
            if rounds > 0:
                held[left], held[left + 1] = held[left + 1], held[left]
        rounds += 1
    # Drop each swap that no later gate depends on.
    needed: set[int] = set()
    kept = []
    for left, interact, swap in reversed(steps):
        swap = swap and not needed.isdisjoint((left, left + 1))
        if swap:
            needed = {{left: left + 1, left + 1: left}.get(place, place) for place in needed}
        if interact:
            needed.update((left, left + 1))
        if interact or swap:
            kept.append(_Step(left, interact, swap))
    return kept[::-1]


def _append_step(circuit: QuantumCircuit, a: int, b: int, angles: list[Any], swap: bool) -> None:
    if not swap:
        for angle in angles:
            circuit.rzz(angle, a, b)
        return
    circuit.cx(a, b)
    for angle in angles:
        circuit.rz(angle, b)
    circuit.cx(b, a)
    circuit.cx(a, b)
