"""A classical start for a search: product states, and one correlated pair at a time.

A product state is qubits × (z, x, y) of Bloch vectors. Nothing here grows faster than the number of
qubits times the number of terms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats, Ints

# The iteration has local minima, so it has a few starts. It need not converge: shots go on from it.
_STARTS = 4
_PASSES = 30
# Product states this close in energy, against the terms on one qubit, count as equally good.
_ALIKE = 1e-3


def pauli_axes(terms: Terms) -> Ints:
    """Terms × qubits: 0 for I, 1 for Z, 2 for X and 3 for Y."""
    axes: Ints = terms.z + 2 * terms.x.astype(np.intp)
    return axes


def mean_field(terms: Terms, weights: Floats, real: bool) -> Floats:
    """A low product state for each row of `weights`; if `real`, one with no y.

    Each qubit in turn points against the field that the others put on it.
    """
    width = terms.num_qubits
    start = np.random.default_rng(0).standard_normal((_STARTS, 1, width, 3)) * [1, 1, not real]
    bloch = np.repeat(start / np.linalg.norm(start, axis=-1, keepdims=True), len(weights), axis=1)
    around = [_Neighbourhood(terms, weights, [qubit]) for qubit in range(width)]
    for _ in range(_PASSES):
        for qubit in range(width):
            field = around[qubit].tensor(bloch)[..., 1:] * [1, 1, not real]
            size = np.linalg.norm(field, axis=-1, keepdims=True)
            np.divide(-field, size, out=bloch[..., qubit, :], where=size > 1e-100)
    energies = product_energies(terms, weights, bloch)
    # Of mirror images the first is taken at every setting, so that neighbours stay alike.
    slack = _ALIKE * np.abs(weights[:, ~terms.is_identity]).sum(axis=1) / width
    chosen = np.argmax(energies <= energies.min(axis=0) + slack, axis=0)
    best: Floats = bloch[chosen, np.arange(len(weights))]
    return best


def product_energies(terms: Terms, weights: Floats, bloch: Floats) -> Floats:
    """The energy of a product state under each row of `weights`."""
    return _Neighbourhood(terms, weights, []).tensor(bloch)


def pair_angles(
    terms: Terms, weights: Floats, polar: Floats, azimuth: Floats, pairs: Sequence[tuple[int, int]]
) -> Floats:
    """For each pair, the best θ in cos(θ/2)|00⟩ + sin(θ/2)|11⟩, with the other qubits left in |0⟩.

    Each qubit's |0⟩ has been turned by RY(`polar`) and then RZ(`azimuth`).
    """
    sin, cos = np.sin(polar), np.cos(polar)
    east, north = np.cos(azimuth), np.sin(azimuth)
    z = np.stack([cos, sin * east, sin * north], axis=-1)
    x = np.stack([-sin, cos * east, cos * north], axis=-1)
    y = np.stack([np.zeros_like(sin), -north, east], axis=-1)
    angles = np.zeros((*polar.shape[:-1], len(pairs)))
    for index, (a, b) in enumerate(pairs):
        tensor = _Neighbourhood(terms, weights, [a, b]).tensor(z)
        # In that state ⟨ZI⟩ = ⟨IZ⟩ = cos θ, ⟨XX⟩ = −⟨YY⟩ = sin θ, and ⟨ZZ⟩ = 1.
        fields = (tensor[..., 1:, 0] * z[..., a, :] + tensor[..., 0, 1:] * z[..., b, :]).sum(-1)
        xx, yy = (
            np.einsum("...i,...ij,...j", axis[..., a, :], tensor[..., 1:, 1:], axis[..., b, :])
            for axis in (x, y)
        )
        # Flipping a pair outright is no small correction, so θ stays within a quarter turn.
        angles[..., index] = np.arctan2(yy - xx, np.abs(fields))
    return angles


class _Neighbourhood:
    """The terms that act on some qubits; with no qubits, all the terms."""

    def __init__(self, terms: Terms, weights: Floats, qubits: list[int]) -> None:
        which = np.flatnonzero(terms.masks[:, qubits].any(axis=1) | (not qubits))
        axes = pauli_axes(terms)[which]
        self._weights, self._shape = weights[..., which], (4,) * len(qubits)
        self._places = np.eye(4 ** len(qubits))[axes[:, qubits] @ 4 ** np.arange(len(qubits))[::-1]]
        axes[:, qubits] = 0
        # Each term's other qubits, padded with ones on which it is the identity.
        self._others = np.argsort(axes == 0, axis=1)[:, : (axes > 0).sum(axis=1).max(initial=0)]
        self._axes = np.take_along_axis(axes, self._others, axis=1)

    def tensor(self, bloch: Floats) -> Floats:
        """The coefficient of each Pauli on those qubits, with all others in a product state."""
        factors = np.where(self._axes > 0, bloch[..., self._others, self._axes - 1], 1.0)
        flat: Floats = (self._weights * factors.prod(axis=-1)) @ self._places
        return flat.reshape((*flat.shape[:-1], *self._shape))
