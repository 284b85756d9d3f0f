"""The stored form of a result: JSON, with the circuit as QPY inside it."""

from __future__ import annotations

import base64
import io
import json
import numbers
from collections.abc import Hashable
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from qiskit import qpy

from ._support import FilePath, Sense, write_atomically
from ._text import read_text
from .curves import EnvelopeCurve
from .execution.meter import Usage
from .problem import Solution
from .result import BilevelResult, FrozenControls, Record, Status

FORMAT = "qiskit-crid result"
FORMAT_VERSION = 1
_MAX_BYTES = 2**30


class _Model(BaseModel):
    # One shot has an infinite standard error, which JSON can hold only as text.
    model_config = ConfigDict(ser_json_inf_nan="strings")


class _Best(_Model):
    bitstring: str
    assignment: list[tuple[Any, Literal[0, 1]]]
    value: float
    controls: dict[str, float]
    feasible: bool


class _Record(_Model):
    job: int
    evaluations: int
    shots: int
    controls: dict[str, float]
    point: tuple[float, ...]
    value: float
    trial_controls: dict[str, float]
    trial_value: float


class _Stored(_Model):
    format: str
    version: int
    controls: dict[str, float]
    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool
    best: _Best
    usage: Usage
    status: Status
    message: str
    sense: Sense
    outer_sense: Sense
    backend: str
    job_ids: tuple[str, ...]
    versions: dict[str, str]
    point: list[float]
    circuit: str
    history: list[_Record]
    curves: dict[str, EnvelopeCurve]


def write_result(result: BilevelResult, path: FilePath) -> None:
    circuit = io.BytesIO()
    qpy.dump(result.circuit, circuit)
    assignment = [(encode_label(label), bit) for label, bit in result.best.assignment.items()]
    stored = _Stored.model_validate(
        vars(result)
        | {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "best": vars(result.best) | {"assignment": assignment},
            "usage": asdict(result.usage),
            "point": result.point.tolist(),
            "circuit": base64.b64encode(circuit.getvalue()).decode(),
            "history": [vars(record) for record in result.history],
            "curves": dict(result._curves),
        }
    )
    write_atomically(path, stored.model_dump_json() + "\n")


def read_result(path: FilePath) -> BilevelResult:
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{path} is not a whole result saved by qiskit-crid")
    if data.get("version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {data.get('version')!r}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade qiskit-crid"
        )
    try:
        stored = _Stored.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise ValueError(f"{path} is damaged at {where}: {fault['msg']}") from None
    if stored.curves.keys() != stored.controls.keys():
        raise ValueError(f"{path} is damaged: it must hold a curve for each control")
    try:
        (circuit,) = qpy.load(io.BytesIO(base64.b64decode(stored.circuit)))
        assignment = {_decode_label(label): bit for label, bit in stored.best.assignment}
    except Exception as error:  # QPY raises many kinds for bytes that it cannot read.
        raise ValueError(f"{path} is damaged in its circuit or labels: {error}") from None
    values = {k: v for k, v in vars(stored).items() if k not in ("format", "version", "curves")}
    best: dict[str, Any] = vars(stored.best) | {"assignment": assignment}
    values |= {
        "best": Solution(**best),
        "point": np.array(stored.point),
        "circuit": circuit,
        "history": tuple(_record(record) for record in stored.history),
    }
    return BilevelResult(**values, _curves=stored.curves)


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


def _decode_label(stored: Any) -> Hashable:
    if isinstance(stored, list):
        return tuple(map(_decode_label, stored))
    if not isinstance(stored, dict):
        label: Hashable = stored
        return label
    if "float" in stored:
        return float(stored["float"])
    if "frozenset" in stored:
        return frozenset(map(_decode_label, stored["frozenset"]))
    return str(stored["text"])


def _record(stored: _Record) -> Record:
    frozen: dict[str, Any] = {
        name: FrozenControls(getattr(stored, name)) for name in ("controls", "trial_controls")
    }
    return Record(**vars(stored) | frozen)
