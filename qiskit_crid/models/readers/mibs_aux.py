"""MibS's AUX files, in every dialect: which columns and rows of a program are the follower's."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from qiskit_crid.models.programs import Program, ProgramRow, Variable
from qiskit_crid.models.readers.cells import NumberStyle, is_count
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError, numbered_lines, shown
from qiskit_crid.util.checks import Sense

_OLD_KEYS = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")
# For each marker, the old dialect's keys that the words after it belong to, in rotation. Words
# under the key "" are skipped.
_MARKERS = {
    "@NUMVARS": ["N"],
    "@NUMCONSTRS": ["M"],
    "@OBJSENSE": ["OS"],
    "@VARSBEGIN": ["LC", "LO"],
    "@CONSTSBEGIN": ["LR"],
    "@CONSTRSBEGIN": ["LR"],
    **{marker: [""] for marker in ("@NAME", "@MPS", "@LP")},
    **{marker: [] for marker in ("@VARSEND", "@CONSTSEND", "@CONSTRSEND")},
}
_SENSES: dict[str, Sense] = {"1": "min", "-1": "max", "min": "min", "max": "max"}


class _Word(NamedTuple):
    line: int
    text: str


class TwoLevels(NamedTuple):
    """A program with the leader's objective, and the follower's part of it.

    Attributes:
        costs: The follower's objective, which lists all of its variables.
        rows: The places of the follower's rows.
    """

    program: Program
    costs: dict[Hashable, float]
    rows: set[int]
    sense: Sense


def parse_aux(file: InputFile, program: Program) -> TwoLevels:
    """Read the file, and check that it fits the program."""
    words = _words(file.text)
    for key, listing, things in (
        ("N", "LC", "variables"),
        ("N", "LO", "objective coefficients"),
        ("M", "LR", "rows"),
    ):
        _check_count(_only(words, key), len(words[listing]), things)
    if not words["LC"]:
        raise ContentError(words["N"][0].line, "the follower must have a variable, got none")
    marked = "@VARSBEGIN" in file.text.upper()
    if interdiction := bool(words["IC"] or words["IB"]):
        program = _with_interdiction(program, words)
        file.details.append("interdiction")
    labels = [variable.label for variable in program.variables]
    columns = _places(file, words["LC"], labels, "column", marked)
    rows = _places(file, words["LR"], [row.name for row in program.rows], "row", marked)
    if interdiction and min(columns) < len(columns):
        raise ContentError(
            words["LC"][columns.index(min(columns))].line,
            f"in an interdiction file the follower's columns start at {len(columns)}, after the "
            f"leader's, got {min(columns)}",
        )
    costs = {labels[place]: _number(word) for place, word in zip(columns, words["LO"], strict=True)}
    if not words["OS"] and "@NUMVARS" not in file.text.upper():
        file.note(None, "there is no line OS, so took the follower to minimize")
    return TwoLevels(
        program, costs, set(rows), _sense(_only(words, "OS")) if words["OS"] else "min"
    )


def _words(text: str) -> dict[str, list[_Word]]:
    """The values under each of the old dialect's keys, whatever the dialect."""
    words: dict[str, list[_Word]] = defaultdict(list)
    keys: list[str] = []
    listing, turn = False, 0
    for number, line in numbered_lines(text):
        for word in [] if line.lstrip().startswith("#") else line.split():
            if word.upper() in _MARKERS:
                keys, turn = _MARKERS[word.upper()], 0
                listing = word.upper().endswith("BEGIN") or keys == [""]
            elif keys and not word.startswith("@") and not _resumes(word, keys, words):
                words[keys[turn % len(keys)]].append(_Word(number, word))
                turn += 1
                if not listing:
                    keys = []
            elif word.upper() in _OLD_KEYS:
                keys, listing = [word.upper()], False
            else:
                raise ContentError(
                    number,
                    f"expected a key of an AUX file ({', '.join(_OLD_KEYS)}, or a marker such as "
                    f"@VARSBEGIN), got {shown(word)}",
                )
    return words


