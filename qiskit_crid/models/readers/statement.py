"""A problem as a file states it, before its controls have ranges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.readers.source import ContentError
from qiskit_crid.util.checks import Sense

# The readers take far more, but a run's memory grows as qubits × terms.
MOST_QUBITS = 2_000
MOST_TERMS = 20_000


@dataclass(frozen=True)
class Statement:
    """What a file was found to hold.

    Attributes:
        size: Its size, in the model's own words.
        build: Makes the problem from the controls' bounds and the outer sense.
        controls: The names in its formulas. None if the bounds are what names the controls.
        numbers: What the model calls the numbers that may be formulas.
    """

    model: str
    size: str
    build: Callable[[Bounds | None, Sense | None], Any]
    controls: set[str] | None = field(default_factory=set)
    numbers: str = "coefficients"


def check_size(size: str, qubits: int, terms: int) -> None:
    """Refuse a problem that is too large, before it is built."""
    if qubits > MOST_QUBITS or terms > MOST_TERMS:
        raise ContentError(
            None,
            f"it is too large: a problem must have at most {MOST_QUBITS:,} qubits and "
            f"{MOST_TERMS:,} terms, got {qubits:,} and {terms:,} ({size}); solve a part of it",
        )
