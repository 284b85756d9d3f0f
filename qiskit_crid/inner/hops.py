"""Search by the shots themselves: prepare a good bitstring slightly blurred, and sample around it.

One row holds hundreds of its neighbours, those that differ in several bits included. That crosses
the walls that a constraint's penalty puts around every feasible bitstring, where moving one angle
at a time cannot.
"""

from __future__ import annotations

import numpy as np

from .._angles import AngleSpace
from .._objective import beats, first_lowest
from .._readings import Readings
from .._support import Bits, Floats
from .base import Solve, Steps

_PATIENCE = 4
_ROWS = 2
# The range that a blurred row's expected number of flips is drawn from.
FLIPS = (0.8, 1.8)


def sharp(space: AngleSpace, bits: Bits) -> Floats:
    """The point that prepares exactly this bitstring."""
    assert space.flips is not None
    return space.product_point(space.flips.turned(bits).astype(float))


def blurred(space: AngleSpace, points: Floats, flips: Floats) -> Floats:
    """For each sharp point, one whose shots turn about `flips` bits on, and as many off.

    Balancing the two most often keeps a fixed count of ones.
    """
    assert space.flips is not None
    ones = points[:, space.flips.angles] != 0
    count = ones.sum(axis=1, keepdims=True)
    chance = np.minimum(flips[:, None] / np.where(ones, count, ones.shape[1] - count), 0.4)
    return space.product_point(np.where(ones, 1 - chance, chance))


def hop(solve: Solve, readings: Readings, rows: int, jobs: int) -> Steps:
    """Move to the best shot not yet visited, until that stops finding better ones."""
    goal, terms = solve.goal, solve.goal.objective.terms
    visited: set[bytes] = set()
    best, best_value, misses = None, np.inf, 0
    while rows > 0 and jobs > 0:
        shots = goal.objective.shots(readings.bits)
        energies = terms.energies(shots, goal.weights)
        here = shots[first_lowest(energies)]
        while here.tobytes() in visited and np.isfinite(energies).any():
            energies[first_lowest(energies)] = np.inf
            here = shots[first_lowest(energies)]
        visited.add(here.tobytes())
        signs = terms.signs(here[None])[0]
        goal.follow(signs)
        value = signs @ goal.weights
        improved = beats(value, best_value)
        misses = 0 if improved else misses + 1
        if improved:
            best, best_value = here, value
        assert best is not None
        if misses >= _PATIENCE or rows <= _ROWS or jobs == 1:
            goal.values((yield goal.request([sharp(solve.space, best)])), candidates=1)
            return
        flips = solve.rng.uniform(*FLIPS, _ROWS)
        readings = yield goal.request(blurred(solve.space, sharp(solve.space, here)[None], flips))
        rows, jobs = rows - _ROWS, jobs - 1
