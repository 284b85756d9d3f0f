"""The part of the gradient that comes from the state's own dependence on the controls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from qiskit_crid.ansatz.template import Template
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats

# With shots, a difference turns the gates by this much in all (radians, root sum of squares).
_NOISY_TURN = 0.4
_EXACT_TURN = 1e-4


@dataclass(frozen=True)
class Probe:
    """Rows whose values, times `combination` (controls × rows), give the state term.

    Attributes:
        unsampled: For sampled gates, the chance that each was left out.
    """

    request: Request
    combination: Floats
    unsampled: Floats | None = None

    def read(self, objective: Objective, readings: Readings, controls: Floats) -> Floats:
        """The normalized state term. Every row is valued at the same, central controls."""
        return self.combination @ objective.values(readings, controls)

    def variance(self, objective: Objective, readings: Readings, controls: Floats) -> Floats:
        """From the shots and, erring high, from the choice of gates."""
        noise = [objective.variance(readings.row(row), controls) for row in range(len(readings))]
        if not np.isfinite(noise).all():
            return np.full(len(controls), np.inf)
        if self.unsampled is None:
            return self.combination**2 @ noise
        parts = self.combination * objective.values(readings, controls)
        by_gate = parts[:, 0::2] + parts[:, 1::2]
        shot_part = (self.combination**2 * np.repeat(1 - self.unsampled, 2)) @ noise
        variance: Floats = by_gate**2 @ self.unsampled + shot_part
        return variance


@dataclass(frozen=True)
class StateTerm:
    """A way to measure the state term at fixed angles."""

    method: Literal["difference", "shift"]
    samples: int

    def most_rows(self, objective: Objective) -> int:
        """The most rows that `probe` can ask for."""
        free = int((objective.box.width > 0).sum())
        return 2 * (free if self.method == "difference" else self.samples * (free > 0))

    def probe(
        self,
        objective: Objective,
        template: Template,
        point: Floats,
        controls: Floats,
        rng: np.random.Generator,
        exact: bool,
    ) -> Probe:
        """The rows that measure the state term at these angles and controls."""
        slopes = scipy.sparse.csr_array(
            template.control_slopes(point, controls) * (objective.box.width > 0)
        )
        if self.method == "shift":
            return _shifts(slopes, point, controls, self.samples, rng)
        return _differences(objective, slopes, point, controls, exact)


def _differences(
    objective: Objective,
    slopes: scipy.sparse.csr_array,
    point: Floats,
    controls: Floats,
    exact: bool,
) -> Probe:
    """Two rows for each control that moves a gate, kept within the bounds."""
    box = objective.box
    rates = np.sqrt((slopes**2).sum(axis=0))
    moving = np.flatnonzero(rates > 0)
    turn, reach = (_EXACT_TURN, 1e-5) if exact else (_NOISY_TURN, 0.02)
    steps = np.minimum(turn / rates[moving], reach * box.width[moving])
    rows = np.arange(2 * len(moving))
    moved = np.tile(controls, (len(rows), 1))
    moved[rows, moving.repeat(2)] += np.outer(steps, [1, -1]).ravel()
    moved = box.clip(moved)
    spans = (moved[0::2] - moved[1::2]).sum(axis=1)
    combination = np.zeros((len(controls), len(rows)))
    combination[moving.repeat(2), rows] = np.outer(1 / spans, [1, -1]).ravel()
    request = Request.at(np.tile(point, (len(rows), 1)), moved)
    return Probe(request, combination)


def _shifts(
    slopes: scipy.sparse.csr_array,
    point: Floats,
    controls: Floats,
    samples: int,
    rng: np.random.Generator,
) -> Probe:
    """Two rows for each of a few gates, whatever the number of controls.

    The state term is Σ over gates of (∂angle/∂λ)·(∂E/∂angle), and shifting a gate by ±π/2 gives
    its factor exactly. Gates are drawn without replacement, the steep ones more often, and each
    is divided by its chance: that is unbiased, and exact once every gate is drawn.
    """
    steepness = np.sqrt((slopes**2).sum(axis=1))
    order = rng.permutation(np.flatnonzero(steepness > 0))
    count = min(samples, len(order))
    chances = np.ones(len(order))
    if count < len(order):
        certain = np.zeros(len(order), dtype=bool)
        while True:
            rest = steepness[order] * (count - certain.sum()) / steepness[order][~certain].sum()
            chances = np.where(certain, 1.0, rest)
            if chances.max() <= 1:
                break
            certain |= chances > 1
    drawn = np.searchsorted(np.cumsum(chances), rng.random() + np.arange(count), side="right")
    drawn = np.minimum(drawn, len(order) - 1)
    gates = order[drawn]
    shifts = np.tile([np.pi / 2, -np.pi / 2], count)
    weights = slopes[gates].toarray().T / chances[drawn]
    combination = weights.repeat(2, axis=1) * np.tile([0.5, -0.5], count)
    base = Request.at(np.tile(point, (2 * count, 1)), controls)
    return Probe(
        Request(base.points, base.controls, gates.repeat(2), shifts),
        combination,
        1 - chances[drawn],
    )
