"""The trade-offs between several objectives."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.check import check_blocks, check_rows
from qiskit_crid.result.display import (
    Block,
    Figure,
    Heading,
    Paragraph,
    Rows,
    Table,
    as_html,
    as_text,
    joined,
    number,
)
from qiskit_crid.result.records import RunReport, cost_rows
from qiskit_crid.result.tables import write_table
from qiskit_crid.result.wording import solution_table
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import Sense, counted
from qiskit_crid.util.files import FilePath

_MOST_POINTS_REPORTED = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Front(RunReport):
    """The feasible shots of a run that no other shot beats on every objective.

    There is one solution for each distinct trade-off, the best on the first objective first.

    Attributes:
        objectives: The name of each objective.
        senses: Whether each is minimized or maximized.
        values: Points × objectives, each in its own sign and units. They are exact.
        solutions: A solution for each point. Its `value` is that of the first objective.
    """

    objectives: tuple[str, ...]
    senses: tuple[Sense, ...]
    values: Floats
    solutions: tuple[Solution, ...]

    def hypervolume(self, reference: ArrayLike) -> float:
        """The volume that the points dominate, up to a reference point. More is better.

        Args:
            reference: A value for each objective, in its own sign. A point counts only if it is
                better than this on all of them.
        """
        import moocore

        corner = np.asarray(reference, dtype=float)
        if corner.shape != (len(self.objectives),) or not np.isfinite(corner).all():
            raise ValueError(
                f"reference must be {len(self.objectives)} finite numbers, one for each "
                f"objective, got {reference!r}"
            )
        signs = np.where(np.array(self.senses) == "min", 1.0, -1.0)
        return float(moocore.hypervolume(self.values * signs, ref=corner * signs))

    def save(self, path: FilePath) -> None:
        """Write the front as versioned JSON. The file is replaced in one step, or not at all."""
        from qiskit_crid.result.storage import fields_of, write_results

        write_results("front", [fields_of(self)], path)

    @classmethod
    def load(cls, path: FilePath) -> Front:
        """Read a front that `save` wrote."""
        from qiskit_crid.result.storage import arguments_for, read_results

        return cls(**arguments_for(cls, read_results(path, "front")[1][0]))

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each point: its objectives, its bitstring and each variable."""
        write_table(path, self.objectives, self.values.tolist(), self.solutions)

    def __len__(self) -> int:
        return len(self.solutions)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Front):
            return NotImplemented
        names = [f.name for f in fields(self) if f.compare and f.name != "values"]
        return np.array_equal(self.values, other.values) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )

    def __repr__(self) -> str:
        return "\n".join(
            map(as_text, (check_rows(self.check), front_rows(self), summary_rows(self)))
        )

    def _repr_html_(self) -> str:
        table = as_html(front_rows(self), heading=True)
        return as_html(check_rows(self.check)) + table + as_html(summary_rows(self))


def is_portfolio(front: Front) -> bool:
    """Whether its objectives are those that `front` makes of a portfolio."""
    return (front.objectives, front.senses) == (("return", "variance"), ("max", "min"))


def front_rows(front: Front, most: int = 20) -> Rows:
    """A heading, and a row for each point; of more than `most` points, an even selection."""
    named = zip(front.objectives, front.senses, strict=True)
    shown = np.linspace(0, len(front) - 1, min(most, len(front))).round().astype(int)
    rows: Rows = [tuple(f"{name} ({sense})" for name, sense in named)]
    rows += [tuple(map(number, front.values[index])) for index in shown]
    if is_portfolio(front) and front.description.totals:
        # Its own totals give the same as return and risk, in percent.
        rows = [()] * len(rows)
    solutions = solution_table(front.description, [front.solutions[index] for index in shown])
    return [row + more for row, more in zip(rows, solutions, strict=True)]


def summary_rows(front: Front, most: int = 20) -> Rows:
    """How many points there are, what they cost and why the run stopped."""
    shown = f", of which {most} are shown" if len(front) > most else ""
    return [("points", f"{len(front):,}{shown}"), *cost_rows(front)]


def front_sections(front: Front) -> list[Block]:
    """The body of a report: how many trade-offs there are, their picture, and a row for each."""
    noun = front.description.noun
    if not len(front):
        return [Paragraph(f"No feasible {noun} was found.", "answer"), *check_blocks(front.check)]
    names = f"{joined(front.objectives[:-1])} and {front.objectives[-1]}"
    names = "return and risk" if is_portfolio(front) else names
    text = f"Each is a {noun} that no other in the run's shots beats on every objective."
    if len(front) > _MOST_POINTS_REPORTED:
        text += f" An even selection of {_MOST_POINTS_REPORTED:,} is listed."
    return [
        Paragraph(f"Found {counted(len(front), 'trade-off')} between {names}.", "answer"),
        *check_blocks(front.check),
        Figure("front", (front,), "The front", wide=True),
        Heading("Points"),
        Paragraph(text),
        Table(front_rows(front, _MOST_POINTS_REPORTED), heading=True),
    ]
