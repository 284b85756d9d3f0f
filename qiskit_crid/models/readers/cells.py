"""What one cell holds: a number in any common spelling, a label, a date or nothing."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qiskit_crid.models.readers.source import shown

CURRENCY_SIGNS = "$€£¥₹"
_CURRENCY = re.compile(rf"^(-?)[{CURRENCY_SIGNS}] ?|\s?[{CURRENCY_SIGNS}]$")
_TYPOGRAPHY = str.maketrans("−–‐‑’\u00a0\u202f\u2009", "----'   ")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>"
    r"\d+(?:[.,]\d*)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?"
    r")(?P<exponent>[eE][-+]?\d+)? ?(?P<percent>%?)"
)
# 1,234 and 1.234 mean different things in different countries.
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:19|20)?\d\d)(?:[ T].*)?"
    rf"|\d{{4}}-(?:0\d|1[0-2])|\d\d?[-. ]+{_MONTH}(?:[-. ]+\d{{2,4}})?|{_MONTH}[-. ]+\d{{2,4}}"
    rf"|{_MONTH}\.? \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
_MISSING = frozenset({"", "-", "--", "–", "—", ".", "?", "na", "n/a", "nan", "null", "none"})
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-ZÜ/0]{3,9}[!?])")


@dataclass(frozen=True)
class NumberStyle:
    """How one file's ambiguous numbers, such as 1,234 and 1.234, are read.

    `comma` and `point` are what that mark stands for before exactly three digits: "." for a decimal
    point, "" for a thousands separator, or None if the file does not show which.
    """

    comma: str | None = None
    point: str | None = "."

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str = "") -> NumberStyle:
        """Infer the style from those numbers in `cells` that can be read only one way."""
        text = "\n".join(cells)
        if "," not in text:
            return cls()
        decimal_marks = set()
        grouped_by_points = False
        for digits in set(re.findall(r"[\d.,]+", text)):
            marks = re.sub(r"\d", "", digits)
            if marks and not _TWO_WAYS.fullmatch(digits) and _NUMBER.fullmatch(digits):
                if marks.count(marks[-1]) == 1:
                    decimal_marks.add(marks[-1])
                grouped_by_points |= len(marks) > 1 and marks[0] == "."
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        if decimal_marks == {","} or (not decimal_marks and delimiter == ";"):
            return cls(comma=".", point="" if grouped_by_points else None)
        return cls(comma="" if decimal_marks == {"."} and delimiter == "," else None)

    def parse(self, cell: str) -> float | None:
        """Return the number in a cell, or None if it holds something else.

        Raises:
            ValueError: The number is ambiguous, or too large for a float.
        """
        if self.point == "." and _PLAIN.fullmatch(cell):
            spelling, scale = cell, 1
        elif found := _NUMBER.fullmatch(plain_signs(cell)):
            spelling = found["sign"] + self._with_point(found) + (found["exponent"] or "")
            scale = 100 if found["percent"] else 1
        else:
            return None
        value = float(spelling) / scale
        if not math.isfinite(value):
            raise ValueError(f"a number must be finite, got {shown(cell)}")
        return value

    def _with_point(self, found: re.Match[str]) -> str:
        digits = found["digits"]
        if found["group"]:
            return digits.replace(found["group"], "").replace(",", ".")
        if found["exponent"] or not _TWO_WAYS.fullmatch(digits):
            return digits.replace(",", ".")
        whole, mark, rest = digits[:-4], digits[-4], digits[-3:]
        meaning = self.comma if mark == "," else self.point
        if meaning is None:
            raise ValueError(
                f"{shown(digits)} may mean {whole}{rest} or a little over {whole}; "
                "write the file's numbers with a decimal point and no thousands separator"
            )
        return whole + meaning + rest


def plain_signs(cell: str) -> str:
    """Replace typographic minus signs and spaces, and full-width characters, with ASCII."""
    if cell.isascii():
        return cell
    return re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), cell).translate(_TYPOGRAPHY)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some style."""
    return _NUMBER.fullmatch(plain_signs(cell)) is not None


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps in accountants' brackets or with a currency sign."""
    return is_number(cell.strip(f"() {CURRENCY_SIGNS}"))


def without_currency(cell: str) -> str:
    """Drop a currency sign before or after a number."""
    return _CURRENCY.sub(r"\1", cell)


def is_fraction(cell: str) -> bool:
    """Whether a cell is a number that is not whole, and so hardly a label or a count."""
    return is_number(cell) and re.search(r"[.,]\d*[1-9]|%|[eE]-", cell) is not None


def is_integer(cell: str) -> bool:
    """Whether a cell is an int as Python would print it, so not 007, +7 or 7.0."""
    return _INTEGER.fullmatch(cell) is not None


def is_count(cell: str) -> bool:
    """Whether a cell is a plain int that is not negative."""
    return is_integer(cell) and not cell.startswith("-")


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date."""
    return _DATE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value."""
    return cell.casefold() in _MISSING or SPREADSHEET_ERROR.fullmatch(cell) is not None


def heading(cell: str) -> str:
    """Reduce a column name to its small letters and digits, dropping a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.casefold())


def clean_label(cell: str) -> str:
    """Give labels that look the same one spelling."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
    return cell.strip()


def alike_labels(labels: Iterable[str]) -> str | None:
    """Remark on two labels that differ only in case or spacing, which is usually a slip."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(" ".join(label.casefold().split()), label)) != label:
            return f"{shown(other)} and {shown(label)} are kept apart; spell each label one way"
    return None


def typed_labels(labels: Sequence[str]) -> list[int] | list[str]:
    """Return ints if every label is a plain int, else the text."""
    return [int(label) for label in labels] if all(map(is_integer, labels)) else list(labels)
