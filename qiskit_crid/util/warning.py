"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings
from itertools import takewhile
from traceback import walk_stack


def warn(message: str) -> None:
    """Give a `UserWarning`, however deep in the package the cause was found."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in walk_stack(inspect.currentframe())
    )
    own = takewhile(lambda module: module.partition(".")[0] == "qiskit_crid", modules)
    warnings.warn(message, stacklevel=1 + len(list(own)))
