"""The end of a leader's run: exact solves of the follower alternate with the master.

The master's best controls are a *claim*, as the follower may have a better answer there than any in
the model. An exact solve settles the claim, and gives the model a response that may refute it.
Where solves are slow or few, local search tries to refute each claim first. When no claim beats the
best true value, the work is shared between *widening*, which looks for responses that could pay
more, and tightening the bound.

This costs no shot and comes after the search, so a finished checkpoint can be verified later. The
steps are the same for any number of solves allowed, so more never loosen the bound.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.problem.leader import LeaderCore, Ties
from qiskit_crid.questions.leader.bound import Bound
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.neighbours import Neighbours
from qiskit_crid.questions.leader.nonlinear import is_listed
from qiskit_crid.questions.leader.responses import Choice
from qiskit_crid.questions.leader.true_values import (
    USERS_WORK,
    NoSolveLeftError,
    TrueValues,
    above,
    tolerance,
)
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.milp import seconds_left, time_limit

# Work is in units of about a millisecond; see `Master`. The default limit is _WORK_FACTOR ·
# controls², clipped to the range _WORK.
_WORK_FACTOR = 60
_WORK = (10_000, 40_000)
# The master's work: on the shots alone, on the shots if the run was cut short, and for each claim.
_SHOTS_WORK = 2000
_HURRIED_WORK = 100
_CLAIM_WORK = 300
# Claims are tested for this much work at a time, before widening or the bound has a turn.
_TURN = 500
# The work of the bound's first solve, and the factor by which it grows after an unfinished one.
_BOUND_WORK = 100
_BOUND_GROWTH = 2.5
# If the shots hold more responses than this, the master keeps only the cheapest at a few settings.
# The rest are mostly poor rivals, and would each cost a program before they were ruled out.
_MOST_RESPONSES = 200
# One widening looks around this many responses.
_WIDENED = 4
# This many solutions of the bound's program are given to the master after each solve.
_SUGGESTIONS = 3
# While local search screens the claims, an exact solve of work w is followed by this many times w
# of other work.
_SOLVES_APART = 4
# When the work is used up, there may be this many more solves to confirm what it found.
_LAST_SOLVES = 4
# The share of a time limit for each of: the master on the shots, the first bound, the last solves.
_SHARE_OF_TIME = 0.2


@dataclass(frozen=True)
class Conclusion:
    """What to report. Gains are in the master's units.

    Attributes:
        choice: The best verified one, or else the master's; None if there is no allowed one.
        verified: Whether an exact solve confirmed it.
        solves: The settings of the controls at which the follower was solved exactly.
        bound: An upper bound on the gain against the true follower, if one is known.
        claim: A choice that looks better than the verified one, but that no solve was left for.
        shots_claim: The master's choice from the shots alone.
        shots_gain: What those controls truly earn, if a solve showed it; −inf if not allowed.
        tied_gain: What the other rule for ties would give, if it is known to differ.
        complete: Whether the master now holds every response that the follower has.
        cut_short: Whether a limit stopped an exact solve.
        interrupted: Whether Ctrl-C ended the work.
    """

    choice: Choice | None
    verified: bool = False
    solves: int = 0
    bound: float | None = None
    claim: Choice | None = None
    shots_claim: Choice | None = None
    shots_gain: float | None = None
    tied_gain: float | None = None
    complete: bool = False
    cut_short: bool = False
    interrupted: bool = False


def default_work(core: LeaderCore) -> float:
    """The limit on the work after the last shot, if the user sets none."""
    work = float(np.clip(_WORK_FACTOR * len(core.box) ** 2, *_WORK))
    # An opposed leader's best controls are found early, and more work seldom closes its bound.
    return max(work / 2, _WORK[0]) if core.opposition else work


def conclude(
    master: Master, most_solves: int | None, by_time: bool = False, hurried: bool = False
) -> Conclusion:
    """Verify and improve the master's choice. The master ends up with every response found.

    Args:
        master: It holds the shots' responses.
        most_solves: The most exact solves; None is as many as the default work allows.
        by_time: Whether the `time_limit` alone bounds the work.
        hurried: Whether to give the master's choice at once, with no solve and no bound.
    """
    with time_limit(seconds_left() * _SHARE_OF_TIME):
        master.solve(_HURRIED_WORK if hurried else _SHOTS_WORK)
    if hurried:
        return Conclusion(master.best, shots_claim=master.best)
    work = max(default_work(master.core), USERS_WORK * (most_solves or 0))
    return Verification(master, most_solves, np.inf if by_time else work).run()


class Verification:
    """The loop of this module's docstring, from a master that has been solved on the shots.

    Attributes:
        truth: The exact solves.
    """

    def __init__(
        self, shots: Master, most_solves: int | None, most_work: float, local_search: bool = True
    ) -> None:
        self._shots = shots
        self._master = master = _condensed(shots)
        self._core = core = shots.core
        self._counted = most_solves is not None
        self._most_work = most_work + master.work
        self.truth = TrueValues(master, shots.responses, most_solves)
        followers = self.truth.followers
        suited = [local_search and one.suits_local_search for one in followers]
        self._neighbours = Neighbours(master, suited)
        self._bound = Bound(master)
        quick = core.solver is None and all(one.is_quick for one in followers)
        # Whether local search tries each claim before an exact solve does.
        self._screens = any(suited) and (self._counted or not quick)
        # Whether each claimed response is followed to its true value before the next is weighed.
        # That takes more solves of the follower, and far fewer of the master's programs.
        self._depth_first = any(suited) and quick
        self._rng = np.random.default_rng(0)
        self._bound_work = float(_BOUND_WORK)
        # The total work at the last improvement, and at which the next solve is due.
        self._improved_at = 0.0
        self._solve_due_at = 0.0
        # The best choice that local search did not refute, if it beats the best true one.
        self._likeliest: Choice | None = None
        # Claimed responses that have not been looked around yet, latest last, and those that have.
        self._to_widen: dict[bytes, Choice] = {}
        self._widened: set[bytes] = set()
        self._holds_every_response = False
        self._shots_gain: float | None = None

    def run(self) -> Conclusion:
        """Work until the value is proven, nothing is left to try, or a limit is reached."""
        claim, interrupted = self._shots.best, False
        try:
            with contextlib.suppress(NoSolveLeftError):
                self._verify()
            if self.truth.cut_short and self.truth.best is None and self._screens:
                self._estimate()
        except KeyboardInterrupt:
            interrupted = True
        return self._conclusion(claim, interrupted)

    def _verify(self) -> None:
        with time_limit(seconds_left() * _SHARE_OF_TIME):
            self._bound.tighten(_BOUND_WORK)
        earned = self._solve_at(self._shots.controls)
        self._shots_gain = -np.inf if earned is None else earned.gain
        with time_limit(seconds_left() * (1 - _SHARE_OF_TIME)):
            self._improve()
        for _ in range(_LAST_SOLVES):
            self._solve_likeliest()

    def _estimate(self) -> None:
        """If the follower is too hard to solve, a claim should at least withstand local search."""
        self._most_work = self._work + default_work(self._core) / 2
        self._solve_due_at = np.inf
        while self._may_go_on and not self._settle_claims():
            pass

    @property
    def _work(self) -> float:
        return self.truth.work + self._neighbours.work + self._master.work + self._bound.work

    @property
    def _may_go_on(self) -> bool:
        return not self._proven and self._work < self._most_work and seconds_left() > 0

    @property
    def _floor(self) -> float:
        """The gain that a claim must pass to be looked into."""
        return max(above(self._core, self.truth.best), above(self._core, self._likeliest))

    @property
    def _ceiling(self) -> float:
        """The bound's gain, or the best gain itself if every setting has a known answer."""
        master, truth = self._master, self.truth
        if is_listed(self._core.box):
            if self._holds_every_response and master.exact:
                return max((one.gain for one in (truth.best, master.best) if one), default=-np.inf)
            if truth.count >= len(master.spread) and all(one in truth for one in master.spread):
                return -np.inf if truth.best is None else truth.best.gain
        return self._bound.gain

    @property
    def _proven(self) -> bool:
        if (best := self.truth.best) is None:
            return self._ceiling == -np.inf
        return self._ceiling <= best.gain + tolerance(self._core, best.gain)

    def _improve(self) -> None:
        """Alternate between looking for a better choice and tightening the bound."""
        box, bound = self._core.box, self._bound
        # The response at the lowest prices is the likeliest to pay, and that at the highest is the
        # follower's way out.
        if not self._proven:
            for corner in (box.low, box.high):
                self._neighbours.add_rivals(corner)
                if not self._counted:
                    self._solve_at(corner)
        widenings = self._widenings()
        can_search, can_bound = True, bound.available
        settled = self._settle_claims()
        # The search may spend twice as much without improving as the bound spends in all. The count
        # starts at that limit, so that the bound goes first.
        in_vain = 2 * bound.work
        while self._may_go_on and (can_search or can_bound):
            before, improved_at = self._work, self._improved_at
            if can_search and (not can_bound or in_vain < 2 * bound.work):
                # Claims that are followed one by one seldom run out, so widening cannot wait.
                can_search = next(widenings) if settled or self._depth_first else True
                settled = self._settle_claims()
                if self._improved_at == improved_at:
                    in_vain += self._work - before
            else:
                self._solve_likeliest()
                can_bound = self._tighten_bound()
                settled = self._settle_claims()
            can_search |= self._improved_at > improved_at or not settled

    def _settle_claims(self) -> bool:
        """One turn of the master and its claims. Says whether none is left above the best value."""
        master = self._master
        end = self._work + _TURN
        while self._may_go_on and self._work < end:
            if self._work >= self._solve_due_at:
                self._solve_likeliest()
            master.solve(_CLAIM_WORK, floor=self._floor, first=self._depth_first)
            if master.best is not None and self._is_open(master.best):
                self._settle(master.best)
            elif not master.unfinished:
                return True
        return False

    def _is_open(self, claim: Choice) -> bool:
        """Whether the claim beats the best so far, and has not been solved exactly."""
        return claim.gain > self._floor and claim.controls not in self.truth

    def _settle(self, first: Choice) -> None:
        """Refute or confirm a claim, and if depth first, each next claim for the same response."""
        self._note_for_widening(first)
        claim: Choice | None = first
        while claim is not None and self._is_open(claim) and self._may_go_on:
            self.truth.recall_shots(claim.controls)
            if self._stands(claim):
                self._test(claim)
            claim = self._master.best_with(first.bits, self._floor) if self._depth_first else None

    def _stands(self, claim: Choice) -> bool:
        """Whether the model, as it is now, still bears the claim out."""
        return above(self._core, self._master.choice_at(claim.controls)) >= claim.gain

    def _test(self, claim: Choice) -> None:
        """Solve at its controls, or if local search screens the claims, search there."""
        if not self._screens:
            self._solve_at(claim.controls)
            return
        self._neighbours.add_rivals(claim.controls)
        left = self._master.choice_at(claim.controls)
        if left is not None and left.gain > self._floor:
            self._likeliest = left
            self._improved_at = self._work

    def _solve_likeliest(self) -> None:
        """Solve exactly at the best claim that local search could not refute.

        If the solve refutes it, the next best controls for the same response take its place.
        """
        claim = self._likeliest
        self._likeliest = None
        if claim is None or not self._is_open(claim):
            return
        if self._stands(claim):
            self._solve_at(claim.controls)
        again = self._master.best_with(claim.bits, self._floor)
        self._likeliest = again if again is not None and self._is_open(again) else None

    def _solve_at(self, controls: Floats) -> Choice | None:
        truth = self.truth
        before, best = truth.work, truth.best
        # The user who asks for a number of solves gets them, however long they take.
        most = np.inf if self._counted else max(self._most_work - self._work, self._most_work / 4)
        if not truth.count:
            # Without the first solve there is no true value at all.
            most = max(most, 2 * self._most_work)
        choice = truth.at(controls, most)
        self._solve_due_at = self._work + _SOLVES_APART * (truth.work - before)
        if truth.best is not None and truth.best is not best:
            self._improved_at = self._work
            self._note_for_widening(truth.best)
        return choice

    def _note_for_widening(self, choice: Choice) -> None:
        if (key := choice.bits.tobytes()) not in self._widened:
            self._to_widen.pop(key, None)
            self._to_widen[key] = choice

    def _widenings(self) -> Iterator[bool]:
        """Steps that may give the model a response that pays more. False if none seems likely."""
        core, master = self._core, self._master
        if self.truth.add_every_response(master):
            self._holds_every_response = True
            master.exact = False
            yield True
        elif not self._neighbours.active:
            self._solve_at(core.box.low)
            self._solve_at(core.box.high)
            yield True
        if is_listed(core.box) and not self._bound.available and not self._holds_every_response:
            for setting in master.spread:
                self._solve_at(setting)
                yield True
        while True:
            patience = max(2 * self._improved_at, default_work(core) / 8)
            if self._work - self._improved_at > patience:
                yield False
            elif self._holds_every_response or master.opposed:
                # Only a master that is itself a random search can still find more.
                yield core.affine and not master.exact
            else:
                self._widen()
                yield True

    def _widen(self) -> None:
        """Look around the latest claims, or else near the best controls."""
        box = self._core.box
        rng = self._rng
        best = self.truth.best
        local = self._neighbours.active and best is not None
        centre = box.middle if best is None else best.controls
        if local:
            self._neighbours.add_paying(centre, rng.uniform(0.3, 2))
        if local and self._to_widen:
            latest = [self._to_widen.popitem() for _ in range(min(_WIDENED, len(self._to_widen)))]
            self._widened.update(key for key, _ in latest)
            self._neighbours.widen([choice for _, choice in latest])
            return
        moved = rng.random(len(box)) < rng.uniform(0.1, 1)
        # Responses that pay are mostly found where the controls are low.
        anywhere = box.low + box.width * rng.random(len(box)) ** 3
        controls = box.snap(np.where(moved, anywhere, centre))
        if local:
            self._neighbours.add_rivals(controls)
        else:
            self._solve_at(controls)

    def _tighten_bound(self) -> bool:
        """One solve of the bound's program. Says whether another could tell more."""
        bound, best = self._bound, self.truth.best
        gap = 0.0 if best is None else tolerance(self._core, best.gain)
        work = min(self._bound_work, self._most_work - self._work)
        suggestions, unfinished = bound.tighten(work, best, gap)
        if self._proven:
            return False
        changed = False
        for controls, bits in suggestions[:_SUGGESTIONS]:
            changed |= self._master.add(bits)
            changed |= self._neighbours.add_rivals(controls)
        if suggestions and not bound.has_new_cuts():
            self._solve_at(suggestions[0].controls)
            if not bound.has_new_cuts() and not unfinished:
                changed |= bound.exclude(suggestions[0].controls)
        if unfinished:
            self._bound_work *= _BOUND_GROWTH
        return changed or unfinished or bound.has_new_cuts()

    def _conclusion(self, shots_claim: Choice | None, interrupted: bool) -> Conclusion:
        core = self._core
        shots = self._shots
        master = self._master
        truth = self.truth
        ceiling, claim = self._ceiling, shots_claim
        if master is not shots:
            shots.add(master.responses.bits)
        complete = truth.count > 0 and not interrupted and truth.add_every_response(shots)
        best = truth.confirmed(shots)
        if self._proven and best is not None:
            claim = None
        elif best is None and self._likeliest is not None:
            claim = shots.choice_at(self._likeliest.controls)
        elif truth.count or truth.cut_short:
            with time_limit(0 if interrupted else None):
                master.solve(_HURRIED_WORK, floor=above(core, best))
            claim = master.best
        choice = best or claim
        if best is None or claim is None or claim.gain <= best.gain + tolerance(core, best.gain):
            claim = None
        return Conclusion(
            choice,
            verified=best is not None,
            solves=truth.count,
            # Rounding may leave a bound that is met a hair short of the value.
            bound=None if ceiling == np.inf else max(ceiling, best.gain if best else ceiling),
            claim=claim,
            shots_claim=shots_claim,
            shots_gain=self._shots_gain,
            tied_gain=self._tied_gain(choice),
            complete=complete,
            cut_short=truth.cut_short,
            interrupted=interrupted,
        )

    def _tied_gain(self, choice: Choice | None) -> float | None:
        """What the other rule for ties gives at the chosen controls, if that differs.

        Optimistic ties are tried at the other solved controls too, where they may pay more.
        """
        core, responses = self._core, self._shots.responses
        points = [] if choice is None else [choice.controls]
        if core.ties == "pessimistic":
            points += self.truth.settings
        if not points or not len(responses):
            return None
        responses.join_at(np.array(points))
        responses.join_rivals(points[0], _SUGGESTIONS)
        other: Ties = "optimistic" if core.ties == "pessimistic" else "pessimistic"
        tied = float(responses.answers(np.array(points), ties=other)[1].max())
        if choice is None:
            return tied if np.isfinite(tied) else None
        return tied if abs(tied - choice.gain) > tolerance(core, choice.gain) else None


def _condensed(shots: Master) -> Master:
    """The master itself, or one with only those of its many responses that come near to winning."""
    core, responses = shots.core, shots.responses
    if responses.parts or len(responses) <= _MOST_RESPONSES:
        return shots
    points = [shots.controls, core.box.low, (shots.controls + core.box.low) / 2, core.box.high]
    rows = [responses.cheapest(at, _MOST_RESPONSES // len(points)) for at in points]
    rows += [shots.rivals, shots.binding(_MOST_RESPONSES)]
    master = Master(core, shots.controls)
    master.add(responses.bits[np.concatenate(rows)])
    return master
