"""Choose the column or attribute that holds the weights, and say so if that is a guess."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from qiskit_crid.models.readers.cells import heading, is_number
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError, Place, shown
from qiskit_crid.util.checks import listed

_WEIGHT_NAMES = frozenset({"weight", "weights", "edgeweight"})
_WEIGHT_SYNONYMS = frozenset({"w", "wt", "value", "cost", "distance", "length", "capacity"})
_IDENTIFIER = re.compile(r"(?:edge)?(?:|id|key|index|unnamed\d*|suid)")
_DESCRIPTION = re.compile(
    r"(?:edge)?(?:label|name|type|kind|colou?r|notes?|comments?|description|date|timestamp"
    r"|timeset|interaction)"
)


def is_weight_name(name: str) -> bool:
    """Whether a column or attribute is called weight, in any case."""
    return heading(name) in _WEIGHT_NAMES


def may_be_weight(name: str) -> bool:
    """Whether a name leaves open that its values are weights."""
    return not (_IDENTIFIER.fullmatch(heading(name)) or _DESCRIPTION.fullmatch(heading(name)))


def edge_weight_name(place: Place, names: Iterable[str]) -> str | None:
    """Choose the column or attribute that holds edge weights, if any is named like one."""
    names = list(names)
    found = [name for name in names if is_weight_name(name)]
    found = found or [name for name in names if heading(name) in _WEIGHT_SYNONYMS]
    if len(found) > 1:
        raise ContentError(
            place,
            f"the weight may be {shown(found[0])} or {shown(found[1])}; "
            "name exactly one of them 'weight'",
        )
    return found[0] if found else None


def edge_weights(file: InputFile, edges: Sequence[Mapping[str, str]]) -> list[str | None]:
    """Each edge's weight: the attribute named like one, or else the only one that is a number."""
    names = list(dict.fromkeys(name for edge in edges for name in edge))
    if any(map(is_weight_name, names)):
        return _called_weight(file, edges, names)
    name = edge_weight_name(None, names)
    if name is None:
        numeric = _numeric(edges, names)
        if len(numeric) == 1 and may_be_weight(numeric[0]):
            name = numeric[0]
            file.note(None, f"took the edges' only number, {shown(name)}, as their weight")
        elif numeric:
            file.note(
                None,
                f"every edge weighs 1, and {listed(numeric)} went unread; to use one as the "
                "weight, name it 'weight'",
            )
    if name is None:
        return [None] * len(edges)
    file.details.append(f"weights from {shown(name)}")
    return [edge.get(name) for edge in edges]


def node_weights(file: InputFile, nodes: Sequence[Mapping[str, str]]) -> list[str | None]:
    """Each node's weight. Nodes carry numbers of many kinds, so no other name is taken for it."""
    names = list(dict.fromkeys(name for node in nodes for name in node))
    alike = [name for name in _numeric(nodes, names) if heading(name) in _WEIGHT_SYNONYMS]
    if alike and not any(map(is_weight_name, names)):
        file.note(
            None,
            f"the nodes' {listed(alike)} went unread; to use one as their weight, name it 'weight'",
        )
    return _called_weight(file, nodes, names)


def _called_weight(
    file: InputFile, entries: Sequence[Mapping[str, str]], names: list[str]
) -> list[str | None]:
    """As in NetworkX, `weight` outranks other spellings where an entry has several."""
    spellings = sorted(filter(is_weight_name, names), key=lambda name: name != "weight")
    values = [[entry[name] for name in spellings if name in entry] for entry in entries]
    if any(len(set(given)) > 1 for given in values):
        file.note(None, f"{listed(spellings)} differ; took the first as the weight")
    return [given[0] if given else None for given in values]


def _numeric(entries: Sequence[Mapping[str, str]], names: list[str]) -> list[str]:
    """The attributes that hold numbers and nothing else, apart from identifiers."""
    holds: dict[str, set[bool]] = {name: set() for name in names}
    for entry in entries:
        for name, value in entry.items():
            if value.strip():
                holds[name].add(is_number(value.strip()))
    return [n for n in names if holds[n] == {True} and not _IDENTIFIER.fullmatch(heading(n))]
