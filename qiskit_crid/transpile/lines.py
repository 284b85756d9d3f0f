"""Finds a long line of good qubits on a device, clear of the couplers that do not work."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from qiskit.transpiler import Target

from qiskit_crid.transpile.targets import coupler_costs, error_cost
from qiskit_crid.util.milp import minimize

_Costs: TypeAlias = dict[int, float]
_Couplers: TypeAlias = dict[tuple[int, int], float]

# These limit work and not time, so that every machine finds the same line.
# How many partial lines the beam search keeps.
_BEAM = 300
# How often the integer program is solved, each time with the loops of its last answer forbidden.
_ROUNDS = 12
# The most nodes in the search tree of one solve.
_BRANCHES = 2000
# How many of the device's short loops are forbidden from the start.
_KNOWN_LOOPS = 500


def find_line(
    target: Target, length: int, among: Collection[int] | None = None
) -> list[int] | None:
    """Coupled qubits in a row, with low error, using broken couplers only if it must."""
    qubits = {
        qubit: error_cost(target, "measure", (qubit,))
        for qubit in sorted(among or range(target.num_qubits))
    }
    couplers, working = coupler_costs(target, qubits)
    return _beam_search(qubits, working, length) or _integer_program(qubits, couplers, length)


def _beam_search(qubits: _Costs, couplers: _Couplers, length: int) -> list[int] | None:
    """Grow the cheapest lines a qubit at a time.

    This is quick, but meets only dead ends when the line needs most of a sparse device.
    """
    steps: dict[int, _Costs] = {qubit: {} for qubit in qubits}
    for (a, b), cost in couplers.items():
        steps[a][b] = cost + qubits[b]
        steps[b][a] = cost + qubits[a]
    lines: list[tuple[float, tuple[int, ...]]] = [(cost, (q,)) for q, cost in qubits.items()]
    for _ in range(length - 1):
        longer = [
            (cost + step, (*line, qubit))
            for cost, line in lines
            for qubit, step in steps[line[-1]].items()
            if qubit not in line
        ]
        lines = heapq.nsmallest(_BEAM, longer)
    return list(min(lines)[1]) if lines else None


def _integer_program(qubits: _Costs, couplers: _Couplers, length: int) -> list[int] | None:
    """Find a line by an integer program, with a bit for each coupler, qubit and possible end.

    A chosen qubit has two chosen couplers, or one if it is an end. That also allows separate
    loops, so each loop in an answer is forbidden and the program is solved again.
    """
    import networkx as nx
    from scipy.sparse import csr_array

    nodes, edges = list(qubits), list(couplers)
    if not edges:
        return None
    sizes = (len(edges), len(nodes), len(nodes))
    touches = np.array([[node in edge for edge in edges] for node in nodes], dtype=float)
    eye = np.eye(len(nodes))
    # Rows, and the least and the most that each may sum to.
    rules: list[tuple[ArrayLike, float, float]] = [
        *((row, 0, 0) for row in np.hstack([touches, -2 * eye, eye])),
        *((row, 0, 1) for row in np.hstack([0 * touches, eye, -eye])),
        (np.repeat([0, 1, 0], sizes), length, length),
        (np.repeat([0, 0, 1], sizes), 2, 2),
    ]
    costs = np.array([*couplers.values(), *qubits.values(), *[0.0] * len(nodes)])
    loops = list(itertools.islice(nx.simple_cycles(nx.Graph(edges), 20), _KNOWN_LOOPS))
    for _ in range(_ROUNDS):
        for loop in loops:
            inside = [a in loop and b in loop for a, b in edges]
            but_one = [-(node in loop[1:]) for node in nodes]
            rules.append((np.array(inside + but_one + [0] * len(nodes)), -np.inf, 0))
        rows, least, most = map(np.array, zip(*rules, strict=True))
        solution, _ = minimize(
            costs,
            1,
            True,
            csr_array(rows),
            (least, most),
            mip_rel_gap=0.25,
            mip_max_nodes=_BRANCHES,
        )
        if solution is None:
            return None
        chosen = nx.Graph(list(itertools.compress(edges, solution > 0.5)))
        loops = nx.cycle_basis(chosen)
        if not loops:
            end = min(node for node, degree in chosen.degree if degree == 1)
            return list(nx.dfs_preorder_nodes(chosen, end))
    return None
