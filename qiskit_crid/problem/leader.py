"""The numerical side of a leader–follower problem: what a response means at every λ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.measurement.bits import pack
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.checks import Sense
from qiskit_crid.util.warning import warn

# The first two lines of a response's table. Constraints follow.
COST, GAIN = 0, 1
# Costs this close, for the size of their terms, are a tie.
_TIE = 1e-12
# Wider ties would swallow the margin by which the master makes the follower's choice strict.
_COARSEST_TIE = 1e-6
# Two functions that agree to this, for their size, are the same function.
_SAME = 1e-10
# Settings at which the features are checked for being constant or affine.
_SAMPLE_POINTS = 129


class LeaderCore:
    """Gives each response x a table, such that `table @ basis(λ)` holds, at any λ:

    the follower's cost, the leader's gain, and each constraint that depends on both x and λ or is
    the leader's. The follower minimizes its cost, the leader maximizes its gain, and a constraint
    holds where it is at most 0. All are of order 1.

    Attributes:
        follower: The problem that is sampled. It has every control, the leader's own included.
        leader: The leader's objective, on the same qubits and controls.
        sense: The leader's direction.
        conditions: The leader's constraints.
        followers: The qubits of each independent follower.
        solver: The user's exact solver of the follower, if any.
        affine: Whether everything is affine in the controls. The basis is then (1, λ).
        reach: About the largest size of each function of the basis.
        rules: Rows × basis: the leader's constraints on the controls alone.
        moving: The lines of a table that hold the follower's constraints.
        coupling: Those that hold the leader's.
        opposition: k if the gain is k > 0 times the cost, apart from a function of λ; or else 0.
    """

    def __init__(
        self,
        follower: BilevelProblem,
        leader: FamilyCore,
        sense: Sense,
        conditions: Conditions | None = None,
        followers: Sequence[Flags] = (),
        solver: Callable[[dict[str, float]], Any] | None = None,
    ) -> None:
        self.follower, self.leader, self.sense, self.solver = follower, leader, sense, solver
        self.decoder, self.box = follower.decoder, follower.hamiltonian.core.box
        none = Conditions([], self.decoder.encoding.num_qubits, self.box)
        self.conditions, self.followers = conditions or none, followers
        self._own, self._cost = self.decoder.conditions or none, self.decoder.objective.core
        self._parts = (self._cost, leader, self._own, self.conditions)
        self._choose_basis()
        self._gain_unit = _gain_size(leader) * (1 if sense == "max" else -1)
        self._cost_unit = _cost_size(self._cost) * (1 if follower.sense == "min" else -1)
        self._costs = self._cost.mixing @ self._maps[0] / self._cost_unit
        self._gains = leader.mixing @ self._maps[1] / self._gain_unit
        self._coupled: Flags = np.any(self.conditions.support, axis=1)
        self.moving = slice(2, 2 + int(self._own.varies.sum()))
        self.coupling = slice(self.moving.stop, self.moving.stop + int(self._coupled.sum()))
        nothing = np.zeros((1, -(-leader.terms.num_qubits // 8)), dtype=np.uint8)
        self.rules: Floats = self._lines(self.conditions, self._maps[3], nothing, ~self._coupled)[0]
        self.opposition = self._opposition()
        self.reach: Floats = np.abs(self.basis(leader.sample)).max(axis=0)
        self._warn_of_scales()

    @property
    def linear(self) -> bool:
        """Whether both objectives are linear in the bits."""
        return all(core.terms.masks.sum(axis=1).max() <= 1 for core in (self._cost, self.leader))

    def basis(self, points: Floats) -> Floats:
        """Points × basis. The first is always 1."""
        functions = points if self.affine else self._features(points)[:, self._varying]
        return np.column_stack([np.ones(len(points)), functions])

    def tables(self, bits: Bits) -> Floats:
        """Responses × lines × basis."""
        lines = [
            self._cost.terms.energies(bits, self._costs)[:, None],
            self.leader.terms.energies(bits, self._gains)[:, None],
            self._lines(self._own, self._maps[2], bits, self._own.varies),
            self._lines(self.conditions, self._maps[3], bits, self._coupled),
        ]
        return np.concatenate(lines, axis=1)

    def tie(self, basis: Floats) -> Floats:
        """At each point, the most by which rounding can set two equal costs apart."""
        sizes: Floats = np.abs(basis) @ np.abs(self._costs).sum(axis=0)
        return _TIE * sizes

    def leader_value(self, gain: Any) -> Any:
        """A gain in the user's sign and units."""
        return gain * self._gain_unit + self.leader.offset

    def follower_value(self, cost: Any) -> Any:
        """A cost in the user's sign and units."""
        return cost * self._cost_unit + self._cost.offset

    def fingerprint(self) -> list[float]:
        """Numbers that tell this leader from another, whatever the order of its terms."""
        ones = np.tri(self.leader.terms.num_qubits, dtype=bool)
        basis = self.basis(self.box.low + np.outer([0.31, 0.77], self.box.width))
        values = (self.tables(pack(ones))[:, 1:] @ basis.T).reshape(-1)
        values = np.concatenate([values, (self.rules @ basis.T).ravel()])
        return [self._gain_unit, float(np.abs(values).sum()), float(np.abs(1 + values).sum())]

    def _warn_of_scales(self) -> None:
        steady = np.abs(self._costs[~self._cost.terms.is_identity, 0]).max(initial=0)
        if self.tie(self.reach) > _COARSEST_TIE:
            warn(
                "the follower has terms over a million times what the controls can move, so "
                "rounding may hide its preferences; state a large penalty as a Constraint instead"
            )
        elif 0 < steady < _SAME:
            warn(
                "the controls' bounds are so wide, against the follower's own terms, that rounding "
                "may hide the best controls; narrow them"
            )

    def _features(self, points: Floats) -> Floats:
        return np.hstack([part.features.values(points) for part in self._parts])

    def _choose_basis(self) -> None:
        """Sets `_maps`, which write each part's features in the basis."""
        box = self.box
        sample = np.vstack([box.low, box.low + np.diag(box.width), box.spread(_SAMPLE_POINTS)])
        features = self._features(box.clip(sample))
        slopes = (features[1 : 1 + len(box)] - features[0]) / np.where(box.width, box.width, 1)[
            :, None
        ]
        whole = np.vstack([features[0] - box.low @ slopes, slopes])
        misfit = np.abs(whole[0] + sample @ slopes - features)
        self.affine = bool((misfit <= _SAME * np.abs(features).max(axis=0)).all())
        self._varying = np.ptp(features, axis=0) > 0
        if not self.affine:
            whole = np.vstack([features[0] * ~self._varying, np.eye(len(whole[0]))[self._varying]])
        sizes = [part.features.size for part in self._parts]
        self._maps = np.split(whole.T, np.cumsum(sizes)[:-1])

    @staticmethod
    def _lines(conditions: Conditions, basis: Floats, bits: Bits, rows: Flags) -> Floats:
        lines: Floats = conditions.feature_weights(bits, rows) @ basis
        return lines / conditions.sizes[rows, None]

    def _opposition(self) -> float:
        costs, gains = (
            {
                mask.tobytes(): row
                for mask, row in zip(core.terms.masks, rows, strict=True)
                if mask.any() and row.any()
            }
            for core, rows in ((self._cost, self._costs), (self.leader, self._gains))
        )
        if not costs or costs.keys() != gains.keys():
            return 0.0
        cost, gain = (np.array([side[key] for key in costs]) for side in (costs, gains))
        ratio = float((cost * gain).sum() / (cost * cost).sum())
        same = np.abs(gain - ratio * cost).max() <= _SAME * np.abs(gain).max()
        return ratio if same and ratio > 0 else 0.0


def _cost_size(core: FamilyCore) -> float:
    """How far the controls can move the follower's costs; if not at all, its smallest term."""
    weights = core.weights(core.sample)[:, ~core.terms.is_identity]
    sizes = np.abs(weights).max(axis=0)
    moved = np.ptp(weights, axis=0).sum()
    return float(moved if moved > _SAME * sizes.sum() else min(sizes[sizes > 0], default=1.0))


def _gain_size(core: FamilyCore) -> float:
    """How far the response can move the leader's value; if not at all, how far the controls can."""
    weights = core.weights(core.sample)
    moved = np.abs(weights[:, ~core.terms.is_identity]).max(axis=0).sum()
    return float(moved or np.ptp(weights, axis=0).sum() or 1.0)
