"""Gset (rudy), DIMACS and qbsolv: formats that state their counts and number their nodes."""

from __future__ import annotations

import re
from collections import Counter

from qiskit_crid.models.readers.cells import is_count
from qiskit_crid.models.readers.draft import Draft, Edge, Node
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import (
    MAX_EDGES,
    MAX_NODES,
    ContentError,
    check_limit,
    numbered_lines,
    shown,
)
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table, TableRow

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


def has_counts(table: Table) -> bool:
    """Whether the first row of numbers is two counts, with rows below it."""
    rows = _below_titles(table)
    return len(rows) > 1 and len(rows[0].cells) == 2 and all(map(is_count, rows[0].cells))


def looks_like_gset(file: InputFile) -> bool:
    """Whether two counts stand above rows of numbered edges, refusing if it cannot be told."""
    if not has_counts(file.table):
        return False
    counts, *edges = _below_titles(file.table)
    if len(edges[0].cells) > 2:
        return is_count(edges[0].cells[0])
    nodes, announced = map(int, counts.cells)
    if not all(is_count(end) and int(end) <= nodes for row in edges for end in row.cells):
        return False
    doubt = f"'{nodes} {announced}' may be an edge or the counts of nodes and edges"
    choice = "pass format='edgelist' or format='gset'"
    if announced > len(edges):
        doubt += f" of a file that was cut short after {len(edges)} edges"
        choice = "restore the file, or pass format='edgelist'"
    if announced >= len(edges):
        raise ContentError(counts.line, f"{doubt}; {choice}")
    file.note(counts.line, f"{doubt}; took it as an edge, as format='edgelist' does")
    return False


def parse_gset(file: InputFile) -> Draft:
    """Read ``nodes edges``, then ``source target weight`` for each edge."""
    table = file.table
    counts, *rows = _below_titles(table) or table.rows
    ends = {row.cell(column) for row in rows for column in (0, 1)}
    from_zero = "0" in ends and counts.cells[0] not in ends
    draft, announced = _start(counts.line, counts.cells, first=0 if from_zero else 1)
    if from_zero:
        file.details.append("numbered from 0")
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


def parse_qbsolv(file: InputFile) -> Draft:
    """Read ``p qubo topology size diagonals couplers``, then ``i j value``, numbered from 0."""
    rows = _tagged_rows(file.text)
    start = next((i for i, row in enumerate(rows) if row.cells[0].lower() == "p"), 0)
    problem, *entries = rows[start:]
    counts = problem.cells[3:]
    if (
        len(counts) != 3
        or not all(map(is_count, counts))
        or any(is_count(row.cells[0]) for row in rows[:start])
    ):
        raise ContentError(
            problem.line, "a qbsolv file must begin with 'p qubo 0 SIZE DIAGONALS COUPLERS'"
        )
    size, diagonals, couplers = map(int, counts)
    draft, announced = _start(problem.line, [str(size), str(diagonals + couplers)], first=0)
    if len(entries) != announced:
        raise _miscount(problem.line, announced, len(entries), things="entries")
    for row in entries:
        weight = " ".join(row.cells[2:])
        draft.add_edge(row.line, _node(draft, row, 0), _node(draft, row, 1), weight)
    # The size is that of the hardware's graph, and most of it may be idle.
    used = {end for edge in draft.edges for end in (edge.source, edge.target)}
    if len(used) < size:
        file.note(problem.line, f"left out the {size - len(used):,} variables that have no entry")
        draft.nodes = {label: node for label, node in draft.nodes.items() if label in used}
    return draft


