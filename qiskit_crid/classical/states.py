"""The lowest states of a sum of Pauli strings, by the Lanczos method on its sparse matrix.

A string with X part x and Z part z has the entry (−i)^|x∧z|·(−1)^|z∧r| in row r and column r⊕x.
Strings that share x therefore fill the same places, and their entries are one table of parities.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from qiskit_crid.classical.bounds import Minimum
from qiskit_crid.classical.parities import Parities
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work

_MOST_DENSE_QUBITS = 7
# With the copies that SciPy makes, a matrix of this many bytes needs about 1 GB.
_MOST_BYTES = 3e8
# Work, in units of about a second: for each group of strings, each entry and each amplitude.
_COST_A_GROUP = 2e-4
_COST_AN_ENTRY = 1.5e-7
_COST_AN_AMPLITUDE = 6e-6
# The Lanczos method stops at this residual, relative to the energy.
_TOLERANCE = 1e-8
# Lanczos gives up after this many restarts, of about ten products each.
_MOST_RESTARTS = 150


class StateSolver:
    """Finds the ground state of weighted sums of `terms`."""

    method = "by exact diagonalization"

    def __init__(self, terms: Terms, work: Work) -> None:
        self._terms = terms
        self._work = work
        self._flips, self._group = np.unique(terms.x, axis=0, return_inverse=True)
        turns = (terms.x & terms.z).sum(axis=1) % 4
        phases = np.array([1, -1j, -1, 1j])[turns]
        self._phases = phases if (turns % 2).any() else phases.real
        self._states: dict[bytes, tuple[Minimum, Any]] = {}

    @property
    def cost(self) -> float:
        size = 2.0 ** min(self._terms.num_qubits, 64)
        groups = len(self._flips)
        if size * groups * (4 + self._phases.itemsize) > _MOST_BYTES:
            return np.inf
        cost = size * (groups * _COST_AN_ENTRY + _COST_AN_AMPLITUDE) * self._phases.itemsize / 8
        return float(cost + groups * _COST_A_GROUP)

    def solve(self, weights: Floats, controls: Floats, allowance: float) -> Minimum:
        key = weights.tobytes()
        if key not in self._states:
            if self.cost > allowance:
                return Minimum()
            self._work.spend(self.cost)
            matrix = self._matrix(weights)
            energy, vector = _lowest(matrix, seed=0)
            residual = float(np.linalg.norm(matrix @ vector - energy * vector))
            energy += float(weights[self._terms.is_identity].sum())
            minimum = Minimum(energy - residual, energy, self._correlators(vector), exact=True)
            self._states[key] = minimum, vector
        return self._states[key][0]

    def ground_state(self, weights: Floats) -> Any:
        """The vector that `solve` found at these weights."""
        return self._states[weights.tobytes()][1]

    def next_state(self, weights: Floats) -> tuple[float, Any]:
        """The lowest state that is orthogonal to `ground_state`, and its energy."""
        self._work.spend(self.cost)
        matrix = self._matrix(weights)
        ground = self.ground_state(weights)
        lift = 2 * np.abs(weights[~self._terms.is_identity]).sum() or 1.0
        lifted = scipy.sparse.linalg.LinearOperator(
            matrix.shape,
            lambda v: matrix @ v.ravel() + lift * np.vdot(ground, v) * ground,
            dtype=matrix.dtype,
        )
        energy, vector = _lowest(lifted, seed=1)
        return energy + float(weights[self._terms.is_identity].sum()), vector

    @cached_property
    def _groups(self) -> list[tuple[int, Any, Parities]]:
        """For each X part: its bits as a number, its terms, and their Z parts."""
        numbers = self._flips @ (1 << np.arange(self._terms.num_qubits))
        members = (np.flatnonzero(self._group.ravel() == k) for k in range(len(numbers)))
        return [
            (int(number), own, Parities(self._terms.z[own]))
            for number, own in zip(numbers, members, strict=True)
        ]

    def _matrix(self, weights: Floats) -> Any:
        """The sparse matrix, without the identity term, which would loosen a relative tolerance."""
        size = 2**self._terms.num_qubits
        scaled = weights * self._phases * ~self._terms.is_identity
        data = np.empty((size, len(self._groups)), dtype=scaled.dtype)
        for column, (_, own, parities) in enumerate(self._groups):
            data[:, column] = parities.table(scaled[own])
        flips = np.array([flip for flip, _, _ in self._groups], dtype=np.int32)
        columns = np.arange(size, dtype=np.int32)[:, None] ^ flips
        starts = np.arange(size + 1, dtype=np.int32) * len(flips)
        matrix = scipy.sparse.csr_array((data.ravel(), columns.ravel(), starts), (size, size))
        matrix.eliminate_zeros()
        return matrix

    def _correlators(self, vector: Any) -> Floats:
        values = np.zeros(len(self._terms))
        rows = np.arange(len(vector))
        for flip, own, parities in self._groups:
            sums = parities.sums(vector.conj() * vector[rows ^ flip])
            values[own] = (self._phases[own] * sums).real
        return values


def _lowest(matrix: Any, seed: int) -> tuple[float, Any]:
    size = matrix.shape[0]
    if size <= 2**_MOST_DENSE_QUBITS:
        values, vectors = np.linalg.eigh(matrix @ np.eye(size))
        return float(values[0]), vectors[:, 0].copy()
    # A random start has a part in every sector of any symmetry.
    start = np.random.default_rng(seed).normal(size=size)
    if not (matrix @ start).any():
        return 0.0, start / np.linalg.norm(start)
    values, vectors = scipy.sparse.linalg.eigsh(
        matrix, k=1, which="SA", v0=start, tol=_TOLERANCE, maxiter=_MOST_RESTARTS
    )
    return float(values[0]), vectors[:, 0]
