"""The leader's strategy: solve the master, sample the follower at its best controls, and repeat."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qiskit_crid.ansatz.flips import Flips
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.bound import feasible_controls
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.nonlinear import is_listed, spread
from qiskit_crid.questions.leader.programs import ControlProgram
from qiskit_crid.questions.leader.responses import Choice, holds
from qiskit_crid.strategy.batching import IdleWork, SharedJobs, Solve
from qiskit_crid.strategy.feasible_start import FeasibleStarts
from qiskit_crid.strategy.outer import LIMIT_REACHED, OuterContext, OuterStrategy
from qiskit_crid.strategy.steps import Standing, Steps
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import first_lowest

# Candidate controls that share a job. The runners-up are next in line if the best is refuted.
_CANDIDATES = 3
# The master's work after a job; see `Master`. What is left undone carries over.
_MASTER_WORK = 40
# The most work of finding feasible controls to start from.
_START_WORK = 2000
# The part of a job that fresh solves may fill, when the rest samples around known responses.
_SOLVES_SHARE = 0.2
# Solves start at random controls this often, to find responses that suit none of the candidates.
_EXPLORING = 0.3
# The controls move on, so a solve gets no more jobs than this, at about this many rows each.
_SOLVE_JOBS = 16
_SOLVE_WIDTH = 7
# Rows sample around the _CENTRES cheapest responses. So that they take turns, the next centre is
# the one with the least rank + _PLACES_A_VISIT · (rows that it has had).
_CENTRES = 256
_PLACES_A_VISIT = 4
# With no constraints to guide it, a row flips about this many bits. That is more than a search for
# the follower's optimum would, as the nearby responses are wanted too.
_FLIPS = (0.8, 2.4)
# Under constraints, this share of those rows ignore the responses known, as a first row does.
_OPENING = 0.1
# With no budget, a job has one row for every two qubits, within these limits.
_LEAST_ROWS = 8
_MOST_ROWS = 64
# It has more once the run is long: one row for this many that have been spent.
_ROWS_SPENT_A_ROW = 12
# With no budget, the run ends after this many rows for each qubit have brought no change.
_IDLE_ROWS_A_QUBIT = 8
# A tiny problem needs few shots, so a job then has at most one row for this many bitstrings.
_BITSTRINGS_A_ROW = 16
# Up to this width it is worth asking whether the shots hold every bitstring.
_EXHAUSTIBLE_QUBITS = 8


@dataclass(frozen=True)
class LeaderSearch(OuterStrategy):
    """Every feasible shot is a response whose worth to both sides is known at all controls."""

    core: LeaderCore

    def search(self, context: OuterContext) -> Steps:
        """The whole search: see `OuterStrategy`."""
        return _Search(context, self.core).run()


def allowed_controls(core: LeaderCore) -> Floats:
    """Controls to start from: the middle, unless it is easy to see that others are needed.

    They should meet the leader's constraints, and leave the follower an answer.
    """
    if core.constraints_move and (controls := feasible_controls(core, _START_WORK)) is not None:
        return controls
    if holds(core.basis(core.box.middle[None]) @ core.rules.T)[0]:
        return core.box.middle
    if not core.affine and not is_listed(core.box):
        return core.box.middle
    if core.affine:
        program = ControlProgram(core)
        controls = program.proposal(program.best(np.zeros(1 + len(core.box)))).controls
    else:
        controls = next(iter(spread(core)), None)
    if controls is None:
        raise ValueError("no controls within their bounds meet all the leader's constraints")
    return controls


class _Search:
    """The state of one search. Each job holds inner solves, and hops around known responses."""

    def __init__(self, context: OuterContext, core: LeaderCore) -> None:
        self._context = context
        self._core = core
        first = allowed_controls(core)
        self._master = Master(
            core, first if context.initial_controls is None else context.initial_controls
        )
        self._flips = context.space.flips if context.inner.uses_hops(context.space) else None
        direct = self._flips is not None and self._flips.direct
        self._neighbourhood = context.objective.neighbourhood if direct else None
        self._parts = [np.array(part.qubits) for part in core.parts] or None
        self._starts = FeasibleStarts(context)
        self._jobs = SharedJobs()
        self._idle = IdleWork()
        self._started = 0
        self._visits: Counter[bytes] = Counter()
        self._state: Readings | None = None

    def run(self) -> Steps:
        context = self._context
        if len(stored := context.bitstrings()):
            self._learn(stored, context.earlier[-1] if context.earlier else None, 0)
        with self._jobs:
            for rows, jobs in self._job_sizes():
                readings = yield from self._jobs.run(*self._fill(rows, jobs))
                self._learn(readings.bits, readings, jobs - 1)
        return LIMIT_REACHED

    def _job_sizes(self) -> Iterator[tuple[int, int]]:
        """The rows of each job, and how many jobs are left."""
        context = self._context
        total = context.rows_left
        planned = min(context.inner.preferred_jobs(context.space, total), -(-total // 3))
        most, width = context.max_rows, context.objective.terms.num_qubits
        if not context.budgeted:
            planned = -(-total // min(max(_LEAST_ROWS, width // 2), _MOST_ROWS))
            most = min(most, max(_LEAST_ROWS, 2**width // _BITSTRINGS_A_ROW))
        left = min(max(planned, -(-total // context.max_rows)), context.jobs_left)
        while left and context.jobs_left:
            if not context.budgeted:
                # A long run gets larger jobs, as each one costs a master problem and a queue.
                grown = min((total - context.rows_left) // _ROWS_SPENT_A_ROW, most)
                left = min(left, -(-context.rows_left // max(grown, 1)))
            yield min(-(-context.rows_left // left), most), left
            left -= 1

    def _fill(self, rows: int, jobs: int) -> list[Request]:
        """Start new solves, and give the rest of the job to rows around the cheapest responses."""
        context, shared = self._context, self._jobs
        limit = min(context.rows_left, context.max_rows)
        shared.trim(limit)
        flips = self._flips if len(self._master.responses) else None
        room: float = rows
        if flips is not None:
            # A solve that starts in the last few jobs would not get far.
            room = rows * _SOLVES_SHARE if jobs > 3 else 0
        # A solve whose first request is one row asks for two in each later job.
        while sum(max(solve.rows, 1 + (jobs > 1)) for solve in shared.solves) < room:
            solve = self._new_solve(min(jobs, _SOLVE_JOBS), limit - shared.rows)
            if not shared.admit(solve, min(limit, rows + 1)):
                break
        return [self._around(flips, rows - shared.rows)] if flips and shared.rows < rows else []

    def _new_solve(self, jobs: int, most: int) -> Solve:
        context = self._context
        box = self._core.box
        rng = self._context.rng
        number = self._started
        self._started += 1
        candidates = self._candidates()
        controls = candidates[number % len(candidates)]
        if number in (1, 2):  # The two far corners bound the leader's value the most.
            controls = (box.high, box.low)[number - 1]
        elif number and (not self._master.choices or rng.random() < _EXPLORING):
            controls = box.snap(box.low + box.width * rng.random(len(box)))
        point = context.space.start(rng) if number else context.first_point()
        if self._flips and self._neighbourhood and (number or context.initial_point is None):
            point = self._flips.product_point(self._neighbourhood.opening(controls, rng))
        if self._flips is None and self._state is not None and number % 2:
            point = self._state.request.points[0]
        # With no groups of angles to sweep, a solve goes straight to hops.
        space = context.space if self._flips is None else replace(context.space, flip_groups=())
        rows = max(1, min(most, _SOLVE_WIDTH * jobs))
        return context.start_solve(controls, point, rows, jobs=jobs, space=space)

    def _around(self, flips: Flips, rows: int) -> Request:
        """Rows near the responses that come closest to winning at the candidates."""
        responses = self._master.responses
        candidates = self._candidates()
        # Half of the rows go to the best candidate, whose value will be reported.
        owners = [0 if row % 2 else row // 2 % len(candidates) for row in range(1, rows + 1)]
        ranked = [responses.bits[responses.cheapest(at, _CENTRES)] for at in candidates]
        points = []
        for owner in owners:
            visits = np.array([self._visits[bits.tobytes()] for bits in ranked[owner]])
            centre = ranked[owner][(np.arange(len(visits)) + _PLACES_A_VISIT * visits).argmin()]
            self._visits[centre.tobytes()] += 1
            points.append(self._near(flips, centre, candidates[owner]))
        return Request.at(np.array(points), np.array(candidates)[owners])

    def _near(self, flips: Flips, centre: Bits, controls: Floats) -> Floats:
        """A point whose shots are neighbours of `centre`, or else lean to the follower's best."""
        neighbourhood, rng = self._neighbourhood, self._context.rng
        if neighbourhood is None:
            # Each independent follower's bits count alone, so each can have its own flips.
            amount = rng.uniform(*_FLIPS, 1) * max(len(self._core.parts), 1)
            return np.asarray(flips.blurred(flips.basis_state_angles(centre)[None], amount)[0])
        if rng.random() < _OPENING:
            return flips.product_point(neighbourhood.opening(controls, rng))
        return flips.product_point(neighbourhood.around(centre, controls, rng, parts=self._parts))

    def _candidates(self) -> list[Floats]:
        return [choice.controls for choice in self._master.choices] or [self._master.controls]

    def _learn(self, bits: Bits, readings: Readings | None, jobs_left: int) -> None:
        """Give the master a job's shots, solve it again, and report progress or convergence."""
        context, master = self._context, self._master
        before = master.choices[0].gain if master.choices else None
        changed = master.add(bits)
        if readings is not None and master.choice_at(master.controls) is None:
            for start in self._starts.after_job([master.controls], jobs_left):
                changed |= master.add(start[None])
        if changed or not master.exact:
            master.solve(_MASTER_WORK, _CANDIDATES)
        best = master.best
        if readings is not None:
            known = [] if self._state is None else [self._state]
            rows = Readings.join([*known, readings])
            self._state = rows.row(first_lowest(context.objective.values(rows, master.controls)))
        self._show(best, bits.reshape(-1, bits.shape[-1])[0])
        width = context.objective.terms.num_qubits
        settled = best is not None and before is not None and np.isclose(best.gain, before, 0, 1e-9)
        self._idle.note(not settled or readings is None, 0 if readings is None else len(readings))
        if not settled and (best is not None or before is not None):
            context.report_progress()
        # Every row samples all the followers at once, so the widest of them sets the wait.
        searched = max(map(len, self._parts)) if self._parts else width
        if width <= _EXHAUSTIBLE_QUBITS and len(context.bitstrings()) == 2**width:
            context.report_convergence("Every bitstring has been seen.")
        elif self._idle.reached(rows=_IDLE_ROWS_A_QUBIT * searched):
            context.report_convergence(f"The last {self._idle.rows:,} evaluations changed nothing.")

    def _show(self, best: Choice | None, any_bits: Bits) -> None:
        context = self._context
        bits = any_bits if best is None else best.bits
        flips = context.space.flips
        point = context.first_point() if self._state is None else self._state.request.points[0]
        point = point if flips is None else flips.basis_state_angles(bits)
        value = float(self._core.leader_value(-np.inf if best is None else best.gain))
        context.show(Standing(point, self._master.controls, value))
