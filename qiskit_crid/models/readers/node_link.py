"""Node-link JSON, as NetworkX and D3 write it."""

from __future__ import annotations

import json
import re
from typing import Any

from qiskit_crid.models.readers.draft import Draft, edge_weight_name, is_weight_name
from qiskit_crid.models.readers.source import MAX_EDGES, MAX_NODES, ContentError, check_limit, shown


def parse_node_link(text: str) -> Draft:
    """Read ``{"nodes": [...], "edges": [...]}``, where ``links`` may stand for ``edges``."""
    document = _load(text)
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
    positions = _add_nodes(draft, nodes)
    for number, edge in enumerate(edges, start=1):
        if not (isinstance(edge, dict) and {"source", "target"} <= edge.keys()):
            raise ContentError(f"edge {number}", "it must be an object with 'source' and 'target'")
    name = edge_weight_name(None, dict.fromkeys(key for edge in edges for key in edge))
    for number, edge in enumerate(edges, start=1):
        place = f"edge {number}"
        ends = [_label(place, edge[end]) for end in ("source", "target")]
        source, target = (positions.get(end, end) for end in ends)
        if "nodes" not in document:
            draft.mention_node(place, source)
            draft.mention_node(place, target)
        draft.add_edge(place, source, target, _weight(place, edge, name))
    return draft


def _load(text: str) -> Any:
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    try:
        # Integers stay text, as in every other format: a huge one is slow to convert.
        return json.loads(text, parse_int=str, object_pairs_hook=_object, strict=False)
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


def _add_nodes(draft: Draft, entries: list[Any]) -> dict[str, str]:
    """Declare the nodes. Where none has an id, return their labels by position, for D3's links."""
    nodes = [entry if isinstance(entry, dict) else {"id": entry} for entry in entries]
    have_ids = any("id" in node for node in nodes)
    for index, node in enumerate(nodes):
        place = f"node {index + 1}"
        label = node.get("id", "") if have_ids else node.get("name", str(index))
        name = next(filter(is_weight_name, node), None)
        draft.add_node(place, _label(place, label), _weight(place, node, name))
    if have_ids or any(label.isdigit() for label in draft.nodes):
        return {}
    return {str(index): label for index, label in enumerate(draft.nodes)}


def _label(place: str, value: object) -> str:
    # NetworkX writes the tuples that label a grid as lists.
    if isinstance(value, list) and all(isinstance(part, str | float) for part in value):
        return f"({', '.join(map(str, value))})"
    if not isinstance(value, str | float):
        raise ContentError(place, f"an id must be text or a number, got {_kind(value)}")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _weight(place: str, entry: dict[str, Any], name: str | None) -> str | None:
    if name is None or name not in entry:
        return None
    value = entry[name]
    if isinstance(value, float):
        return f"{value:.17e}"  # Exact, and never mistaken for grouped thousands.
    if not isinstance(value, str):
        raise ContentError(place, f"a weight must be a number or a formula, got {_kind(value)}")
    return value


def _kind(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return json.dumps(value)
