"""The controls of a min-max problem, from a cutting-plane model.

Every bitstring seen bounds the inner minimum from above at every λ, with no noise. The controls
go to the top of the lowest of these bounds. That top is usually a kink, where two or more meet:
a gradient step would cross it back and forth, while the model lands on it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import TIE, beats, first_lowest, lowest_few, rounded

# The cuts kept from one round to the next. They are those that are lowest at the current controls.
_MOST_CUTS = 192
# An update has at most _ROUNDS rounds. Each adds the lowest few bitstrings, and moves the controls.
_ROUNDS = 8
_CUTS_A_ROUND = 8


class CuttingPlanes:
    """Holds the cuts that have mattered, and the controls that maximize the lowest of them."""

    def __init__(self, objective: Objective, search: ControlSearch, controls: Floats) -> None:
        self._objective = objective
        self._search = search
        self._features = objective.core.features
        self._cuts = np.empty((0, len(objective.terms)))
        self.controls = controls

    def update(self, bits: Bits, thorough: bool = False) -> Bits:
        """Move to the top of the model of all `bits`, and return the lowest bitstrings there."""
        terms = self._objective.terms
        rounds = _ROUNDS * (8 if thorough else 1)
        while True:
            weights = self._objective.weights(self.controls)
            energies = terms.energies(bits, weights)
            lowest = bits[lowest_few(energies, _CUTS_A_ROUND)]
            modelled = self._cuts @ weights
            rounding = TIE * np.abs(weights).sum()
            if not rounds or energies.min() >= modelled.min(initial=np.inf) - rounding:
                return lowest
            kept = np.argsort(rounded(modelled), kind="stable")[:_MOST_CUTS]
            self._cuts = np.unique(np.vstack([self._cuts[kept], terms.signs(lowest)]), axis=0)
            self.controls = self._top()
            rounds -= 1

    def climb(self, cuts: Floats) -> Floats:
        """Move to the top of the lowest of `cuts`, which are the correlators of any states."""
        self._cuts = cuts
        self.controls = self._top()
        return self.controls

    def _top(self) -> Floats:
        if not self._search.blocks:
            return self.controls
        feature_weights = self._objective.feature_weights(self._cuts)
        # The second start maximizes the mean of the cuts. It can lie across a valley that moving
        # one block of controls at a time would not cross.
        starts = [self.controls, self._search.locate(-self._cuts.mean(axis=0))]
        climbed = [self._climb(feature_weights, start) for start in starts]
        if not self._search.coupled and len(self._search.blocks) == 1:
            climbed = climbed[:1]
        tops = [self._polish(feature_weights, controls) for controls in climbed] + climbed
        return tops[
            first_lowest(-(self._features.values(np.array(tops)) @ feature_weights.T).min(axis=1))
        ]

    def _climb(self, feature_weights: Floats, start: Floats) -> Floats:
        """Give each block in turn its best candidate, with the others held."""
        controls = start.copy()
        middle = self._objective.box.middle
        values = feature_weights @ self._features.values(controls[None])[0]
        for block in self._search.blocks:
            without = controls.copy()
            without[block.controls] = middle[block.controls]
            rest = feature_weights @ self._features.values(without[None])[0]
            options = rest + block.table @ feature_weights[:, block.features].T
            best = first_lowest(-options.min(axis=1))
            if beats(values.min(), options[best].min()):
                controls[block.controls] = block.candidates[best]
                values = options[best]
        return controls

    def _polish(self, feature_weights: Floats, start: Floats) -> Floats:
        """Maximize t subject to t ≤ each cut, by SLSQP with the cuts' CR-ID gradients."""
        from scipy.optimize import minimize

        box = self._objective.box
        core = self._objective.core
        free = np.flatnonzero(box.width > 0)

        def controls_of(x: Floats) -> Floats:
            controls = start.copy()
            controls[free] = box.low[free] + x[:-1] * box.width[free]
            return box.clip(controls)

        def room(x: Floats) -> Floats:
            room: Floats = feature_weights @ self._features.values(controls_of(x)[None])[0] - x[-1]
            return room

        def room_slopes(x: Floats) -> Floats:
            slopes = self._cuts @ core.slope_matrix(controls_of(x)).T / self._objective.unit
            return np.column_stack([(slopes * box.width)[:, free], -np.ones(len(feature_weights))])

        x: Floats = np.append((start - box.low)[free] / box.width[free], 0.0)
        x[-1] = room(x).min()
        downward = np.append(np.zeros(len(free)), -1.0)
        settings: dict[str, Any] = {
            "method": "SLSQP",
            "jac": lambda x: downward,
            "bounds": [(0, 1)] * len(free) + [(None, None)],
            "constraints": {"type": "ineq", "fun": room, "jac": room_slopes},
            "options": {"maxiter": max(5, min(60, 6000 // len(free))), "ftol": 1e-11},
        }
        found = minimize(downward.dot, x, **settings)
        return box.snap(controls_of(found.x)) if np.isfinite(found.x).all() else start
