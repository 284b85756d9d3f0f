"""The result whose answer is a bitstring, and how it is shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.display import Block, Figure, Heading, Paragraph, Rows, Table, number
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.view import View, over_text
from qiskit_crid.result.wording import (
    change_text,
    controls_text,
    decoded,
    noise,
    searched_text,
    solution_rows,
    solution_table,
    varying_controls,
    worth,
)

NAMES_IN_A_ROW = 30
# A picture of more nodes than this shows nothing.
_MOST_NODES = 500
# A report lists at most this many switch points.
_MOST_SWITCHES = 200
# An axis has room for at least this many of the best solutions.
_GOOD_SOLUTIONS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BitstringResult(BilevelResult):
    """A result that always has a `best`."""

    question = "optimum"
    best: Solution

    @property
    def view(self) -> View[Any]:
        return OptimumView(self)


Shown = TypeVar("Shown", bound=BitstringResult)


class BitstringView(View[Shown]):
    """What the views of a plain optimum and of a leader's answer share."""

    @property
    def feasible(self) -> bool:
        return self.result.best.feasible

    @property
    def noun(self) -> str:
        """What a bitstring is called."""
        return self.result.description.noun

    def found_rows(self) -> Rows:
        result = self.result
        # A file of version 1 does not say.
        if result.found_in_job is None:
            return []
        text = f"in job {result.found_in_job}"
        if result.times_found and (result.starts or 0) > 1:
            text += f", and by {result.times_found} of {result.starts} independent starts"
        return [("best found", text)]

    def answer_blocks(self) -> list[Block]:
        result = self.result
        blocks = super().answer_blocks()
        if not self.feasible and result.status == "finished":
            blocks.insert(0, Paragraph(result.message, "warning"))
        network = result.description.network
        if network is not None and len(network.nodes) <= _MOST_NODES:
            name = f"The best {result.description.noun}"
            blocks.append(Figure("solution", (result,), name, wide=True))
        return blocks

    def curve_blocks(self) -> list[Block]:
        return super().curve_blocks() + self.switch_blocks(self.varying())

    def switch_blocks(self, varying: list[str]) -> list[Block]:
        """Where the best solution changes, and how far that can be trusted."""
        if not varying:
            return []
        curves = [self.result.envelope(name) for name in varying]
        rows: Rows = [("Control", "At", "Searched there", "What changes")]
        switches = [(curve, switch) for curve in curves for switch in curve.switch_points]
        for curve, switch in switches[:_MOST_SWITCHES]:
            inside = any(low <= switch.at <= high for low, high in curve.searched)
            searched = ("yes" if inside else "no") if curve.searched else "not recorded"
            change = self._change_text(switch.before, switch.after)
            rows.append((curve.control, number(switch.at), searched, change))
        text = f"Where the best {self.noun} seen changes as one control grows."
        if not switches:
            text = f"None was seen: no other {self.noun} in the run's shots does better anywhere."
        if len(switches) > _MOST_SWITCHES:
            text += f" These are the first {_MOST_SWITCHES} of {len(switches):,}."
        if any(curve.searched != ((curve.grid[0], curve.grid[-1]),) for curve in curves):
            text += " Only part of the range was searched, so switch points may be missing."
        tables = [Table(rows, heading=True)] if switches else []
        return [Heading("Switch points"), Paragraph(text), *tables]

    def _change_text(self, *bitstrings: str) -> str:
        if not all(bitstrings):
            return "no response is feasible " + ("from here" if bitstrings[0] else "until here")
        words = self.result.description
        before, after = (decoded(words, self.result.best, one) for one in bitstrings)
        return change_text(words, before, after, NAMES_IN_A_ROW)


