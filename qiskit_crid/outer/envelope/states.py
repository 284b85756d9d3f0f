"""The search among measured states, for an ansatz that cannot prepare a chosen bitstring."""

from __future__ import annotations

from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.archive import State
from qiskit_crid.outer.envelope.restarts import RestartSearch
from qiskit_crid.strategy.batching import Solve

# The chance that a solve starts from the leading state. It is higher in the last _LATE_JOBS jobs,
# when a fresh start could not finish.
_WARM_CHANCE = 0.5
_LATE_WARM_CHANCE = 0.9
_LATE_JOBS = 15
# At least one row in this many goes to telling close rivals apart.
_ROWS_A_REPEAT = 16
# QAOA's angles are trained on small pieces of the problem, which can mislead under a large penalty.
# So one start in this many is untrained.
_UNTRAINED_EVERY = 4


class StateSearch(RestartSearch):
    """Ranks states by their noisy correlators, and measures again those whose rank is in doubt."""

    def _load_earlier(self) -> bool:
        for readings in self._context.earlier:
            self._archive.add_rows(readings)
        return bool(self._context.earlier)

    def _room_for_solves(self, rows: int) -> float:
        return rows

    def _new_solve(self, number: int, rows: int) -> Solve:
        context = self._context
        archive = self._archive
        leaders = archive.leaders(self._target(number)) if context.answers else []
        point = self._new_point(number)
        chance = _WARM_CHANCE if self._jobs_left > _LATE_JOBS else _LATE_WARM_CHANCE
        warm = bool(leaders) and context.rng.random() < chance
        controls = self._new_controls(number)
        free = archive.moves_controls
        if warm:
            point = leaders[0].point
            # Half of these try the leader's angles at other controls.
            if free and context.rng.random() < 0.5:
                controls = archive.start_controls(leaders[0])
        elif context.space.trained is not None and (number + 1) % _UNTRAINED_EVERY:
            point = context.space.trained.at(controls[None])[0]
            point = point if number else context.first_points(controls[None])[0, 0]
        return context.start_solve(
            controls, point, rows, jobs=self._jobs_left, move_controls=free, independent=not warm
        )

    def _refine(self, rows: int, used: int, most: int) -> list[Request]:
        repeats: list[State] = []
        for _ in range(min(max(rows - used, rows // _ROWS_A_REPEAT, not used), most)):
            target = self._target(next(self._refinements))
            if doubtful := self._archive.contender(target):
                repeats.append(doubtful)
            elif not (used or repeats):  # A job must not be empty, even when no rank is in doubt.
                repeats.append(self._archive.leaders(target)[0])
        return [Request.at(state.point[None], state.controls) for state in repeats]

    def _learn(self, readings: Readings) -> None:
        self._archive.add_rows(readings)
        self._offer()
