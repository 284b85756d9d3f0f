"""The master problem: the leader's best controls, if the follower had only the responses seen.

Each response has a region of controls in which it is the answer, and a program finds the most that
it pays there. New rivals only shrink a region, so an old optimum is a bound, and most programs
need never be solved again. A program starts with a few rivals, and adds those that refute it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_crid.outer.leader import nonlinear
from qiskit_crid.outer.leader.programs import (
    CLEARLY,
    Proposal,
    highest,
    induce,
    oppose,
    spiteful,
)
from qiskit_crid.outer.leader.responses import (
    SPITE,
    Choice,
    Responses,
    holds,
    spiteful_costs,
)
from qiskit_crid.problem.leader import COST, GAIN, LeaderCore
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.ties import lowest_few

# Gains closer than this are not worth another program.
_GAP = 1e-9
# Rivals added in a round, and recent ones that each new program starts with.
_RIVALS_A_ROUND = 12
_RIVALS_KEPT = 48
# Dual solutions kept, to bound new responses before any program is solved for them.
_DUALS_KEPT = 16
# A mixed-integer program or a local search takes about as long as this many linear programs.
_HARD_PROGRAM = 10
# Times that independent followers' responses are joined anew at the latest controls.
_RECOMBINATIONS = 8


class Master:
    """Keeps the model of the follower, and all that earlier solves have shown.

    Attributes:
        choices: The best controls found, best first, each with another response.
        controls: Those of the best choice, or the last that were tried.
        exact: Whether the last solve proved that no controls do better against the model.
    """

    def __init__(self, core: LeaderCore, controls: Floats) -> None:
        self.core, self.responses, self.controls = core, Responses(core), controls
        self.choices: list[Choice] = []
        self.exact = False
        self._opposed = bool(core.affine and core.opposition and core.coupling.stop == 2)
        self._spread = None if core.affine else nonlinear.spread(core.box)
        self._numbers = self.responses.numbers
        self._bounds, self._points = np.empty(0), np.empty((0, len(core.box)))
        self._rivals = self._numbers
        self._duals: deque[tuple[float, Floats]] = deque(maxlen=_DUALS_KEPT)
        self._ceiling = np.inf
        self._effort = 0

    @property
    def rivals(self) -> Ints:
        """The rows of the responses that have lately refuted a proposal."""
        return np.flatnonzero(np.isin(self.responses.numbers, self._rivals))

    @property
    def ceiling(self) -> float:
        """A bound on the gain against the true follower; infinite unless the two are opposed."""
        return self._ceiling

    def add(self, bits: Bits) -> bool:
        """Take in shots, and say whether the model changed."""
        return self.responses.add(bits, self.controls)

    def solve(self, effort: int, count: int = 1) -> None:
        """Find the `count` best choices, with no more work than `effort` linear programs."""
        self._effort = effort
        for _ in range(_RECOMBINATIONS):
            tried = [self.controls, *(choice.controls for choice in self.choices)]
            self.choices = []
            for controls in tried:
                self._consider(controls, count)
            if len(self.responses):
                self.exact = self._oppose(count) if self._opposed else self._induce(count)
            self.exact &= self.responses.whole
            if self.choices:
                self.controls = self.choices[0].controls
            if self.responses.whole or not self.responses.recombine(self.controls):
                return
        self.choices = []
        self._consider(self.controls, count)

    def _consider(self, controls: Floats, count: int) -> None:
        choice = self.responses.choice(controls)
        if choice is not None and np.isfinite(choice.gain):
            ranked = sorted([*self.choices, choice], key=lambda one: -one.gain)
            best = {one.bits.tobytes(): one for one in reversed(ranked)}
            self.choices = sorted(best.values(), key=lambda one: -one.gain)[:count]

    def _oppose(self, count: int) -> bool:
        """One program serves all the responses, as each is also a cut on the leader's gain."""
        responses = self.responses
        # The earliest cuts still bind, and there is only this program to hold them.
        rivals, controls = self.rivals, self.controls
        while not (self.choices and self.choices[0].gain >= self._ceiling - _GAP):
            fresh = np.setdiff1d(lowest_few(responses.costs(controls), _RIVALS_A_ROUND), rivals)
            if self._effort <= 0 or not (len(fresh) or controls is self.controls):
                return False
            rivals = np.union1d(rivals, fresh)
            self._rivals = responses.numbers[rivals]
            self._effort -= _HARD_PROGRAM if self.core.box.integer.any() else 1
            proposal = oppose(self.core, responses.tables[rivals])
            self._ceiling = min(self._ceiling, proposal.bound)
            if proposal.controls is None:
                return False
            self._consider(controls := proposal.controls, count)
        return True

    def _induce(self, count: int) -> bool:
        """Solve for the most promising response, until none can beat the choices."""
        core, responses = self.core, self.responses
        self._align()
        starts, promise, open_ = self._points, self._bounds, np.ones(len(responses), dtype=bool)
        if self._spread is not None:
            gains = responses.answers(self._spread)[1]
            for point in np.argsort(-gains, kind="stable")[:count]:
                self._consider(self._spread[point], count)
            if nonlinear.is_listed(core.box):
                return True
            points = np.vstack([self._spread, *(choice.controls for choice in self.choices)])
            tops, starts, merits = nonlinear.starts(responses, points)
            unsolved = self._bounds == np.inf
            promise = np.where(unsolved, merits, self._bounds)
            # A response may pay a little more between the points than at any of them.
            tops = np.where(unsolved, tops + 0.1 * np.ptp(tops), np.inf)
        while True:
            floor = self.choices[-1].gain + _GAP if len(self.choices) == count else -np.inf
            open_ &= self._bounds > floor
            if self._spread is not None:
                open_ &= tops > floor
            if not open_.any() or self._effort <= 0:
                return core.affine and not open_.any()
            row = int(np.where(open_, promise, -np.inf).argmax())
            open_[row] = False
            known = self._points[row]
            if np.isnan(known).any() or len(self._refuters(row, known)[0]):
                program = induce if core.affine else partial(nonlinear.climb, start=starts[row])
                self._solve_for(row, program, floor)
            if not np.isnan(self._points[row]).any():
                self._consider(self._points[row].copy(), count)

    def _align(self) -> None:
        """Carry what is known of each response over to the responses that are now kept."""
        responses, core = self.responses, self.core
        stayed = np.isin(self._numbers, responses.numbers)
        tables = responses.tables[stayed.sum() :]
        bounds = np.full(len(tables), np.inf)
        if core.affine:
            bounds = highest(tables[:, GAIN], core.box)
            for dual in self._duals:
                bounds = np.minimum(bounds, self._dual_bounds(tables, *dual))
        self._numbers, self._bounds = responses.numbers, np.append(self._bounds[stayed], bounds)
        self._points = np.vstack(
            [self._points[stayed], np.full((len(tables), len(core.box)), np.nan)]
        )

    def _solve_for(self, row: int, program: Callable[..., Proposal], floor: float) -> None:
        core, responses = self.core, self.responses
        rivals = self.rivals if core.moving.stop == 2 else self.rivals[:0]
        rivals = rivals[rivals != row]
        margins = np.zeros(len(responses))
        self._points[row] = np.nan
        while True:
            proposal = program(
                core, responses.tables[row], responses.tables[rivals], margins[rivals]
            )
            easy = proposal.weights is not None or not (
                core.box.integer.any() or core.moving.stop > 2
            )
            self._effort -= 1 if core.affine and easy else _HARD_PROGRAM
            self._bounds[row] = min(self._bounds[row], proposal.bound)
            if proposal.weights is not None and proposal.weights.any():
                dual = proposal.weights.sum(), proposal.weights @ spiteful(responses.tables[rivals])
                self._duals.append(dual)
                np.minimum(
                    self._bounds, self._dual_bounds(responses.tables, *dual), out=self._bounds
                )
            if proposal.controls is None or proposal.bound <= floor:
                return
            refuters, needed = self._refuters(row, proposal.controls)
            fresh = ~np.isin(refuters, rivals) | (needed > margins[refuters])
            if not fresh.any():
                self._points[row] = proposal.controls
                return
            margins[refuters] = np.maximum(margins[refuters], needed)
            rivals = np.union1d(rivals, refuters)
            recent = responses.numbers[refuters]
            self._rivals = np.append(recent, self._rivals[~np.isin(self._rivals, recent)])[
                :_RIVALS_KEPT
            ]

    def _refuters(self, row: int, controls: Floats) -> tuple[Ints, Floats]:
        """The responses that the follower might choose instead, and the margin needed on each.

        One that breaks a leader's constraint must be clearly worse, whatever it would pay.
        """
        core = self.core
        basis = core.basis(controls[None])
        values = self.responses.tables @ basis[0]
        costs, tie = spiteful_costs(core, values), core.tie(basis)[0]
        barred = ~holds(values[:, core.coupling]) & (values[:, COST] <= values[row, COST] + tie)
        margins = barred * (CLEARLY + SPITE * (values[:, GAIN] - values[row, GAIN]).clip(min=0))
        room = costs - margins - spiteful(self.responses.tables[row]) @ basis[0]
        room[row] = 0
        worst = lowest_few(room, _RIVALS_A_ROUND)
        worst = worst[room[worst] < -tie]
        return worst, margins[worst]

    def _dual_bounds(self, tables: Floats, weight: float, mixture: Floats) -> Floats:
        """A response is no dearer than a mixture of rivals, so adding the difference is a bound."""
        return highest(tables[:, GAIN] - weight * spiteful(tables) + mixture, self.core.box)
