"""The checkpoint's format: the fields of each event, and how events become lines.

No name here follows a Python attribute, so code can be renamed without locking anyone out. To
change the format, raise `VERSION`, add a migration, and put a sample file in tests/samples.
"""

from __future__ import annotations

import base64
import json
import zlib
from types import UnionType
from typing import Any

import numpy as np

from qiskit_crid.measurement.readings import Request
from qiskit_crid.metering.entry import Ending, Entry, Identity, Sending, Span
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.formats import Document, Migrations, check_version, migrate

MAGIC = b"qiskit-crid journal "
VERSION = 3
_DTYPES = ("<f8", "|u1")
_Number = int | float

# An array is stored as a dict. A field that may be None may also be left out.
FIELDS: dict[str, dict[str, type | UnionType]] = {
    "run": {"id": str, "digest": str, "probes": list, "machine": str},
    "stage": {"stage": int, "seed": int, "question": str | None},
    "request": {
        "tag": str,
        "stage": int,
        "index": int,
        "attempt": int,
        "kind": str,
        "shots": int | None,
        "backend": str,
        "circuit": str,
        "qubits": list | None,
        "layout": list | None,
        "batches": int | None,
        "time": _Number | None,
        "limit": int | None,
        "reserve": _Number | None,
        "session": str | None,
        "setup": str | None,
        "points": dict,
        "controls": dict,
        "shifts": dict,
        "bases": dict | None,
    },
    "update": {
        "tag": str,
        "job_id": str | None,
        "failed": bool,
        "timed_out": bool | None,
        "refusal": str | None,
        "qpu_seconds": _Number | None,
        "settled": bool | None,
        "bits": dict | None,
        "correlators": dict | None,
    },
    "session": {
        "number": int,
        "id": str,
        "start": _Number,
        "limit": int | None,
        "owned": bool,
        "seconds": _Number,
        "settled": bool,
    },
    "end": {"limits": dict, "reason": str, "message": str},
}


def _from_version_1(event: Document) -> Document:
    """Version 1 stored a job's cost only once that was final."""
    if event["event"] == "update":
        return {**event, "settled": event["qpu_seconds"] is not None}
    return event


# Version 3 only added a field that may be left out.
MIGRATIONS: Migrations = {1: _from_version_1, 2: dict}


def to_line(event: Document) -> bytes:
    """Each line has its own version, as a later release appends to an earlier one's file."""
    stored = {name: value for name, value in event.items() if value is not None}
    body = json.dumps({**stored, "version": VERSION}, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)


def from_line(line: bytes, what: str) -> Document | None:
    """The event in the current version, or None if the line fails its checksum.

    Raises:
        ValueError: A later release wrote the line. `what` names the file.
        KeyError: The event is of no known kind.
        TypeError: A field is missing, or of the wrong type.
    """
    checksum, _, body = line.rstrip(b"\r").partition(b" ")
    if not body or checksum != b"%08x" % zlib.crc32(body):
        return None
    stored = {**json.loads(body)}
    version = check_version(stored.pop("version", 1), VERSION, what)
    stored = migrate(stored, version, VERSION, MIGRATIONS)
    event = {"event": stored["event"]}
    for name, kind in FIELDS[stored["event"]].items():
        event[name] = stored.get(name)
        if not isinstance(event[name], kind):
            raise TypeError(name)
    return event


def run_event(run_id: str, identity: Identity) -> Document:
    return {
        "event": "run",
        "id": run_id,
        "digest": identity.digest,
        "probes": identity.probes,
        "machine": identity.machine,
    }


def read_run(event: Document) -> tuple[str, Identity]:
    return event["id"], Identity(event["digest"], event["probes"], event["machine"])


def stage_event(stage: int, seed: int, question: str | None) -> Document:
    return {"event": "stage", "stage": stage, "seed": seed, "question": question}


