"""The limits on an input file, and errors that say where in it they arose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

MAX_BYTES = 16_000_000
MAX_LINES = 600_000
MAX_LINE_LENGTH = 100_000
MAX_NODES = 100_000
MAX_EDGES = 250_000
MAX_ASSETS = 1_000
MAX_CELLS = 4_000_000

# A line number, a description such as "edge 3" where lines mean little, or the whole file.
Place: TypeAlias = int | str | None


class ContentError(ValueError):
    """A fault in a file's content. `opened` adds the file's name."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


@contextmanager
def as_content_error(place: Place = None) -> Iterator[None]:
    """Report a model's refusal as a fault of the file that the model came from."""
    try:
        yield
    except ContentError:
        raise
    except ValueError as error:
        raise ContentError(place, str(error)) from None


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, for formats that are read line by line."""
    for number, line in enumerate(text.split("\n"), start=1):
        check_limit(number, len(line), MAX_LINE_LENGTH, "characters in a line")
        if line.strip():
            yield number, line


def check_limit(place: Place, count: int, limit: int, things: str) -> None:
    """Refuse more than `limit` things."""
    if count > limit:
        raise ContentError(place, f"there must be at most {limit:,} {things}, got {count:,}")


def shown(value: object) -> str:
    """Quote a piece of a file for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
