"""Solutions as a CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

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
    write_csv(path, [_distinct(heading), *rows])


def _distinct(names: Sequence[str]) -> list[str]:
    """A user's name may repeat another column's, so later ones are numbered: value, value_2."""
    taken: dict[str, None] = {}
    for name in names:
        numbered = (f"{name}_{number}" for number in count(2))
        taken[name if name not in taken else next(n for n in numbered if n not in taken)] = None
    return list(taken)
