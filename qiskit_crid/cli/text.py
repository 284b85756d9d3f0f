"""Answers as a person reads them in a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec

from qiskit_crid.backends.opening import list_profiles
from qiskit_crid.cli.console import with_flags
from qiskit_crid.cli.problems import Loaded
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.check import Check, check_rows, worst_check
from qiskit_crid.result.display import Rows, as_text
from qiskit_crid.result.plan import Plan, plan_rows
from qiskit_crid.result.records import cost_rows
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.util.extras import install_command

# The extra that each kind of profile needs, and the module that shows it is installed.
_IBM = "ibm", "qiskit_ibm_runtime"
_EXTRAS = {"fast": ("fast", "numba"), "fake": _IBM, "ibm": _IBM}


def plan_text(loaded: Loaded, plan: Plan) -> str:
    return as_text([problem_row(loaded), *plan_rows(plan)])


def solve_text(loaded: Loaded, result: BilevelResult) -> str:
    view = result.view
    rows = [*view.rows(None, gradient=False), *view.found_rows(), *cost_rows(result)]
    return as_text([problem_row(loaded), *for_command(rows)])


def sweep_text(loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    check = worst_check([one.check for one in results])
    return table_text(loaded, check, results[0].view.sweep_rows(results), cost_rows(results[0]))


def table_text(loaded: Loaded, check: Check, table: Rows, summary: Rows) -> str:
    """The problem and the check, a table of answers if there are any, and what they cost."""
    parts = [[problem_row(loaded), *for_command(check_rows(check))], table, for_command(summary)]
    return "\n\n".join(as_text(rows) for rows in parts if rows)


def backends_text(path: str | None) -> str:
    """A line for each profile. Any that lacks its extra is marked, with the command to get it."""
    from qiskit_crid.backends.profiles import read_profiles

    profiles = read_profiles(path)
    missing = {}
    rows: Rows = []
    for name, summary in list_profiles(path):
        extra, module = _EXTRAS.get(profiles[name].kind, ("", ""))
        if extra and find_spec(module) is None:
            missing[extra] = module
            summary += f" [needs extra {extra!r}]"
        rows.append((name, summary))
    lines = [as_text(rows)]
    if missing:
        lines.append("")
    for extra, module in missing.items():
        lines.append(f"For {extra!r}, run {install_command({extra: module})}")
    return "\n".join(lines)


def problem_row(loaded: Loaded) -> tuple[str, ...]:
    problem = loaded.problem
    words = (problem if isinstance(problem, BilevelProblem) else problem.follower).description
    model = words.model or loaded.model
    return "problem", f"{model}: {loaded.size}"


def for_command(rows: Rows) -> Rows:
    """The rows with flags in place of the arguments that their advice names."""
    advice = ("check", "advice", "stopped")
    return [(name, with_flags(text) if name in advice else text) for name, text in rows]
