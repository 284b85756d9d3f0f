"""One state's energy along each control, for a family whose bitstrings have no energy."""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.readings import Readings
from qiskit_crid.result.curves import Curves, EnvelopeCurve
from qiskit_crid.result.searched import Coverage
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats

# A state's energy is as smooth as the coefficients, so few points draw it.
_GRID = 65


class StateCurves(Curves):
    """Each curve bounds the optimum, and touches it where the state is the best one."""

    def __init__(
        self, objective: Objective, evidence: Readings, controls: Floats, coverage: Coverage
    ) -> None:
        super().__init__(objective, evidence.bits, evidence.correlators, controls, coverage)
        self._evidence = evidence

    def _curve(self, control: int) -> EnvelopeCurve:
        objective, box = self._objective, self._objective.box
        grid = np.linspace(box.low[control], box.high[control], _GRID if box.width[control] else 1)
        weights = self._weights(control, grid).T
        means, variances = objective.moments(self._evidence, self._controls, weights)
        values = tuple(map(objective.user_value, means))
        errors = tuple((abs(objective.unit) * np.sqrt(variances)).tolist())
        # The state was chosen for its own controls, wherever else the run has been.
        own = float(self._controls[control])
        return EnvelopeCurve(
            box.names[control], tuple(grid.tolist()), values, values, {}, (), errors, ((own, own),)
        )
