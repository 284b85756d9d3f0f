"""`read_graph`: tell a graph file's format from its content, and read it."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from qiskit_crid.models.readers.counted import looks_like_gset, parse_dimacs, parse_gset
from qiskit_crid.models.readers.detect import holds_returns, structured_format
from qiskit_crid.models.readers.draft import Draft
from qiskit_crid.models.readers.edge_list import parse_edge_list
from qiskit_crid.models.readers.graphml import parse_graphml
from qiskit_crid.models.readers.node_link import parse_node_link
from qiskit_crid.models.readers.source import ContentError, opened
from qiskit_crid.models.readers.table import split_table
from qiskit_crid.util.checks import check_choice
from qiskit_crid.util.files import FilePath

if TYPE_CHECKING:
    import networkx as nx

FORMATS = ("edgelist", "csv", "gset", "dimacs", "graphml", "json")

# Their lines would pass for an edge list, and give a wrong graph.
_UNREAD_FORMATS = {
    "Matrix Market": r"\A\s*%%MatrixMarket",
    "Pajek": r"^\*vertices\b",
    "GML": r"^graph\s*\[",
    "DOT": r"^(?:strict )?(?:di)?graph\b[^\n{]{0,99}\{",
    "TSPLIB": r"^DIMENSION ?:",
}


def read_graph(
    path: FilePath, *, format: str | None = None, encoding: str | None = None
) -> nx.Graph[Any]:
    """Read a graph from an edge list or CSV, Gset, DIMACS, GraphML or node-link JSON file.

    Args:
        path: The file. Its extension plays no part.
        format: ``"edgelist"`` (or ``"csv"``), ``"gset"``, ``"dimacs"``, ``"graphml"`` or
            ``"json"``. By default it is told from the content.
        encoding: Needed only for text that is neither Unicode nor Western European.

    Returns:
        A NetworkX graph with the file's nodes in the file's order, labelled by ints if every
        label is a plain int and by text otherwise. It is a multigraph only if there are parallel
        edges, and directed only if the file says so. Every edge has a ``weight``, 1.0 by default;
        a node has one if the file gives it. A weight is a float, or a `ParameterExpression` if it
        is a formula such as ``2 + 0.5*cos(pi*t)``; each name in a file is one `Parameter`.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is malformed, ambiguous or past a limit. The message gives the file,
            the line and the cause.
    """
    if format is not None:
        check_choice("format", format, FORMATS)
    with opened(path, encoding) as text:
        return _parse(text, format or structured_format(text)).build()


def _parse(text: str, format: str | None) -> Draft:
    if format == "json":
        return parse_node_link(text)
    if format == "graphml":
        return parse_graphml(text)
    if format == "dimacs":
        return parse_dimacs(text)
    for name, signature in _UNREAD_FORMATS.items():
        if format is None and re.search(signature, text[:2000], re.IGNORECASE | re.MULTILINE):
            raise ContentError(
                None,
                f"this looks like {name}, which is not read; save it as an edge list, Gset, "
                "DIMACS, GraphML or node-link JSON",
            )
    table = split_table(text)
    if format is None and holds_returns(table):
        raise ContentError(
            None,
            "this looks like asset returns or a matrix, not a list of edges; "
            "if it is one, give the format 'edgelist'",
        )
    if format == "gset" or (format is None and looks_like_gset(table)):
        return parse_gset(table)
    return parse_edge_list(table)