def parse_dimacs(file: InputFile) -> Draft:
    """Read ``p edge nodes edges``, then ``e source target [weight]`` and ``n node weight``."""
    rows = _tagged_rows(file.text)
    start = next((i for i, row in enumerate(rows) if row.cells[0].lower() == "p"), None)
    # Titles may stand above the problem line, but data may not.
    if start is None or any(
        len(row.cells[0]) == 1 and is_count(row.cell(1)) for row in rows[:start]
    ):
        raise ContentError(
            rows[0].line if rows else None,
            "a DIMACS file must begin with 'p edge NODES EDGES'; add that line, "
            "or pass format='edgelist'",
        )
    problem = rows[start]
    edge_tag = _EDGE_TAGS.get(problem.cell(1).lower())
    if edge_tag is None:
        raise ContentError(
            problem.line, f"the problem must be edge, col or sp, got {shown(problem.cell(1))}"
        )
    draft, announced = _start(problem.line, problem.cells[2:])
    draft.directed = edge_tag == "a"
    edges, skipped = [], []
    # Beside a d line, v lines are coordinates. Without one, some files give node weights so.
    geometric = any(row.cells[0].lower() == "d" for row in rows[start:])
    for row in rows[start + 1 :]:
        tag = row.cells[0].lower()
        if tag == edge_tag:
            weight = " ".join(row.cells[3:]) or None
            edges.append(Edge(row.line, _node(draft, row, 1), _node(draft, row, 2), weight))
        elif tag == "n" or (tag == "v" and not geometric and _weighs_node(draft, row)):
            label = _node(draft, row, 1)
            if draft.nodes[label].weight is not None:
                raise ContentError(row.line, f"node {label} must have one weight, got a second")
            draft.nodes[label] = Node(row.line, " ".join(row.cells[2:]))
        elif tag in ("d", "v", "x"):
            skipped.append(row)
        else:
            raise ContentError(
                row.line, f"a line must start with c, n or {edge_tag}, got {shown(row.cells[0])}"
            )
    for edge in edges if draft.directed else _without_mirror_images(edges):
        draft.add_edge(*edge)
    # Files that list both directions count either the lines or the edges.
    if announced not in (len(edges), len(draft.edges)):
        if announced != 2 * len(edges):
            raise _miscount(problem.line, announced, len(edges))
        file.note(
            problem.line,
            f"this line announces {announced} edges, and the file lists {len(edges)}; took it to "
            "count each edge twice, but check that the file was not cut short",
        )
    if skipped:
        file.note(skipped[0].line, "skipped the d, v and x lines, which tell how a graph was made")
    if not geometric and any(r.cells[0].lower() == "v" and _weighs_node(draft, r) for r in rows):
        file.note(None, "took the lines 'v node number' as node weights")
    return draft


def _tagged_rows(text: str) -> list[TableRow]:
    """The rows of a file whose comments start with c."""
    return [
        TableRow(number, words)
        for number, line in numbered_lines(text)
        if (words := line.partition("#")[0].split()) and words[0][0] not in "cC%"
    ]


def _weighs_node(draft: Draft, row: TableRow) -> bool:
    return len(row.cells) == 3 and row.cells[1] in draft.nodes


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


def _below_titles(table: Table) -> list[TableRow]:
    """Drop leading rows of prose: those above the counts that are not shaped like an edge."""
    for index, row in enumerate(table.rows[:SAMPLE_ROWS]):
        if is_count(row.cells[0]):
            return table.rows[index:]
        if len(row.cells) == table.usual_width and (index or table.delimiter != " "):
            break
    return []


def _start(line: int, counts: list[str], first: int = 1) -> tuple[Draft, int]:
    """Return a graph of the stated nodes, and the number of edges to expect."""
    if len(counts) != 2 or not all(map(is_count, counts)):
        raise ContentError(
            line,
            f"the node and edge counts must be two whole numbers, got {shown(' '.join(counts))}",
        )
    nodes, edges = map(int, counts)
    check_limit(line, nodes, MAX_NODES, "nodes")
    check_limit(line, edges, MAX_EDGES, "edges")
    return Draft(nodes={str(node): Node(line, None) for node in range(first, first + nodes)}), edges


def _node(draft: Draft, row: TableRow, column: int) -> str:
    label = re.sub(r"^0+(?=\d)", "", row.cell(column))
    if label not in draft.nodes:
        first = 0 if "0" in draft.nodes else 1
        raise ContentError(
            row.line,
            f"a node must be a number from {first} to {first + len(draft.nodes) - 1}, "
            f"got {shown(row.cell(column))}",
        )
    return label


def _miscount(
    line: int, announced: int, found: int, otherwise: str = "", things: str = "edges"
) -> ContentError:
    advice = "restore the file if it was cut short, or " if found < announced else ""
    return ContentError(
        line,
        f"this line announces {announced} {things}, but the file has {found}; "
        f"{advice}correct the line{otherwise}",
    )
