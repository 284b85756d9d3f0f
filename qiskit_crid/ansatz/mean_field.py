"""The mean-field approximation: a low product state, as a Bloch vector (z, x, y) a qubit."""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats, Ints

# The iteration has local minima, so it has a few starts. It need not converge, as it is a guess.
_STARTS = 4
_PASSES = 30
# Product states count as equally good if their energies differ by less than this fraction of the
# terms' absolute weights per qubit.
_ALIKE = 1e-3
# The length of the first start's Bloch vectors. The first qubit to be updated then dominates, so
# order spreads from it and leaves no domain wall.
_SHORT_START = 1e-6


def pauli_axes(terms: Terms) -> Ints:
    """Terms × qubits: 0 for I, 1 for Z, 2 for X and 3 for Y."""
    axes: Ints = terms.z + 2 * terms.x.astype(np.intp)
    return axes


def mean_field(terms: Terms, weights: Floats, real: bool) -> Floats:
    """A low product state; if `real`, one with no y.

    Each qubit in turn points against the field that the others put on it.
    """
    width = terms.num_qubits
    axes = pauli_axes(terms)
    allowed = [1, 1, not real]
    bloch = np.random.default_rng(0).standard_normal((_STARTS, width, 3)) * allowed
    bloch /= np.linalg.norm(bloch, axis=-1, keepdims=True)
    bloch[0] *= _SHORT_START
    fields = []
    for qubit in range(width):
        which = terms.masks[:, qubit]
        couplings = weights[which, None] * np.eye(3)[axes[which, qubit] - 1] * allowed
        fields.append((_Products(axes[which] * (np.arange(width) != qubit)), couplings))
    for _ in range(_PASSES):
        for qubit, (others, couplings) in enumerate(fields):
            field = others.at(bloch) @ couplings
            size = np.linalg.norm(field, axis=-1, keepdims=True)
            np.divide(-field, size, out=bloch[:, qubit], where=size > 1e-100)
    bloch /= np.linalg.norm(bloch, axis=-1, keepdims=True)
    energies = _Products(axes).at(bloch) @ weights
    # Of states that tie by symmetry the first is taken, so that nearby settings get similar ones.
    slack = _ALIKE * np.abs(weights[~terms.is_identity]).sum() / width
    best: Floats = bloch[np.argmax(energies <= energies.min() + slack)]
    return best


class _Products:
    """The means of some Pauli strings in a product state."""

    def __init__(self, axes: Ints) -> None:
        # Each string's qubits, padded with ones on which it is the identity.
        self._qubits = np.argsort(axes == 0, axis=1)[:, : (axes > 0).sum(axis=1).max(initial=0)]
        self._axes = np.take_along_axis(axes, self._qubits, axis=1)

    def at(self, bloch: Floats) -> Floats:
        factors = np.where(self._axes > 0, bloch[..., self._qubits, self._axes - 1], 1.0)
        means: Floats = factors.prod(axis=-1)
        return means