def request_event(entry: Entry) -> Document:
    return {
        "event": "request",
        "stage": entry.stage,
        "index": entry.index,
        "kind": entry.kind,
        "shots": entry.shots,
        "backend": entry.backend,
        "circuit": entry.circuit,
        "qubits": entry.qubits,
        "layout": entry.layout,
        "batches": entry.batches,
        "time": entry.sent.time or None,
        "limit": entry.sent.limit,
        "reserve": entry.sent.reserve or None,
        "session": entry.sent.session,
        "setup": entry.sent.setup or None,
        "attempt": entry.attempt,
        "tag": entry.tag,
        **{name: _encode(array) for name, array in stored_rows(entry.request).items()},
    }


def read_request(event: Document) -> Entry:
    return Entry(
        stage=event["stage"],
        index=event["index"],
        kind=event["kind"],
        request=_read_rows(event),
        shots=event["shots"],
        backend=event["backend"],
        circuit=event["circuit"],
        qubits=event["qubits"] and tuple(event["qubits"]),
        layout=event["layout"] and tuple(event["layout"]),
        batches=event["batches"],
        sent=Sending(
            time=event["time"] or 0.0,
            limit=event["limit"],
            reserve=event["reserve"] or 0.0,
            session=event["session"],
            setup=event["setup"] or "",
        ),
        attempt=event["attempt"],
        tag=event["tag"],
    )


def stored_rows(request: Request) -> dict[str, Floats | Bits]:
    """A request as the file holds it, where each shift stands beside its gate."""
    shifts = np.column_stack([request.gates, request.shifts])
    rows = {"points": request.points, "controls": request.controls, "shifts": shifts}
    return {**rows, **({} if request.bases is None else {"bases": request.bases})}


def _read_rows(event: Document) -> Request:
    points, controls, shifts = (_decode(event[name]) for name in ("points", "controls", "shifts"))
    gates = shifts[:, 0].astype(np.intp)
    return Request(points, controls, gates, shifts[:, 1], bases=_decode(event["bases"]))


def update_event(entry: Entry, with_shots: bool) -> Document:
    return {
        "event": "update",
        "tag": entry.tag,
        "job_id": entry.job_id,
        "failed": entry.failed,
        "timed_out": entry.timed_out or None,
        "refusal": entry.refusal,
        "qpu_seconds": entry.qpu_seconds,
        "settled": entry.settled or None,
        "bits": _encode(entry.bits) if with_shots else None,
        "correlators": _encode(entry.correlators) if with_shots else None,
    }


def read_update(event: Document, entry: Entry) -> None:
    entry.job_id = event["job_id"]
    entry.failed = event["failed"]
    entry.timed_out = bool(event["timed_out"])
    entry.refusal = event["refusal"]
    entry.qpu_seconds = event["qpu_seconds"]
    entry.settled = bool(event["settled"])
    if event["bits"] is not None:
        entry.bits = _decode(event["bits"])
        entry.correlators = _decode(event["correlators"])


def session_event(number: int, span: Span) -> Document:
    return {
        "event": "session",
        "number": number,
        "id": span.session,
        "start": span.start,
        "limit": span.limit,
        "owned": span.owned,
        "seconds": span.seconds,
        "settled": span.settled,
    }


def read_session(event: Document) -> Span:
    names = ("id", "start", "limit", "owned", "seconds", "settled")
    return Span(*(event[name] for name in names))


def end_event(ending: Ending) -> Document:
    return {
        "event": "end",
        "limits": ending.limits,
        "reason": ending.reason,
        "message": ending.message,
    }


def read_end(event: Document) -> Ending:
    return Ending(event["limits"], event["reason"], event["message"])


def _encode(array: Any) -> Document | None:
    if array is None:
        return None
    dtype = _DTYPES[int(array.dtype == np.uint8)]
    data = base64.b64encode(zlib.compress(array.astype(dtype).tobytes(), 1)).decode()
    return {"dtype": dtype, "shape": array.shape, "data": data}


def _decode(stored: Document | None) -> Any:
    if stored is None:
        return None
    if stored["dtype"] not in _DTYPES:
        raise TypeError(stored["dtype"])
    data = zlib.decompress(base64.b64decode(stored["data"]))
    return np.frombuffer(data, dtype=stored["dtype"]).reshape(stored["shape"])
