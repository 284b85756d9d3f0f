"""The master's programs, for a problem that is affine in the controls.

A function of the controls is a line (constant, slope, slope, ...), as in a response's table.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.problem.leader import COST, GAIN, LeaderCore
from qiskit_crid.questions.leader.responses import HOLDS, SPITE
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.milp import LinearProgram, Solved

# A rival is ruled out only by breaking a constraint by this much of its size, well past rounding.
CLEARLY = 1e-6


@dataclass(frozen=True)
class Proposal:
    """The best controls against some rivals.

    Attributes:
        controls: None if there are none.
        bound: Their gain, which no controls can pass when there are more rivals.
        weights: The dual value of each rival, if the program has duals.
        nodes: The size of its search tree, if that is limited.
    """

    controls: Floats | None
    bound: float
    weights: Floats | None = None
    nodes: int = 0


def highest(lines: Floats, box: Box) -> Floats:
    """The most that each line can be within the bounds."""
    slopes = lines[..., 1:]
    top: Floats = lines[..., 0] + slopes @ box.low + np.maximum(slopes, 0) @ box.width
    return top


def spiteful(tables: Floats) -> Floats:
    """The line of cost + SPITE·gain, of one table or of each."""
    return tables[..., COST, :] + SPITE * tables[..., GAIN, :]


class ControlProgram(LinearProgram):
    """A program whose first columns are the controls, under the leader's rules for them."""

    def __init__(self, core: LeaderCore) -> None:
        super().__init__()
        self._box = box = core.box
        # Controls of any size become columns of order 1, unless they must stay whole.
        self._steps = np.where(box.integer | (box.width == 0), 1.0, box.width)
        # A spare column keeps the program from being empty when there is no control.
        self._controls = self.add_columns(
            0, np.append(box.width / self._steps, 0), [*box.integer, 0]
        )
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
        nodes: int | None = None,
    ) -> Solved:
        """Maximize line + gains·columns. The first values returned are the controls."""
        (slopes,), (constant,) = self._in_columns(line[None])
        every, box = [*self._controls, *(() if columns is None else columns)], self._box
        solved = self.maximize(every, [*slopes, *(() if gains is None else gains)], nodes)
        solved = replace(solved, bound=solved.bound + constant)
        if solved.values is None:
            return solved
        solved.values[: len(box)] = box.snap(box.low + self._steps * solved.values[: len(box)])
        return solved

    def proposal(self, solved: Solved, weights: Floats | None = None) -> Proposal:
        """What `best` found, for the controls alone."""
        controls = None if solved.values is None else solved.values[: len(self._box)]
        return Proposal(controls, solved.bound, weights, solved.nodes)

    def _in_columns(self, lines: Floats) -> tuple[Floats, Floats]:
        slopes = np.column_stack([lines[:, 1:] * self._steps, np.zeros(len(lines))])
        return slopes, lines[:, 0] + lines[:, 1:] @ self._box.low


def induce(core: LeaderCore, table: Floats, rivals: Floats, margins: Floats) -> Proposal:
    """The most that one response can pay, at controls where no rival is both feasible and cheaper.

    It is a linear program, unless controls are integers or decide which rivals are feasible.
    """
    program, box = ControlProgram(core), core.box
    program.at_most_zero(table[2:])
    cuts = spiteful(table) - spiteful(rivals)
    cuts[:, 0] += margins
    breakable = highest(rivals[:, core.moving], box) > CLEARLY
    sure = ~breakable.any(axis=1)
    for cut, rows, own in zip(
        cuts[~sure], rivals[~sure, core.moving], breakable[~sure], strict=True
    ):
        if (reach := highest(cut, box)) <= 0:
            continue
        # Each switch lifts the cut, and in return makes the rival break one of its constraints.
        switches = program.add_columns(np.zeros(own.sum()), 1, True)
        program.at_most_zero(cut, switches, np.full((1, len(switches)), -reach))
        depths = np.maximum(highest(-rows[own], box), 0)
        kept = -rows[own]
        kept[:, 0] -= depths
        program.at_most_zero(kept, switches, np.diag(depths + CLEARLY))
    program.at_most_zero(cuts[sure])
    solved = program.best(table[GAIN])
    weights = None
    if solved.duals is not None:
        weights = np.zeros(len(rivals))
        weights[sure] = solved.duals[len(solved.duals) - sure.sum() :]
    return program.proposal(solved, weights)


def oppose(core: LeaderCore, rivals: Floats, nodes: int) -> Proposal:
    """Where the leader gains what the follower loses: the controls that top the lowest gain."""
    program, gains = ControlProgram(core), rivals[:, GAIN]
    height = program.add_columns(-highest(-gains, core.box).max(), highest(gains, core.box).min())
    program.at_most_zero(-gains, height, np.ones((len(gains), 1)))
    solved = program.best(np.zeros(gains.shape[1]), height, np.ones(1), nodes)
    return program.proposal(solved)


def always_feasible(core: LeaderCore, tables: Floats) -> Floats:
    """The tables of the responses that no controls can rule out."""
    kept: Floats = tables[(highest(tables[:, core.moving], core.box) <= HOLDS).all(axis=1)]
    return kept
