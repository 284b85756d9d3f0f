"""Measures chosen states afresh, so that no reported value is the luckiest of many."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_crid.ansatz.template import Template
from qiskit_crid.execution.meter import Meter
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.search.objective import Objective
from qiskit_crid.search.state_term import Probe, StateTerm
from qiskit_crid.search.steps import Answer
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import rounded

# A state's final estimate has a row for this many of the run's, within these bounds.
_ROWS_A_REPEAT = 100
_MOST_REPEATS = 8


class FinalEstimator:
    """Turns states into `Estimate`s."""

    def __init__(
        self, objective: Objective, template: Template, term: StateTerm | None, exact: bool
    ) -> None:
        self._objective, self._template, self._exact = objective, template, exact
        self._term = term if template.state_dependent else None
        self.probe_rows = self._term.most_rows(objective) if self._term else 0

    def rows_for(self, spent: int, answers: int) -> int:
        """The rows that the final job deserves after a run of `spent`: about 1% of them."""
        repeats = min(max(spent // (_ROWS_A_REPEAT * answers), 1), _MOST_REPEATS)
        return answers * (1 if self._exact else repeats) + self.probe_rows

    def reserve(self, budget: int, answers: int) -> int:
        """The rows to keep back for the final job."""
        rows = self.rows_for(budget, answers)
        # Unless the circuit holds the controls, one state serves every setting at which it is best.
        return rows if self._template.state_dependent else min(rows, max(1, budget // 4))

    def least_rows(self, answers: int) -> int:
        """The fewest rows that can give every answer an estimate."""
        return answers + self.probe_rows if self._template.state_dependent else 1

    def measure(
        self,
        meter: Meter,
        wanted: Sequence[tuple[Floats, Floats]],
        rows: int,
        rng: np.random.Generator,
    ) -> tuple[list[Estimate], Readings]:
        """An estimate for each (point, controls), from one job of at most `rows` rows."""
        dependent = self._template.state_dependent
        keys = [point.tobytes() + controls.tobytes() * dependent for point, controls in wanted]
        states = {key: wanted[keys.index(key)] for key in keys}
        repeats = min((rows - self.probe_rows) // len(states), 1 if self._exact else _MOST_REPEATS)
        parts = [Request.at(np.tile(p, (repeats, 1)), controls) for p, controls in states.values()]
        probe = None
        if self._term is not None:
            probe = self._term.probe(self._objective, self._template, *wanted[0], rng, self._exact)
            parts.append(probe.request)
        readings = meter.measure(Request.join(parts), "final")
        starts = {key: index * repeats for index, key in enumerate(states)}
        probed = (probe, readings[len(states) * repeats :]) if probe else None
        estimates = [
            self.estimate(readings[starts[key] : starts[key] + repeats], controls, probed)
            for key, (_, controls) in zip(keys, wanted, strict=True)
        ]
        return estimates, readings

    def estimate(
        self, readings: Readings, controls: Floats, probed: tuple[Probe, Readings] | None = None
    ) -> Estimate:
        """From repeats of one state and, if given, the rows that measure its state term."""
        objective = self._objective
        weights = objective.core.value_and_slopes(controls)
        means, variances = objective.moments(readings, controls, weights)
        variances = variances + self._unseen_variance(readings, weights)
        if probed is not None and len(probed[1]):
            probe, rows = probed
            means[1:] += objective.unit * probe.read(objective, rows, controls)
            variances[1:] += objective.unit**2 * probe.variance(objective, rows, controls)
        biased = self._template.state_dependent and probed is None
        return objective.core.as_estimate(means, variances, biased)

    def _unseen_variance(self, readings: Readings, weights: Any) -> Floats | float:
        """What two more shots, each with one bit flipped, would add to the variance.

        Optimized states are often nearly one bitstring. Their error then comes from rare flips, of
        which a sample may hold too few or none. For other states this adds next to nothing.
        """
        request = readings.request
        angles = self._template.gate_angles(request.points[:1], request.controls[:1])
        if readings.exact or self._objective.cvar or (np.abs(np.sin(angles)) < 1e-9).all():
            return 0.0
        terms, (rows, shots, _) = self._objective.terms, readings.bits.shape
        flips = 2 * (weights @ (terms.masks * readings.correlators.mean(axis=0)[:, None]))
        variance: Floats = 2 * np.mean(flips**2, axis=1) / (rows * shots) ** 2
        return variance

    def share(self, answers: Sequence[Answer], most: int) -> Sequence[Answer]:
        """The answers with at most `most` different states among them, at the least loss."""
        states = list({answer.point.tobytes(): answer for answer in answers}.values())
        if len(states) <= most or self._template.state_dependent:
            return answers
        correlators = np.array([state.evidence.correlators.mean(axis=0) for state in states])
        weights = np.array([self._objective.weights(one.controls) for one in answers])
        values = rounded(correlators @ weights.T)
        kept: list[int] = []
        for _ in range(most):
            so_far = values[kept].min(axis=0, initial=np.inf)
            kept.append(int(np.minimum(values, so_far).sum(axis=1).argmin()))
        chosen = np.array(kept)[values[kept].argmin(axis=0)]
        return [
            Answer(states[row].point, one.controls, values[row, column], states[row].evidence)
            for column, (row, one) in enumerate(zip(chosen, answers, strict=True))
        ]
