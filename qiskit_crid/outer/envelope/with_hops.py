"""The search among QAOA's states, taking turns with hops around the best of its shots."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from qiskit_crid.ansatz.flips import FLIPS, flip_chances
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.outer.envelope.states import StateSearch
from qiskit_crid.strategy.batching import IdleWork
from qiskit_crid.strategy.feasible_start import FeasibleStarts
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.util.arrays import Bits
from qiskit_crid.util.ties import TIE, rounded

# The search switches between states and hops once both this many rows and this many jobs have
# brought no gain. That is sooner than a run with no budget would end.
_IDLE_ROWS = 60
_IDLE_JOBS = 3
# A state has gained if its value has fallen by this many of its standard errors.
_SIGNIFICANT = 2.0
# Whatever happened before, this last part of the jobs is for hops.
_LAST_PART = 0.25
# The best bitstrings that are remembered for each target, as places to hop from.
_SHORTLIST = 128
# Each try moves a bitstring this many places down the list, so that hops can leave a local optimum.
_PLACES_A_TRY = 8


class SearchWithHops(StateSearch):
    """Spends each job on whichever of the two still pays. The answers are always QAOA's states."""

    def __init__(self, context: OuterContext) -> None:
        super().__init__(context)
        self._hopping = False
        self._idle = IdleWork()
        self._jobs_done = 0
        self._state_values = np.full(self._targets, np.inf)
        self._shot_values = np.full(self._targets, np.inf)
        self._shortlist = context.bitstrings()
        self._tries: dict[bytes, int] = {}
        self._feasible_starts = FeasibleStarts(context)

    def _job(self, rows: int) -> Generator[Request, Readings, None]:
        context = self._context
        if self._idle.reached(rows=_IDLE_ROWS, jobs=_IDLE_JOBS):
            self._hopping = not self._hopping
            self._idle = IdleWork()
        self._jobs_done += 1
        ending = self._jobs_left <= _LAST_PART * (self._jobs_done + self._jobs_left)
        before = context.rows_left
        if (self._hopping or ending) and context.answers and not context.exhausted:
            gained = self._note_shots((yield self._hops(rows)).bits)
            self._offer()
        else:
            yield from super()._job(rows)
            gained = self._state_gained()
        settings = [answer.controls for answer in context.answers]
        if starts := self._feasible_starts.after_job(settings, self._jobs_left - 1):
            self._note_shots(np.array(starts))
        self._idle.note(gained, before - context.rows_left)

    def _learn(self, readings: Readings) -> None:
        super()._learn(readings)
        self._note_shots(readings.bits)

    def _state_gained(self) -> bool:
        leaders = [self._archive.leaders(target)[0] for target in range(self._targets)]
        values = np.array([answer.value for answer in self._context.answers])
        margins = _SIGNIFICANT * np.array([state.error for state in leaders]) + TIE
        gained = values + margins < self._state_values
        self._state_values[gained] = values[gained]
        return bool(gained.any())

    def _note_shots(self, bits: Bits) -> bool:
        """Update the shortlist. Returns whether some target has a better bitstring."""
        shots = np.vstack([self._shortlist, bits.reshape(-1, bits.shape[-1])])
        self._shortlist = self._archive.promising(
            self._context.objective.candidates(shots), _SHORTLIST
        )
        best = self._archive.shot_values(self._shortlist).min(axis=0)
        gained = bool((best + TIE < self._shot_values).any())
        self._shot_values = best
        if gained:
            self._context.report_progress()
        return gained

    def _hops(self, rows: int) -> Request:
        context = self._context
        shots = self._context.objective.candidates(self._shortlist)
        values = rounded(self._archive.shot_values(shots))
        places = values.argsort(axis=0, kind="stable").argsort(axis=0)
        tries = np.array([self._tries.get(one.tobytes(), 0) for one in shots])
        targets = [self._target(next(self._refinements)) for _ in range(rows)]
        chosen = []
        for target in targets:
            chosen.append(int((places[:, target] + _PLACES_A_TRY * tries).argmin()))
            tries[chosen[-1]] += 1
        self._tries = dict(zip(map(np.ndarray.tobytes, shots), tries.tolist(), strict=True))
        controls = [context.answers[target].controls for target in targets]
        if (neighbourhood := context.objective.neighbourhood) is not None:
            pairs = zip(shots[chosen], controls, strict=True)
            near = [neighbourhood.around(centre, at, context.rng) for centre, at in pairs]
            return context.product_request(near, controls)
        ones = unpack(shots[chosen], context.objective.terms.num_qubits) != 0
        chances = flip_chances(ones, context.rng.uniform(*FLIPS, rows))
        return context.product_request(np.where(ones, 1 - chances, chances), controls)
