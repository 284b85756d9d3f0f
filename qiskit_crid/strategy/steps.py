"""The form that every search takes, and what it offers as its answer."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.util.arrays import Floats

# A generator that yields the rows of one job at a time and is sent their readings. So any number
# of searches can share a job, and any can be cut short. It may return a sentence on why it ended.
Steps: TypeAlias = Generator[Request, Readings, str | None]


@dataclass(frozen=True)
class Answer:
    """A state and the controls to report it at.

    Attributes:
        point: The angles.
        controls: In the order of the bounds.
        value: Its normalized value, as the search estimated it. Lower is better.
        evidence: The rows that the estimate comes from.
        start: The angles that the search for it began at, if those were computed classically.
    """

    point: Floats
    controls: Floats
    value: float
    evidence: Readings
    start: Floats | None = None


@dataclass(frozen=True)
class Standing:
    """How a search stands, for its records: angles, controls, and a value in the user's units."""

    point: Floats
    controls: Floats
    value: float


def start_steps(steps: object, method: str) -> Steps:
    """What a strategy's `method` returned, if that is a generator."""
    if not isinstance(steps, Generator):
        raise TypeError(
            f"{method} must be a generator that yields context.request(...), got {steps!r}"
        )
    return steps


def checked_yield(request: object, method: str) -> Request:
    """What a strategy's `method` yielded, if that is a request."""
    if isinstance(request, Generator):
        raise TypeError(f"{method} must use `yield from` with context.solve(...), not `yield`")
    if not isinstance(request, Request):
        raise TypeError(f"{method} must yield context.request(...), got {type(request).__name__}")
    if not len(request):
        raise ValueError(f"{method} must ask for at least one row in each job, got none")
    return request


def as_points(points: ArrayLike, size: int) -> Floats:
    """Rows × angles, from one point or several."""
    rows = np.array(points, dtype=float, ndmin=2)
    if rows.ndim != 2 or rows.shape[1] != size:
        raise ValueError(f"each point must hold the ansatz's {size} angles, got shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise ValueError("each point must hold finite angles, got NaN or infinity")
    return rows


def read_only(array: Floats) -> Floats:
    """A view through which a strategy cannot change what others rely on."""
    view = array.view()
    view.flags.writeable = False
    return view
