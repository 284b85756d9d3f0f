"""How a journal recognizes its problem and its ansatz. This is part of the stored format."""

from __future__ import annotations

import hashlib
import json

import numpy as np

from qiskit_crid.ansatz.template import Template
from qiskit_crid.metering.entry import Identity
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.arrays import Floats

# The settings of the controls at which the coefficients are sampled for a problem's identity.
_POINTS = 12


def identify(problem: BilevelProblem, machine: str) -> Identity:
    """The problem's identity. Terms are sorted, so their order does not matter."""
    family = problem.hamiltonian
    box = family.core.box
    labels = family.paulis.to_labels()
    order = np.argsort(labels)
    structure: list[object] = [sorted(labels), box.names, problem.sense, problem.outer_sense]
    spread = _scattered(_POINTS * len(box)).reshape(_POINTS, len(box))
    weights = family.core.weights(box.clip(box.low + box.width * spread))[:, order]
    # Sums of positive numbers cannot cancel, so rounding stays small beside each of them.
    mix = 1 + _scattered(len(labels))
    sums = [np.abs(weights) @ mix, (2 * np.abs(weights) + weights) @ mix]
    # Integer ranges and constraints with no term are added only if the problem has them, so that
    # the checkpoints of earlier releases still match.
    decoder = problem.decoder
    if box.integer.any() or not decoder.encoding.binary:
        structure += [problem.integers, list(decoder.encoding.ranges.values())]
    if decoder.conditions is not None and decoder.classical is not None:
        rows = [decoder.conditions.matrix(box.low + box.width * one).data for one in spread]
        sums += [(2 * np.abs(rows) + rows) @ (1 + _scattered(len(rows[0])))]
    probes = np.concatenate([box.low, box.high, [family.core.offset], *sums])
    return Identity(
        hashlib.sha256(json.dumps(structure).encode()).hexdigest(), probes.tolist(), machine
    )


def circuit_digest(template: Template) -> str:
    """Tells one ansatz from another, by its gates and by their angles at a few points."""
    box, size = template.box, template.num_angles
    spread = _scattered(3 * (size + len(box))).reshape(3, -1)
    angles = template.gate_angles(
        spread[:, :size], box.clip(box.low + box.width * spread[:, size:])
    )
    gates = [(name, qubits, fixed and round(fixed, 9)) for name, qubits, fixed in template.gates]
    text = json.dumps([gates, size, [f"{angle:.5e}" for angle in angles.ravel()]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _scattered(count: int) -> Floats:
    """Fixed numbers in (0, 1), from a formula that no release of NumPy can change."""
    return (np.arange(1, count + 1) ** 2 * 7919 % 10007 + 0.5) / 10007
