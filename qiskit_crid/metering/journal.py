"""The checkpoint: an append-only file of checksummed JSON lines, one for each event of a job.

Nothing is ever rewritten. A line that is cut short or damaged fails its checksum and is skipped,
so it costs that line alone.
"""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qiskit_crid.metering import schema
from qiskit_crid.metering.entry import Ending, Entry, Identity, Span
from qiskit_crid.metering.schema import MAGIC as MAGIC
from qiskit_crid.util.files import FilePath, lock, unlock
from qiskit_crid.util.formats import Document, check_version


@dataclass
class Journal:
    """A journal in memory alone, for a run with no checkpoint.

    Attributes:
        entries: Every attempt at a job. In memory, only those that are paid for are kept.
        spans: The run's parts of sessions, by their numbers.
        machine: The kind of machine that a resumed journal's shots are from.
        questions: The question that each stage answered. Before version 3 it was not stored.
    """

    run_id: str = field(default_factory=lambda: secrets.token_hex(6))
    stage: int = 0
    seed: int | None = None
    entries: list[Entry] = field(default_factory=list)
    spans: dict[int, Span] = field(default_factory=dict)
    machine: str | None = None
    questions: dict[int, str] = field(default_factory=dict)
    resumed: bool = False
    durable: bool = False
    error: OSError | None = None
    ending: Ending | None = None

    def begin_stage(self, stage: int, seed: int, question: str | None = None) -> None:
        self.stage = stage
        self.seed = seed
        if question is not None:
            self.questions[stage] = question

    def requested(self, entry: Entry) -> None:
        """Note a job before it is submitted. Raises `OSError` if that is not safely done."""
        if entry.sent.time:
            self.entries.append(entry)

    def updated(self, entry: Entry, with_shots: bool = False) -> None:
        """Note a job's id, shots, failure or cost. It is paid for, so a fault only sets `error`."""

    def clocked(self, number: int, span: Span) -> None:
        """Note a session, or its time so far. A fault only sets `error`."""
        self.spans[number] = span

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

    def begin_stage(self, stage: int, seed: int, question: str | None = None) -> None:
        if (stage, seed) != (self.stage, self.seed):
            self._waiting += schema.to_line(schema.stage_event(stage, seed, question))
        super().begin_stage(stage, seed, question)

    def requested(self, entry: Entry) -> None:
        if self.error is not None:
            raise self.error
        self._append(schema.request_event(entry))
        self.entries.append(entry)

    def updated(self, entry: Entry, with_shots: bool = False) -> None:
        self._try_to_append(schema.update_event(entry, with_shots))

    def clocked(self, number: int, span: Span) -> None:
        super().clocked(number, span)
        self._try_to_append(schema.session_event(number, span))

    def ended(self, ending: Ending) -> None:
        # Without this line the run is replayed, which loses no shot.
        with contextlib.suppress(OSError):
            self._append(schema.end_event(ending))

    def close(self) -> None:
        unlock(self._file)

    def _try_to_append(self, event: Document) -> None:
        try:
            self._append(event)
        except OSError as error:
            self.error = error

    def _append(self, event: Document) -> None:
        data = memoryview(self._waiting + schema.to_line(event))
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
        what = f"the checkpoint {self._path}"
        lines = self._read_lines(what)
        if lines[-1]:
            self._waiting += b"\n"
        try:
            events = [event for line in lines if (event := schema.from_line(line, what))]
            if events:
                self.run_id, stored = schema.read_run(events[0])
                _check_identity(stored, identity, what)
                self.machine = stored.machine
                self._replay(events[1:])
            else:
                self._waiting += schema.to_line(schema.run_event(self.run_id, identity))
        except (KeyError, TypeError, zlib.error):
            raise ValueError(
                f"{what} is damaged, and no longer says which problem its shots are for; choose "
                "another path"
            ) from None

    def _read_lines(self, what: str) -> list[bytes]:
        """The lines after the first, which says what the file is."""
        self._file.seek(0)
        first = MAGIC + b"%d\n" % schema.VERSION
        start = self._file.read(len(first) + 8)
        if re.fullmatch(MAGIC + rb"\d", start) or (start != first and first.startswith(start)):
            self._waiting = first[len(start) :]
            return [b""]
        header = re.match(MAGIC + rb"(\d+)\r?\n", start)
        if header is None:
            raise ValueError(f"{self._path} is not a qiskit-crid checkpoint; choose another path")
        check_version(int(header[1]), schema.VERSION, what)
        return (start + self._file.read()).split(b"\n")[1:]

    def _replay(self, events: list[Document]) -> None:
        self.resumed = True
        by_tag: dict[str, Entry] = {}
        for event in events:
            match event["event"]:
                case "stage":
                    super().begin_stage(event["stage"], event["seed"], event["question"])
                case "request":
                    by_tag.setdefault(event["tag"], schema.read_request(event))
                    self.stage = max(self.stage, event["stage"])
                    self.ending = None
                case "update" if event["tag"] in by_tag:
                    schema.read_update(event, by_tag[event["tag"]])
                case "session":
                    self.spans[event["number"]] = schema.read_session(event)
                case "end":
                    self.ending = schema.read_end(event)
        self.entries = list(by_tag.values())


class OtherProblemError(ValueError):
    """A checkpoint holds the shots of another problem."""


def _check_identity(stored: Identity, wanted: Identity, what: str) -> None:
    if stored.digest != wanted.digest or not np.allclose(
        stored.probes, wanted.probes, rtol=1e-11, atol=0
    ):
        raise OtherProblemError(f"{what} belongs to another problem; choose another path")
