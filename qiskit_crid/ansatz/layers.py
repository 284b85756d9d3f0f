"""A circuit of layers on a lattice: its gates, and its energy by a matrix product state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_crid.ansatz import blocks
from qiskit_crid.ansatz.blocks import Block, Step
from qiskit_crid.ansatz.lattice import Lattice, Pair
from qiskit_crid.ansatz.small_bond import SmallBondCircuit, Tensor, count_cuts
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.line_order import crossings

# The usual bond dimension of the matrix product state.
_BOND = 16
# The bond halves for each of these counts that a layer's truncations exceed. That keeps a large
# lattice to minutes.
_MANY_CUTS = (200, 800)
# The bond doubles if at least this many couplings cross one cut of the line, as on a torus, and a
# layer takes at most `_FEW_CUTS` truncations.
_MANY_CROSSINGS = 5
_FEW_CUTS = 100
# A state's energy is reported from a bond this many times as large.
_FINER = 4
_CZ = np.diag([1.0, 1, 1, -1])
# For each axis, the gates that exchange it with Z.
_TURNS: dict[str, list[tuple[str, float | None]]] = {
    "Z": [],
    "X": [("h", None)],
    "Y": [("rz", np.pi), ("rx", -np.pi / 2)],
}


@dataclass(frozen=True)
class Gate:
    """A block whose angles begin at `first` in a point, or with no block a CZ."""

    pair: Pair
    layer: int
    block: Block | None = None
    first: int = 0


class Layers:
    """A product state, some opening blocks, and `depth` layers with a block on every bond.

    Where the number of ones is conserved, the opening can put a singlet on each matched pair.
    Otherwise it spreads over a tree, and so can also prepare a cat state. A point holds each
    qubit's RY and RZ and then the blocks' angles. Padded with zeros, it gives the same state on a
    deeper circuit.

    Attributes:
        gates: In order.
        size: The length of a point.
        free: Which angles may move. The product state of a symmetric circuit chooses the sector.
    """

    def __init__(self, lattice: Lattice, depth: int) -> None:
        self.lattice, self.depth = lattice, depth
        self.gates: list[Gate] = []
        width, symmetry = lattice.terms.num_qubits, lattice.symmetry
        self._phased = symmetry == "none" and not lattice.real
        self.size = self._products = 2 * width if self._phased else width
        flip_block = blocks.FLIP_BLOCKS[symmetry, lattice.real]
        if symmetry == "parity" and lattice.real and not lattice.interacting:
            flip_block = blocks.ISING
        for pair in lattice.matching if symmetry == "number" else lattice.tree:
            self._add(
                pair, 0, blocks.GIVENS if symmetry == "number" and lattice.real else flip_block
            )
        flip_bonds = set(lattice.flip_bonds)
        bonds = lattice.layer()
        for layer in range(1, depth + 1):
            for pair in bonds:
                self._add(pair, layer, flip_block if pair in flip_bonds else blocks.PHASE)
        self.free = np.arange(self.size) >= (0 if symmetry == "none" else width)

    def _add(self, pair: Pair, layer: int, block: Block) -> None:
        string = [Gate((qubit, pair[0]), layer) for qubit in self.lattice.strings.get(pair, [])]
        self.gates += [*string, Gate(pair, layer, block, self.size), *string[::-1]]
        self.size += block.size

    def steps(self) -> Iterator[Step]:
        """The whole circuit, in the family's own axes."""
        width = self.lattice.terms.num_qubits
        for angle in range(self._products):
            yield "ry" if angle < width else "rz", (angle % width,), {angle: 1.0}
        for gate in self.gates:
            for name, qubits, turn in gate.block.steps if gate.block else [("cz", (0, 1), None)]:
                if isinstance(turn, dict):
                    turn = {gate.first + k: share for k, share in turn.items()}
                yield name, tuple(gate.pair[qubit] for qubit in qubits), turn
        for name, fixed in _TURNS[self.lattice.axis]:
            for qubit in range(width):
                yield name, (qubit,), fixed

    def kinds(self) -> list[tuple[int, Block | None, int]]:
        """For each angle, its layer, its block and its place in that."""
        width = self.lattice.terms.num_qubits
        products = [(0, None, angle // width) for angle in range(self._products)]
        turning = [(gate.layer, gate.block) for gate in self.gates if gate.block]
        return [*products, *((layer, one, k) for layer, one in turning for k in range(one.size))]

    @cached_property
    def simulation(self) -> SmallBondCircuit:
        return self._simulation(self._bond)

    def correlators(self, point: Floats, finely: bool = False) -> Floats:
        """The mean of each of the family's terms; `finely`, at a larger bond, for a report."""
        simulation = self._simulation(_FINER * self._bond) if finely else self.simulation
        means = simulation.correlators(self._qubits(point), self._matrices(point)[0])
        return means * self.lattice.signs

    @cached_property
    def _bond(self) -> int:
        order, pairs = self.lattice.order, self.lattice.layer()
        cuts = count_cuts(order, pairs)
        most_crossings = crossings(order, np.array(pairs, dtype=np.intp).reshape(-1, 2)).max(
            initial=0
        )
        if most_crossings >= _MANY_CROSSINGS and cuts <= _FEW_CUTS:
            return 2 * _BOND
        return _BOND >> sum(cuts > limit for limit in _MANY_CUTS)

    def _simulation(self, bond: int) -> SmallBondCircuit:
        pairs = [gate.pair for gate in self.gates]
        return SmallBondCircuit(self.lattice.terms, self.lattice.order, pairs, bond)

    def gradient(self, point: Floats, operator: list[Any], penalty: float) -> tuple[float, Floats]:
        """`SmallBondCircuit.gradient`, by the free angles."""
        qubits = self._qubits(point)
        matrices, products = self._matrices(point)
        value, by_qubit, by_gate = self.simulation.gradient(qubits, matrices, operator, penalty)
        slopes = np.zeros(self.size)
        for block, (gates, angles) in self._by_block.items():
            slopes[angles] = block.slopes(products[block], by_gate[gates])
        width = len(qubits)
        # For a rotation R, the derivative R′(θ) is R(θ + π)/2.
        for start in range(0, self._products, width):
            turned = point.copy()
            turned[start : start + width] += np.pi
            slopes[start : start + width] = (by_qubit.conj() * self._qubits(turned)).real.sum(
                axis=1
            )
        return value, slopes * self.free

    def _qubits(self, point: Floats) -> Tensor:
        width = self.lattice.terms.num_qubits
        qubits = np.column_stack([np.cos(point[:width] / 2), np.sin(point[:width] / 2)])
        if self._phased:
            qubits = qubits * np.exp(0.5j * np.outer(point[width : 2 * width], [-1, 1]))
        return qubits

    def _matrices(self, point: Floats) -> tuple[Tensor, dict[Block, list[Tensor]]]:
        products = {block: block.products(point[at]) for block, (_, at) in self._by_block.items()}
        kind = np.result_type(float, *(each[-1] for each in products.values()))
        matrices = np.tile(_CZ.astype(kind), (len(self.gates), 1, 1))
        for block, (gates, _) in self._by_block.items():
            matrices[gates] = products[block][-1]
        return matrices, products

    @cached_property
    def _by_block(self) -> dict[Block, tuple[Ints, Ints]]:
        """The positions of each block's gates, and gates × positions of their angles."""
        found = {}
        for block in dict.fromkeys(gate.block for gate in self.gates):
            if block is not None:
                gates = np.flatnonzero([gate.block is block for gate in self.gates])
                firsts = np.array([self.gates[index].first for index in gates])
                found[block] = gates, firsts[:, None] + np.arange(block.size)
        return found
