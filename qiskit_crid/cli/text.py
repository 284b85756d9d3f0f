"""Answers as a person reads them in a terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_crid.cli.console import with_flags
from qiskit_crid.cli.problems import Loaded
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.display import Rows, as_text, labels, named_values, with_error
from qiskit_crid.result.plan import Plan, plan_rows
from qiskit_crid.result.records import cost_rows
from qiskit_crid.result.results import BilevelResult, found_rows

# What each model calls its best bitstring, and the labels that are set to 1.
_WORDS = {
    "maxcut": ("best cut", "one side"),
    "independent-set": ("best set", "nodes"),
    "portfolio": ("best portfolio", "assets"),
}
_LABELS_IN_A_ROW = 20


def plan_text(loaded: Loaded, plan: Plan) -> str:
    return as_text([_problem_row(loaded), *plan_rows(plan)])


def solve_text(loaded: Loaded, result: BilevelResult, *beside: tuple[str, str]) -> str:
    best, rows = result.best, [_problem_row(loaded)]
    name, ones = _WORDS.get(loaded.model, ("best solution", "set to 1"))
    if result.controls:
        worst = " (worst case)" if result.sense != result.outer_sense else ""
        rows.append(("controls", _all_values(result.controls) + worst))
    rows.append(("value", with_error(result.value, result.std_error)))
    moved = _all_values(best.controls) != _all_values(result.controls)
    rows.append((name, worth(best) + (f" at {_all_values(best.controls)}" if moved else "")))
    rows.append((f"  {ones}", labels(best.assignment, 1, len(best.assignment))))
    if loaded.model == "maxcut":
        rows.append(("  other side", labels(best.assignment, 0, len(best.assignment))))
    rows += [(f"  {key}", _percent(value)) for key, value in loaded.figures(best).items()]
    return as_text([*rows, *beside, *_cost_rows(result)])


def sweep_text(loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    name, ones = _WORDS.get(loaded.model, ("best solution", "set to 1"))
    first = results[0]
    table: Rows = [(*first.controls, "value", name, *loaded.figures(first.best), ones)]
    table += [
        (
            *(f"{value:.6g}" for value in result.controls.values()),
            with_error(result.value, result.std_error),
            worth(result.best),
            *map(_percent, loaded.figures(result.best).values()),
            labels(result.best.assignment, 1, _LABELS_IN_A_ROW),
        )
        for result in results
    ]
    return f"{as_text(table)}\n\n{as_text([_problem_row(loaded), *_cost_rows(first)])}"


def _problem_row(loaded: Loaded) -> tuple[str, ...]:
    return "problem", f"{loaded.model}: {loaded.size}"


def _cost_rows(result: BilevelResult) -> Rows:
    return [(name, with_flags(text)) for name, text in found_rows(result) + cost_rows(result)]


def _all_values(values: dict[str, float]) -> str:
    return named_values(values, len(values))


def worth(solution: Solution) -> str:
    """A solution's value, marked if it breaks a constraint."""
    return f"{solution.value:.10g}" + ("" if solution.feasible else " (infeasible)")


def _percent(fraction: float) -> str:
    return "-" if math.isnan(fraction) else f"{100 * fraction:.4g}%"
