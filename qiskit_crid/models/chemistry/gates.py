"""Excitations of electrons as gates that conserve the total spin exactly, at every angle.

Let E(a, i) move an electron of either spin from orbital i to a, and A = E − E†, B = E + E† and
P = (E² − E†²)/2. Each gate is a product of exponentials of A, P or A·B. All three commute with S²,
and each is a sum of commuting terms, so no Trotter error mixes spins. To first order in φ, a gate
on the right adds to the Hartree–Fock state φ times the excitation on the left:

    E(a, i)            exp(φ·A(a, i))
    E(a, i)²/2         exp(φ·P(a, i))
    E(a, i)·E(b, j)    exp(φ·A(a, i)·B(b, j)), for four different orbitals
    E(a, i)·E(b, i)    exp(φ·P(u, i) − φ·P(v, i)) in two steps, with u, v = (a ± b)/√2
    E(a, i)·E(a, j)    likewise
    W·E(a, i)          W·exp(φ·A(a, i))·W, where W exchanges the spins of a and of an open shell
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.util.arrays import Flags, Floats, Ints

# An electron's move between two orbitals, as (to, from).
Move: TypeAlias = tuple[int, int]


class _Rotation(NamedTuple):
    """exp(angle/2·(T − T†)), where T makes `moves` between spin orbitals.

    With `either_way`, T is the sum of that and of the same with its second move reversed.
    """

    moves: tuple[Move, ...]
    angle: Any
    either_way: bool = False

    @property
    def moved(self) -> int:
        """The qubits that T flips, as a mask."""
        return sum(1 << qubit for move in self.moves for qubit in move)

    def signs(self, states: Ints) -> Ints:
        """The matrix element of T from each bitstring: ±1, or 0 where it cannot act."""
        if self.either_way:
            return _signs(states, self.moves) + _signs(states, (self.moves[0], self.moves[1][::-1]))
        return _signs(states, self.moves)


class _PairSign(NamedTuple):
    """The factor −1 where both of two qubits are 1."""

    up: int
    down: int


@dataclass(frozen=True)
class Excitation:
    """The product of E over `moves`, between spatial orbitals.

    Attributes:
        moves: One or two.
        open_shell: A half-filled orbital whose spin is exchanged with that of the moved electron.
    """

    moves: tuple[Move, ...]
    open_shell: int | None = None

    @property
    def is_pair(self) -> bool:
        """Whether both electrons of one orbital move to one other."""
        return len(self.moves) == 2 and self.moves[0] == self.moves[1]

    def applied(self, state: int, orbitals: int) -> dict[int, float]:
        """The amplitudes, by bitstring, that the gate adds to a reference state for each unit φ."""
        amplitudes = _excited({state: 0.5 if self.is_pair else 1.0}, self.moves, orbitals)
        if self.open_shell is not None:
            # Where both orbitals are half full, W = 1 − E(shell, a)·E(a, shell).
            there = (self.moves[0][0], self.open_shell)
            for bits, amplitude in _excited(amplitudes, (there, there[::-1]), orbitals).items():
                amplitudes[bits] = amplitudes.get(bits, 0.0) - amplitude
        return amplitudes


def hartree_fock(family: IntegralFamily) -> int:
    """The bitstring in which the electrons of each spin fill the first orbitals."""
    up, down = family.electrons
    return ((1 << up) - 1) | ((1 << down) - 1) << family.orbitals


def all_excitations(family: IntegralFamily) -> Iterator[Excitation]:
    """The single and double excitations that keep the molecule's symmetry. Some may vanish."""
    up, down = family.electrons
    irreps = family.irreps
    moves = [(a, i) for i in range(up) for a in range(down, family.orbitals) if i < down or a >= up]
    for first, second in combinations_with_replacement(moves, 2):
        chained = first[0] == second[1] or first[1] == second[0]
        if not chained and not np.bitwise_xor.reduce(irreps[[*first, *second]]):
            yield Excitation((first, second))
    for a, i in moves:
        if irreps[a] == irreps[i]:
            yield Excitation(((a, i),))
            if i < down and a >= up:
                yield from (Excitation(((a, i),), shell) for shell in range(down, up))


