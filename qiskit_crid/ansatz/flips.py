"""Circuits that can prepare any bitstring, and the angles that do it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from qiskit_crid.ansatz.template import Template
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

_DIAGONAL = ("rz", "rzz", "cz")
# The largest chance that a hop flips one bit. Near one half the bit would be random, and with few
# bits the shots would no longer be neighbours of the bitstring.
_MOST_FLIP_CHANCE = 0.4
# The range from which a hop draws how many bits it expects to turn on, and to turn off.
FLIPS = (0.8, 1.8)


@dataclass(frozen=True)
class Flips:
    """Angles that, each at 0 or π, prepare any bitstring while all the others are 0.

    Attributes:
        angles: Their positions in a point.
        scales: For every angle of a point, the change that turns its qubit by a radian.
        inverse: The flips that change each bit alone, modulo 2.
        constant: The bitstring that no flip at all prepares.
    """

    angles: Ints
    scales: Floats
    inverse: scipy.sparse.csr_array
    constant: Flags

    @cached_property
    def direct(self) -> bool:
        """Whether each angle sets its own qubit and no other."""
        identity = self.inverse.diagonal().all() and self.inverse.sum() == len(self.angles)
        return bool(identity) and not self.constant.any()

    def product_point(self, probabilities: Floats) -> Floats:
        """The point at which each flip happens with its given probability, independently."""
        point = np.zeros((*probabilities.shape[:-1], len(self.scales)))
        point[..., self.angles] = 2 * np.arcsin(np.sqrt(probabilities)) * self.scales[self.angles]
        return point

    def basis_state_angles(self, bits: Bits) -> Floats:
        """The point that prepares exactly this bitstring."""
        ones = unpack(bits, len(self.angles)) != self.constant
        return self.product_point(1.0 * ones if self.direct else self.inverse @ ones % 2)

    def blurred(self, points: Floats, flips: Floats) -> Floats:
        """For each basis state, a point whose shots differ from it as `flip_chances` says."""
        ones = points[:, self.angles] != 0
        chance = flip_chances(ones, flips)
        return self.product_point(np.where(ones, 1 - chance, chance))


def flip_chances(ones: Flags, flips: Floats) -> Floats:
    """For each bitstring, chances that turn about `flips` bits on, and as many off.

    With the two equal, as many shots as possible keep the bitstring's count of ones.
    """
    count = ones.sum(axis=1, keepdims=True)
    alike = np.where(ones, count, ones.shape[1] - count)
    chances: Floats = np.minimum(flips[:, None] / alike, _MOST_FLIP_CHANCE)
    return chances


def find_flips(template: Template, angle_of: dict[int, int], scales: Floats) -> Flips | None:
    """Each qubit's last RX or RY, as `Flips`.

    Returns None unless the rest of the circuit, with its angles at 0, only permutes bitstrings.
    """
    width = template.circuit.num_qubits
    if template.state_dependent:
        return None
    if template.gate_angles(np.zeros((1, template.num_angles)), np.zeros((1, 0))).any():
        return None
    rotations = [(name, qubits[0]) for name, qubits, fixed in template.gates if fixed is None]
    last = {qubit: gate for gate, (name, qubit) in enumerate(rotations) if name not in _DIAGONAL}
    if len(last) < width or not angle_of.keys() >= set(last.values()):
        return None
    # Qubit q holds the XOR of the flips that row q marks, and of the constant in its last column.
    held = np.zeros((width, width + 1), dtype=bool)
    gate = -1
    for name, qubits, fixed in template.gates:
        if fixed is None:
            gate += 1
            held[qubits[0], qubits[0]] ^= last[qubits[0]] == gate
        elif name == "x":
            held[qubits[0], -1] ^= True
        elif name == "cx":
            held[qubits[1]] ^= held[qubits[0]]
        elif name == "swap":
            held[qubits] = held[qubits[::-1]]
        elif name not in _DIAGONAL:
            return None
    inverse = _invert(held[:, :-1])
    angles = np.array([angle_of[last[qubit]] for qubit in range(width)])
    if inverse is None:
        return None
    return Flips(angles, scales, scipy.sparse.csr_array(inverse).astype(float), held[:, -1].copy())


def _invert(matrix: Flags) -> Flags | None:
    """The inverse modulo 2, if there is one."""
    size = len(matrix)
    rows = np.column_stack([matrix, np.eye(size, dtype=bool)])
    for column in range(size):
        pivot = column + int(rows[column:, column].argmax())
        if not rows[pivot, column]:
            return None
        rows[[column, pivot]] = rows[[pivot, column]]
        others = rows[:, column] & (np.arange(size) != column)
        rows[others] ^= rows[column]
    return rows[:, size:]
