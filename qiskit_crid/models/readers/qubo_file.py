"""A QUBO from a matrix or a list of entries, whose formats count an entry in different ways."""

from __future__ import annotations

import re
from collections.abc import Hashable

from qiskit_crid.models.readers.cells import NumberStyle
from qiskit_crid.models.readers.counted import has_counts, parse_qbsolv
from qiskit_crid.models.readers.detect import marked_format
from qiskit_crid.models.readers.draft import Draft
from qiskit_crid.models.readers.formula import Weight, WeightReader
from qiskit_crid.models.readers.graph import parse_graph
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError

# Comments that carry data: the constant of a .qs file, and the kind of dimod's variables.
OFFSET = re.compile(r"^# ?ObjectiveOffset +(\S+)", re.MULTILINE)
VARIABLE_KIND = re.compile(r"^#.*vartype ?[=:] ?(BINARY|SPIN)", re.MULTILINE)


def parse_qubo(
    file: InputFile, format: str, *, stated: bool
) -> tuple[dict[tuple[Hashable, ...], Weight], list[Hashable]]:
    """Return the coefficient of each product of bits, and the bits' labels."""
    if (kind := VARIABLE_KIND.search(file.text)) and kind[1] == "SPIN":
        raise ContentError(None, "its variables are spins, not bits; save the model as BINARY")
    draft = _entries(file, format, stated)
    if bare := next((edge for edge in draft.edges if edge.weight is None), None):
        raise ContentError(bare.place, "an entry of a QUBO must be 'i j value', got no value")
    factor = 2 if _counts_twice(file, draft, format, stated) else 1
    graph = draft.build(file)
    terms: dict[tuple[Hashable, ...], Weight] = {
        (node,): data["weight"] for node, data in graph.nodes.items() if data
    }
    for u, v, data in graph.edges(data=True):
        key = (u,) if u == v else (u, v)
        terms[key] = terms.get(key, 0.0) + (1 if u == v else factor) * data["weight"]
    if offset := OFFSET.search(file.text):
        terms[()] = WeightReader(NumberStyle()).read("ObjectiveOffset", offset[1])
    return terms, list(graph)


def _entries(file: InputFile, format: str, stated: bool) -> Draft:
    if format not in ("qbsolv", "biqmac"):
        return parse_graph(file, format, stated=stated)
    if marked_format(file.text) == "qbsolv":
        return parse_qbsolv(file)
    return parse_graph(file, "gset" if has_counts(file.table) else "edgelist", stated=True)


def _counts_twice(file: InputFile, draft: Draft, format: str, stated: bool) -> bool:
    """Whether an entry off the diagonal stands for its mirror image as well."""
    if format in ("matrix", "mtx"):
        file.details.append("minimizing x'Qx")
        return draft.mirrored
    twice = format in ("biqmac", "gset")
    pairs = {(edge.source, edge.target) for edge in draft.edges if edge.source != edge.target}
    mirrored = {pair for pair in pairs if pair[::-1] in pairs}
    if twice and mirrored:
        if mirrored != pairs:
            edge = next(edge for edge in draft.edges if edge[1:3] in mirrored)
            raise ContentError(
                edge.place,
                "this entry is listed on both sides of the diagonal, and others on one side; "
                "to count each once as it stands, pass format='qbsolv'",
            )
        file.note(None, "both sides of the diagonal are listed, so counted each entry once")
        twice = False
    elif pairs and format == "gset" and not OFFSET.search(file.text):
        file.note(
            None,
            "counted each entry off the diagonal twice, as in BiqMac's files; to confirm, pass "
            "format='biqmac', or to count each once, format='qbsolv'",
        )
    elif pairs and format in ("edgelist", "csv") and not VARIABLE_KIND.search(file.text):
        file.note(
            None,
            "counted each entry off the diagonal once, as in qbsolv's files; to confirm, pass "
            "format='qbsolv', or to count each twice, format='biqmac'",
        )
    file.details.append(f"minimizing, with entries off the diagonal {'twice' if twice else 'once'}")
    return twice
