"""The sections of the page for a sweep or a front."""

from __future__ import annotations

from functools import partial

from qiskit_crid import plot
from qiskit_crid.cli.report import html
from qiskit_crid.cli.report.run import switch_points
from qiskit_crid.plot.sweeps import varying_controls
from qiskit_crid.result.display import joined, number
from qiskit_crid.result.front import Front, front_rows, is_portfolio
from qiskit_crid.result.results import SweepResult, sweep_rows
from qiskit_crid.result.wording import searched_text
from qiskit_crid.util.checks import counted

_MOST_POINTS = 1000


def sweep_sections(sweep: SweepResult) -> list[str]:
    """The answer in a sentence, its curve, and a row for each setting."""
    first, varying = sweep[0], varying_controls(sweep)
    parts = [html.paragraph(_sweep_sentence(sweep, varying), "answer")]
    if varying:
        curve = partial(plot.energy if first.best is None else plot.tradeoff, sweep)
        parts.append(html.figure(curve, f"The value along {varying[0]}"))
    if len(varying) == 1 and first.best is not None:
        draw = partial(plot.branches, first, varying[0])
        parts.append(html.figure(draw, f"The best {first.description.noun} along {varying[0]}"))
        searched = searched_text(first.envelope(varying[0]))
        parts.append(html.paragraph(f"Of the range of {varying[0]}, searched: {searched}."))
    parts += [html.heading("Settings"), html.table(sweep_rows(sweep), heading=True)]
    return parts + switch_points(first, varying if len(varying) == 1 else [])


def front_sections(front: Front) -> list[str]:
    """How many trade-offs there are, their picture, and a row for each."""
    noun = front.description.noun
    if not len(front):
        return [html.paragraph(f"No feasible {noun} was found.", "answer")]
    names = f"{joined(front.objectives[:-1])} and {front.objectives[-1]}"
    names = "return and risk" if is_portfolio(front) else names
    text = f"Each is a {noun} that no other in the run's shots beats on every objective."
    if len(front) > _MOST_POINTS:
        text += f" An even selection of {_MOST_POINTS:,} is listed."
    return [
        html.paragraph(f"Found {counted(len(front), 'trade-off')} between {names}.", "answer"),
        html.figure(partial(plot.front, front), "The front", wide=True),
        html.heading("Points"),
        html.paragraph(text),
        html.table(front_rows(front, _MOST_POINTS), heading=True),
    ]


def _sweep_sentence(sweep: SweepResult, varying: list[str]) -> str:
    words = sweep[0].description
    over = f"Over {counted(len(sweep), 'setting')}" + f" of {joined(varying, 4)}" * bool(varying)
    solutions = [one.best for one in sweep if one.best is not None]
    feasible = [one for one in solutions if one.feasible]
    if solutions and not feasible:
        return f"{over}, no feasible {words.noun} was found."
    values = [one.value for one in feasible or sweep]
    low, high = (
        f"{end:.4g}" if not solutions else number(end) for end in (min(values), max(values))
    )
    span = f"is {low}" if low == high else f"lies between {low} and {high}"
    span = f"{span} {words.unit}".rstrip()
    if not solutions:
        return f"{over}, the {words.quantity} {span}."
    return f"{over}, the {words.quantity} of the best {words.noun} {span}."
