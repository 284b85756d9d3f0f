"""A small piece of a problem, on which QAOA is simulated exactly."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_crid.ansatz.mixers import Count, Mixer
from qiskit_crid.util.arrays import Flags, Floats, Ints

# The qubits in a piece. They hold a node's near neighbours in a sparse graph, and simulate in 1 ms.
PIECE_QUBITS = 12


class Piece:
    """The terms among some connected qubits. A qubit outside counts with its mean at the start.

    Energies are in units of the piece's own typical move.

    Attributes:
        width: How many qubits it has.
        flat: Whether all its states have one energy, so that it is of no use for training.
    """

    def __init__(
        self, masks: Flags, weights: Floats, mixer: Mixer, rng: np.random.Generator
    ) -> None:
        qubits = _grow(masks, weights, mixer, rng)
        self.width = len(qubits)
        own = Mixer(self.width, _counts_within(mixer, qubits))
        touching = masks[:, qubits].any(axis=1)
        masks, weights = masks[touching], weights[touching]
        means = mixer.means.copy()
        means[qubits] = 1.0
        weights = weights * np.where(masks, means, 1.0).prod(axis=1)
        codes, merged = np.unique(
            masks[:, qubits] @ (1 << np.arange(self.width)), return_inverse=True
        )
        weights = np.bincount(merged, weights, len(codes)).astype(float)

        states = np.arange(2**self.width)
        for members, ones in own.counts:
            states = states[np.bitwise_count(states & (1 << members).sum()) == ones]
        energies = (1 - 2.0 * (np.bitwise_count(states[:, None] & codes) & 1)) @ weights
        self.flat = bool(np.ptp(energies) <= 1e-9 * np.abs(weights).sum())
        supports = (codes[:, None] >> np.arange(self.width) & 1).astype(bool)
        size = own.move_sizes(supports, weights[None])[0]
        self._energies = (energies - energies.mean()) / (size or 1.0)
        # Each of the mixer's gates turns some states into their partners.
        self._gates: list[tuple[Ints | slice, Ints]] = [
            (slice(None), states.searchsorted(states ^ 1 << qubit)) for qubit in own.free
        ]
        for a, b in own.pairs:
            differ = np.flatnonzero((states >> a ^ states >> b) & 1)
            self._gates.append((differ, states.searchsorted(states[differ] ^ (1 << a | 1 << b))))

    def energy(self, angles: Floats) -> tuple[float, Floats]:
        """The energy per qubit, and its gradient by the adjoint method.

        `angles` lists all β, and then all γ.
        """
        betas, gammas = angles.reshape(2, -1)
        energies = self._energies
        phases = np.exp(-1j * gammas[:, None] * energies)
        state = np.full(len(energies), len(energies) ** -0.5, dtype=complex)
        for beta, phase in zip(betas, phases, strict=True):
            state *= phase
            for gate in self._gates:
                _turn(state, *gate, beta)
        adjoint = energies * state
        slopes = np.zeros((2, len(betas)))
        value = np.vdot(state, adjoint).real
        for layer in reversed(range(len(betas))):
            for moved, partners in reversed(self._gates):
                slopes[0, layer] += 2 * np.vdot(adjoint[moved], state[partners]).imag
                _turn(state, moved, partners, -betas[layer])
                _turn(adjoint, moved, partners, -betas[layer])
            slopes[1, layer] = 2 * np.vdot(adjoint, energies * state).imag
            state, adjoint = state * phases[layer].conj(), adjoint * phases[layer].conj()
        return float(value) / self.width, slopes.ravel() / self.width


def _turn(state: NDArray[np.complex128], moved: Ints | slice, partners: Ints, beta: float) -> None:
    incoming = state.take(partners)
    incoming *= -1j * np.sin(beta)
    state[moved] *= np.cos(beta)
    state[moved] += incoming


def _grow(masks: Flags, weights: Floats, mixer: Mixer, rng: np.random.Generator) -> Ints:
    """Qubits by breadth-first search from a random one. A count's qubits come together."""
    width = masks.shape[1]
    if width <= PIECE_QUBITS:
        return np.arange(width)
    same_count = {int(qubit): qubits for qubits, _ in mixer.counts for qubit in qubits}
    masks = masks[weights != 0]
    starts = iter(np.argsort(rng.random(width) - masks.any(axis=0)).tolist())
    chosen: list[int] = []
    waiting: list[int] = []
    while len(chosen) < PIECE_QUBITS:
        qubit = waiting.pop(0) if waiting else next(starts)
        if qubit not in chosen:
            chosen.append(qubit)
            neighbours = np.flatnonzero(masks[masks[:, qubit]].any(axis=0))
            mates = rng.permutation(same_count.get(qubit, neighbours[:0]))[: PIECE_QUBITS // 2]
            waiting = mates.tolist() + waiting + rng.permutation(neighbours).tolist()
    return np.sort(chosen)


def _counts_within(mixer: Mixer, qubits: Ints) -> list[Count]:
    """Each count's part in a piece, with about the same fraction of ones."""
    counts = []
    for members, ones in mixer.counts:
        inside = qubits.searchsorted(members[np.isin(members, qubits)])
        if len(inside) < len(members):
            ones = min(max(round(ones * len(inside) / len(members)), 1), len(inside) - 1)
        counts.append((inside, ones))
    return counts
