"""How a search among bitstrings with no budget sizes its jobs, and knows when to end."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qiskit_crid.strategy.batching import IdleWork, Solve
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.ties import TIE

# Up to this width a few hops from a random start reach an optimum, and sweeps only cost jobs.
_SMALL_QUBITS = 20
# A small problem's job: five starts that hop, and then four of them beside rows for the leaders.
_SMALL_ROWS = 11
# The stopping rule was tuned for rows of this many shots. With fewer, an idle job counts for less.
_USUAL_SHOTS = 256
_MOST_SMALL_JOBS = 47
# A small problem ends after _IDLE_JOBS jobs with no gain, and _IDLE_JOBS_A_QUBIT more for each
# qubit beyond _COVERED_QUBITS, where the shots no longer cover most bitstrings.
_IDLE_JOBS = 3
_COVERED_QUBITS = 14
_IDLE_JOBS_A_QUBIT = 2
# The jobs that a small problem usually needs. With fewer allowed, each is made larger.
_USUAL_JOBS = 6
# Two starts may share a wide basin by chance. Three seldom do while a better one is unseen.
_AGREEING_STARTS = 3
# Under constraints the starts are guided by the same bit prices, and so agree more readily. This
# many times as many must agree, and the answer must have stood for _IDLE_ROWS_A_QUBIT rows a qubit.
_CONSTRAINED_FACTOR = 2
_IDLE_ROWS_A_QUBIT = 5
# Under equalities a row holds a few feasible neighbours and not hundreds, so this many idle jobs
# count as one.
_EQUALITIES_FACTOR = 3


class Convergence:
    """Finds convergence when independent starts agree, or a small problem stops improving.

    Attributes:
        small: Whether the problem is searched in small jobs, by hops alone.
    """

    def __init__(self, context: OuterContext) -> None:
        self._context = context
        # The search does not wander in slack qubits, so they do not count.
        objective = context.objective
        self._width = (
            objective.terms.num_qubits
            if objective.neighbourhood is None
            else objective.neighbourhood.width
        )
        self.small = self._width <= _SMALL_QUBITS
        self._values = np.empty(0)
        self._idle = IdleWork()

    def small_jobs(self) -> Iterator[tuple[int, int]]:
        """For each job, how many are left and its rows."""
        context = self._context
        jobs = min(_MOST_SMALL_JOBS, context.jobs_left)
        # A sweep has a row more for each setting, so that none waits long for its turn.
        rows = _SMALL_ROWS + (0 if context.settings is None else len(context.settings))
        rows = max(rows, rows * _USUAL_JOBS // max(jobs, 1))
        for left in range(jobs, 0, -1):
            if context.jobs_left:
                yield left, min(rows, context.rows_left)

    def check(self, rows: int, shots: int, starts: list[Solve]) -> str | None:
        """Why the search could end after a job of so many rows and shots a row, if it could."""
        context = self._context
        values = np.array([answer.value for answer in context.answers])
        same = len(self._values) and np.allclose(values, self._values, rtol=1e3 * TIE, atol=TIE)
        self._values = values
        self._idle.note(gained=not same, rows=rows)
        idle = self._idle.jobs * min(1, shots / _USUAL_SHOTS)
        neighbourhood = context.objective.neighbourhood
        if neighbourhood is not None and neighbourhood.has_equalities:
            idle /= _EQUALITIES_FACTOR
        if idle < 1:
            return None
        free = context.settings is None and not context.minimax
        if free and self._starts_agree(context.answers[0], starts):
            return "Independent starts agree on the best solution."
        if self.small and idle >= self._patience():
            return f"The last {self._idle.jobs} jobs found nothing better."
        return None

    def _patience(self) -> int:
        beyond = max(self._width - _COVERED_QUBITS, 0)
        return _IDLE_JOBS + _IDLE_JOBS_A_QUBIT * beyond

    def _starts_agree(self, answer: Answer, starts: list[Solve]) -> bool:
        objective = self._context.objective
        needed = _AGREEING_STARTS
        if objective.neighbourhood is not None:
            needed *= _CONSTRAINED_FACTOR
            if not self.small and not self._idle.reached(rows=_IDLE_ROWS_A_QUBIT * self._width):
                return False
        weights = objective.weights(answer.controls)
        found = (solve.best_shots() for solve in starts)
        lowest = [
            objective.energies(bits, answer.controls).min() for bits in found if bits is not None
        ]
        level = answer.value + TIE * np.abs(weights).sum()
        return bool(sum(value <= level for value in lowest) >= needed)
