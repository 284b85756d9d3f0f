"""The master's search, where no program serves: few settings, small steps and local climbs."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.problem.follower import GAIN
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.programs import CLEARLY, Proposal
from qiskit_crid.questions.leader.responses import HOLDS, Responses, holds
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import TIE

# Settings spread over the box, from which local searches start. Sobol points need a power of two.
_SPREAD = 512
# Integer controls with no more settings than this are tried in full.
_MOST_LISTED = 4096
# Starts are ranked by gain − penalty · violation, once with each of these penalties. The first
# favours a nearly feasible start that pays well, and the second a feasible one, which may lie in
# another part of the response's region.
_START_PENALTIES = (2.0, 100.0)
# Steps of integer controls must end feasible, so a step's merit is gain − _STEP_PENALTY · violation
# − _BREAKING · (number of broken constraints).
_STEP_PENALTY = 1e3
_BREAKING = 2.0
# The step of a central difference, as a share of a control's range.
_DIFFERENCE = 1e-6
# A local search that ends further than this outside its constraints has failed.
_FAILED = 1e-7
# A climb takes about as long as this many linear programs.
_CLIMB_WORK = 10.0


def is_listed(box: Box) -> bool:
    """Whether `spread` holds every setting of the controls."""
    whole = (box.integer | (box.width == 0)).all()
    return bool(whole and math.prod(int(width) + 1 for width in box.width) <= _MOST_LISTED)


def spread(core: LeaderCore) -> Floats:
    """Settings that cover the box."""
    if is_listed(box := core.box):
        steps = list(product(*(range(int(width) + 1) for width in box.width)))
        return _allowed(core, box.low + np.array(steps, dtype=float))
    from scipy.stats import qmc

    unit = qmc.Sobol(len(box), rng=0).random(_SPREAD)
    return box.snap(np.vstack([box.low + box.width * unit, box.spread(9)]))


def neighbours(core: LeaderCore, controls: Floats) -> Floats:
    """The controls, and those with one integer 1 higher, or one 1 lower, or both."""
    box = core.box
    ups, downs = (
        np.vstack([0 * controls, np.eye(len(box))[box.integer & room]])
        for room in (controls < box.high, controls > box.low)
    )
    points = (controls + ups[:, None] - downs).reshape(-1, len(box))
    return np.vstack([controls, _allowed(core, points)])


def _allowed(core: LeaderCore, points: Floats) -> Floats:
    kept: Floats = points[holds(core.basis(points) @ core.rules.T)]
    return kept


def starts(responses: Responses, points: Floats) -> tuple[Floats, Floats, Floats]:
    """For each response: the most that it pays at any point, its best starts, and its merit.

    The merit is the gain less a penalty for how far the response is from being chosen. Unlike the
    leader's true value it has no jumps, and so shows narrow peaks that no point lies on.
    """
    core = responses.core
    count = len(responses)
    tops = np.full(count, -np.inf)
    merits = np.full((len(_START_PENALTIES), count), -np.inf)
    best = np.tile(points[0], (count, len(_START_PENALTIES), 1))
    for where, basis, values in responses.values(points):
        costs = responses.ranking(values)
        least = costs.min(axis=0)
        regret = np.where(np.isfinite(costs), costs - np.where(np.isfinite(least), least, 0), 0)
        broken = values[:, 2:].clip(min=0).sum(axis=1)
        broken += (core.rules @ basis.T).clip(min=0).sum(axis=0)
        for kind, penalty in enumerate(_START_PENALTIES):
            merit = values[:, GAIN] - penalty * (regret + broken)
            better = merit.max(axis=1) > merits[kind]
            best[better, kind] = points[where][merit.argmax(axis=1)[better]]
            merits[kind] = np.maximum(merits[kind], merit.max(axis=1))
        tops = np.maximum(tops, values[:, GAIN].max(axis=1))
    return tops, best, merits[0]


class Climb:
    """As `ResponseProgram`, but it finds only the best local optimum that `starts` lead to."""

    def __init__(self, core: LeaderCore, starts: Floats, table: Floats) -> None:
        self._core = core
        self._starts = np.unique(starts, axis=0)
        self._table = table
        self._rivals = np.empty((0, *table.shape))
        self._cuts = np.empty((0, table.shape[1]))

    def against(self, rivals: Floats, margins: Floats) -> Proposal:
        """Climb with these rivals too. Each must cost more by its margin."""
        cuts = self._core.with_margin(rivals) - self._core.with_margin(self._table)
        cuts[:, 0] -= margins
        self._rivals = np.vstack([self._rivals, rivals])
        self._cuts = np.vstack([self._cuts, cuts])
        climbed = (_from_start(self._core.box, self._measure, start) for start in self._starts)
        return max(climbed, key=lambda proposal: proposal.bound)

    def _measure(self, points: Floats) -> Floats:
        """(1 + constraints) × points: the gain, and then the room in each constraint."""
        core, table = self._core, self._table
        basis = core.basis(points).T
        ruled_out = (self._rivals[:, core.moving] @ basis).max(axis=1, initial=-np.inf) - CLEARLY
        own = -np.vstack([table[2:], core.rules]) @ basis
        return np.vstack([table[GAIN] @ basis, own, np.maximum(self._cuts @ basis, ruled_out)])


def _from_start(box: Box, measure: Callable[[Floats], Floats], controls: Floats) -> Proposal:
    """A local optimum from one start: unit steps of the integer controls, then SLSQP."""
    while box.integer.any():
        points = box.whole_steps(controls)
        values = measure(points)
        # A tie misses by very little, and loses as much as any other broken constraint.
        room = values[1:].clip(max=0)
        broken = values[1:] < -HOLDS
        merits = values[0] + (_STEP_PENALTY * room - _BREAKING * broken).sum(axis=0)
        best = int(merits.argmax())
        # At a bound a step is the point itself, and rounding alone can make it look better.
        if not merits[best] > merits[0] + TIE * (1 + abs(merits[0])):
            break
        controls = points[best]
    if (~box.integer & (box.width > 0)).any():
        controls = _polished(box, measure, controls)
    values = measure(controls[None])[:, 0]
    failed = not values[1:].min(initial=0) >= -_FAILED
    if failed:
        return Proposal(None, -np.inf, work=_CLIMB_WORK)
    return Proposal(controls, float(values[0]), work=_CLIMB_WORK)


def _polished(box: Box, measure: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Maximize the gain over the continuous controls by SLSQP, with each scaled to [0, 1]."""
    from scipy.optimize import minimize

    free = np.flatnonzero(~box.integer & (box.width > 0))
    steps = _DIFFERENCE * np.eye(len(free))
    known: dict[bytes, tuple[Floats, Floats]] = {}

    def controls_of(units: Floats) -> Floats:
        points = np.tile(start, (len(units), 1))
        points[:, free] = box.low[free] + units * box.width[free]
        return box.clip(points)

    def at(unit: Floats) -> tuple[Floats, Floats]:
        """Values and slopes, all from one evaluation of the features."""
        if unit.tobytes() not in known:
            above = (unit + steps).clip(0, 1)
            below = (unit - steps).clip(0, 1)
            values = measure(controls_of(np.vstack([unit, above, below])))
            rises = values[:, 1 : 1 + len(free)] - values[:, 1 + len(free) :]
            known[unit.tobytes()] = values[:, 0], rises / np.diag(above - below)
        return known[unit.tobytes()]

    def loss(unit: Floats) -> float:
        return -float(at(unit)[0][0])

    room = {"type": "ineq", "fun": lambda x: at(x)[0][1:], "jac": lambda x: at(x)[1][1:]}
    settings: dict[str, Any] = {
        "jac": lambda x: -at(x)[1][0],
        "method": "SLSQP",
        "bounds": [(0, 1)] * len(free),
        "constraints": room,
        "options": {"maxiter": 40, "ftol": 1e-12},
    }
    found = minimize(loss, (start - box.low)[free] / box.width[free], **settings)
    if not np.isfinite(found.x).all():
        return start
    # SLSQP may end slightly outside its constraints, which must hold to within rounding. Newton
    # steps on the controls that are not at a bound remove that violation.
    unit = found.x
    for _ in range(2):
        rooms, slopes = (part[1:] for part in at(unit))
        tight = np.abs(rooms) < _FAILED
        if not (rooms[tight] < 0).any():
            break
        inside = (unit > 0) & (unit < 1)
        step = np.linalg.lstsq(slopes[tight] * inside, -rooms[tight].clip(max=0), rcond=1e-8)[0]
        unit = (unit + step).clip(0, 1)
    polished: Floats = controls_of(unit[None])[0]
    return polished