def _resumes(word: str, keys: list[str], words: dict[str, list[_Word]]) -> bool:
    """Whether a key follows a list that is complete but has no end marker."""
    count = words["M" if keys == ["LR"] else "N"]
    return word in _OLD_KEYS and bool(count) and count[0].text == str(len(words[keys[-1]]))


def _only(words: dict[str, list[_Word]], key: str) -> _Word:
    if len(found := words[key]) != 1:
        marker = [f" (or {name})" for name, keys in _MARKERS.items() if keys == [key]]
        raise ContentError(
            found[1].line if found else None,
            f"an AUX file must give {key}{''.join(marker)} once, got it {len(found)} times",
        )
    return found[0]


def _check_count(count: _Word, found: int, things: str) -> None:
    if count.text != str(found):
        raise ContentError(
            count.line,
            f"this line announces {shown(count.text)} {things}, but the file has {found}",
        )


def _places(
    file: InputFile, words: list[_Word], names: Sequence[Hashable], kind: str, by_name: bool
) -> list[int]:
    """Find columns or rows by name or, in the old dialect, by an index from 0."""
    place = {name: index for index, name in enumerate(names)}
    named = all(word.text in place for word in words)
    if not by_name and all(is_count(word.text) for word in words):
        indices = {str(index): index for index in range(len(names))}
        if not named or all(word.text in indices for word in words):
            if named and any(place[word.text] != indices[word.text] for word in words):
                file.note(words[0].line, f"took the numbers as indices of {kind}s, not as names")
            place = dict(indices.items())
    seen: dict[int, int] = {}
    for line, text in words:
        if text not in place:
            hint = ""
            if is_count(text) and not by_name:
                hint = f", numbered from 0 to {len(names) - 1}"
            raise ContentError(
                line, f"the program has no {kind} {shown(text)} among its {len(names)}{hint}"
            )
        if place[text] in seen:
            raise ContentError(line, f"{kind} {shown(text)} is on line {seen[place[text]]} already")
        seen[place[text]] = line
    return list(seen)


def _with_interdiction(program: Program, words: dict[str, list[_Word]]) -> Program:
    """The enlarged program that the indices refer to, in which the leader opposes the objective.

    It has a leader's bit for each item first. Its rows are the budget, the follower's own, and one
    for each item that takes it away.
    """
    items, budget = program.variables, _only(words, "IB")
    if not len(items) == len(words["IC"]) == len(words["LC"]):
        raise ContentError(
            budget.line,
            f"each of the program's {len(items)} columns must have one IC and one LC, got "
            f"{len(words['IC'])} and {len(words['LC'])}",
        )
    prefix = "remove_"
    while any(str(item.label).startswith(prefix) for item in items):
        prefix += "_"
    bits = [f"{prefix}{item.label}" for item in items]
    costs: dict[Hashable, float] = dict(zip(bits, map(_number, words["IC"]), strict=True))
    links = []
    for bit, item in zip(bits, items, strict=True):
        most = item.high if math.isfinite(item.high) else 1  # Refused later, by its name.
        links.append(ProgramRow(bit, {bit: most, item.label: 1}, high=most))
    return Program(
        [*map(Variable, bits), *items],
        {key: -value for key, value in program.objective.items()},
        [ProgramRow("IB", costs, high=_number(budget)), *program.rows, *links],
        program.sense,
    )


def _number(word: _Word) -> float:
    try:
        value = NumberStyle().parse(word.text)
    except ValueError as error:
        raise ContentError(word.line, str(error)) from None
    if value is None:
        raise ContentError(word.line, f"expected a number, got {shown(word.text)}")
    return value


def _sense(word: _Word) -> Sense:
    sense = _SENSES.get(re.sub(r"^\+|\.0*$|imi[sz]e$", "", word.text.lower()))
    if sense is None:
        raise ContentError(
            word.line, f"the sense must be 1 or MIN, or -1 or MAX, got {shown(word.text)}"
        )
    return sense
