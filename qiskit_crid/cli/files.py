"""Checks a path before the work that will be written to it."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from qiskit_crid.cli.console import Exit, complain, note
from qiskit_crid.metering.schema import MAGIC


def check_output(
    flag: str, path: str, kept: Mapping[str, str | None], *, appended: bool = False
) -> None:
    """Refuse a path that cannot be written, or that holds something which must not be lost.

    Args:
        kept: The command's other files, by what to call them.
        appended: The file is a checkpoint, which is added to and never replaced.
    """
    if path in ("", "-") or path.endswith(("/", os.sep)):
        raise ValueError(f"{flag} must name a file, got {path!r}")
    try:
        target = Path(path).resolve()
        for role, other in kept.items():
            if other is not None and _same(target, Path(other).resolve()):
                raise ValueError(f"{flag} must not overwrite {role}, {other}; choose another path")
        if Path(path).exists():
            _check_existing(flag, Path(path), appended)
            if appended:
                return
        # Files are written beside their place, under a longer name, and then moved.
        with tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.draft"):
            pass
    except FileNotFoundError:
        raise ValueError(f"{flag} cannot write {path}: its folder does not exist") from None
    except (OSError, RuntimeError) as error:  # Before Python 3.13, a loop of links is the latter.
        reason = getattr(error, "strerror", error)
        raise ValueError(f"{flag} cannot write {path}: {reason}") from None


def save(path: str, write: Callable[[str], None]) -> Exit:
    """Write a file. A failure is reported, not raised, as the answer is still to be shown."""
    try:
        write(path)
    except Exception as error:
        complain(f"cannot write {path}: {getattr(error, 'strerror', None) or error}")
        return Exit.NOT_SAVED
    note(f"Wrote {path}")
    return Exit.OK


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    # A checkpoint does not exist before its first run, and a disk may ignore case.
    return str(one).casefold() == str(other).casefold()


def _check_existing(flag: str, path: Path, appended: bool) -> None:
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or pipe"
        raise ValueError(f"{flag} must name a file, got {kind}: {path}")
    with path.open("r+b") as file:
        if not appended and file.read(len(MAGIC)) == MAGIC:
            raise ValueError(
                f"{flag} must not overwrite the checkpoint {path}; choose another path"
            )
