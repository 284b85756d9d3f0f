"""Integrals to Pauli coefficients, by one linear map whose list of terms never changes."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_crid.hamiltonian.integrals import Integrals, pair_index
from qiskit_crid.util.arrays import Floats


class JordanWigner:
    """H = c + Σ (hₚq − ½ Σᵣ (pr|rq))·Eₚq + ½ Σ (pq|rs)·Eₚq·Eᵣₛ, where Eₚq = Σ a†ₚ·aq over spin.

    Qubit p is orbital p with spin up, and qubit `orbitals` + p the same with spin down.

    Attributes:
        paulis: Every term that such a Hamiltonian can have. The identity is first.
    """

    def __init__(self, orbitals: int) -> None:
        self._lower = np.tril_indices(orbitals)
        self._pair = pair_index(orbitals)
        # Eₚq + Eqₚ is (XZ…ZX + YZ…ZY)/2 for each spin, and Eₚₚ is (1 − Z)/2 for each.
        strings: list[tuple[str, range, int]] = [("", range(0), 1)]
        factors = np.zeros((len(self._lower[0]), 1 + 2 * orbitals**2))
        for pair, (p, q) in enumerate(zip(*self._lower, strict=True)):
            factors[pair, 0] = p == q
            for shift in (0, orbitals):
                for end in "XY" if p != q else "Z":
                    factors[pair, len(strings)] = 0.5 if p != q else -0.5
                    label = end if p == q else end + "Z" * (p - q - 1) + end
                    strings.append((label, range(shift + q, shift + p + 1), 1))
        self._factors = factors
        single = SparsePauliOp.from_sparse_list(strings, 2 * orbitals).paulis
        left, right = np.indices((len(single), len(single))).reshape(2, -1)
        products = single[left].dot(single[right])
        # Strings that anticommute give an imaginary product, which the reverse order cancels.
        self._real = products.phase % 2 == 0
        self._signs = 1.0 - products.phase[self._real]
        symplectic = np.hstack([products.z, products.x])[self._real]
        distinct, self._terms = np.unique(symplectic, axis=0, return_inverse=True)
        self.paulis = PauliList.from_symplectic(*np.hsplit(distinct, 2))

    def coefficients(self, flat: Floats) -> Floats:
        """One for each of `paulis`, from integrals as `Integrals.flat` lists them."""
        constant, one_body, two_body = Integrals.from_flat(flat, len(self._pair))
        exchange = two_body[self._pair[:, :, None], self._pair[None]].sum(axis=1)
        weights = self._factors.T @ two_body @ self._factors / 2
        weights[0] += (one_body - exchange / 2)[self._lower] @ self._factors
        weights[0, 0] += constant
        return np.bincount(self._terms, self._signs * weights.ravel()[self._real]).astype(float)
