"""A bound on the leader that holds against the true follower.

Whatever the follower answers is feasible, and no dearer than any response y that it could have
given instead. So let the leader choose the answer x as well:

    maximize gain(λ, x)  over λ and feasible x,  where cost(λ, x) ≤ cost(λ, y) for some known y.

The leader cannot do better in truth. Each further y tightens this mixed-integer program, and its
solutions show which y and x the model lacks. This is the value-function method; for pricing, see
Bui, Carvalho and Neto (INFORMS Journal on Computing, repository 2024.0686).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_crid.problem.follower import COST, GAIN, Follower, Polynomial
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.programs import (
    ControlProgram,
    add_monomials,
    add_rows,
    add_switches,
    bar_if_broken,
    monomial_values,
)
from qiskit_crid.questions.leader.responses import HOLDS, Choice, highest
from qiskit_crid.util.arrays import Bits, Floats, Ints

# Before each solve, cuts are added for this many of the cheapest responses at each recent setting,
# and for this many of the responses that have most often been binding in the master.
_CUTS_A_POINT = 12
_BINDING_CUTS = 100
# Past this many columns a search tree is out of reach, and only the linear relaxation is solved.
_MOST_COLUMNS_TO_BRANCH = 1500
# Past this many columns there is no bound at all.
_MOST_COLUMNS = 20_000
# Each cut is relaxed by this share of its size, so that rounding cannot cut off the truth.
_RELAXED = 1e-12


class Suggestion(NamedTuple):
    """Controls and a response that would pay, if no cheaper response exists there."""

    controls: Floats
    bits: Bits


class Bound:
    """The program, which keeps its cuts from one solve to the next.

    Attributes:
        gain: The lowest bound so far: +inf if there is none, and −inf if the leader has no allowed
            choice at all.
        available: Whether the problem has such a program.
        work: All that it has spent.
    """

    def __init__(self, master: Master) -> None:
        self._master = master
        core = master.core
        self.gain = np.inf
        self.work = 0.0
        self.available = core.affine and (master.opposed or _columns(core) <= _MOST_COLUMNS)
        self._held: list[set[int]] = [set() for _ in core.followers]
        self._points: list[Floats] = []
        self._program: _Program | None = None
        self._excluded = False

    def tighten(
        self, work: float, best: Choice | None = None, gap: float = 0.0
    ) -> tuple[list[Suggestion], bool]:
        """Solve within about this much work, and stop once the bound is within `gap` of `best`.

        Returns what the solutions suggest, best first, and whether more work could tell more.
        """
        master = self._master
        if not self.available or not all(master.responses.pools):
            return [], False
        if self._program is None:
            self._program = _Program(master.core, master.opposed)
        program = self._program
        self._add_cuts(program, [master.controls, *([best.controls] if best else [])])
        solved = program.best(
            program.gain_line,
            program.gain_columns,
            program.gains,
            work=work,
            gap=gap / 2,
            start=None if best is None else program.start(best),
            relaxed=program.too_large,
        )
        self.work += solved.work
        # A bound below a gain that is known to be reached is a numerical failure, and is ignored.
        floor = -np.inf if best is None else best.gain
        if self._excluded or solved.bound >= floor - gap:
            self.gain = min(self.gain, max(solved.bound, floor))
        if solved.values is None or program.too_large:
            return [], not solved.finished and not program.too_large
        found = [program.suggestion(one) for one in (solved.values, *solved.others[-2::-1])]
        self._points = [one.controls for one in found]
        return found, program.bar_if_infeasible(solved.values) or not solved.finished

    def exclude(self, controls: Floats) -> bool:
        """Leave out a setting of integer controls, whose true gain the next `best` covers.

        No cut can rule out a response that ties with the follower's best, but this can. Says
        whether the controls are all integers, so that it was done.
        """
        core = self._master.core
        box = self._master.core.box
        program = self._program
        if program is None or not (box.integer | (box.width == 0)).all():
            return False
        steps = np.column_stack([-controls, np.eye(len(box))])
        steps = np.vstack([steps[controls < box.high], -steps[controls > box.low]])
        switches = add_switches(program, core, steps, np.ones(len(steps)))
        program.add_rows(switches, -np.ones(len(switches)), 1.0)
        self._excluded = True
        return True

    def has_new_cuts(self) -> bool:
        """Whether, at any of the latest suggestions, the best known response has no cut yet."""
        return any(
            not held.issuperset(pool.numbers[pool.cheapest(point, 1)].tolist())
            for pool, held in zip(self._master.responses.pools, self._held, strict=True)
            for point in self._points
        )

    def _add_cuts(self, program: _Program, points: list[Floats]) -> None:
        master = self._master
        for place, (pool, held) in enumerate(zip(master.responses.pools, self._held, strict=True)):
            if pool is master.responses:
                rows = [pool.cheapest(at, _CUTS_A_POINT) for at in (*points, *self._points)]
                rows += [master.rivals, master.binding(_BINDING_CUTS)]
            else:
                rows = [pool.contenders()]
            wanted = np.unique(np.concatenate(rows))
            new = wanted[~np.isin(pool.numbers[wanted], list(held))]
            held.update(pool.numbers[new].tolist())
            program.add_cuts(place, pool.follower.ones(pool.bits[new]), pool.tables[new])


def feasible_controls(core: LeaderCore, work: float) -> Floats | None:
    """The controls nearest to the middle at which some response meets every constraint."""
    if not core.affine or _columns(core) > _MOST_COLUMNS_TO_BRANCH:
        return None
    program = _Program(core, False)
    box = core.box
    distances = program.add_columns(np.zeros(len(box)), 1)
    from_middle = np.column_stack([-box.middle, np.eye(len(box))])
    from_middle /= np.where(box.width > 0, box.width, 1)[:, None]
    for sign in (1, -1):
        program.at_most_zero(sign * from_middle, distances, -np.eye(len(box)))
    solved = program.best(np.zeros(1 + len(box)), distances, -np.ones(len(box)), work=work)
    return program.proposal(solved).controls


def _columns(core: LeaderCore) -> float:
    """The size of the program: a column for each monomial, and for each that meets a control."""
    polynomials = [follower.polynomial for follower in core.followers]
    return sum(
        np.inf if one is None else len(one.tables) + one.tables[:, :, 1:].any(axis=1).sum()
        for one in polynomials
    )


class _Chosen(NamedTuple):
    """A follower's response as columns: its monomials, and then each monomial × control.

    Each line of its table is `polynomial.constant` plus `slopes` times the columns.
    """

    follower: Follower
    polynomial: Polynomial
    columns: Ints
    slopes: Floats


class _Program(ControlProgram):
    """The mixed-integer program of this module's docstring.

    If the leader gains what the follower loses (`opposed`), the response needs no columns. Each
    follower's share of the gain is then one column, which every known response bounds from above.
    """

    def __init__(self, core: LeaderCore, opposed: bool) -> None:
        super().__init__(core)
        self._core = core
        self.too_large = not opposed and _columns(core) > _MOST_COLUMNS_TO_BRANCH
        nothing = core.joint.placed(np.zeros((1, len(core.joint.qubits)), dtype=np.uint8))
        self.gain_line = core.tables(nothing)[0, GAIN]
        self._chosen = [] if opposed else [self._add_response(one) for one in core.followers]
        if opposed:
            self.gain_line -= sum(one.tables(nothing)[0, GAIN] for one in core.followers)
            self.gain_columns = self.add_columns(np.full(len(core.followers), -np.inf), np.inf)
            self.gains = np.ones(len(core.followers))
        else:
            self.gain_columns = np.concatenate([one.columns for one in self._chosen])
            self.gains = np.concatenate([one.slopes[GAIN] for one in self._chosen])

    def add_cuts(self, place: int, ones: Bits, tables: Floats) -> None:
        """Let the follower at this place do no worse than with any of these responses."""
        if not self._chosen:
            height = self.gain_columns[[place]]
            self.at_most_zero(-tables[:, GAIN], height, np.ones((len(tables), 1)))
            return
        chosen = self._chosen[place]
        box = self._core.box
        for rival, table in zip(monomial_values(chosen.polynomial, ones), tables, strict=True):
            line, slopes = self._cut(chosen, rival)
            rows = table[chosen.follower.moving]
            rows = rows[highest(rows, box) > HOLDS]
            if not len(rows):
                self.at_most_zero(line, chosen.columns, slopes[None])
                continue
            switches = add_switches(self, self._core, rows, self._least_violations(rows))
            reach = max(highest(line, box) + slopes.clip(min=0).sum(), 0)
            lifted = np.append(slopes, np.full(len(switches), -reach))
            self.at_most_zero(line, np.append(chosen.columns, switches), lifted[None])

    def start(self, best: Choice) -> tuple[Ints, Floats]:
        """The integer columns of a solution that is known."""
        box = self._core.box
        columns = [np.flatnonzero(box.integer)]
        values = [(best.controls - box.low)[box.integer]]
        for chosen in self._chosen:
            columns.append(chosen.columns[: len(chosen.follower.qubits)])
            values.append(chosen.follower.ones(best.bits).astype(float))
        return np.concatenate(columns), np.concatenate(values)

    def suggestion(self, values: Floats) -> Suggestion:
        """The controls and the response in a solution. If the sides are opposed it has no bit."""
        ones = [values[one.columns[: len(one.follower.qubits)]] for one in self._chosen]
        joint = self._core.joint
        responses = np.concatenate(ones)[None] if ones else np.empty((0, len(joint.qubits)))
        return Suggestion(values[: len(self._core.box)], joint.placed(responses.astype(np.uint8)))

    def bar_if_infeasible(self, values: Floats) -> bool:
        """Forbid a solution's responses if they break a row, and say whether any did."""
        barred = False
        for chosen in self._chosen:
            bits = chosen.columns[: len(chosen.follower.qubits)]
            ones = values[bits].astype(np.uint8)
            barred |= bar_if_broken(self, bits, chosen.follower.fixed_rows, ones)
        return barred

    def _add_response(self, follower: Follower) -> _Chosen:
        """Add the columns and rows with which the program chooses this follower's response."""
        core = self._core
        box = self._core.box
        polynomial = follower.polynomial
        assert polynomial is not None
        tables = polynomial.tables
        monomials = add_monomials(self, polynomial, np.ones(len(tables), dtype=bool))
        add_rows(self, monomials[: len(follower.qubits)], follower.fixed_rows)
        factors, controls = np.nonzero(tables[:, :, 1:].any(axis=1) & (box.width > 0))
        # Each is monomial × (control − low)/width. The monomial is 0 or 1, so three McCormick
        # inequalities make the product exact.
        products = self.add_columns(np.zeros(len(factors)), 1)
        # A control that only raises the cost of one bit may as well be at its top when that is 0.
        raisable = (np.bincount(controls, minlength=len(box)) == 1) & (not core.separable)
        raisable &= np.isfinite(core.least_slopes) & (
            polynomial.constant[GAIN, 1:] * box.width > -1e-13
        )
        for product, factor, control in zip(products, factors, controls, strict=True):
            share = np.zeros(1 + len(box))
            share[0], share[1 + control] = -box.low[control], 1.0
            share /= box.width[control]
            below_top = share - np.eye(len(share))[0]
            lines = [0 * share, below_top, -share]
            weights = [[-1, 1], [1, -1], [0, 1]]
            if raisable[control] and tables[factor, COST, 1 + control] >= 0:
                lines[2], weights[2] = -below_top, [-1, 1]
            pair = np.array([monomials[factor], product])
            self.at_most_zero(np.array(lines), pair, np.array(weights, dtype=float))
        at_low = tables[:, :, 0] + tables[:, :, 1:] @ box.low
        rises = tables[factors, :, 1 + controls] * box.width[controls, None]
        columns = np.append(monomials, products)
        slopes = np.vstack([at_low, rises]).T
        constraints = polynomial.constant[2:].copy()
        constraints[:, 0] -= HOLDS
        self.at_most_zero(constraints, columns, slopes[2:])
        return _Chosen(follower, polynomial, columns, slopes)

    def _cut(self, chosen: _Chosen, rival: Floats) -> tuple[Floats, Floats]:
        """cost(λ, x) − cost(λ, rival) as a line and slopes, kept as small as it can be.

        It is written in the monomials that differ from the rival's, so that a large cost that both
        share never enters. A difference too dear for the rest to make up is cut down to that size.
        """
        box = self._core.box
        count = len(rival)
        slopes = chosen.slopes[COST].copy()
        line = -(rival @ chosen.polynomial.tables[:, COST])
        line[0] = -line[1:] @ box.low
        signs = 1 - 2 * rival
        differences = signs * slopes[:count]
        reach = (
            highest(-line, box) - slopes[count:].clip(max=0).sum() - differences.clip(max=0).sum()
        )
        slopes[:count] = signs * np.minimum(differences, 2 * max(reach, 0) + 1)
        line[0] -= slopes[:count] @ rival + _RELAXED * np.abs(slopes).max(initial=1.0)
        return line, slopes

    def _least_violations(self, rows: Floats) -> Floats:
        """For each constraint, how far it must be exceeded to count as broken.

        On integer controls a constraint takes values on a grid, and this is half of the smallest
        positive one. Otherwise it is 0.
        """
        box = self._core.box
        least = np.zeros(len(rows))
        for place, line in enumerate(rows):
            used = (np.abs(line[1:]) > HOLDS) & (box.width > 0)
            if used.any() and box.integer[used].all() and (step := _common_step(line[1:][used])):
                offset = (line[0] + line[1:] @ box.low) % step
                least[place] = (
                    offset if offset > HOLDS / 2 and step - offset > HOLDS / 2 else step
                ) / 2
        return least


def _common_step(numbers: Floats) -> float:
    """The largest number of which all are whole multiples; 0 if there is none of a useful size."""
    for parts in range(1, 1001):
        step = np.abs(numbers).min() / parts
        if np.abs(numbers / step - (numbers / step).round()).max() < 1e-9:
            return float(step)
    return 0.0
