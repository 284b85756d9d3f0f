"""The checkpoint: an append-only file of checksummed JSON lines, one for each event of a job.

Nothing is ever rewritten. A line that is cut short or damaged fails its checksum and is skipped,
so it costs that line alone.
"""

from __future__ import annotations

import base64
import contextlib
import json
import os
import secrets
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from qiskit_crid.measurement.readings import Request
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.files import FilePath, lock, unlock

FORMAT_VERSION = 1
MAGIC = b"qiskit-crid journal "
_DTYPES = ("<f8", "|u1")

Kind: TypeAlias = Literal["search", "final", "calibration"]


@dataclass
class Entry:
    """One attempt at one job.

    Attributes:
        stage: Stages are stretches of the run; a new one starts when a resumed run asks for
            other rows than the stored ones.
        index: The job's position in its stage.
        shots: What was asked for in each row; None in exact mode.
        circuit: A digest of the ansatz. Shots of another ansatz are bitstrings, but not its states.
        correlators: Kept in exact mode only, where the bits do not give them.
    """

    stage: int
    index: int
    kind: Kind
    request: Request
    shots: int | None
    backend: str
    circuit: str
    attempt: int = 0
    tag: str = ""
    job_id: str | None = None
    bits: Bits | None = None
    correlators: Floats | None = None
    probabilities: Floats | None = None
    qpu_seconds: float | None = None
    failed: bool = False


@dataclass(frozen=True)
class Identity:
    """What a resumed run must share with the stored one.

    Attributes:
        digest: A hash of the terms, the controls' names and the senses.
        probes: Numbers sampled from the coefficients, compared with room for rounding.
        machine: The kind of backend, so that simulated shots never pass for a device's.
    """

    digest: str
    probes: list[float]
    machine: str


@dataclass(frozen=True)
class Ending:
    """Why a run finished, and under which limits. The same call again then buys nothing."""

    limits: dict[str, float | None]
    reason: str
    message: str


@dataclass
class Journal:
    """A journal in memory alone, for a run with no checkpoint."""

    run_id: str = field(default_factory=lambda: secrets.token_hex(6))
    stage: int = 0
    seed: int | None = None
    entries: list[Entry] = field(default_factory=list)
    resumed: bool = False
    durable: bool = False
    error: OSError | None = None
    ending: Ending | None = None

    def begin_stage(self, stage: int, seed: int) -> None:
        self.stage, self.seed = stage, seed

    def requested(self, entry: Entry) -> None:
        """Note a job before it is submitted. Raises `OSError` if that is not safely done."""

    def updated(self, entry: Entry) -> None:
        """Note a job's id, shots or failure. These are paid for, so a fault only sets `error`."""

    def ended(self, ending: Ending) -> None:
        """Note that the run has finished."""

    def close(self) -> None:
        """Let another process have the journal."""


