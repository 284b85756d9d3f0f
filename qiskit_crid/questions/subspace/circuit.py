"""The sampling circuit: one layer of the local unitary cluster Jastrow ansatz (LUCJ).

Its state is U·exp(iJ)·U†|HF⟩, where U rotates the orbitals and J = Σ Jₚq·nₚ·nq. J joins
neighbouring orbitals of one spin, and the two spins of orbitals 0, 4 and 8, so the circuit lies on
two rows of a heavy-hex device. ffsim fits U and J to the molecule's second-order amplitudes at each
shape. The gates are the same at every shape, so one compiled circuit serves them all.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.template import Template
from qiskit_crid.hamiltonian.integrals import IntegralFamily, Integrals
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.extras import require_extra

# Two rows of a heavy-hex device are joined at every fourth qubit. With a fourth such rung, the
# circuit no longer fits between the broken couplers of some devices.
_RUNG_SPACING = 4
_MOST_RUNGS = 3
# One layer reaches only a few excitations, and only a new determinant is of any use. So a job holds
# up to VARIANTS versions of the circuit. In each, the amplitudes get log-normal random weights with
# the spread _WEIGHT_SPREAD, and are then scaled to one of _NORMS, far above their true size.
VARIANTS = 24
_WEIGHT_SPREAD = 0.5
_NORMS = (3.0, 5.0, 1.5, 4.0)
_FIT_ITERATIONS = 30


class Step(NamedTuple):
    """A two-qubit block of the circuit.

    Attributes:
        moves: Whether it moves an electron. If so, it is RZ on `second` and then a real Givens
            rotation, with the three angles (φ, θ, θ). If not, it is one RZZ.
    """

    first: int
    second: int
    moves: bool


class SamplingCircuit(Template):
    """LUCJ for a molecule. A point holds the angle of every rotation, and none is trained.

    Attributes:
        electrons: Of each spin. They start in the first orbitals.
        steps: What follows, in order.
    """

    state_dependent = False

    def __init__(self, family: IntegralFamily) -> None:
        self._ffsim = require_extra("ffsim", "subspace", "The sampling circuit of Subspace")
        self._family = family
        self._known: dict[tuple[bytes, int], Floats] = {}
        self.box = family.box
        size = family.orbitals
        self._neighbours = [(p, p + 1) for p in range(size - 1)]
        self._rungs = [(p, p) for p in range(0, size, _RUNG_SPACING)][:_MOST_RUNGS]
        self.electrons = family.electrons
        # ffsim leaves out the rotations that a matrix does not need. A random one needs them all.
        generic = self._ffsim.random.random_unitary(size, seed=0)
        self.steps = [step for step, _ in self._blocks(generic, np.zeros((2, size, size)))]

        self.circuit = hartree_fock_circuit(size, self.electrons)
        self.num_angles = sum(3 if step.moves else 1 for step in self.steps)
        self.simple = np.ones(self.num_angles, dtype=bool)
        angles = iter(ParameterVector("angle", self.num_angles))
        for first, second, moves in self.steps:
            if not moves:
                self.circuit.rzz(next(angles), first, second)
                continue
            self.circuit.rz(next(angles), second)
            self.circuit.h(first)
            self.circuit.cx(first, second)
            self.circuit.ry(next(angles), first)
            self.circuit.ry(next(angles), second)
            self.circuit.cx(first, second)
            self.circuit.h(first)

    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        return points.copy()

    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((self.num_angles, len(self.box)))

    def angle_slopes(self) -> scipy.sparse.csr_array:
        return scipy.sparse.eye_array(self.num_angles, format="csr")

    def point_for(self, controls: Floats, variant: int) -> Floats:
        """The angles of one variant at one shape."""
        key = controls.tobytes(), variant
        if key not in self._known:
            self._known[key] = self.angles_of(self._operator(controls, variant))
        return self._known[key]

    def _operator(self, controls: Floats, variant: int) -> Any:
        """ffsim's `UCJOpSpinBalanced`, fitted to a variant's amplitudes."""
        up, down = self.electrons
        occupied = up if up < self._family.orbitals else down
        amplitudes = _amplitudes(self._family.at(controls), self.electrons, occupied)
        rng = np.random.default_rng(variant)
        weights = rng.lognormal(0, _WEIGHT_SPREAD, amplitudes.shape[1:3])
        weights *= rng.choice([-1, 1], weights.shape)
        amplitudes = np.einsum("ijab,ia,jb->ijab", amplitudes, weights, weights)
        norm = max(float(np.linalg.norm(amplitudes)), 1e-12)
        return self._ffsim.UCJOpSpinBalanced.from_t_amplitudes(
            amplitudes * _NORMS[variant % len(_NORMS)] / norm,
            n_reps=1,
            interaction_pairs=(self._neighbours, self._rungs),
            optimize=True,
            options={"maxiter": _FIT_ITERATIONS},
        )

    def angles_of(self, operator: Any) -> Floats:
        """The circuit's angles for an operator. A rotation that it does not need gets 0."""
        blocks = self._blocks(operator.orbital_rotations[0], operator.diag_coulomb_mats[0])
        blocks.reverse()
        angles: list[float] = []
        for step in self.steps:
            if blocks and blocks[-1][0] == step:
                angles += blocks.pop()[1]
            else:
                angles += [0.0, 0.0, 0.0]
        if blocks:
            raise RuntimeError("ffsim gave rotations that do not fit the sampling circuit")
        return np.array(angles)

    def _blocks(self, rotation: Any, jastrow: Floats) -> list[tuple[Step, list[float]]]:
        """Each step with its angles.

        A phase on one qubit is held back until the next rotation that it affects, so that a complex
        rotation takes one RZ. What is still held at the end changes no probability.
        """
        linalg = self._ffsim.linalg
        size = len(rotation)
        phases = np.zeros(2 * size)
        blocks = []

        def rotate(rotations: Sequence[tuple[float, complex, int, int]], offset: int) -> None:
            for cosine, sine, i, j in rotations:
                first = offset + i
                second = offset + j
                turn = math.atan2(abs(sine), cosine)
                owed = phases[second] - phases[first] - cmath.phase(sine)
                blocks.append((Step(first, second, True), [owed, turn, turn]))
                phases[second] -= owed

        def join(first: int, second: int, strength: float) -> None:
            blocks.append((Step(first, second, False), [-strength / 2]))
            phases[[first, second]] += strength / 2

        for offset, count in zip((0, size), self.electrons, strict=True):
            if 0 < count < size:
                rotate(linalg.givens_decomposition_slater(rotation.conj()[:count]), offset)
        for offset in (0, size):
            for p, q in self._neighbours[::2] + self._neighbours[1::2]:
                join(offset + p, offset + q, jastrow[0, p, q])
        for p, _ in self._rungs:
            join(p, size + p, jastrow[1, p, p])
        for offset, count in zip((0, size), self.electrons, strict=True):
            if 0 < count < size:
                rotate(linalg.givens_decomposition(rotation)[0], offset)
        return blocks


