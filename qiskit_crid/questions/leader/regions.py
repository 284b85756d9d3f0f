"""The most that each response can pay, over the controls at which it is the follower's answer.

New rivals only shrink such a region, so an old optimum is still a bound, and most programs need
never be solved again. A program starts with a few rivals, and adds those that refute its optimum.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from qiskit_crid.problem.leader import COST, GAIN
from qiskit_crid.questions.leader.programs import CLEARLY, Proposal, highest, spiteful
from qiskit_crid.questions.leader.responses import SPITE, Responses, holds, spiteful_costs
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.ties import lowest_few

# Rivals added in a round, and recent ones that each new program starts with.
RIVALS_A_ROUND = 12
_RIVALS_KEPT = 48
# Dual solutions kept, to bound new responses before any program is solved for them.
_DUALS_KEPT = 16


class Regions:
    """What earlier programs have shown about each response.

    Attributes:
        bounds: What its gain cannot pass. Without affine programs, it is a local optimum.
        points: The controls that reach that, or NaN if none are known.
        rivals: The numbers of the responses that have lately refuted an optimum.
    """

    def __init__(self, responses: Responses) -> None:
        self._responses, self._core = responses, responses.core
        self._numbers = self.rivals = responses.numbers
        self.bounds, self.points = np.empty(0), np.empty((0, len(self._core.box)))
        self._duals: deque[tuple[float, Floats]] = deque(maxlen=_DUALS_KEPT)

    def align(self) -> None:
        """Carry what is known over to the responses that are now kept."""
        responses, box = self._responses, self._core.box
        stayed = np.isin(self._numbers, responses.numbers)
        tables = responses.tables[stayed.sum() :]
        bounds = np.full(len(tables), np.inf)
        if self._core.affine:
            for dual in [(0.0, np.zeros(1 + len(box))), *self._duals]:
                bounds = np.minimum(bounds, self._dual_bounds(tables, *dual))
        self._numbers, self.bounds = responses.numbers, np.append(self.bounds[stayed], bounds)
        self.points = np.vstack([self.points[stayed], np.full((len(tables), len(box)), np.nan)])

    def best_controls(
        self, row: int, program: Callable[..., Proposal], floor: float
    ) -> tuple[Floats | None, int]:
        """Where a response pays the most, unless that is not above `floor`; and programs solved."""
        responses, known = self._responses, self.points[row].copy()
        if not np.isnan(known).any() and not len(self._refuters(row, known)[0]):
            return known, 0
        self.points[row] = np.nan
        # A rival that the controls can rule out costs a binary column, so only refuters are used.
        recent = np.isin(responses.numbers, self.rivals) & (self._core.moving.stop == 2)
        rivals, margins = np.setdiff1d(np.flatnonzero(recent), row), np.zeros(len(responses))
        solved = 0
        while True:
            tables, solved = responses.tables[rivals], solved + 1
            proposal = program(self._core, responses.tables[row], tables, margins[rivals])
            self.bounds[row] = min(self.bounds[row], proposal.bound)
            if proposal.controls is None:
                return None, solved
            refuters, needed = np.empty(0, dtype=np.intp), np.empty(0)
            if proposal.bound > floor:
                refuters, needed = self._refuters(row, proposal.controls)
            if not (~np.isin(refuters, rivals) | (needed > margins[refuters])).any():
                break
            margins[refuters] = np.maximum(margins[refuters], needed)
            rivals, numbers = np.union1d(rivals, refuters), responses.numbers[refuters]
            older = self.rivals[~np.isin(self.rivals, numbers)]
            self.rivals = np.append(numbers, older)[:_RIVALS_KEPT]
        if proposal.weights is not None and proposal.weights.any():
            self._tighten(proposal.weights.sum(), proposal.weights @ spiteful(tables), floor)
        if proposal.bound <= floor:
            return None, solved
        self.points[row] = proposal.controls
        return proposal.controls, solved

    def _refuters(self, row: int, controls: Floats) -> tuple[Ints, Floats]:
        """The responses that the follower might choose instead, and the margin needed on each.

        One that breaks a leader's constraint must be clearly worse, whatever it would pay.
        """
        core, values = self._core, self._responses.values_at(controls)
        tie = core.tie(core.basis(controls[None]))[0]
        barred = ~holds(values[:, core.coupling]) & (values[:, COST] <= values[row, COST] + tie)
        margins = barred * (CLEARLY + SPITE * (values[:, GAIN] - values[row, GAIN]).clip(min=0))
        own = values[row, COST] + SPITE * values[row, GAIN]
        room = spiteful_costs(core, values) - margins - own
        room[row] = 0
        worst = np.flatnonzero(room < -tie)
        worst = worst[lowest_few(room[worst], RIVALS_A_ROUND)] if len(worst) else worst
        return worst, margins[worst]

    def _tighten(self, weight: float, mixture: Floats, floor: float) -> None:
        self._duals.append((weight, mixture))
        rows = np.flatnonzero((self.bounds > floor) & np.isnan(self.points).all(axis=1))
        bounds = self._dual_bounds(self._responses.tables[rows], weight, mixture)
        self.bounds[rows] = np.minimum(self.bounds[rows], bounds)

    def _dual_bounds(self, tables: Floats, weight: float, mixture: Floats) -> Floats:
        """A response is no dearer than a mixture of rivals, so adding the difference is a bound."""
        return highest(tables[:, GAIN] - weight * spiteful(tables) + mixture, self._core.box)
