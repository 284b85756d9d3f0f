"""Rewrite LP and MPS files, as Gurobi, CPLEX and COIN write them, into what HiGHS reads.

Every rewriting keeps each line in its place, so that a message can give the line's number.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from qiskit_crid.models.objectives import MOST_OBJECTIVES
from qiskit_crid.models.readers.source import ContentError, check_limit, shown

# Gurobi names variables x[1,2] or open[new-york], where HiGHS allows brackets only round products.
_INDEXED_NAME = re.compile(r"(?<![\w.#])[^\W\d][\w.#]*+(?:\[[^\s\[\]]*+\][\w.#]*+)++")
# Within such a name, each operator is swapped for a character of Unicode's private range.
_HIDE = {ord(mark): 0xE000 + ord(mark) for mark in "[]+-*/^:<>=\\"}
_RESTORE = {hidden: mark for mark, hidden in _HIDE.items()}
_UNREAD_SECTIONS = {
    "lp": r"(?:(?:lazy|general) constraints|user cuts|sos|pwl(?:obj)?|scenario \S+)",
    "mps": r"(?:LAZYCONS|USERCUTS|SOS|INDICATORS|GENCONS|PWLOBJ|SCENARIOS|QCMATRIX \S+)",
}
_SEVERAL = re.compile(
    r"(?ims)^[^\S\n]*+(m(?:ax|in)\w*+) ++multi-objectives?\b(.*?)"
    r"(?=^[^\S\n]*+(?:subject to|such that|s\.?t\b|bounds|binar|generals?\b|end\b)|\Z)"
)
_OBJECTIVE_NAME = re.compile(r"(?m)^[^\S\n]*+([^\s:]++):")
_ATTRIBUTE = re.compile(r"(?i)\b(priority|weight|abstol|reltol) *= *(\S+)")
# A row of type N, perhaps with its priority, weight and two tolerances.
_N_ROW = re.compile(r"(?m)^[^\S\n]*+N[^\S\n]++(\S++)((?:[^\S\n]++[-+.\deE]++){4})?[^\S\n]*+$")
_INTEGER_BOUND = re.compile(r"(?m)^([^\S\n]*+)(UI|LI)((?:[^\S\n]++\S++){2,3})[^\S\n]*+$")


class Objective(NamedTuple):
    """One of a file's objectives.

    Attributes:
        text: The file with this objective alone.
        opposed: Whether a negative weight gives it the sense opposite to the file's.
    """

    text: str
    opposed: bool


def hide_operators(text: str) -> str:
    """An LP file whose names hold no bracket, sign or other operator."""
    return _INDEXED_NAME.sub(lambda name: name[0].translate(_HIDE), text)


def restore_operators(text: str) -> str:
    """A name or a message, with the names as the file has them."""
    return text.translate(_RESTORE)


def check_sections(text: str, format: str) -> None:
    """Refuse a section that states more than linear rows, naming it."""
    if found := re.search(rf"(?im)^{_UNREAD_SECTIONS[format]}[^\S\n]*+$", text):
        advice = "only linear rows are supported"
        if re.match("(?i)lazy|user", found[0]):
            advice = "move its rows among the ordinary ones"
        raise ContentError(
            text.count("\n", 0, found.start()) + 1,
            f"the section {shown(found[0].strip())} is not read; {advice}",
        )


def plain_integer_bounds(text: str) -> tuple[str, set[str]]:
    """An MPS file without integer bounds such as COIN's 1e30, and the integers that had them."""
    integers = set()

    def rewrite(line: re.Match[str]) -> str:
        name, value = line[3].split()[-2:]
        if re.fullmatch(r"[-+]?\d{1,9}(?:\.0*)?", value):
            return line[0]
        integers.add(name)
        return line[1] + {"UI": "UP", "LI": "LO"}[line[2]] + line[3]

    head, title, bounds = text.partition("\nBOUNDS")
    return head + title + _INTEGER_BOUND.sub(rewrite, bounds), integers


def declares_objectives(text: str, format: str) -> bool:
    """Whether the file says that it has several objectives, which spare N rows need not be."""
    if format == "lp":
        return _SEVERAL.search(text) is not None
    return any(row[2] for row in _n_rows(text))


def split_objectives(text: str, format: str) -> dict[str, Objective]:
    """Each objective of a file, by name; none for an LP file that does not declare several."""
    pairs = _lp_objectives(text) if format == "lp" else _mps_objectives(text)
    if len(dict(pairs)) < len(pairs):
        raise ContentError(None, "each objective must have a name of its own")
    return dict(pairs)


def _lp_objectives(text: str) -> list[tuple[str, Objective]]:
    text = hide_operators(re.sub(r"(?m)(?<!\S)\\.*", "", text))
    if not (section := _SEVERAL.search(text)):
        return []
    starts = list(_OBJECTIVE_NAME.finditer(section[2]))
    if not starts or section[2][: starts[0].start()].strip():
        raise ContentError(None, "each of several objectives must start with its name and a colon")
    check_limit(None, len(starts), MOST_OBJECTIVES, "objectives")
    ends = [*(start.start() for start in starts[1:]), len(section[2])]
    objectives = []
    for start, end in zip(starts, ends, strict=True):
        own = section[2][start.start() : end]
        attributes = {key.lower(): value for key, value in _ATTRIBUTE.findall(own)}
        above = "\n" * section[2].count("\n", 0, start.start())
        below = "\n" * section[2].count("\n", end)
        alone = f"{text[: section.end(1)]}{above}{_ATTRIBUTE.sub('', own)}{below}"
        opposed = attributes.get("weight", "1").startswith("-")
        name = restore_operators(start[1])
        objectives.append((name, Objective(alone + text[section.end() :], opposed)))
    return objectives


def _n_rows(text: str) -> list[re.Match[str]]:
    return list(_N_ROW.finditer(text.partition("\nCOLUMNS")[0]))


def _mps_objectives(text: str) -> list[tuple[str, Objective]]:
    """The chosen row stays the objective. The others become ordinary rows, to be left out."""
    rows = _n_rows(text)
    check_limit(None, len(rows), MOST_OBJECTIVES, "objectives")
    objectives = []
    for chosen in rows:
        alone = text
        for row in reversed(rows):
            kind = "N" if row is chosen else "G"
            alone = f"{alone[: row.start()]} {kind}  {row[1]}{alone[row.end() :]}"
        opposed = chosen[2] is not None and chosen[2].split()[1].startswith("-")
        objectives.append((chosen[1], Objective(alone, opposed)))
    return objectives
