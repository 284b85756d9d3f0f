"""Drives one stage of a run: from the strategy to the meter and back, then the final job."""

from __future__ import annotations

import contextlib
from dataclasses import asdict, replace
from typing import Any, cast

from qiskit_crid.backends.provider import CapReachedError
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.states import evaluations
from qiskit_crid.metering.entry import Ending
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.replay import DivergedError
from qiskit_crid.result.records import StopReason
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.history import History
from qiskit_crid.run.question import Outcome
from qiskit_crid.run.resume import answered_another, finished_answers, load_earlier
from qiskit_crid.run.stopping import Stop, limit_reached
from qiskit_crid.run.wiring import wire
from qiskit_crid.strategy.outer import LIMIT_REACHED
from qiskit_crid.strategy.steps import Steps, checked_yield, start_steps


class Driver:
    """A search from the start, knowing all that the journal's earlier stages measured."""

    def __init__(self, config: RunConfig[Any], journal: Journal, history: History) -> None:
        self._config = config
        self._journal = journal
        self._history = history
        self.parts = wire(config, journal)
        self._estimates: list[Estimate] | None = None
        history.begin(self.parts.objective, config.question.answers)

    def run(self) -> Stop:
        """Resume, search, measure the answers afresh, and fetch the provider's charges."""
        stop = self._run()
        self.parts.meter.settle(stop.status == "finished")
        return stop

    def _run(self) -> Stop:
        parts, journal = self.parts, self._journal
        try:
            if stop := self._resume():
                return stop
            stop = self._search()
        except CapReachedError as error:
            if not parts.state.standings:
                raise ValueError(f"the run cannot start: {error}") from None
            stop = Stop("cap", f"Stopped at the cap: {error}.")
        # With a checkpoint a callback's stop is a pause, and the final job belongs to the true end.
        if stop.reason != "callback" or not journal.durable:
            with contextlib.suppress(CapReachedError):
                self._measure_answers(stop)
        whole = self._estimates is not None or not self._config.question.needs_final_job
        if stop.status == "finished" and whole and parts.meter.has_submitted:
            # A finished run is not searched again, so what the search had to say is stored too.
            said = [one for one in parts.state.remarks if one not in stop.message]
            journal.ended(
                Ending(self._run_identity(), stop.reason, " ".join([stop.message, *said]))
            )
        if journal.error is not None:
            lost = f" The last job is not in the checkpoint: {journal.error}."
            return replace(stop, message=stop.message + lost)
        return stop

    def outcome(self, stop: Stop) -> Outcome:
        """What has been found so far. There must be an answer."""
        parts = self.parts
        meter = self.parts.meter
        answers = self.parts.state.answers
        self._history.catch_up(meter.trail)
        return Outcome(
            problem=self._config.question.problem,
            objective=parts.objective,
            source=self._config.source,
            space=parts.context.space,
            ranker=parts.ranker,
            state=parts.state,
            estimates=self._estimates
            or [parts.estimator.estimate(one.evidence, one.controls) for one in answers],
            observables=self._config.observables,
            fresh=self._estimates is not None,
            stop=replace(stop, message=stop.message + meter.remarks()),
            improved_late=parts.rules.improved_late(meter.usage),
            usage=meter.usage,
            records=self._history.records,
            backend=", ".join(meter.backends),
            job_ids=tuple(meter.job_ids),
            limits=self._config.limits,
            started=parts.rules.started,
            work=self._config.work,
        )

    def _resume(self) -> Stop | None:
        """Take in the journal's earlier stages.

        If they end with the final job of this same run, take the answers from that job and return
        why the run ended. Otherwise return None, and the search goes on from the stored shots.
        """
        parts = self.parts
        source = self._config.source
        journal = self._journal
        earlier = parts.meter.recover()
        if parts.budget.calibration_rows:
            parts.meter.calibrate(parts.budget.calibration_rows, earlier)
        final = load_earlier(
            earlier, parts.meter, source.digest, parts.state, parts.objective.core.bases
        )
        # If this stage has jobs of its own, that final job ended an earlier, shorter run.
        went_on = any(e.stage == journal.stage and e.kind != "calibration" for e in journal.entries)
        if final is None or went_on or (stop := self._stored_stop()) is None:
            return None
        if answered_another(journal, self._config.question, final, parts.context):
            return None
        answers = finished_answers(
            final, parts.objective, self._config.question.settings, source.template.state_dependent
        )
        if not answers:
            return None
        parts.state.offer(answers, parts.objective)
        self._estimates = [parts.estimator.estimate(one.evidence, one.controls) for one in answers]
        self._history.add(parts.meter.trail, parts.state.standings, final)
        return stop

    def _stored_stop(self) -> Stop | None:
        """Why a run with a stored final job is over: it has the same limits, or no room left."""
        parts, ending = self.parts, self._journal.ending
        if ending is not None and ending.limits == self._run_identity():
            return Stop(cast("StopReason", ending.reason), ending.message)
        if parts.budget.rows_spent:
            return self._limit_reached()
        if parts.budget.jobs_left == 0:
            detail = ": one job is too few to search and measure"
            return self._limit_reached(detail if parts.meter.jobs_left else "")
        return None

    def _search(self) -> Stop:
        """Step the strategy until it ends, or a rule ends it."""
        parts = self.parts
        state = self.parts.state
        meter = self.parts.meter
        method = f"{type(self._config.outer).__name__}.search"
        with contextlib.closing(
            start_steps(self._config.outer.search(parts.context), method)
        ) as steps:
            step = _advance(steps, None, method)
            known = [one.evidence for one in state.answers[:1]] or state.earlier[-1:]
            self._history.add(meter.trail, state.standings, next(iter(known), None))
            while isinstance(step, Request) and parts.budget.fits(self._cost(step)):
                if stop := self._ended_here():
                    return stop
                readings = meter.measure(step)
                state.take(readings, meter.usage.jobs)
                step = _advance(steps, readings, method)
                if self._history.add(meter.trail, state.standings, readings):
                    return Stop("callback", "The callback stopped the run.")
                stop = parts.rules.after_job(meter.usage)
                if stop is not None and isinstance(step, Request) and not meter.replaying:
                    return stop
        # A search that wants less than the checkpoint holds must not leave paid jobs unread.
        if self._config.question.single_request and meter.replaying:
            raise DivergedError
        if not state.standings:
            raise ValueError(self._why_no_answer(step, method))
        return self._why_ended(step, method)

    def _ended_here(self) -> Stop | None:
        """With no final job to mark its end, a finished run ends where its journal does."""
        ending, stored = self._journal.ending, self._journal.entries
        if (
            self._config.question.needs_final_job
            or not ending
            or ending.limits != self._run_identity()
        ):
            return None
        if self.parts.meter.usage.jobs < sum(entry.bits is not None for entry in stored):
            return None
        return Stop(cast("StopReason", ending.reason), ending.message)

    def _cost(self, request: Request) -> int:
        return evaluations(self.parts.objective.core.bases, request)

    def _why_ended(self, step: Request | str | None, method: str) -> Stop:
        budget = self.parts.budget
        if isinstance(step, str) and step != LIMIT_REACHED:
            return Stop("strategy", step)
        if step == LIMIT_REACHED or budget.rows_spent or budget.jobs_left == 0:
            return self._limit_reached()
        if isinstance(step, Request):
            return self._limit_reached(
                f": the search asked for {self._cost(step):,} rows with {budget.rows_left:,} left"
            )
        return Stop(
            "strategy",
            f"{method} returned after {self.parts.meter.usage.evaluations:,} evaluations and gave "
            "no reason; it should return a sentence that says why.",
        )

    def _why_no_answer(self, step: Request | str | None, method: str) -> str:
        budget, spent = self.parts.budget, self.parts.meter.usage.evaluations
        solver = f"{type(self._config.inner).__name__}.solve"
        if self._journal.resumed and not self.parts.state.states and not budget.fits(1):
            return (
                f"budget must leave room for a search: the checkpoint has spent {spent} of "
                f"{self._config.limits.rows}, on another ansatz"
            )
        if isinstance(step, Request) and not self.parts.state.states:
            return (
                f"the first job of {method} and {solver} asks for {self._cost(step):,} rows, but "
                f"the limits leave {budget.rows_left:,}; keep within context.rows_left and "
                "context.rows, or raise the budget"
            )
        culprit = f"{method} or {solver}" if isinstance(step, Request) else method
        return (
            f"the search ended after {spent:,} evaluations without an answer: {culprit} must call "
            "context.offer"
        )

    def _limit_reached(self, detail: str = "") -> Stop:
        budget = self.parts.budget
        return limit_reached(
            self._config.limits, budget.jobs_left == 0 and not budget.rows_spent, detail
        )

    def _measure_answers(self, stop: Stop) -> None:
        parts = self.parts
        state = self.parts.state
        estimator = self.parts.estimator
        rows = parts.budget.final_rows(stop.early)
        if not state.answers or rows < estimator.least_rows(len(state.answers)):
            return
        state.offer(estimator.share(state.answers, rows), parts.objective)
        wanted = [(answer.point, answer.controls) for answer in state.answers]
        self._estimates, readings = estimator.measure(
            parts.meter, wanted, rows, parts.context.rng, [one.evidence for one in state.answers]
        )
        state.offer(estimator.with_evidence(state.answers, readings), parts.objective)
        state.take(readings, parts.meter.usage.jobs)
        self._history.add(parts.meter.trail, state.standings, readings)

    def _run_identity(self) -> dict[str, float | None]:
        """What a later call must share with this one to be the same run."""
        return {
            **{k: v for k, v in asdict(self._config.limits).items() if k != "ceiling"},
            "seed": self._journal.seed,
            "shots": self._config.source.shots,
            "answers": self._config.question.answers,
        }


def _advance(steps: Steps, readings: Readings | None, method: str) -> Request | str | None:
    """The strategy's next request or, if it has ended, what it returned."""
    try:
        return checked_yield(next(steps) if readings is None else steps.send(readings), method)
    except StopIteration as ended:
        return None if ended.value is None else str(ended.value)
