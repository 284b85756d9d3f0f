"""Joins the local models of all centres into one, and minimizes it.

A local model leaves out how the angles act on each other, so its slope is off in proportion to the
step from its centre. A weighted sum of models has no such error where the same sum of their steps
is zero. The weights trade that against shot noise, as in kriging or DIIS. So earlier jobs are
pooled, each centre of a sweep serves the settings around it, and the couplings are learnt along the
path that the search has taken.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_crid.outer.surrogate.probes import LocalModel
from qiskit_crid.util.arrays import Floats, Ints

# A prediction combines this many of the nearest local models. More would only cost time.
_NEAREST = 10
# A local model's slope is expected to be wrong, at a step u from its centre, by a squared error of
# (_COUPLING · curvature · |u|)² · (1 + _BENDING · |u|²). The first factor is for the couplings
# between angles that the model leaves out, and the second for their change along the step.
_COUPLING = 0.7
_BENDING = 0.5
# The most that a job moves an angle, in radians of its fastest frequency.
_REACH = 0.5
# Damped Newton steps on the model. Half steps stay stable where two angles do the same thing.
_STEPS = 12
_DAMPING = 0.5
# This share of the typical curvature is added to each angle's. It keeps a step along a flat angle
# finite when there is no noise.
_LEAST_CURVATURE = 0.05
# An angle is expected to be about this many radians from its optimum. A step is regularized toward
# its start with the strength (noise of the slope) / _EXPECTED_STEP.
_EXPECTED_STEP = 1.0
# A predicted value may be too low by this × curvature × (distance to the nearest centre)².
_CAUTION = 0.5
# A classical start is left only if its squared slope is this many standard deviations above what
# noise alone would give.
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class Prediction:
    """For each of some points.

    Attributes:
        values: The model's value.
        doubts: How far that value may be too low, for lack of a centre close by.
        losses: What shot noise is expected to have cost the value, in the step that led here.
        variances: The variance of the value, from shot noise.
        spreads: How far shot noise is expected to have moved the point.
        curvatures: The second derivative of the value along a typical angle.
    """

    points: Floats
    values: Floats
    doubts: Floats
    losses: Floats
    variances: Floats
    spreads: Floats
    curvatures: Floats


class Surrogate:
    """Every correlator as a function of the angles, in the coordinates of one `Probes`."""

    def __init__(self, models: Sequence[LocalModel]) -> None:
        self.models = models
        self._centres = np.array([model.centre for model in models])
        self._noise = np.array([model.noise for model in models])
        self._value_noise = np.array([model.centre_noise[0] for model in models])

    def nearest(self, point: Floats) -> LocalModel:
        """The latest of the closest."""
        distances = np.linalg.norm(self._centres - point, axis=1)
        return self.models[len(self.models) - 1 - int(distances[::-1].argmin())]

    def descend(
        self, starts: Floats, weights: Floats, settings: Ints, trusted: Floats | None
    ) -> Prediction:
        """Minimize within reach of each start, under the row of `weights` that `settings` names.

        Args:
            trusted: The classical start behind each, if there are such. A point stays there until
                the shots show a slope, and its steps are then shrunk by the part of the slope that
                noise explains, as in the James–Stein estimator. So few shots do no harm.
        """
        taken = np.ones(len(starts))
        if trusted is not None:
            chance = 1 + _SIGNIFICANT * np.sqrt(2 / max(starts.shape[1], 1))
            stays = chance * self._noise_in_slope(trusted, weights, settings) > 1
            starts = np.where(stays[:, None], trusted, starts)
            taken = np.maximum(1 - self._noise_in_slope(starts, weights, settings), 0.0) * ~stays
        near = self._near(starts)
        here, sines, cosines = self._projected(weights, settings, near)
        size = _curvature(cosines)
        points = starts
        for _ in range(_STEPS):
            steps = points[:, None] - self._centres[near]
            shares = self._shares(steps, near, size)
            sin = np.sin(steps)
            cos = np.cos(steps)
            slope = np.einsum("pm,pma->pa", shares, sines * cos - cosines * sin)
            # Extrapolating shares could cancel a curvature, so it is a plain average.
            mean = np.abs(shares) / np.abs(shares).sum(axis=1, keepdims=True)
            curvature = np.abs(np.einsum("pm,pma->pa", mean, sines * sin + cosines * cos))
            noise = (shares**2 * self._noise[near]).sum(axis=1, keepdims=True)
            stiffness = np.sqrt(noise / max(starts.shape[1], 1)) / _EXPECTED_STEP
            gradient = slope + stiffness * (points - starts)
            move = _DAMPING * gradient / (curvature + stiffness + _LEAST_CURVATURE * size[:, None])
            points = np.clip(points - move, starts - _REACH, starts + _REACH)
        points = starts + taken[:, None] * (points - starts)
        steps = points[:, None] - self._centres[near]
        shares = self._shares(steps, near, size)
        sin = np.sin(steps)
        cos = np.cos(steps)
        slopes = sines * cos - cosines * sin
        # A local model's slope error grows from 0 at its centre, so its value is corrected by half
        # the final error times the step.
        missed = np.einsum("pm,pma->pa", shares, slopes)[:, None] - slopes
        values = here + (sines * sin + cosines * (cos - 1) + missed * steps / 2).sum(axis=2)
        losses = (shares**2 * self._noise[near]).sum(axis=1) / (2 * size)
        return Prediction(
            points,
            # Minimizing over noise lowers the prediction by `losses` and raises the true value by
            # as much, so twice that is added back.
            (shares * values).sum(axis=1) + 2 * taken * losses,
            _CAUTION * size * (steps**2).sum(axis=2).min(axis=1),
            losses,
            (shares**2 * self._value_noise[near]).sum(axis=1),
            np.sqrt(2 * losses / size),
            size,
        )

    def correlators(self, point: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The correlators at a point, and the variance of the derivative in each control.

        The local models are combined with the shares that suit the value under `weights`.
        """
        near = self._near(point[None])
        size = _curvature(self._projected(weights[None], np.zeros(1, dtype=np.intp), near)[2])
        steps = point - self._centres[near]
        shares = self._shares(steps, near, size)[0]
        models = [self.models[i] for i in near[0]]
        each = [
            model.here + np.sin(step) @ model.sines + (np.cos(step) - 1) @ model.cosines
            for model, step in zip(models, steps[0], strict=True)
        ]
        return shares @ each, shares**2 @ [model.centre_noise[1:] for model in models]

    def _noise_in_slope(self, points: Floats, weights: Floats, settings: Ints) -> Floats:
        """At each point, the variance of the slope over its square."""
        near = self._near(points)
        _, sines, cosines = self._projected(weights, settings, near)
        steps = points[:, None] - self._centres[near]
        shares = self._shares(steps, near, _curvature(cosines))
        slope = np.einsum("pm,pma->pa", shares, sines * np.cos(steps) - cosines * np.sin(steps))
        noise = (shares**2 * self._noise[near]).sum(axis=1)
        ratio: Floats = noise / ((slope**2).sum(axis=1) + 1e-100)
        return ratio

    def _near(self, points: Floats) -> Ints:
        """Points × models: the nearest first. Ties go to later centres, which have more shots."""
        distances = np.linalg.norm(points[:, None] - self._centres[::-1], axis=2)
        return len(self.models) - 1 - np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST]

    def _projected(self, weights: Floats, settings: Ints, near: Ints) -> list[Floats]:
        """`here`, `sines` and `cosines` of the value, each as points × near models (× angles)."""
        parts = zip(*((one.here, one.sines, one.cosines) for one in self.models), strict=True)
        return [
            np.array([weights @ array.T for array in part])[near, settings[:, None]]
            for part in parts
        ]

    def _shares(self, steps: Floats, near: Ints, size: Floats) -> Floats:
        """Points × near models: the weights that give the slope its least expected error."""
        overlap = steps @ steps.transpose(0, 2, 1)
        errors = (_COUPLING * size[:, None, None]) ** 2 * overlap
        own = np.einsum("pmm->pm", errors)
        own += own * _BENDING * np.einsum("pmm->pm", overlap) + self._noise[near]
        own += 1e-6 * own + 1e-30
        solved = np.linalg.solve(errors, np.ones((*near.shape, 1)))[..., 0]
        shares: Floats = solved / solved.sum(axis=1, keepdims=True)
        return shares


def _curvature(cosines: Floats) -> Floats:
    """For each point, the typical curvature of the value along an angle."""
    count = max(cosines.shape[2], 1)
    size: Floats = np.sqrt((cosines.mean(axis=1) ** 2).sum(axis=1) / count) + 1e-9
    return size
