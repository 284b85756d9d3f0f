"""Which stretches of a control's range a run really searched."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.util.arrays import Floats

Stretches: TypeAlias = tuple[tuple[float, float], ...]

# A row counts for settings within this part of each range, so 11 even steps cover a range.
_REACH = 0.05
# A setting needs this part of the rows that each answer had. Fewer are starts passing through.
_SHARE = 0.25
# One row may be no more than the final measurement.
_LEAST_ROWS = 2
# Aims are counted at this many even steps along a range.
_STEPS = 201


class Aims:
    """The controls that a run's rows were asked for at.

    Args:
        answers: The controls of the run's answers.
    """

    def __init__(self, objective: Objective, state: SearchState, answers: Sequence[Floats]) -> None:
        self._box, self._answers = objective.box, answers
        self._aimed = np.vstack([np.empty((0, len(self._box))), *state.aimed])
        self._reach = _REACH * self._box.width * (1 + 1e-9)
        # With every bitstring seen, there is nothing left to find at any setting.
        self._complete = objective.terms.diagonal and state.pool.complete

    @cached_property
    def _enough(self) -> float:
        near = [(abs(self._aimed - one) <= self._reach).all(axis=1).sum() for one in self._answers]
        return max(_SHARE * float(min(near)), _LEAST_ROWS)

    def stretches(self, controls: Floats, index: int) -> Stretches:
        """What was searched along one control, with the others near `controls`."""
        low, high = float(self._box.low[index]), float(self._box.high[index])
        if self._complete or low == high:
            return ((low, high),)
        near = np.delete(abs(self._aimed - controls) <= self._reach, index, axis=1).all(axis=1)
        aimed, reach = np.sort(self._aimed[near, index]), self._reach[index]
        grid = np.linspace(low, high, _STEPS)
        grid = np.unique(grid.round()) if self._box.integer[index] else grid
        rows = aimed.searchsorted(grid + reach, "right") - aimed.searchsorted(grid - reach)
        # Each stretch starts at a step up, and ends just before a step down.
        steps = np.flatnonzero(np.diff([0, *(rows >= self._enough), 0])).reshape(-1, 2)
        own = float(controls[index])
        found = tuple((float(grid[start]), float(grid[end - 1])) for start, end in steps)
        return found or ((own, own),)
