"""QAOA's mixer and the start that matches it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_crid.util.arrays import Flags, Floats, Ints

# Some qubits, and how many of them are 1.
Count: TypeAlias = tuple[Ints, int]

# This many sampled moves give their typical size to about 3%, which is as fine as angles matter.
_SAMPLED_MOVES = 1024


class Mixer:
    """exp(−iβ(XX + YY)/2) around a ring of each count's qubits, and RX(2β) on all others.

    A ring starts in a Dicke state, the even superposition of all that meets its count, and the
    other qubits in |+⟩.

    Attributes:
        counts: Those that are kept. Of counts that share a qubit, only the first is.
        free: The qubits in no count.
        pairs: The rings' links, in the order of their gates.
        means: ⟨Z⟩ of each qubit at the start.
        slopes: For each of a layer's rotations, its angle over β.
    """

    def __init__(self, width: int, counts: Sequence[Count] = ()) -> None:
        self.counts: list[Count] = []
        self.pairs: list[tuple[int, int]] = []
        self.means = np.zeros(width)
        taken = np.zeros(width, dtype=bool)
        for qubits, ones in counts:
            if len(qubits) > 1 and not taken[qubits].any():
                taken[qubits] = True
                self.means[qubits] = 1 - 2 * ones / len(qubits)
                self.counts.append((qubits, ones))
                ring = qubits.tolist()
                links = list(pairwise(ring))
                if len(ring) > 2:
                    links.append((ring[-1], ring[0]))
                self.pairs += links[::2] + links[1::2]
        self.free: Ints = np.flatnonzero(~taken)
        self.slopes: Floats = np.repeat([2.0, 1.0], [len(self.free), 2 * len(self.pairs)])

    def prepare(self, circuit: QuantumCircuit) -> None:
        """Append the start."""
        for qubit in self.free.tolist():
            circuit.h(qubit)
        for qubits, ones in self.counts:
            _dicke(circuit, qubits.tolist(), ones)

    def mix(self, circuit: QuantumCircuit, slots: Iterator[Parameter]) -> None:
        """Append one layer, with a parameter from `slots` in each rotation."""
        for qubit in self.free.tolist():
            circuit.rx(next(slots), qubit)
        for first, second in self.pairs:
            # The CNOTs turn X and Z into XX and ZZ, and the quarter turns make ZZ into YY.
            circuit.rx(np.pi / 2, [first, second])
            circuit.cx(first, second)
            circuit.rx(next(slots), first)
            circuit.rz(next(slots), second)
            circuit.cx(first, second)
            circuit.rx(-np.pi / 2, [first, second])

    def constant_sums(self, masks: Flags) -> list[Ints]:
        """Sets of terms whose sum the counts fix: all Z, and all ZZ, on one count's qubits."""
        order = masks.sum(axis=1)
        sums = []
        for qubits, _ in self.counts:
            inside = masks[:, qubits].sum(axis=1) == order
            size = len(qubits)
            for degree, whole in ((1, size), (2, size * (size - 1) // 2)):
                if len(terms := np.flatnonzero(inside & (order == degree))) == whole:
                    sums.append(terms)
        return sums

    def move_sizes(self, masks: Flags, weights: Floats) -> Floats:
        """For each row of `weights`, the root mean square change in energy of one move.

        A move flips a free qubit, or swaps a 1 and a 0 within a count. Angles γ in inverse units
        of this carry over between problems of other scales, degrees and widths.
        """
        width = len(self.means)
        if not self.counts:
            sizes: Floats = 2 * np.sqrt(weights**2 @ masks.sum(axis=1) / width)
            return sizes
        rng = np.random.default_rng(0)
        moves = np.arange(_SAMPLED_MOVES)
        ones = rng.random((_SAMPLED_MOVES, width)) < 0.5
        moved = np.arange(width) == (moves % width)[:, None]
        for qubits, count in self.counts:
            places = rng.random((_SAMPLED_MOVES, len(qubits))).argsort(axis=1)
            ones[:, qubits] = places < count
            swapped = np.isin(places, (count - 1, count)) & (0 < count < len(qubits))
            moved[:, qubits] = swapped & moved[:, qubits].any(axis=1, keepdims=True)
        supports = masks.T.astype(np.float32)
        changes = 2 * (1 - 2 * (ones @ supports % 2)) * (moved @ supports % 2)
        sampled: Floats = np.sqrt(np.mean((weights @ changes.T) ** 2, axis=1))
        return sampled


def _dicke(circuit: QuantumCircuit, qubits: list[int], ones: int) -> None:
    """The split-and-shift circuit of Bärtschi and Eidenbenz, arXiv:1904.07358."""
    size = len(qubits)
    fewer = min(ones, size - ones)
    for qubit in qubits[size - fewer :]:
        circuit.x(qubit)
    for left in range(size, 1, -1):
        # Of the first `left` qubits, `held` are ones, and the last keeps its own with the chance
        # held / left. So far at most size − left have been given away.
        for held in range(max(1, fewer - size + left), min(fewer, left - 1) + 1):
            last, target = qubits[left - 1], qubits[left - 1 - held]
            controls = [last, qubits[left - held]] if held > 1 else [last]
            circuit.cx(target, last)
            _controlled_ry(circuit, 2 * np.arccos(np.sqrt(held / left)), controls, target)
            circuit.cx(target, last)
    if fewer != ones:
        for qubit in qubits:
            circuit.x(qubit)


def _controlled_ry(circuit: QuantumCircuit, angle: float, controls: list[int], target: int) -> None:
    """With one control or two, in RY and CNOT."""
    for step, control in enumerate(controls * 2):
        circuit.ry((-1) ** step * angle / (2 * len(controls)), target)
        circuit.cx(control, target)
