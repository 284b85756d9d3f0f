"""Sorts gates into stages: one diagonal layer, one permutation, then RY on every qubit.

Any circuit has this form. A one-qubit gate is RZ, RY, RZ, whose outer parts join the diagonal
layers on either side. Any mix of diagonal gates, CX and SWAP is one phase for each of some
parities of the bits, followed by one linear permutation of the bitstrings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_crid.simulator.angles import Form, combine

# Whether a one-qubit step turns about Y (or else Z), and by how much.
_Step = tuple[bool, Form]


class Stage:
    """Phases, then a permutation, then rotations.

    Attributes:
        phases: θ by mask; bitstring x gains the phase θ if x & mask has odd parity.
        wires: After the permutation, qubit q holds the parity of x & wires[q].
        sources: The inverse: the bitstring that the permutation takes to 1 << q.
        rotations: The RY angle of each qubit.
        real: Whether every phase is ±1.
    """

    def __init__(self, width: int) -> None:
        self.phases: dict[int, Form] = {}
        self.wires = [1 << qubit for qubit in range(width)]
        self.sources = list(self.wires)
        self.rotations: list[Form] = [{} for _ in range(width)]
        self.real = True

    @property
    def permutes(self) -> bool:
        """Whether the permutation moves anything."""
        return any(wire != 1 << qubit for qubit, wire in enumerate(self.wires))

    def add(self, name: str, qubits: Sequence[int], angle: Form) -> None:
        """Append an rz, rzz, cz, cx or swap."""
        a = qubits[0]
        b = qubits[-1]
        wires = self.wires
        sources = self.sources
        if name == "cx":
            wires[b] ^= wires[a]
            sources[a] ^= sources[b]
        elif name == "swap":
            wires[a], wires[b] = wires[b], wires[a]
            sources[a], sources[b] = sources[b], sources[a]
        elif name == "cz":
            # a·b = (a + b − a⊕b) / 2
            for mask, sign in (wires[a], 1), (wires[b], 1), (wires[a] ^ wires[b], -1):
                add_phase(self.phases, mask, {0: math.pi / 2}, sign)
        else:
            add_phase(self.phases, wires[a] ^ wires[b] if name == "rzz" else wires[a], angle)
            self.real &= angle.keys() <= {0} and angle.get(0, 0.0) % math.pi == 0


def add_phase(phases: dict[int, Form], mask: int, angle: Form, weight: float = 1.0) -> None:
    """Add weight·angle to the phase of one parity, keeping only phases that do something."""
    total = combine(phases.pop(mask, {}), angle, weight)
    if mask and total:
        phases[mask] = total


class Schedule:
    """Puts each gate in the earliest stage that can take it.

    Attributes:
        runs: Steps of the one-qubit runs that must be multiplied out for each row. A run's last
            step names the first of three slots for its Z, Y and Z angles; other steps name 0.
        body: The angles of every gate but the one-qubit gates that end the circuit.
        body_steps: How many of `runs` belong to those gates. They come first.
    """

    def __init__(self, width: int, first_free_slot: int) -> None:
        self.runs: list[tuple[bool, Form, int]] = []
        self.body: list[Form] = []
        self.body_steps = 0
        self._width = width
        self._free_slot = first_free_slot
        self._stages = [Stage(width), Stage(width)]
        self._reached = [0] * width
        self._pending: list[list[_Step]] = [[] for _ in range(width)]

    def add(self, name: str, qubits: Sequence[int], angles: Sequence[Form]) -> None:
        """Append one basic gate."""
        if len(qubits) == 1:
            run = self._pending[qubits[0]]
            for about_y, angle in rotation_steps(name, angles):
                if run and run[-1][0] == about_y:
                    angle = combine(run.pop()[1], angle)
                if any(angle.values()):
                    run.append((about_y, angle))
            return
        self.body += angles
        for qubit in qubits:
            self.body += [angle for _, angle in self._pending[qubit]]
            self._flush(qubit)
        a, b = qubits
        self._reached[a] = self._reached[b] = max(self._reached[a], self._reached[b])
        self._stages[self._reached[a]].add(name, qubits, angles[0] if angles else {})

    def finish(self) -> list[Stage]:
        """At least two stages. The first only rotates, and the last only permutes.

        The one-qubit gates that end the circuit all go in the stage before the last, so rows that
        differ only in those have the same state up to there.
        """
        self.body_steps = len(self.runs)
        turning = [q for q, run in enumerate(self._pending) if any(about_y for about_y, _ in run)]
        ending = max([len(self._stages) - 2, *(self._reached[qubit] for qubit in turning)])
        for qubit in turning:
            # A last turn about Z changes no probability.
            if not self._pending[qubit][-1][0]:
                self._pending[qubit].pop()
            self._reached[qubit] = ending
            self._flush(qubit)
        # Phases do nothing to |0…0⟩, and nothing that a measurement can see at the end.
        for stage in self._stages[0], self._stages[-1]:
            stage.phases = {}
            stage.real = True
        return self._stages

    def _flush(self, qubit: int) -> None:
        run, self._pending[qubit] = self._pending[qubit], []
        if sum(about_y for about_y, _ in run) > 1:
            slot = self._free_slot
            self._free_slot += 3
            self.runs += [(*step, 0) for step in run[:-1]] + [(*run[-1], slot)]
            run = [(False, {slot: 1.0}), (True, {slot + 1: 1.0}), (False, {slot + 2: 1.0})]
        for about_y, angle in run:
            stage = self._stages[self._reached[qubit]]
            if not about_y:
                stage.add("rz", [qubit], angle)
                continue
            stage.rotations[qubit] = angle
            self._reached[qubit] += 1
            if self._reached[qubit] == len(self._stages):
                self._stages.append(Stage(self._width))


def rotation_steps(name: str, angles: Sequence[Form]) -> list[_Step]:
    """A basic one-qubit gate as turns about Y and Z, up to a global phase."""
    if name == "u":
        return [(False, angles[2]), (True, angles[0]), (False, angles[1])]
    if name == "rx":
        return [(False, {0: math.pi / 2}), (True, angles[0]), (False, {0: -math.pi / 2})]
    return [(name == "ry", angles[0])]
