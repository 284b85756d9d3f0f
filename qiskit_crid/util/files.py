"""Writing files safely: in one step, or under a lock."""

from __future__ import annotations

import os
import secrets
import sys
from pathlib import Path
from typing import BinaryIO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


def write_atomically(path: FilePath, text: str) -> None:
    """Replace a file in one step, so that a crash leaves the old content or the new."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not an ordinary file")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def lock(file: BinaryIO, what: str) -> None:
    """Keep other processes from a file until `unlock`. `what` names it in the error."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise ValueError(
            f"{what} is in use by another process; wait for it to end, or choose another path"
        ) from None


def unlock(file: BinaryIO) -> None:
    """Close a locked file."""
    if sys.platform != "win32" and not file.closed:
        import fcntl

        # A forked process shares the file, and would keep it locked.
        fcntl.flock(file, fcntl.LOCK_UN)
    file.close()
