"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence

from qiskit_crid.util.files import FilePath, write_atomically


def write_csv(path: FilePath, rows: Iterable[Sequence[object]]) -> None:
    """Numbers stay numbers, and text stays text."""
    text = io.StringIO()
    # Quoting keeps a cell whole where a spreadsheet also splits at semicolons.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    write_atomically(path, text.getvalue().encode(errors="backslashreplace").decode())


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(tuple("=+-@＝＋－＠"))):
        return f"'{cell}"
    return cell
