"""The one path from a file's bytes to its text and its table."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from qiskit_crid.models.readers.source import MAX_BYTES, MAX_LINES, ContentError, Place, check_limit
from qiskit_crid.models.readers.table import Table, split_table
from qiskit_crid.models.readers.unpack import is_workbook, sheet_text, unpack
from qiskit_crid.util.checks import listed
from qiskit_crid.util.files import FilePath
from qiskit_crid.util.text import decode_text, read_bytes


@dataclass
class InputFile:
    """A file's content, and what the readers have to say about it.

    Attributes:
        delimiter: Known for a workbook, and found from the text otherwise.
        details: How it was read, in a few words each, for the command's line on it.
        advice: Added to the message of any fault.
        notes: Assumptions made and data left out, each of which becomes a warning.
        stated: Whether the user named the format, which then outranks every guess.
    """

    path: FilePath
    text: str = ""
    delimiter: str | None = None
    details: list[str] = field(default_factory=list)
    advice: str = ""
    notes: list[str] = field(default_factory=list)
    stated: bool = False

    @cached_property
    def table(self) -> Table:
        return split_table(self.text, self.delimiter)

    def note(self, place: Place, text: str) -> None:
        """State an assumption."""
        self.notes.append(self.locate(place, text))

    def locate(self, place: Place, text: str) -> str:
        """Word a message as "file, line: text"."""
        place = f"line {place}" if isinstance(place, int) else place
        return f"{self.path}, {place}: {text}" if place else f"{self.path}: {text}"


@contextmanager
def opened(path: FilePath, encoding: str | None, sheet: str | None = None) -> Iterator[InputFile]:
    """Give a file's content. A fault found in it gains its name; if none is, its notes warn."""
    if sheet is not None and not isinstance(sheet, str):
        raise TypeError(f"sheet must be the name of a sheet, got {sheet!r}")
    file = InputFile(path)
    try:
        _load(file, encoding, sheet)
        yield file
    except ContentError as error:
        raise ValueError(file.locate(error.place, f"{error}{file.advice}")) from None
    for note in file.notes:
        # Past this generator, contextlib and the reader, to the reader's caller.
        warnings.warn(note, stacklevel=4)


def _load(file: InputFile, encoding: str | None, sheet: str | None) -> None:
    data, compression = unpack(read_bytes(file.path, MAX_BYTES))
    if compression:
        file.details.append(compression)
    if is_workbook(data):
        text, name, others, doubtful = sheet_text(data, sheet)
        file.details.append(f"sheet {name!r}")
        file.delimiter = "\t" if "\t" in text else None
        if doubtful:
            file.note(
                None,
                f"the formulas in {listed(doubtful)} hold 0 or nothing, and may never have been "
                "calculated; recalculate the workbook in a spreadsheet, and save it",
            )
        if others:
            file.advice = f" (this is the sheet {name!r}; choose {listed(others)} with sheet=)"
            file.note(None, f"read the sheet {name!r}, not {listed(others)}; choose with sheet=")
    elif sheet is not None:
        raise ContentError(None, "sheet= is for .xlsx workbooks, and this is not one")
    else:
        text, guessed = decode_text(file.path, data, encoding)
        if guessed:
            file.details.append("Windows-1252")
    if not text.strip():
        raise ContentError(None, "the file is empty")
    check_limit(None, text.count("\n"), MAX_LINES, "lines")
    # Text copied from a README or a chat comes with its code fence.
    file.text = re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text
