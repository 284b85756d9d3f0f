"""Lays a circuit on two rows of a heavy-hex device, with no swap.

It serves a *ladder*: each half of the qubits is a chain, and a few RZZ gates, the rungs, join the
halves. On the device a spare qubit lies between the ends of a rung. It takes their parity, is
turned by the rung's angle, and gives the parity back, which costs four gates.
"""

from __future__ import annotations

from itertools import islice

import rustworkx
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target

from qiskit_crid.transpile.targets import coupler_costs, error_cost

# The most layouts that are compared, and the most steps of the VF2 search for them. They limit work
# and not time, so that every machine finds the same qubits.
_MOST_PLACEMENTS = 4000
_MOST_STEPS = 3_000_000


def with_bridges(circuit: QuantumCircuit) -> QuantumCircuit | None:
    """A ladder with a spare qubit added for each rung, or None for any other circuit."""
    half, odd = divmod(circuit.num_qubits, 2)
    rungs = {}
    has_other_gates = False
    for index, item in enumerate(circuit.data):
        if len(item.qubits) < 2 or item.name == "barrier":
            continue
        low, *_, high = sorted(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "rzz" and high - low == half:
            rungs[index] = low
        elif high - low > 1 or high == half:
            return None
        # Circuits of RZZ alone, as in QAOA, are left to the swap network.
        has_other_gates |= item.name != "rzz"
    if odd or not rungs or not has_other_gates:
        return None
    places = sorted(set(rungs.values()))
    spares = QuantumRegister(len(places), "bridge")
    bridged = circuit.copy_empty_like()
    bridged.add_register(spares)
    for index, item in enumerate(circuit.data):
        if index not in rungs:
            bridged.append(item)
            continue
        spare = spares[places.index(rungs[index])]
        bridged.cx(item.qubits, spare)
        bridged.rz(item.params[0], spare)
        bridged.cx(item.qubits, spare)
    return bridged


def placements(circuit: QuantumCircuit, target: Target) -> list[tuple[float, list[int]]]:
    """Layouts in which every gate has a working coupler, as (total error, layout)."""
    uses: dict[tuple[int, ...], int] = {}
    for item in circuit.data:
        if len(item.qubits) == 2 and item.name != "barrier":
            pair = tuple(sorted(circuit.find_bit(qubit).index for qubit in item.qubits))
            uses[pair] = uses.get(pair, 0) + 1
    working = coupler_costs(target, range(target.num_qubits))[1]
    readouts = [error_cost(target, "measure", (qubit,)) for qubit in range(target.num_qubits)]

    def cost(layout: list[int]) -> float:
        ends = [sorted((layout[a], layout[b])) for a, b in uses]
        gates = sum(
            working[a, b] * count for (a, b), count in zip(ends, uses.values(), strict=True)
        )
        return gates + sum(readouts[qubit] for qubit in layout)

    device = _graph(target.num_qubits, list(working))
    wanted = _graph(circuit.num_qubits, [(a, b) for a, b in uses])
    mappings = rustworkx.vf2_mapping(
        device, wanted, subgraph=True, induced=False, id_order=False, call_limit=_MOST_STEPS
    )
    layouts = (sorted(one, key=one.__getitem__) for one in islice(mappings, _MOST_PLACEMENTS))
    return [(cost(layout), layout) for layout in layouts]


def _graph(nodes: int, edges: list[tuple[int, int]]) -> rustworkx.PyGraph[int, None]:
    graph: rustworkx.PyGraph[int, None] = rustworkx.PyGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_edges_from_no_data(edges)
    return graph
