"""What an outer strategy is, and what it is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.template import Template
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.states import with_repeats
from qiskit_crid.strategy.batching import SharedJobs, Solve
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.inner import InnerSolver, inner_context
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.state import Allowance, SearchState
from qiskit_crid.strategy.state_term import StateTerm
from qiskit_crid.strategy.steps import Answer, Standing, Steps, as_points, read_only
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import listed

# What a strategy returns when it ends because the rows or the jobs have run out.
LIMIT_REACHED = "limit"


@dataclass(frozen=True, kw_only=True)
class OuterContext:
    """What one search may know and do. It is read-only.

    Values are normalized: the bitstring minimizes them, and they are of order 1. Controls are
    arrays in the order of the bounds.

    Attributes:
        objective: The normalized problem. `objective.box` has `low`, `high` and `middle`.
        space: What is known of the angles.
        template: The ansatz.
        inner: The user's inner solver.
        control_search: Finds the best controls for a measured state, at no quantum cost.
        rng: The source of all randomness, so that a checkpoint can replay the search.
        minimax: Whether the controls oppose the bitstring, and so seek the highest value.
        initial_controls: Where the user wants the controls to start, if anywhere.
        initial_point: The same for the angles.
        settings: For a sweep, the fixed controls of each answer wanted.
        max_rows: The most rows that fit one job.
        budgeted: Whether the user gave a budget. If not, `rows_left` is a ceiling and not a goal.
        exact: Whether readings are free of shot noise.
        free_jobs: Whether a job costs nothing beyond its rows, as on an ideal local simulator.
    """

    objective: Objective
    space: AngleSpace
    template: Template
    inner: InnerSolver
    control_search: ControlSearch
    rng: np.random.Generator
    minimax: bool
    initial_controls: Floats | None
    initial_point: Floats | None
    settings: Floats | None
    max_rows: int
    budgeted: bool
    exact: bool
    free_jobs: bool
    _state: SearchState
    _allowance: Allowance

    @property
    def rows_left(self) -> int:
        """The rows that the search may still ask for."""
        return self.evaluations_left // len(self.objective.core.bases)

    @property
    def evaluations_left(self) -> int:
        """The same in evaluations. With X or Y terms a row takes one in each basis."""
        return self._allowance.rows_left

    @property
    def jobs_left(self) -> int:
        """The most jobs that can still run. It is 0 when nothing more can be measured."""
        jobs = self._allowance.jobs_left
        return self.rows_left if jobs is None else min(jobs, self.rows_left)

    @property
    def answers(self) -> tuple[Answer, ...]:
        """The latest offer."""
        return self._state.answers

    @property
    def earlier(self) -> tuple[Readings, ...]:
        """Rows that a checkpoint holds from a search with other settings, by job."""
        return tuple(self._state.earlier)

    @property
    def exhausted(self) -> bool:
        """Whether every bitstring of the problem's width has been seen."""
        return self._state.pool.complete

    def bitstrings(self) -> Bits:
        """Every distinct bitstring seen so far, packed as in a `BitArray`."""
        return self._state.pool.bits()

    def first_point(self) -> Floats:
        """The user's starting angles, or else a start that suits the ansatz."""
        first = (
            self.objective.box.middle if self.initial_controls is None else self.initial_controls
        )
        point: Floats = self.first_points(first[None])[0, 0]
        return point

    def first_points(self, settings: Floats) -> Floats:
        """Settings × starts × angles: the same for each setting, if the ansatz has several."""
        objective, point = self.objective, self.initial_point
        if point is None and not objective.terms.diagonal:
            known = self.template.starts(settings)
            if known is not None:
                return known[:, None]
        if point is None and self.space.trained is not None:
            return self.space.trained.at(settings)[:, None]
        if point is None:
            point = self.space.start(self.rng, first=True)
        return np.tile(point, (len(settings), 1, 1))

    def request(
        self, points: ArrayLike, controls: ArrayLike, *, repeats: ArrayLike | None = None
    ) -> Request:
        """What to yield to have points measured, at one setting of the controls or one each.

        With X or Y terms, `repeats` (points × the family's `bases`) may give each basis more than
        one evaluation. There is still one reading for each point.
        """
        rows = as_points(points, len(self.space))
        at = self._inside(controls)
        if at.ndim == 2 and len(at) != len(rows):
            raise ValueError(f"controls must be one setting or {len(rows)}, got {len(at)}")
        request = Request.at(rows, at)
        return (
            request
            if repeats is None
            else with_repeats(self.objective.core.bases, request, repeats)
        )

    def product_request(self, chances: ArrayLike, controls: ArrayLike) -> Request:
        """What to yield for a job of product states, whatever the ansatz.

        Each row of `chances` holds every qubit's chance of reading 1. The job runs on a circuit
        with one rotation a qubit. Its rows are not states of the ansatz, so offer none of them.
        """
        rows = np.array(chances, dtype=float, ndmin=2)
        width = self.objective.terms.num_qubits
        if rows.shape[1:] != (width,) or not ((rows >= 0) & (rows <= 1)).all():
            raise ValueError(f"each row of chances must hold {width} numbers from 0 to 1")
        return replace(Request.at(rows, self._inside(controls)), product=True)

    def solve(
        self,
        settings: ArrayLike,
        start: ArrayLike,
        *,
        watch: Callable[[Answer], None] | None = None,
    ) -> Generator[Request, Readings, list[Answer]]:
        """Run the inner solver at each setting, in shared jobs: `answers = yield from solve(...)`.

        Args:
            settings: A list of controls.
            start: The angles that every solve begins from.
            watch: Gets each solve's best so far, after every job.
        """
        each = np.atleast_2d(self._inside(settings))
        rows = self.rows_left // len(each)
        solves = [self.start_solve(controls, start, rows) for controls in each]
        with SharedJobs(solves) as jobs:
            while jobs.rows:
                fits = jobs.rows <= self.rows_left and self.jobs_left
                if not fits and all(solve.context.best is not None for solve in solves):
                    break
                yield from jobs.run()
                for solve in solves:
                    if watch is not None and solve.context.best is not None:
                        watch(solve.context.best)
        return [solve.answer() for solve in solves]

    def start_solve(
        self,
        controls: ArrayLike,
        start: ArrayLike,
        rows: int,
        *,
        jobs: int | None = None,
        space: AngleSpace | None = None,
        move_controls: bool = False,
        independent: bool = False,
    ) -> Solve:
        """Begin one solve, for a strategy that fills its jobs itself.

        Args:
            controls: Where it works.
            start: Its first angles.
            rows: How many it should ask for in all.
            jobs: How many it will be given; by default all that are left.
            space: What it is told of the angles; by default `space`.
            move_controls: Let it move the controls to wherever its state is best.
            independent: Count it among the result's independent starts.
        """
        context = inner_context(
            self._inside(controls),
            self.control_search.locate if move_controls else None,
            start=read_only(as_points(start, len(self.space))[0]),
            rows=max(rows, 1),  # With none left, its first request ends the search.
            jobs=self.jobs_left if jobs is None else jobs,
            rng=self.rng,
            space=self.space if space is None else space,
            objective=self.objective,
        )
        solve = Solve(self.inner, context)
        if independent:
            self._state.starts.append(solve)
        return solve

    def offer(self, *answers: Answer) -> None:
        """Make this the run's answer, in place of any earlier one. A sweep has one a setting."""
        wanted = 1 if self.settings is None else len(self.settings)
        if len(answers) != wanted or not all(isinstance(one, Answer) for one in answers):
            kinds = listed(type(one).__name__ for one in answers)
            raise TypeError(f"offer must be given {wanted} Answer, as solve returns, got {kinds}")
        offered = np.array([answer.controls for answer in answers], dtype=float)
        if not np.allclose(self._inside(offered), offered, rtol=1e-9, atol=1e-9):
            raise ValueError(f"an answer's integer controls must be whole, got {offered[0]}")
        self._state.offer(answers, self.objective)

    def show(self, *standings: Standing) -> None:
        """For the library's searches whose answer is no measured state: fill in the records."""
        self._state.standings = standings

    def remark(self, sentence: str) -> None:
        """Add a sentence to the result's message. A repeat is left out."""
        if sentence not in self._state.remarks:
            self._state.remarks.append(sentence)

    def report_progress(self) -> None:
        """Say that the last job found something better, though no answer's value shows it."""
        self._state.progressed = True

    def report_convergence(self, reason: str) -> None:
        """Say why more shots would not help. A run with no limit of the user's then ends."""
        self._state.converged = reason

    def _inside(self, controls: ArrayLike) -> Floats:
        box = self.objective.box
        values = np.asarray(controls, dtype=float)
        if values.ndim not in (1, 2) or values.shape[-1] != len(box):
            raise ValueError(
                f"each setting must hold the {len(box)} controls, got shape {values.shape}"
            )
        return box.snap(box.inside(values))


class OuterStrategy(ABC):
    """Subclass this to move the controls your own way. An instance holds settings, and no state."""

    @abstractmethod
    def search(self, context: OuterContext) -> Steps:
        """The whole search, as a generator that yields the rows of one job at a time.

        Call `context.offer` whenever the answer changes, as the search may be cut short at any
        `yield`. To end early, return a sentence that says why: it becomes the result's message.
        """

    def state_term_method(self) -> StateTerm | None:
        """How the final gradient's state term is measured, if it is."""
        return None
