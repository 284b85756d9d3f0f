"""A self-calibrating SPSA, for angles that do not move the correlators sinusoidally."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from .._objective import TIE
from .._readings import Readings, Request
from .._support import Floats
from .base import Solve

_PROBE = 0.25
_STEP = 0.2
_MOMENTUM = 0.6
_LEAST_PAIRS = 3
_REACH = 2.0


class Descent(NamedTuple):
    """Where a descent ended, and what it used."""

    point: Floats
    rows: int
    jobs: int


def adaptive_spsa(solve: Solve, rows: int, jobs: int) -> Generator[Request, Readings, Descent]:
    """Descend within `rows` and `jobs`.

    Probes and steps are measured in the circuit's own scales, and a step is divided by the size
    of recent gradients, so neither depends on the Hamiltonian's units.
    """
    goal, scales, point = solve.goal, solve.space.scales, solve.start
    size = len(point)
    steps = max(0, min(jobs, rows // 3, 10 + 2 * size))
    # With few jobs, each step probes more directions and goes further.
    wanted = max(_LEAST_PAIRS, 3 * size // max(steps, 1))
    pairs = min(max(1, (rows // max(steps, 1) - 1) // 2), size, wanted)
    breadth = max(1.0, np.sqrt(size / 6))
    stride = max(_STEP * breadth, _REACH * np.sqrt(size) / max(steps, 4))
    velocity, power = np.zeros(size), 0.0
    for step in range(steps):
        directions = np.linalg.qr(solve.rng.standard_normal((size, pairs)))[0].T
        probes = _PROBE * breadth * directions * scales
        readings = yield goal.request(np.vstack([point, point + probes, point - probes]))
        values = goal.values(readings, candidates=1)
        slope = (values[1 : 1 + pairs] - values[1 + pairs :]) @ directions
        power += (slope @ slope - power) / min(step + 1, 8)
        if power > (TIE * np.abs(values).max()) ** 2:
            velocity = _MOMENTUM * velocity + slope / np.sqrt(power)
            point = point - stride * (1 - step / steps) * velocity * scales
        goal.follow(goal.objective.correlators(readings).mean(axis=0))
    return Descent(point, steps * (1 + 2 * pairs), steps)
