"""The result whose answer is a state, and how it is shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from qiskit_crid.result.display import Rows
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.view import Shown, View


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateResult(BilevelResult):
    """A result of a Hamiltonian with X or Y terms, under which a bitstring has no energy."""

    question = "states"

    @property
    def view(self) -> View[Any]:
        return StateView(self)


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
