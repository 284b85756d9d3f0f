"""Solutions and controls in the words of their model, for `repr`, the command and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_crid.problem.description import Description, Part, Total, names_of
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.result.display import ROUNDING, Rows, joined, number, quoted
from qiskit_crid.result.records import RunReport

# The search for the controls is accurate to this share of their size, so a slope or a control that
# is smaller than that is shown as 0.
_SEARCH_TOLERANCE = 1e-7
_NAMES_IN_A_CELL = 20
# If this many controls or more are 0, they are counted and not listed.
_MANY_ZEROS = 4


def problem_rows(description: Description) -> Rows:
    """The model's name and size, if it has them."""
    text = ": ".join(filter(None, (description.model, description.size)))
    return [("problem", text)] if text else []


def solution_rows(description: Description, solution: Solution, most: int | None = None) -> Rows:
    """A row for each part of a solution, and for each of its totals."""
    parts = _parts(description)
    # With three parts or more, such as one for each facility, empty ones after the first are
    # hidden.
    parts = parts[:1] + tuple(part for part in parts[1:] if len(parts) < 3 or part.names(solution))
    rows: Rows = [(part.heading, _part_text(part, solution, most)) for part in parts]
    rows = rows or [("variables", _values_text(solution, most))]
    return rows + [(total.heading, _total_text(total, solution)) for total in description.totals]


def solution_table(description: Description, solutions: Sequence[Solution]) -> Rows:
    """A heading, and a row for each solution: its totals, and then its first part."""
    shown = description.totals
    parts = _parts(description)
    heading = (*(total.heading for total in shown), parts[0].heading if parts else "variables")
    texts = brief(description, solutions, _NAMES_IN_A_CELL)
    return [heading] + [
        (*(_total_text(total, one) for total in shown), text)
        for one, text in zip(solutions, texts, strict=True)
    ]


def brief(description: Description, solutions: Sequence[Solution], most: int | None) -> list[str]:
    """Each solution in one line."""
    parts = _parts(description)
    return [
        _part_text(parts[0], one, most) if parts else _values_text(one, most) for one in solutions
    ]


def decoded(description: Description, like: Solution, bitstring: str) -> Solution:
    """`like` with the variables of another bitstring. Its value is not that bitstring's."""
    ranges = dict(zip(like.assignment, description.ranges, strict=False))
    ones = np.array([list(bitstring[::-1])], dtype=np.uint8)
    values = Encoding(like.assignment, ranges).values(ones)[0].tolist()
    assignment = dict(zip(like.assignment, values, strict=True))
    return replace(like, bitstring=bitstring, assignment=assignment)


def change_text(description: Description, before: Solution, after: Solution, most: int) -> str:
    """What turns one solution into another: "+a, −b", or the new values or tour."""
    parts = [part for part in _parts(description) if part.value]
    texts = []
    for part in parts:
        old = part.names(before)
        new = part.names(after)
        moved = [f"+{quoted(name)}" for name in new if name not in old]
        moved += [f"−{quoted(name)}" for name in old if name not in new]
        if old != new:
            text = _part_text(part, after, most) if part.tour else joined(moved, most)
            texts.append(f"{part.heading}: {text}" if len(parts) > 1 else text)
    if texts:
        return "; ".join(texts)
    values = before.assignment.values(), after.assignment.values()
    changes = zip(names_of(after.assignment), *values, strict=True)
    return joined([f"{quoted(name)} = {b}" for name, a, b in changes if a != b], most)


def worth(solution: Solution, noise: float = 0.0) -> str:
    """A solution's value, marked if it breaks a constraint."""
    text = number(solution.value, noise)
    return text if solution.feasible else f"{text} (infeasible)"


def varying_controls(results: Sequence[Any]) -> list[str]:
    """The controls that differ among some results."""
    return [n for n in results[0].controls if len({one.controls[n] for one in results}) > 1]


def controls_text(report: RunReport, controls: Mapping[str, float], most: int | None = None) -> str:
    """The controls by name. If many are 0, as when a leader picks a few things, just the others."""
    zeros = sum(value == 0 for value in controls.values())
    if zeros < _MANY_ZEROS:
        names = list(controls)
        rest = ""
    elif names := [name for name, value in controls.items() if value]:
        rest = f"; the other {zeros:,} are 0"
    else:
        return f"all {zeros:,} are 0"
    texts = [f"{name} = {control_text(report, name, controls[name])}" for name in names[:most]]
    return joined(texts + names[len(texts) :], most) + rest


def control_text(report: RunReport, name: str, value: float) -> str:
    return number(value, _SEARCH_TOLERANCE * _size(report, name))


def searched_text(curve: EnvelopeCurve) -> str:
    """Which part of a curve was really searched."""
    if not curve.searched:
        return "not recorded"
    if curve.searched == ((curve.grid[0], curve.grid[-1]),):
        return "all of it"
    # Two digits of the range are as much as a stretch's ends mean.
    step = 10.0 ** (int(f"{curve.grid[-1] - curve.grid[0]:e}".partition("e")[2]) - 2)
    ends = [[number(round(end / step) * step) for end in pair] for pair in curve.searched]
    return joined([f"at {low}" if low == high else f"{low} to {high}" for low, high in ends])


def noise(report: RunReport) -> float:
    """The size below which a value is only rounding error, and is shown as 0."""
    sizes = (abs(record.trial_value) for record in report.history)
    return ROUNDING * max((size for size in sizes if size < float("inf")), default=0.0)


def slope_noise(report: RunReport, name: str, value: float) -> float:
    """A slope smaller than this is flat, as far as the search for the controls can tell."""
    size = _size(report, name)
    return _SEARCH_TOLERANCE * abs(value) / size if size else 0.0


def _size(report: RunReport, name: str) -> float:
    """How large a control was in the run, which stands in for its bounds."""
    return max((abs(one.trial_controls.get(name, 0.0)) for one in report.history), default=0.0)


def _parts(description: Description) -> tuple[Part, ...]:
    """The model's own or, if it has none, two for variables that are all 0 or 1."""
    if description.parts:
        return description.parts
    return () if description.ranges else (Part("set to 1"), Part("set to 0", 0))


def _part_text(part: Part, solution: Solution, most: int | None) -> str:
    names = list(map(quoted, part.names(solution)))
    if part.tour and solution.feasible:
        return joined(names + names[:1], most, " → ")
    return joined(names, most)


def _values_text(solution: Solution, most: int | None) -> str:
    named = zip(names_of(solution.assignment), solution.assignment.values(), strict=True)
    return joined([f"{quoted(name)} = {value}" for name, value in named], most)


def _total_text(total: Total, solution: Solution) -> str:
    if total.percent:
        # A share of a whole means nothing unless the parts add up.
        return f"{100 * total.of(solution):.4g}%" if solution.feasible else "-"
    limit = "" if total.limit is None else f" of {number(total.limit)}"
    return number(total.of(solution)) + limit
