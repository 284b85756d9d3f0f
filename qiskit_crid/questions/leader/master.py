"""The master problem: the leader's best controls, if the follower had only the responses seen.

Work is counted in units of about a millisecond, but from counts alone, so a seeded run repeats.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from qiskit_crid.problem.follower import GAIN
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader import nonlinear
from qiskit_crid.questions.leader.heuristics import FollowerSearch, TabuSearch
from qiskit_crid.questions.leader.programs import ControlProgram, ResponseProgram
from qiskit_crid.questions.leader.regions import RIVALS_A_ROUND, Program, Regions
from qiskit_crid.questions.leader.responses import Choice, Responses
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.milp import seconds_left

# A choice must gain this much more than the last one to be worth another program.
_GAP = 1e-9
# Integer controls take at most _STEPS steps from one start. Each step is judged on this many more
# of the cheapest responses.
_STEPS = 12
_RIVALS_A_STEP = 48
# A response may pay more between the settings of `spread` than at any of them. This share of the
# range of the gains is allowed for that.
_BETWEEN_POINTS = 0.1
# Times that several followers' responses are joined anew at the latest controls.
_RECOMBINATIONS = 8
# Up to this many settings × responses, trying them all is quicker than any search.
_FEW_PAIRS = 200_000
# The most work of one quick search, for each control.
_QUICK_WORK_A_CONTROL = 10


class Master:
    """Keeps the model of the follower, and all that earlier solves have shown.

    Attributes:
        choices: The best controls found, best first, each with another response.
        controls: Those of the best choice, or the last that were tried.
        exact: Whether the last solve proved that no controls do better against the model.
        unfinished: Whether a limit stopped it while it had responses left to weigh.
        work: All that it has spent.
    """

    def __init__(self, core: LeaderCore, controls: Floats) -> None:
        self.core = core
        self.responses = Responses(core)
        self.controls = controls
        self.choices: list[Choice] = []
        self.exact = self.unfinished = False
        self.work = 0.0
        self._regions = Regions(self.responses)
        self._tabu = TabuSearch(self.responses)
        self._rng = np.random.default_rng(0)
        self._ceiling = np.inf
        self._limit = 0.0
        self._count = 1
        self._floor: float | None = None
        self._first = False

    @property
    def best(self) -> Choice | None:
        """The first of the `choices`, if there is one."""
        return self.choices[0] if self.choices else None

    @property
    def opposed(self) -> bool:
        """Whether the leader gains what the follower loses, so that each response is a cut."""
        return bool(self.core.affine and self.core.opposition and self.core.coupling.stop == 2)

    @property
    def rivals(self) -> Ints:
        """The rows of the responses that have lately refuted a proposal."""
        return np.flatnonzero(np.isin(self.responses.numbers, self._regions.rivals))

    @cached_property
    def spread(self) -> Floats:
        """Settings that cover the bounds: all of them, if the controls have few."""
        return nonlinear.spread(self.core)

    def binding(self, count: int) -> Ints:
        """The rows of the responses that have most often held the leader's gain down."""
        numbers = [number for number, _ in self._regions.binding.most_common(count)]
        return np.flatnonzero(np.isin(self.responses.numbers, numbers))

    def add(self, bits: Bits) -> bool:
        """Take in bitstrings, and say whether the model changed."""
        self.work += sum(3 * pool.scan_work for pool in [self.responses, *self.responses.parts])
        return self.responses.add(bits, self.controls)

    def add_by_follower(self, found: Sequence[Bits]) -> bool:
        """The same for some responses of each follower, packed with the others' bits at 0."""
        if not (count := max(map(len, found), default=0)):
            return False
        cycled = [own[np.arange(count) % len(own)] for own in found if len(own)]
        return self.add(np.bitwise_or.reduce(cycled))

    def best_with(self, bits: Bits, floor: float) -> Choice | None:
        """The best choice that leads to this response, if one program shows it above `floor`."""
        rows = np.flatnonzero((self.responses.bits == bits).all(axis=1))
        if not len(rows) or self._method() != self._weigh_each_response:
            return None
        self._regions.align()
        controls, work = self._regions.best_controls(
            rows[0], partial(ResponseProgram, self.core), floor
        )
        self.work += work
        return None if controls is None else self.choice_at(controls)

    def choice_at(self, controls: Floats) -> Choice | None:
        """What the model says that these controls lead to."""
        self.responses.join_at(controls[None])
        return self.responses.choice(controls)

    def solve(
        self, work: float, count: int = 1, floor: float | None = None, first: bool = False
    ) -> None:
        """Find the `count` best choices, within about this much work.

        With a `floor`, only gains above it matter, and a search that cannot prove its answer
        stops at one of them. With `first`, any search does.
        """
        # With no floor, work that an earlier solve spent beyond its limit is taken from this one.
        self._limit = work + (min(self._limit, self.work) if floor is None else self.work)
        self._count = count
        self._floor = floor
        self._first = first
        responses = self.responses
        for _ in range(_RECOMBINATIONS):
            self._reconsider()
            self.unfinished = False
            if len(responses):
                self.exact = self._method()() and responses.whole
            self.controls = self.best.controls if self.best else self.controls
            if responses.whole or responses.by_follower or not responses.recombine(self.controls):
                return
        self._reconsider()

    @property
    def _work_left(self) -> float:
        return self._limit - self.work if seconds_left() else 0.0

    @property
    def _to_beat(self) -> float:
        """The gain that a new choice must pass to matter."""
        last = self.choices[-1].gain + _GAP if len(self.choices) == self._count else -np.inf
        return max(last, -np.inf if self._floor is None else self._floor)

    def _method(self) -> Callable[[], bool]:
        """What solves this kind of problem, and says whether it did so exactly."""
        listed = nonlinear.is_listed(self.core.box)
        if self.opposed and not (listed and len(self.spread) * len(self.responses) <= _FEW_PAIRS):
            return self._maximize_lowest_cut
        if listed:
            return self._try_every_setting
        if self.responses.by_follower and not self.responses.whole:
            return self._search_by_follower
        return self._weigh_each_response if self.core.affine else self._climb_from_spread

    def _reconsider(self) -> None:
        """Rebuild the choices from their controls, as new responses may have changed the gains."""
        tried = [self.controls, *(one.controls for one in self.choices)]
        self.choices = []
        for controls in {one.tobytes(): one for one in tried}.values():
            self._consider(controls)

    def _consider(self, controls: Floats) -> None:
        """Add the choice at these controls to `choices`, if it is among the best."""
        self.work += self.responses.scan_work
        if self.opposed or self.responses.by_follower:
            self.responses.join_at(controls[None])
        choice = self.responses.choice(controls)
        if choice is not None and np.isfinite(choice.gain):
            best: dict[bytes, Choice] = {}
            for one in sorted([*self.choices, choice], key=lambda one: -one.gain):
                best.setdefault(one.bits.tobytes(), one)
            self.choices = list(best.values())[: self._count]

    def _quick_work(self) -> float:
        return min(self._work_left, _QUICK_WORK_A_CONTROL * len(self.core.box))

    def _maximize_lowest_cut(self) -> bool:
        """For an opposed leader: maximize the least gain of any response, by cutting planes."""
        core, responses = self.core, self.responses
        if core.box.integer.any():
            before = self._tabu.work
            enough = np.inf if self._floor is None else self._floor
            work = max(self._quick_work() / (2 if self._floor is None else 1), 5)
            self._consider(self._tabu.search(self.controls, work, enough))
            self.work += self._tabu.work - before
            if self._floor is not None:
                return False
        program = ControlProgram(core)
        height = program.add_columns(-np.inf, np.inf)
        controls = self.best.controls if self.best else self.controls
        rows = np.union1d(self.rivals, responses.cheapest(controls, RIVALS_A_ROUND))
        held = []
        while not (self.choices and self.choices[0].gain >= self._ceiling - _GAP):
            if self._work_left <= 0 or not len(rows):
                return False
            held += responses.numbers[rows].tolist()
            self._regions.rivals = np.array(held)
            program.at_most_zero(-responses.tables[rows, GAIN], height, np.ones((len(rows), 1)))
            solved = program.best(
                np.zeros(1 + len(controls)), height, np.ones(1), work=self._work_left
            )
            self.work += solved.work
            self._ceiling = min(self._ceiling, solved.bound)
            if (proposed := program.proposal(solved).controls) is None:
                return False
            self._consider(proposed)
            rows = responses.cheapest(proposed, RIVALS_A_ROUND)
            rows = rows[~np.isin(responses.numbers[rows], held)]
        return True

    def _search_by_follower(self) -> bool:
        search = FollowerSearch(self.responses, self._rng)
        enough = np.inf
        if self._floor is not None and self.choices:
            enough = self._floor - self.choices[0].gain
        self._consider(search.search(self.controls, self._quick_work(), enough))
        self.work += search.work
        return False

    def _take_whole_steps(self, controls: Floats) -> None:
        """Improve integer controls by small steps, which is far quicker than a program."""
        responses, rows = self.responses, self.rivals
        for _ in range(_STEPS if self.core.box.integer.any() else 0):
            # Steps are judged on the responses that matter nearby, and then checked on all.
            rows = np.union1d(rows, responses.cheapest(controls, _RIVALS_A_STEP))
            points = nonlinear.neighbours(self.core, controls)
            gains = responses.answers(points, rows)[1]
            self.work += 0.5 + len(points) * responses.tables[rows].size * 1e-6
            if not (best := gains.argmax()):
                return
            self._consider(controls := points[best])

    def _weigh_each_response(self) -> bool:
        """Take the response with the highest bound, until none can beat the choices."""
        self._take_whole_steps(self.controls)
        self._regions.align()
        bounds = self._regions.bounds
        promise = bounds
        if self.core.constraints_move:
            # These programs have no duals to tighten the bounds, and most responses win nowhere.
            # So those that win at some point of the spread come first.
            rows, gains = self._try_spread()
            won = np.isfinite(gains)
            promise = bounds - bounds.max(initial=0) + gains[won].min(initial=0) - 1
            np.maximum.at(promise, rows[won], gains[won])
        return self._best_first(
            promise, bounds, lambda row, table: ResponseProgram(self.core, table)
        )

    def _try_every_setting(self) -> bool:
        self._try_spread()
        return True

    def _try_spread(self) -> tuple[Ints, Floats]:
        """Consider the best settings of the spread. Returns the response and the gain at each."""
        rows, gains = self.responses.answers(self.spread)
        self.work += len(self.spread) * self.responses.tables.size * 1e-6
        for point in np.argsort(-gains, kind="stable")[: self._count]:
            self._consider(self.spread[point])
        return rows, gains

    def _climb_from_spread(self) -> bool:
        """Try settings spread over the box, and then climb from each response's best start."""
        self._try_spread()
        self._take_whole_steps(self.best.controls if self.best else self.controls)
        self._regions.align()
        points = np.vstack([self.spread, *(choice.controls for choice in self.choices)])
        tops, starts, merits = nonlinear.starts(self.responses, points)
        self.work += len(points) * self.responses.tables.size * 4e-6
        found = self._regions.bounds
        self._best_first(
            np.where(found == np.inf, merits, found),
            np.where(found == np.inf, tops + _BETWEEN_POINTS * np.ptp(tops), found),
            lambda row, table: nonlinear.Climb(self.core, starts[row], table),
        )
        return False

    def _best_first(
        self, promise: Floats, bounds: Floats, program: Callable[[int, Floats], Program]
    ) -> bool:
        """Solve for responses in order of `promise`. Says whether `bounds` rule out the rest."""
        waiting = np.arange(len(bounds))
        while len(waiting := waiting[bounds[waiting] > self._to_beat]):
            enough = self._first and self.choices and self.choices[0].gain > (self._floor or 0.0)
            if enough or self._work_left <= 0:
                self.unfinished = True
                return False
            place = promise[waiting].argmax()
            row = int(waiting[place])
            waiting = np.delete(waiting, place)
            controls, work = self._regions.best_controls(row, partial(program, row), self._to_beat)
            self.work += work
            if controls is not None:
                self._consider(controls)
        return True
