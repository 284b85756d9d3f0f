"""The profiles of backends.toml: what is built in, what a file may say, and how it is read."""

from __future__ import annotations

import difflib
import re
import tomllib
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from qiskit_crid.backends.ibm.faults import LOGIN_ADVICE
from qiskit_crid.util.files import FilePath
from qiskit_crid.util.formats import Migrations, check_version, migrate
from qiskit_crid.util.text import read_text

DEFAULT_PATH = "backends.toml"
VERSION = 1
MIGRATIONS: Migrations = {}
_MAX_BYTES = 256_000
_SECRET_KEY = re.compile(r"token|api.?key|secret|password|credential", re.IGNORECASE)
# An IBM Cloud API key is 44 random characters; an older IBM Quantum token is 128 hex digits.
_SECRET_VALUE = re.compile(
    r"(?<![\w-])(?=[\w-]*[a-z][A-Z][\w-]*[a-z][A-Z])[\w-]{44}(?![\w-])|[0-9a-f]{128}", re.ASCII
)
_Name = Annotated[str, Field(min_length=1)]


class Profile(BaseModel):
    """What every kind of profile has."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, hide_input_in_errors=True)

    kind: str
    description: str = ""

    @abstractmethod
    def summary(self) -> str:
        """One line that stands in for a missing description."""


class AerProfile(Profile):
    """Ideal Aer."""

    method: Literal["automatic", "statevector", "matrix_product_state"] = "automatic"

    def summary(self) -> str:
        return f"Ideal Aer, {self.method.replace('_', ' ')} method"


class FastProfile(Profile):
    """`FastSampler`."""

    def summary(self) -> str:
        return "Ideal compiled simulator; a matrix product state above 24 qubits"


class DeviceProfile(Profile):
    """How to compile for a device, real or fake."""

    optimization_level: Annotated[int, Field(ge=0, le=3)] = 2
    layout: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None

    @field_validator("layout")
    @classmethod
    def _distinct(cls, layout: list[int]) -> list[int]:
        if len(set(layout)) < len(layout):
            raise ValueError("must name each qubit once")
        return layout


class FakeProfile(DeviceProfile):
    """Aer with the coupling map, gates and noise of a snapshot of an IBM device."""

    device: _Name = "fake_nairobi"

    def summary(self) -> str:
        return f"Aer with the gates, couplings and noise of {self.device}"


class IBMProfile(DeviceProfile):
    """A device of IBM Quantum."""

    device: _Name = "least_busy"
    min_qubits: Annotated[int, Field(ge=1)] | None = None
    account: _Name | None = None
    instance: _Name | None = None
    mode: Literal["job", "batch", "session"] = "job"
    dynamical_decoupling: Literal[False, True, "XX", "XpXm", "XY4"] = False
    twirling: Literal[False, True, "gates", "measure"] = False
    fractional_gates: bool = False
    tags: list[_Name] = Field(default_factory=list)
    max_qpu_seconds: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None

    @model_validator(mode="after")
    def _compatible(self) -> Self:
        if self.fractional_gates and self.twirling in (True, "gates"):
            raise ValueError('fractional_gates cannot be twirled: use twirling = "measure"')
        return self

    def summary(self) -> str:
        device = "least busy device" if self.device == "least_busy" else self.device
        cap = "no cap" if self.max_qpu_seconds is None else f"cap {self.max_qpu_seconds:g} QPU s"
        return f"IBM Quantum: {device}, {self.mode} mode, {cap}"

    def sampler_options(self) -> dict[str, Any]:
        """The profile in the words of IBM's `SamplerOptions`."""
        sequence = self.dynamical_decoupling
        return {
            "environment": {"job_tags": list(self.tags)},
            "dynamical_decoupling": {
                "enable": bool(sequence),
                "sequence_type": sequence if isinstance(sequence, str) else "XX",
            },
            "twirling": {
                "enable_gates": self.twirling in (True, "gates"),
                "enable_measure": self.twirling in (True, "measure"),
            },
        }


