"""Finds the rows of a call that share a state, so that it is simulated once.

A circuit's *ending* is the one-qubit gates that follow each qubit's last two-qubit gate, and its
*body* is the rest. One point measured in many bases gives rows that differ only in the ending.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qiskit_crid.simulator.angles import Form
from qiskit_crid.util.arrays import Floats, Ints

# What a row has in common with the row before it.
NOTHING, BODY, EVERYTHING = range(3)


def columns_read(forms: Iterable[Form], columns: int) -> Ints:
    """Which of a row's columns these angles depend on."""
    slots = {slot for form in forms for slot in form if 0 < slot <= columns}
    return np.array(sorted(slots), dtype=np.int64) - 1


def group_rows(columns: Floats, body: Ints) -> tuple[Ints | slice, Ints]:
    """An order that puts like rows together, and what each then shares with the one before it.

    Args:
        columns: Rows of parameter values.
        body: The columns that the circuit's body reads.
    """
    shared = np.zeros(len(columns), dtype=np.int64)
    bodies = _labels(columns[:, body])
    if not bodies or bodies[-1] == len(bodies) - 1:
        return slice(None), shared
    labels = np.array([_labels(columns), bodies])
    order = np.lexsort(labels)
    shared[1:] = (np.diff(labels[:, order]) == 0).sum(axis=0)
    return order, shared


def _labels(rows: Floats) -> list[int]:
    """Numbers the distinct rows from 0, in the order in which they first appear."""
    seen: dict[bytes, int] = {}
    data = rows.tobytes()
    size = rows.shape[1] * rows.itemsize
    keys = [data[row * size : (row + 1) * size] for row in range(len(rows))]
    return [seen.setdefault(key, len(seen)) for key in keys]
