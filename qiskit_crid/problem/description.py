"""How a model's answers are worded and drawn.

A problem carries a `Description`, and its results keep it, also in a file. It is plain data: a
variable is given by its position in `problem.variables`, and a node by its name.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.checks import counted


def names_of(labels: Iterable[Hashable]) -> list[str]:
    """Labels as text. Any that would read alike, such as 1 and "1", are told apart."""
    texts = [(label, str(label)) for label in labels]
    counts = Counter(text for _, text in texts)
    return [text if counts[text] == 1 else repr(label) for label, text in texts]


@dataclass(frozen=True)
class Part:
    """One line of an answer, such as one side of a cut: the variables that have some value.

    Attributes:
        heading: What they are: "one side", "stops".
        value: The value that puts a variable on the line.
        items: `(variable, name)` in the order to list them; by default all, by their labels.
        start: A name that always comes first, such as a tour's depot.
        tour: Whether the names are visited in turn, and then the first again.
        arcs: For a route, the names of the tail and the head of each of the `items`.
    """

    heading: str
    value: int = 1
    items: tuple[tuple[int, str | int], ...] | None = None
    start: str | int | None = None
    tour: bool = False
    arcs: tuple[tuple[str, str], ...] = ()

    def names(self, solution: Solution) -> list[str]:
        """What is on the line, as text."""
        return list(map(str, self._chosen(solution, names_of(solution.assignment))))

    def labels(self, solution: Solution) -> list[Hashable]:
        """The same, as the user gave it."""
        return self._chosen(solution, solution.assignment)

    def stops(self, solution: Solution) -> list[str]:
        """The nodes along a route; none if this is not one, or its arcs form no single path."""
        path = [self.arcs[place] for place in self._path(solution)]
        return [*(tail for tail, _ in path[:1]), *(head for _, head in path)]

    def _path(self, solution: Solution) -> list[int]:
        """The positions of the chosen `arcs` in order, if they form a single path."""
        values = list(solution.assignment.values())
        items = self.items if self.arcs and self.items else ()
        chosen = [place for place, (variable, _) in enumerate(items) if values[variable]]
        leaving = {self.arcs[place][0]: place for place in chosen}
        origins = leaving.keys() - {self.arcs[place][1] for place in chosen}
        node = min(origins, default=None)
        path = []
        while node is not None and node in leaving:
            path.append(leaving.pop(node))
            node = self.arcs[path[-1]][1]
        return path if len(path) == len(chosen) else []

    def _chosen(self, solution: Solution, labels: Iterable[Hashable]) -> list[Hashable]:
        values = list(solution.assignment.values())
        items = enumerate(labels) if self.items is None else self.items
        if self.items and (path := self._path(solution)):
            items = tuple(self.items[place] for place in path)
        names = [name for variable, name in items if values[variable] == self.value]
        return [*([] if self.start is None else [self.start]), *names]


@dataclass(frozen=True)
class Total:
    """A figure of a solution besides its value, such as a knapsack's weight.

    Attributes:
        heading: Its name.
        weights: A number for each variable, for w·x; or a matrix, for √(xᵀWx).
        limit: The most that is allowed, if there is a limit.
        percent: Whether it is shown in per cent.
    """

    heading: str
    weights: tuple[float, ...] | tuple[tuple[float, ...], ...]
    limit: float | None = None
    percent: bool = False

    def of(self, solution: Solution) -> float:
        """Its value for a solution."""
        values = np.array(list(solution.assignment.values()))
        weights = np.array(self.weights)
        if weights.ndim == 1:
            return float(weights @ values)
        return math.sqrt(max(values @ weights @ values, 0.0))


@dataclass(frozen=True)
class Edge:
    """A line between two nodes.

    Attributes:
        tail: The name of the node where it starts.
        head: The name of the node where it ends.
        variables: It is drawn bold if any of these is not 0.
        control: A control whose value is written on it, such as its toll.
    """

    tail: str
    head: str
    variables: tuple[int, ...] = ()
    control: str | None = None


@dataclass(frozen=True)
class Network:
    """What a solution is drawn on. Nodes named in the answer's first part are filled.

    If that part is a tour, its legs are drawn, and need no edges.

    Attributes:
        nodes: Their distinct names.
        edges: The lines between them.
        positions: `(x, y)` for each node; by default they are laid out automatically.
        cut: Whether an edge is bold when just one of its ends is filled.
        directed: Whether edges are arrows.
    """

    nodes: tuple[str, ...]
    edges: tuple[Edge, ...] = ()
    positions: tuple[tuple[float, float], ...] = ()
    cut: bool = False
    directed: bool = False


@dataclass(frozen=True)
class Description:
    """A model in its own words.

    Attributes:
        model: Its name: "Max-Cut".
        size: Its size: "15 nodes, 20 edges".
        noun: What a solution is called: "cut".
        quantity: What its value is called: "weight", "energy".
        unit: The unit of the value, if it has one: "Ha".
        parts: The lines of an answer. With none, the variables' values are listed.
        totals: Further figures of a solution.
        network: What to draw a solution on, if there is a picture.
        ranges: `(low, high)` of each variable, if any is an integer. A run fills this in.
    """

    model: str = ""
    size: str = ""
    noun: str = "solution"
    quantity: str = "value"
    unit: str = ""
    parts: tuple[Part, ...] = ()
    totals: tuple[Total, ...] = ()
    network: Network | None = None
    ranges: tuple[tuple[int, int], ...] = ()

    def read(self, solution: Solution) -> dict[str, Any]:
        """A solution in the model's own terms: a list for each part, a number for each total."""
        parts: dict[str, Any] = {part.heading: part.labels(solution) for part in self.parts}
        return parts | {total.heading: total.of(solution) for total in self.totals}

    def completed(self, decoder: Decoder) -> Description:
        """With a plain name and size if it has none, and with the variables' ranges."""
        encoding = decoder.encoding
        quantity = self.quantity
        model = "Binary problem" if encoding.binary else "Integer problem"
        noun = "variable"
        if not decoder.objective.core.terms.diagonal:
            model, noun = "Hamiltonian", "qubit"
            quantity = "energy" if quantity == Description.quantity else quantity
        size = counted(len(decoder.variables), noun)
        if decoder.conditions is not None:
            size += ", with constraints"
        return replace(
            self,
            model=self.model or model,
            size=self.size or size,
            quantity=quantity,
            ranges=() if encoding.binary else tuple(encoding.ranges.values()),
        )
