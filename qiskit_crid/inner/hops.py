"""Search by the shots themselves: prepare a good bitstring slightly blurred, and sample around it.

One row holds hundreds of its neighbours, those that differ in several bits included. That crosses
the walls that a constraint's penalty puts around every feasible bitstring, where moving one angle
at a time cannot.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from qiskit_crid.ansatz.flips import Flips
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import beats, first_lowest

# A solve ends after this many hops that found nothing better, and leaves its rows to a new start.
_PATIENCE = 4
# Rows to a hop, each blurred by another amount.
_ROWS = 2
# A row that keeps one-hot groups holds about three neighbours and not hundreds, so a hop has more.
_ONE_HOT_ROWS = 5
# The range that a blurred row's expected number of flips is drawn from.
FLIPS = (0.8, 1.8)


def rows_a_hop(objective: Objective) -> int:
    """How many rows sample around one bitstring."""
    return _ROWS if objective.one_hot is None else _ONE_HOT_ROWS


def around(
    objective: Objective, flips: Flips, centres: Floats, amounts: Floats, rng: np.random.Generator
) -> Floats:
    """For each basis state, a point whose shots are `amounts` flips or a one-hot move away."""
    if objective.one_hot is None or not flips.direct:
        return flips.blurred(centres, amounts)
    ones = np.broadcast_to(centres[:, flips.angles] != 0, (len(amounts), len(flips.angles)))
    return flips.product_point(np.array([objective.one_hot.chances(row, rng) for row in ones]))


def hop(
    context: InnerContext, flips: Flips, readings: Readings, rows: int, jobs: int
) -> Generator[Request, Readings, None]:
    """Move to the best shot not yet visited, until that stops finding better ones."""
    terms, width = context.objective.terms, rows_a_hop(context.objective)
    visited: set[bytes] = set()
    best, best_value, misses = readings.bits[0, 0], np.inf, 0
    while rows > 0 and jobs > 0:
        shots = context.objective.candidates(readings.bits)
        energies = context.objective.energies(shots, context.controls)
        here = shots[first_lowest(energies)]
        while here.tobytes() in visited and np.isfinite(energies).any():
            energies[first_lowest(energies)] = np.inf
            here = shots[first_lowest(energies)]
        visited.add(here.tobytes())
        signs = terms.signs(here[None])[0]
        context.follow(signs)
        value = signs @ context.weights + float(context.objective.penalties(here, context.controls))
        improved = beats(value, best_value)
        misses = 0 if improved else misses + 1
        if improved:
            best, best_value = here, value
        if misses >= _PATIENCE or rows <= width or jobs == 1:
            context.offer((yield context.request([flips.basis_state_angles(best)])))
            return
        centre = flips.basis_state_angles(here)[None]
        amounts = context.rng.uniform(*FLIPS, width)
        points = around(context.objective, flips, centre, amounts, context.rng)
        readings = yield context.request(points)
        rows, jobs = rows - width, jobs - 1
