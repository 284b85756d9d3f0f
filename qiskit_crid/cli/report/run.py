"""The sections of the page for one run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qiskit_crid import plot
from qiskit_crid.cli.console import with_flags
from qiskit_crid.cli.report import html
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.display import Rows, number
from qiskit_crid.result.results import (
    BilevelResult,
    found_rows,
    result_rows,
    slope_text,
    value_name,
    value_text,
)
from qiskit_crid.result.wording import (
    change_text,
    control_text,
    controls_text,
    decoded,
    gap_text,
    noise,
    problem_rows,
    searched_text,
)

_MOST_DRAWN = 4
# A picture of more nodes than this shows nothing.
_MOST_NODES = 500
_MOST_SWITCHES = 200
_CONTROLS_IN_A_SENTENCE = 3
_NAMES_IN_A_ROW = 30
_MEAN = (
    "The answer above is the best of all shots, and its figures are exact. The final circuit's own "
    "value, measured with any penalties, is {}."
)
_GOALS = {"min": "minimize", "max": "maximize"}


def run_sections(result: BilevelResult) -> list[str]:
    """The answer in a sentence, its details, and then how it depends on the controls."""
    varying = [name for name in result.controls if len(result.envelope(name).grid) > 1]
    return [
        html.paragraph(_sentence(result), "answer"),
        *_answer(result),
        *_rivals(result),
        *_controls(result),
        *_curves(result, varying),
        *switch_points(result, varying),
        html.heading("Convergence"),
        *[html.paragraph(_MEAN.format(value_text(result)))] * _has_mean(result),
        html.figure(partial(plot.convergence, result), "The value against evaluations spent"),
    ]


def _has_mean(result: BilevelResult) -> bool:
    """Whether `value` is only a mean over shots, and the answer is the best of them."""
    return result.best is not None and result.verified is None


def _sentence(result: BilevelResult) -> str:
    words, best = result.description, result.best
    controls = result.controls if best is None else best.controls
    where = ""
    if controls:
        few = len(controls) <= _CONTROLS_IN_A_SENTENCE
        where = f", at {controls_text(result, controls) if few else 'the controls below'}"
        where += " (the worst case)" * (
            result.sense != result.outer_sense and result.verified is None
        )
    if best is None:
        end = "lowest" if result.sense == "min" else "highest"
        return f"The {end} {words.quantity} found is {value_text(result)}{where}."
    if not best.feasible:
        return f"No feasible {words.noun if result.verified is None else 'answer'} was found."
    if result.verified is not None:
        doubt = " It is unverified." * (not result.verified)
        return f"The {words.quantity} is {value_text(result)}{where}.{doubt}"
    worth = f"{number(best.value, noise(result))} {words.unit}".rstrip()
    return f"The best {words.noun} found has {words.quantity} {worth}{where}."


def _answer(result: BilevelResult) -> list[str]:
    best, network, parts = result.best, result.description.network, []
    doubtful = result.verified is False or (best is not None and not best.feasible)
    if doubtful and result.status == "finished":
        parts.append(html.paragraph(with_flags(result.message), "warning"))
    rows = result_rows(result, None, gradient=False)[len(problem_rows(result.description)) :]
    if _has_mean(result):
        rows.remove((value_name(result), value_text(result)))
    goal = _GOALS[result.sense]
    if result.verified is not None:
        goal = f"the leader {_GOALS[result.outer_sense]}s, the follower {goal}s"
    rows += [("goal", goal), ("qubits", f"{result.circuit.num_qubits:,}"), *found_rows(result)]
    parts.append(html.table([(name.strip(), text) for name, text in rows]))
    if best is not None and network is not None and len(network.nodes) <= _MOST_NODES:
        name = f"The best {result.description.noun}"
        parts.append(html.figure(partial(plot.solution, result), name, wide=True))
    return parts


def _rivals(result: BilevelResult) -> list[str]:
    if not result.rivals or result.best is None:
        return []
    words = result.description
    rows: Rows = [("Worse for the follower by", words.quantity.capitalize(), "What changes")]
    for rival in result.rivals:
        value = (
            "not allowed"
            if rival.leader_value is None
            else number(rival.leader_value, noise(result))
        )
        change = change_text(words, result.best, rival.solution, _NAMES_IN_A_ROW)
        rows.append((gap_text(rival), value, change))
    text = "The other responses that come nearest for the follower, and what the leader would get."
    return [html.heading("Rivals"), html.paragraph(text), html.table(rows, heading=True)]


def _controls(result: BilevelResult) -> list[str]:
    if not result.controls:
        return []
    rows: Rows = [("Control", "Value", "Range", "Searched")]
    for name, value in result.controls.items():
        curve = result.envelope(name)
        span = f"{number(curve.grid[0])} to {number(curve.grid[-1])}", searched_text(curve)
        shown = span if len(curve.grid) > 1 else ("fixed", "")
        rows.append((name, control_text(result, name, value), *shown))
    if result.gradient:
        bias = " (biased: no state term)" * result.gradient_biased
        slopes = ["Gradient" + bias, *(slope_text(result, name) for name in result.controls)]
        rows = [(*row, slope) for row, slope in zip(rows, slopes, strict=True)]
    return [html.heading("Controls"), html.table(rows, heading=True)]


def _curves(result: BilevelResult, varying: list[str]) -> list[str]:
    if not varying:
        return []
    text = (
        "The best that the run's shots give along a control, penalties included. A shaded stretch "
        "was not searched, so something better may exist there; a sweep searches a whole range."
    )
    draws: list[Callable[..., object]] = [plot.envelope, plot.branches]
    if result.best is None:
        text = (
            "The result's own state, along a control. It was chosen for the result's controls, so "
            "elsewhere it is only a bound on the optimum; a sweep searches a whole range."
        )
        draws = [plot.energy]
    elif result.verified is not None:
        text = (
            "The leader's value if the follower chooses among the responses seen. A shaded stretch "
            "was not searched, so the follower may have a better response there."
        )
        draws = [plot.leader_value]
    if len(varying) > _MOST_DRAWN:
        text += f" The first {_MOST_DRAWN} of the {len(varying):,} controls that vary are drawn."
    figures = [
        html.figure(partial(draw, result, name), f"The values along {name}")
        for name in varying[:_MOST_DRAWN]
        for draw in draws
    ]
    return [html.heading("Along the controls"), html.paragraph(text), *figures]


def switch_points(result: BilevelResult, varying: list[str]) -> list[str]:
    """Where the best solution changes, and how far that can be trusted."""
    if not varying or result.best is None:
        return []
    noun, curves = result.description.noun, [result.envelope(name) for name in varying]
    rows: Rows = [("Control", "At", "Searched there", "What changes")]
    switches = [(curve, switch) for curve in curves for switch in curve.switch_points]
    for curve, switch in switches[:_MOST_SWITCHES]:
        inside = any(low <= switch.at <= high for low, high in curve.searched)
        searched = ("yes" if inside else "no") if curve.searched else "not recorded"
        change = _change(result, result.best, switch.before, switch.after)
        rows.append((curve.control, number(switch.at), searched, change))
    noun = noun if result.verified is None else "response"
    text = f"Where the best {noun} seen changes as one control grows."
    if not switches:
        text = f"None was seen: no other {noun} in the run's shots does better anywhere."
    if len(switches) > _MOST_SWITCHES:
        text += f" These are the first {_MOST_SWITCHES} of {len(switches):,}."
    if any(curve.searched != ((curve.grid[0], curve.grid[-1]),) for curve in curves):
        text += " Only part of the range was searched, so switch points may be missing."
    tables = [html.table(rows, heading=True)] if switches else []
    return [html.heading("Switch points"), html.paragraph(text), *tables]


def _change(result: BilevelResult, like: Solution, *bitstrings: str) -> str:
    if not all(bitstrings):
        return "no response is feasible " + ("from here" if bitstrings[0] else "until here")
    before, after = (decoded(result.description, like, one) for one in bitstrings)
    return change_text(result.description, before, after, _NAMES_IN_A_ROW)
