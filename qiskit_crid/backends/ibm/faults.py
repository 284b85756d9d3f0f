"""Tells a transient fault of a web service from a lasting one, and words it without secrets."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qiskit_crid.backends.adapter import Retry

LOGIN_ADVICE = (
    "Save a valid API key with QiskitRuntimeService.save_account(token=..., instance=..., "
    "overwrite=True), or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
)
_ACCESS_TOKEN = re.compile(r"(?<=Bearer )[\w.=-]+|eyJ[\w=-]+\.[\w=-]+\.[\w=-]*")
_LONGEST_TEXT = 400
RESUME = "Run again with the same checkpoint to continue"
REGISTRY = "https://quantum.cloud.ibm.com/docs/errors"

# Codes of IBM's error registry that blame the job itself: it is invalid, too large or too long for
# the device. The 1500s are from IBM's validation of a job's instructions and size.
_PERMANENT_CODES = frozenset(
    [
        *(1001, 1002, 1003, 1005, *range(1101, 1110), 1517, 1520),
        *(3211, 3218, 3220, 3226, 3236, 3237, 3239, 3242, 3243, 3248, 3265, 5201),
        *range(6000, 6004),
        *range(7000, 7007),
        *range(8000, 8024),
    ]
)
# Codes for which the registry says to try again, and those of a session that has ended.
_TRANSIENT_CODES = frozenset([1000, 1006, 1008, 1010, 1011, 5203, 5204, 9999, 1217, 4001])
_TRANSIENT_WORDS = re.compile(r"temporar|try again|retry|internal error", re.IGNORECASE)
_CODE = re.compile(r"Error code (\d+)")


@dataclass(frozen=True)
class Fault:
    """The parts of an exception that are safe to keep.

    Attributes:
        text: Its message, with tokens blanked.
        status: The HTTP status behind it, if there was a reply.
        transient: Whether the same request may succeed later.
        begun: The requests that were begun before it, each as its method and path.
    """

    text: str
    status: int | None
    transient: bool
    begun: tuple[str, ...] = ()


def describe(error: BaseException, tokens: Iterable[str], outer: BaseException | None) -> Fault:
    """Classify `error` by its whole chain: IBM's client wraps one fault in several types.

    `outer` is what the caller was already handling, which joins the chain but is no part of it.
    """
    chain = list(itertools.takewhile(lambda link: link is not outer, _chain(error)))
    status = next(filter(None, map(_status, chain)), None)
    if status is None:
        # Every error of the `requests` library is an OSError.
        transient = any(isinstance(link, OSError | json.JSONDecodeError) for link in chain)
    else:
        transient = status in (408, 429) or status >= 500
    return Fault(redact(str(getattr(error, "message", None) or error), tokens), status, transient)


def retry_after(failure: str) -> Retry:
    """When to send a job again that failed with this message.

    IBM may bill each try. So a failure that is not known to be transient, such as maintenance or a
    new code, stops the run, and is tried again only when the user resumes it.
    """
    found = _CODE.search(failure)
    if found is None:
        return "now"
    if int(found[1]) in _PERMANENT_CODES:
        return "never"
    if int(found[1]) in _TRANSIENT_CODES or _TRANSIENT_WORDS.search(failure):
        return "now"
    return "later"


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
