"""Which terms each angle can move, and so which angles can be probed in the same rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.ansatz.template import Template
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Flags, Ints


@dataclass(frozen=True)
class Group:
    """Angles that move disjoint terms: `terms[i]` is moved by `angles[owners[i]]` alone."""

    angles: Ints
    terms: Ints
    owners: Ints


def light_cones(template: Template, terms: Terms) -> list[Flags]:
    """For each rotation, the terms it can move.

    Each term is carried backward through the circuit, noting on which qubits it may hold an X
    part and a Z part. A rotation moves it only where the two may fail to commute.
    """
    z, x = terms.z.T.copy(), terms.x.T.copy()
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


def disjoint_groups(cones: dict[int, Flags]) -> tuple[Group, ...]:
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
