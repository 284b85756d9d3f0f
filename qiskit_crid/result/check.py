"""The classical judgement of an answer, and how it is put to the user."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.display import Block, Paragraph, Rows, number

Verdict: TypeAlias = Literal["optimal", "short", "unchecked"]
Points: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Check:
    """How good an answer is, by classical work that was done after the last shot.

    Attributes:
        verdict: `"optimal"` if the answer was shown to be within `tolerance` of the optimum,
            `"short"` if something better by more than that is known, and `"unchecked"` if neither
            was shown. A heuristic can show `"short"`, but never `"optimal"`.
        reference: The best value known classically, if any. For a front it is a hypervolume.
        gap: The most by which the answer can fall short, in the problem's units, if that is known.
        method: How the reference and the gap were found, or why they were not.
        tolerance: The shortfall that still counts as optimal, in the problem's units.
        solution: A better bitstring, if the check found one.
        controls: Better controls, if the check found any.
        observables: The exact ground state's value of each of the run's observables, where known.
        advice: The likely cause of a shortfall and what would help, with any other caveat.
        curves: Exact optima, for plots. Under a control's name they are `(setting, value)` pairs,
            with any other controls at the result's. Under `"front"` they are a front's points.
        correlators: The exact ground state's value of each term of a spin model, where known.

    Example:
        Two shots are too few for this cut, and the check says by how much.

        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> ring = models.maxcut(nx.cycle_graph(20))
        >>> result = BilevelOptimizer(shots=1, seed=7).run(ring, budget=2)
        >>> result.check.verdict, round(result.check.reference), round(result.check.solution.value)
        ('short', 20, 20)
    """

    verdict: Verdict = "unchecked"
    reference: float | None = None
    gap: float | None = None
    method: str = "no check was made"
    tolerance: float | None = None
    solution: Solution | None = None
    controls: dict[str, float] | None = None
    observables: dict[str, float] = field(default_factory=dict)
    advice: str = ""
    curves: dict[str, Points] = field(default_factory=dict, repr=False)
    correlators: tuple[float, ...] = field(default=(), repr=False)


def verdict_text(check: Check) -> str:
    """The verdict with its figures, short enough for a cell of a table."""
    if check.verdict == "optimal":
        return "optimal"
    parts: list[str] = [check.verdict]
    if check.reference is not None:
        parts.append(f"best known {number(check.reference, 1e-3 * (check.tolerance or 0))}")
    if check.gap is not None:
        parts.append(f"gap at most {_rounded_up(check.gap)}")
    return ", ".join(parts)


def check_rows(check: Check) -> Rows:
    """The verdict, how it was reached, and any advice."""
    rows: Rows = [("check", f"{verdict_text(check)} ({check.method})")]
    if check.advice:
        rows.append(("advice", check.advice))
    return rows


def check_blocks(check: Check) -> list[Block]:
    """The check, for the top of a report."""
    text = f"Classical check: {verdict_text(check)} ({check.method}). {check.advice}".rstrip()
    return [Paragraph(text, "note" if check.verdict == "optimal" else "warning")]


def worst_check(checks: Sequence[Check]) -> Check:
    """A sweep's checks as one: the worst verdict, with the advice for its worst setting."""
    order = ("optimal", "unchecked", "short")
    worst = max(checks, key=lambda one: (order.index(one.verdict), one.gap or 0))
    count = sum(one.verdict == worst.verdict for one in checks)
    where = "every setting" if count == len(checks) else f"{count} of {len(checks)} settings"
    return Check(worst.verdict, method=f"at {where}; {worst.method}", advice=worst.advice)


def check_json(check: Check) -> dict[str, Any]:
    """The command's JSON for a check."""
    better = check.solution
    return {
        "verdict": check.verdict,
        "reference": check.reference,
        "gap": check.gap,
        "tolerance": check.tolerance,
        "method": check.method,
        "advice": check.advice,
        "controls": check.controls,
        "assignment": None if better is None else list(better.assignment.values()),
        "observables": check.observables,
    }


def _rounded_up(gap: float) -> str:
    """Three digits that are still a bound, apart from rounding in the gap itself."""
    text = f"{gap:.3g}"
    if float(text) < gap * (1 - 1e-6):
        step = 10.0 ** (int(f"{gap:e}".partition("e")[2]) - 2)
        text = f"{float(text) + step:.3g}"
    return number(float(text))
