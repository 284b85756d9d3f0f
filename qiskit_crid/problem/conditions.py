"""Linear constraints as numbers, for judging bitstrings classically."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from qiskit.circuit import ParameterExpression

from qiskit_crid.hamiltonian.box import LARGEST, Box
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.util.arrays import Bits, Flags, Floats

# The coefficient of each qubit, and under the key None the constant. Their sum must be at most 0.
Inequality: TypeAlias = Mapping[int | None, float | ParameterExpression]

# How far a row may exceed 0, as a fraction of its size. Plain numbers are off by rounding only,
# while controls may come from a linear program.
ROUNDING = 1e-13
ROUNDING_WITH_CONTROLS = 1e-12
# This many bits are judged at once. As floats, they stay in the processor's cache.
_BITS_AT_ONCE = 2**17
# How many settings of the controls are sampled to find a row's size.
_SAMPLE_POINTS = 33


class Conditions:
    """Rows g(λ, x) = a(λ)·x + b(λ) ≤ 0 over the qubits. An equality is two rows.

    Attributes:
        varies: Which rows depend on the controls.
        sizes: About the most that each row's terms add up to.
        tolerances: How far above 0 rounding may leave a row that holds.
        features: The functions of the controls that every a and b is a weighted sum of.
        support: Rows × qubits: which qubits each row holds.
    """

    def __init__(self, rows: Sequence[Inequality], num_qubits: int, box: Box) -> None:
        self._width = num_qubits
        places = [(r, num_qubits if q is None else q) for r, row in enumerate(rows) for q in row]
        self._rows, self._columns = np.array(places, dtype=np.intp).reshape(-1, 2).T
        self.features = SymbolicFeatures([c for row in rows for c in row.values()], box.names)
        mixing = self.features.mixing
        sample = box.spread(_SAMPLE_POINTS)
        entries: Any = mixing @ self.features.values(sample).T
        largest = np.abs(entries).max(axis=1)
        if not (largest <= LARGEST).all() or self.features.has_pole(sample):
            raise ValueError("a constraint's numbers must be real and finite over the bounds")
        moving: Any = abs(mixing[:, 1:]).sum(axis=1)
        self.varies: Flags = np.bincount(self._rows, moving, len(rows)) > 0
        counted = (self._columns < num_qubits) | self.varies[self._rows]
        sizes = np.bincount(self._rows, largest * counted, len(rows)).astype(float)
        self.sizes: Floats = np.where(sizes > 0, sizes, 1.0)
        self.tolerances: Floats = sizes * np.where(self.varies, ROUNDING_WITH_CONTROLS, ROUNDING)
        self._fixed = self._assemble(box.middle)
        support = np.zeros((len(rows), num_qubits + 1), dtype=bool)
        support[self._rows, self._columns] = largest > 0
        self.support: Flags = support[:, :-1]

    def __len__(self) -> int:
        return len(self.varies)

    def matrix(self, controls: Floats | None) -> scipy.sparse.csr_array:
        """Rows × (qubits + 1): a(λ), and then b(λ)."""
        if controls is None or not self.varies.any():
            return self._fixed
        return self._assemble(controls)

    def violation(self, bits: Bits, controls: Floats | None, rows: Flags | None = None) -> Floats:
        """By how much each bitstring breaks the `rows`, summed in units of their sizes.

        With no `controls`, the rows that depend on them are left out.
        """
        total = np.zeros(len(bits))
        used = np.ones(len(self), dtype=bool) if rows is None else rows
        used = used & ~self.varies if controls is None else used
        if not used.any():
            return total
        matrix = self.matrix(controls) if used.all() else self.matrix(controls)[used]
        tolerances, sizes = self.tolerances[used, None], self.sizes[used]
        step = max(1, _BITS_AT_ONCE // (self._width + 1))
        for start in range(0, len(bits), step):
            sums = matrix @ self._extended(bits[start : start + step]).T
            total[start : start + step] = (1 / sizes) @ (sums * (sums > tolerances))
        return total

    def feature_weights(self, bits: Bits, rows: Flags) -> Floats:
        """Bitstrings × `rows` × features: g(λ, x) is a row of it times the features of λ."""
        ones = self._extended(bits)
        weights = np.zeros((len(bits), int(rows.sum()), self.features.size))
        for place, row in enumerate(np.flatnonzero(rows)):
            own = self._rows == row
            weights[:, place] = ones[:, self._columns[own]] @ self.features.mixing[own]
        return weights

    def _assemble(self, controls: Floats) -> scipy.sparse.csr_array:
        entries = self.features.mixing @ self.features.values(controls[None])[0]
        shape = (len(self), self._width + 1)
        return scipy.sparse.csr_array((entries, (self._rows, self._columns)), shape=shape)

    def _extended(self, bits: Bits) -> Floats:
        ones = np.ones((len(bits), self._width + 1))
        ones[:, :-1] = unpack(bits, self._width)
        return ones
