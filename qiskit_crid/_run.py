"""Drives one run: strategy to meter and back, then the final job, then the result."""

from __future__ import annotations

import contextlib
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from ._angles import analyze
from ._assessment import MOST_REPEATS, Assessor
from ._best import Judge
from ._history import CallbackError, History
from ._objective import Objective
from ._readings import Readings
from ._support import Floats
from .curves import Curves
from .execution.journal import Entry, Journal
from .execution.meter import CapReachedError, DivergedError, Meter
from .execution.sources import Source
from .hamiltonian import Estimate
from .inner import InnerSolver
from .outer import OuterStrategy
from .outer.base import Incumbent, Task
from .outer.control_search import ControlSearch
from .outer.pool import ShotPool
from .problem import BilevelProblem
from .result import BilevelResult, Record, RunError, Status, SweepResult

_STATES_KEPT = 2048


@dataclass(frozen=True, kw_only=True)
class Order:
    """Everything that was asked for, checked. `settings` makes it a sweep."""

    problem: BilevelProblem
    source: Source
    inner: InnerSolver
    outer: OuterStrategy
    cvar: float | None
    mitigate_readout: bool
    budget: int
    max_jobs: int | None
    initial_controls: Floats | None = None
    initial_point: Floats | None = None
    settings: Floats | None = None


def execute(
    order: Order,
    journal: Journal,
    seed: int,
    callback: Callable[[Record], object] | None,
    progress: bool | None,
) -> list[BilevelResult]:
    """Replay what the journal holds, and go on from there. There is a result for each answer."""
    _check_room(order, journal)
    journal.begin_stage(journal.stage, seed if journal.seed is None else journal.seed)
    with contextlib.closing(History(order.budget, callback, progress)) as history:
        if journal.seed == seed:
            with contextlib.suppress(DivergedError):
                return Stage(order, journal, history).run()
        journal.begin_stage(journal.stage + 1, seed)
        return Stage(order, journal, history).run()


