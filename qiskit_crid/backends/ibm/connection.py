"""Requests to IBM Quantum that outlast transient faults, and whose errors hold no token."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from qiskit_crid.backends import clock
from qiskit_crid.backends.ibm.client import guarded, tokens_of
from qiskit_crid.backends.ibm.faults import LOGIN_ADVICE, RESUME, Fault, describe

_T = TypeVar("_T")
_logger = logging.getLogger(__name__)

# The seconds of each pause after a transient fault: an hour in all. They are counted and not timed,
# so that the hours a laptop sleeps use none of them up.
BACK_OFF = (2.0, 4.0, 8.0, 16.0, 32.0, *[60.0] * 59)


class Connection:
    """Makes requests through one `QiskitRuntimeService`."""

    def __init__(self, service: Any) -> None:
        self.service = service

    def attempt(self, request: Callable[[], _T], seconds: float | None = None) -> _T | Fault:
        """Make a request once. An error is returned as a `Fault`, which holds no token."""
        outer = sys.exception()
        with guarded(seconds=seconds) as begun:
            try:
                return request()
            except Exception as error:
                return replace(describe(error, tokens_of(self.service), outer), begun=tuple(begun))

    def retry(self, request: Callable[[], _T], purpose: str) -> _T | Fault:
        """Repeat a request that costs nothing until it succeeds, or surely will not."""
        pauses = iter(BACK_OFF)
        while isinstance(answer := self.attempt(request), Fault) and answer.transient:
            back_off(pauses, answer, purpose)
        return answer

    def retry_or_raise(self, request: Callable[[], _T], purpose: str) -> _T:
        """As `retry`, but a refusal is raised."""
        if isinstance(answer := self.retry(request, purpose), Fault):
            raise refusal(answer, purpose)
        return answer


def back_off(pauses: Iterator[float], fault: Fault, purpose: str) -> None:
    pause = next(pauses, None)
    if pause is None:
        raise ConnectionError(f"could not {purpose} for an hour ({fault.text}). {RESUME}")
    _logger.warning("could not %s (%s); trying again in %g s", purpose, fault.text, pause)
    clock.sleep(pause)


def refusal(fault: Fault, purpose: str) -> RuntimeError:
    """The error for a request that would only be refused again."""
    if fault.status == 401:
        advice = f"IBM Quantum refused the login. {LOGIN_ADVICE}"
    elif fault.status is None:
        return RuntimeError(f"could not {purpose}: {fault.text}")
    elif "/sessions" in fault.text:
        advice = 'The Open Plan has no sessions: use mode = "job" or "batch"'
    else:
        advice = "Check the instance's access and remaining time on IBM Quantum Platform"
    return RuntimeError(f"could not {purpose} ({fault.text}). {advice}. {RESUME}")
