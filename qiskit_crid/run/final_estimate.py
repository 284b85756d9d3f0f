"""Measures chosen states afresh, so that no reported value is the luckiest of many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_crid.ansatz.template import Template
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.samples import (
    allocate,
    shot_variances,
    unseen_variance,
    variance_of_two_flips,
)
from qiskit_crid.measurement.states import in_bases, readings_of, repeated
from qiskit_crid.measurement.twirling import twirling_variance
from qiskit_crid.metering.meter import Meter
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.state_term import Probe, StateTerm
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import TIE, rounded

# In the final job, a state gets one row for this many of the run's, from 1 up to _MOST_REPEATS.
_ROWS_A_REPEAT = 100
_MOST_REPEATS = 8
# With X or Y terms even the best state's shots vary, so its estimate has a row for this many.
_ROWS_A_ROTATED_ROW = 10
# With X or Y terms, a run that ends early gives each answer at least this many final rows.
_ROWS_AN_EARLY_ANSWER = 300
# Standard errors by which another setting's state must be lower to become this setting's answer.
_CLEARLY = 2.0


class FinalEstimator:
    """Turns states into `Estimate`s. Use `final_estimator` to get the kind that suits the terms.

    Attributes:
        state_rows: The fewest rows that measure a state: one for each basis, the extra included.
        probe_rows: The most rows that measuring the gradient's state term takes.
    """

    def __init__(
        self,
        objective: Objective,
        template: Template,
        term: StateTerm | None,
        exact: bool,
        extra_bases: Bits | None = None,
    ) -> None:
        self._objective = objective
        self._template = template
        self._exact = exact
        self._term = term if template.state_dependent else None
        self._bases = bases = objective.core.bases
        self._letters = bases.letters
        if extra_bases is not None and not exact:
            self._letters = np.vstack([bases.letters, extra_bases])
        self.state_rows = len(self._letters)
        self.probe_rows = self._term.most_rows(objective) * len(bases) if self._term else 0

    def rows_for(self, spent: int, answers: int) -> int:
        """The rows that the final job deserves after a run that ended early, having `spent`."""
        return self._share_of(spent, answers)

    def _share_of(self, spent: int, answers: int) -> int:
        """About 1% of a run's rows."""
        repeats = min(max(spent // (_ROWS_A_REPEAT * answers), 1), _MOST_REPEATS)
        return answers * (1 if self._exact else repeats) + self.probe_rows

    def reserve(self, budget: int, answers: int) -> int:
        """The rows to keep back for the final job."""
        rows = self._share_of(budget, answers)
        # Unless the circuit holds the controls, one state serves every setting at which it is best.
        if self._template.state_dependent:
            return rows
        return min(rows, max(self.state_rows, budget // 4))

    def least_rows(self, answers: int) -> int:
        """The fewest rows that can give every answer an estimate."""
        states = answers if self._template.state_dependent else 1
        return states * self.state_rows + self.probe_rows

    def measure(
        self,
        meter: Meter,
        wanted: Sequence[tuple[Floats, Floats]],
        rows: int,
        rng: np.random.Generator,
        like: Sequence[Readings] = (),
    ) -> tuple[list[Estimate], Readings]:
        """An estimate for each (point, controls), from one job of at most `rows` rows.

        `like` may hold earlier readings of a state near each. Their variances decide how the rows
        are divided among the measurement bases.
        """
        dependent = self._template.state_dependent
        keys = [
            point.tobytes() + (controls.tobytes() if dependent else b"")
            for point, controls in wanted
        ]
        states = {key: wanted[keys.index(key)] for key in keys}
        near = [like[keys.index(key)] if like else None for key in states]
        parts, repeats = self._requests([*states.values()], near, rows - self.probe_rows)
        probe = None
        if self._term is not None:
            probe = self._term.probe(self._objective, self._template, *wanted[0], rng, self._exact)
            parts.append(in_bases(self._bases, probe.request))
        readings = meter.measure(Request.join(parts), "final")
        if readings.samples:
            # Clipping to the bounds can make a probe equal to the state beside it, and the meter
            # then reads both as one state. This restores one reading for each that was asked for.
            asked = [Request.at(point[None], controls) for point, controls in states.values()]
            readings = readings_of(
                readings, Request.join([*asked, probe.request] if probe else asked)
            )
        starts = {key: index * repeats for index, key in enumerate(states)}
        probed = (probe, readings[len(states) * repeats :]) if probe else None
        estimates = []
        for key, (_, controls) in zip(keys, wanted, strict=True):
            own = readings[starts[key] : starts[key] + repeats]
            estimates.append(self.estimate(self._lowest(own, readings, controls), controls, probed))
        return estimates, readings

    def with_evidence(self, answers: Sequence[Answer], final: Readings) -> tuple[Answer, ...]:
        """The answers, each backed by its rows of the final job."""
        request = final.request
        backed = []
        for answer in answers:
            own = (request.points == answer.point).all(axis=1) & (request.shifts == 0)
            if self._template.state_dependent:
                own &= (request.controls == answer.controls).all(axis=1)
            rows = self._lowest(final[np.flatnonzero(own)], final, answer.controls)
            backed.append(replace(answer, point=rows.request.points[0], evidence=rows))
        return tuple(backed)

    def _requests(
        self, states: Sequence[tuple[Floats, Floats]], like: Sequence[Readings | None], rows: int
    ) -> tuple[list[Request], int]:
        """At most `rows` rows for the states, and how many readings each state gets from them."""
        repeats = min(rows // len(states), 1 if self._exact else _MOST_REPEATS)
        return [Request.at(np.tile(point, (repeats, 1)), at) for point, at in states], repeats

    def _lowest(self, own: Readings, final: Readings, controls: Floats) -> Readings:
        """The rows of the final job that answer a setting, given those of its own state."""
        return own

    def estimate(
        self, readings: Readings, controls: Floats, probed: tuple[Probe, Readings] | None = None
    ) -> Estimate:
        """From repeats of one state and, if given, the rows that measure its state term."""
        objective = self._objective
        weights = objective.core.value_and_slopes(controls)
        means, variances = objective.moments(readings, controls, weights)
        variances = variances + self._unseen_variance(readings, weights)
        variances += twirling_variance(readings, lambda r: objective.moments(r, controls, weights))
        if probed is not None and len(probed[1]):
            probe, rows = probed
            means[1:] += objective.unit * probe.read(objective, rows, controls)
            variances[1:] += objective.unit**2 * probe.variance(objective, rows, controls)
        biased = self._template.state_dependent and probed is None
        return objective.core.as_estimate(means, variances, biased)

    def _unseen_variance(self, readings: Readings, weights: Any) -> Floats | float:
        """The variance to add for bit flips that are too rare to have shown in the shots."""
        request = readings.request
        means = readings.correlators.mean(axis=0)
        if readings.samples and not readings.exact:
            return unseen_variance(self._bases, readings.pooled_samples(), weights, means)
        angles = self._template.gate_angles(request.points[:1], request.controls[:1])
        if readings.exact or self._objective.cvar or (np.abs(np.sin(angles)) < 1e-9).all():
            return 0.0
        rows, shots, _ = readings.bits.shape
        return variance_of_two_flips(self._objective.terms, weights, means, rows * shots)

    def share(self, answers: Sequence[Answer], rows: int) -> Sequence[Answer]:
        """The answers, made to share as few states as `rows` can measure.

        The states are chosen greedily, to keep the sum of the answers' values low.
        """
        most = rows // self.state_rows
        states = list({answer.point.tobytes(): answer for answer in answers}.values())
        if len(states) <= most or self._template.state_dependent:
            return answers
        correlators = np.array([state.evidence.correlators.mean(axis=0) for state in states])
        weights = np.array([self._objective.weights(one.controls) for one in answers])
        values = correlators @ weights.T
        if self._objective.penalized:
            penalties = self._objective.penalties
            values += [
                [penalties(state.evidence.bits, one.controls).mean() for one in answers]
                for state in states
            ]
        values = rounded(values)
        kept: list[int] = []
        for _ in range(most):
            so_far = values[kept].min(axis=0, initial=np.inf)
            kept.append(int(np.minimum(values, so_far).sum(axis=1).argmin()))
        chosen = np.array(kept)[values[kept].argmin(axis=0)]
        return [
            Answer(states[row].point, one.controls, values[row, column], states[row].evidence)
            for column, (row, one) in enumerate(zip(chosen, answers, strict=True))
        ]


class _RotatedEstimator(FinalEstimator):
    """With X or Y terms a state takes several bases, and even the best one's shots vary."""

    def rows_for(self, spent: int, answers: int) -> int:
        rows = self._share_of(spent, answers)
        if self._exact:
            return rows
        # A good start converges in few shots, but measuring its energy still takes many.
        return max(rows, _ROWS_AN_EARLY_ANSWER * answers + self.probe_rows)

    def _share_of(self, spent: int, answers: int) -> int:
        """About 10% of a run's rows."""
        deserved = 0 if self._exact else spent // _ROWS_A_ROTATED_ROW
        return max(answers * self.state_rows, deserved) + self.probe_rows

    def _requests(
        self, states: Sequence[tuple[Floats, Floats]], like: Sequence[Readings | None], rows: int
    ) -> tuple[list[Request], int]:
        """Shares rows among the bases so that the value and the gradient count alike."""
        core = self._objective.core
        spreads = []
        for (_, controls), near in zip(states, like, strict=True):
            forces = core.slope_matrix(controls).toarray() * core.box.width[:, None]
            samples = [] if near is None or near.exact else near.pooled_samples()
            variances = shot_variances(
                self._bases, samples, np.vstack([core.weights(controls[None]), forces])
            )
            both = variances[:, 0], variances[:, 1:].sum(axis=1)
            spread = np.sqrt(np.sum([part / (part.sum() or 1.0) for part in both], axis=0))
            spreads.append(np.pad(spread, (0, self.state_rows - len(spread)), "mean"))
        points, settings = (np.array(column) for column in zip(*states, strict=True))
        rows = len(states) * self.state_rows if self._exact else rows
        repeats = allocate(np.array(spreads), rows)
        return [repeated(Request.at(points, settings), self._letters, repeats)], 1

    def _lowest(self, own: Readings, final: Readings, controls: Floats) -> Readings:
        """A setting's own state, or another setting's that clearly beats it."""
        objective = self._objective
        if self._template.state_dependent:
            return own
        values = objective.values(final, controls)
        best = final.row(int(values.argmin()))
        lead = objective.values(own, controls).mean() - values.min()
        if lead <= TIE:
            return own
        variance = objective.variance(own, controls) + objective.variance(best, controls)
        return best if lead > _CLEARLY * np.sqrt(variance) else own


def final_estimator(
    objective: Objective,
    template: Template,
    term: StateTerm | None,
    exact: bool,
    extra_bases: Bits | None = None,
) -> FinalEstimator:
    """The estimator for the objective's terms.

    Args:
        term: How to measure the gradient's state term, if that is wanted.
        exact: Whether the states are simulated with no shots.
        extra_bases: Those that observables need, beside the Hamiltonian's own.
    """
    kind = FinalEstimator if objective.terms.diagonal else _RotatedEstimator
    return kind(objective, template, term, exact, extra_bases)
