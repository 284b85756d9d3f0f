"""How a result is shown. The terminal, the JSON, the plots and the report all draw on one view.

Each question subclasses `View` beside its result class, so none of them asks what it is showing.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from qiskit_crid.result.check import check_blocks, check_rows, verdict_text, worst_check
from qiskit_crid.result.display import (
    Block,
    Figure,
    Heading,
    Paragraph,
    Rows,
    Table,
    joined,
    number,
    with_error,
)
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import (
    control_text,
    controls_text,
    noise,
    searched_text,
    slope_noise,
    varying_controls,
)
from qiskit_crid.util.checks import counted

GOALS = {"min": "minimize", "max": "maximize"}
# A report draws figures along at most this many controls.
_MOST_DRAWN = 4
_CONTROLS_IN_A_SENTENCE = 3


Shown = TypeVar("Shown", bound=BilevelResult)


class View(ABC, Generic[Shown]):
    """One result in words, rows and figures.

    Attributes:
        plots: The functions of `plot` that draw the result along a control.
        plots_note: What the report says above those figures.
        sweep_plot: The function of `plot` that draws a sweep of such results.
        other_plots: For a plot that does not suit the result, the one to draw in its place.
        refused_plots: For a plot that cannot be drawn, why not.
    """

    plots: ClassVar[tuple[str, ...]]
    plots_note: ClassVar[str]
    sweep_plot: ClassVar[str] = "energy"
    other_plots: ClassVar[Mapping[str, str]] = {}
    refused_plots: ClassVar[Mapping[str, str]] = {}

    def __init__(self, result: Shown) -> None:
        self.result = result

    @abstractmethod
    def headline(self) -> str:
        """The answer in a sentence."""

    @abstractmethod
    def answer_rows(self, most: int | None) -> Rows:
        """What follows the check and the controls. Lists are cut short at `most` names."""

    def rows(self, most: int | None = 40, *, gradient: bool = True) -> Rows:
        """The check and the answer, without the problem's name or the cost."""
        result = self.result
        few = None if most is None else most // 4
        rows = check_rows(result.check)
        if result.controls:
            worst = " (worst case)" if self.worst_case else ""
            rows.append(("controls", controls_text(result, result.controls, few) + worst))
        rows += self.answer_rows(most)
        if gradient and result.gradient:
            slopes = [f"{name}: {self.slope_text(name)}" for name in result.gradient]
            rows.append(("gradient", joined(slopes, few) + self._bias_text()))
        return rows

    def found_rows(self) -> Rows:
        """Where the answer came from."""
        return []

    def json_fields(self) -> dict[str, Any]:
        """What the command's JSON holds besides the keys that every result has."""
        return {}

    def columns(self) -> dict[str, float]:
        """What a sweep's CSV file holds after the value and its error."""
        return {}

    def other_energies(self) -> dict[str, float]:
        """Further values that `plot.energy` draws, by their labels."""
        return {}

    @property
    def feasible(self) -> bool:
        """Whether there is an answer that meets the constraints."""
        return True

    @property
    def worst_case(self) -> bool:
        """Whether the controls were chosen against the inner problem."""
        return self.result.sense != self.result.outer_sense

    def value_text(self) -> str:
        result = self.result
        text = with_error(result.value, result.std_error, noise(result))
        return f"{text} {result.description.unit}".rstrip()

    def slope_text(self, name: str) -> str:
        """The gradient in one control, with its error."""
        result = self.result
        flat = slope_noise(result, name, result.value)
        return with_error(result.gradient[name], result.gradient_std_error[name], flat)

    def observable_text(self, name: str) -> str:
        """An observable as measured, and its exact value if the check has it."""
        measured = self.result.observables[name]
        exact = self.result.check.observables.get(name)
        text = with_error(measured.value, measured.std_error)
        return text if exact is None else f"{text} (exact {round(exact, 9) + 0.0:.4g})"

    def where_text(self, controls: Mapping[str, float]) -> str:
        """The end of a headline: ", at t = 1"."""
        if not controls:
            return ""
        few = len(controls) <= _CONTROLS_IN_A_SENTENCE
        text = f", at {controls_text(self.result, controls) if few else 'the controls below'}"
        return text + " (the worst case)" if self.worst_case else text

    def measured_values(self) -> list[float]:
        """What each job's first row measured, if that belongs on the axis of the value."""
        return [record.trial_value for record in self.result.history]

    def good_values(self) -> list[float]:
        """The best few values seen, best first. Plots leave out values far from these, if any."""
        return []

    def curve_labels(self) -> tuple[str, ...]:
        """What a legend calls an envelope's `values` and, if they differ, its `state_values`."""
        return ("the result's state",)

    def sections(self) -> list[Block]:
        """The body of the report."""
        result = self.result
        return [
            Paragraph(self.headline(), "answer"),
            *check_blocks(result.check),
            *self.answer_blocks(),
            *self._control_blocks(),
            *self.curve_blocks(),
            *self.history_blocks(),
        ]

    def answer_blocks(self) -> list[Block]:
        result = self.result
        rows = self.rows(None, gradient=False)[len(check_rows(result.check)) :]
        rows += [("goal", self.goal_text()), ("qubits", f"{result.circuit.num_qubits:,}")]
        return [Table([(name.strip(), text) for name, text in rows + self.found_rows()])]

    def goal_text(self) -> str:
        return GOALS[self.result.sense]

    def varying(self) -> list[str]:
        """The controls whose bounds differ."""
        return [name for name in self.result.controls if len(self.result.envelope(name).grid) > 1]

    def curve_blocks(self) -> list[Block]:
        if not (varying := self.varying()):
            return []
        text = self.plots_note
        if len(varying) > _MOST_DRAWN:
            text += (
                f" The first {_MOST_DRAWN} of the {len(varying):,} controls that vary are drawn."
            )
        figures = [
            Figure(plot, (self.result, name), f"The values along {name}")
            for name in varying[:_MOST_DRAWN]
            for plot in self.plots
        ]
        return [Heading("Along the controls"), Paragraph(text), *figures]

    def history_blocks(self) -> list[Block]:
        figure = Figure("convergence", (self.result,), "The value against evaluations spent")
        return [Heading("Convergence"), figure]

    def sweep_rows(self, sweep: Sequence[Shown]) -> Rows:
        """A heading, and a row for each result of a sweep that begins with this one."""
        first = self.result
        rows: Rows = [(*first.controls, self.value_name(), "check", *first.observables)]
        for one in sweep:
            view = type(self)(one)
            observed = map(view.observable_text, one.observables)
            settings = map(number, one.controls.values())
            rows.append((*settings, view.value_text(), verdict_text(one.check), *observed))
        return rows

    def value_name(self) -> str:
        """What `result.value` is called."""
        return self.result.description.quantity

    def sweep_headline(self, sweep: Sequence[Shown]) -> str:
        values = [one.value for one in sweep]
        span = self.span_text(f"{min(values):.4g}", f"{max(values):.4g}")
        return f"{over_text(sweep)}, the {self.result.description.quantity} {span}."

    def span_text(self, low: str, high: str) -> str:
        span = f"is {low}" if low == high else f"lies between {low} and {high}"
        return f"{span} {self.result.description.unit}".rstrip()

    def sweep_figures(self, sweep: Sequence[Shown]) -> list[Block]:
        varying = varying_controls(sweep)[:1]
        return [Figure(self.sweep_plot, (sweep,), f"The value along {name}") for name in varying]

    def sweep_sections(self, sweep: Sequence[Shown]) -> list[Block]:
        """The body of a sweep's report."""
        return [
            Paragraph(self.sweep_headline(sweep), "answer"),
            *check_blocks(worst_check([one.check for one in sweep])),
            *self.sweep_figures(sweep),
            Heading("Settings"),
            Table(self.sweep_rows(sweep), heading=True),
        ]

    def _control_blocks(self) -> list[Block]:
        result = self.result
        if not result.controls:
            return []
        rows: Rows = [("Control", "Value", "Range", "Searched")]
        for name, value in result.controls.items():
            curve = result.envelope(name)
            span = f"{number(curve.grid[0])} to {number(curve.grid[-1])}", searched_text(curve)
            shown = span if len(curve.grid) > 1 else ("fixed", "")
            rows.append((name, control_text(result, name, value), *shown))
        if result.gradient:
            slopes = ["Gradient" + self._bias_text(), *map(self.slope_text, result.controls)]
            rows = [(*row, slope) for row, slope in zip(rows, slopes, strict=True)]
        return [Heading("Controls"), Table(rows, heading=True)]

    def _bias_text(self) -> str:
        return " (biased: no state term)" if self.result.gradient_biased else ""


def over_text(sweep: Sequence[BilevelResult]) -> str:
    """The start of a sweep's headline."""
    text = f"Over {counted(len(sweep), 'setting')}"
    varying = varying_controls(sweep)
    return f"{text} of {joined(varying, 4)}" if varying else text
