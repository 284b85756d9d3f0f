"""A study's file: JSON Lines that are only ever appended to, so a kill costs one line at most."""

from __future__ import annotations

import codecs
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import TypeAdapter, ValidationError

from qiskit_crid.study.runs import Run
from qiskit_crid.study.tasks import Outcome, Reference
from qiskit_crid.util.files import FilePath, lock, unlock
from qiskit_crid.util.formats import Migrations, check_version, migrate

FORMAT = "qiskit-crid study"
FORMAT_VERSION = 1
# Each is given every line of an older file, its header included.
MIGRATIONS: Migrations = {}
_MAX_BYTES = 2**30


@dataclass(frozen=True)
class Settings:
    """What all the runs in a file share."""

    budget: int
    every: int
    seed: int
    release: str
    python: str


@dataclass(frozen=True)
class KnownMethod:
    name: str
    fingerprint: str


_KINDS: dict[str, type] = {"instance": Reference, "method": KnownMethod, "run": Outcome}
_CHECKERS: dict[type, TypeAdapter[Any]] = {
    kind: TypeAdapter(kind) for kind in (Settings, *_KINDS.values())
}


class Store:
    """A study so far, held in memory."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.references: dict[str, Reference] = {}
        self.fingerprints: dict[str, str] = {}
        self.outcomes: dict[tuple[str, str], Outcome] = {}

    def add(self, item: Reference | KnownMethod | Outcome) -> None:
        if isinstance(item, Reference):
            self.references[item.name] = item
        elif isinstance(item, KnownMethod):
            self.fingerprints[item.name] = item.fingerprint
        else:
            self.outcomes[item.instance, item.method] = item

    def runs(self, keys: list[tuple[str, str]]) -> tuple[Run, ...]:
        runs = []
        for key in keys:
            known = self.references[key[0]]
            outcome = vars(self.outcomes[key])
            runs.append(Run(tags=known.tags, optimum=known.optimum, exact=known.exact, **outcome))
        return tuple(runs)

    def close(self) -> None:
        """Let another process have the study."""


class FileStore(Store):
    """The same on disk, locked while it is open, and unchanged until something is added."""

    def __init__(self, path: FilePath, settings: Settings) -> None:
        super().__init__(settings)
        try:
            self._file = Path(path).open("a+b")  # noqa: SIM115
        except OSError as error:
            raise ValueError(f"the study {path} cannot be opened: {error.strerror}") from None
        try:
            lock(self._file, f"the study {path}")
            self._resume(path)
        except BaseException:
            self._file.close()
            raise

    def _resume(self, path: FilePath) -> None:
        header = _line({"format": FORMAT, "version": FORMAT_VERSION, **asdict(self.settings)})
        data = _content(self._file, path)
        if header.startswith(data):
            self._start: tuple[int, bytes] | None = 0, header
            return
        stored, end = _parse(data, path)
        # A file with no run yet may start afresh with other settings.
        if not stored.outcomes and stored.settings != self.settings:
            self._start = 0, header
            return
        for name, value in vars(self.settings).items():
            # A study outlives an upgrade. `run_study` warns before it adds to one.
            if name != "release" and (before := getattr(stored.settings, name)) != value:
                raise ValueError(
                    f"{name} must be {before!r} to continue the study {path}, got {value!r}; "
                    "choose another path for a new study"
                )
        vars(self).update(vars(stored))
        self._start = end, b"" if data[:end].endswith(b"\n") else b"\n"

    def add(self, item: Reference | KnownMethod | Outcome) -> None:
        if self._start is not None:
            end, opening = self._start
            self._file.truncate(end)
            self._file.write(opening)
            self._start = None
        kind = next(name for name, kind in _KINDS.items() if isinstance(item, kind))
        self._file.write(_line({"kind": kind, **asdict(item)}))
        self._file.flush()
        os.fsync(self._file.fileno())
        super().add(item)

    def close(self) -> None:
        unlock(self._file)


def read_store(path: FilePath) -> Store:
    with Path(path).open("rb") as file:
        return _parse(_content(file, path), path)[0]


def _content(file: BinaryIO, path: FilePath) -> bytes:
    if (size := file.seek(0, os.SEEK_END)) > _MAX_BYTES:
        raise ValueError(f"the study {path} must be at most {_MAX_BYTES:,} bytes, got {size:,}")
    file.seek(0)
    return file.read(size)


def _parse(data: bytes, path: FilePath) -> tuple[Store, int]:
    """The study, and where its last whole line ends."""
    lines = data.removeprefix(codecs.BOM_UTF8).split(b"\n")
    header = _object(lines[0])
    end = len(data)
    if header is None or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a qiskit-crid study; choose another path")
    version = check_version(header.get("version"), FORMAT_VERSION, str(path))
    header = migrate(header, version, FORMAT_VERSION, MIGRATIONS)
    if _object(lines[-1]) is None:
        end -= len(lines.pop())
    store = Store(_checked(Settings, header, path, 1))
    for number, line in enumerate(lines[1:], 2):
        if not line.strip():
            continue
        fields = migrate(_object(line) or {}, version, FORMAT_VERSION, MIGRATIONS)
        if (kind := _KINDS.get(str(fields.get("kind")))) is None:
            raise _damaged(path, number, "it is not an instance, a method or a run")
        item = _checked(kind, fields, path, number)
        if isinstance(item, Outcome):
            if item.instance not in store.references or item.method not in store.fingerprints:
                raise _damaged(path, number, "its instance or method is on no earlier line")
            if not 0 < len(item.score.curve) == len(item.score.evaluations):
                raise _damaged(path, number, "its curve and evaluations do not match")
        store.add(item)
    return store, end


def _object(line: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _checked(kind: type, fields: dict[str, Any], path: FilePath, number: int) -> Any:
    try:
        return _CHECKERS[kind].validate_python(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise _damaged(path, number, f"{where}: {fault['msg']}") from None


def _damaged(path: FilePath, number: int, why: str) -> ValueError:
    return ValueError(f"{path}, line {number} is damaged ({why}); delete the line to run it again")


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"
