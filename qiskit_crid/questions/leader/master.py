"""The master problem: the leader's best controls, if the follower had only the responses seen."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader import nonlinear
from qiskit_crid.questions.leader.programs import Proposal, induce, oppose
from qiskit_crid.questions.leader.regions import RIVALS_A_ROUND, Regions
from qiskit_crid.questions.leader.responses import Choice, Responses
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.ties import lowest_few

# Gains closer than this are not worth another program.
_GAP = 1e-9
# A mixed-integer program or a local search takes about as long as this many linear programs.
_HARD_PROGRAM = 10
# And a linear program takes about as long as this many nodes of a search tree.
_NODES = 10
# The most small steps from one start, and the rivals that each step takes in.
_STEPS = 12
_RIVALS_A_STEP = 48
# A response may pay more between the points of a spread than at any, by this share of the range.
_BETWEEN_POINTS = 0.1
# Times that independent followers' responses are joined anew at the latest controls.
_RECOMBINATIONS = 8


class Master:
    """Keeps the model of the follower, and all that earlier solves have shown.

    Attributes:
        choices: The best controls found, best first, each with another response.
        controls: Those of the best choice, or the last that were tried.
        exact: Whether the last solve proved that no controls do better against the model.
        ceiling: A bound on the gain against the true follower, if the two are opposed.
    """

    def __init__(self, core: LeaderCore, controls: Floats) -> None:
        self.core, self.responses, self.controls = core, Responses(core), controls
        self.choices: list[Choice] = []
        self.exact, self.ceiling = False, np.inf
        self._regions = Regions(self.responses)
        linear = core.affine and not core.box.integer.any() and core.moving.stop == 2
        self._program_effort = 1 if linear else _HARD_PROGRAM
        self._effort, self._count = 0, 1

    @property
    def rivals(self) -> Ints:
        """The rows of the responses that have lately refuted a proposal."""
        return np.flatnonzero(np.isin(self.responses.numbers, self._regions.rivals))

    @cached_property
    def _spread(self) -> Floats:
        return nonlinear.spread(self.core)

    def add(self, bits: Bits) -> bool:
        """Take in shots, and say whether the model changed."""
        return self.responses.add(bits, self.controls)

    def solve(self, effort: int, count: int = 1) -> None:
        """Find the `count` best choices, within about the work of `effort` linear programs."""
        # Work that an earlier solve overspent is owed.
        responses, self._effort, self._count = self.responses, min(self._effort, 0) + effort, count
        for _ in range(_RECOMBINATIONS):
            self._reconsider()
            if len(responses):
                self.exact = self._method()() and responses.whole
            self.controls = self.choices[0].controls if self.choices else self.controls
            if responses.whole or not responses.recombine(self.controls):
                return
        self._reconsider()

    def _method(self) -> Callable[[], bool]:
        """What solves this kind of problem, and says whether it did so exactly."""
        core = self.core
        if core.affine and core.opposition and core.coupling.stop == 2:
            return self._oppose
        if nonlinear.is_listed(core.box):
            return self._list
        return self._induce if core.affine else self._explore

    def _reconsider(self) -> None:
        tried, self.choices = [self.controls, *(one.controls for one in self.choices)], []
        for controls in tried:
            self._consider(controls)

    def _consider(self, controls: Floats) -> None:
        choice = self.responses.choice(controls)
        if choice is not None and np.isfinite(choice.gain):
            best: dict[bytes, Choice] = {}
            for one in sorted([*self.choices, choice], key=lambda one: -one.gain):
                best.setdefault(one.bits.tobytes(), one)
            self.choices = list(best.values())[: self._count]

    def _oppose(self) -> bool:
        """One program serves all the responses, as each is also a cut on the leader's gain."""
        responses, rivals, controls = self.responses, self.rivals, self.controls
        solved = False
        while not (self.choices and self.choices[0].gain >= self.ceiling - _GAP):
            fresh = np.setdiff1d(lowest_few(responses.costs(controls), RIVALS_A_ROUND), rivals)
            if solved and not len(fresh):
                return False
            # Old cuts still bind, and there is only this program to hold them, so all are kept.
            rivals = np.union1d(rivals, fresh)
            self._regions.rivals = responses.numbers[rivals]
            self._step(controls)
            if self._effort <= 0:
                return False
            proposal = oppose(self.core, responses.tables[rivals], _NODES * self._effort)
            cuts = len(rivals) if self.core.box.integer.any() else 1
            self._effort -= max(cuts, proposal.nodes // _NODES)
            self.ceiling, solved = min(self.ceiling, proposal.bound), True
            if proposal.controls is None:
                return False
            self._consider(controls := proposal.controls)
        return True

    def _step(self, controls: Floats) -> None:
        """Improve integer controls by small steps, which is far quicker than a program."""
        responses, rows = self.responses, self.rivals
        for _ in range(_STEPS if self.core.box.integer.any() else 0):
            # Steps are judged on the responses that matter nearby, and then checked on all.
            rows = np.union1d(rows, lowest_few(responses.costs(controls), _RIVALS_A_STEP))
            points = nonlinear.neighbours(self.core, controls)
            gains = responses.answers(points, rows)[1]
            if not (best := gains.argmax()):
                return
            self._consider(controls := points[best])

    def _induce(self) -> bool:
        """Take the response with the highest bound, until none can beat the choices."""
        self._step(self.controls)
        self._regions.align()
        bounds = self._regions.bounds
        promise = bounds
        if self.core.moving.stop > 2:
            # These programs have no duals to tighten the bounds, and most responses win nowhere.
            # So those that win at some point of the spread come first.
            rows, gains = self._try_spread()
            won = np.isfinite(gains)
            promise = bounds - bounds.max(initial=0) + gains[won].min(initial=0) - 1
            np.maximum.at(promise, rows[won], gains[won])
        return self._best_first(promise, bounds, lambda row: induce)

    def _list(self) -> bool:
        """For controls whose every setting is in the spread."""
        self._try_spread()
        return True

    def _try_spread(self) -> tuple[Ints, Floats]:
        """Consider the best settings of the spread. Returns the response and the gain at each."""
        rows, gains = self.responses.answers(self._spread)
        for point in np.argsort(-gains, kind="stable")[: self._count]:
            self._consider(self._spread[point])
        return rows, gains

    def _explore(self) -> bool:
        """Try settings spread over the box, and then climb from each response's best start."""
        responses, spread = self.responses, self._spread
        self._try_spread()
        self._step(self.choices[0].controls if self.choices else self.controls)
        self._regions.align()
        points = np.vstack([spread, *(choice.controls for choice in self.choices)])
        tops, starts, merits = nonlinear.starts(responses, points)
        found = self._regions.bounds
        self._best_first(
            np.where(found == np.inf, merits, found),
            np.where(found == np.inf, tops + _BETWEEN_POINTS * np.ptp(tops), found),
            lambda row: partial(nonlinear.climb, starts=starts[row]),
        )
        return False

    def _best_first(
        self, promise: Floats, bounds: Floats, program: Callable[[int], Callable[..., Proposal]]
    ) -> bool:
        """Solve for responses in order of `promise`. Says whether `bounds` rule out the rest."""
        waiting = np.ones(len(bounds), dtype=bool)
        while True:
            floor = self.choices[-1].gain + _GAP if len(self.choices) == self._count else -np.inf
            waiting &= bounds > floor
            if not waiting.any() or self._effort <= 0:
                return not waiting.any()
            rows = np.flatnonzero(waiting)
            row = int(rows[promise[rows].argmax()])
            waiting[row] = False
            controls, solved = self._regions.best_controls(row, program(row), floor)
            self._effort -= self._program_effort * solved
            if controls is not None:
                self._consider(controls)
