"""Results as rows of text, for the terminal, notebooks and reports alike."""

from __future__ import annotations

import html
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from .problem import Solution
    from .result import BilevelResult, Plan

Rows: TypeAlias = list[tuple[str, ...]]


def as_text(rows: Rows) -> str:
    """Aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_html(rows: Rows, heading: bool = False) -> str:
    """A table whose first row, or else first column, is the heading."""
    lines = []
    for index, row in enumerate(rows):
        tags = ["th" if (index if heading else column) == 0 else "td" for column in range(len(row))]
        cells = (
            # Notebooks would read text between dollar signs as mathematics.
            f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:left">'
            f"{html.escape(cell)}</{tag}>"
            for tag, cell in zip(tags, row, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def printable(text: str) -> str:
    """Text in which a label cannot move the terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def result_rows(result: BilevelResult, most: int = 40) -> Rows:
    """The answer, its cost and why the run stopped. Lists are cut short at `most` items."""
    best = result.best
    rows: Rows = [
        ("controls", named_values(result.controls, most // 4)),
        ("value", with_error(result.value, result.std_error)),
    ]
    if result.gradient:
        bias = " (biased: no state term)" if result.gradient_biased else ""
        rows.append(("gradient", named_values(result.gradient, most // 4) + bias))
    where = (
        "" if best.controls == result.controls else f" at {named_values(best.controls, most // 4)}"
    )
    rows.append(("best solution", _worth(best) + where))
    rows += [(f"  set to {bit}", labels(best.assignment, bit, most)) for bit in (1, 0)]
    return rows + cost_rows(result)


def sweep_rows(results: Sequence[BilevelResult]) -> Rows:
    heading: Rows = [("controls", "value", "best solution", "set to 1")]
    return heading + [
        (
            named_values(result.controls, 4),
            with_error(result.value, result.std_error),
            _worth(result.best),
            labels(result.best.assignment, 1, 12),
        )
        for result in results
    ]


def cost_rows(result: BilevelResult) -> Rows:
    usage = result.usage
    seconds = "" if usage.qpu_seconds is None else f", {usage.qpu_seconds:g} QPU seconds"
    cost = f"{usage.evaluations:,} evaluations, {usage.shots:,} shots, {usage.jobs:,} jobs{seconds}"
    return [("cost", f"{cost} on {result.backend}"), ("stopped", result.message)]


def plan_rows(plan: Plan) -> Rows:
    cap = plan.max_qpu_seconds
    warning = f"; the cap of {cap:g} would stop it early" if cap and plan.qpu_seconds > cap else ""
    return [
        ("backend", plan.backend),
        ("evaluations", f"{plan.evaluations:,}"),
        ("jobs", f"{plan.jobs:,}"),
        ("shots", f"{plan.shots:,}"),
        ("two-qubit depth", str(plan.two_qubit_depth)),
        ("QPU seconds", f"about {plan.qpu_seconds:,.0f} on an IBM device{warning}"),
    ]


def with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if not 0 < error < math.inf or not value:
        return f"{value:.10g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    whole = math.floor(math.log10(abs(value))) + 1
    return f"{value:.{min(max(digits, whole, 1), 15)}g} ± {error:.2g}"


def named_values(values: Mapping[str, float], most: int) -> str:
    return _joined([f"{name} = {value:.6g}" for name, value in values.items()], most)


def labels(assignment: Mapping[Hashable, int], bit: int, most: int) -> str:
    return _joined([str(label) for label, value in assignment.items() if value == bit], most)


def _worth(solution: Solution) -> str:
    return f"{solution.value:.10g}" + ("" if solution.feasible else " (infeasible)")


def _joined(items: list[str], most: int) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more or "none"
