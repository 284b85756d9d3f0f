"""The result whose answer is a state, and how it is shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from qiskit_crid.result.display import Block, Figure, Paragraph, Rows, with_error
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.view import Shown, View
from qiskit_crid.result.wording import varying_controls

JUMPS = {"ansatz": "jump of the ansatz", "confirmed": "jump, confirmed by the check"}
_START = "classical start"
_MOST_OBSERVABLES_DRAWN = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateResult(BilevelResult):
    """A result of a Hamiltonian with X or Y terms, under which a bitstring has no energy.

    Attributes:
        start_value: The energy of the classically computed state that the search began from, at
            `controls` and with no noise. It is None if the search had no such start.
        correlators: The measured mean of each of the Hamiltonian's `paulis`.
        jump: In a sweep, whether the state is on another branch than that of the setting before:
            the next lower if one control varies, and else the one given before. It is
            `"confirmed"` if the exact ground states jump alike, and otherwise `"ansatz"`. A jump
            of the ansatz is no evidence of a transition.
    """

    question = "states"

    start_value: float | None = None
    correlators: tuple[float, ...] = field(default=(), repr=False)
    jump: Literal["ansatz", "confirmed"] | None = None

    @property
    def view(self) -> View[Any]:
        return MeasuredStateView(self)


class StateView(View[Shown]):
    """The answer is the energy itself."""

    plots = ("energy",)
    plots_note = (
        "The result's own state, along a control. It was chosen for the result's controls, so "
        "elsewhere it is only a bound on the optimum; a sweep searches a whole range."
    )
    refused_plots: ClassVar[Mapping[str, str]] = {
        "branches": "branches are bitstrings, and X or Y terms give none; use plot.energy"
    }

    def headline(self) -> str:
        result = self.result
        end = "lowest" if result.sense == "min" else "highest"
        where = self.where_text(result.controls)
        return f"The {end} {result.description.quantity} found is {self.value_text()}{where}."

    def answer_rows(self, most: int | None) -> Rows:
        observed = [(name, self.observable_text(name)) for name in self.result.observables]
        return [(self.value_name(), self.value_text()), *observed]


class MeasuredStateView(StateView[StateResult]):
    """Adds the classical start, and a sweep's jumps and observables."""

    def answer_rows(self, most: int | None) -> Rows:
        value, *others = super().answer_rows(most)
        if self.result.start_value is None:
            return [value, *others]
        return [value, (_START, f"{self.start_text()}, with no shots and no noise"), *others]

    def start_text(self) -> str:
        result = self.result
        if result.start_value is None:
            return ""
        # It has the digits of the value beside it, and no error of its own.
        digits = with_error(result.start_value, result.std_error).partition(" ")[0]
        return f"{digits} {result.description.unit}".rstrip()

    def other_energies(self) -> dict[str, float]:
        return {} if self.result.start_value is None else {_START: self.result.start_value}

    def json_fields(self) -> dict[str, Any]:
        return {"start_value": self.result.start_value, "jump": self.result.jump}

    def sweep_rows(self, sweep: Sequence[StateResult]) -> Rows:
        rows = super().sweep_rows(sweep)
        columns = {
            _START: [MeasuredStateView(one).start_text() for one in sweep],
            "from the setting before": [JUMPS.get(one.jump or "", "") for one in sweep],
        }
        for heading, cells in columns.items():
            if any(cells):
                rows = [(*row, cell) for row, cell in zip(rows, [heading, *cells], strict=True)]
        return rows

    def sweep_figures(self, sweep: Sequence[StateResult]) -> list[Block]:
        blocks = super().sweep_figures(sweep)
        for control in varying_controls(sweep)[:1]:
            for name in list(self.result.observables)[:_MOST_OBSERVABLES_DRAWN]:
                blocks.append(Figure("observable", (sweep, name), f"{name} along {control}"))
        if any(one.jump == "ansatz" for one in sweep):
            text = (
                "Where a jump of the ansatz is marked, neighbouring states lie on different "
                "branches, and the check has not confirmed that the exact ones do. Such a jump is "
                "no evidence of a transition."
            )
            blocks.append(Paragraph(text, "warning"))
        return blocks
