"""The best measured states: each gives its value at every λ, and together they are the envelope."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.ties import first_lowest, lowest_few, rounded

# The states kept for each target. They are enough to remember a rival at other controls.
_LEADERS = 16
# A state is measured again at most this often, which quarters its error.
_REPEATS_KEPT = 16
# Standard errors added to a state's value, so that it must be good and not merely lucky.
_CAUTION = 2.0
# If the circuit holds the controls, a state measured at other controls is not what the circuit
# makes here. Its value is raised by this times √(distance), with distance as a share of the range.
_FAR_PENALTY = 10.0


@dataclass
class State:
    """A state with its correlators.

    Attributes:
        evidence: Its rows. A bitstring's are exact, and were never measured.
        polished: Its best controls and its value there, once they have been worked out.
    """

    point: Floats
    controls: Floats
    correlators: Floats
    evidence: Readings
    error: float = 0.0
    polished: tuple[Floats, float] | None = None


class Archive(ABC):
    """Keeps the leading states for each target, which is one answer that is wanted.

    Attributes:
        targets: How many there are.
        moves_controls: Whether a solve may leave the controls at which it began.
    """

    targets = 1
    moves_controls = False

    def __init__(self, objective: Objective, state_dependent: bool) -> None:
        self._objective = objective
        self._dependent = state_dependent
        self._states: dict[bytes, State] = {}
        self._ranking: tuple[list[State], Ints, Floats] | None = None

    @abstractmethod
    def start_controls(self, state: State) -> Floats:
        """Where a state is at its best, roughly."""

    @abstractmethod
    def answer(self, target: int) -> tuple[State, Floats, float]:
        """The best state for a target, its controls, and its value there."""

    @abstractmethod
    def _energies(self, bits: Bits) -> Floats:
        """Bitstrings × targets, without the penalties of constraints that have no term."""

    @abstractmethod
    def _values(self, correlators: Floats, controls: Floats) -> Floats:
        """The same for states that were measured at `controls`."""

    @abstractmethod
    def _penalty_settings(self) -> Floats:
        """The controls at which each target's penalties are taken."""

    def promising(self, bits: Bits, count: int) -> Bits:
        """The `count` best of some distinct bitstrings for each target."""
        return bits[_lowest_rows(self.shot_values(bits), count)]

    def shot_values(self, bits: Bits) -> Floats:
        """Bitstrings × targets."""
        return self._energies(bits) + self._penalties(bits[:, None])

    def add_bitstrings(self, bits: Bits, points: Floats) -> None:
        middle = self._objective.box.middle
        for one, point, signs in zip(bits, points, self._objective.terms.signs(bits), strict=True):
            rows = Readings(Request.at(point[None], middle), one[None, None], signs[None], True)
            self._states.setdefault(one.tobytes(), State(point, middle, signs, rows))
        self._ranking = None

    def add_rows(self, readings: Readings) -> None:
        """Keep the best rows for each target, and pool any that repeats a kept state."""
        objective = self._objective
        request = readings.request
        correlators = objective.correlators(readings)
        values = self._values(correlators, request.controls) + self._penalties(readings.bits)
        best = set(_lowest_rows(values, 2).tolist())
        for row in range(len(readings)):
            point = request.points[row]
            controls = request.controls[row]
            key = point.tobytes() + (controls.tobytes() if self._dependent else b"")
            known = self._states.get(key)
            if known is None and row not in best:
                continue
            rows = readings.row(row)
            if known is not None and known.evidence.readout is rows.readout and not rows.exact:
                rows = Readings.join([known.evidence[1 - _REPEATS_KEPT :], rows])
            pooled = objective.correlators(rows, controls).mean(axis=0)
            state = State(point, controls, pooled, evidence=rows)
            variance = objective.variance(rows, self.start_controls(state))
            state.error = float(np.sqrt(variance)) if np.isfinite(variance) else 1.0
            self._states[key] = state
        self._ranking = None

    def leaders(self, target: int) -> list[State]:
        """The best states for a target, best first."""
        states, order, _ = self._ranked()
        return [states[index] for index in order[:, target]]

    def contender(self, target: int) -> State | None:
        """The noisy state that could most plausibly be best, and so is worth measuring again."""
        states, order, values = self._ranked()
        hopes = np.array([values[i, target] - _CAUTION * states[i].error for i in order[:, target]])
        state = states[order[first_lowest(hopes), target]]
        return state if state.error > 0 and len(state.evidence) < _REPEATS_KEPT else None

    def _answer_at(self, state: State, controls: Floats) -> tuple[State, Floats, float]:
        value = float(state.correlators @ self._objective.weights(controls))
        return state, controls, value + self._penalty(state, controls)

    def _penalty(self, state: State, controls: Floats) -> float:
        if not self._objective.penalized:
            return 0.0
        return float(self._objective.penalties(state.evidence.bits, controls).mean())

    def _penalties(self, bits: Bits) -> Floats:
        """Rows × targets: the mean over each row's shots of what the classical constraints add."""
        objective = self._objective
        if not objective.penalized:
            return np.zeros((len(bits), 1))
        settings = self._penalty_settings()
        return np.column_stack([objective.penalties(bits, at).mean(axis=1) for at in settings])

    def _ranked(self) -> tuple[list[State], Ints, Floats]:
        """The states, their order for each target, and their values; the unranked are forgotten."""
        if self._ranking is None:
            states = list(self._states.values())
            values = self._values(
                np.array([state.correlators for state in states]),
                np.array([state.controls for state in states]),
            )
            for index, state in enumerate(states):
                if state.polished is not None:
                    values[index] = min(values[index, 0], state.polished[1])
            if self._objective.penalized:
                values += [self._penalties(state.evidence.bits).mean(axis=0) for state in states]
            cautious = values + _CAUTION * np.array([[state.error] for state in states])
            order = np.argsort(rounded(cautious), axis=0, kind="stable")[:_LEADERS]
            keys = list(self._states)
            self._states = {keys[index]: states[index] for index in np.unique(order)}
            self._ranking = states, order, values
        return self._ranking


