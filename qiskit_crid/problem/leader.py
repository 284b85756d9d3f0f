"""The numerical side of a leader–follower problem: what a response means at every λ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.measurement.bits import pack
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.problem.follower import COST, GAIN, Follower, RowsInBasis, TermsInBasis
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.checks import Sense
from qiskit_crid.util.warning import warn

Ties: TypeAlias = Literal["pessimistic", "optimistic"]

# Under pessimistic ties, the controls are chosen as if the follower minimized cost + MARGIN·gain. A
# response that wins even so is strictly preferred to any that pays the leader less. This costs the
# leader about the same fraction of its gain.
MARGIN = 1e-5
# Two costs tie if they differ by less than this fraction of the size of their terms.
_TIE = 1e-12
# The widest tie, in units of cost, that raises no warning. A wider one would hide `MARGIN`.
_COARSEST_TIE = 1e-6
# Two functions are the same if they differ by less than this fraction of their size.
_SAME = 1e-10
# How many settings are sampled to check the features for being constant or affine.
_SAMPLE_POINTS = 129


class LeaderCore:
    """A leader–follower problem as arrays, in units in which the controls move things by about 1.

    Every function of the controls λ is written as a *line*: its weights on `basis(λ)`. A response
    x has a *table* of lines: the follower's cost, the leader's gain, and each constraint that
    depends on both x and λ or is the leader's. The follower minimizes its cost, the leader
    maximizes its gain, and a constraint holds where it is at most 0.

    Attributes:
        follower: The problem that is sampled. It has every control, the leader's own included.
        leader: The leader's objective, on the same qubits and controls.
        sense: The leader's direction.
        conditions: The leader's constraints.
        solver: The user's exact solver of the follower, if any.
        ties: Whether a follower with several best answers picks the leader's worst or best.
        margin: `MARGIN` under pessimistic ties, and otherwise 0.
        affine: Whether everything is affine in the controls. The basis is then (1, λ).
        reach: About the largest size of each function of the basis.
        rules: Lines of the leader's constraints on the controls alone.
        joint: All the followers as one.
        parts: Each of them alone, if there are several.
        separable: Whether there are several, and nothing but the controls links them.
        moving: The lines of a table that hold the follower's constraints.
        constraints_move: Whether any of those depends on the controls.
        coupling: Those that hold the leader's.
        opposition: k if the gain is k > 0 times the cost, apart from a function of λ; or else 0.
    """

    def __init__(
        self,
        follower: BilevelProblem,
        leader: FamilyCore,
        sense: Sense,
        conditions: Conditions | None = None,
        followers: Sequence[range] = (),
        solver: Callable[[dict[str, float]], Any] | None = None,
        ties: Ties = "pessimistic",
    ) -> None:
        self.follower = follower
        self.leader = leader
        self.sense = sense
        self.solver = solver
        self.ties = ties
        self.margin = MARGIN if ties == "pessimistic" else 0.0
        self.decoder = follower.decoder
        self.box = follower.hamiltonian.core.box
        width = self.decoder.encoding.num_qubits
        unconstrained = Conditions([], width, self.box)
        self.conditions = conditions or unconstrained
        own = self.decoder.conditions or unconstrained
        self._cost = self.decoder.objective.core
        self._featured = (self._cost, leader, own, self.conditions)
        cost_map, gain_map, own_map, leader_map = self._choose_basis()
        self._gain_unit = _gain_size(leader) * (1 if sense == "max" else -1)
        self._cost_unit = _cost_size(self._cost) * (1 if follower.sense == "min" else -1)
        self._costs = self._cost.mixing @ cost_map / self._cost_unit
        self._gains = leader.mixing @ gain_map / self._gain_unit
        self._cost_sizes = np.abs(self._costs).sum(axis=0)
        sides = (
            TermsInBasis(self._cost.terms, self._costs),
            TermsInBasis(leader.terms, self._gains),
            RowsInBasis(own, own_map),
            RowsInBasis(self.conditions, leader_map),
        )
        self.joint = Follower(range(width), *sides)
        self.parts = [Follower(qubits, *sides) for qubits in followers if len(followers) > 1]
        self.moving, self.coupling = self.joint.moving, self.joint.coupling
        self.constraints_move = self.joint.constraints_move
        self.separable = (
            bool(self.parts) and self.coupling.stop == 2 and not self._has_cross_terms()
        )
        on_controls_alone: Flags = ~np.any(self.conditions.support, axis=1)
        nothing = self.joint.placed(np.zeros((1, width), dtype=np.uint8))
        self.rules: Floats = sides[3].lines(nothing, on_controls_alone)[0]
        self.opposition = self._opposition()
        self.reach: Floats = np.abs(self.basis(leader.sample)).max(axis=0)
        self._warn_of_scales()

    @property
    def followers(self) -> list[Follower]:
        """The followers that can be solved one at a time."""
        return self.parts if self.separable else [self.joint]

    @cached_property
    def least_slopes(self) -> Floats:
        """The least that any response's cost can rise with each control.

        It is −inf for a control that is in a constraint, and for all if there are non-linear terms.
        Otherwise, a response whose own slope is the least loses to no rival as the control rises.
        """
        linear = self._cost.terms.masks.sum(axis=1).max() <= 1
        if not (self.affine and linear and self.coupling.stop == 2):
            return np.full(len(self.box), -np.inf)
        identity = self._cost.terms.is_identity
        slopes = self._costs[:, 1:]
        least = slopes[identity].sum(axis=0) - np.abs(slopes[~identity]).sum(axis=0)
        return np.where(self.rules[:, 1:].any(axis=0), -np.inf, least)

    def basis(self, points: Floats) -> Floats:
        """Points × basis. The first is always 1."""
        functions = points if self.affine else self._features(points)[:, self._varying]
        return np.column_stack([np.ones(len(points)), functions])

    def tables(self, bits: Bits) -> Floats:
        """Responses × lines × basis."""
        return self.joint.tables(bits)

    def with_margin(self, tables: Floats) -> Floats:
        """The line of cost + margin·gain, of one table or of each."""
        return tables[..., COST, :] + self.margin * tables[..., GAIN, :]

    def tie(self, basis: Floats) -> Floats:
        """At each point, the most by which rounding can set two equal costs apart."""
        sizes: Floats = np.abs(basis) @ self._cost_sizes
        return _TIE * sizes

    @property
    def gain_unit(self) -> float:
        """The size of a gain of 1, in the user's units."""
        return abs(self._gain_unit)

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
        return np.hstack([part.features.values(points) for part in self._featured])

    def _choose_basis(self) -> list[Floats]:
        """Decide whether the problem is affine, and write each part's features in the basis."""
        box = self.box
        sample = np.vstack([box.low, box.low + np.diag(box.width), box.spread(_SAMPLE_POINTS)])
        features = self._features(box.clip(sample))
        rises = features[1 : 1 + len(box)] - features[0]
        slopes = rises / np.where(box.width, box.width, 1)[:, None]
        whole = np.vstack([features[0] - box.low @ slopes, slopes])
        misfit = np.abs(whole[0] + sample @ slopes - features)
        self.affine = bool((misfit <= _SAME * np.abs(features).max(axis=0)).all())
        self._varying = np.ptp(features, axis=0) > 0
        if not self.affine:
            whole = np.vstack([features[0] * ~self._varying, np.eye(len(whole[0]))[self._varying]])
        sizes = [part.features.size for part in self._featured]
        return np.split(whole.T, np.cumsum(sizes)[:-1])

    def _has_cross_terms(self) -> bool:
        """Whether the leader's objective multiplies variables of different followers."""
        masks = self.leader.terms.masks
        spans = (masks[:, part.qubits.start : part.qubits.stop].any(axis=1) for part in self.parts)
        return bool(np.max(sum(spans)) > 1)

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
