"""What a search has found so far. Strategies add to it through their context."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from qiskit_crid.measurement.readings import Readings
from qiskit_crid.strategy.batching import Solve
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.pool import ShotPool
from qiskit_crid.strategy.steps import Answer, Standing
from qiskit_crid.util.arrays import Floats

# The envelope of states is drawn from this many of the latest rows, which bounds its memory.
_STATES_KEPT = 2048


class Allowance(Protocol):
    """What is left for the search, once the final job has been set aside."""

    @property
    def rows_left(self) -> int: ...
    @property
    def jobs_left(self) -> int | None: ...


@dataclass
class SearchState:
    """The changing part of a search.

    Attributes:
        pool: Every bitstring seen.
        states: The correlators of the latest rows.
        row_controls: The controls of every row that was measured, by job.
        earlier: The rows of this ansatz that a checkpoint held when the search began, by job.
        answers: The latest offer: one for each setting of a sweep, or else one in all.
        standings: What the records show of each answer, whether or not the search offers any.
        remarks: Sentences that the search wants in the result's message.
        starts: The solves that began afresh, and not from what another had found.
        converged: Why the strategy holds that more shots would not help, if it does.
        product_rows: How many rows ran as product states, and not on the ansatz.
        progressed: Whether it has reported progress that the stopping rules have yet to note.
    """

    pool: ShotPool
    states: deque[Floats] = field(default_factory=lambda: deque(maxlen=_STATES_KEPT))
    row_controls: list[Floats] = field(default_factory=list)
    earlier: list[Readings] = field(default_factory=list)
    answers: tuple[Answer, ...] = ()
    standings: tuple[Standing, ...] = ()
    remarks: list[str] = field(default_factory=list)
    starts: list[Solve] = field(default_factory=list)
    converged: str | None = None
    progressed: bool = False
    product_rows: int = 0

    def offer(self, answers: Sequence[Answer], objective: Objective) -> None:
        """Make these the run's answers."""
        self.answers = tuple(answers)
        self.standings = tuple(
            Standing(one.point, one.controls, objective.user_value(one.value)) for one in answers
        )

    def take(self, readings: Readings, job: int) -> None:
        """Keep what a job measured."""
        self.pool.add(readings.bits, job)
        self.row_controls.append(readings.request.controls)
        if readings.request.product:
            self.product_rows += len(readings)
        else:
            self.states.extend(readings.correlators)
