"""Finds a long line of good qubits on a device. Qiskit's layout search gives up on these."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection
from typing import TypeAlias

from qiskit.transpiler import Target

# Each qubit's neighbours, with the cost of stepping there.
_Graph: TypeAlias = dict[int, dict[int, float]]
# A line's cost, its qubits as a bit mask, and its qubits in order.
_Line: TypeAlias = tuple[float, int, tuple[int, ...]]

_BEAM = 300
# Calibration marks a coupler that does not work with an error of 1.
_WORST_ERROR = 1 - 1e-6


def error_cost(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Minus the logarithm of one instruction's fidelity, or 0 if it is not known."""
    properties = target[name].get(qubits) if name in target else None
    error = getattr(properties, "error", None) or 0.0
    return -math.log1p(-min(error, _WORST_ERROR))


def is_broken(target: Target, name: str, qubits: tuple[int, ...]) -> bool:
    """Whether calibration says that this instruction does not work."""
    return error_cost(target, name, qubits) >= -math.log1p(-_WORST_ERROR)


def find_line(
    target: Target, length: int, among: Collection[int] | None = None
) -> list[int] | None:
    """Coupled qubits in a row, with low error, using broken couplers only if it must."""
    for allow_broken in (False, True):
        graph = _coupling_graph(target, among, allow_broken)
        # Chasing low error can wall off the room that a very long line needs.
        for keep_room in (False, True):
            if line := _beam_search(target, graph, length, keep_room):
                return line
    return None


def _coupling_graph(target: Target, among: Collection[int] | None, allow_broken: bool) -> _Graph:
    graph: _Graph = {qubit: {} for qubit in sorted(among or range(target.num_qubits))}
    for name in sorted(target.operation_names):
        for pair in target.qargs_for_operation_name(name) or ():
            if len(pair) != 2 or not all(qubit in graph for qubit in pair):
                continue
            if allow_broken or not is_broken(target, name, pair):
                for start, end in (pair, pair[::-1]):
                    cost = error_cost(target, name, pair) + error_cost(target, "measure", (end,))
                    graph[start][end] = min(cost, graph[start].get(end, math.inf))
    return graph


def _beam_search(target: Target, graph: _Graph, length: int, keep_room: bool) -> list[int] | None:
    lines: list[_Line] = [(error_cost(target, "measure", (q,)), 1 << q, (q,)) for q in graph]
    for missing in range(length - 2, -1, -1):
        longer: dict[tuple[int, int], _Line] = {}
        for cost, used, line in lines:
            for qubit, step in graph[line[-1]].items():
                if not used >> qubit & 1:
                    longer.setdefault(
                        (qubit, used), (cost + step, used | 1 << qubit, (*line, qubit))
                    )
        ranked = []
        for (qubit, _), candidate in longer.items():
            room = _room(graph, qubit, candidate[1], math.inf if keep_room else missing)
            if room >= missing:
                ranked.append((-room if keep_room else 0, candidate))
        lines = [candidate for _, candidate in heapq.nsmallest(_BEAM, ranked)]
    return list(min(lines)[2]) if lines else None


def _room(graph: _Graph, end: int, used: int, enough: float) -> int:
    """How many free qubits can be reached from a line's end, counting no further than needed."""
    count, frontier = 0, [end]
    while frontier and count < enough:
        for qubit in graph[frontier.pop()]:
            if not used >> qubit & 1:
                used |= 1 << qubit
                count += 1
                frontier.append(qubit)
    return count
