"""A graph as its file spells it, and the one place that checks it and builds the real one."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from qiskit_crid.models.readers.cells import NumberStyle, alike_labels, clean_label, typed_labels
from qiskit_crid.models.readers.formula import WeightReader
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import (
    MAX_EDGES,
    MAX_NODES,
    ContentError,
    Place,
    check_limit,
    shown,
)

if TYPE_CHECKING:
    import networkx as nx


class Node(NamedTuple):
    """Where a node first appears, and its weight if it has one."""

    place: Place
    weight: str | None


class Edge(NamedTuple):
    """An edge, whose weight is 1 if it has none."""

    place: Place
    source: str
    target: str
    weight: str | None


@dataclass
class Draft:
    """Nodes and edges in the file's order, with labels and weights still as text.

    Attributes:
        mirrored: It came from a symmetric matrix, so each edge stands for two entries.
    """

    directed: bool = False
    mirrored: bool = False
    delimiter: str = ""
    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)

    def add_node(self, place: Place, label: str, weight: str | None = None) -> None:
        """Declare a node, which must be new."""
        label = clean_label(label)
        if not label:
            raise ContentError(place, "a node must have an id, got none")
        if label in self.nodes:
            raise ContentError(place, f"node {shown(label)} must be declared once, got it again")
        self.nodes[label] = Node(place, weight)
        check_limit(place, len(self.nodes), MAX_NODES, "nodes")

    def mention_node(self, place: Place, label: str) -> None:
        """Declare a node unless it is known."""
        if clean_label(label) not in self.nodes:
            self.add_node(place, label)

    def add_edge(self, place: Place, source: str, target: str, weight: str | None) -> None:
        """Add an edge, whose ends may be declared later."""
        self.edges.append(Edge(place, clean_label(source), clean_label(target), weight))
        check_limit(place, len(self.edges), MAX_EDGES, "edges")

    def both_ways(self) -> bool:
        """Whether the edges have no direction, and yet each is listed from both of its ends."""
        listed = Counter(edge[1:] for edge in self.edges if edge.source != edge.target)
        mirrored = all(listed[v, u, weight] == count for (u, v, weight), count in listed.items())
        return not self.directed and len(listed) > 2 and mirrored

    def build(self, file: InputFile) -> nx.Graph[Any]:
        """Return the simplest kind of NetworkX graph that loses no edge and no direction."""
        import networkx as nx

        self._check_labels()
        if remark := alike_labels(self.nodes):
            file.note(None, remark)
        bare = [edge for edge in self.edges if edge.weight is None]
        if 0 < len(bare) < len(self.edges):
            file.note(
                bare[0].place,
                f"took 1 for the missing weight of {len(bare):,} of the {len(self.edges):,} edges",
            )
        entries: list[Node | Edge] = [*self.nodes.values(), *self.edges]
        texts = {entry.weight for entry in entries if entry.weight}
        weights = WeightReader(NumberStyle.of(texts, self.delimiter))
        labels = dict(zip(self.nodes, typed_labels(list(self.nodes)), strict=True))

        pair = tuple if self.directed else frozenset
        pairs = {pair((edge.source, edge.target)) for edge in self.edges}
        graph: nx.Graph[Any]
        if len(pairs) < len(self.edges):
            graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        else:
            graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(labels.values())
        for label, (place, text) in self.nodes.items():
            if text is not None:
                graph.nodes[labels[label]]["weight"] = weights.read(place, text)
        for place, source, target, text in self.edges:
            weight = 1.0 if text is None else weights.read(place, text)
            graph.add_edge(labels[source], labels[target], weight=weight)
        return graph

    def _check_labels(self) -> None:
        if not self.nodes:
            raise ContentError(None, "the graph must have at least one node, got none")
        for edge in self.edges:
            for end in (edge.source, edge.target):
                if end not in self.nodes:
                    raise ContentError(
                        edge.place, f"an edge must join declared nodes, got {shown(end)}"
                    )
        for label, node in self.nodes.items():
            if (whole := re.fullmatch(r"(\d+)[.,]0", label)) and whole[1] in self.nodes:
                raise ContentError(
                    node.place,
                    f"{shown(label)} and {shown(whole[1])} would be two nodes; "
                    "spell each label one way",
                )
