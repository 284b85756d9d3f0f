"""GraphML, read with expat directly: it gives line numbers, and lets us refuse entities."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from qiskit_crid.models.readers.draft import Draft
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import (
    MAX_CELLS,
    MAX_EDGES,
    MAX_NODES,
    ContentError,
    check_limit,
    shown,
)
from qiskit_crid.models.readers.weights import edge_weights, node_weights

_MAX_DEPTH = 100
_MAX_TAGS = 2_000_000


@dataclass
class _Element:
    """A key, node or edge, with the text of its data children by key (or of its default)."""

    line: int
    attributes: dict[str, str]
    data: dict[str, list[str]] = field(default_factory=dict)


class _Document:
    """The parts of a GraphML document that matter here."""

    def __init__(self, text: str) -> None:
        self.keys: list[_Element] = []
        self.nodes: list[_Element] = []
        self.edges: list[_Element] = []
        self.graph: _Element | None = None
        self._open: list[tuple[str, _Element]] = []
        self._text: list[str] = []
        # XML allows nothing before its declaration, but editors leave blank lines there.
        body = text.lstrip()
        self._skipped = text.count("\n", 0, len(text) - len(body))
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self._open.pop()
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        parser.SkippedEntityHandler = lambda *_: self._refuse_entities()
        try:
            parser.Parse(body, True)
        except expat.ExpatError as error:
            raise ContentError(
                error.lineno + self._skipped,
                f"the XML is broken or cut short: {expat.ErrorString(error.code)}",
            ) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _doctype(self, name: str, system: str | None, public: str | None, inline: int) -> None:
        if inline:
            self._refuse_entities()

    def _refuse_entities(self) -> None:
        raise ContentError(self._line, "XML entities are not read; remove them and the DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        element = _Element(self._line, attributes)
        check_limit(element.line, len(self._open) + 1, _MAX_DEPTH, "levels of XML")
        parent = self._open[-1][0] if self._open else None
        if parent is None and tag != "graphml":
            raise ContentError(element.line, f"XML must be GraphML, got the root {shown(tag)}")
        if tag == "hyperedge" or (tag == "graph" and self.graph):
            raise ContentError(
                element.line, "there must be one graph, with no nested graphs or hyperedges"
            )
        if tag == "graph":
            self.graph = element
        elif (parent, tag) == ("graphml", "key"):
            self.keys.append(element)
        elif (parent, tag) == ("graph", "node"):
            self.nodes.append(element)
            check_limit(element.line, len(self.nodes), MAX_NODES, "nodes")
        elif (parent, tag) == ("graph", "edge"):
            self.edges.append(element)
            check_limit(element.line, len(self.edges), MAX_EDGES, "edges")
        elif tag in ("data", "default"):
            self._text = self._open[-1][1].data[attributes.get("key", "")] = []
        self._open.append((tag, element))

    def _characters(self, text: str) -> None:
        # In yEd, a weight is drawn as the edge's label.
        if self._open[-1][0] in ("data", "default", "EdgeLabel"):
            self._text.append(text)

    def attributes(self, kind: str, elements: list[_Element]) -> list[dict[str, str]]:
        """The data of each node or edge, by name. Cytoscape's edges use keys declared for nodes."""
        own = [key for key in self.keys if key.attributes.get("for", "all") in (kind, "all")]
        names = {
            (id := key.attributes.get("id", "")): key.attributes.get(
                "attr.name", key.attributes.get("yfiles.type", id)
            )
            for key in self.keys + own
        }
        defaults = {key.attributes.get("id", ""): key.data[""] for key in own if "" in key.data}
        check_limit(None, len(defaults) * len(elements), MAX_CELLS, "default values")
        for element in elements:
            if unknown := sorted(element.data.keys() - names.keys()):
                raise ContentError(element.line, f"data key {shown(unknown[0])} must have a <key>")
        return [
            {names[id]: "".join(text) for id, text in (*defaults.items(), *element.data.items())}
            for element in elements
        ]


def parse_graphml(file: InputFile) -> Draft:
    """Read the nodes and edges of a document's one graph, with their weights."""
    check_limit(None, file.text.count("<"), _MAX_TAGS, "XML tags")
    document = _Document(file.text)
    if document.graph is None:
        raise ContentError(None, "GraphML must hold a <graph>, got none")
    draft = Draft(directed=document.graph.attributes.get("edgedefault") == "directed")
    weights = node_weights(file, document.attributes("node", document.nodes))
    for node, weight in zip(document.nodes, weights, strict=True):
        draft.add_node(node.line, node.attributes.get("id", ""), weight)

    weights = edge_weights(file, document.attributes("edge", document.edges))
    default = str(draft.directed)
    for edge, weight in zip(document.edges, weights, strict=True):
        directed = edge.attributes.get("directed", default).lower() in ("true", "1")
        if draft.edges and directed != draft.directed:
            raise ContentError(edge.line, "edges must be all directed or all undirected, got both")
        draft.directed = directed
        source, target = (edge.attributes.get(end, "") for end in ("source", "target"))
        draft.add_edge(edge.line, source, target, weight)
    return draft
