"""Tell what a file holds without reading all of it."""

from __future__ import annotations

import re

from qiskit_crid.models.readers.cells import is_date, is_fraction, is_number
from qiskit_crid.models.readers.counted import looks_like_dimacs
from qiskit_crid.models.readers.edge_header import named_header
from qiskit_crid.models.readers.or_library import looks_like_or_library
from qiskit_crid.models.readers.source import opened
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table, split_table
from qiskit_crid.util.files import FilePath


def looks_like_returns(path: FilePath, *, encoding: str | None = None) -> bool:
    """Whether a file is meant for `read_returns`, even if that would find fault with it.

    A file that cannot be read at all gives False, and `read_graph` then says why.
    """
    try:
        with opened(path, encoding) as text:
            return structured_format(text) is None and holds_returns(split_table(text))
    except (OSError, ValueError):
        return False


def structured_format(text: str) -> str | None:
    """Name the graph format of text that is not a table."""
    if re.match(r'(?:\s*+//.*+)*+\s*+(?:\{|\[\s*[\[{"\]])', text):
        return "json"
    if re.match(r"\s*<[?!a-zA-Z]", text):
        return "graphml"
    return "dimacs" if looks_like_dimacs(text) else None


def holds_returns(table: Table) -> bool:
    """Whether fractions or dates stand where an edge list has its nodes."""
    if looks_like_or_library(table):
        return True
    if named_header(table):
        return False
    rows = [row.cells for row in table.rows[:SAMPLE_ROWS] if any(map(is_number, row.cells))]
    votes = sum(
        any(map(is_fraction, cells[:2]))
        or (is_date(cells[0]) and not any(map(is_date, cells[1:])))
        or (len(cells) > 3 and is_date(cells[1]))
        for cells in rows
    )
    return 2 * votes > len(rows)
