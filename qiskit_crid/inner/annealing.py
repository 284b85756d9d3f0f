"""A long, slow cooling of a product state, for wide and frustrated problems.

Each qubit has a spin s = ⟨Z⟩ and a velocity v. A pass updates them as

    v ← v + step·(−∂E/∂s − κ·s),    s ← s + v,

where ∂E/∂s is measured, and the stiffness κ of the restoring force falls linearly to 0. A spin that
reaches ±1 stops there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.inner.coordinate import CoordinateSweep
from qiskit_crid.inner.hops import hop
from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.checks import check_count

# Forces are in units of the size of each spin's terms. The restoring force points toward an even
# superposition. Its first stiffness is about the largest at which the spins begin to order.
_FIRST_STIFFNESS = 1.2
# The change of velocity in one pass, for a unit of force. Such long steps pass over shallow minima.
_STEP = 2.0
# The jobs kept for measuring the cooled state and hopping around its best shot.
LAST_JOBS = 8


@dataclass(frozen=True)
class Annealing(InnerSolver):
    """Cools a product state slowly, with momentum, in the manner of simulated bifurcation.

    Each qubit's ⟨Z⟩ moves under the force that two rows of shots reveal, and under a restoring
    force toward 0 that fades over the passes. On frustrated problems of hundreds of qubits this
    goes further than `CoordinateSweep`, but it takes at least two jobs a pass, so it suits a
    simulator. With CVaR, constraints judged shot by shot, or an ansatz that cannot prepare every
    bitstring, it is `CoordinateSweep`.

    It is the default on an ideal simulator, for 64 qubits or more with no constraints, when a
    `budget` allows 50 passes (about 1,000 evaluations on a sparse graph). `patience`,
    `max_seconds`, a small `max_jobs` or a min-max problem turn that off.

    Args:
        passes: How often one solve moves every qubit, if the budget and the jobs allow.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import Annealing, BilevelOptimizer, models
        >>> optimizer = BilevelOptimizer(inner=Annealing(10), seed=7)
        >>> optimizer.run(models.maxcut(nx.cycle_graph(8)), budget=80).best.value
        8.0
    """

    passes: int = 400

    def __post_init__(self) -> None:
        object.__setattr__(self, "passes", check_count("passes", self.passes))

    def solve(self, context: InnerContext) -> Steps:
        """One solve: see `InnerSolver`."""
        flips = context.space.flips
        groups = context.space.flip_groups
        objective = context.objective
        steps = min(context.jobs - LAST_JOBS, context.rows // 2 - LAST_JOBS)
        passes = min(self.passes, steps // len(groups)) if groups else 0
        if flips is None or passes < 1 or objective.penalized or objective.cvar is not None:
            return (yield from CoordinateSweep().solve(context))
        # The energy is linear in the cosine of each angle, which is its qubit's spin.
        spins = np.cos(context.start / context.space.scales)
        velocity = np.zeros(len(spins))
        for stiffness in np.linspace(_FIRST_STIFFNESS, 0, passes):
            for group in groups:
                ends = np.array([spins, spins])
                # The group's spins are rounded in one row and reversed in the other. The difference
                # gives their slopes, and the first row's shots are good candidates too.
                side = np.copysign(1.0, spins[group.angles])
                ends[:, group.angles] = side, -side
                readings = yield context.request(
                    flips.product_point((1 - ends[:, flips.angles]) / 2)
                )
                context.offer(readings)
                kept, flipped = readings.correlators[:, group.terms]
                slopes = side[group.owners] * (kept - flipped) / 2
                weights = context.weights[group.terms]
                size = np.sqrt(np.bincount(group.owners, weights**2))
                force = -np.bincount(group.owners, weights * slopes) / np.where(size > 0, size, 1.0)
                speed = velocity[group.angles] + _STEP * (force - stiffness * spins[group.angles])
                moved = spins[group.angles] + speed
                velocity[group.angles] = speed * (np.abs(moved) < 1)
                spins[group.angles] = moved.clip(-1, 1)
                expected = readings.correlators.mean(axis=0)
                expected[group.terms] += slopes * spins[group.angles][group.owners]
                context.follow(expected)
        readings = yield context.request([flips.product_point((1 - spins[flips.angles]) / 2)])
        context.offer(readings)
        used = passes * len(groups)
        yield from hop(
            context, flips, readings, context.rows - 2 * used - 1, context.jobs - used - 1
        )
        return None

    def preferred_jobs(self, space: AngleSpace, rows: int) -> int:
        """Enough jobs for every pass, and for the hops that follow."""
        usual = CoordinateSweep().preferred_jobs(space, rows)
        # A run's first jobs are small, so most solves start a few jobs late.
        return max(usual, self.passes * len(space.flip_groups) + 2 * LAST_JOBS)

    def uses_hops(self, space: AngleSpace) -> bool:
        """True if the ansatz can prepare any bitstring."""
        return space.flips is not None
