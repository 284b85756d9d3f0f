"""A self-calibrating SPSA, for angles that do not move the correlators sinusoidally."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import TIE

# Lengths are in the angles' scales, in which 1 turns a qubit by about a radian.
# A probe of this length gives a signal above shot noise, and is short enough to be nearly linear.
_PROBE = 0.25
# The first step. Later ones shrink linearly to nothing.
_STEP = 0.2
# This momentum averages about three noisy gradients, and does not overshoot in a short descent.
_MOMENTUM = 0.6
# Directions probed in each job: jobs cost more than rows, and one direction is mostly noise.
_LEAST_PAIRS = 3
# With few steps, each is made longer, so that together they can move each angle about this far.
_REACH = 2.0
# The size of the gradient is averaged over this many steps, so that it can follow the descent.
_MEMORY = 8
# Up to this many angles (QAOA at three layers), probes and steps keep the lengths above.
_FEW_ANGLES = 6
# Trained angles are refined only while the probes differ by this many times the shots' variance.
_SIGNAL = 2.0


class Descent(NamedTuple):
    """Where a descent ended, and what it used."""

    point: Floats
    rows: int
    jobs: int


def adaptive_spsa(
    context: InnerContext, rows: int, jobs: int
) -> Generator[Request, Readings, Descent]:
    """Descend within `rows` and `jobs`.

    Probes and steps are measured in the circuit's own scales, and a step is divided by the size
    of recent gradients, so neither depends on the Hamiltonian's units.
    """
    scales = context.space.scales
    point = context.start
    size = len(point)
    steps = max(0, min(jobs, rows // 3, 10 + 2 * size))
    # With few jobs, each step probes more directions and goes further.
    wanted = max(_LEAST_PAIRS, 3 * size // max(steps, 1))
    pairs = min(max(1, (rows // max(steps, 1) - 1) // 2), size, wanted)
    breadth = max(1.0, np.sqrt(size / _FEW_ANGLES))
    stride = max(_STEP * breadth, _REACH * np.sqrt(size) / max(steps, 4))
    trained = context.space.trained is not None
    velocity = np.zeros(size)
    power = 0.0
    for step in range(steps):
        directions = np.linalg.qr(context.rng.standard_normal((size, pairs)))[0].T
        probes = _PROBE * breadth * directions * scales
        readings = yield context.request(np.vstack([point, point + probes, point - probes]))
        context.offer(readings[:1])
        values = context.values(readings)
        differences = values[1 : 1 + pairs] - values[1 + pairs :]
        if trained:
            noise = 2 * context.objective.variance(readings[:1], context.controls)
            if np.mean(differences**2) <= _SIGNAL * noise:
                context.follow(context.objective.correlators(readings).mean(axis=0))
                return Descent(point, (step + 1) * (1 + 2 * pairs), step + 1)
        slope = differences @ directions
        power += (slope @ slope - power) / min(step + 1, _MEMORY)
        if power > (TIE * np.abs(values).max()) ** 2:
            velocity = _MOMENTUM * velocity + slope / np.sqrt(power)
            point = point - stride * (1 - step / steps) * velocity * scales
        context.follow(context.objective.correlators(readings).mean(axis=0))
    return Descent(point, steps * (1 + 2 * pairs), steps)