class FileJournal(Journal):
    """A journal on disk, locked while it is open, and unchanged until the first job."""

    def __init__(self, path: FilePath, identity: Identity) -> None:
        super().__init__(durable=True)
        self._path = Path(path)
        self._waiting = b""
        try:
            self._file = self._path.open("a+b", buffering=0)
        except OSError as error:
            raise ValueError(f"the checkpoint {path} cannot be opened: {error.strerror}") from None
        try:
            lock(self._file, f"the checkpoint {path}")
            self._load(identity)
        except BaseException:
            self._file.close()
            raise

    def begin_stage(self, stage: int, seed: int) -> None:
        if (stage, seed) != (self.stage, self.seed):
            self._waiting += _line({"event": "stage", "stage": stage, "seed": seed})
        super().begin_stage(stage, seed)

    def requested(self, entry: Entry) -> None:
        if self.error is not None:
            raise self.error
        self.entries.append(entry)
        names = ("stage", "index", "kind", "shots", "backend", "circuit", "attempt", "tag")
        arrays = {name: _encode(array) for name, array in stored_rows(entry.request).items()}
        self._append({"event": "request", **{n: getattr(entry, n) for n in names}, **arrays})

    def updated(self, entry: Entry) -> None:
        event: dict[str, Any] = {"event": "update", "tag": entry.tag, "job_id": entry.job_id}
        event |= {"failed": entry.failed, "qpu_seconds": entry.qpu_seconds}
        for name in ("bits", "correlators"):
            if (array := getattr(entry, name)) is not None:
                event[name] = _encode(array)
        try:
            self._append(event)
        except OSError as error:
            self.error = error

    def ended(self, ending: Ending) -> None:
        # Without this line the run is replayed, which loses no shot.
        with contextlib.suppress(OSError):
            self._append(
                {
                    "event": "end",
                    "limits": ending.limits,
                    "reason": ending.reason,
                    "message": ending.message,
                }
            )

    def close(self) -> None:
        unlock(self._file)

    def _append(self, event: dict[str, Any]) -> None:
        data = memoryview(self._waiting + _line(event))
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            self._waiting = b"\n" + self._waiting
            raise OSError(
                f"the checkpoint {self._path} cannot be written ({error.strerror}); free some "
                "space and run again to continue"
            ) from None
        self._waiting = b""

    def _load(self, identity: Identity) -> None:
        self._file.seek(0)
        first = MAGIC + b"%d\n" % FORMAT_VERSION
        start = self._file.read(len(first) + 8)
        if len(start) < len(first) and first.startswith(start):
            self._waiting = first[len(start) :]
            lines = [b""]
        elif start.replace(b"\r", b"").startswith(first):
            lines = (start + self._file.read()).split(b"\n")[1:]
        elif start.startswith(MAGIC):
            raise ValueError(
                f"the checkpoint {self._path} has a newer format than version {FORMAT_VERSION}; "
                "upgrade qiskit-crid"
            )
        else:
            raise ValueError(f"{self._path} is not a qiskit-crid checkpoint; choose another path")
        if lines[-1]:
            self._waiting += b"\n"
        events = [event for line in lines if (event := _parse(line)) is not None]
        if not events:
            self._waiting += _line({"event": "run", "id": self.run_id, **vars(identity)})
            return
        try:
            self._check_identity(events[0], identity)
            self._replay(events)
        except (KeyError, TypeError, zlib.error):
            raise ValueError(
                f"the checkpoint {self._path} is damaged, and no longer says which problem its "
                "shots are for; choose another path"
            ) from None

    def _check_identity(self, stored: dict[str, Any], identity: Identity) -> None:
        if stored["digest"] != identity.digest or not np.allclose(
            stored["probes"], identity.probes, rtol=1e-11, atol=0
        ):
            raise ValueError(
                f"the checkpoint {self._path} belongs to another problem; choose another path"
            )
        if stored["machine"] != identity.machine:
            raise ValueError(
                f"the checkpoint {self._path} holds results of {stored['machine']}, and this run "
                f"uses {identity.machine}; choose another path"
            )

    def _replay(self, events: list[dict[str, Any]]) -> None:
        self.run_id, self.resumed = events[0]["id"], True
        by_tag: dict[str, Entry] = {}
        for event in events[1:]:
            name = event.pop("event")
            if name == "stage":
                self.stage, self.seed = event["stage"], event["seed"]
            elif name == "request":
                points, controls, shifts = (
                    _decode(event.pop(n)) for n in ("points", "controls", "shifts")
                )
                request = Request(points, controls, shifts[:, 0].astype(np.intp), shifts[:, 1])
                self.ending = None
                by_tag.setdefault(event["tag"], Entry(request=request, **event))
                self.stage = max(self.stage, event["stage"])
            elif name == "end":
                self.ending = Ending(event["limits"], event["reason"], event["message"])
            elif name == "update" and (entry := by_tag.get(event["tag"])):
                entry.job_id, entry.failed = event["job_id"], event["failed"]
                entry.qpu_seconds = event["qpu_seconds"]
                for array in {"bits", "correlators"} & event.keys():
                    setattr(entry, array, _decode(event[array]))
        self.entries = list(by_tag.values())


def stored_rows(request: Request) -> dict[str, Floats]:
    """A request as the file holds it, where each shift stands beside its gate."""
    shifts = np.column_stack([request.gates, request.shifts])
    return {"points": request.points, "controls": request.controls, "shifts": shifts}


def _line(event: dict[str, Any]) -> bytes:
    body = json.dumps(event, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)


def _parse(line: bytes) -> dict[str, Any] | None:
    checksum, _, body = line.rstrip(b"\r").partition(b" ")
    if not body or checksum != b"%08x" % zlib.crc32(body):
        return None
    event: dict[str, Any] = json.loads(body)
    return event


def _encode(array: Any) -> dict[str, Any]:
    dtype = _DTYPES[int(array.dtype == np.uint8)]
    data = base64.b64encode(zlib.compress(array.astype(dtype).tobytes(), 1)).decode()
    return {"dtype": dtype, "shape": array.shape, "data": data}


def _decode(stored: dict[str, Any]) -> Any:
    if stored["dtype"] not in _DTYPES:
        raise TypeError(stored["dtype"])
    data = zlib.decompress(base64.b64decode(stored["data"]))
    return np.frombuffer(data, dtype=stored["dtype"]).reshape(stored["shape"])
