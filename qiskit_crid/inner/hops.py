"""Search by the shots themselves: prepare a good bitstring with some bits freed, and sample.

Such a row is a hop. It holds many of the bitstring's neighbours, those that differ in several bits
included. With no constraints every bit has a small chance to flip. Otherwise the constraints
choose the free bits, as `strategy/neighbourhood.py` describes.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.flips import FLIPS, Flips
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.inner import InnerContext
from qiskit_crid.strategy.neighbourhood import Neighbourhood
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import beats, first_lowest

# A solve ends after this many hops that found nothing better, and leaves its rows to a new start.
_PATIENCE = 4
# The rows that a solve samples around one bitstring. Under constraints each holds fewer neighbours.
_ROWS = 2
_CONSTRAINED_ROWS = 4


def rows_a_hop(objective: Objective) -> int:
    """How many rows sample around one bitstring."""
    return _ROWS if objective.neighbourhood is None else _CONSTRAINED_ROWS


def leading_neighbourhood(objective: Objective, space: AngleSpace) -> Neighbourhood | None:
    """The objective's neighbourhood, if solves should go straight to hops, and otherwise None.

    That is so if most bits are constrained and each qubit has an angle of its own. Moving one angle
    at a time could not cross the barrier that a penalty makes.
    """
    found = objective.neighbourhood
    direct = space.flips is not None and space.flips.direct
    return found if direct and found is not None and found.share > 0.5 else None


def opening_point(
    objective: Objective, space: AngleSpace, controls: Floats, rng: np.random.Generator
) -> Floats | None:
    """Where a solve that goes straight to hops begins, or None. See `Neighbourhood.opening`."""
    neighbourhood = leading_neighbourhood(objective, space)
    if neighbourhood is None or space.flips is None:
        return None
    return space.flips.product_point(neighbourhood.opening(controls, rng))


def _near(context: InnerContext, flips: Flips, centre: Bits, rows: int) -> Floats:
    """Points whose shots are neighbours of `centre`."""
    neighbourhood = context.objective.neighbourhood
    rng = context.rng
    if neighbourhood is None or not flips.direct:
        return flips.blurred(flips.basis_state_angles(centre)[None], rng.uniform(*FLIPS, rows))
    chances = [neighbourhood.around(centre, context.controls, rng) for _ in range(rows)]
    return flips.product_point(np.array(chances))


def hop(
    context: InnerContext, flips: Flips, readings: Readings, rows: int, jobs: int
) -> Generator[Request, Readings, None]:
    """Move to the best shot not yet visited, until that stops finding better ones."""
    terms = context.objective.terms
    width = rows_a_hop(context.objective)
    visited: set[bytes] = set()
    best = readings.bits[0, 0]
    best_value = np.inf
    misses = 0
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
            best = here
            best_value = value
        if misses >= _PATIENCE or rows <= width or jobs == 1:
            context.offer((yield context.request([flips.basis_state_angles(best)])))
            return
        readings = yield context.request(_near(context, flips, here, width))
        rows -= width
        jobs -= 1
