"""The result of a leader's problem, and how it is shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from qiskit_crid.problem.solution import Rival
from qiskit_crid.questions.optimum.result import NAMES_IN_A_ROW, BitstringResult, BitstringView
from qiskit_crid.result.display import Block, Heading, Paragraph, Rows, Table, number
from qiskit_crid.result.view import GOALS, View
from qiskit_crid.result.wording import change_text, noise, solution_rows, worth
from qiskit_crid.util.checks import counted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeaderResult(BitstringResult):
    """A result whose `value` is the leader's, and whose `best` is the follower's response."""

    question = "leader"

    @property
    def view(self) -> View[Any]:
        return LeaderView(self)


class LeaderView(BitstringView[LeaderResult]):
    """The answer is the leader's value, which is only as good as the response behind it."""

    plots = ("leader_value",)
    plots_note = (
        "The leader's value if the follower chooses among the responses seen. A shaded stretch "
        "was not searched, so the follower may have a better response there."
    )
    other_plots: ClassVar[Mapping[str, str]] = {
        "envelope": "leader_value",
        "branches": "leader_value",
    }
    refused_plots: ClassVar[Mapping[str, str]] = {
        "energy": "a leader's value has jumps and no gradient; use plot.leader_value"
    }

    @property
    def worst_case(self) -> bool:
        return False

    @property
    def noun(self) -> str:
        return "response"

    def headline(self) -> str:
        result = self.result
        if not self.feasible:
            return "No feasible answer was found."
        where = self.where_text(result.best.controls)
        text = f"The {result.description.quantity} is {self.value_text()}{where}."
        return text if result.verified else f"{text} It is unverified."

    def answer_rows(self, most: int | None) -> Rows:
        result, words, value = self.result, self.result.description, "none"
        if self.feasible:
            solves = counted(result.exact_solves, "exact solve")
            trust = f"verified by {solves}" if result.verified else "unverified"
            value = f"{self.value_text()} ({trust})"
        rows: Rows = [(words.quantity, value)]
        if result.bound is not None:
            end = "most" if result.outer_sense == "max" else "least"
            bound = number(result.bound, noise(result))
            rows.append(("bound", f"at {end} {bound} at any controls"))
        rows.append(("response", f"follower's value {worth(result.best, noise(result))}"))
        rows += [(f"  {name}", text) for name, text in solution_rows(words, result.best, most)]
        return rows + [("nearest rival", self._rival_text(one)) for one in result.rivals[:1]]

    def json_fields(self) -> dict[str, Any]:
        result = self.result
        rivals = [
            {
                "assignment": list(rival.solution.assignment.values()),
                "leader_value": rival.leader_value,
                "gap": rival.gap,
            }
            for rival in result.rivals
        ]
        checks = {"verified": result.verified, "exact_solves": result.exact_solves}
        return checks | {"bound": result.bound, "rivals": rivals}

    def goal_text(self) -> str:
        leader, follower = GOALS[self.result.outer_sense], GOALS[self.result.sense]
        return f"the leader {leader}s, the follower {follower}s"

    def measured_values(self) -> list[float]:
        # A job measures the follower's value, which has no place on the axis of the leader's.
        return []

    def answer_blocks(self) -> list[Block]:
        result, blocks = self.result, super().answer_blocks()
        if self.feasible and not result.verified and result.status == "finished":
            blocks.insert(0, Paragraph(result.message, "warning"))
        return blocks + self._rival_blocks()

    def _rival_blocks(self) -> list[Block]:
        result, words = self.result, self.result.description
        if not result.rivals:
            return []
        rows: Rows = [("Worse for the follower by", words.quantity.capitalize(), "What changes")]
        for rival in result.rivals:
            value = "not allowed"
            if rival.leader_value is not None:
                value = number(rival.leader_value, noise(result))
            change = change_text(words, result.best, rival.solution, NAMES_IN_A_ROW)
            rows.append((_gap_text(rival), value, change))
        text = (
            "The other responses that come nearest for the follower, and what the leader would get."
        )
        return [Heading("Rivals"), Paragraph(text), Table(rows, heading=True)]

    def _rival_text(self, rival: Rival) -> str:
        """How near another response comes for the follower, and what it would give the leader."""
        near = f"{_gap_text(rival)} worse" if rival.gap else "as good"
        if rival.leader_value is None:
            return f"{near} for the follower; it breaks a constraint of the leader's"
        value = number(rival.leader_value, noise(self.result))
        return f"{near} for the follower; {self.result.description.quantity} {value}"


def _gap_text(rival: Rival) -> str:
    return f"{rival.gap:.3g}" if rival.gap < 1 else number(rival.gap)