class FreeArchive(Archive):
    """It has one target: the lowest value, with each state at its own best controls."""

    moves_controls = True

    def __init__(self, objective: Objective, state_dependent: bool, search: ControlSearch) -> None:
        super().__init__(objective, state_dependent)
        self._search = search

    def start_controls(self, state: State) -> Floats:
        if self._dependent:
            return state.controls
        if state.polished is None:
            return self._search.locate(state.correlators)
        return state.polished[0]

    def answer(self, target: int) -> tuple[State, Floats, float]:
        leaders = self.leaders(target)
        if self._dependent:
            return self._answer_at(leaders[0], leaders[0].controls)
        # A coarse table may misjudge the order, so then all the leaders are polished, once each.
        for state in leaders if self._search.coupled else leaders[:1]:
            if state.polished is None:
                state.polished = self._search.solve(state.correlators)
                self._ranking = None
        state, controls, value = next((s, *s.polished) for s in self.leaders(target) if s.polished)
        return state, controls, value + self._penalty(state, controls)

    def _energies(self, bits: Bits) -> Floats:
        return self._search.screen(bits)[:, None]

    def _values(self, correlators: Floats, controls: Floats) -> Floats:
        if not self._dependent:
            return self._search.lowest(correlators)[:, None]
        weights = np.array([self._objective.weights(row) for row in controls])
        own: Floats = (correlators * weights).sum(axis=1, keepdims=True)
        return own

    def _penalty_settings(self) -> Floats:
        return self._objective.box.middle[None]


class SettingsArchive(Archive):
    """Each target is a given setting: one of a sweep's, or the current one of a min-max search."""

    def __init__(self, objective: Objective, state_dependent: bool, settings: Floats) -> None:
        super().__init__(objective, state_dependent)
        self.set_targets(settings)

    def set_targets(self, settings: Floats) -> None:
        self.settings = settings
        self.targets = len(settings)
        self._weights = self._objective.core.weights(settings).T / self._objective.unit
        self._ranking = None

    def start_controls(self, state: State) -> Floats:
        return state.controls

    def answer(self, target: int) -> tuple[State, Floats, float]:
        return self._answer_at(self.leaders(target)[0], self.settings[target])

    def _energies(self, bits: Bits) -> Floats:
        return self._objective.terms.energies(bits, self._weights)

    def _values(self, correlators: Floats, controls: Floats) -> Floats:
        values = correlators @ self._weights
        if self._dependent:
            width = self._objective.box.width
            apart = np.abs(controls[:, None] - self.settings) / np.where(width > 0, width, 1)
            values += _FAR_PENALTY * np.sqrt(apart.max(axis=2, initial=0))
        return values

    def _penalty_settings(self) -> Floats:
        return self.settings


def _lowest_rows(values: Floats, count: int) -> Ints:
    """The rows that are among the `count` lowest of some column."""
    return np.unique([lowest_few(column, count) for column in values.T])
