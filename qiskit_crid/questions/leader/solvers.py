"""Exact solvers for three kinds of constraints, each far quicker than a general MILP.

A solver is chosen from the rows alone, so it serves a problem from a file as it does a model.
Each minimizes costs·x.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from qiskit_crid.problem.follower import Rows
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints
from qiskit_crid.util.milp import seconds_left

# The most cells in the table of a knapsack's dynamic program.
_MOST_CELLS = 20_000_000
# Past this many nodes, a MILP's bounds do better on sparse graphs than the colouring bound here.
_MOST_GRAPH_NODES = 160
# Nodes of the search for an independent set that take about a millisecond.
_NODES_A_UNIT = 50


class Solve(NamedTuple):
    """What an exact solve found.

    Attributes:
        ones: Feasible responses, unpacked. If the solve finished, the best of all is among them.
        finished: False if a limit of work or time cut it short.
        work: Roughly its time in milliseconds, from counts alone.
    """

    ones: Bits
    finished: bool
    work: float


class Solver(Protocol):
    """Minimizes costs·x under the rows that it was made for.

    Attributes:
        quick: Whether a solve takes a few milliseconds at the most.
    """

    quick: bool

    def __call__(self, costs: Floats, known: Bits | None, most_work: float) -> Solve | None:
        """None if it cannot take such costs. A `known` response need only be beaten."""


def solver_for(rows: Rows) -> Solver | None:
    """A solver that suits these constraints, if there is one."""
    matrix = rows.matrix
    limits = np.floor(rows.limits + rows.tolerances)
    if (ends := _network(rows)) is not None:
        return ShortestPath(*ends)
    packing = (matrix.data > 0).all() and (matrix.data == matrix.data.round()).all()
    if not packing or (limits < 0).any():
        return None
    if len(limits) == 1 and matrix.shape[1] * limits[0] <= _MOST_CELLS:
        return Knapsack(matrix.toarray()[0].astype(np.intp), int(limits[0]))
    if (matrix.data == 1).all() and (limits == 1).all() and matrix.shape[1] <= _MOST_GRAPH_NODES:
        conflicts = (matrix.T @ matrix).toarray() > 0
        return IndependentSet(conflicts & ~np.eye(len(conflicts), dtype=bool))
    return None


class Knapsack:
    """One row of whole weights, by dynamic programming over the capacity."""

    def __init__(self, weights: Ints, capacity: int) -> None:
        self._weights = weights
        self._capacity = capacity
        self.quick = len(weights) * capacity <= _MOST_CELLS // 10

    def __call__(self, costs: Floats, known: Bits | None, most_work: float) -> Solve:
        weights, room = self._weights, self._capacity
        items = np.flatnonzero((costs < 0) & (weights <= room))
        least = np.zeros(room + 1)
        taken = np.zeros((len(items), room + 1), dtype=bool)
        for row, item in zip(taken, items, strict=True):
            weight = weights[item]
            with_item = least[: room + 1 - weight] + costs[item]
            row[weight:] = with_item < least[weight:]
            np.minimum(least[weight:], with_item, out=least[weight:])
        ones = np.zeros((1, len(costs)), dtype=np.uint8)
        for row, item in zip(taken[::-1], items[::-1], strict=True):
            if row[room]:
                ones[0, item] = 1
                room -= weights[item]
        return Solve(ones, True, 0.5 + taken.size * 3e-6)


class ShortestPath:
    """One unit of flow through a network whose arcs are the bits, by Dijkstra's method."""

    def __init__(self, tails: Ints, heads: Ints, origin: int, destination: int) -> None:
        import networkx as nx

        self._graph: Any = nx.MultiDiGraph()
        for arc, (tail, head) in enumerate(zip(tails.tolist(), heads.tolist(), strict=True)):
            self._graph.add_edge(tail, head, arc)
        self._ends = origin, destination
        self.quick = True

    def __call__(self, costs: Floats, known: Bits | None, most_work: float) -> Solve | None:
        import networkx as nx

        # With a negative cost, the best flow may go round a cycle as well.
        if costs.min() < -1e-13 * np.abs(costs).max() or not nx.has_path(self._graph, *self._ends):
            return None
        length = costs.clip(min=0).tolist().__getitem__
        nodes = nx.dijkstra_path(
            self._graph, *self._ends, weight=lambda _, __, arcs: min(map(length, arcs))
        )
        ones = np.zeros((1, len(costs)), dtype=np.uint8)
        for tail, head in nx.utils.pairwise(nodes):
            ones[0, min(self._graph[tail][head], key=length)] = 1
        return Solve(ones, True, 0.3 + len(costs) * 0.002)


