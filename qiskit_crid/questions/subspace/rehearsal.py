"""Simulates the sampling circuit at widths that no general simulator reaches.

The two spins meet in at most three gates, so the state is a sum of at most eight products of a
state of spin up and a state of spin down. Each of those keeps its number of electrons: with 5 in 16
orbitals, it has 4,368 amplitudes. That gives exact shots without noise.

A fake device's noise is then approximated. Each bit is flipped with the chance that the calibrated
errors of the compiled gates on its qubit add up to, and then with that of its readout. This leaves
out errors of phase, and the spread of an error through the later gates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.transpiler import Target

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.compiling import compile_circuit
from qiskit_crid.backends.fake import FakeDeviceSampler
from qiskit_crid.backends.local import AerSampler
from qiskit_crid.measurement.bits import pack
from qiskit_crid.metering.entry import Entry
from qiskit_crid.metering.sources import Source, sampled_source
from qiskit_crid.questions.subspace.circuit import SamplingCircuit
from qiskit_crid.questions.subspace.configurations import occupations
from qiskit_crid.simulator import FastSampler
from qiskit_crid.simulator.noise import readout
from qiskit_crid.transpile.compile import NOT_GATES, qubit_indices
from qiskit_crid.transpile.targets import error_cost
from qiskit_crid.util.arrays import Flags, Floats

# The most amplitudes of one spin. With 5 electrons in 32 orbitals there are 201,376.
_MOST_STRINGS = 2**18
# The probabilities that are held at once while the second spin is drawn.
_BLOCK = 2**22
# Up to these widths a simulator runs the compiled circuit itself: without noise, and with it.
_WIDEST_IDEAL = 16
_WIDEST_NOISY = 8


def source_for(
    template: SamplingCircuit,
    adapter: SamplerAdapter,
    shots: int,
    pass_manager: BasePassManager | None,
) -> Source:
    """The circuit compiled for a sampler, or for this module if ours could not simulate it."""
    sampler = adapter.sampler
    width = template.circuit.num_qubits
    if isinstance(sampler, FakeDeviceSampler):
        too_wide = width > _WIDEST_NOISY
    else:
        ours = isinstance(sampler, AerSampler | FastSampler) and adapter.target is None
        too_wide = ours and not adapter.noisy and width > _WIDEST_IDEAL
    strings = max(math.comb(width // 2, count) for count in template.electrons)
    if too_wide and strings <= _MOST_STRINGS:
        compiled = compile_circuit(template.measured(), adapter, pass_manager)
        return TwoSpinSource(template, adapter, shots, compiled, pass_manager)
    if too_wide and not isinstance(sampler, FastSampler):
        raise ValueError(
            f"the sampling circuit is too large to simulate: the electrons of one spin have "
            f"{strings:,} arrangements, and the limit is {_MOST_STRINGS:,}. Take a smaller active "
            "space, a device, or FastSampler (the 'fast' profile), which truncates the state"
        )
    return sampled_source(template, adapter, shots, pass_manager)


class TwoSpinSource(Source):
    """Stands in for a local simulator, for the sampling circuit alone."""

    template: SamplingCircuit

    def warn_if_slow(self, rows: int) -> None:
        """No warning is needed, as this simulation takes seconds."""

    def submit(self, entry: Entry, seed: int) -> Any:
        return np.random.default_rng(seed)

    def collect(self, entry: Entry, job: Any) -> None:
        points, places = np.unique(entry.request.points, axis=0, return_inverse=True)
        width = self.template.circuit.num_qubits
        ones = np.empty((len(places), self.shots_taken, width), dtype=bool)
        for place, point in enumerate(points):
            rows = places.ravel() == place
            drawn = ideal_shots(self.template, point, rows.sum() * self.shots_taken, job)
            ones[rows] = drawn.reshape(-1, self.shots_taken, width)
        if self.adapter.target is not None:
            chances = flip_chances(self.compiled, self.adapter.target, self.qubits)
            ones ^= job.random(ones.shape) < np.where(ones, chances[1], chances[0])
        entry.bits = pack(ones)


class _Half:
    """The states of one spin.

    Attributes:
        ones: Strings × orbitals: every way to place its electrons.
        amplitudes: Strings × terms of the sum.
    """

    def __init__(self, orbitals: int, electrons: int) -> None:
        chosen = combinations([1 << orbital for orbital in range(orbitals)], electrons)
        self.ones = occupations(np.sort(np.fromiter(map(sum, chosen), np.uint64)), orbitals)
        self.amplitudes: NDArray[np.complex128] = np.eye(len(self.ones), 1, dtype=complex)

    def rotate(self, first: int, second: int, phase: float, turn: float) -> None:
        self.amplitudes[self.ones[:, second]] *= np.exp(1j * phase)
        # Moving one electron keeps the order of the strings, so these two lists pair up.
        here = np.flatnonzero(self.ones[:, first] & ~self.ones[:, second])
        there = np.flatnonzero(self.ones[:, second] & ~self.ones[:, first])
        stay = self.amplitudes[here]
        moved = self.amplitudes[there]
        self.amplitudes[here] = math.cos(turn) * stay + math.sin(turn) * moved
        self.amplitudes[there] = math.cos(turn) * moved - math.sin(turn) * stay


def ideal_shots(
    template: SamplingCircuit, angles: Floats, shots: int, rng: np.random.Generator
) -> Flags:
    """Shots × qubits, from the circuit with these angles."""
    size = template.circuit.num_qubits // 2
    up, down = halves = [_Half(size, count) for count in template.electrons]
    left = iter(angles.tolist())
    for first, second, moves in template.steps:
        half = halves[first // size]
        angle = next(left)
        if moves:
            half.rotate(first % size, second % size, angle, (next(left) + next(left)) / 2)
        elif first // size == second // size:
            differ = half.ones[:, [first % size]] != half.ones[:, [second % size]]
            half.amplitudes *= np.exp(1j * angle * differ)
        else:
            # Each term splits in two, by whether the orbital of spin up is filled.
            filled = up.ones[:, [first]]
            other = down.ones[:, [second - size]]
            up.amplitudes = np.hstack([up.amplitudes * ~filled, up.amplitudes * filled])
            phased = [down.amplitudes * np.exp(1j * angle * one) for one in (other, ~other)]
            down.amplitudes = np.hstack(phased)

    overlaps = down.amplitudes.T @ down.amplitudes.conj()
    marginal = np.einsum("sk,sk->s", up.amplitudes @ overlaps, up.amplitudes.conj()).real
    first_draws = _draw(marginal, shots, rng)
    second_draws = np.empty_like(first_draws)
    distinct = np.unique(first_draws)
    for block in np.array_split(distinct, 1 + len(distinct) * len(down.ones) // _BLOCK):
        joint = up.amplitudes[block] @ down.amplitudes.T
        for string, chances in zip(block, joint.real**2 + joint.imag**2, strict=True):
            own = np.flatnonzero(first_draws == string)
            second_draws[own] = _draw(chances, len(own), rng)
    return np.hstack([up.ones[first_draws], down.ones[second_draws]])


def _draw(weights: Floats, count: int, rng: np.random.Generator) -> Any:
    cumulative = np.cumsum(np.maximum(weights, 0))
    return np.searchsorted(cumulative, cumulative[-1] * (1 - rng.random(count)))


def flip_chances(compiled: QuantumCircuit, target: Target, qubits: Sequence[int]) -> Floats:
    """2 × bits: the chance that a 0, and that a 1, is misread on each of these physical qubits."""
    kept = np.ones(compiled.num_qubits)
    for item in compiled.data:
        if item.name not in NOT_GATES:
            on = qubit_indices(compiled, item)
            error = -math.expm1(-error_cost(target, item.name, on))
            # Depolarizing noise with this mean error shrinks ⟨Z⟩ by d / (d − 1) times as much.
            dimension = 2 ** len(on)
            kept[list(on)] *= max(1 - error * dimension / (dimension - 1), 0)
    chances = np.empty((2, len(qubits)))
    for bit, qubit in enumerate(qubits):
        reads = readout(target, qubit)
        chances[0, bit] = reads[1] @ [1, 0, 0, kept[qubit]]
        chances[1, bit] = reads[0] @ [1, 0, 0, -kept[qubit]]
    return chances
