"""The states measured around a centre, the model fitted to them, and the shots that each gets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.light_cones import Group
from qiskit_crid.measurement.least_squares import LeastSquares, worthwhile
from qiskit_crid.measurement.readings import Readings
from qiskit_crid.measurement.samples import basis_shots, shot_variances, term_shots
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats

# An angle that appears in several gates has several frequencies. A wide probe misreads the slower
# ones, and a narrow probe is noisy. This is the probe's turn, in radians of the fastest.
_MIXED_TURN = 1.1
# The turn along a direction is smaller: it moves many gates, so the energy is less like a sinusoid.
_DIRECTION_TURN = 0.7
# With no shot noise, a tiny turn gives the derivatives almost exactly.
_EXACT_TURN = 1e-3
# Each angle's curvature is taken to be at least this share of the mean, as noise can hide it.
_LEAST_CURVATURE = 0.2
# The centre enters every curvature and the value. When shots are divided, it counts as much as this
# share of all the angles.
_CENTRE_SHARE = 0.15
# The value is flat in the controls at their optimum, so their error hardly shows in it. When shots
# are divided, the controls' variance has this many times the weight of the value's. Each is
# relative to the least that any division could give it.
_CONTROLS_PRIORITY = 25.0


@dataclass(frozen=True)
class LocalModel:
    """Every correlator near a centre: here + Σⱼ sinesⱼ·sin(uⱼ) + cosinesⱼ·(cos(uⱼ) − 1).

    Points are in the coordinates of its `Probes`, and u is the step from the centre.

    Attributes:
        sines: Angles × terms, as is `cosines`.
        evidence: The centre's reading.
        value_costs: States × bases: what one shot's noise there costs the value that a step from
            this model reaches, up to a factor. `control_costs` is the same for the controls.
        noise: The variance of the value's slope, summed over the angles.
        centre_noise: The variance of the centre's value, and of its derivative in each control.
    """

    centre: Floats
    here: Floats
    sines: Floats
    cosines: Floats
    evidence: Readings
    value_costs: Floats
    control_costs: Floats
    noise: float
    centre_noise: Floats


class Probes:
    """A centre, and each group of angles turned both ways. A group's angles move disjoint terms.

    An angle here is a coordinate along a direction, and the circuit's point is `origin` plus
    coordinates @ `directions`. No two directions share one of the circuit's angles.

    Attributes:
        offsets: States × coordinates.
    """

    def __init__(
        self,
        objective: Objective,
        origin: Floats,
        directions: Floats,
        groups: Sequence[Group],
        turns: Floats,
    ) -> None:
        self._objective = objective
        self._groups = groups
        self._turns = turns
        self._origin = origin
        self._directions = directions
        self.offsets = np.zeros((1 + 2 * len(groups), len(turns)))
        for index, group in enumerate(groups):
            self.offsets[1 + 2 * index, group.angles] = turns[group.angles]
        self.offsets[2::2] = -self.offsets[1::2]

    @classmethod
    def of_angles(cls, objective: Objective, space: AngleSpace, exact: bool) -> Probes:
        """Along every angle of the circuit, in units of its scale."""
        turns = np.where(space.simple, np.pi / 2, _EXACT_TURN if exact else _MIXED_TURN)
        origin = np.zeros(len(space))
        return cls(objective, origin, np.diag(space.scales), space.probe_groups, turns)

    @classmethod
    def along(cls, objective: Objective, origin: Floats, directions: Floats, exact: bool) -> Probes:
        """Along a few directions from a point, each of which may move every term."""
        terms = np.flatnonzero(~objective.terms.is_identity)
        groups = [Group(np.array([k]), terms, np.zeros_like(terms)) for k in range(len(directions))]
        turns = np.full(len(directions), _EXACT_TURN if exact else _DIRECTION_TURN)
        return cls(objective, origin, directions, groups, turns)

    def __len__(self) -> int:
        return len(self.offsets)

    def points(self, coordinates: Floats) -> Floats:
        """The circuit's angles."""
        return self._origin + coordinates @ self._directions

    def coordinates(self, points: Floats) -> Floats:
        """The inverse of `points`, as far as the directions reach."""
        lengths = (self._directions**2).sum(axis=1)
        coordinates: Floats = (points - self._origin) @ self._directions.T / lengths
        return coordinates

    def covers(self, point: Floats, directions: Floats) -> bool:
        """Whether these are the probes along `directions` from a point."""
        return np.array_equal(directions, self._directions) and np.allclose(
            self.points(self.coordinates(point)), point
        )

    def matches(self, readings: Readings) -> bool:
        """Whether these are the readings of a centre and its probes."""
        points, bases = readings.request.points, self._objective.core.bases.letters
        return (
            len(points) == len(self)
            and np.allclose(points, self.points(self.coordinates(points[0]) + self.offsets))
            and all(np.array_equal([s.basis for s in row], bases) for row in readings.samples)
        )

    def spreads(self, like: LocalModel | None, controls: Floats, free: bool) -> Floats:
        """States × bases: what the shots around a centre should be in proportion to.

        Args:
            like: A model of a nearby centre, if there is one.
            controls: Where the centre is meant to be best.
            free: Whether the controls are being searched.
        """
        if like is None:
            flat = np.zeros((len(self._turns), len(self._objective.terms)))
            value_costs, control_costs, _, _ = self._costs(None, [], controls, flat, flat)
        else:
            value_costs, control_costs = like.value_costs, like.control_costs
        total = np.full_like(value_costs, 1e-100)
        for costs, priority in ((value_costs, 1.0), (control_costs, _CONTROLS_PRIORITY * free)):
            total += priority * costs / (np.sqrt(costs).sum() ** 2 or 1.0)
        spreads: Floats = np.sqrt(total) / np.sqrt(total).sum()
        return spreads

    def fit(self, readings: Readings) -> LocalModel:
        """The model through the readings of a centre and its probes."""
        correlators, bases = readings.correlators, self._objective.core.bases
        fits = []
        if not readings.exact and worthwhile(bases):
            fits = [LeastSquares(bases, samples, readings.readout) for samples in readings.samples]
            correlators = np.array([fit.correlators for fit in fits])
        # A probe that cannot move a term measures it as well as the centre does.
        shots = np.array([term_shots(bases, samples) for samples in readings.samples])
        for index, group in enumerate(self._groups):
            shots[1 + 2 * index : 3 + 2 * index, group.terms] = 0
        here = np.average(correlators, axis=0, weights=shots)
        sines, cosines = np.zeros((2, len(self._turns), correlators.shape[1]))
        for index, group in enumerate(self._groups):
            ahead, behind = correlators[1 + 2 * index : 3 + 2 * index, group.terms]
            angles = group.angles[group.owners]
            turns = self._turns[angles]
            sines[angles, group.terms] = (ahead - behind) / (2 * np.sin(turns))
            cosines[angles, group.terms] = (here[group.terms] - (ahead + behind) / 2) / (
                1 - np.cos(turns)
            )
        return LocalModel(
            self.coordinates(readings.request.points[0]),
            here,
            sines,
            cosines,
            readings.row(0),
            *self._costs(readings, fits, readings.request.controls[0], sines, cosines),
        )

    def _costs(
        self,
        readings: Readings | None,
        fits: list[LeastSquares],
        controls: Floats,
        sines: Floats,
        cosines: Floats,
    ) -> tuple[Floats, Floats, float, Floats]:
        """The last four fields of a `LocalModel`.

        An error e in an angle's slope moves that angle by e/h, where h is its curvature. That costs
        the value e²/2h, and shifts the derivative in the controls by their coupling times e/h.
        """
        objective, bases = self._objective, self._objective.core.bases
        weights = objective.weights(controls)
        width = objective.box.width
        forces = objective.core.slope_matrix(controls).toarray() * (width[:, None] / objective.unit)
        curvatures = np.abs(cosines @ weights)
        typical = curvatures.mean() if curvatures.any() else 1.0
        curvatures = np.maximum(curvatures, _LEAST_CURVATURE * typical)
        couplings = ((sines @ forces.T) ** 2).sum(axis=1) / curvatures**2
        value_costs, control_costs = np.zeros((2, len(self), len(bases)))
        noise = 0.0
        centre_noise = np.zeros(1 + len(controls))
        for state in range(len(self)):
            if state == 0:
                sums = np.vstack([weights, forces])
            else:
                group = self._groups[(state - 1) // 2]
                sums = np.zeros((len(group.angles), len(weights)))
                sums[group.owners, group.terms] = weights[group.terms]
                sums /= 2 * np.sin(self._turns[group.angles, None])
            samples = () if readings is None or readings.exact else readings.samples[state]
            variances = (
                fits[state].shot_variances(sums) if fits else shot_variances(bases, samples, sums)
            )
            measured = (
                (1 / basis_shots(bases, samples)) @ variances if samples else 0 * variances[0]
            )
            if state == 0:
                share = max(_CENTRE_SHARE * len(self._turns), 1) ** 2
                value_costs[0] = share * variances[:, 0] / (4 * typical)
                control_costs[0], centre_noise = variances[:, 1:].sum(axis=1), measured
            else:
                value_costs[state] = variances @ (1 / curvatures[group.angles])
                control_costs[state] = variances @ couplings[group.angles]
                noise += float(measured.sum())
        return value_costs, control_costs, noise, centre_noise
