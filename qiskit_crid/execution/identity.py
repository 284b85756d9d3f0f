"""The fingerprint by which a journal recognizes its problem. It is part of the stored format."""

from __future__ import annotations

import hashlib
import json

import numpy as np

from ..problem import BilevelProblem
from .journal import Identity

_POINTS = 12


def identify(problem: BilevelProblem, machine: str) -> Identity:
    """Terms are sorted, so the order in which a user lists them does not matter."""
    family = problem.hamiltonian
    box, labels = family._box, family.paulis.to_labels()
    order = np.argsort(labels)
    structure = [sorted(labels), box.names, problem.sense, problem.outer_sense]
    spread = _scattered(_POINTS * len(box)).reshape(_POINTS, len(box))
    weights = family._weights(box.clip(box.low + box.width * spread))[:, order]
    # Sums of positive numbers cannot cancel, so rounding stays small beside each of them.
    mix = 1 + _scattered(len(labels))
    sums = [np.abs(weights) @ mix, (2 * np.abs(weights) + weights) @ mix]
    probes = np.concatenate([box.low, box.high, [family._offset], *sums])
    return Identity(
        hashlib.sha256(json.dumps(structure).encode()).hexdigest(), probes.tolist(), machine
    )


def _scattered(count: int) -> np.ndarray:
    """Fixed numbers in (0, 1), from a formula that no release of NumPy can change."""
    return (np.arange(1, count + 1) ** 2 * 7919 % 10007 + 0.5) / 10007
