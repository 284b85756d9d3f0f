"""The most that each response can pay, over the controls at which it is the follower's answer.

New rivals only shrink such a region, so an old optimum is still a bound, and most programs need
never be solved again. A program starts with a few rivals, and adds those that refute its optimum.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from qiskit_crid.problem.follower import COST, GAIN
from qiskit_crid.questions.leader.programs import CLEARLY, Proposal
from qiskit_crid.questions.leader.responses import Responses, highest, holds
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.ties import lowest_few

# Rivals added in a round, and recent ones that each new program starts with.
RIVALS_A_ROUND = 12
_RIVALS_KEPT = 48
# Dual solutions kept, to bound new responses before any program is solved for them.
_DUALS_KEPT = 64
_TABLES_AT_ONCE = 256
# The work of building a program; see `Master`.
_SETUP_WORK = 0.7


class Program(Protocol):
    """The best controls for one response, against more and more rivals."""

    def against(self, rivals: Floats, margins: Floats) -> Proposal:
        """Solve with these tables too. Each must cost more than the response by its margin."""


class Regions:
    """What earlier programs have shown about each response.

    Attributes:
        bounds: An upper bound on each one's gain. If the problem is not affine in the controls, it
            is only a local optimum.
        points: The controls that reach each bound, or NaN if none are known.
        rivals: The numbers of the responses that have lately refuted an optimum.
        binding: How often each response, by its number, has held a program's optimum down.
    """

    def __init__(self, responses: Responses) -> None:
        self._responses = responses
        self._core = responses.core
        self._numbers = self.rivals = responses.numbers
        self.bounds = np.empty(0)
        self.points = np.empty((0, len(self._core.box)))
        self.binding: Counter[int] = Counter()
        self._duals: deque[tuple[float, Floats]] = deque(maxlen=_DUALS_KEPT)

    def align(self) -> None:
        """Carry what is known over to the responses that are now kept."""
        responses, box = self._responses, self._core.box
        if self._numbers is responses.numbers:
            return
        stayed = np.isin(self._numbers, responses.numbers)
        tables = responses.tables[stayed.sum() :]
        bounds = np.full(len(tables), np.inf)
        if self._core.affine:
            weights, mixtures = zip((0.0, np.zeros(1 + len(box))), *self._duals, strict=True)
            for start in range(0, len(tables), _TABLES_AT_ONCE):
                some = slice(start, start + _TABLES_AT_ONCE)
                each = self._dual_bounds(tables[some, None], np.c_[[*weights]], np.array(mixtures))
                bounds[some] = each.min(axis=1)
        self._numbers = responses.numbers
        self.bounds = np.append(self.bounds[stayed], bounds)
        self.points = np.vstack([self.points[stayed], np.full((len(tables), len(box)), np.nan)])

    def best_controls(
        self, row: int, start: Callable[[Floats], Program], floor: float
    ) -> tuple[Floats | None, float]:
        """Where a response pays the most, unless that is not above `floor`; and the work done.

        `start` makes the program from the response's table.
        """
        responses = self._responses
        known = self.points[row].copy()
        new = np.empty(0, dtype=np.intp)
        needed = np.empty(0)
        if not np.isnan(known).any():
            new, needed = self._refuters(row, known)
            if not len(new):
                return known, responses.scan_work
        self.points[row] = np.nan
        margins = np.full(len(responses), -np.inf)
        # A rival that the controls can rule out costs a binary column, so only refuters are used.
        if not self._core.constraints_move:
            recent = np.setdiff1d(np.flatnonzero(np.isin(responses.numbers, self.rivals)), row)
            new = np.append(new, recent)
            needed = np.append(needed, np.zeros(len(recent)))
        program = start(responses.tables[row])
        work = _SETUP_WORK
        added = []
        while True:
            np.maximum.at(margins, new, needed)
            added.append(new)
            proposal = program.against(responses.tables[new], needed)
            work += proposal.work + responses.scan_work
            self.bounds[row] = min(self.bounds[row], proposal.bound)
            if proposal.controls is None:
                return None, work
            if proposal.bound <= floor:
                break
            new, needed = self._refuters(row, proposal.controls)
            if not (needed > margins[new]).any():
                break
        rivals = np.concatenate(added)
        latest = rivals[::-1]
        if proposal.weights is not None and len(rivals):
            weights = proposal.weights[-len(rivals) :]
            latest = np.append(rivals[weights > 0], latest)
            self.binding.update(responses.numbers[rivals[weights > 0]].tolist())
            mixture = weights @ self._core.with_margin(responses.tables[rivals])
            self._tighten(weights.sum(), mixture, floor)
        numbers = [*responses.numbers[latest].tolist(), *self.rivals.tolist()]
        self.rivals = np.array(list(dict.fromkeys(numbers))[:_RIVALS_KEPT], dtype=np.intp)
        if proposal.bound <= floor:
            return None, work
        self.points[row] = proposal.controls
        return proposal.controls, work

    def _refuters(self, row: int, controls: Floats) -> tuple[Ints, Floats]:
        """The responses that the follower might choose instead, and the margin needed on each.

        Under pessimistic ties, one that breaks a leader's constraint must be clearly worse,
        whatever it would pay.
        """
        core = self._core
        values = self._responses.values_at(controls)
        tie = core.tie(core.basis(controls[None]))[0]
        margins = np.zeros(len(values))
        if core.margin and core.coupling.stop > core.coupling.start:
            barred = ~holds(values[:, core.coupling]) & (values[:, COST] <= values[row, COST] + tie)
            extra_gains = (values[:, GAIN] - values[row, GAIN]).clip(min=0)
            margins = barred * (CLEARLY + core.margin * extra_gains)
        own = values[row, COST] + core.margin * values[row, GAIN]
        room = self._responses.ranking(values) - margins - own
        room[row] = 0
        worst = np.flatnonzero(room < -tie)
        worst = worst[lowest_few(room[worst], RIVALS_A_ROUND)] if len(worst) else worst
        return worst, margins[worst]

    def _tighten(self, weight: float, mixture: Floats, floor: float) -> None:
        """Keep a program's dual solution, and use it to lower the other responses' bounds."""
        self._duals.append((weight, mixture))
        rows = np.flatnonzero((self.bounds > floor) & np.isnan(self.points).all(axis=1))
        bounds = self._dual_bounds(self._responses.tables[rows], weight, mixture)
        self.bounds[rows] = np.minimum(self.bounds[rows], bounds)

    def _dual_bounds(self, tables: Floats, weight: Floats | float, mixture: Floats) -> Floats:
        """Where a response is chosen, it costs no more than any mixture of its rivals.

        So its gain there is at most its gain plus that difference in cost, anywhere in the box.
        """
        lines = tables[..., GAIN, :] - weight * self._core.with_margin(tables) + mixture
        return highest(lines, self._core.box)
