"""Quick searches of the controls, for two masters whose exact programs grow too hard."""

from __future__ import annotations

import numpy as np

from qiskit_crid.problem.follower import COST, GAIN
from qiskit_crid.questions.leader.programs import ControlProgram
from qiskit_crid.questions.leader.responses import HOLDS, Responses
from qiskit_crid.util.arrays import Flags, Floats, Ints
from qiskit_crid.util.milp import seconds_left
from qiskit_crid.util.ties import lowest_few

# A step of the tabu search is scored on this many of the tightest cuts.
_TIGHTEST = 40
# A control that has moved is tabu for a random number of steps in this range.
_TENURE = (2, 7)
# The most controls that a step considers raising, and lowering.
_MOST_MOVES = 64
# The most times that the followers' answers and the controls are fitted to each other.
_FITS = 8


class TabuSearch:
    """For a leader with integer controls, who gains what the follower loses.

    Each response is then a cut: the gain is the lowest of their gains. A step raises one control by
    1, lowers one, or both, and takes the best such move that does not undo a recent one.

    Attributes:
        work: Roughly the milliseconds spent so far, from counts alone.
    """

    def __init__(self, responses: Responses) -> None:
        self._responses = responses
        self._rng = np.random.default_rng(0)
        self._at: Floats | None = None
        self._free_from = np.zeros(len(responses.core.box))
        self._steps = 0
        self.work = 0.0

    def search(self, start: Floats, work: float, enough: float) -> Floats:
        """The best controls on the way. It goes on from where it was, and begins at `start`.

        It ends after this much work, or soon after the gain has passed `enough`.
        """
        core = self._responses.core
        cuts = self._responses.tables[:, GAIN].copy()
        slopes = np.vstack([cuts[:, 1:].T, np.zeros(len(cuts))])
        rule_slopes = np.vstack([core.rules[:, 1:].T, np.zeros(len(core.rules))])
        at = start.copy() if self._at is None else self._at
        best = start
        most = -np.inf
        end = self.work + work
        while self.work < end and seconds_left():
            self.work += 0.2 + cuts.size * 1e-6
            self._steps += 1
            gains = cuts[:, 0] + at @ slopes[:-1]
            if gains.min() > most:
                best = at.copy()
                most = gains.min()
            elif most > enough:
                break
            ups = self._movable(at < core.box.high)
            downs = self._movable(at > core.box.low)
            tight = slopes[:, near := lowest_few(gains, _TIGHTEST)]
            scores = ((gains[near] + tight[ups])[:, None] - tight[downs]).min(axis=2)
            rules = core.rules[:, 0] + at @ rule_slopes[:-1]
            broken = ((rules + rule_slopes[ups])[:, None] - rule_slopes[downs] > HOLDS).any(axis=2)
            # A little noise chooses among equal moves.
            scores += 1e-9 * self._rng.random(scores.shape)
            scores[broken | (ups[:, None] == downs)] = -np.inf
            up, down = np.unravel_index(scores.argmax(), scores.shape)
            for control, step in ((ups[up], 1), (downs[down], -1)):
                if control < len(at) and np.isfinite(scores[up, down]):
                    at[control] += step
                    self._free_from[control] = self._steps + self._rng.integers(*_TENURE)
        self._at = at
        return best

    def _movable(self, has_room: Flags) -> Ints:
        """Controls that may take a step, and then one past the last, which stands for none."""
        box = self._responses.core.box
        free = np.flatnonzero(box.integer & has_room & (self._free_from <= self._steps))
        if len(free) > _MOST_MOVES:
            free = self._rng.choice(free, _MOST_MOVES, replace=False)
        return np.append(free, len(box))


