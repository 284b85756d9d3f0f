"""Answers as a person reads them in a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec

from qiskit_crid.backends.opening import list_profiles
from qiskit_crid.cli.console import with_flags
from qiskit_crid.cli.problems import Loaded
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.display import Rows, as_text
from qiskit_crid.result.plan import Plan, plan_rows
from qiskit_crid.result.records import cost_rows
from qiskit_crid.result.results import BilevelResult, found_rows, result_rows, sweep_rows
from qiskit_crid.result.wording import problem_rows
from qiskit_crid.util.extras import install_command

# The extra that each kind of profile needs, and the module that shows it is installed.
_IBM = "ibm", "qiskit_ibm_runtime"
_EXTRAS = {"fast": ("fast", "numba"), "fake": _IBM, "ibm": _IBM}


def plan_text(loaded: Loaded, plan: Plan) -> str:
    return as_text([problem_row(loaded), *plan_rows(plan)])


def solve_text(loaded: Loaded, result: BilevelResult, *beside: tuple[str, str]) -> str:
    rows = result_rows(result, None, gradient=False)[len(problem_rows(result.description)) :]
    return as_text([problem_row(loaded), *rows, *beside, *found_rows(result), *_cost_rows(result)])


def sweep_text(loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    summary = [problem_row(loaded), *_cost_rows(results[0])]
    return f"{as_text(sweep_rows(results))}\n\n{as_text(summary)}"


def backends_text(path: str | None) -> str:
    """A line for each profile. Any that lacks its extra is marked, with the command to get it."""
    from qiskit_crid.backends.profiles import read_profiles

    profiles, missing = read_profiles(path), {}
    rows: Rows = []
    for name, summary in list_profiles(path):
        extra, module = _EXTRAS.get(profiles[name].kind, ("", ""))
        if lacking := bool(extra) and find_spec(module) is None:
            missing[extra] = module
        rows.append((name, summary + f" [needs extra {extra!r}]" * lacking))
    advice = [f"For {one[0]!r}, run {install_command(dict([one]))}" for one in missing.items()]
    return "\n".join([as_text(rows), *[""] * bool(advice), *advice])


def problem_row(loaded: Loaded) -> tuple[str, ...]:
    problem = loaded.problem
    words = (problem if isinstance(problem, BilevelProblem) else problem.follower).description
    model = words.model or loaded.model
    return "problem", f"{model}: {loaded.size}"


def _cost_rows(result: BilevelResult) -> Rows:
    return [(name, with_flags(text)) for name, text in cost_rows(result)]
