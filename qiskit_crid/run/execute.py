"""Runs a question to its result, and hands over what was found however the run ends."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.replay import DivergedError
from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.check import Check
from qiskit_crid.result.records import Record
from qiskit_crid.result.results import RunError
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.driver import Driver
from qiskit_crid.run.history import CallbackError, History
from qiskit_crid.run.question import Outcome, Question, R
from qiskit_crid.run.resume import check_room
from qiskit_crid.run.stopping import Stop


def execute(
    config: RunConfig[R],
    journal: Journal,
    seed: int,
    callback: Callable[[Record], object] | None,
    progress: bool | None,
) -> R:
    """Replay what the journal holds, and go on from there."""
    check_room(config.limits, journal)
    title = config.question.title
    if journal.seed is None:
        journal.begin_stage(journal.stage, seed, title)
    with contextlib.closing(History(config.limits, callback, progress)) as history:
        if _may_replay(journal, seed, title):
            with contextlib.suppress(DivergedError):
                return _checked(config, *_run(config.question, Driver(config, journal, history)))
        journal.begin_stage(journal.stage + 1, seed, title)
        return _checked(config, *_run(config.question, Driver(config, journal, history)))


def rehearse(config: RunConfig[Any], journal: Journal, seed: int) -> Usage:
    """What a run would have used by its end. It makes no result."""
    check_room(config.limits, journal)
    history = History(config.limits, None, False)
    if _may_replay(journal, seed, config.question.title):
        with contextlib.suppress(DivergedError):
            return _usage(Driver(config, journal, history))
    journal.begin_stage(journal.stage + journal.resumed, seed)
    return _usage(Driver(config, journal, history))


def _may_replay(journal: Journal, seed: int, title: str) -> bool:
    return journal.seed == seed and journal.questions.get(journal.stage, title) == title


def _checked(config: RunConfig[R], result: R, outcome: Outcome) -> R:
    """The result with its checks. Whatever goes wrong in them, the result survives."""
    question = config.question
    checks = []
    missing = "verify=0 asks for no check"
    if outcome.cut_short:
        missing = "the run was cut short"
    elif config.work.solves != 0:
        try:
            for check in question.checks(result, outcome):
                checks.append(check)
        except KeyboardInterrupt:
            missing = "the check was interrupted"
        except Exception as error:
            missing = f"the check failed: {error!r}"
    checks += [Check(method=missing)] * (question.answers - len(checks))
    return question.with_checks(result, checks)


def _usage(driver: Driver) -> Usage:
    driver.run()
    return driver.parts.meter.usage


def _run(question: Question[R], driver: Driver) -> tuple[R, Outcome]:
    def finish(stop: Stop) -> tuple[R, Outcome]:
        outcome = driver.outcome(stop)
        outcome.work.start()
        return question.result(outcome), outcome

    parts = driver.parts
    try:
        return finish(driver.run())
    except DivergedError:
        raise
    except KeyboardInterrupt:
        if not parts.state.standings:
            raise
        return finish(Stop("interrupted", "Interrupted."))
    except Exception as error:
        at_stake = parts.meter.has_submitted or parts.state.standings
        if not at_stake and isinstance(error, ValueError | TypeError):
            raise
        partial: Any = None
        # The fault may lie in the user's coefficient function, which a result needs too.
        with contextlib.suppress(Exception):
            if parts.state.standings:
                partial = finish(Stop("failed", f"Failed: {error}."))[0]
        if not isinstance(error, CallbackError):
            raise RunError(str(error) or repr(error), partial) from error
        failure = error.failure
    # The user's own exception goes back to them as it was, with the result attached.
    vars(failure)["result"] = partial
    failure.add_note("The run's partial result is this exception's .result")
    raise failure
