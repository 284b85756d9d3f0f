"""The search with no shot noise: BFGS for each track, one step a job.

BFGS learns how the angles act on each other, so it converges where several do the same thing. If
the controls move, each state is taken at its own best controls. By the envelope theorem, its slope
in the angles is then the slope at those controls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.outer.surrogate.probes import LocalModel
from qiskit_crid.outer.surrogate.search import Track, TrackSearch
from qiskit_crid.outer.surrogate.starts import Start
from qiskit_crid.strategy.outer import LIMIT_REACHED
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.arrays import Floats

# A track has settled when its next step promises less than this, in the normalized value.
_TOLERANCE = 1e-12
# The most that a step moves an angle, in radians of its fastest frequency.
_REACH = 1.0
# A step that went uphill is tried again at this part of its length.
_RETREAT = 0.3
# In the first estimate of the Hessian, each angle's curvature is at least this share of the
# largest.
_LEAST_CURVATURE = 0.2


@dataclass
class _Track(Track):
    """Its `point` is the best so far, and its next centre is `step` away.

    Attributes:
        slope: At `point`.
        inverse: The estimate of the inverse Hessian.
    """

    step: Floats | float = 0.0
    slope: Floats | None = None
    inverse: Floats | None = None


class ExactSearch(TrackSearch[_Track]):
    """A track is measured in every job until it has settled."""

    top_tolerance = 1e-7

    def run(self) -> Steps:
        context = self._context
        self._waiting: list[_Track] = []
        for readings in context.earlier:
            self._learn(readings)
        while self._can_go_on:
            rows = min(context.evaluations_left, context.max_rows * len(self._objective.core.bases))
            unsettled = [track for track in self._active if not track.settled] or self._active
            unsettled = sorted(unsettled, key=lambda track: track.jobs)
            self._waiting = unsettled[: max(rows // self._least_rows, 1)]
            centres = [_Track(t.start, t.point + t.step, t.controls) for t in self._waiting]
            self._learn((yield self._request(centres)))
            if self._settled:
                return "The value has stopped improving."
            context.report_progress()
        return LIMIT_REACHED

    def _track(self, start: Start) -> _Track:
        return _Track(start, start.point, start.controls)

    def _step(self) -> None:
        if self._waiting:
            for track, (_, model) in zip(self._waiting, self._latest, strict=True):
                track.jobs += 1
                self._take(track, model)
            return
        # These are a checkpoint's centres, which any track with the same probes can use.
        for probes, model in self._latest:
            for track in self._tracks:
                if track.probes is probes:
                    self._take(track, model)

    def _take(self, track: _Track, model: LocalModel) -> None:
        """Move to a measured centre if it is lower, and choose the next step."""
        controls = track.controls
        if self._free:
            controls = self._context.control_search.solve(model.here)[0]
        weights = self._objective.weights(controls)
        value = float(model.here @ weights)
        slope = model.sines @ weights
        if track.inverse is None or track.slope is None:
            curvatures = np.abs(model.cosines @ weights)
            least = _LEAST_CURVATURE * curvatures.max(initial=0.0) or 1.0
            track.inverse = np.diag(1 / np.maximum(curvatures, least))
        else:
            track.inverse = _updated(track.inverse, model.centre - track.point, slope - track.slope)
        if track.slope is None or value < track.value:
            track.point = model.centre
            track.controls = controls
            track.value = value
            track.correlators = model.here
            track.evidence = model.evidence
            track.slope = slope
            reach = _REACH
        else:
            reach = _RETREAT * np.abs(model.centre - track.point).max(initial=0.0)
        step = -track.inverse @ track.slope
        track.step = step * min(1.0, reach / (np.abs(step).max(initial=0.0) or 1.0))
        track.settled = bool(-track.step @ track.slope < _TOLERANCE)


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS's update of an inverse Hessian H, for a step s that changed the slope by y.

    H ← (1 − syᵀ/sᵀy) H (1 − ysᵀ/sᵀy) + ssᵀ/sᵀy
    """
    curvature = step @ change
    if curvature <= 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
        # The value bends down along this step, so longer ones are safe.
        return 2 * inverse
    turn = np.eye(len(step)) - np.outer(step, change) / curvature
    updated: Floats = turn @ inverse @ turn.T + np.outer(step, step) / curvature
    return updated
