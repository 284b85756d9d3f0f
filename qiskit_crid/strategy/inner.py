"""What an inner solver is, and what it is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.steps import Answer, Steps, as_points, read_only
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import beats, first_lowest


@dataclass
class _Progress:
    controls: Floats
    retune: Callable[[Floats], Floats] | None
    best: Answer | None = None


@dataclass(frozen=True, kw_only=True)
class InnerContext:
    """What one solve may know and do. It is read-only.

    Values are normalized: lower is better whatever the problem's sense, and they are of order 1.
    To hand part of the work to another solver, pass it `dataclasses.replace(context, ...)`.

    Attributes:
        start: The angles to begin from.
        rows: How many rows this solve should ask for in all.
        jobs: The most jobs it will be given.
        rng: The source of all randomness, so that a checkpoint can replay the solve.
        space: What is known of the angles. `len(space)` counts them, `scales` is the change in each
            that turns a qubit by about a radian, and `start(rng)` draws a point. `flips` is None
            unless the circuit can prepare any bitstring. `groups` and `flip_groups` list the
            angles that can be probed in the same rows.
        objective: The normalized problem. A state's value at any controls is
            `correlators @ weights(controls)`, which `values(readings, controls)` gives for each
            row. `gradient(correlators, controls)` is the CR-ID gradient. `box` has the controls'
            `low`, `high`, `middle`, `clip(controls)` and `integer`; requests round those that are.
    """

    start: Floats
    rows: int
    jobs: int
    rng: np.random.Generator
    space: AngleSpace
    objective: Objective
    _progress: _Progress

    @property
    def controls(self) -> Floats:
        """The controls that the solve works at, in the order of the bounds."""
        return self._progress.controls

    @property
    def weights(self) -> Floats:
        """The normalized coefficient of each term there."""
        return self.objective.weights(self.controls)

    @property
    def best(self) -> Answer | None:
        """The best row offered so far."""
        return self._progress.best

    def request(self, points: ArrayLike) -> Request:
        """What to yield to have one point, or several, measured in the next job."""
        return Request.at(as_points(points, len(self.space)), self.controls)

    def values(self, readings: Readings) -> Floats:
        """Each row's value."""
        if not isinstance(readings, Readings):
            raise TypeError(
                "readings must be what `yield context.request(points)` gave, got "
                f"{type(readings).__name__}"
            )
        return self.objective.values(readings, self.controls)

    def offer(self, readings: Readings) -> None:
        """Put rows forward as the solve's answer. The best of all that are offered is kept."""
        values = self.values(readings)
        row = first_lowest(values)
        if self.best is None or beats(values[row], self.best.value):
            kept = readings.row(row)
            self._progress.best = Answer(
                kept.request.points[0], self.controls, float(values[row]), kept
            )

    def follow(self, correlators: Floats) -> None:
        """Move the controls to suit a state, if the outer strategy lets them move."""
        if np.shape(correlators) != (len(self.objective.terms),):
            raise ValueError(
                f"follow takes one row of readings.correlators, got shape {np.shape(correlators)}"
            )
        if self._progress.retune is not None:
            self._progress.controls = read_only(self._progress.retune(correlators))


def inner_context(
    controls: Floats, retune: Callable[[Floats], Floats] | None, **terms: Any
) -> InnerContext:
    """The context of a new solve. `retune` gives better controls for a state's correlators."""
    return InnerContext(_progress=_Progress(read_only(controls), retune), **terms)


class InnerSolver(ABC):
    """Subclass this to move the angles your own way. An instance holds settings, and no state."""

    @abstractmethod
    def solve(self, context: InnerContext) -> Steps:
        """One solve, as a generator.

        Each `readings = yield context.request(points)` is one job, which other solves may share.
        Call `context.offer` at least once. The solve may be cut short at any `yield`.
        """

    def preferred_jobs(self, space: AngleSpace, rows: int) -> int:
        """How many jobs `rows` are best spread over, when the user sets no limit."""
        return rows

    def uses_hops(self, space: AngleSpace) -> bool:
        """Whether `Envelope` should prepare the best shots as states, and sample around them."""
        return False
