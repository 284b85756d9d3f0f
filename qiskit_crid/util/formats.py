"""Brings stored documents of earlier versions up to date."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]
# By version: what turns a document of that version into one of the next.
Migrations: TypeAlias = Mapping[int, Callable[[Document], Document]]


def check_version(version: object, current: int, what: str) -> int:
    """`version`, if this release can read it. `what` names the file in the error."""
    if type(version) is not int or not 1 <= version <= current:
        raise ValueError(
            f"{what} has format version {version!r}, and this release reads up to {current}; "
            "upgrade qiskit-crid"
        )
    return version


def migrate(document: Document, version: int, current: int, migrations: Migrations) -> Document:
    """A document of `version` as one of `current`."""
    for step in range(version, current):
        document = migrations[step](document)
    return document
