"""Which stretches of a control's range a run really searched."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.util.arrays import Flags, Floats

Stretches: TypeAlias = tuple[tuple[float, float], ...]

# A row counts for settings within this part of each range, so 11 even steps cover a range.
_REACH = 0.05
# A setting counts as searched if it had this share of the rows near the least searched answer.
# Fewer rows come from solves that only passed through.
_SHARE = 0.25
# It also needs this many rows, as a single one may be only the final measurement.
_LEAST_ROWS = 2
# Rows are counted at this many evenly spaced settings along a range.
_STEPS = 201


class Coverage:
    """Where a run's rows were measured, and so which parts of each control's range it searched.

    Args:
        answers: The controls of the run's answers.
    """

    def __init__(self, objective: Objective, state: SearchState, answers: Sequence[Floats]) -> None:
        self._box = objective.box
        self._answers = answers
        self._row_controls = np.vstack([np.empty((0, len(self._box))), *state.row_controls])
        self._reach = _REACH * self._box.width * (1 + 1e-9)
        # With every bitstring seen, there is nothing left to find at any setting.
        self._complete = objective.terms.diagonal and state.pool.complete

    @cached_property
    def _enough(self) -> float:
        """The rows that a setting needs nearby to count as searched."""
        near = [self._within_reach(one).all(axis=1).sum() for one in self._answers]
        return max(_SHARE * float(min(near)), _LEAST_ROWS)

    def _within_reach(self, controls: Floats) -> Flags:
        """Rows × controls: whether the row's value of that control is near this setting's."""
        near: Flags = abs(self._row_controls - controls) <= self._reach
        return near

    def stretches(self, controls: Floats, index: int) -> Stretches:
        """What was searched along one control, with the others near `controls`."""
        low = float(self._box.low[index])
        high = float(self._box.high[index])
        if self._complete or low == high:
            return ((low, high),)
        near = np.delete(self._within_reach(controls), index, axis=1).all(axis=1)
        values = np.sort(self._row_controls[near, index])
        reach = self._reach[index]
        grid = np.linspace(low, high, _STEPS)
        grid = np.unique(grid.round()) if self._box.integer[index] else grid
        rows = values.searchsorted(grid + reach, "right") - values.searchsorted(grid - reach)
        # Each stretch starts at a step up, and ends just before a step down.
        steps = np.flatnonzero(np.diff([0, *(rows >= self._enough), 0])).reshape(-1, 2)
        own = float(controls[index])
        found = tuple((float(grid[start]), float(grid[end - 1])) for start, end in steps)
        return found or ((own, own),)
