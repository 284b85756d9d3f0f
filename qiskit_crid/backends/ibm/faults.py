"""Tells a passing fault of a web service from a lasting one, and words it without secrets."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

LOGIN_ADVICE = (
    "Save a valid API key with QiskitRuntimeService.save_account(token=..., instance=..., "
    "overwrite=True), or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
)
_ACCESS_TOKEN = re.compile(r"(?<=Bearer )[\w.=-]+|eyJ[\w=-]+\.[\w=-]+\.[\w=-]*")
_LONGEST_TEXT = 400
RESUME = "Run again with the same checkpoint to continue"
# What IBM says of a failure that is no fault of the job: an internal error, or a session's end.
_PASSING_FAILURE = re.compile(r"code (9999|1217)\b|temporar|try again|retry|internal error", re.I)


@dataclass(frozen=True)
class Fault:
    """An exception boiled down to what is safe to keep.

    Attributes:
        text: Its message, with tokens blanked.
        status: The HTTP status behind it, if there was a reply.
        passing: Whether the same request may succeed later.
        begun: The requests that were begun before it, each as its method and path.
    """

    text: str
    status: int | None
    passing: bool
    begun: tuple[str, ...] = ()


def describe(error: BaseException, tokens: Iterable[str], outer: BaseException | None) -> Fault:
    """Classify `error` by its whole chain: IBM's client wraps one fault in several types.

    `outer` is what the caller was already handling, which joins the chain but is no part of it.
    """
    chain = list(itertools.takewhile(lambda link: link is not outer, _chain(error)))
    status = next(filter(None, map(_status, chain)), None)
    if status is None:
        # Every error of the `requests` library is an OSError.
        passing = any(isinstance(link, OSError | json.JSONDecodeError) for link in chain)
    else:
        passing = status in (408, 429) or status >= 500
    return Fault(redact(str(getattr(error, "message", None) or error), tokens), status, passing)


def failure_is_permanent(reason: str) -> bool:
    """Whether a job would fail for this reason again. IBM bills each try, so in doubt it would."""
    return "Error code" in reason and not _PASSING_FAILURE.search(reason)


def redact(text: str, tokens: Iterable[str]) -> str:
    """`text` on one short line, without these tokens or any access token."""
    for token in filter(None, tokens):
        text = text.replace(token, "***")
    return " ".join(_ACCESS_TOKEN.sub("***", text).split())[:_LONGEST_TEXT]


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _status(error: BaseException) -> int | None:
    for holder in (error, getattr(error, "response", None)):
        status = getattr(holder, "status_code", None)
        if isinstance(status, int) and status >= 400:
            return status
    return None
