"""Sums of ±1 parities over every bitstring of a small width.

A parity is a product over the two halves of the bits, and few halves differ. So the table of all
2ⁿ sums is a product of three small matrices.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_crid.util.arrays import Flags


class Parities:
    """The parities of some masks (terms × bits). Bit k of a table's index is column k."""

    def __init__(self, masks: Flags) -> None:
        half = masks.shape[1] // 2
        self._high, self._rows = _signs(masks[:, half:])
        self._low, self._columns = _signs(masks[:, :half])

    def table(self, weights: Any) -> Any:
        """Σ weight·parity, for each bitstring."""
        grouped = np.zeros((len(self._high), len(self._low)), dtype=weights.dtype)
        np.add.at(grouped, (self._rows, self._columns), weights)
        return (self._high.T @ grouped @ self._low).ravel()

    def sums(self, table: Any) -> Any:
        """Σ table·parity over the bitstrings, for each mask."""
        square = table.reshape(self._high.shape[1], -1)
        return (self._high @ square @ self._low.T)[self._rows, self._columns]


def _signs(masks: Flags) -> tuple[Any, Any]:
    width = masks.shape[1]
    distinct, index = np.unique(masks @ (1 << np.arange(width)), return_inverse=True)
    return 1 - 2.0 * (np.bitwise_count(distinct[:, None] & np.arange(2**width)) & 1), index
