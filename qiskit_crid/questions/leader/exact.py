"""Exact solves of the follower: by enumeration, by a solver that suits its rows, or by a MILP.

Ties are settled by a second solve, of cost + ε·harm, where the harm is what the rule for ties makes
the follower avoid. If that response has the least cost too, no tie has less harm. If it does not,
ε is made too small for it to win, and the solve is repeated.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qiskit_crid.measurement.bits import from_indices, unpack
from qiskit_crid.problem.follower import COST, GAIN, Follower, Polynomial, Rows
from qiskit_crid.problem.leader import MARGIN, LeaderCore
from qiskit_crid.questions.leader.programs import (
    add_monomials,
    add_rows,
    bar_if_broken,
    monomial_values,
)
from qiskit_crid.questions.leader.solvers import ShortestPath, Solve, solver_for
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import listed
from qiskit_crid.util.milp import LinearProgram, seconds_left

# Up to this width, trying every bitstring is about as quick as a MILP, and needs no tolerance.
_WIDEST_LISTED = 14
# With products of bits a MILP is much slower, so enumeration goes further.
_WIDEST_LISTED_WITH_PRODUCTS = 20
# A user's solver may return an integer variable this far from a whole number.
_WHOLE = 1e-5
# HiGHS tells costs apart to an absolute tolerance, so they are multiplied by _MAGNIFIED, or by less
# if the largest would then pass _LARGEST_COST.
_MAGNIFIED = 1e3
_LARGEST_COST = 1e6


class ExactFollower:
    """Solves one follower exactly, at any controls."""

    def __init__(self, core: LeaderCore, follower: Follower) -> None:
        self._core = core
        self.follower = follower
        widest = _WIDEST_LISTED if follower.linear else _WIDEST_LISTED_WITH_PRODUCTS
        self.enumerates = len(follower.qubits) <= widest
        suits = follower.linear and not follower.constraints_move and not self.enumerates
        self.solver = solver_for(follower.fixed_rows) if suits else None

    @property
    def is_small(self) -> bool:
        """Whether all of its responses fit in a pool."""
        return len(self.follower.qubits) <= _WIDEST_LISTED

    @property
    def is_quick(self) -> bool:
        """Whether an exact solve takes less than a local search would."""
        return self.enumerates or (self.solver is not None and self.solver.quick)

    @property
    def suits_local_search(self) -> bool:
        """Whether it is linear, and local search can add to what exact solves find."""
        plain = self.enumerates or isinstance(self.solver, ShortestPath)
        return self.follower.linear and not plain

    @cached_property
    def every_response(self) -> Bits:
        """Unpacked, all that meet the fixed rows. Only for a follower that `enumerates`."""
        width = len(self.follower.qubits)
        ones = unpack(from_indices(np.arange(2**width), width), width)
        return ones[self.follower.fixed_rows.hold(ones)]

    def best(self, controls: Floats, known: Bits | None, most_work: float) -> Solve:
        """A best response; none if the follower has no feasible answer.

        Args:
            controls: Where to solve.
            known: A feasible response, unpacked, which a search need only beat.
            most_work: When to give up.
        """
        basis = self._core.basis(controls[None])[0]
        rows = self.follower.rows(controls)
        if self.enumerates:
            return self._enumerate(basis, rows)
        if (polynomial := self.follower.polynomial) is None:
            return Solve(np.empty((0, len(self.follower.qubits)), dtype=np.uint8), False, 0.0)
        return self._minimize(polynomial.tables[:, COST] @ basis, [rows], known, most_work)

    def ties(self, controls: Floats, best: Bits, most_work: float) -> Solve:
        """The responses as good as `best` that could decide what the leader gets."""
        core, follower = self._core, self.follower
        if self.enumerates or (polynomial := follower.polynomial) is None:
            return Solve(best[None], True, 0.0)
        basis = core.basis(controls[None])[0]
        lines = (polynomial.tables @ basis).T
        rows = [follower.rows(controls)]
        # Each search is a pair: the harm to minimize among the ties, and the constraints to meet.
        # The worst ties are sought under either rule, as the result says whether the rule mattered.
        searches = [(-line, rows) for line in lines[follower.coupling]]
        if not core.opposition and lines[GAIN].any():
            searches.append((lines[GAIN], rows))
        if core.ties == "optimistic" and searches:
            coupled = follower.coupling.stop > follower.coupling.start
            searches.append(
                (-lines[GAIN], [*rows, follower.leader_rows(controls)] if coupled else rows)
            )
        found = [best[None]]
        work = 0.0
        tie = float(core.tie(basis))
        for harm, held in searches:
            solve = self._least_harm(
                polynomial, lines[COST], harm, held, best, tie, most_work - work
            )
            found.append(solve.ones)
            work += solve.work
            if not solve.finished:
                return Solve(np.vstack(found), False, work)
        return Solve(np.vstack(found), True, work)

    def _least_harm(
        self,
        polynomial: Polynomial,
        costs: Floats,
        harm: Floats,
        rows: list[Rows],
        best: Bits,
        tie: float,
        most_work: float,
    ) -> Solve:
        """Minimize cost + ε·harm, and lower ε until the result ties with `best` in cost."""
        known = best if all(some.hold(best[None])[0] for some in rows) else None
        (at_best,) = monomial_values(polynomial, best[None])
        found = [best[None]]
        work = 0.0
        weight = MARGIN / 2
        while weight > 0:
            solve = self._minimize(costs + weight * harm, rows, known, most_work - work)
            found.append(solve.ones)
            work += solve.work
            if not solve.finished or not len(solve.ones):
                return Solve(np.vstack(found), solve.finished, work)
            changes = monomial_values(polynomial, solve.ones) - at_best
            change = changes[(changes @ (costs + weight * harm)).argmin()]
            if change @ costs <= tie or weight * np.abs(harm).sum() < tie:
                break
            # With no known response that meets the rows, any tie at all must be able to win.
            span = np.abs(harm).sum() if known is None else abs(change @ harm)
            if change @ costs > weight * span * (1 + 1e-6):
                break
            weight = min(weight, change @ costs / span) / 2
        return Solve(np.vstack(found), True, work)

    def _enumerate(self, basis: Floats, rows: Rows) -> Solve:
        follower, ones = self.follower, self.every_response
        work = 0.5 + len(ones) * (follower.num_terms + 20) * 2e-6
        if follower.constraints_move:
            ones = ones[rows.hold(ones)]
        costs = follower.costs(ones, basis)
        return Solve(
            ones[costs <= costs.min(initial=np.inf) + 2 * self._core.tie(basis)], True, work
        )

    def _minimize(
        self, costs: Floats, rows: list[Rows], known: Bits | None, most_work: float
    ) -> Solve:
        """The least of `costs`, which has an entry for each monomial."""
        width = len(self.follower.qubits)
        polynomial = self.follower.polynomial
        assert polynomial is not None
        solver = self.solver if len(rows) == 1 and not costs[width:].any() else None
        if solver is not None and (solve := solver(costs[:width], known, most_work)) is not None:
            return solve
        program = LinearProgram()
        columns = add_monomials(program, polynomial, needed=costs != 0)
        bits = columns[:width]
        for some in rows:
            add_rows(program, bits, some)
        gains = -costs * min(_MAGNIFIED, _LARGEST_COST / (np.abs(costs).max() or 1.0))
        start = None if known is None else (columns, monomial_values(polynomial, known[None])[0])
        found = [] if known is None else [known]
        work = 0.0
        while work < most_work and seconds_left():
            solved = program.maximize(columns, gains, work=most_work - work, start=start)
            work += solved.work
            if solved.values is None:
                return Solve(_stacked(found, width), solved.finished, work)
            ones = np.array([one[bits] for one in (solved.values, *solved.others)], dtype=np.uint8)
            feasible = np.all([some.hold(ones) for some in rows], axis=0)
            found += list(ones[feasible])
            if feasible[0] and not solved.finished and work < most_work / 3:
                # The nodes were cheaper than foreseen, so a larger tree is within the limit.
                start = columns, solved.values[columns]
                continue
            if feasible[0] or not solved.finished:
                return Solve(_stacked(found, width), solved.finished, work)
            for some in rows:
                bar_if_broken(program, bits, some, ones[0])
        return Solve(_stacked(found, width), False, work)


def _stacked(responses: list[Bits], width: int) -> Bits:
    return np.array(responses, dtype=np.uint8).reshape(-1, width)


def users_response(core: LeaderCore, controls: Floats) -> Bits:
    """The answer of the user's own solver, checked and packed."""
    assert core.solver is not None
    answer: object = core.solver(core.box.named(controls))
    encoding = core.decoder.encoding
    if not isinstance(answer, Mapping):
        raise TypeError(f"solver must return a value for each variable by label, got {answer!r}")
    if missing := [label for label in encoding.labels if label not in answer]:
        raise ValueError(
            f"solver must give a value for every variable, but lacks {listed(missing)}"
        )
    for label, (low, high) in encoding.ranges.items():
        value = answer[label]
        if not (low - _WHOLE <= value <= high + _WHOLE and abs(value - round(value)) <= _WHOLE):
            raise ValueError(
                f"solver must give {label!r} a whole value from {low} to {high}, got {value!r}"
            )
    values = np.array([[round(answer[label]) for label in encoding.labels]], dtype=np.intp)
    bits = core.joint.placed(encoding.ones(values))
    if not core.decoder.feasible(bits, controls)[0]:
        raise ValueError(
            f"solver's answer at {core.box.named(controls)} breaks a constraint of the follower"
        )
    return bits
