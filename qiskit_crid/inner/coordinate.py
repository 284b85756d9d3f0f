"""The default inner solver: exact sinusoids, many angles to a row.

Turning one Pauli rotation by δ makes the energy E(δ) = m + c·cos δ + s·sin δ. Rows at δ = 0 and
±π/2 give m, c and s, and so the best turn, atan2(−s, −c).

This is the update of Rotosolve (Ostaszewski, Grant and Benedetti, arXiv:1905.09692). Here many
angles take it from the same three rows.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.light_cones import Group
from qiskit_crid.inner.adaptive import adaptive_spsa
from qiskit_crid.inner.hops import hop, leading_neighbourhood
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import TIE

# The usual number of jobs in a search. With the final job that makes 48: enough for cooling and
# then hops, and few for a device's queue.
_FEW_DOZEN_JOBS = 47
# The most sweeps of a solve. A greedy descent has settled after the first number, and a cooled one
# gains little past the second.
_MOST_SWEEPS = 4
_MOST_ANNEALED_SWEEPS = 12
# The first temperature of an annealed solve, in units of the size of each angle's terms.
_FIRST_TEMPERATURE = 1.1


@dataclass(frozen=True)
class CoordinateSweep(InnerSolver):
    """Moves each angle along the sinusoid that three rows reveal.

    Angles whose light cones touch disjoint terms share those rows, so the cost of a sweep does not
    grow with the width. Where the ansatz can prepare any bitstring, a solve goes on from its best
    shot and samples around it. Where there are no sinusoids (shared angles, QAOA, CVaR) a
    self-calibrating SPSA takes their place. Where constraints hold most of the variables, it only
    samples, and the constraints choose the bits that each row frees. Nothing needs tuning.

    On a simulator, `Annealing` takes its place as the default for some wide problems.
    """

    def solve(self, context: InnerContext) -> Steps:
        """One solve: see `InnerSolver`."""
        space = context.space
        hops = self.uses_hops(context.space)
        # The sinusoids know nothing of a constraint that is judged shot by shot.
        groups = None if context.objective.penalized else self._groups(space)
        if leading_neighbourhood(context.objective, space) is not None:
            groups = None
        point = context.start
        rows = context.rows
        jobs = context.jobs
        # A third of the jobs are kept for hops. If not even one sweep fits the rest, hops get all.
        steps = min(jobs * 2 // 3 if hops else jobs - 1, (rows - 1) // 3)
        sweeps = steps // len(groups) if groups else 0
        if context.objective.cvar is None and groups and sweeps:
            temperatures = np.zeros(min(sweeps, _MOST_SWEEPS))
            # Cooling slowly suits frustrated problems, and many quick descents suit the rest.
            if hops and sweeps > _MOST_SWEEPS and context.rng.random() < 0.5:
                temperatures = np.linspace(
                    _FIRST_TEMPERATURE, 0, min(sweeps, _MOST_ANNEALED_SWEEPS)
                )
            point = yield from _sweeps(context, groups, temperatures)
            rows -= 3 * len(temperatures) * len(groups)
            jobs -= len(temperatures) * len(groups)
        elif len(space) and (not hops or context.objective.cvar is not None):
            share = 2 if hops else 1
            descent = yield from adaptive_spsa(context, (rows - 1) // share, (jobs - 1) // share)
            point = descent.point
            rows -= descent.rows
            jobs -= descent.jobs
        readings = yield context.request([point])
        context.offer(readings)
        if hops and space.flips is not None:
            yield from hop(context, space.flips, readings, rows - 1, jobs - 1)
        return None

    def _groups(self, space: AngleSpace) -> tuple[Group, ...] | None:
        # The last rotations alone reach every bitstring, and no state beats the best bitstring.
        return space.flip_groups if self.uses_hops(space) else space.groups

    def preferred_jobs(self, space: AngleSpace, rows: int) -> int:
        """A few dozen, or more for a large budget or for many groups of angles."""
        groups = self._groups(space)
        needed = 0 if self.uses_hops(space) else 4 * len(groups or space) + 1
        return max(_FEW_DOZEN_JOBS, math.isqrt(rows), needed)

    def uses_hops(self, space: AngleSpace) -> bool:
        """True if the ansatz can prepare any bitstring."""
        return space.flips is not None


# What a run is given when the user chose no solver. A search may put another in its place.
DEFAULT_SOLVER = CoordinateSweep()


def _sweeps(
    context: InnerContext, groups: tuple[Group, ...], temperatures: Floats
) -> Generator[Request, Readings, Floats]:
    """Sweep every group of angles once at each temperature. Returns the last point."""
    point = context.start.copy()
    for temperature in temperatures:
        for group in groups:
            scales = context.space.scales[group.angles]
            points = np.array([point, point, point])
            points[1, group.angles] += np.pi / 2 * scales
            points[2, group.angles] -= np.pi / 2 * scales
            readings = yield context.request(points)
            context.offer(readings[:1])
            # Each term is mean + cosine·cos(δ) + sine·sin(δ) in the turn δ of the angle it follows.
            here, ahead, behind = readings.correlators[:, group.terms]
            mean = (ahead + behind) / 2
            sine = (ahead - behind) / 2
            cosine = here - mean
            weights = context.weights[group.terms]
            minus_c = -np.bincount(group.owners, weights * cosine)
            minus_s = -np.bincount(group.owners, weights * sine)
            # With no slope and no curvature, arctan2 would amplify rounding into a jump.
            size = np.sqrt(np.bincount(group.owners, weights**2)) + 1e-200
            slope = np.where(np.abs(minus_s) > TIE * size, minus_s, 0.0)
            turns = np.arctan2(slope, minus_c + TIE * size)
            if temperature:
                # Stop short of the minimum, at the angle of a spin in thermal equilibrium.
                magnetization = np.tanh(np.hypot(minus_s, minus_c) / (temperature * size))
                turns -= np.copysign(np.arccos(magnetization), turns)
            point[group.angles] += turns * scales
            expected = readings.correlators.mean(axis=0)
            turn = turns[group.owners]
            expected[group.terms] = mean + cosine * np.cos(turn) + sine * np.sin(turn)
            context.follow(expected)
    return point
