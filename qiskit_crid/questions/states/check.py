"""The classical check."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit_crid.result.check import Check
from qiskit_crid.run.question import Outcome


def check_states(results: Sequence[Any], outcome: Outcome, fixed: bool) -> Iterator[Check]:
    """A check of each result. None is made yet, and each says so."""
    return (Check() for _ in results)
