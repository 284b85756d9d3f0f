"""Where the search for a state begins, and the controls that it begins at.

Any state bounds the lowest energy from above at every setting of the controls. So a classical
start's correlators are enough to choose the controls by, before any shot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.choice import SuggestedTemplate
from qiskit_crid.ansatz.layered import LayeredTemplate
from qiskit_crid.ansatz.layered_starts import State
from qiskit_crid.outer.envelope.cutting_plane import CuttingPlanes
from qiskit_crid.outer.surrogate.probes import Probes
from qiskit_crid.outer.surrogate.suitability import directions
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import first_lowest

# A problem's own classical estimate chooses the first controls from a spread of this many settings,
# the middle and some corners.
_FIRST_SETTINGS = 17
# The controls and the classical start are improved in turn at most this often, and until the
# normalized value changes by less than this.
_CLASSICAL_ROUNDS = 6
_CLASSICAL_TOLERANCE = 1e-3
# Radians of noise on an exact search's start. A symmetric start can lead to a saddle point, and
# with no shot noise nothing else would move it off.
_EXACT_JITTER = 0.05


@dataclass(frozen=True)
class Start:
    """A point to search from at some controls, in the coordinates of its probes.

    Attributes:
        classical: The circuit's angles there, if a classical calculation chose them.
    """

    probes: Probes
    point: Floats
    controls: Floats
    classical: Floats | None = None


class Starts:
    """The starts of one search.

    Attributes:
        probes: All that have been made. The default ansatz has some for each start, and any other
            circuit has one set.
    """

    def __init__(self, context: OuterContext) -> None:
        self._context = context
        self._objective = context.objective
        template, given = context.template, context.initial_point
        self._layered = template if isinstance(template, LayeredTemplate) else None
        self._guide = template.guide if isinstance(template, SuggestedTemplate) else None
        if given is not None:
            self._guide = None
        self._states: list[State] = []
        self.probes: list[Probes] = []

    def first(self) -> list[Start]:
        """One for each setting of a sweep, a few for a min-max problem, and otherwise one."""
        context, box = self._context, self._objective.box
        if context.settings is not None:
            return self._at(context.settings)
        given = context.initial_controls
        settings = np.unique(np.vstack([box.spread(3)[:3], box.middle]), axis=0)
        if given is not None:
            settings = np.vstack([settings, given]) if context.minimax else given[None]
        if self._layered is not None and context.initial_point is None:
            return self._classical_rounds(settings)
        if given is None and not context.minimax:
            settings = self._likeliest_controls()[None]
        return self._at(settings)

    def beside(self, start: Start, controls: Floats) -> Start:
        """A start at other controls: a classical one if there is any, or else the same point."""
        if start.classical is not None:
            return self._at(controls[None])[0]
        return Start(start.probes, start.point, controls)

    def moved(self, start: Start, controls: Floats) -> Floats:
        """The coordinates of a start at other controls, if the problem's own follows them."""
        angles = None if self._guide is None else self._guide.start_angles(controls)
        return start.point if angles is None else start.probes.coordinates(angles)

    def _at(self, settings: Floats) -> list[Start]:
        context, layered = self._context, self._layered
        computed = self._guide is not None and self._guide.start_angles(settings[0]) is not None
        if layered is not None and context.initial_point is None:
            states = layered.states(settings, self._states)
            self._states += states
            points = np.array([layered.point(state) for state in states])
            computed = True
        else:
            points = context.first_points(settings)[:, 0]
        jitter: Floats | float = 0.0
        if context.exact and context.initial_point is None and layered is None:
            jitter = _EXACT_JITTER * context.rng.standard_normal(len(context.space))
        starts = []
        for point, controls in zip(points, settings, strict=True):
            probes = self._probes_about(point)
            coordinates = probes.coordinates(point) + jitter
            starts.append(Start(probes, coordinates, controls, point if computed else None))
        return starts

    def _probes_about(self, point: Floats) -> Probes:
        context, layered = self._context, self._layered
        if layered is None:
            if not self.probes:
                self.probes.append(Probes.of_angles(self._objective, context.space, context.exact))
            return self.probes[0]
        varied = directions(layered, point, context.exact)
        for probes in self.probes:
            if probes.covers(point, varied):
                return probes
        self.probes.append(Probes.along(self._objective, point, varied, context.exact))
        return self.probes[-1]

    def _likeliest_controls(self) -> Floats:
        """The search is local, so it begins where the problem's own estimate is lowest."""
        box = self._objective.box
        if self._guide is None or self._guide.start_estimate(box.middle) is None:
            return box.middle
        candidates = np.vstack([box.middle, box.spread(_FIRST_SETTINGS)])
        estimates = np.array([self._guide.start_estimate(one) for one in candidates], dtype=float)
        best: Floats = candidates[first_lowest(estimates * np.sign(self._objective.unit))]
        return best

    def _classical_rounds(self, settings: Floats) -> list[Start]:
        """Choose the controls for the starts so far, compute the start there, and repeat."""
        context, objective = self._context, self._objective
        starts = self._at(settings)
        for _ in range(_CLASSICAL_ROUNDS if objective.box.width.any() else 0):
            cuts = np.array([state.correlators for state in self._states])
            own = [cut @ objective.weights(s.controls) for cut, s in zip(cuts, starts, strict=True)]
            if context.minimax:
                controls, value = top_of(context, cuts, starts[int(np.argmax(own))].controls)
                gain = value - max(own)
            else:
                controls, value = min(map(context.control_search.solve, cuts), key=lambda c: c[1])
                gain = min(own) - value
            if gain < _CLASSICAL_TOLERANCE:
                break
            starts += self._at(controls[None])
        if context.minimax:
            return starts
        pairs = zip(self._states, starts, strict=True)
        return [min(pairs, key=lambda p: p[0].correlators @ objective.weights(p[1].controls))[1]]


def top_of(context: OuterContext, cuts: Floats, near: Floats) -> tuple[Floats, float]:
    """The controls at which the lowest of some states is highest, and its value there."""
    controls = CuttingPlanes(context.objective, context.control_search, near).climb(cuts)
    return controls, float((cuts @ context.objective.weights(controls)).min())
