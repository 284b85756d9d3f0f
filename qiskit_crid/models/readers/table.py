"""Split delimited text into rows, finding the delimiter and dropping what is not data."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qiskit_crid.models.readers.cells import SPREADSHEET_ERROR, is_number
from qiskit_crid.models.readers.source import ContentError, numbered_lines

# How many rows are looked at to tell a delimiter, a header or a format.
SAMPLE_ROWS = 50

_COMMENT = re.compile(r'(?:#|%|//)(?![,;]+[^,;])|"# ')
_TRAILING_COMMENT = re.compile(r"\s#(?!\d)")
_SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_PROSE = re.compile(r"(?=(?:[^ ]*+ ++){4})[^\W\d][^\t,;|]*+")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


class TableRow(NamedTuple):
    """A line's number and its trimmed cells, without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows of a file. A `delimiter` of " " stands for any run of white space."""

    rows: list[TableRow]
    delimiter: str
    # The first line skipped as a comment that could start with a label such as #7.
    hash_line: int | None = None

    @cached_property
    def usual_width(self) -> int:
        """The number of cells in most of the first rows, the larger if there is a tie."""
        widths = [len(row.cells) for row in self.rows[:SAMPLE_ROWS]]
        return max(widths, key=lambda width: (widths.count(width), width))


def split_table(text: str, delimiter: str | None = None) -> Table:
    """Split text into at least one row, skipping blank rows and comments."""
    lines = [
        (number, line)
        for number, line in numbered_lines(_INVISIBLE.sub("", text))
        if not _COMMENT.match(start := line.lstrip()) or SPREADSHEET_ERROR.match(start)
    ]
    if lines and (declared := re.match(r'"?sep=([^\w"])', lines[0][1], re.IGNORECASE)):
        delimiter = declared[1]
        lines = lines[1:]
    elif delimiter is None:
        delimiter = _find_delimiter([line for _, line in lines[:SAMPLE_ROWS]])
    split = _split_words(lines) if delimiter == " " else _split_cells(lines, delimiter)
    rows = [row for row in split if row.cells]
    if not rows:
        raise ContentError(None, "the file holds no data, only comments or empty rows")
    # A table need not start in a sheet's first column.
    if margin := min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows):
        rows = [TableRow(row.line, row.cells[margin:]) for row in rows]
    hashed = re.search(r"(?m)^#\w", text)
    return Table(rows, delimiter, text.count("\n", 0, hashed.start()) + 1 if hashed else None)


def _find_delimiter(lines: list[str]) -> str:
    bare = [_TRAILING_COMMENT.split(_QUOTED.sub("x", line))[0].strip() for line in lines]
    # Commas inside NetworkX's {'weight': 1, ...} separate no cells, nor does padding after one.
    bare = [re.sub(r"(?<=[,;|])\s+|\s\{'.*", "", line) for line in bare]
    # A row of one word (a title, a lone node) has no say, nor has a sentence.
    voters = [line for line in bare if re.search(r"[\s,;|]", line) and not _PROSE.fullmatch(line)]
    for delimiter in "\t;|,":
        having = [line for line in voters if delimiter in line]
        if not having or 2 * len(having) < len(voters):
            continue
        # In a comma-separated file, some labels may hold another delimiter.
        if (
            len(having) < len(voters)
            and all("," in line for line in voters)
            and all(_SEPARATING_COMMA.search(line) for line in having)
        ):
            return ","
        if delimiter == "\t" and any(map(_mixes_tabs_and_spaces, voters)):
            break
        if delimiter == "," and all(map(_has_only_decimal_commas, having)):
            break
        return delimiter
    return " "


def _mixes_tabs_and_spaces(line: str) -> bool:
    return any(
        len(words := cell.split()) > 1
        and all(map(is_number, words))
        and not (column > 1 and is_number(cell.strip()))  # A weight such as 1 234.
        for column, cell in enumerate(line.split("\t"))
    )


def _has_only_decimal_commas(line: str) -> bool:
    """Tell ``a b 0,5`` and ``0,1 0,2`` from ``New York,Boston``."""
    words = line.split()
    if _SEPARATING_COMMA.search(line) or any(word.count(",") > 1 for word in words):
        return False
    if "," not in "".join(words[:2]) or (len(words) > 1 and all(map(is_number, words))):
        return True
    return line.count(",") > 1 and all(is_number(word) for word in words if "," in word)


def _split_words(lines: list[tuple[int, str]]) -> Iterator[TableRow]:
    for number, line in lines:
        data = _TRAILING_COMMENT.split(line)[0] if "#" in line and "#N/A" not in line else line
        if '"' in data:
            yield _trimmed(number, [quoted or word for quoted, word in _WORD.findall(data)])
        else:
            yield TableRow(number, data.split())


def _split_cells(lines: list[tuple[int, str]], delimiter: str) -> Iterator[TableRow]:
    mark = re.escape(delimiter)
    padding = re.compile(rf'(?<=") +(?={mark}|$)')
    comment = re.compile(rf'\s# [^"#{mark}]*$')
    reader = csv.reader(
        (padding.sub("", comment.sub("", line)) + "\n" for _, line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    start = 0
    try:
        for cells in reader:
            yield _trimmed(lines[start][0], cells)
            start = reader.line_num
    except csv.Error as error:
        raise ContentError(
            lines[start][0], f"cannot split the row ({error}); check its quotation marks"
        ) from None


def _trimmed(number: int, cells: list[str]) -> TableRow:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return TableRow(number, cells)