def _network(rows: Rows) -> tuple[Ints, Ints, int, int] | None:
    """Each bit's tail and head, the origin and the destination, if the rows conserve one flow."""
    if len(rows.limits) % 2 or not len(rows.limits) or (np.abs(rows.matrix.data) != 1).any():
        return None
    # An equality is a row followed by its negative.
    nodes, supply = rows.matrix[::2], rows.limits[::2]
    if (nodes + rows.matrix[1::2]).count_nonzero() or (supply != -rows.limits[1::2]).any():
        return None
    signs = nodes.toarray()
    one_of_each = all(((signs == sign).sum(axis=0) == 1).all() for sign in (1, -1))
    if not one_of_each or sorted(supply[supply != 0]) != [-1, 1]:
        return None
    return signs.argmax(axis=0), signs.argmin(axis=0), int(supply.argmax()), int(supply.argmin())


class IndependentSet:
    """Items of which some pairs exclude each other, by branch and bound.

    The items that are left are covered by cliques. A set holds at most one item of each, so the
    cliques' weights bound its worth. An item's worth may be split among several cliques.
    """

    def __init__(self, conflicts: Flags) -> None:
        self._conflicts = conflicts
        self.quick = False

    def __call__(self, costs: Floats, known: Bits | None, most_work: float) -> Solve:
        wanted = np.flatnonzero(costs < 0)
        items = wanted[_ordered(self._conflicts[np.ix_(wanted, wanted)], -costs[wanted])]
        # Sets of items are the bits of Python's integers.
        neighbours = [
            sum(1 << int(other) for other in np.flatnonzero(row))
            for row in self._conflicts[np.ix_(items, items)]
        ]
        floor = -1.0 if known is None else float(-costs @ known)
        search = _SetSearch((-costs[items]).tolist(), neighbours, floor, most_work * _NODES_A_UNIT)
        finished = search.extend(0, 0.0, (1 << len(items)) - 1)
        ones = np.zeros((len(search.found), len(costs)), dtype=np.uint8)
        for row, chosen in zip(ones, search.found, strict=True):
            row[items[list(_members(chosen))]] = 1
        if known is not None:
            ones = np.vstack([ones, known])
        return Solve(ones, finished, 1 + search.nodes / _NODES_A_UNIT)


def _ordered(conflicts: Flags, worth: Floats) -> Ints:
    """An order for branching, from last to first: the item that excludes the most worth goes last.

    Only the items before it count. The search tree is about a tenth of that of an order by worth.
    """
    excluded = conflicts @ worth
    order = np.empty(len(worth), dtype=np.intp)
    for place in reversed(range(len(worth))):
        order[place] = item = excluded.argmax()
        excluded -= conflicts[item] * worth[item]
        excluded[item] = -np.inf
    return order


class _SetSearch:
    """The recursion of `IndependentSet`. `found` holds each set that was the best in its turn."""

    def __init__(
        self, worth: list[float], neighbours: list[int], best: float, most_nodes: float
    ) -> None:
        self._worth = worth
        self._neighbours = neighbours
        self._best = best
        self._most_nodes = most_nodes
        self.found: list[int] = []
        self.nodes = 0

    def extend(self, chosen: int, value: float, free: int) -> bool:
        """Try the ways to add `free` items to those `chosen`. False if a limit stopped it."""
        self.nodes += 1
        if self.nodes > self._most_nodes or (self.nodes % 512 == 0 and not seconds_left()):
            return False
        if not free and value > self._best:
            self._best = value
            self.found.append(chosen)
        for item, bound in reversed(self._bounds(free)):
            if value + bound <= self._best:
                break
            free ^= 1 << item
            compatible = free & ~self._neighbours[item]
            if not self.extend(chosen | 1 << item, value + self._worth[item], compatible):
                return False
        return True

    def _bounds(self, free: int) -> list[tuple[int, float]]:
        """The items in an order, each with a bound on any set of it and those before it."""
        uncovered = self._worth.copy()
        neighbours = self._neighbours
        bounds: list[tuple[int, float]] = []
        total = 0.0
        while free:
            clique = []
            candidates = free
            weight = np.inf
            while candidates:
                item = (candidates & -candidates).bit_length() - 1
                clique.append(item)
                candidates &= neighbours[item]
                if uncovered[item] < weight:
                    weight = uncovered[item]
            total += weight
            for item in clique:
                uncovered[item] -= weight
                if uncovered[item] <= 0:
                    free ^= 1 << item
                    bounds.append((item, total))
        return bounds


def _members(items: int) -> Iterator[int]:
    return (item for item in range(items.bit_length()) if items >> item & 1)
