"""Edge lists and CSV: one edge, or one lone node, a row."""

from __future__ import annotations

import re

from qiskit_crid.models.readers.cells import SPREADSHEET_ERROR, heading, is_integer
from qiskit_crid.models.readers.draft import Draft, Edge
from qiskit_crid.models.readers.edge_header import Layout, find_layout
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import MAX_EDGES, ContentError, check_limit, shown
from qiskit_crid.models.readers.table import Table, TableRow
from qiskit_crid.models.readers.weights import edge_weights

# What networkx.write_edgelist puts after the two nodes: {} or {'weight': 2.5, ...}.
_ATTRIBUTE = re.compile(
    r"""['"]([^'"]*)['"]: *(?:np\.\w+\(([^)]*)|['"]([^'"]*)['"]|((?:[^,}]|,(?! *['"]))*+))"""
)


def parse_edge_list(file: InputFile) -> Draft:
    """Read the rows below any title and header."""
    table = file.table
    check_limit(None, sum(len(row.cells) > 1 for row in table.rows[1:]), MAX_EDGES, "edges")
    layout = find_layout(file)
    rows = [
        row
        for row in table.rows[layout.start :]
        if layout.header is None or row.cells != layout.header.cells
    ]
    draft = Draft(directed=_is_directed(layout, rows), delimiter=table.delimiter)
    lone = []
    for row in rows:
        source, target = row.cell(layout.source), row.cell(layout.target)
        weight = _weight(table, layout, row)
        if source and not target and not weight:
            lone.append((row.line, source))
            draft.mention_node(row.line, source)
            continue
        for end in (source, target):
            if not end or SPREADSHEET_ERROR.fullmatch(end):
                raise ContentError(
                    row.line, f"an edge must have two nodes, got {shown(end)} as one"
                )
            draft.mention_node(row.line, end)
        if weight == "" and layout.header is None:
            raise ContentError(
                row.line,
                "this edge's weight is missing, though others have one; put # before a title, "
                "and write an adjacency list as one edge a row",
            )
        draft.add_edge(row.line, source, target, weight)
    if table.hash_line and any(label.startswith("#") for label in draft.nodes):
        raise ContentError(
            table.hash_line,
            "this line may be a comment or an edge; put quotation marks round labels that "
            "start with #, and a space after the # of a comment",
        )
    _check_lone_nodes(draft, lone)
    _resolve_attributes(file, draft)
    return draft


def _weight(table: Table, layout: Layout, row: TableRow) -> str | None:
    width = len(layout.header.cells) if layout.header else 3
    if table.delimiter == " " and layout.weight == width - 1:
        weight = " ".join(row.cells[width - 1 :])  # A formula may hold spaces.
    elif len(row.cells) > width:
        raise ContentError(
            row.line,
            f"a row must have at most {width} cells, got {len(row.cells)}; name every column in "
            "a header, and put quotation marks round a cell that holds the delimiter",
        )
    elif layout.weight is None:
        return None
    else:
        weight = row.cell(layout.weight)
    return weight


def _resolve_attributes(file: InputFile, draft: Draft) -> None:
    """Replace each dictionary of attributes with the weight in it."""
    texts = {i: edge.weight for i, edge in enumerate(draft.edges) if edge.weight}
    attributes = {
        index: {name: "".join(value) for name, *value in _ATTRIBUTE.findall(text)}
        for index, text in texts.items()
        if text.startswith("{") and text.endswith("}") and (text == "{}" or _ATTRIBUTE.search(text))
    }
    for index, weight in zip(attributes, edge_weights(file, [*attributes.values()]), strict=True):
        draft.edges[index] = Edge(*draft.edges[index][:3], weight)


def _is_directed(layout: Layout, rows: list[TableRow]) -> bool:
    """Gephi marks direction in a column called Type."""
    names = [heading(cell) for cell in layout.header.cells] if layout.header else []
    return "type" in names and all(
        row.cell(names.index("type")).casefold() == "directed" for row in rows
    )


def _check_lone_nodes(draft: Draft, lone: list[tuple[int, str]]) -> None:
    """Refuse a one-cell row that is more likely a count, a note or a badly split edge."""
    if lone and not draft.edges:
        raise ContentError(
            lone[0][0],
            f"found no edges; a row must be 'source target [weight]', got {shown(lone[0][1])}",
        )
    joined = {end for edge in draft.edges for end in (edge.source, edge.target)}
    numbered = all(map(is_integer, joined))
    marks = {mark for mark in " \t,;|" if not any(mark in label for label in joined)}
    for line, label in lone:
        if (numbered and not is_integer(label)) or not marks.isdisjoint(label):
            raise ContentError(
                line,
                f"{shown(label)} is neither an edge nor a node like the others; "
                "use the same delimiter on every row, and put # before a note",
            )
    if len(lone) == 1 and lone[0] == (next(iter(draft.nodes.values())).place, str(len(joined))):
        raise ContentError(
            lone[0][0],
            f"{lone[0][1]} may be a node or the number of nodes; "
            "remove a count, or move a lone node to the end",
        )
