"""What a solver may know about a circuit's angles, worked out from its gates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._support import Bits, Flags, Floats, Ints
from ._template import QAOATemplate, Template
from .correlators import Terms, unpack

_DIAGONAL = ("rz", "rzz", "cz")
_START_SPREAD = 0.15


@dataclass(frozen=True)
class Group:
    """Angles that move disjoint terms: `terms[i]` is moved by `angles[owners[i]]` alone."""

    angles: Ints
    terms: Ints
    owners: Ints


@dataclass(frozen=True)
class Flips:
    """Angles that, each at 0 or π, prepare any bitstring."""

    angles: Ints
    inverse: Flags
    constant: Flags

    def turned(self, bits: Bits) -> Flags:
        """Which of them are at π to prepare this bitstring."""
        ones = unpack(bits, len(self.angles)) != self.constant
        turned: Flags = np.logical_xor.reduce(self.inverse[:, ones], axis=1)
        return turned


@dataclass(frozen=True)
class AngleSpace:
    """The angles of one ansatz on one set of terms.

    Attributes:
        scales: The change in each angle that turns a qubit by about a radian.
        groups: A sweep over every angle that matters, last gates first; None if some angle does
            not move the correlators sinusoidally.
        flips: If the circuit can prepare any bitstring, the angles that do it.
        flip_groups: A sweep over `flips` alone.
        ramp: The linear-ramp start, if the circuit is QAOA.
    """

    scales: Floats
    groups: tuple[Group, ...] | None
    flips: Flips | None
    flip_groups: tuple[Group, ...]
    ramp: Floats | None

    def __len__(self) -> int:
        return len(self.scales)

    def product_point(self, probabilities: Floats) -> Floats:
        """The point at which each flip happens with its given probability, independently."""
        assert self.flips is not None
        point = np.zeros((*probabilities.shape[:-1], len(self)))
        angles = self.flips.angles
        point[..., angles] = 2 * np.arcsin(np.sqrt(probabilities)) * self.scales[angles]
        return point

    def start(self, rng: np.random.Generator, *, first: bool = False) -> Floats:
        """A point to search from: the ramp, near |+⟩, or failing those anywhere."""
        noise = _START_SPREAD * self.scales * rng.standard_normal(len(self))
        if self.ramp is not None:
            return self.ramp if first else self.ramp + noise
        if self.flips is not None:
            return self.product_point(np.full(len(self.flips.angles), 0.5)) + noise
        return self.scales * rng.uniform(-np.pi, np.pi, len(self))


def analyze(template: Template, terms: Terms, maximize: bool) -> AngleSpace:
    """Study the circuit once, before any shot."""
    rotations = [(name, qubits) for name, qubits, fixed in template.gates if fixed is None]
    slopes = template.angle_slopes().tocsc()
    slopes.eliminate_zeros()
    gates_of = np.split(slopes.indices.astype(np.intp), slopes.indptr[1:-1])[: template.num_angles]
    scales = np.ones(template.num_angles)
    for angle, gates in enumerate(gates_of):
        if len(gates):
            touched = [rotations[gate][1] for gate in gates]
            rates = slopes.data[slopes.indptr[angle] : slopes.indptr[angle + 1]]
            turning = rates**2 @ [len(qubits) for qubits in touched]
            scales[angle] = np.sqrt(len(set().union(*touched)) / turning)
    ramp = _ramp(template, [[rotations[g][0] for g in gates] for gates in gates_of], gates_of)
    if ramp is not None:
        ramp *= scales * (np.where(ramp < 0, -1, 1) if maximize else 1)
    if not template.simple.all():
        return AngleSpace(scales, None, None, (), ramp)

    by_gate = _light_cones(template, terms)
    angle_of = {int(gates[0]): angle for angle, gates in enumerate(gates_of) if len(gates)}
    cones = {angle_of[gate]: by_gate[gate] for gate in sorted(angle_of, reverse=True)}
    flips = _flips(template, angle_of)
    front = [] if flips is None else flips.angles.tolist()
    # Colouring the widest cones first needs fewer groups.
    front.sort(key=lambda angle: -int(cones[angle].sum()))
    flip_groups = _grouped({angle: cones.pop(angle) for angle in front})
    return AngleSpace(scales, flip_groups + _grouped(cones), flips, flip_groups, ramp)


def _ramp(template: Template, names_of: list[list[str]], gates_of: list[Ints]) -> Floats | None:
    """Mixer angles falling and cost angles rising, in units of the scales, to minimize.

    The slopes are close to the known optima for Max-Cut on regular graphs.
    """
    if isinstance(template, QAOATemplate):
        mixers, costs = np.arange(template.num_angles).reshape(2, -1).tolist()
    else:
        order = sorted(
            (a for a, gates in enumerate(gates_of) if len(gates)), key=lambda a: gates_of[a][0]
        )
        mixers = [angle for angle in order if set(names_of[angle]) == {"rx"}]
        costs = [angle for angle in order if set(names_of[angle]) <= {"rz", "rzz"}]
        if template.simple.all() or not len(mixers) == len(costs) == template.num_angles / 2:
            return None
    progress = (np.arange(len(mixers)) + 0.5) / len(mixers)
    ramp = np.empty(template.num_angles)
    ramp[mixers], ramp[costs] = 1.4 - 1.3 * progress, -(0.35 + 1.4 * progress)
    return ramp


def _light_cones(template: Template, terms: Terms) -> list[Flags]:
    """For each rotation, the terms it can move.

    Each term is carried backward through the circuit, noting on which qubits it may hold an X
    part and a Z part. A rotation moves it only where the two may fail to commute.
    """
    z = terms.masks.T.copy()
    x = np.zeros_like(z)
    cones = []
    for name, qubits, fixed in reversed(template.gates):
        first, last = qubits[0], qubits[-1]
        moved = x[first] | x[last]
        if name in ("rz", "rzz"):
            z[qubits] |= moved
        elif name == "rx":
            moved = z[first].copy()
            x[first] |= moved
        elif name == "ry":
            moved |= z[first]
            x[first] = z[first] = moved
        elif name == "h":
            x[first], z[first] = z[first], moved
        elif name == "cz":
            z[qubits] |= x[qubits[::-1]]
        elif name == "cx":
            x[last] |= x[first]
            z[first] |= z[last]
        elif name == "swap":
            x[qubits], z[qubits] = x[qubits[::-1]], z[qubits[::-1]]
        if fixed is None:
            cones.append(moved)
    return cones[::-1]


def _grouped(cones: dict[int, Flags]) -> tuple[Group, ...]:
    """Puts each angle in the first group whose terms it does not touch."""
    members: list[list[int]] = []
    taken: list[Flags] = []
    for angle, cone in cones.items():
        if not cone.any():
            continue
        free = next((i for i, used in enumerate(taken) if not (used & cone).any()), len(taken))
        if free == len(taken):
            members.append([])
            taken.append(np.zeros_like(cone))
        members[free].append(angle)
        taken[free] |= cone
    groups = []
    for angles in members:
        owners, terms = np.nonzero([cones[angle] for angle in angles])
        groups.append(Group(np.array(angles), terms, owners))
    return tuple(groups)


def _flips(template: Template, angle_of: dict[int, int]) -> Flips | None:
    """Each qubit's last RX or RY, if with the other angles at 0 the rest only permutes bits."""
    width = template.circuit.num_qubits
    if template.state_dependent:
        return None
    if template.gate_angles(np.zeros((1, template.num_angles)), np.zeros((1, 0))).any():
        return None
    rotations = [(name, qubits[0]) for name, qubits, fixed in template.gates if fixed is None]
    last = {qubit: gate for gate, (name, qubit) in enumerate(rotations) if name not in _DIAGONAL}
    if len(last) < width or not angle_of.keys() >= set(last.values()):
        return None
    # Row q: the flips whose XOR qubit q holds, then a constant.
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
    return None if inverse is None else Flips(angles, inverse, held[:, -1])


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
