"""What controls truly earn: exact solves of the follower, counted, limited and remembered."""

from __future__ import annotations

import numpy as np

from qiskit_crid.problem.follower import COST
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.exact import ExactFollower, users_response
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.responses import Choice, Responses
from qiskit_crid.util.arrays import Bits, Floats

# A solve by the user's function is counted as this much work, as its time cannot be known.
USERS_WORK = 50
# A user's solver may miss the least cost by this much, and still confirm a response.
_SOLVER_TOLERANCE = 1e-9
# Before each exact solve, the master is given this many of the cheapest responses in the shots.
_RIVALS_FROM_SHOTS = 24


class NoSolveLeftError(Exception):
    """The solves are used up, or the last one could confirm nothing."""


def tolerance(core: LeaderCore, gain: float) -> float:
    """How far below the bound a gain may be, and count as optimal.

    It is 0.01% of the leader's value, or of how far the response can move that value if this is
    less. That covers the cost of making the follower's choice strict. Integer controls have no
    such cost, and get a thousandth of this.
    """
    share = 1e-7 if (core.box.integer | (core.box.width == 0)).all() else 1e-4
    size = abs(core.leader_value(gain)) / core.gain_unit
    return float(share * min(size, 1.0) + 1e-9)


def above(core: LeaderCore, choice: Choice | None) -> float:
    """The least gain that is worth preferring to this choice."""
    return -np.inf if choice is None else choice.gain + tolerance(core, choice.gain) / 4


class TrueValues:
    """Solves the follower, and gives the master each answer. Several followers count as one.

    Attributes:
        followers: The solver of each of `core.followers`.
        count: The settings of the controls that have been solved.
        best: The best choice among them.
        cut_short: Whether a limit of work or time stopped a solve.
        work: All that the solves have spent; see `Master`.
    """

    def __init__(self, master: Master, shots: Responses, most: int | None) -> None:
        self._master = master
        self._core = core = master.core
        self._shots = shots
        self._most = most
        # The solver's least cost at each setting, and the settings that were the best in turn.
        self._least_costs: dict[bytes, float] = {}
        self._records: list[Floats] = []
        self._recalled: Floats | None = None
        self.followers = [ExactFollower(core, follower) for follower in core.followers]
        self.best: Choice | None = None
        self.cut_short = False
        self.work = 0.0

    def __contains__(self, controls: Floats) -> bool:
        return controls.tobytes() in self._least_costs

    @property
    def count(self) -> int:
        return len(self._least_costs)

    @property
    def settings(self) -> list[Floats]:
        """The controls of each solve."""
        return [np.frombuffer(key) for key in self._least_costs]

    def at(self, controls: Floats, most_work: float) -> Choice | None:
        """What these controls lead to; None if the follower has no feasible answer there.

        Raises:
            NoSolveLeftError: That cannot be shown.
        """
        core, master = self._core, self._master
        if controls in self:
            return master.choice_at(controls)
        if self.count == self._most:
            raise NoSolveLeftError
        self.recall_shots(controls)
        if core.solver is not None:
            master.add(answer := users_response(core, controls))
            self.work += USERS_WORK
            choice = master.choice_at(controls)
            cost = self._cost(answer[0], controls)
        else:
            choice = self._solve(controls, most_work, ties=False)
            # Pessimistic ties can only lower a gain, so they matter only for a new best.
            if choice is not None and (choice.gain > above(core, self.best) or not core.margin):
                choice = self._solve(controls, most_work, ties=True)
            cost = np.inf if choice is None else self._cost(choice.bits, controls)
        self._least_costs[controls.tobytes()] = cost
        if choice is not None and self._beats_the_solver(choice):
            raise NoSolveLeftError
        if choice is not None and choice.gain > above(core, self.best):
            self.best = choice
            self._records.append(controls)
        return choice

    def recall_shots(self, controls: Floats) -> None:
        """Give the master the shots that are cheapest here, if it does not hold them all."""
        if self._master.responses is not self._shots and controls is not self._recalled:
            self._master.add(self._shots.bits[self._shots.cheapest(controls, _RIVALS_FROM_SHOTS)])
            self.work += self._shots.scan_work
            self._recalled = controls

    def add_every_response(self, master: Master) -> bool:
        """Give a master all responses, if they are few enough that each solve lists them anyway."""
        if self._core.solver is not None or not all(one.is_small for one in self.followers):
            return False
        master.add_by_follower([one.follower.placed(one.every_response) for one in self.followers])
        return True

    def confirmed(self, master: Master) -> Choice | None:
        """`best` against all of a master's responses, which may show a user's solver wrong."""
        for choice in map(master.choice_at, reversed(self._records)):
            if choice and np.isfinite(choice.gain) and not self._beats_the_solver(choice):
                return choice
        return None

    def _solve(self, controls: Floats, most_work: float, ties: bool) -> Choice | None:
        """Give the master each follower's best response, or else those that tie with it."""
        found = []
        for exact, pool in zip(self.followers, self._master.responses.pools, strict=True):
            choice = pool.choice(controls)
            known = None if choice is None else exact.follower.ones(choice.bits)
            if ties and known is not None:
                solve = exact.ties(controls, known, most_work)
            else:
                solve = exact.best(controls, known, most_work)
            self.work += solve.work
            found.append(exact.follower.placed(solve.ones))
            if not solve.finished:
                self.cut_short = True
                break
        self._master.add_by_follower(found)
        if self.cut_short:
            raise NoSolveLeftError
        return self._master.choice_at(controls)

    def _cost(self, bits: Bits, controls: Floats) -> float:
        return float(self._core.tables(bits[None])[0, COST] @ self._core.basis(controls[None])[0])

    def _beats_the_solver(self, choice: Choice) -> bool:
        slack = _SOLVER_TOLERANCE + self._core.tie(self._core.basis(choice.controls[None]))[0]
        least = self._least_costs[choice.controls.tobytes()]
        return bool(self._cost(choice.bits, choice.controls) < least - slack)
