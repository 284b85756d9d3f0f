"""The classical start of the layered circuit, and its depth.

Angles are optimized on a matrix product state of a small bond, so the work grows about linearly
with the width. Several kinds of state are tried at a setting, and each is given up once it is
unlikely to catch up with the best.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from qiskit_crid.ansatz.lattice import Lattice
from qiskit_crid.ansatz.layers import Layers
from qiskit_crid.ansatz.seeds import Branch, Seeds
from qiskit_crid.util.arrays import Floats

# The next four are fractions of the energy.
# The least gain for which a layer is added.
_WORTH_A_LAYER = 3e-3
# The least gain for which a later kind of state replaces an earlier one.
_WORTH_A_CHANGE = 1.5e-3
# An optimization ends when it is expected to gain less than this.
_TOLERANCE = 4e-4
# A known state that lies this far above the best is not optimized further.
_HOPELESS = 0.02
# A constant term can bring the energy near 0. Gains are therefore measured against at least this
# fraction of the energy without the constant.
_LEAST_ENERGY = 0.1
# The gain still expected is this many times the gain of the last `_WINDOW` iterations.
_EXTRAPOLATION = 4
_WINDOW = 8
# The most evaluations of the gradient in one optimization.
_MOST_GRADIENTS = 90
# The weight of −ln⟨ψ|ψ⟩, the penalty on the norm that truncation loses. Its unit is the sum of the
# terms' absolute weights per qubit. It is about what a local error in the state costs.
_PENALTY = 2.0
# Radians of noise on a first guess, and on a state that is continued. Both may lie on a saddle.
_JITTER = 0.04
_CONTINUED_JITTER = 0.005
# New kinds of state are not tried at a setting whose weights are within this relative distance of
# a setting where they were.
_NEARBY = 0.07
# The widths at which a second layer is tried even if one layer alone gains too little.
_LOOKAHEAD_WIDTHS = range(4, 11)


@dataclass(frozen=True)
class State:
    """An optimized point.

    Attributes:
        correlators: Of the family's terms, as the matrix product state has them.
        lost: Its penalty for the norm that truncation lost, in the unit of `_PENALTY`.
    """

    branch: Branch
    point: Floats
    correlators: Floats
    lost: float


class _Setting:
    """One setting of the controls, on a circuit of one depth."""

    def __init__(self, layers: Layers, controls: Floats) -> None:
        self.layers = layers
        lattice = layers.lattice
        weights, constant = lattice.weights(controls)
        unit = np.abs(weights).sum() / len(lattice.parts) or 1.0
        self.weights = weights / unit
        self._constant = constant / unit
        self.seeds = Seeds(lattice, self.weights * lattice.signs)
        self._rng = np.random.default_rng(0)

    def value(self, state: State) -> float:
        return float(state.correlators @ self.weights + state.lost)

    def beats(self, state: State, other: State, by: float = _WORTH_A_CHANGE) -> bool:
        """Whether `state` is lower than `other` by more than the fraction `by` of the energy."""
        return self.gain(state, other) > by

    def gain(self, state: State, other: State) -> float:
        """How much lower `state` is than `other`, as a fraction of the energy."""
        value = self.value(state)
        return (self.value(other) - value) / self._size(value)

    def _size(self, value: float) -> float:
        size = abs(value) or 1.0
        return float(np.clip(abs(value + self._constant), _LEAST_ENERGY * size, size))

    def solve(self, known: Sequence[State], explore: bool) -> list[State]:
        """Continue the best known state and, to `explore`, try other kinds. The best is first."""
        ranked = sorted(known, key=self.value)
        found = [self.continued(ranked[0])] if known else []
        waiting = self.seeds.branches() if explore else []
        tried: set[Branch] = set()
        while explore:
            if not waiting:
                waiting = self.seeds.neighbours(found[0].branch)
                waiting = [branch for branch in waiting if branch not in tried]
            if not waiting:
                break
            branch = waiting.pop(0)
            tried.add(branch)
            target = self.value(found[0]) if found else np.inf
            alike = next((state for state in ranked if state.branch == branch), None)
            # The best known state has been continued. A new start may yet find a better minimum.
            if alike is None or alike is ranked[0]:
                state = self.fresh(branch, target)
            elif self.beats(found[0], alike, _HOPELESS):
                continue
            else:
                state = self.continued(alike, target)
            found.insert(0 if not found or self.beats(state, found[0]) else len(found), state)
        return found

    def fresh(self, branch: Branch, target: float = np.inf) -> State:
        return self._optimize(branch, self.seeds.point(self.layers, branch), _JITTER, target)

    def continued(self, state: State, target: float = np.inf) -> State:
        """Optimize further from a state of this depth, or of a smaller one."""
        point = np.pad(state.point, (0, self.layers.size - len(state.point)))
        jitter = np.where(np.arange(len(point)) < len(state.point), _CONTINUED_JITTER, _JITTER)
        return self._optimize(state.branch, point, jitter, target)

    def _optimize(
        self, branch: Branch, point: Floats, jitter: Floats | float, target: float
    ) -> State:
        """By L-BFGS, until little is left to gain, or too little to get below `target`."""
        layers = self.layers
        operator = layers.simulation.operator(self.weights * layers.lattice.signs)
        values: list[float] = []

        def watch(intermediate_result: Any) -> None:
            values.append(intermediate_result.fun)
            if len(values) > _WINDOW:
                to_come = _EXTRAPOLATION * (values[-1 - _WINDOW] - values[-1])
                if to_come < max(_TOLERANCE * self._size(values[-1]), values[-1] - target):
                    raise StopIteration

        found = scipy.optimize.minimize(
            layers.gradient,
            point + jitter * layers.free * self._rng.standard_normal(len(point)),
            (operator, _PENALTY),
            "L-BFGS-B",
            jac=True,
            callback=watch,
            options={"maxfun": _MOST_GRADIENTS, "maxcor": 30, "maxls": 5},
        )
        correlators = layers.correlators(found.x)
        value = layers.gradient(found.x, operator, _PENALTY)[0]
        return State(branch, found.x, correlators, float(value - correlators @ self.weights))


def grow(
    lattice: Lattice, anchors: Floats, allowed: Callable[[int], bool], noise: float
) -> tuple[Layers, list[State]]:
    """Add layers while they gain enough. Returns the circuit, and the states found on it.

    Args:
        anchors: Settings of the controls. From the third layer on, only the one that gained most
            from the second counts.
        allowed: Whether the circuit may have a number of layers.
        noise: The fraction of the energy that a device's errors cost for each layer.
    """
    with threadpool_limits(1):
        layers = Layers(lattice, 0)
        states = [_Setting(layers, one).solve([], explore=True)[0] for one in anchors]
        lookahead = 2 if len(lattice.parts) in _LOOKAHEAD_WIDTHS else 1
        depth = 1
        while lattice.layer() and depth <= layers.depth + lookahead and allowed(depth):
            deeper = Layers(lattice, depth)
            settings = [_Setting(deeper, one) for one in anchors]
            grown = list(map(_grown, settings, states))
            gains = np.array(list(map(_Setting.gain, settings, grown, states)))
            if gains.max() > (_WORTH_A_LAYER + noise) * (depth - layers.depth):
                layers, states = deeper, grown
            elif lattice.changes_sector and layers.depth and not noise:
                # A sector that no anchor has may need the layer that theirs do not.
                return deeper, grown
            if depth == 2:
                anchors, states = anchors[[gains.argmax()]], [states[gains.argmax()]]
            depth += 1
        return layers, states


def _grown(setting: _Setting, state: State) -> State:
    """The best state with more layers. Which kind is best can change while layers are few."""
    if setting.layers.depth <= 2:
        fresh = setting.solve([], explore=True)[0]
    else:
        fresh = setting.fresh(state.branch)
    if setting.beats(fresh, state, _WORTH_A_LAYER):
        return fresh
    return min(fresh, setting.continued(state), key=setting.value)


def best_states(layers: Layers, rows: Floats, known: Sequence[State]) -> list[State]:
    """A state for each row of controls, which no other row's state beats."""
    with threadpool_limits(1):
        settings = [_Setting(layers, controls) for controls in rows]
        states = list(known)
        best: list[State] = []
        explored: list[Floats] = []
        for setting in settings:
            reach = _NEARBY * np.linalg.norm(setting.weights)
            explore = all(np.linalg.norm(setting.weights - other) > reach for other in explored)
            if explore:
                explored.append(setting.weights)
            found = setting.solve(states, explore)
            best.append(found[0])
            states += found
        # A kind of state that was first found at a later setting may be best at earlier ones too.
        for index in reversed(range(len(settings) - 1)):
            setting, later = settings[index], best[index + 1]
            promising = later.branch != best[index].branch or setting.beats(later, best[index])
            if promising and not setting.beats(best[index], later, _HOPELESS):
                state = setting.continued(later, setting.value(best[index]))
                best[index] = min(best[index], state, key=setting.value)
        return [min(best, key=setting.value) for setting in settings]
