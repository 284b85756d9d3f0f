"""The search on the surrogate: measure around a few centres, step, and grow the next job."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.samples import allocate
from qiskit_crid.outer.surrogate.model import Surrogate
from qiskit_crid.outer.surrogate.probes import LocalModel, Probes
from qiskit_crid.outer.surrogate.suitability import least_evaluations
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext
from qiskit_crid.strategy.steps import Answer, Steps
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import first_lowest

# With no limit on jobs, a search plans this many, and one more for every few angles.
_USUAL_JOBS = 6
_ANGLES_A_JOB = 3
# Early jobs only have to point the way, so the last is this many times the first; with no budget,
# more, as the search may end early. But a job is at most `_MOST_GROWTH` times the one before.
_SPAN = 10
_SPAN_WITH_NO_BUDGET = 1000
_MOST_GROWTH = 3.0
# Settings among which the first controls are chosen, beside the middle and some corners.
_FIRST_SETTINGS = 17
# Every start is followed for this many jobs, before only the best for each answer goes on.
_EXPLORING_JOBS = 2
# Standard errors by which a candidate must lead to be the answer, and to end or replace another.
# They are high, as every answer is judged again after every job, and an earlier start is the safer.
_LIKELY = 2.0
_CLEARLY = 3.0
# Points share a centre if they are within this many radians, and this many times their own noise.
_RADIUS = 0.5
_RADIUS_IN_SPREADS = 5.0
# Angles and controls are minimized in turn this often. They are weakly coupled.
_ALTERNATIONS = 3
# A search has converged when noise and the last step each account for less than this much of the
# normalized value for each angle, and the controls are known to this part of their range.
_VALUE_TOLERANCE = 1e-4
_CONTROL_TOLERANCE = 5e-3
_EXACT_TOLERANCE = 1e-11
# Radians of noise on an exact search's start. A symmetric start can lead to a saddle point, and
# with no shot noise nothing else would move it off.
_EXACT_JITTER = 0.05


@dataclass(frozen=True)
class _Track:
    """A candidate for one answer. Its point is in units of the scales."""

    answer: int
    point: Floats
    controls: Floats
    value: float = np.inf
    doubt: float = 0.0
    loss: float = np.inf
    variance: float = 0.0
    radius: float = _RADIUS

    def beats(self, other: _Track, errors: float) -> bool:
        """Whether it is lower by this many standard errors, however far the model is off."""
        margin = errors * np.sqrt(self.variance + other.variance) + self.doubt + other.doubt
        return bool(self.value + margin < other.value - 1e-9)


class SurrogateSearch:
    """Each job measures a few centres and their probes, and every answer steps on all of them."""

    def __init__(self, context: OuterContext) -> None:
        self._context, self._objective = context, context.objective
        self._probes = Probes(context.objective, context.space, context.exact)
        self._least_rows = least_evaluations(context)
        self._free = context.settings is None and bool(context.objective.box.width.any())
        self._models: list[LocalModel] = []
        self._latest: list[LocalModel] = []
        self._tracks = self._first_tracks()
        self._leaders: list[_Track] = []
        self._jobs = 0

    def run(self) -> Steps:
        context = self._context
        for readings in context.earlier:
            self._learn(readings)
        jobs = _USUAL_JOBS + len(context.space) // _ANGLES_A_JOB
        if context.exact:
            jobs = context.jobs_left
        jobs = min(jobs, context.jobs_left, context.evaluations_left // self._least_rows)
        span = _SPAN if context.budgeted else _SPAN_WITH_NO_BUDGET
        growth = min(span ** (1 / max(jobs - 1, 1)), _MOST_GROWTH)
        while context.jobs_left and context.evaluations_left >= self._least_rows:
            jobs = max(min(jobs, context.jobs_left), 1)
            self._learn((yield self._request(jobs, growth)))
            jobs -= 1
            if not self._converged():
                context.report_progress()
            elif context.exact:
                return "The value has stopped improving."
            else:
                context.report_convergence("The answer has settled to within its shot noise.")
        return LIMIT_REACHED

    def _first_tracks(self) -> list[_Track]:
        context = self._context
        settings = self._first_controls()[None] if context.settings is None else context.settings
        starts = context.first_points(settings) / context.space.scales
        if context.exact and context.initial_point is None:
            starts = starts + _EXACT_JITTER * context.rng.standard_normal(starts.shape[1:])
        return [
            _Track(answer, point, controls)
            for answer, controls in enumerate(settings)
            for point in starts[answer]
        ]

    def _first_controls(self) -> Floats:
        """The user's; or, as the search is local, the best by a classical guess."""
        context, objective = self._context, self._objective
        if context.initial_controls is not None:
            return context.initial_controls
        candidates = np.vstack([objective.box.middle, objective.box.spread(_FIRST_SETTINGS)])
        weights = np.array([objective.weights(one) for one in candidates])
        first: Floats = candidates[first_lowest(context.template.likely_values(weights))]
        return first

    def _request(self, jobs: int, growth: float) -> Request:
        """The next of `jobs` jobs, each `growth` times the one before."""
        context, left = self._context, self._context.evaluations_left
        bases = self._objective.core.bases
        room = max(context.max_rows * len(bases), self._least_rows)
        rows = min(int(left / (growth ** np.arange(jobs)).sum()), room)
        # Later jobs must still be able to afford as many centres.
        most = min(left // (1 if context.exact else jobs), room) // self._least_rows
        centres = self._centres(max(most, 1))
        least = len(centres) * self._least_rows
        rows = least if context.exact else max(rows, least)
        if left - rows < self._least_rows and not context.exact:
            rows = min(left, room)
        spreads = []
        for centre in centres:
            like = Surrogate(self._latest).nearest(centre.point) if self._latest else None
            spreads.append(self._probes.spreads(like, centre.controls, self._free))
        points = np.vstack([centre.point + self._probes.offsets for centre in centres])
        controls = np.repeat([centre.controls for centre in centres], len(self._probes), axis=0)
        repeats = allocate(np.vstack(spreads), rows)
        return context.request(points * context.space.scales, controls, repeats=repeats)

    def _centres(self, most: int) -> list[_Track]:
        """Tracks that lie far apart, until none is far from all of them."""
        tracks = self._tracks
        if self._context.exact:
            tracks = [track for track in tracks if not self._settled(track)] or tracks
        points = np.array([track.point for track in tracks])
        # Taking turns lets every track have a centre, even if no job has room for all.
        chosen = [(len(tracks) // 2 + self._jobs * (most < 2)) % len(tracks)]
        apart = np.linalg.norm(points - points[chosen[0]], axis=1)
        radii = np.array([track.radius for track in tracks])
        while len(chosen) < most and (apart > radii).any():
            chosen.append(int((apart / radii).argmax()))
            apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
        return [tracks[index] for index in chosen]

    def _learn(self, readings: Readings) -> None:
        """Fit a job's centres, step every track, and offer the best for each answer."""
        size = len(self._probes)
        blocks = [readings[start : start + size] for start in range(0, len(readings), size)]
        fitted = [self._probes.fit(block) for block in blocks if self._probes.matches(block)]
        if not fitted:
            return
        self._models += fitted
        self._latest, self._jobs = fitted, self._jobs + 1
        surrogate = Surrogate(self._models)
        moved = self._stepped(surrogate, self._tracks)
        if rivals := self._rivals(moved):
            moved += self._stepped(surrogate, rivals)
        self._tracks, self._leaders = [], []
        for answer in sorted({track.answer for track in moved}):
            tracks = [track for track in moved if track.answer == answer]
            leader = tracks[0]
            for track in tracks[1:]:
                leader = track if track.beats(leader, _LIKELY) else leader
            self._leaders.append(leader)
            exploring = self._jobs < _EXPLORING_JOBS
            self._tracks += [t for t in tracks if exploring or not leader.beats(t, _CLEARLY)]
        scales = self._context.space.scales
        self._context.offer(
            *(
                Answer(t.point * scales, t.controls, t.value, surrogate.nearest(t.point).evidence)
                for t in self._leaders
            )
        )

    def _rivals(self, tracks: list[_Track]) -> list[_Track]:
        """New starts: a centre that was measured to be clearly better than all an answer has."""
        here, rivals = np.array([model.here for model in self._latest]), []
        for answer in sorted({track.answer for track in tracks}):
            own = [track for track in tracks if track.answer == answer]
            values = here @ self._objective.weights(own[0].controls)
            best = self._latest[int(values.argmin())]
            rival = _Track(
                answer, best.centre, own[0].controls, values.min(), variance=best.centre_noise[0]
            )
            if all(rival.beats(track, _CLEARLY) for track in own):
                rivals.append(rival)
        return rivals

    def _stepped(self, surrogate: Surrogate, tracks: list[_Track]) -> list[_Track]:
        """Each track at the model's minimum within its reach."""
        objective, search = self._objective, self._context.control_search
        starts = np.array([track.point for track in tracks])
        controls = np.array([track.controls for track in tracks])
        for _ in range(_ALTERNATIONS if self._free else 1):
            settings, which = np.unique(controls, axis=0, return_inverse=True)
            weights = np.array([objective.weights(setting) for setting in settings])
            found = surrogate.descend(starts, weights, which)
            values = found.values.copy()
            for index in range(len(tracks) * self._free):
                before = weights[which[index]]
                correlators = surrogate.correlators(found.points[index], before)[0]
                controls[index], value = search.solve(correlators)
                values[index] += value - correlators @ before
        radii = np.clip(_RADIUS_IN_SPREADS * found.spreads, 1e-6, _RADIUS)
        return [
            _Track(
                track.answer,
                found.points[i],
                controls[i],
                values[i],
                found.doubts[i],
                found.losses[i],
                found.variances[i],
                radii[i],
            )
            for i, track in enumerate(tracks)
        ]

    def _settled(self, track: _Track) -> bool:
        tolerance = _EXACT_TOLERANCE if self._context.exact else _VALUE_TOLERANCE
        # A point may rest as far from a centre as its radius allows.
        error = max(track.loss, track.doubt / _RADIUS_IN_SPREADS**2)
        return error <= tolerance * max(len(self._context.space), 1)

    def _converged(self) -> bool:
        # With noise, a rival within it is no reason to go on. Without, it may yet take the lead.
        tracks = self._tracks if self._context.exact else self._leaders
        if not all(map(self._settled, tracks)):
            return False
        return not self._free or all(map(self._controls_known, tracks))

    def _controls_known(self, track: _Track) -> bool:
        """Whether each control's derivative changes by its own error within the tolerance."""
        objective, box = self._objective, self._objective.box
        correlators, variances = Surrogate(self._models).correlators(
            track.point, objective.weights(track.controls)
        )
        for control in np.flatnonzero(variances):
            for side in (-1, 1):
                moved = track.controls.copy()
                # An integer is known once the slope says so halfway to the next.
                whole = box.integer[control]
                moved[control] += side * (0.5 if whole else _CONTROL_TOLERANCE * box.width[control])
                if box.low[control] <= moved[control] <= box.high[control]:
                    slope = objective.gradient(correlators, moved)[control] * box.width[control]
                    if side * slope < np.sqrt(variances[control]):
                        return False
        return True
