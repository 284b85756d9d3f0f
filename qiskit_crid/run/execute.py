"""Runs a question to its result, and hands over what was found however the run ends."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.replay import DivergedError
from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.records import Record
from qiskit_crid.result.results import RunError
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.driver import Driver
from qiskit_crid.run.history import CallbackError, History
from qiskit_crid.run.question import Question, R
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
    journal.begin_stage(journal.stage, seed if journal.seed is None else journal.seed)
    with contextlib.closing(History(config.limits.budget, callback, progress)) as history:
        if journal.seed == seed:
            with contextlib.suppress(DivergedError):
                return _run(config.question, Driver(config, journal, history))
        journal.begin_stage(journal.stage + 1, seed)
        return _run(config.question, Driver(config, journal, history))


def rehearse(config: RunConfig[Any], journal: Journal, seed: int) -> Usage:
    """What a run would have used by its end. It makes no result."""
    check_room(config.limits, journal)
    history = History(None, None, False)
    if journal.seed == seed:
        with contextlib.suppress(DivergedError):
            return _usage(Driver(config, journal, history))
    journal.begin_stage(journal.stage + journal.resumed, seed)
    return _usage(Driver(config, journal, history))


def _usage(driver: Driver) -> Usage:
    driver.run()
    return driver.parts.meter.usage


def _run(question: Question[R], driver: Driver) -> R:
    parts = driver.parts
    try:
        return question.result(driver.outcome(driver.run()))
    except DivergedError:
        raise
    except KeyboardInterrupt:
        if not parts.state.answers:
            raise
        return question.result(driver.outcome(Stop("interrupted", "Interrupted.")))
    except Exception as error:
        at_stake = parts.meter.has_submitted or parts.state.answers
        if not at_stake and isinstance(error, ValueError | TypeError):
            raise
        partial: Any = None
        # The fault may lie in the user's coefficient function, which a result needs too.
        with contextlib.suppress(Exception):
            if parts.state.answers:
                partial = question.result(driver.outcome(Stop("failed", f"Failed: {error}.")))
        if not isinstance(error, CallbackError):
            raise RunError(str(error) or repr(error), partial) from error
        failure = error.failure
    # The user's own exception goes back to them as it was, with the result attached.
    vars(failure)["result"] = partial
    failure.add_note("The run's partial result is this exception's .result")
    raise failure
