"""Unpack compressed files and workbooks, with the size limit on what comes out."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple
from xml.etree import ElementTree

from qiskit_crid.models.readers.source import MAX_BYTES, MAX_CELLS, ContentError, check_limit, shown
from qiskit_crid.util.checks import listed
from qiskit_crid.util.extras import require_extra

_ZIP = b"PK\x03\x04"
_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "xz": rb"\xfd7zXZ", "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)"}
_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,18})""")


class Sheet(NamedTuple):
    """One sheet of a workbook.

    Attributes:
        text: Its cells, separated by tabs.
        others: The names of the other sheets with data.
        doubtful: The addresses of formulas whose stored value may not have been calculated.
    """

    text: str
    name: str
    others: list[str]
    doubtful: list[str]


def unpack(data: bytes) -> tuple[bytes, str | None]:
    """The content of a gzip, xz, bz2 or one-file zip archive and its kind, or the data as it is."""
    for kind, signature in _COMPRESSIONS.items():
        if re.match(signature, data):
            module = {"gzip": gzip, "xz": lzma, "bz2": bz2}[kind]
            with _unpacking(kind), module.open(io.BytesIO(data)) as file:
                content: bytes = file.read(MAX_BYTES + 1)
            _check_size(len(content))
            return content, kind
    if not data.startswith(_ZIP) or is_workbook(data):
        return data, None
    members = _members(data)
    if "content.xml" in members:
        raise ContentError(None, "this is an OpenDocument file; save it as .xlsx or CSV")
    if len(members) != 1:
        raise ContentError(
            None, f"a zip archive must hold one file, got {listed(members)}; unpack it"
        )
    return members.popitem()[1], "zip"


def is_workbook(data: bytes) -> bool:
    """Whether the data is an .xlsx file."""
    if not data.startswith(_ZIP):
        return False
    with _unpacking("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheet_text(data: bytes, sheet: str | None) -> Sheet:
    """The sheet of this name, or by default the first visible one that is not empty."""
    calamine = require_extra("python_calamine", "excel", "reading an .xlsx file")
    members = _members(data)
    for name, content in members.items():
        if name.startswith("xl/worksheets/"):
            _check_extent(content)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise ContentError(
                None, f"the sheet must be one of {listed(book.sheet_names)}, got {shown(sheet)}"
            )
        visible = calamine.SheetVisibleEnum.Visible
        names = [sheet] if sheet else [s.name for s in book.sheets_metadata if s.visible == visible]
        filled = [name for name in names if book.get_sheet_by_name(name).width]
        if not filled:
            raise ContentError(None, "the workbook is empty")
        rows = book.get_sheet_by_name(filled[0]).to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise ContentError(None, f"the workbook is damaged: {shown(error)}") from None
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row] for row in rows)
    _check_size(text.tell())
    doubtful = _doubtful_formulas(members, filled[0])
    return Sheet(text.getvalue(), filled[0], filled[1:], doubtful)


def _doubtful_formulas(members: dict[str, bytes], sheet: str) -> list[str]:
    """The formulas that may not have been calculated. A sheet on which none was is refused.

    Libraries that write workbooks do not calculate. They store no value for a formula, or store 0
    and mark the workbook to be calculated when it is opened.
    """

    def elements(part: str, tag: str) -> list[ElementTree.Element]:
        if not re.search(rb"[<:]%b[\s>/]" % tag.encode(), content := members.get(part, b"")):
            return []
        if b"<!DOCTYPE" in content:
            raise ContentError(None, "the workbook is damaged: it declares XML entities")
        try:
            return ElementTree.fromstring(content).findall(f".//{{*}}{tag}/..")
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise ContentError(None, f"the workbook is damaged: {shown(error)}") from None

    book = [one for parent in elements("xl/workbook.xml", "sheet") for one in parent]
    keys = {key for one in book if one.get("name") == sheet for key in one.attrib.items()}
    ids = {value for key, value in keys if key.endswith("}id")}
    links = [one for root in elements("xl/_rels/workbook.xml.rels", "Relationship") for one in root]
    parts = [link.get("Target", "") for link in links if link.get("Id") in ids]
    cells = [c for part in parts for c in elements(f"xl/{re.sub('^/?xl/', '', part)}", "f")]
    stale = re.search(rb"fullCalcOnLoad=.(?:1|true)", members["xl/workbook.xml"]) is not None
    doubtful = []
    for cell in cells:
        value = cell.findtext("{*}v")
        # A formula may well give an empty text.
        empty = not value and cell.get("t") not in ("str", "inlineStr")
        if empty or (stale and value in ("0", "")):
            doubtful.append(cell.get("r", "?"))
    if doubtful and len(doubtful) == len(cells):
        raise ContentError(
            None,
            f"the formulas in {listed(doubtful)} of the sheet {shown(sheet)} were never "
            "calculated; open the workbook in a spreadsheet, recalculate it and save it",
        )
    return doubtful


def _cell_text(cell: object) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).split())  # A line break would shift the rows' numbers.
    # A fourth decimal keeps 1.234 from being taken for grouped thousands.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))


def _check_extent(sheet: bytes) -> None:
    """The reader fills the rectangle up to the last cell, however few cells the file lists."""
    addresses = _CELL_ADDRESS.findall(sheet)
    height = max((int(row) for _, row in addresses), default=0)
    columns = {column.upper() for column, _ in addresses}
    width = max((reduce(lambda n, c: 26 * n + c - 64, name, 0) for name in columns), default=0)
    check_limit(None, height * width, MAX_CELLS, "cells in a sheet, empty ones included")


def _members(data: bytes) -> dict[str, bytes]:
    members, size = {}, 0
    with _unpacking("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for entry in archive.infolist():
            if not (entry.is_dir() or entry.filename.startswith("__MACOSX/")):
                with archive.open(entry) as file:
                    members[entry.filename] = content = file.read(MAX_BYTES + 1)
                size += len(content)
                _check_size(size)
    return members


@contextmanager
def _unpacking(kind: str) -> Iterator[None]:
    damage = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
    try:
        yield
    except ContentError:
        raise
    except damage:
        raise ContentError(None, f"the {kind} archive is damaged or cut short") from None
    except RuntimeError:
        raise ContentError(
            None, "the zip archive has a password or an unknown compression; unpack it"
        ) from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ContentError(
            None, f"it is too large: unpacked, it must be at most {MAX_BYTES:,} bytes"
        )