def hartree_fock_circuit(orbitals: int, electrons: tuple[int, int]) -> QuantumCircuit:
    """Puts the electrons of each spin in the first orbitals."""
    circuit = QuantumCircuit(2 * orbitals, name="sampling")
    circuit.x([*range(electrons[0]), *range(orbitals, orbitals + electrons[1])])
    return circuit


def _amplitudes(integrals: Integrals, electrons: tuple[int, int], occupied: int) -> Floats:
    """Second-order amplitudes t[i, j, a, b], each kept below 1 as in a system of two levels.

    Unlike those of coupled cluster they need no iteration, so they exist where a bond breaks.
    """
    two_body = integrals.unpacked()
    orbitals = np.arange(len(two_body))
    filling = (orbitals < np.array(electrons)[:, None]).sum(axis=0)
    field = np.einsum("ppqq->pq", two_body) - np.einsum("pqqp->pq", two_body) / 2
    levels = integrals.one_body.diagonal() + field @ filling
    steps = levels[occupied:] - levels[:occupied, None]
    gaps = np.maximum(steps[:, None, :, None] + steps[None, :, None, :], 1e-3)
    couplings = two_body[:occupied, occupied:, :occupied, occupied:].transpose(0, 2, 1, 3)
    amplitudes: Floats = -2 * couplings / (gaps + np.sqrt(gaps**2 + 4 * couplings**2))
    return amplitudes
