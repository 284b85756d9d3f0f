"""Solutions as a CSV file."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.files import FilePath
from qiskit_crid.util.spreadsheets import write_csv


def write_table(
    path: FilePath,
    heading: Sequence[str],
    numbers: Sequence[Sequence[float]],
    solutions: Sequence[Solution],
) -> None:
    """A row of `numbers` for each solution, if there are any, then its bitstring and variables."""
    rows: list[list[object]] = [list(row) for row in numbers]
    if solutions:
        heading = [*heading, "bitstring", *map(str, solutions[0].assignment)]
        for row, one in zip(rows, solutions, strict=True):
            row.extend([one.bitstring, *one.assignment.values()])
    write_csv(path, [heading, *rows])
