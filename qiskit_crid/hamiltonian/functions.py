"""Coefficients that come from a user's Python function."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.util.arrays import Flags, Floats, Ints


class FunctionFeatures:
    """The function's outputs as features, less `offsets`: the identity terms' middle values."""

    def __init__(
        self,
        function: Callable[[Floats], ArrayLike],
        jacobian: Callable[[Floats], Any] | None,
        box: Box,
        is_identity: Flags,
    ) -> None:
        self._function = function
        self._jacobian = jacobian
        self._box = box
        self.size = len(is_identity)
        self._precision = float(np.finfo(float).eps)
        self.offsets: Floats = np.where(is_identity, self._call(box.middle), 0.0)

    def values(self, points: Floats) -> Floats:
        """Points × features."""
        with np.errstate(all="ignore"):
            values = np.array([self._call(point) for point in points]).reshape(-1, self.size)
            return values - self.offsets

    def derivatives(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Features, controls, and the derivative of each such pair at every point."""
        derive: Callable[[Floats], Floats] = self._differences
        if self._jacobian is not None:
            derive = partial(self._given_jacobian, self._jacobian)
        if len(points) == 1 and len(self._box):  # Too little to repay sparse storage.
            matrix = derive(points[0])
            features, controls = np.nonzero(matrix)
            return features, controls, matrix[None, features, controls]
        flat = scipy.sparse.csr_array((len(points), self.size * len(self._box)))
        if flat.shape[1]:
            flat = scipy.sparse.csr_array(
                scipy.sparse.vstack(
                    [scipy.sparse.csr_array(derive(point).reshape(1, -1)) for point in points]
                )
            )
        used = np.unique(flat.indices).astype(np.intp)
        features, controls = np.divmod(used, max(len(self._box), 1))
        return features, controls, flat[:, used].toarray()

    def couplings(self) -> scipy.sparse.csr_array:
        """Controls × controls: a graph that connects the controls that interact.

        A control interacts if its effect depends on the others' values. Which others is not
        known, so all such controls are linked in one chain.
        """
        box = self._box
        coupled = np.zeros(len(box), dtype=bool)
        rng = np.random.default_rng(0)
        for _ in range(3 if len(box) > 1 else 0):
            ends = box.low + box.width * rng.random((2, len(box)))
            at_ends = self.values(ends)
            for control in np.flatnonzero(~coupled):
                swapped = ends.copy()
                swapped[:, control] = ends[::-1, control]
                mismatch = np.abs(self.values(swapped).sum(axis=0) - at_ends.sum(axis=0))
                rounding = max(1e-11, 8 * self._precision) * (
                    np.abs(at_ends).max() + np.abs(self.offsets)
                )
                coupled[control] = (mismatch > rounding).any()
        members = np.flatnonzero(coupled)
        edges = (members[:-1], members[1:])
        return scipy.sparse.csr_array((np.ones(len(edges[0])), edges), shape=(len(box), len(box)))

    def _call(self, point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            output = self._function(point.copy())
        values = _real_array("coefficients", output)
        if (dtype := np.asarray(output).dtype).kind in "fc":
            self._precision = max(self._precision, float(np.finfo(dtype).eps))
        if values.shape != (self.size,):
            raise ValueError(
                f"coefficients must return one number for each of the {self.size} Paulis, "
                f"got shape {values.shape}"
            )
        return values

    def _given_jacobian(self, jacobian: Callable[[Floats], Any], point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            output: Any = jacobian(point.copy())
        sparse: bool = scipy.sparse.issparse(output)
        matrix = _real_array("jacobian", output.toarray() if sparse else output)
        shape = (self.size, len(point))
        if matrix.shape != shape and (len(point) != 1 or matrix.shape != shape[:1]):
            raise ValueError(
                f"jacobian must return shape {shape} (Paulis, controls), got {matrix.shape}"
            )
        return matrix.reshape(shape)

    def _differences(self, point: Floats) -> Floats:
        box = self._box
        matrix = np.zeros((self.size, len(point)))
        for control in np.flatnonzero(box.width > 0):
            step = np.zeros(len(point))
            # The cube root of the function's precision suits a second-order difference.
            step[control] = size = self._precision ** (1 / 3) * box.width[control]
            above = box.high[control] - point[control]
            below = point[control] - box.low[control]
            if min(above, below) >= size:
                change = self._call(box.clip(point + step)) - self._call(box.clip(point - step))
            else:
                inward = 1 if above > below else -1
                here, near, far = (self._call(point + inward * k * step) for k in range(3))
                change = inward * (4 * (near - here) - (far - here))
            matrix[:, control] = change / (2 * size)
        return matrix


def _real_array(name: str, output: object) -> Floats:
    try:
        values = np.asarray(output, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return an array of numbers, got {output!r}") from None
    if (np.abs(values.imag) > 1e-12 * np.abs(values.real)).any():
        raise ValueError(f"{name} must return real numbers, got complex ones")
    return values.real
