"""Puts qubits on a line so that few gates cross each cut of it."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import scipy

from qiskit_crid.util.arrays import Ints

# About the most steps for all greedy orders together. It sets how many first qubits are tried.
_PLACEMENTS = 20_000


def line_order(width: int, pairs: Collection[tuple[int, int]]) -> list[int]:
    """The qubit at each place: the given order, unless one with lighter cuts is found."""
    edges = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)
    given = list(range(width))
    if crossings(given, edges).max(initial=0) <= 1:
        return given
    ends = np.concatenate([edges, edges[:, ::-1]])
    graph = scipy.sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (width, width))
    banded = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).tolist()
    neighbours = [part.tolist() for part in np.split(graph.indices, graph.indptr[1:-1])]
    starts = banded[:: 1 + width * (width + len(edges)) // _PLACEMENTS]
    orders = [given, banded, *(_greedy(neighbours, start) for start in starts)]
    # A cut's bond can grow exponentially with the edges that cross it.
    return min(orders, key=lambda order: np.logaddexp2.reduce(crossings(order, edges)))


def crossings(order: list[int], edges: Ints) -> Ints:
    """How many of the (edges, 2) pairs span the gap after each place."""
    places = np.sort(np.argsort(order)[edges], axis=1)
    opened, closed = (np.bincount(ends, minlength=len(order)) for ends in places.T)
    return np.cumsum(opened - closed)


def _greedy(neighbours: list[list[int]], start: int) -> list[int]:
    """Always place the waiting qubit that adds least to the cut; of equals, the longest waiting."""
    growth = [len(others) for others in neighbours]
    unplaced = dict.fromkeys(range(len(neighbours)))
    waiting = {start: None}
    order = []
    while unplaced:
        qubit = min(waiting, key=growth.__getitem__) if waiting else next(iter(unplaced))
        order.append(qubit)
        waiting.pop(qubit, None)
        del unplaced[qubit]
        for other in neighbours[qubit]:
            if other in unplaced:
                growth[other] -= 2
                waiting.setdefault(other)
    return order
