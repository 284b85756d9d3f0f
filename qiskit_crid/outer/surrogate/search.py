"""What the searches for a state share, with shots or without: their tracks, and their answers.

A track is a state that is being improved at one setting of the controls. A sweep has one for each
setting, and a minimum over the controls has one whose controls move. A maximum over the controls
is found by cutting planes: each track's state bounds the lowest energy from above at every setting,
and a new track begins at the top of the lowest bound until that top is reached.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.surrogate.probes import LocalModel, Probes
from qiskit_crid.outer.surrogate.starts import Start, Starts, top_of
from qiskit_crid.outer.surrogate.suitability import least_evaluations
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Floats, Ints

# Standard errors by which one state must be lower than another to take its place. They are many,
# as every answer is judged again after every job, and a setting's own start is the safer.
_CLEARLY = 3.0
_ROUNDING = 1e-9
# The most tracks that a job of a min-max problem improves.
_MOST_AT_THE_TOP = 4
# A track vouches for the settings within this share of each control's range.
_NEAR = 0.02


@dataclass
class Track:
    """A state and its controls. The point is in the coordinates of the start's probes.

    Attributes:
        correlators: Its estimate, once there is one.
        evidence: The reading of the nearest state that was measured.
        doubt: How far the value may be too low, for lack of a centre close by.
        variance: The variance of the value, from shot noise.
        settled: Whether more jobs would not improve it.
        jobs: How many have served it.
    """

    start: Start
    point: Floats
    controls: Floats
    correlators: Floats | None = None
    evidence: Readings | None = None
    value: float = np.inf
    doubt: float = 0.0
    variance: float = 0.0
    settled: bool = False
    jobs: int = 0

    @property
    def probes(self) -> Probes:
        return self.start.probes


T = TypeVar("T", bound=Track)


class TrackSearch(ABC, Generic[T]):
    """Each job measures a centre and its probes for some tracks. A subclass steps them."""

    # A min-max problem is solved once its upper bound is this close to the best normalized value.
    top_tolerance: float

    def __init__(self, context: OuterContext) -> None:
        self._context = context
        self._objective = context.objective
        self._least_rows = least_evaluations(context)
        movable = context.settings is None and bool(context.objective.box.width.any())
        self._free = movable and not context.minimax
        self._opposed = movable and context.minimax
        self._starts = Starts(context)
        self._tracks = [self._track(start) for start in self._starts.first()]
        self._latest: list[tuple[Probes, LocalModel]] = []
        # The tracks that the answers rest on.
        self._active = self._tracks

    @abstractmethod
    def _track(self, start: Start) -> T:
        """A new track."""

    @abstractmethod
    def _step(self) -> None:
        """Move the tracks on what `_latest` holds."""

    @property
    def _can_go_on(self) -> bool:
        return bool(self._context.jobs_left) and self._context.evaluations_left >= self._least_rows

    @property
    def _settled(self) -> bool:
        return all(track.settled for track in self._active)

    def _request(self, centres: Sequence[T], repeats: Ints | None = None) -> Request:
        points = [track.probes.points(track.point + track.probes.offsets) for track in centres]
        controls = np.repeat([track.controls for track in centres], len(points[0]), axis=0)
        return self._context.request(np.vstack(points), controls, repeats=repeats)

    def _learn(self, readings: Readings) -> None:
        """Fit a job's centres, step the tracks, and offer the answers."""
        every = self._starts.probes
        fitted = []
        size = len(every[0])
        for first in range(0, len(readings), size):
            block = readings[first : first + size]
            if probes := next((one for one in every if one.matches(block)), None):
                fitted.append((probes, probes.fit(block)))
        if not fitted:
            return
        self._latest = fitted
        self._step()
        if self._opposed:
            self._context.offer(self._climb())
            return
        if len(self._tracks) > 1:
            self._share_states()
        self._context.offer(*(self._answer(track, track.controls) for track in self._tracks))

    def _measured(self) -> tuple[list[T], Floats]:
        """The tracks that have an estimate, and their correlators."""
        tracks = [track for track in self._tracks if track.correlators is not None]
        return tracks, np.array([track.correlators for track in tracks])

    def _share_states(self) -> None:
        """Score every state at every setting. One that is clearly beaten goes on from the best."""
        tracks, correlators = self._measured()
        doubts = np.array([track.doubt for track in tracks])
        variances = np.array([track.variance for track in tracks])
        for index, track in enumerate(self._tracks):
            if track.correlators is None:
                continue
            values = correlators @ self._objective.weights(track.controls)
            bounds = values + doubts + _CLEARLY * np.sqrt(variances + track.variance)
            best = int(bounds.argmin())
            if tracks[best] is not track and bounds[best] + _ROUNDING < track.value - track.doubt:
                self._tracks[index] = self._continued(tracks[best], track.controls)

    def _continued(self, track: T, controls: Floats) -> T:
        """A track's state, to be improved at other controls."""
        new = self._track(Start(track.probes, track.point, controls, track.start.classical))
        new.correlators = track.correlators
        new.evidence = track.evidence
        new.doubt = track.doubt
        new.variance = track.variance
        if track.correlators is not None:
            new.value = float(track.correlators @ self._objective.weights(controls))
        return new

    def _climb(self) -> Answer:
        """The lowest state at the top of the bounds, where a new track begins if that could pay."""
        tracks, cuts = self._measured()
        objective = self._objective
        # A track's setting is worth its lowest state's energy, which need not be its own state's.
        reached = [(cuts @ objective.weights(track.controls)).min() for track in tracks]
        highest = tracks[int(np.argmax(reached))]
        controls, top = top_of(self._context, cuts, highest.controls)
        best = tracks[int(np.argmin(cuts @ objective.weights(controls)))]
        noise = _CLEARLY * np.sqrt(highest.variance + best.variance)
        could_pay = top - max(reached) > self.top_tolerance + noise
        apart = np.abs(controls - [track.controls for track in tracks])
        if not could_pay and (apart > _NEAR * objective.box.width).any(axis=1).all():
            # On a flat bound the top can lie far from every track, where the bound is loose.
            controls = highest.controls
        lowest = np.argsort(cuts @ objective.weights(controls), kind="stable")
        best = tracks[lowest[0]]
        # The top is a kink where one more state than there are controls meet.
        count = min(1 + np.count_nonzero(objective.box.width), _MOST_AT_THE_TOP)
        self._active = [tracks[index] for index in lowest[:count]]
        self._active += [track for track in self._tracks if track.correlators is None]
        if could_pay and len(tracks) == len(self._tracks):
            start = Start(best.probes, best.point, controls, best.start.classical)
            self._tracks.append(self._track(self._starts.beside(start, controls)))
            self._active.append(self._tracks[-1])
        return self._answer(best, controls)

    def _answer(self, track: T, controls: Floats) -> Answer:
        weights = self._objective.weights(controls)
        point = track.probes.points(track.point)
        correlators, evidence = track.correlators, track.evidence
        if correlators is None or evidence is None:
            # Until a job has had room for it, the best state that was measured stands in.
            model = min((model for _, model in self._latest), key=lambda one: one.here @ weights)
            correlators, evidence = model.here, model.evidence
        value = float(correlators @ weights)
        return Answer(point, controls, value, evidence, track.start.classical)