class OptimumView(BitstringView[BitstringResult]):
    """The answer is the best shot. `value` is only the mean over the final circuit's shots."""

    plots = ("envelope", "branches")
    plots_note = (
        "The best that the run's shots give along a control, penalties included. A shaded stretch "
        "was not searched, so something better may exist there; a sweep searches a whole range."
    )
    sweep_plot = "tradeoff"

    def headline(self) -> str:
        result, words = self.result, self.result.description
        if not self.feasible:
            return f"No feasible {words.noun} was found."
        value = f"{number(result.best.value, noise(result))} {words.unit}".rstrip()
        where = self.where_text(result.best.controls)
        return f"The best {words.noun} found has {words.quantity} {value}{where}."

    def answer_rows(self, most: int | None) -> Rows:
        result, best = self.result, self.result.best
        rows: Rows = [
            (self.value_name(), self.value_text()),
            *((name, self.observable_text(name)) for name in result.observables),
            *self._solution_rows(f"best {self.noun}", best, most),
        ]
        better = result.check.solution
        # If only the controls fell short, the check's row above has said all there is to say.
        if better is not None and better.assignment != best.assignment:
            rows += self._solution_rows(f"check's {self.noun}", better, most)
        return rows

    def _solution_rows(self, title: str, solution: Solution, most: int | None) -> Rows:
        result = self.result
        text = worth(solution, noise(result))
        if controls_text(result, solution.controls) != controls_text(result, result.controls):
            text += f" at {controls_text(result, solution.controls, most and most // 4)}"
        parts = solution_rows(result.description, solution, most)
        return [(title, text), *((f"  {name}", part) for name, part in parts)]

    def value_name(self) -> str:
        return "value"

    def good_values(self) -> list[float]:
        values = [one.value for one in self.result.solutions(_GOOD_SOLUTIONS) if one.feasible]
        return values or [self.result.value]

    def curve_labels(self) -> tuple[str, ...]:
        return f"best {self.noun} seen", "best state measured"

    def answer_blocks(self) -> list[Block]:
        # The report gives the mean under "Convergence", where there is room to explain it.
        mean = self.value_name(), self.value_text()
        return [
            Table([row for row in one.rows if row != mean]) if isinstance(one, Table) else one
            for one in super().answer_blocks()
        ]

    def history_blocks(self) -> list[Block]:
        heading, *figures = super().history_blocks()
        text = (
            "The answer above is the best of all shots, and its figures are exact. The final "
            f"circuit's own value, measured with any penalties, is {self.value_text()}."
        )
        return [heading, Paragraph(text), *figures]

    def sweep_rows(self, sweep: Sequence[BitstringResult]) -> Rows:
        solutions = [one.best for one in sweep]
        worths = [f"best {self.noun}", *(worth(one, noise(self.result)) for one in solutions)]
        more = solution_table(self.result.description, solutions)
        parts = zip(super().sweep_rows(sweep), worths, more, strict=True)
        return [(*row, cell, *rest) for row, cell, rest in parts]

    def sweep_headline(self, sweep: Sequence[BitstringResult]) -> str:
        values = [one.best.value for one in sweep if one.best.feasible]
        if not values:
            return f"{over_text(sweep)}, no feasible {self.noun} was found."
        span = self.span_text(number(min(values)), number(max(values)))
        quantity = self.result.description.quantity
        return f"{over_text(sweep)}, the {quantity} of the best {self.noun} {span}."

    def sweep_figures(self, sweep: Sequence[BitstringResult]) -> list[Block]:
        blocks = super().sweep_figures(sweep)
        varying = varying_controls(sweep)
        if len(varying) == 1:
            (name,) = varying
            searched = searched_text(self.result.envelope(name))
            blocks.append(
                Figure("branches", (self.result, name), f"The best {self.noun} along {name}")
            )
            blocks.append(Paragraph(f"Of the range of {name}, searched: {searched}."))
        return blocks

    def sweep_sections(self, sweep: Sequence[BitstringResult]) -> list[Block]:
        varying = varying_controls(sweep)
        switches = self.switch_blocks(varying if len(varying) == 1 else [])
        return super().sweep_sections(sweep) + switches
