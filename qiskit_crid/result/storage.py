"""The stored form of every kind of result: JSON, with circuits as QPY inside it.

To store another field of `BilevelResult` or `Front`, add a line to its model here. The fields that
a question's subclass adds are stored by their type hints. A field with a default may be
missing from a file. `stored_fields.py` has the types for what is not plain JSON.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, Literal, Self, TypeAlias, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.metering.usage import Usage
from qiskit_crid.problem.description import Description
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.result.records import Status, StopReason
from qiskit_crid.result.stored_fields import (
    Model,
    StoredCheck,
    StoredCircuit,
    StoredMatrix,
    StoredRecord,
    StoredRival,
    StoredSolution,
    StoredSolutions,
    StoredVector,
)
from qiskit_crid.util.checks import Sense
from qiskit_crid.util.files import FilePath, write_atomically
from qiskit_crid.util.formats import Document, Migrations, check_version, migrate
from qiskit_crid.util.text import read_text

FORMAT = "qiskit-crid result"
FORMAT_VERSION = 3
_MAX_BYTES = 2**30
_type_hints = cache(get_type_hints)

Kind: TypeAlias = Literal["run", "sweep", "front"]
# A result's fields by name, without the underscore of a private one.
Fields: TypeAlias = Mapping[str, Any]


class _Report(Model):
    """The fields of `RunReport`."""

    usage: Usage
    status: Status
    stop_reason: StopReason
    message: str
    backend: str
    job_ids: tuple[str, ...]
    versions: dict[str, str]
    history: tuple[StoredRecord, ...]
    description: Description = Description()
    check: StoredCheck


class _Result(_Report):
    """The fields of `BilevelResult`. Those that a question's subclass adds are kept as extras."""

    model_config = ConfigDict(extra="allow")

    question: str = Field(pattern=r"^[a-z_]+$")
    controls: dict[str, float]
    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool
    best: StoredSolution | None
    solutions: StoredSolutions
    found_in_job: int | None
    starts: int | None
    times_found: int | None
    sense: Sense
    outer_sense: Sense
    verified: bool | None = None
    exact_solves: int = 0
    bound: float | None = None
    rivals: tuple[StoredRival, ...] = ()
    point: StoredVector
    circuit: StoredCircuit
    curves: dict[str, EnvelopeCurve]
    observables: dict[str, Estimate] = {}  # noqa: RUF012 (pydantic copies a default)

    @model_validator(mode="after")
    def _has_curves(self) -> Self:
        if self.curves.keys() != self.controls.keys():
            raise ValueError("it must hold a curve for each control")
        return self


class _Front(_Report):
    """The fields of `Front`."""

    objectives: tuple[str, ...]
    senses: tuple[Sense, ...]
    values: StoredMatrix
    solutions: StoredSolutions

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        shape = len(self.solutions), len(self.objectives)
        if self.values.size != shape[0] * shape[1] or len(self.senses) != shape[1]:
            raise ValueError("it must hold a value for each solution and objective")
        self.values = self.values.reshape(shape)
        return self


_MODELS: dict[Kind, type[_Report]] = {"run": _Result, "sweep": _Result, "front": _Front}
_CLASS_NAMES = {"run": "BilevelResult", "sweep": "SweepResult", "front": "Front"}


def _from_version_1(document: Document) -> Document:
    """Version 1 held one run and one solution, and gave the rule that ended it only in words."""
    reason = document.get("status")
    if reason == "finished":
        openings = {"Reached max_jobs": "max_jobs", "Every bitstring": "strategy"}
        message = str(document.get("message"))
        reason = next(
            (rule for text, rule in openings.items() if message.startswith(text)), "budget"
        )
    labels, assigned = zip(*document["best"]["assignment"], strict=True)
    solutions = {"labels": labels, "rows": [document["best"] | {"assigned": assigned}]}
    unknown = dict.fromkeys(("found_in_job", "starts", "times_found"))
    return document | unknown | {"kind": "run", "solutions": solutions, "stop_reason": reason}


def _from_version_2(document: Document) -> Document:
    """Version 2 had no check, and showed its question only by which fields were empty."""
    question = "states" if document.get("best") is None else "optimum"
    if document.get("verified") is not None:
        question = "leader"
    check = {"method": "the result was saved by a release that made no check"}
    return document | {"question": question, "check": check}


_MIGRATIONS: Migrations = {1: _from_version_1, 2: _from_version_2}


def fields_of(result: Any) -> dict[str, Any]:
    """The fields of a result, as `write_results` takes them."""
    return {name.lstrip("_"): value for name, value in vars(result).items()}


def arguments_for(kind: Any, stored: Fields) -> dict[str, Any]:
    """The arguments that make a result of the class `kind` from its stored fields."""
    arguments = {}
    hints = _type_hints(kind)
    for field in fields(kind):
        name = field.name.lstrip("_")
        if name in _Result.model_fields or name in _Front.model_fields:
            arguments[field.name] = stored[name]
        elif name in stored:
            try:
                arguments[field.name] = TypeAdapter(hints[field.name]).validate_python(stored[name])
            except ValidationError as error:
                cause = error.errors()[0]["msg"]
                raise ValueError(f"the result is damaged at {name}: {cause}") from None
        elif field.default is field.default_factory is MISSING:
            raise ValueError(f"the result is damaged: it has no {name}")
    return arguments


def write_results(kind: Kind, results: Sequence[Fields], path: FilePath) -> None:
    """Store one result or, for a sweep, several.

    A sweep's first result is stored as a run's is. Of each later one, `then` holds the fields that
    differ from the one before.
    """
    model = _MODELS[kind]
    parts = []
    before: Document = {}
    for result in results:
        stored = json.loads(model.model_construct(**result).model_dump_json())
        parts.append({k: v for k, v in stored.items() if k not in before or before[k] != v})
        before = stored
    document = {"format": FORMAT, "version": FORMAT_VERSION, "kind": kind, **parts[0]}
    if kind == "sweep":
        document["then"] = parts[1:]
    write_atomically(path, json.dumps(document, separators=(",", ":")) + "\n")


def read_results(path: FilePath, wanted: Kind | None = None) -> tuple[Kind, list[Fields]]:
    """The kind of a file of any version, and the fields of each result in it."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{path} is not a whole result saved by qiskit-crid")
    version = check_version(data.get("version"), FORMAT_VERSION, str(path))
    try:
        data = migrate(data, version, FORMAT_VERSION, _MIGRATIONS)
        kind, model, documents = data["kind"], _MODELS[data["kind"]], [data]
        for changes in data["then"] if kind == "sweep" else ():
            documents.append(documents[-1] | changes)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged in its layout: {error}") from None
    if wanted not in (None, kind):
        raise ValueError(f"{path} holds a {kind}; open it with {_CLASS_NAMES[kind]}.load")
    try:
        return kind, [dict(model.model_validate(document)) for document in documents]
    except ValidationError as error:
        fault = error.errors()[0]
        where = f" at {'.'.join(map(str, fault['loc']))}" if fault["loc"] else ""
        cause = fault["msg"].removeprefix("Value error, ")
        raise ValueError(f"{path} is damaged{where}: {cause}") from None
