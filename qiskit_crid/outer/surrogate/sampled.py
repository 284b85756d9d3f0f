"""The search with shots: measure around a few centres, step on the model, and grow the next job."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.choice import SuggestedTemplate
from qiskit_crid.ansatz.layered import LayeredTemplate
from qiskit_crid.measurement.readings import Request
from qiskit_crid.measurement.samples import allocate
from qiskit_crid.outer.surrogate.model import Surrogate
from qiskit_crid.outer.surrogate.probes import LocalModel, Probes
from qiskit_crid.outer.surrogate.search import Track, TrackSearch
from qiskit_crid.outer.surrogate.starts import Start
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.arrays import Floats

# With no limit on jobs, a search plans _USUAL_JOBS + angles / _ANGLES_A_JOB of them. A min-max
# problem gets _JOBS_TO_CLIMB more, for its cutting planes.
_USUAL_JOBS = 6
_ANGLES_A_JOB = 3
_JOBS_TO_CLIMB = 4
# Early jobs only have to point the way, so the last job is _SPAN times as large as the first. With
# no budget the ratio is larger, as the search may end early. No job is more than _MOST_GROWTH times
# the one before.
_SPAN = 10
_SPAN_WITH_NO_BUDGET = 1000
_MOST_GROWTH = 3.0
# A track needs no centre of its own if one lies within _RADIUS radians, and also within
# _RADIUS_IN_SPREADS times the distance that shot noise is expected to have moved the track.
_RADIUS = 0.5
_RADIUS_IN_SPREADS = 5.0
# Angles and controls are minimized in turn this often. They are weakly coupled.
_ALTERNATIONS = 3
# A search has converged when noise and the last step each account for less than this much of the
# normalized value for each angle. A direction of the default ansatz stands for many angles, and so
# has a larger tolerance.
_ANGLE_TOLERANCE = 1e-4
_DIRECTION_TOLERANCE = 4e-4
# In some states, such as a fully polarized one, those directions hardly change the energy. Their
# noise is judged as if they had this usual curvature, or the search would never settle.
_DIRECTION_CURVATURE = 0.5
# Convergence also needs each control to be known to this share of its range.
_CONTROL_TOLERANCE = 5e-3
# In a min-max problem, the states that bound the top must be known to this share of their values.
_BOUND_TOLERANCE = 3e-3
# Shot noise may use this share of the accuracy that a problem asks for. The ansatz needs the rest.
_SHARE_OF_ACCURACY = 0.125


@dataclass
class _Track(Track):
    """It needs no centre of its own while there is one within `radius`."""

    radius: float = _RADIUS


class SampledSearch(TrackSearch[_Track]):
    """Every track steps on all the models that share its probes, of this job and earlier ones."""

    top_tolerance = 1e-3

    def __init__(self, context: OuterContext) -> None:
        super().__init__(context)
        self._models: dict[Probes, list[LocalModel]] = defaultdict(list)
        self._layered = isinstance(context.template, LayeredTemplate)
        self._most_error = np.inf
        guide = context.template.guide if isinstance(context.template, SuggestedTemplate) else None
        if guide is not None and guide.accuracy is not None:
            self._most_error = _SHARE_OF_ACCURACY * guide.accuracy / abs(context.objective.unit)

    def run(self) -> Steps:
        context = self._context
        for readings in context.earlier:
            self._learn(readings)
        jobs = _USUAL_JOBS + len(self._tracks[0].point) // _ANGLES_A_JOB
        if self._opposed:
            jobs += _JOBS_TO_CLIMB
        jobs = min(jobs, context.jobs_left, context.evaluations_left // self._least_rows)
        span = _SPAN if context.budgeted else _SPAN_WITH_NO_BUDGET
        growth = min(span ** (1 / max(jobs - 1, 1)), _MOST_GROWTH)
        while self._can_go_on:
            jobs = max(min(jobs, context.jobs_left), 1)
            self._learn((yield self._next_job(jobs, growth)))
            jobs -= 1
            if self._settled:
                context.report_convergence("The answer has settled to within its shot noise.")
            else:
                context.report_progress()
        return LIMIT_REACHED

    def _track(self, start: Start) -> _Track:
        return _Track(start, start.point, start.controls)

    def _next_job(self, jobs: int, growth: float) -> Request:
        """The next of `jobs` jobs, each `growth` times the one before."""
        context, left = self._context, self._context.evaluations_left
        room = max(context.max_rows * len(self._objective.core.bases), self._least_rows)
        rows = min(int(left / (growth ** np.arange(jobs)).sum()), room)
        # Later jobs must still be able to afford as many centres.
        centres = self._centres(max(min(left // jobs, room) // self._least_rows, 1))
        rows = max(rows, len(centres) * self._least_rows)
        if left - rows < self._least_rows:
            rows = min(left, room)
        spreads = []
        for track in centres:
            models = self._models[track.probes]
            like = Surrogate(models[-len(centres) :]).nearest(track.point) if models else None
            spreads.append(track.probes.spreads(like, track.controls, self._free))
        return self._request(centres, allocate(np.vstack(spreads), rows))

    def _centres(self, most: int) -> list[_Track]:
        """At most `most` tracks to measure, by farthest-point sampling until all are covered."""
        tracks = self._active
        if not self._context.budgeted:
            tracks = [track for track in tracks if not track.settled] or tracks
        # The middle one is nearest to the others. Those that have waited longest go first.
        middle = len(tracks) // 2
        tracks = sorted(tracks[middle:] + tracks[:middle], key=lambda track: track.jobs)
        chosen: list[_Track] = []
        apart = np.full(len(tracks), np.inf)
        while len(chosen) < most and apart.max() > 1:
            centre = tracks[int(apart.argmax())]
            centre.jobs += 1
            chosen.append(centre)
            for index, track in enumerate(tracks):
                if track.probes is centre.probes:
                    distance = np.linalg.norm(track.point - centre.point) / track.radius
                    apart[index] = min(apart[index], distance)
        return chosen

    def _step(self) -> None:
        for probes, model in self._latest:
            self._models[probes].append(model)
        for probes in dict.fromkeys(probes for probes, _ in self._latest):
            if tracks := [track for track in self._tracks if track.probes is probes]:
                self._descend(Surrogate(self._models[probes]), tracks)

    def _descend(self, surrogate: Surrogate, tracks: list[_Track]) -> None:
        """Move each track to the model's minimum within its reach."""
        objective = self._objective
        first = tracks[0]
        starts = np.array([track.point for track in tracks])
        for _ in range(_ALTERNATIONS if self._free else 1):
            controls = np.array([track.controls for track in tracks])
            settings, which = np.unique(controls, axis=0, return_inverse=True)
            weights = np.array([objective.weights(setting) for setting in settings])
            trusted = None
            if first.start.classical is not None:
                trusted = np.array([self._starts.moved(t.start, t.controls) for t in tracks])
            found = surrogate.descend(starts, weights, which, trusted)
            for index, track in enumerate(tracks):
                before = weights[which[index]]
                track.point = found.points[index]
                track.value = found.values[index]
                track.correlators = surrogate.correlators(track.point, before)[0]
                if self._free:
                    track.controls, value = self._context.control_search.solve(track.correlators)
                    track.value += value - track.correlators @ before
                if self._free and trusted is not None:
                    starts[index] += (
                        self._starts.moved(track.start, track.controls) - trusted[index]
                    )
        tolerance, losses = _ANGLE_TOLERANCE, found.losses
        if self._layered:
            tolerance = _DIRECTION_TOLERANCE
            losses = losses * np.minimum(found.curvatures / _DIRECTION_CURVATURE, 1.0)
        for index, track in enumerate(tracks):
            track.evidence = surrogate.nearest(track.point).evidence
            track.doubt = found.doubts[index]
            track.variance = found.variances[index]
            track.radius = np.clip(_RADIUS_IN_SPREADS * found.spreads[index], 1e-6, _RADIUS)
            # A point may rest as far from a centre as its radius allows.
            error = max(losses[index], track.doubt / _RADIUS_IN_SPREADS**2)
            track.settled = bool(
                error <= min(tolerance * max(len(track.point), 1), self._most_error)
            )
            if self._free and track.settled:
                track.settled = self._controls_known(surrogate, track.point, track.controls)
            if self._opposed and track.settled:
                # The top is where some states' bounds cross, so their noise moves it.
                size = max(abs(track.value), 1.0)
                track.settled = bool(np.sqrt(track.variance) <= _BOUND_TOLERANCE * size)

    def _controls_known(self, surrogate: Surrogate, point: Floats, controls: Floats) -> bool:
        """Whether each control's optimum is bracketed within the tolerance.

        On both sides the derivative must point back by more than its standard error.
        """
        objective, box = self._objective, self._objective.box
        correlators, variances = surrogate.correlators(point, objective.weights(controls))
        for control in np.flatnonzero(variances):
            for side in (-1, 1):
                moved = controls.copy()
                # An integer is known once the slope says so halfway to the next.
                whole = box.integer[control]
                moved[control] += side * (0.5 if whole else _CONTROL_TOLERANCE * box.width[control])
                if box.low[control] <= moved[control] <= box.high[control]:
                    slope = objective.gradient(correlators, moved)[control] * box.width[control]
                    if side * slope < np.sqrt(variances[control]):
                        return False
        return True
