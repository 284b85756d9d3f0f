"""Node-link JSON, as NetworkX, rustworkx and D3 write it."""

from __future__ import annotations

import json
import re
from typing import Any

from qiskit_crid.models.readers.draft import Draft, Edge
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import MAX_EDGES, MAX_NODES, ContentError, check_limit, shown
from qiskit_crid.models.readers.weights import edge_weight_name, edge_weights, node_weights


class _Integer(str):
    """An integer, kept as text as in every other format: a huge one is slow to convert."""


def parse_node_link(file: InputFile) -> Draft:
    """Read ``{"nodes": [...], "edges": [...]}``, where ``links`` may stand for ``edges``."""
    if re.match(r"\s*(?:\[\s*\[\s*[-\d.]|\{\s*\()", file.text):
        raise ContentError(
            None,
            "this is a printed list, array or dict, which is not read; save a matrix with "
            "numpy.savetxt, or write one entry 'i, j, value' on each row",
        )
    document = _load(file.text)
    keys = [key for key in ("edges", "links") if isinstance(document, dict) and key in document]
    if len(keys) != 1:
        raise ContentError(
            None, "JSON must be a node-link object, with 'nodes' and either 'edges' or 'links'"
        )
    nodes = _entries(document, "nodes", MAX_NODES)
    edges = _entries(document, keys[0], MAX_EDGES)
    directed = document.get("directed", False)
    if not isinstance(directed, bool):
        raise ContentError(None, f"'directed' must be true or false, got {shown(directed)}")

    draft = Draft(directed=directed)
    nodes = [entry if isinstance(entry, dict) else {"id": entry} for entry in nodes]
    _add_nodes(file, draft, nodes)
    for number, edge in enumerate(edges, start=1):
        if not (isinstance(edge, dict) and {"source", "target"} <= edge.keys()):
            raise ContentError(f"edge {number}", "it must be an object with 'source' and 'target'")
    positions = _positions(file, nodes, list(draft.nodes), edges)
    data = [_attributes(f"edge {number}", edge) for number, edge in enumerate(edges, start=1)]
    for number, (edge, weight) in enumerate(zip(edges, edge_weights(file, data), strict=True), 1):
        place = f"edge {number}"
        ends = [_label(place, edge[end]) for end in ("source", "target")]
        source, target = (positions.get(end, end) for end in ends)
        if "nodes" not in document:
            draft.mention_node(place, source)
            draft.mention_node(place, target)
        draft.add_edge(place, source, target, weight)
    if document.get("multigraph") is False:
        _merge_repeats(file, draft)
    return draft


def _load(text: str) -> Any:
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    try:
        return json.loads(text, parse_int=_Integer, object_pairs_hook=_object, strict=False)
    except json.JSONDecodeError as error:
        raise ContentError(
            error.lineno, f"the JSON is broken or cut short at column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise ContentError(None, "the JSON is nested too deeply") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Ignore the case of the keys we read, and refuse a repeat, which would hide a value."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().casefold()
        known = name in ("nodes", "edges", "links", "directed", "id", "source", "target", "weight")
        if known and name in result:
            raise ContentError(None, f"an object must have one {shown(name)}, got two")
        result[name if known else key] = value
    return result


def _entries(document: dict[str, Any], key: str, limit: int) -> list[Any]:
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise ContentError(None, f"'{key}' must be a list")
    check_limit(None, len(entries), limit, key)
    return entries


def _add_nodes(file: InputFile, draft: Draft, nodes: list[dict[str, Any]]) -> None:
    have_ids = any("id" in node for node in nodes)
    data = [_attributes(f"node {number}", node) for number, node in enumerate(nodes, start=1)]
    for index, (node, weight) in enumerate(zip(nodes, node_weights(file, data), strict=True)):
        place = f"node {index + 1}"
        label = node.get("id", "") if have_ids else node.get("name", str(index))
        draft.add_node(place, _label(place, label), weight)


def _positions(
    file: InputFile, nodes: list[dict[str, Any]], labels: list[str], edges: list[dict[str, Any]]
) -> dict[str, str]:
    """The nodes' labels by position, if the links count positions as D3's may; or else nothing."""
    positions = {str(index): label for index, label in enumerate(labels)}
    ends = [edge[end] for edge in edges for end in ("source", "target")]
    if any(isinstance(node.get("id"), _Integer | float) for node in nodes) or not all(
        isinstance(end, _Integer) and end in positions for end in ends
    ):
        return {}
    if set(ends) <= set(labels) and any(positions[end] != end for end in ends):
        doubt = "the links' numbers may be the nodes' labels or their positions in the list"
        if "id" in nodes[0]:
            raise ContentError(
                None, f"{doubt}; write ids and links both as text or both as numbers"
            )
        file.note(None, f"{doubt}; took them as positions, as NetworkX does")
    elif ends and "id" in nodes[0] and not set(ends) <= set(labels):
        file.note(None, "the links match no ids, so took their numbers as positions in 'nodes'")
    return positions


def _merge_repeats(file: InputFile, draft: Draft) -> None:
    """A file that says it is no multigraph has one edge for each pair, as NetworkX reads it."""
    pair = tuple if draft.directed else frozenset
    kept: dict[object, Edge] = {}
    for edge in draft.edges:
        first = kept.setdefault(pair((edge.source, edge.target)), edge)
        if first.weight != edge.weight:
            raise ContentError(
                edge.place,
                f"it repeats {first.place} with another weight, though 'multigraph' is false",
            )
    if repeats := len(draft.edges) - len(kept):
        file.note(None, f"'multigraph' is false, so dropped {repeats:,} repeated edges")
        draft.edges = list(kept.values())


def _label(place: str, value: object) -> str:
    # NetworkX writes the tuples that label a grid as lists.
    if isinstance(value, list) and all(isinstance(part, str | float) for part in value):
        return f"({', '.join(map(str, value))})"
    if not isinstance(value, str | float):
        raise ContentError(place, f"an id must be text or a number, got {_kind(value)}")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _attributes(place: str, entry: dict[str, Any]) -> dict[str, str]:
    """An entry's values as text, with those one level down, where rustworkx keeps its own."""
    inner = [item for value in entry.values() if isinstance(value, dict) for item in value.items()]
    texts = {}
    for name, value in (*inner, *entry.items()):
        if isinstance(value, float):
            texts[name] = f"{value:.17e}"  # Exact, and never mistaken for grouped thousands.
        elif isinstance(value, str):
            texts[name] = value
        elif edge_weight_name(place, [name]) and (place.startswith("edge") or name == "weight"):
            raise ContentError(place, f"a weight must be a number or a formula, got {_kind(value)}")
    return {name: text for name, text in texts.items() if name not in ("source", "target")}


def _kind(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return json.dumps(value)
