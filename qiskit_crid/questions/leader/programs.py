"""The master's programs, for a problem that is affine in the controls.

A function of the controls is a line (constant, slope, slope, ...), as in a response's table.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_crid.problem.follower import COST, GAIN, Polynomial, Rows
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.responses import HOLDS, highest
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints
from qiskit_crid.util.milp import LinearProgram, Solved, relaxed

# A rival is ruled out only by breaking a constraint by this much of its size, well past rounding.
CLEARLY = 1e-6
# A line that changes by less than this over a control's range does not depend on it.
_NO_SLOPE = 1e-13
# The most work of the search tree for a single response.
_MOST_WORK = 1000
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Proposal:
    """The best controls against some rivals.

    Attributes:
        controls: None if there are none.
        bound: Their gain. More rivals can only lower it, so it is an upper bound.
        weights: The dual value of each row, if the program has duals. The rivals' come last.
        work: See `Solved.work`.
    """

    controls: Floats | None
    bound: float
    weights: Floats | None = None
    work: float = 1.0


class ControlProgram(LinearProgram):
    """A program whose first columns are the controls, under the leader's rules for them.

    Controls that are `at_top` are fixed at their upper bounds.
    """

    def __init__(self, core: LeaderCore, at_top: Flags | bool = False) -> None:
        super().__init__()
        self._box = box = core.box
        # Controls of any size become columns of order 1, unless they must stay whole.
        self._steps = np.where(box.integer | (box.width == 0), 1.0, box.width)
        # A spare column keeps the program from being empty when there is no control.
        tops = box.width / self._steps
        self._controls = self.add_columns(
            np.append(tops * at_top, 0), np.append(tops, 0), np.append(box.integer, False)
        )
        if len(core.rules):
            self.at_most_zero(core.rules)

    def at_most_zero(
        self, lines: Floats, columns: Ints | None = None, coefficients: Floats | None = None
    ) -> None:
        """Add the rows line + coefficients·columns ≤ 0."""
        slopes, constants = self._in_columns(np.atleast_2d(lines))
        if columns is None or coefficients is None:
            self.add_rows(self._controls, slopes, constants)
        else:
            self.add_rows([*self._controls, *columns], np.hstack([slopes, coefficients]), constants)

    def best(
        self,
        line: Floats,
        columns: Ints | None = None,
        gains: Floats | None = None,
        **limits: Any,
    ) -> Solved:
        """Maximize line + gains·columns, within the `limits` that `maximize` takes.

        The first values returned are the controls.
        """
        (slopes,), (constant,) = self._in_columns(line[None])
        every = [*self._controls, *(() if columns is None else columns)]
        box = self._box
        solved = self.maximize(every, [*slopes, *(() if gains is None else gains)], **limits)
        solved = replace(solved, bound=solved.bound + constant)
        if solved.values is None:
            return solved
        for values in (solved.values, *solved.others):
            values[: len(box)] = box.snap(box.low + self._steps * values[: len(box)])
        return solved

    def proposal(self, solved: Solved, weights: Floats | None = None) -> Proposal:
        """What `best` found, for the controls alone."""
        controls = None if solved.values is None else solved.values[: len(self._box)]
        return Proposal(controls, solved.bound, weights, solved.work)

    def _in_columns(self, lines: Floats) -> tuple[Floats, Floats]:
        slopes = np.column_stack([lines[:, 1:] * self._steps, np.zeros(len(lines))])
        return slopes, lines[:, 0] + lines[:, 1:] @ self._box.low


class ResponseProgram(ControlProgram):
    """The most that one response can pay, at controls where no rival is both feasible and cheaper.

    It is a linear program, unless controls are integers or decide which rivals are feasible.
    """

    def __init__(self, core: LeaderCore, table: Floats) -> None:
        # The price of an item that is not bought may as well be as high as it can be.
        slopes = table[:2, 1:] * core.box.width
        unused = slopes[COST] <= core.least_slopes * core.box.width + _NO_SLOPE
        super().__init__(core, at_top=unused & (np.abs(slopes[GAIN]) <= _NO_SLOPE))
        self._core = core
        self._table = table
        if len(table) > 2:
            self.at_most_zero(table[2:])

    def against(self, rivals: Floats, margins: Floats) -> Proposal:
        """Solve with these rivals too. Each must cost more by its margin."""
        core = self._core
        cuts = core.with_margin(self._table) - core.with_margin(rivals)
        cuts[:, 0] += margins
        if core.constraints_move:
            moving = rivals[:, core.moving]
            breakable = highest(moving, core.box) > HOLDS
            unsure = breakable.any(axis=1)
            for cut, rows, own in zip(cuts[unsure], moving[unsure], breakable[unsure], strict=True):
                if (reach := highest(cut, core.box)) > 0:
                    clearly = np.minimum(CLEARLY, highest(rows[own], core.box) / 2)
                    switches = add_switches(self, core, rows[own], clearly)
                    self.at_most_zero(cut, switches, np.full((1, len(switches)), -reach))
            cuts = cuts[~unsure]
        self.at_most_zero(cuts)
        solved = self.best(self._table[GAIN], work=_MOST_WORK)
        return self.proposal(solved, None if core.constraints_move else solved.duals)


def add_switches(program: ControlProgram, core: LeaderCore, rows: Floats, by: Floats) -> Ints:
    """A binary column for each line, which may be 1 only where the line is at least `by`.

    A response need not be cheaper than a rival where that rival breaks one of its constraints. The
    caller uses these columns to switch off the rival's cut there, by the big-M method.
    """
    switches = program.add_columns(np.zeros(len(rows)), 1, True)
    depths = np.maximum(highest(-rows, core.box), 0)
    lines = -rows
    lines[:, 0] -= depths
    program.at_most_zero(lines, switches, np.diag(depths + by))
    return switches


def add_monomials(program: LinearProgram, polynomial: Polynomial, needed: Flags) -> Ints:
    """A binary column for each bit, and a column for each product, tied to its bits if `needed`."""
    width = len(polynomial.tables) - len(polynomial.products)
    columns = program.add_columns(np.zeros(len(needed)), 1, np.arange(len(needed)) < width)
    for place in np.flatnonzero(needed[width:]):
        factors = columns[list(polynomial.products[place])]
        size = len(factors)
        below_each = np.column_stack([-np.eye(size), np.ones(size)])
        rows = np.vstack([below_each, [*np.ones(size), -1]])
        program.add_rows([*factors, columns[width + place]], rows, [*np.zeros(size), 1 - size])
    return columns


def monomial_values(polynomial: Polynomial, ones: Bits) -> Floats:
    """Responses × monomials, from unpacked bits."""
    products = [ones[:, list(product)].all(axis=1) for product in polynomial.products]
    return np.column_stack([ones, *products]).astype(float)


def add_rows(program: LinearProgram, bits: Ints, rows: Rows) -> None:
    """Hold the columns `bits` to these rows. A solution must be checked against them afterwards."""
    for start in range(0, len(rows.limits), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        exact = rows.limits[some] + rows.tolerances[some]
        kept, limits = relaxed(rows.matrix[some], exact)
        matrix = kept.toarray()
        sizes = np.abs(matrix).max(axis=1, initial=0)
        sizes[sizes == 0] = 1.0
        matrix /= sizes[:, None]
        limits /= sizes
        whole = (matrix == matrix.round()).all(axis=1)
        program.add_rows(bits, matrix, -np.where(whole, np.floor(limits), limits))


def bar_if_broken(program: LinearProgram, bits: Ints, rows: Rows, ones: Bits) -> bool:
    """If HiGHS's tolerance let a solution break a row, add a no-good cut, and return True."""
    if rows.hold(ones[None])[0]:
        return False
    excesses = rows.matrix @ ones - rows.limits - rows.tolerances
    row = rows.matrix[[excesses.argmax()]].toarray()[0]
    signs = 2.0 * ones - 1
    # The bits whose flips would take too little off the row, even all at once, play no part.
    reliefs = np.maximum(row * signs, 0)
    order = np.argsort(reliefs, kind="stable")
    signs[order[np.cumsum(reliefs[order]) < excesses.max()]] = 0
    program.add_rows(bits, signs, 1 - (signs > 0).sum())
    return True
