"""The stored form of a result: JSON, with the circuit as QPY inside it."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from qiskit import qpy

from qiskit_crid.execution.usage import Usage
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.result.labels import decode_label, encode_label
from qiskit_crid.result.records import FrozenControls, Record, Status, StopReason
from qiskit_crid.result.solutions import MOST_STORED
from qiskit_crid.util.checks import Sense
from qiskit_crid.util.files import FilePath, write_atomically
from qiskit_crid.util.formats import Document, Migrations, check_version, migrate
from qiskit_crid.util.text import read_text

FORMAT = "qiskit-crid result"
FORMAT_VERSION = 2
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


class _Other(_Model):
    """A solution with the labels and controls of the best."""

    bitstring: str
    assigned: list[int]
    value: float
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
    others: list[_Other]
    found_in_job: int | None
    starts: int | None
    times_found: int | None
    usage: Usage
    status: Status
    stop_reason: StopReason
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


def _from_version_1(document: Document) -> Document:
    """Version 1 kept no other solution, and gave the rule that ended a run only in words."""
    reason = document.get("status")
    if reason == "finished":
        openings = {"Reached max_jobs": "max_jobs", "Every bitstring": "strategy"}
        message = str(document.get("message"))
        reason = next(
            (rule for text, rule in openings.items() if message.startswith(text)), "budget"
        )
    unknown = dict.fromkeys(("found_in_job", "starts", "times_found"))
    return document | unknown | {"others": [], "stop_reason": reason}


_MIGRATIONS: Migrations = {1: _from_version_1}


def write_result(fields: Mapping[str, Any], path: FilePath) -> None:
    """Store the fields of a `BilevelResult`."""
    circuit, best = io.BytesIO(), fields["best"]
    qpy.dump(fields["circuit"], circuit)
    assignment = [(encode_label(label), bit) for label, bit in best.assignment.items()]
    stored = _Stored.model_validate(
        {
            **fields,
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "best": vars(best) | {"assignment": assignment},
            "others": [
                vars(one) | {"assigned": list(one.assignment.values())}
                for one in fields["_solutions"][1:MOST_STORED]
            ],
            "usage": asdict(fields["usage"]),
            "point": fields["point"].tolist(),
            "circuit": base64.b64encode(circuit.getvalue()).decode(),
            "history": [vars(record) for record in fields["history"]],
            "curves": dict(fields["_curves"]),
        }
    )
    write_atomically(path, stored.model_dump_json() + "\n")


def read_result(path: FilePath) -> dict[str, Any]:
    """The fields of a `BilevelResult`, from a file of any version."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{path} is not a whole result saved by qiskit-crid")
    version = check_version(data.get("version"), FORMAT_VERSION, str(path))
    try:
        stored = _Stored.model_validate(migrate(data, version, FORMAT_VERSION, _MIGRATIONS))
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise ValueError(f"{path} is damaged at {where}: {fault['msg']}") from None
    if stored.curves.keys() != stored.controls.keys():
        raise ValueError(f"{path} is damaged: it must hold a curve for each control")
    try:
        (circuit,) = qpy.load(io.BytesIO(base64.b64decode(stored.circuit)))
        solutions = _solutions(stored.best, stored.others)
    except Exception as error:  # QPY raises many kinds for bytes that it cannot read.
        raise ValueError(f"{path} is damaged in its circuit or labels: {error}") from None
    apart = ("format", "version", "curves", "others")
    return {name: value for name, value in stored if name not in apart} | {
        "best": solutions[0],
        "point": np.array(stored.point),
        "circuit": circuit,
        "history": tuple(_record(record) for record in stored.history),
        "_curves": stored.curves,
        "_solutions": solutions,
    }


def _solutions(best: _Best, others: list[_Other]) -> list[Solution]:
    labels = [decode_label(label) for label, _ in best.assignment]
    assigned: list[list[int]] = [
        [bit for _, bit in best.assignment],
        *(other.assigned for other in others),
    ]
    every: list[_Best | _Other] = [best, *others]
    return [
        Solution(
            one.bitstring,
            dict(zip(labels, values, strict=True)),
            one.value,
            dict(best.controls),
            one.feasible,
        )
        for one, values in zip(every, assigned, strict=True)
    ]


def _record(stored: _Record) -> Record:
    frozen: dict[str, Any] = {
        name: FrozenControls(getattr(stored, name)) for name in ("controls", "trial_controls")
    }
    return Record(**vars(stored) | frozen)