class FollowerSearch:
    """For several followers that only the controls link, each with a pool of its own.

    Given a wanted response r(k) of each follower k, one linear program sets the controls λ:

        maximize  Σₖ gain_r(k)(λ) − μₖ·(cost_r(k)(λ) − Lₖ),  where Lₖ ≤ the cost of each response.

    A large μₖ holds follower k to its wanted response, and a small one lets it go if that pays. A
    step wants other responses of a few followers, lets a few go, and then fits the controls and the
    followers' answers to each other. Only the objective changes, so each program is quick.

    Attributes:
        work: Roughly the milliseconds spent so far, from counts alone.
    """

    def __init__(self, responses: Responses, rng: np.random.Generator) -> None:
        core = responses.core
        self._rng = rng
        pools = [part.tables[part.contenders()] for part in responses.parts]
        # Tables are relative to that of the all-zero response, so a follower who is let go pays 0.
        nothing = np.zeros_like(responses.parts[0].bits[:1])
        origins = [part.tables(nothing)[0] for part in core.parts]
        tables = np.vstack([pool - origin for pool, origin in zip(pools, origins, strict=True)])
        self._common_gain = core.tables(nothing)[0, GAIN]
        self._gains = tables[:, GAIN]
        self._costs = core.with_margin(tables)
        # At a program's optimum, a wanted response ties with its rivals by `_costs`. These costs
        # have half the margin, so that it wins the tie under either rule for ties.
        self._deciding = tables[:, COST] + (core.margin / 2 or -1e-9) * tables[:, GAIN]
        self._counts = np.array([len(pool) for pool in pools])
        self._firsts = np.cumsum(self._counts) - self._counts
        self._owners = np.repeat(np.arange(len(pools)), self._counts)
        # An estimate of the leader's gain for each unit by which a follower's cost rises.
        spans = [np.ptp(pool[:, :2, 1:], axis=0) @ core.box.width for pool in pools]
        self._rates = np.array([(gain + 1e-9) / (cost or 1.0) for cost, gain in spans])
        self._program = ControlProgram(core)
        self._levels = self._program.add_columns(np.full(len(pools), -np.inf), np.inf)
        self._program.at_most_zero(-self._costs, self._levels, np.eye(len(pools))[self._owners])
        self.work = 1 + tables.size * 1e-4

    def search(self, start: Floats, work: float, enough: float) -> Floats:
        """The best controls from `start`, in this work or until it gains `enough` more."""
        answers, first = self._answers(start)
        at, answers, gain = self._fitted(start, answers)
        best = at
        most = gain
        end = self.work + work
        while self.work < end and most <= first + enough and seconds_left():
            trial = self._stepped(at, answers)
            # A slightly worse step is taken too, so that the search can leave a local optimum.
            if trial[2] >= most - abs(most) * 0.01 * self._rng.exponential() and trial[2] != gain:
                at, answers, gain = trial
            if gain > most:
                best, most = at, gain
        return best

    def _stepped(self, at: Floats, answers: Ints) -> tuple[Floats, Ints, float]:
        """One random step. Returns the controls, each follower's response, and the gain."""
        rng = self._rng
        count = len(answers)
        wanted = answers.copy()
        weights = self._rates * np.exp(rng.uniform(0, 2.5, count))
        basis = np.append(1.0, at)
        for follower in rng.choice(count, min(int(rng.integers(1, 4)), count), replace=False):
            rows = self._firsts[follower] + np.arange(self._counts[follower])
            # What each response would pay, once the controls gave way enough for it to be chosen.
            promise = (self._gains[rows] - self._rates[follower] * self._costs[rows]) @ basis
            ranked = rows[np.argsort(-promise, kind="stable")]
            rank = rng.geometric(0.3) - 1 if rng.random() < 0.5 else rng.integers(len(rows))
            wanted[follower] = ranked[rank % len(rows)]
            weights[follower] = self._rates.sum() * 10 if rng.random() < 0.7 else 0.0
        controls = self._solve(wanted, weights)
        controls = at if controls is None else controls
        return self._fitted(controls, self._answers(controls)[0])

    def _fitted(self, at: Floats, answers: Ints) -> tuple[Floats, Ints, float]:
        """Alternate the best controls for the responses with the best responses to the controls."""
        gain = -np.inf
        for _ in range(_FITS):
            controls = self._solve(answers, np.full(len(answers), 100 * self._rates.sum()))
            if controls is None:
                break
            fitted, paid = self._answers(controls)
            if paid <= gain:
                break
            settled = (fitted == answers).all()
            at = controls
            answers = fitted
            gain = paid
            if settled:
                break
        return at, answers, gain

    def _solve(self, wanted: Ints, weights: Floats) -> Floats | None:
        line = (
            self._common_gain + (weights > 0) @ self._gains[wanted] - weights @ self._costs[wanted]
        )
        size = weights.max() or 1.0
        solved = self._program.best(line / size, self._levels, weights / size)
        self.work += solved.work
        return self._program.proposal(solved).controls

    def _answers(self, controls: Floats) -> tuple[Ints, float]:
        """Each follower's row, and the sum of their gains."""
        basis = np.append(1.0, controls)
        rows = np.lexsort((self._deciding @ basis, self._owners))[self._firsts]
        return rows, float((self._common_gain + self._gains[rows].sum(axis=0)) @ basis)