_KINDS: dict[str, type[Profile]] = {
    "aer": AerProfile,
    "fast": FastProfile,
    "fake": FakeProfile,
    "ibm": IBMProfile,
}
# Qiskit's words for our keys, which are too unlike them for a spelling match.
_SYNONYMS = {"backend": "device", "name": "account", "crn": "instance", "job_tags": "tags"}
_BUILT_IN: dict[str, dict[str, Any]] = {
    "aer": {"kind": "aer"},
    "aer-mps": {"kind": "aer", "method": "matrix_product_state"},
    "fast": {"kind": "fast"},
    "noisy": {"kind": "fake"},
    "ibm": {"kind": "ibm"},
}


def read_profiles(path: FilePath | None) -> dict[str, Profile]:
    """The built-in profiles and a file's. With no path, ./backends.toml is read if it exists."""
    if path is None and Path(DEFAULT_PATH).exists():
        path = DEFAULT_PATH
    tables = {} if path is None else _read_tables(path)
    return {
        name: _profile(f"{path}, [{name}]", _BUILT_IN.get(name, {}), tables.get(name, {}))
        for name in _BUILT_IN | tables
    }


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likeliest choice, or all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"


def _read_tables(path: FilePath) -> dict[str, Any]:
    text = read_text(path, max_bytes=_MAX_BYTES)
    problem = None
    try:
        tables = tomllib.loads(text)
        if _holds_secret(tables):
            problem = f"must hold no token, since such files get shared: remove it. {LOGIN_ADVICE}"
    except (ValueError, RecursionError) as error:
        problem = f"must be valid TOML, got: {_SECRET_VALUE.sub('***', str(error))}"
        if re.search("[“”‘’\u00a0]", text):
            problem += "; retype its curly quotes and no-break spaces as plain ones"
    # Raised out here because the parser's error, kept as context, can carry the whole file.
    if problem:
        raise ValueError(f"{path} {problem}")
    version = check_version(tables.pop("version", 1), VERSION, str(path))
    tables = migrate(tables, version, VERSION, MIGRATIONS)
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(f"{path}: {name!r} must stand under a profile's heading, as in [ibm]")
    return tables


def _holds_secret(value: object) -> bool:
    if isinstance(value, dict):
        return any(
            _holds_secret([key, item]) or (_SECRET_KEY.search(key) and not isinstance(item, dict))
            for key, item in value.items()
        )
    if isinstance(value, list):
        return any(map(_holds_secret, value))
    return isinstance(value, str) and bool(_SECRET_VALUE.search(value))


def _profile(where: str, built_in: Mapping[str, Any], table: Mapping[str, Any]) -> Profile:
    kind = table.get("kind", built_in.get("kind"))
    if not isinstance(kind, str) or kind not in _KINDS:
        got = "none" if kind is None else repr(kind)
        raise ValueError(f"{where}: kind must be one of {', '.join(_KINDS)}, got {got}")
    model = _KINDS[kind]
    for key in table:
        if key not in model.model_fields:
            owners = [name for name, other in _KINDS.items() if key in other.model_fields]
            advice = f"it belongs to kind {owners[-1]!r}" if owners else None
            advice = advice or suggest(_SYNONYMS.get(key, key), model.model_fields)
            raise ValueError(f"{where}: unknown key {key!r}; {advice}")
    settings = {**built_in, **table} if kind == built_in.get("kind") else dict(table)
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        first = error.errors()[0]
    problem = first["msg"].removeprefix("Value error, ")
    problem = re.sub(r"^\w+ should", "must", problem).replace("False, True", "false, true")
    if first["loc"]:
        key = str(first["loc"][0])
        problem = f"{key} {problem}, got {settings[key]!r}"
    raise ValueError(f"{where}: {problem}")
