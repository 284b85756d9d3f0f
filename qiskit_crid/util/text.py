"""Decode a text file, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from qiskit_crid.util.files import FilePath

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY_SIGNATURES = (
    (b"PK\x03\x04", "a workbook (.xlsx, .ods) or zip archive: save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "an old Office file (.xls), or one with a password: save it as CSV"),
    (b"\x93NUMPY", "a NumPy array: save it with numpy.savetxt"),
    (b"PAR1\x15", "a Parquet file: save it as CSV"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive: unpack it first"),
    (b"\x1f\x8b", "a gzip archive: unpack it first"),
    (b"\xfd7zXZ", "an xz archive: unpack it first"),
    (b"%PDF-", "a PDF document: save the data as plain text"),
    (b"{\\rtf", "a rich-text document: save it as plain text"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,99}encoding\s*=\s*["']([\w.-]{1,40})["']""")
# What other code pages look like when read as Windows-1252: runs of accented letters,
# symbols inside words, accented capitals after small letters, and bytes it leaves undefined.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f]{4}|[\ufffdƒ†‡ˆ‹›˜¤¦¨¬¯¸Ÿ]|[a-z][À-ÖØ-ÞŠŒŽ]"
    r"|[^\W\d_][‚„…‰•¡¢£¥§©±¶¹³¼½¾¿÷][^\W\d_]|[£¥][À-ÿ]"
)


def read_text(path: FilePath, *, max_bytes: int, encoding: str | None = None) -> str:
    """Return a file's text, with no byte-order mark and every line ended by a line feed.

    A byte-order mark decides the encoding, then `encoding`, then an XML declaration. Failing
    those, the file is UTF-16 or UTF-32 if its zero bytes say so, else UTF-8, else Windows-1252
    if that gives plausible Western text. Errors never quote the file, which may hold a token.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: It is a folder, binary, over `max_bytes`, or in an unknown encoding.
    """
    return decode_text(path, read_bytes(path, max_bytes), encoding)[0]


def decode_text(path: FilePath, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Decode as `read_text` does, and say whether Windows-1252 was guessed."""
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        raise ValueError(f"{path} must be a text file, got a tar archive: unpack it first")
    for signature, kind in _BINARY_SIGNATURES:
        if data.startswith(signature):
            raise ValueError(f"{path} must be a text file, got {kind}")
    marked = _decode(path, data, encoding)
    text = _decode_western(path, data) if marked is None else marked
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(f"{path}, line {line}: must be text, got binary data; save it as UTF-8")
    return text, marked is None


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    """Return a file's bytes, refusing a folder or more than `max_bytes`."""
    source = Path(path)
    if source.is_dir():
        raise ValueError(f"{path} must be a file, got a folder")
    if source.stat().st_size <= max_bytes:
        with source.open("rb") as file:
            data = file.read(max_bytes + 1)  # A pipe has no size until it is read.
        if len(data) <= max_bytes:
            return data
    raise ValueError(f"{path} is too large: it must be at most {max_bytes:,} bytes")


def _decode(path: FilePath, data: bytes, encoding: str | None) -> str | None:
    for mark, marked in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return _decode_as(path, data, marked)
    if encoding is not None:
        return _decode_as(path, data, encoding)
    if wide := _wide_encoding(data):
        return _decode_as(path, data, wide)
    declared = _DECLARED_ENCODING.match(data)
    # A file saved again as UTF-8 keeps its old declaration, so valid UTF-8 overrides it.
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode_as(path, data, declared[1].decode("ascii"))
    return None


def _decode_western(path: FilePath, data: bytes) -> str:
    text = data.decode("cp1252", errors="replace")
    if (odd := _NOT_WESTERN.search(text)) and not _CONTROL_CHARACTER.search(text):
        line = len(data[: odd.start() + 1].splitlines())
        raise ValueError(
            f"{path}, line {line}: the text is neither UTF-8 nor Western European; save it as "
            "UTF-8, or name its encoding (such as cp1250, cp1251, mac_roman or shift_jis)"
        )
    return text


def _decode_as(path: FilePath, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        problem = "its encoding must be one that Python knows, such as utf-8 or cp1252"
    except UnicodeError:
        problem = f"it is not valid {encoding} text; it may be binary, cut short or mislabelled"
    # Raised out here because a UnicodeError, kept as context, would carry the whole file.
    raise ValueError(f"cannot read {path}: {problem}")


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where ASCII characters leave zero bytes."""
    head = data[:4096]
    if b"\0" not in head or len(data) % 2:
        return None
    if len(data) % 4 == 0:
        if not any(head[3::4]) and head[2::4].count(0) > len(head) / 8:
            return "utf-32-le"
        if not any(head[0::4]) and head[1::4].count(0) > len(head) / 8:
            return "utf-32-be"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