class Stage:
    """A search from the start, knowing all that the journal's earlier stages measured."""

    def __init__(self, order: Order, journal: Journal, history: History) -> None:
        self._order, self._journal, self._history = order, journal, history
        problem, source = order.problem, order.source
        self._objective = objective = Objective(problem.hamiltonian, problem.sense, order.cvar)
        objective.mend = problem._mended
        self.meter = Meter(source, objective, journal, order.budget, order.max_jobs)
        search = ControlSearch(objective)
        search.prepare()
        self._judge = Judge(problem, objective, search, order.settings)
        self._assessor = Assessor(
            objective, source.template, order.outer._state_term(), source.shots is None
        )
        self._answers = 1 if order.settings is None else len(order.settings)
        self._states: deque[Floats] = deque(maxlen=_STATES_KEPT)
        self._estimates: list[Estimate] | None = None
        self._task = Task(
            objective=objective,
            space=analyze(source.template, objective.terms, problem.sense == "max"),
            circuit=source.template,
            inner=order.inner,
            search=search,
            pool=ShotPool(self._judge.rank),
            rng=np.random.default_rng([journal.seed or 0, journal.stage]),
            minimax=problem.sense != problem.outer_sense,
            initial_controls=order.initial_controls,
            initial_point=order.initial_point,
            settings=order.settings,
            max_rows=source.max_rows,
        )
        self.meter.reserved_rows = self._assessor.reserve(order.budget, self._answers)
        self._calibration_rows = 0
        if order.mitigate_readout:
            self._calibration_rows = 2 * min(max(order.budget // 50, 1), 2 * MOST_REPEATS)
        self._check_limits()
        history.begin(objective, self._answers)

    def run(self) -> list[BilevelResult]:
        try:
            return self._results(*self._search_and_assess())
        except DivergedError:
            raise
        except KeyboardInterrupt:
            if not self._task.incumbents:
                raise
            return self._results("interrupted", "Interrupted.")
        except Exception as error:
            at_stake = self.meter.has_submitted or self._task.incumbents
            if not at_stake and isinstance(error, ValueError | TypeError):
                raise
            results = []
            # The fault may lie in the user's coefficient function, which a result needs too.
            with contextlib.suppress(Exception):
                results = self._results("failed", f"Failed: {error}.")
            sweep = self._order.settings is not None
            partial = (SweepResult(tuple(results)) if sweep else results[0]) if results else None
            if not isinstance(error, CallbackError):
                raise RunError(str(error) or repr(error), partial) from error
            failure = error.failure
        # The user's own exception goes back to them as it was, with the result attached.
        vars(failure)["result"] = partial
        failure.add_note("The run's partial result is this exception's .result")
        raise failure

    def _search_and_assess(self) -> tuple[Status, str]:
        status: Status = "finished"
        message = ""
        try:
            if self._recover():
                self._update_limits()
                return status, self._why_finished()
            if self._search():
                status, message = "callback", "The callback stopped the run."
        except CapReachedError as error:
            if not self._task.incumbents:
                raise ValueError(f"the run cannot start: {error}") from None
            status, message = "cap", f"Stopped at the cap: {error}."
        if not self._task.incumbents:
            raise ValueError(
                f"budget must leave room for a search: the checkpoint has spent "
                f"{self.meter.usage.evaluations} of {self._order.budget}, on another ansatz"
            )
        message = message or self._why_finished()
        # With a checkpoint a stop is a pause, and the final job belongs to the run's true end.
        if status != "callback" or not self._journal.durable:
            with contextlib.suppress(CapReachedError):
                self._assess()
        if self._journal.error is not None:
            message += f" The last job is not in the checkpoint: {self._journal.error}."
        return status, message

    def _recover(self) -> bool:
        """Take in earlier stages. Returns whether they already hold this run's final job."""
        meter, task = self.meter, self._task
        earlier = meter.recover()
        if self._calibration_rows:
            meter.calibrate(self._calibration_rows, earlier)
        last: Entry | None = None
        for entry in earlier:
            if entry.kind != "calibration" and entry.circuit != self._order.source.digest:
                assert entry.bits is not None
                task.pool.add(entry.bits)
            elif entry.kind != "calibration":
                readings = self._take(meter.readings(entry, entry.request))
                if len(unshifted := np.flatnonzero(entry.request.shifts[:, 1] == 0)):
                    task.earlier.append(readings[unshifted])
                last = entry
        spent = meter.rows_left <= meter.reserved_rows + 2 or meter.jobs_left in (0, 1)
        if last is None or last.kind != "final" or not spent or task.settings is not None:
            return False
        rows = task.earlier[-1]
        point, controls = rows.request.points[0], rows.request.controls[0]
        same = (rows.request.points == point).all(1) & (rows.request.controls == controls).all(1)
        rows = rows[np.flatnonzero(same)]
        value = float(self._objective.values(rows, controls).mean())
        task.incumbents = [Incumbent(point, controls, value, rows)]
        self._estimates = [self._assessor.estimate(rows, controls)]
        self._history.add(meter.trail, task.incumbents, rows)
        return True

    def _search(self) -> bool:
        """Run the strategy to its end. Returns whether the callback stopped it."""
        meter, task = self.meter, self._task
        self._update_limits()
        with contextlib.closing(self._order.outer._steps(task)) as steps:
            request = next(steps, None)
            if task.incumbents:
                self._history.add(meter.trail, task.incumbents, task.incumbents[0].evidence)
            while request is not None:
                if len(request) > task.rows_left or meter.jobs_for(len(request)) > task.steps_left:
                    break
                readings = self._take(meter.measure(request))
                self._update_limits()
                try:
                    request = steps.send(readings)
                except StopIteration:
                    request = None
                if self._history.add(meter.trail, task.incumbents, readings):
                    return True
        return False

    def _assess(self) -> None:
        meter, task, assessor = self.meter, self._task, self._assessor
        rows = min(meter.reserved_rows, meter.rows_left)
        least = self._answers + assessor.probe_rows if task.circuit.state_dependent else 1
        if rows < least or meter.jobs_left == 0:
            return
        task.incumbents = assessor.share(task.incumbents, rows)
        wanted = [(incumbent.point, incumbent.controls) for incumbent in task.incumbents]
        self._estimates, readings = assessor.measure(meter, wanted, rows, task.rng)
        self._history.add(meter.trail, task.incumbents, self._take(readings))

    def _take(self, readings: Readings) -> Readings:
        self._task.pool.add(readings.bits)
        self._states.extend(readings.correlators)
        return readings

    def _update_limits(self) -> None:
        meter, task = self.meter, self._task
        task.rows_left = max(meter.rows_left - meter.reserved_rows, 0)
        if meter.jobs_left is not None:
            task.jobs_left = max(meter.jobs_left - meter.jobs_for(meter.reserved_rows), 0)

    def _check_limits(self) -> None:
        order, meter = self._order, self.meter
        parts = [self._calibration_rows, 1, meter.reserved_rows]
        purpose = "calibrate, " * order.mitigate_readout + "search and measure the answer afresh"
        if order.budget < sum(parts):
            raise ValueError(
                f"budget must be at least {sum(parts)} evaluations to {purpose}, got {order.budget}"
            )
        jobs = sum(map(meter.jobs_for, parts))
        if order.max_jobs is not None and order.max_jobs < jobs:
            raise ValueError(f"max_jobs must be at least {jobs} to {purpose}, got {order.max_jobs}")
        if self._calibration_rows > order.source.max_rows:
            raise ValueError(
                f"shots must be fewer for the calibration to fit one job, got {order.source.shots}"
            )

    def _why_finished(self) -> str:
        task, order = self._task, self._order
        if task.jobs_left == 0 and self.meter.rows_left > self.meter.reserved_rows + 2:
            return f"Reached max_jobs={order.max_jobs}; raise it to use the rest of the budget."
        if task.objective.terms.is_identity.all() and task.rows_left > 2:
            return "Every bitstring has the same value, so there was little to measure."
        return f"Reached the budget of {order.budget:,} evaluations; raise it to search further."

    def _results(self, status: Status, message: str) -> list[BilevelResult]:
        order, task, meter = self._order, self._task, self.meter
        estimates, prepared_at = self._estimates, [one.controls for one in task.incumbents]
        if estimates is None:
            estimates = [self._assessor.estimate(i.evidence, i.controls) for i in task.incumbents]
            message += " The value comes from the search, not from fresh shots, and may flatter."
            measured_at = [one.evidence.request.controls[0] for one in task.incumbents]
            if task.circuit.state_dependent and not np.array_equal(measured_at, prepared_at):
                prepared_at = measured_at
                message += (
                    " It is that of a circuit built at other controls, which `circuit` holds."
                )
        if estimates[0].gradient_biased:
            message += (
                " The gradient is biased: it leaves out the state's dependence on the controls."
            )
        bits, states = task.pool.bits(), np.array(self._states)
        solutions = self._judge.solutions(bits, [one.controls for one in task.incumbents])
        if not solutions[0].feasible:
            message += " No feasible sample was found."
        if order.settings is None:
            message += order.problem._caveat(task.incumbents[0].controls)
        self._history.catch_up(meter.trail)
        curves = [Curves(self._objective, bits, states, one.controls) for one in task.incumbents]
        if len(self._objective.box) == 1:
            curves = curves[:1] * len(curves)
        return [
            BilevelResult(
                controls=self._objective.box.named(incumbent.controls),
                **vars(estimates[answer]),
                point=incumbent.point.copy(),
                circuit=order.source.template.bind(incumbent.point, prepared_at[answer]),
                best=solutions[answer],
                usage=meter.usage,
                history=tuple(self._history.records[answer]),
                status=status,
                message=message,
                sense=order.problem.sense,
                outer_sense=order.problem.outer_sense,
                backend=", ".join(meter.backends),
                job_ids=tuple(meter.job_ids),
                versions=_versions(),
                _curves=curves[answer],
            )
            for answer, incumbent in enumerate(task.incumbents)
        ]


def _check_room(order: Order, journal: Journal) -> None:
    paid = [entry for entry in journal.entries if entry.bits is not None]
    rows = sum(len(entry.request) for entry in paid)
    if rows > order.budget or len(paid) > (order.max_jobs or len(paid)):
        raise ValueError(
            f"budget and max_jobs count the whole run, and must cover the {rows} evaluations in "
            f"{len(paid)} jobs that the checkpoint already holds"
        )


def _versions() -> dict[str, str]:
    optional = [name for name in ("qiskit_ibm_runtime", "numba") if name in sys.modules]
    packages = ["qiskit_crid", "qiskit", "qiskit_aer", "numpy", "scipy", *optional]
    return {name.replace("_", "-"): _version(name) for name in packages}


@cache
def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"
