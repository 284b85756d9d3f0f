"""The command's side of the terminal: streams that cannot crash, messages and exit codes."""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from enum import IntEnum
from typing import Any, TextIO, cast

from qiskit_crid.result.display import printable

PROGRAM = "qiskit-crid"

# The library's messages name Python arguments; here they must name flags. Whole phrases come
# first, as the rules for single arguments would break them up.
_FLAG_WORDING = {
    r"\b(?:pass )?model='front'": "use the front command",
    r"\bactive=\(electrons, orbitals\)": "--active ELECTRONS,ORBITALS",
    r"\bactive=\((\d+), (\d+)\)": r"--active \1,\2",
    r"name its encoding \(such as": "name it with --encoding (such as",
    r": its encoding must be": ": --encoding must be",
    r"^budget and max_jobs\b": "--budget and --max-jobs",
    r"^num_assets must": "--assets must",
    r"^verify counts exact solves.*": "--verify above 0 counts a follower's solves: it needs --aux",
    r"\ba larger verify\b": "a larger --verify",
    r"`check\.solution` holds": "With --json, `check` holds",
    r"^samples\b": "--counts",
    r"\binner=Subspace\(\)": "--subspace",
    r"\bleave out inner\b": "leave out --subspace",
    r"\bGive Subspace a size\b": "Give a --size",
    r"; pass samples=result\.samples, and no job is sent again": "",
    r"\borbitals_at: ": "--counts are taken at the file's own shape, so ",
    r"\bPass orbitals_at= the shape that matters most, or": "Narrow the range, or take",
    r"pass outer=CRID\(\), or sweep the controls$": "use the sweep command, and take its worst row",
    r"Use Aer's sampler for this circuit$": "Use --backend aer",
    r"\b(format|model|units|ties)='([a-z-]+)'": r"--\1 \2",
    r"\b(percent|prices)=True\b": r"--\1",
    r"\bpercent=False\b": "--no-percent",
    r"\b(aux|columns|percent|sheet|basis|charge|spin|active|units|ties)=(?![\w'])": r"--\1",
    r"\b(verify|spin|patience)=(?=\d)": r"--\1 ",
    r"\b(max|verify)_(jobs|seconds)=(?=\d)": r"--\1-\2 ",
    r"\b(max|verify)_(jobs|seconds)\b=?(?=$|[ .,;])": r"--\1-\2",
    r"\bmitigate_readout(?:=True)?": "--mitigate-readout",
    r"^(budget|shots|cvar|size|levels) must": r"--\1 must",
}


class Exit(IntEnum):
    """Why the command ended. A lost output outranks every ending but an interrupt."""

    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    CAP = 4
    NOT_SAVED = 5
    INTERRUPTED = 130


class Stream:
    """Writes what it can, since a closed pipe or a narrow encoding must not end a paid run.

    Attributes:
        fault: Why the stream stopped taking text, if it did.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.fault: OSError | None = None

    def write(self, text: str) -> int:
        if self.fault is None:
            try:
                self._stream.write(_encodable(text, self._stream.encoding or "utf-8"))
                self._stream.flush()
            except OSError as error:
                self.fault = error
                # Or Python would meet the same fault when it flushes the stream at exit.
                with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Nothing waits: each write is flushed."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def console() -> Iterator[Stream]:
    """Guard both streams, give each warning one line, and treat SIGTERM and SIGHUP as Ctrl-C."""
    with ExitStack() as stack:
        # A stream that was closed before Python started is None.
        nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123
        stdout, stderr = Stream(sys.stdout or nowhere), Stream(sys.stderr or nowhere)
        stack.enter_context(redirect_stdout(cast("TextIO", stdout)))
        stack.enter_context(redirect_stderr(cast("TextIO", stderr)))
        stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
        warnings.showwarning = lambda message, *_, **__: note(
            f"warning: {with_flags(str(message))}"
        )
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                usual = None if number is None else signal.getsignal(number)
                if number and usual in (signal.SIG_DFL, signal.default_int_handler):
                    signal.signal(number, _acknowledge)
                    stack.callback(signal.signal, number, usual)
        yield stdout


def _acknowledge(*_: object) -> None:
    # Past the stream's buffer, which the interrupted code may be holding.
    with suppress(OSError):
        os.write(2, f"\n{PROGRAM}: stopping...\n".encode())
    raise KeyboardInterrupt


def note(text: str) -> None:
    """Say something on stderr, in one line."""
    print(printable(text), file=sys.stderr)


def complain(fault: Exception | str) -> None:
    """Report an error on stderr."""
    if isinstance(fault, OSError) and fault.filename is not None:
        fault = f"{fault.filename}: {fault.strerror}"
    note(f"{PROGRAM}: error: {with_flags(str(fault))}")


def with_flags(message: str) -> str:
    """A message of the library's, in the words of the command line."""
    for phrase, wording in _FLAG_WORDING.items():
        message = re.sub(phrase, wording, message)
    return message


def _encodable(text: str, encoding: str) -> str:
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)
