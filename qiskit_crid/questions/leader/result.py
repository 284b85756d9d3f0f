"""The result of a leader's problem, and how it is shown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from qiskit_crid.problem.solution import Rival
from qiskit_crid.questions.optimum.result import NAMES_IN_A_ROW, BitstringResult, BitstringView
from qiskit_crid.result.display import Block, Heading, Paragraph, Rows, Table, number
from qiskit_crid.result.view import GOALS, View
from qiskit_crid.result.wording import change_text, control_text, noise, solution_rows, worth
from qiskit_crid.util.checks import counted

# Breaking a tie moves a control by no more than about this share of the largest control.
_TIE_SHIFT = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeaderResult(BitstringResult):
    """A result whose `value` is the leader's, and whose `best` is the follower's response.

    Attributes:
        shots_claim: The value of the controls that the shots alone would choose, if the follower
            had only the responses in those shots. None if they held no allowed response.
        shots_value: What those controls truly earn, by an exact solve. None if none was made, and
            infinite on the bad side if the true response there is not allowed.
        from_shots: Whether a shot held the response. With several followers, each one's part may
            be from another shot. None in a result from a release that did not record it.
        ties: The problem's rule for a follower with several best answers.
        tied_value: What the other rule would give, if a tie is known to matter; otherwise None.
    """

    question = "leader"

    shots_claim: float | None = None
    shots_value: float | None = None
    from_shots: bool | None = None
    ties: str = "pessimistic"
    tied_value: float | None = None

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

    def control_text(self, name: str, value: float) -> str:
        """A price that was moved slightly to break a tie is shown as, say, "just under 5"."""
        result = self.result
        size = max(map(abs, result.controls.values()))
        if result.ties == "pessimistic" and size:
            for digits in (1, 2, 3):
                step = 10.0 ** (math.floor(math.log10(size)) - digits)
                near = round(value / step) * step
                if 1e-9 * size < abs(value - near) <= min(_TIE_SHIFT * size, step / 10):
                    return f"just {'under' if value < near else 'over'} {number(near)}"
        return control_text(result, name, value)

    def headline(self) -> str:
        result = self.result
        if not self.feasible:
            return "No feasible answer was found."
        where = self.where_text(result.best.controls)
        text = f"The {result.description.quantity} is {self.value_text()}{where}."
        return text if result.verified else f"{text} It is unverified."

    def answer_rows(self, most: int | None) -> Rows:
        result = self.result
        words = self.result.description
        value = "none"
        if self.feasible:
            solves = counted(result.exact_solves, "exact solve")
            trust = f"verified by {solves}" if result.verified else "unverified"
            value = f"{self.value_text()} ({trust})"
        rows: Rows = [(words.quantity, value)]
        if result.bound is not None and math.isfinite(result.bound):
            end = "most" if result.outer_sense == "max" else "least"
            bound = number(result.bound, noise(result))
            rows.append(("bound", f"at {end} {bound} at any controls"))
        rows.append(("response", f"follower's value {worth(result.best, noise(result))}"))
        rows += [(f"  {name}", text) for name, text in solution_rows(words, result.best, most)]
        rows += [("nearest rival", self._rival_text(one)) for one in result.rivals[:1]]
        if result.tied_value is not None:
            way = "against the leader" if result.ties == "pessimistic" else "the leader's way"
            other = self._outcome_text(result.tied_value)
            rows.append(("ties", f"go {way} ({result.ties}); otherwise {other}"))
        return rows

    def found_rows(self) -> Rows:
        result = self.result
        rows = super().found_rows()
        if self.feasible and result.from_shots is False:
            rows = [("found", "classically: no shot held this response")]
        elif result.from_shots and result.found_in_job is None:
            rows = [("found", "in the shots, each follower's response in one of its own")]
        if result.shots_value is not None and result.shots_claim is not None:
            text = f"their controls truly give {self._outcome_text(result.shots_value)}"
            if not math.isclose(result.shots_claim, result.shots_value, rel_tol=1e-9):
                text += f", and claimed {number(result.shots_claim, noise(result))}"
            rows.append(("shots alone", text))
        return rows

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
        names = ("verified", "exact_solves", "bound", "shots_claim", "shots_value", "from_shots")
        fields = {name: getattr(result, name) for name in (*names, "ties", "tied_value")}
        return fields | {"rivals": rivals}

    def goal_text(self) -> str:
        leader, follower = GOALS[self.result.outer_sense], GOALS[self.result.sense]
        return f"the leader {leader}s, the follower {follower}s"

    def measured_values(self) -> list[float]:
        # A job measures the follower's value, which has no place on the axis of the leader's.
        return []

    def answer_blocks(self) -> list[Block]:
        result = self.result
        blocks = super().answer_blocks()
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

    def _outcome_text(self, value: float) -> str:
        if math.isinf(value):
            return "no allowed answer"
        return f"{self.result.description.quantity} {number(value, noise(self.result))}"

    def _rival_text(self, rival: Rival) -> str:
        """How near another response comes for the follower, and what it would give the leader."""
        near = f"{_gap_text(rival)} worse" if rival.gap else "as good"
        if rival.leader_value is None:
            return f"{near} for the follower; it breaks a constraint of the leader's"
        value = number(rival.leader_value, noise(self.result))
        return f"{near} for the follower; {self.result.description.quantity} {value}"


def _gap_text(rival: Rival) -> str:
    return f"{rival.gap:.3g}" if rival.gap < 1 else number(rival.gap)