def excitation_circuit(family: IntegralFamily, excitations: Sequence[Excitation]) -> QuantumCircuit:
    """Hartree–Fock, and then each excitation with an angle θ = 2φ of its own."""
    circuit = QuantumCircuit(2 * family.orbitals, name="excitations")
    # Knowing which bitstrings can occur saves many controls and signs.
    reached = np.array([hartree_fock(family)])
    circuit.x(ones(int(reached[0])))
    for step in _steps(family, excitations, ParameterVector("θ", len(excitations))):
        if isinstance(step, _PairSign):
            circuit.cz(*step)
        else:
            reached = _append_rotation(circuit, step, reached)
    return circuit


def simulate(
    family: IntegralFamily, excitations: Sequence[Excitation], angles: Floats, states: Ints
) -> Floats:
    """The circuit's amplitudes on some bitstrings. What a gate moves to any other is dropped."""
    amplitudes: Floats = (states == hartree_fock(family)).astype(float)
    order = np.argsort(states)
    for step in _steps(family, excitations, angles):
        if isinstance(step, _PairSign):
            amplitudes *= 1 - 2 * (states >> step.up & states >> step.down & 1)
            continue
        signs = step.signs(states ^ step.moved) - step.signs(states)
        turned = np.flatnonzero(signs)
        wanted = states[turned] ^ step.moved
        partners = order[np.searchsorted(states, wanted, sorter=order) % len(states)]
        arriving = signs[turned] * amplitudes[partners] * (states[partners] == wanted)
        amplitudes[turned] *= np.cos(step.angle / 2)
        amplitudes[turned] += np.sin(step.angle / 2) * arriving
    return amplitudes


def ones(bits: int) -> list[int]:
    """The qubits that are 1."""
    return [qubit for qubit in range(bits.bit_length()) if bits >> qubit & 1]


def fewest_controls(
    states: Ints, wanted: Flags, pattern: int, qubits: list[int]
) -> tuple[int, ...]:
    """The fewest of `qubits` on which the wanted states, and no others, agree with `pattern`."""
    return next(
        subset
        for size in range(len(qubits) + 1)
        for subset in combinations(qubits, size)
        if (((states ^ pattern) & sum(1 << qubit for qubit in subset) == 0) == wanted).all()
    )


def controlled_ry(
    circuit: QuantumCircuit, angle: Any, target: int, controls: tuple[int, ...], pattern: int
) -> None:
    """RY where the controls are as in `pattern`: a share for each subset, in Gray code order."""
    count = 1 << len(controls)
    sign = 1
    for step in range(1, count + 1):
        circuit.ry(angle * (sign / count), target)
        if controls:
            control = controls[min((step & -step).bit_length(), len(controls)) - 1]
            circuit.cx(control, target)
            sign *= -1 if pattern >> control & 1 else 1


def _steps(
    family: IntegralFamily, excitations: Sequence[Excitation], angles: Iterable[Any]
) -> Iterator[_Rotation | _PairSign]:
    """The table at the top of this module, between spin orbitals."""
    size = family.orbitals

    def both_spins(move: Move) -> tuple[Move, Move]:
        return move, (move[0] + size, move[1] + size)

    def single(move: Move, angle: Any) -> list[_Rotation | _PairSign]:
        return [_Rotation((one,), angle) for one in both_spins(move)]

    for excitation, angle in zip(excitations, angles, strict=True):
        a, i = excitation.moves[0]
        b, j = excitation.moves[-1]
        if (shell := excitation.open_shell) is not None:
            # In the orbitals (a ± shell)/√2, a singlet of the two is a pair, and a triplet is not.
            signs = [_PairSign(a, a + size), _PairSign(shell, shell + size)]
            exchange = [*single((a, shell), np.pi / 2), *signs, *single((a, shell), -np.pi / 2)]
            yield from (*exchange, *single((a, i), angle), *exchange)
        elif len(excitation.moves) == 1:
            yield from single((a, i), angle)
        elif excitation.is_pair:
            yield _Rotation(both_spins((a, i)), angle)
        elif a != b and i != j:
            for moves in product(both_spins((a, i)), both_spins((b, j))):
                yield _Rotation(moves, angle, either_way=True)
        else:
            mixed = (a, b) if i == j else (i, j)
            yield from single(mixed, np.pi / 2)
            yield _Rotation(both_spins((a, i)), angle)
            yield _Rotation(both_spins((b, j)), -angle)
            yield from single(mixed, -np.pi / 2)


