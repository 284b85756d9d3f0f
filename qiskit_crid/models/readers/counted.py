"""Gset (rudy) and DIMACS: formats that state their counts and number nodes from 1."""

from __future__ import annotations

import re
from collections import Counter

from qiskit_crid.models.readers.cells import is_integer
from qiskit_crid.models.readers.draft import Draft, Edge, Node
from qiskit_crid.models.readers.source import (
    MAX_EDGES,
    MAX_NODES,
    ContentError,
    check_limit,
    numbered_lines,
    shown,
)
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Row, Table

_PROBLEM_LINE = re.compile(r"^[^\S\n]*p[^\S\n]+[a-z]+[^\S\n]+\d+[^\S\n]+\d+", re.I | re.M)
_DIMACS_EDGE = re.compile(r"^[^\S\n]*e[^\S\n]+\d+[^\S\n]+\d+[^\S\n]*$", re.I | re.M)
# The tag of an edge line, for each kind of problem.
_EDGE_TAGS = {"edge": "e", "edges": "e", "col": "e", "sp": "a"}


def looks_like_dimacs(text: str) -> bool:
    """Whether there is a problem line, or every line is an edge line that has lost it."""
    if _PROBLEM_LINE.search(text):
        return True
    lines = [line for line in text[:4096].split("\n")[:-1] if line.strip()[:1] not in "c"]
    return len(lines) > 2 and all(map(_DIMACS_EDGE.match, lines))


def looks_like_gset(table: Table) -> bool:
    """Whether two counts stand above rows of numbered edges, refusing if it cannot be told."""
    rows = _below_titles(table)
    if not rows or len(rows[0].cells) != 2 or not all(map(_is_count, rows[0].cells)):
        return False
    counts, *edges = rows
    if any(len(row.cells) > 2 for row in edges[:1]):
        return _is_count(edges[0].cells[0])
    nodes, announced = map(int, counts.cells)
    if (
        table.delimiter.isspace()
        and announced == len(edges)
        and all(_is_count(end) and 1 <= int(end) <= nodes for row in edges for end in row.cells)
    ):
        raise ContentError(
            counts.line,
            f"'{nodes} {announced}' may be an edge or the counts of nodes and edges; "
            "give the format, 'edgelist' or 'gset'",
        )
    return False


def parse_gset(table: Table) -> Draft:
    """Read ``nodes edges``, then ``source target weight`` for each edge."""
    counts, *rows = _below_titles(table) or table.rows
    draft, announced = _start(counts.line, counts.cells)
    draft.delimiter = table.delimiter
    weighted = any(len(row.cells) > 2 for row in rows)
    if len(rows) != announced:
        raise _miscount(counts.line, announced, len(rows), " (if it is an edge, it needs a weight)")
    for row in rows:
        if len(row.cells) > 3 and table.delimiter != " ":
            raise ContentError(row.line, f"an edge must have 3 cells, got {len(row.cells)}")
        weight = " ".join(row.cells[2:]) if weighted else None
        draft.add_edge(row.line, _node(draft, row, 0), _node(draft, row, 1), weight)
    return draft


def parse_dimacs(text: str) -> Draft:
    """Read ``p edge nodes edges``, then ``e source target [weight]`` and ``n node weight``."""
    rows = [
        Row(number, words)
        for number, line in numbered_lines(text)
        if (words := line.partition("#")[0].split()) and words[0][0] not in "cC%"
    ]
    start = next((i for i, row in enumerate(rows) if row.cells[0].lower() == "p"), None)
    # Titles may stand above the problem line, but data may not.
    if start is None or any(
        len(row.cells[0]) == 1 and _is_count(row.cell(1)) for row in rows[:start]
    ):
        raise ContentError(
            rows[0].line if rows else None,
            "a DIMACS file must begin with 'p edge NODES EDGES'; add that line, "
            "or give the format 'edgelist'",
        )
    problem = rows[start]
    edge_tag = _EDGE_TAGS.get(problem.cell(1).lower())
    if edge_tag is None:
        raise ContentError(
            problem.line, f"the problem must be edge, col or sp, got {shown(problem.cell(1))}"
        )
    draft, announced = _start(problem.line, problem.cells[2:])
    draft.directed = edge_tag == "a"
    edges = []
    for row in rows[start + 1 :]:
        tag = row.cells[0].lower()
        if tag == edge_tag:
            weight = " ".join(row.cells[3:]) or None
            edges.append(Edge(row.line, _node(draft, row, 1), _node(draft, row, 2), weight))
        elif tag == "n":
            label = _node(draft, row, 1)
            if draft.nodes[label].weight is not None:
                raise ContentError(row.line, f"node {label} must have one weight, got a second")
            draft.nodes[label] = Node(row.line, " ".join(row.cells[2:]))
        else:
            raise ContentError(
                row.line, f"a line must start with c, n or {edge_tag}, got {shown(row.cells[0])}"
            )
    for edge in edges if draft.directed else _without_mirror_images(edges):
        draft.add_edge(*edge)
    # Files that list both directions count either the lines or the edges.
    if announced not in (len(edges), len(draft.edges)):
        raise _miscount(problem.line, announced, len(edges))
    return draft


def _without_mirror_images(edges: list[Edge]) -> list[Edge]:
    unpaired: Counter[tuple[str, str, str | None]] = Counter()
    kept = []
    for edge in edges:
        mirror = (edge.target, edge.source, edge.weight)
        if unpaired[mirror]:
            unpaired[mirror] -= 1
        else:
            unpaired[edge.source, edge.target, edge.weight] += 1
            kept.append(edge)
    return kept


def _below_titles(table: Table) -> list[Row]:
    """Drop leading rows of prose: those above the counts that are not shaped like an edge."""
    for index, row in enumerate(table.rows[:SAMPLE_ROWS]):
        if _is_count(row.cells[0]):
            return table.rows[index:]
        if len(row.cells) == table.usual_width and (index or table.delimiter != " "):
            break
    return []


def _is_count(cell: str) -> bool:
    return is_integer(cell) and not cell.startswith("-")


def _start(line: int, counts: list[str]) -> tuple[Draft, int]:
    """Return a graph of the stated nodes, and the number of edges to expect."""
    if len(counts) != 2 or not all(map(_is_count, counts)):
        raise ContentError(
            line,
            f"the node and edge counts must be two whole numbers, got {shown(' '.join(counts))}",
        )
    nodes, edges = map(int, counts)
    check_limit(line, nodes, MAX_NODES, "nodes")
    check_limit(line, edges, MAX_EDGES, "edges")
    return Draft(nodes={str(node): Node(line, None) for node in range(1, nodes + 1)}), edges


def _node(draft: Draft, row: Row, column: int) -> str:
    label = row.cell(column).lstrip("0")
    if label not in draft.nodes:
        raise ContentError(
            row.line,
            f"a node must be a number from 1 to {len(draft.nodes)}, got {shown(row.cell(column))}",
        )
    return label


def _miscount(line: int, announced: int, found: int, otherwise: str = "") -> ContentError:
    advice = "restore the file if it was cut short, or " if found < announced else ""
    return ContentError(
        line,
        f"this line announces {announced} edges, but the file has {found}; "
        f"{advice}correct the line{otherwise}",
    )
