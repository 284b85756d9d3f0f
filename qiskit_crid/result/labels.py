"""Variables' labels as JSON, and back."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np


def encode_label(label: Hashable) -> Any:
    """A label as JSON. Tuples and frozensets keep their type; any other object becomes its text."""
    if label is None or isinstance(label, bool):
        return label
    if isinstance(label, str):
        return label.encode(errors="backslashreplace").decode()
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, float | np.floating):
        return {"float": repr(float(label))}
    if isinstance(label, tuple):
        return [encode_label(item) for item in label]
    if isinstance(label, frozenset):
        return {"frozenset": sorted(map(encode_label, label), key=repr)}
    return {"text": str(label)}


def decode_label(stored: Any) -> Hashable:
    if isinstance(stored, list):
        return tuple(map(decode_label, stored))
    if not isinstance(stored, dict):
        label: Hashable = stored
        return label
    if "float" in stored:
        return float(stored["float"])
    if "frozenset" in stored:
        return frozenset(map(decode_label, stored["frozenset"]))
    return str(stored["text"])