def _append_rotation(circuit: QuantumCircuit, rotation: _Rotation, reached: Ints) -> Ints:
    """Add its gates, given the bitstrings that can occur before it. Returns those after it."""
    target = rotation.moves[0][0]
    others = ones(rotation.moved ^ 1 << target)
    # After CNOTs from the target, two states that mix differ in the target alone.
    folded = np.where(reached >> target & 1, reached ^ rotation.moved, reached)
    signs = rotation.signs(folded)
    mixing = signs != 0
    if not mixing.any():
        return reached
    folding = [(target, qubit) for qubit in others]
    if rotation.either_way:
        # The second move needs one electron in its two orbitals, which is a parity.
        first, second = rotation.moves[1]
        folded = folded ^ (folded >> first & 1) << second
        folding.remove((target, second))
        folding.insert(0, (first, second))
    pattern = int(folded[mixing][0])
    sign = int(signs[mixing][0])
    # The Jordan–Wigner string, as far as it differs between the states that mix.
    string = _shortest_string(folded[mixing] ^ pattern, signs[mixing] != sign, circuit.num_qubits)
    sign *= (-1) ** (pattern & string).bit_count()
    for control, qubit in folding:
        if (reached >> control & 1).any():
            circuit.cx(control, qubit)
    for qubit in ones(string):
        circuit.cz(qubit, target)
    controls = fewest_controls(folded, mixing, pattern, others)
    controlled_ry(circuit, sign * rotation.angle, target, controls, pattern)
    for qubit in ones(string):
        circuit.cz(qubit, target)
    for control, qubit in folding[::-1]:
        circuit.cx(control, qubit)
    return np.union1d(reached, reached[mixing] ^ rotation.moved)


def _shortest_string(states: Ints, odd: Flags, width: int) -> int:
    """The mask of fewest qubits whose parity in each state is as `odd` says."""
    masks = np.arange(1 << width)
    # Gaussian elimination: each state that the earlier ones do not add up to halves the masks.
    while len(left := np.flatnonzero(states)):
        state = states[left[0]]
        parity = odd[left[0]]
        masks = masks[np.bitwise_count(masks & state) % 2 == parity]
        holds = (states & (state & -state)) != 0
        states = np.where(holds, states ^ state, states)
        odd = odd ^ (holds & parity)
    return int(masks[np.bitwise_count(masks).argmin()])


def _signs(states: Ints, moves: Sequence[Move]) -> Ints:
    signs = np.ones_like(states)
    for to, source in moves:
        between = (1 << max(to, source)) - (2 << min(to, source))
        possible = states >> source & ~states >> to & 1
        signs = signs * possible * (1 - 2 * (np.bitwise_count(states & between) % 2).astype(int))
        states = states ^ (1 << to | 1 << source)
    return signs


def _excited(
    amplitudes: dict[int, float], moves: Sequence[Move], orbitals: int
) -> dict[int, float]:
    """A state, given by its amplitudes, after E of each move in turn."""
    for to, source in moves[::-1]:
        moved: dict[int, float] = defaultdict(float)
        for (bits, amplitude), shift in product(amplitudes.items(), (0, orbitals)):
            move = (to + shift, source + shift)
            if sign := int(_signs(np.array([bits]), [move])[0]):
                moved[bits ^ (1 << move[0] | 1 << move[1])] += sign * amplitude
        amplitudes = dict(moved)
    return amplitudes
