"""`read_graph`: tell a graph file's format from its content, and read it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qiskit_crid.models.readers.counted import parse_dimacs, parse_gset
from qiskit_crid.models.readers.detect import FORMAT_NAMES, detect_format
from qiskit_crid.models.readers.draft import Draft
from qiskit_crid.models.readers.edge_list import parse_edge_list
from qiskit_crid.models.readers.graphml import parse_graphml
from qiskit_crid.models.readers.input_file import InputFile, opened
from qiskit_crid.models.readers.matrix import parse_matrix, parse_matrix_market
from qiskit_crid.models.readers.node_link import parse_node_link
from qiskit_crid.models.readers.source import ContentError
from qiskit_crid.util.checks import check_choice
from qiskit_crid.util.files import FilePath

if TYPE_CHECKING:
    import networkx as nx

_PARSERS: dict[str, Callable[[InputFile], Draft]] = {
    "edgelist": parse_edge_list,
    "csv": parse_edge_list,
    "gset": parse_gset,
    "dimacs": parse_dimacs,
    "graphml": parse_graphml,
    "json": parse_node_link,
    "matrix": parse_matrix,
    "mtx": parse_matrix_market,
}
GRAPH_FORMATS = tuple(_PARSERS)


def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> nx.Graph[Any]:
    """Read a graph from an edge list, a matrix, or a Gset, DIMACS, GraphML or JSON file.

    Each assumption that the file leaves open gives a `UserWarning`.

    Gset, DIMACS and Matrix Market number nodes from 1, and their counts must match their content.
    A matrix without labels numbers them from 0. Labels that differ in case are different nodes.

    An edge's weight is the column or attribute called ``weight``. Failing that, it is the only one
    called ``w``, ``wt``, ``value``, ``cost``, ``distance``, ``length`` or ``capacity``, or else
    the only one that holds numbers. In an edge list, if any edge has a weight then all must.

    ``a b`` and ``b a`` with the same weight are one edge in DIMACS and in JSON that is not a
    multigraph, and elsewhere they are two. A graph is directed if GraphML or JSON says so, if it is
    DIMACS's ``p sp``, if a ``Type`` column says ``Directed`` on every row, or if its matrix is
    neither symmetric nor triangular.

    Args:
        path: The file, which may be compressed or an .xlsx workbook. Its extension plays no part.
        format: ``"edgelist"`` (or ``"csv"``), ``"gset"``, ``"dimacs"``, ``"graphml"``,
            ``"json"``, ``"matrix"`` or ``"mtx"``. By default it is told from the content.
        encoding: Needed only for text that is neither Unicode nor Western European.
        sheet: The name of a workbook's sheet; by default the first with data.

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
        check_choice("format", format, GRAPH_FORMATS)
    with opened(path, encoding, sheet) as file:
        found = format or detect_format(file, "maxcut")
        if found not in GRAPH_FORMATS:
            reader = "read_returns" if found == "returns" else "read_problem"
            raise ContentError(
                None,
                f"this looks like {FORMAT_NAMES[found]}, not a graph; use {reader}, or if it is "
                "a list of edges, pass format='edgelist'",
            )
        return as_graph(file, parse_graph(file, found, stated=format is not None))


def parse_graph(file: InputFile, format: str, *, stated: bool) -> Draft:
    """Read one of `GRAPH_FORMATS`, which the user has `stated` or was detected."""
    file.stated = stated
    draft = _PARSERS[format](file)
    first = draft.edges[0][1:] if draft.edges else None
    if format == "edgelist" and not stated and first in (("0", "1", None), ("0", "1", "2")):
        top = file.table.rows[0]
        if file.table.delimiter != " " and draft.edges[0].place == top.line:
            file.note(
                top.line,
                "took this row as an edge, though pandas writes such a header; if it is one, "
                "remove it, and if not, pass format='edgelist'",
            )
    return draft


def as_graph(file: InputFile, draft: Draft) -> nx.Graph[Any]:
    """Build the graph, and mention what a model of it may count otherwise than was meant."""
    graph = draft.build(file)
    if loops := [edge for edge in draft.edges if edge.source == edge.target]:
        file.note(
            loops[0].place,
            f"the diagonal is not empty: {len(loops):,} of the edges join a node to itself. "
            "Max-Cut ignores them, and an independent set leaves those nodes out. If the file is "
            "a QUBO, read it as a problem with model='qubo'",
        )
    if draft.both_ways():
        file.note(
            None,
            "every edge is listed in both directions, and both are kept, so each counts twice; "
            "if they mean one edge, list it once",
        )
    return graph
