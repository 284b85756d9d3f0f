"""The compiled loops over sites and shots. Importing this module imports Numba.

A state's tensors lie in one array, indexed by site, bit, left bond and right bond, and padded with
zeros to the largest bond. `bonds[i]` is the bond on the left of site i.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qiskit_crid.simulator.jit import Table, entry, inner
from qiskit_crid.simulator.mps import sweeps
from qiskit_crid.simulator.mps.sweeps import CZ, PASS, RY, RZ, SEND
from qiskit_crid.util.arrays import Bits, Floats

Tensor = NDArray[np.complex128]
Singles = NDArray[np.float32]

# Shots drawn side by side: enough to fill the vector units, and few enough to stay in the cache.
BLOCK = 256
# A column of a normalized tensor that is shorter than this is rounding error.
_DEPENDENT = 1e-10


@entry(sweeps)
def fill_operator(bonds: Table, steps: Table, starts: Table, angles: Floats, out: Tensor) -> None:
    """Multiply out a sweep's steps into `out[site, bit in, bit out, left, right]`.

    If `out` has room for one incoming bit only, that gives the operator's action on |0…0⟩.
    """
    for site in range(len(starts) - 1):
        for channels in range(bonds[site] * bonds[site + 1]):
            for incoming in range(out.shape[1]):
                zero, one = complex(1 - incoming), complex(incoming)
                for step in range(starts[site], starts[site + 1]):
                    kind, angle = steps[step, 0], steps[step, 1]
                    bit = channels >> steps[step, 2] & 1
                    if kind == PASS:
                        if channels >> angle & 1 != bit:
                            zero, one = 0j, 0j
                            break
                    elif kind == SEND:
                        zero, one = zero * (1 - bit), one * bit
                    elif kind == CZ:
                        one *= 1 - 2 * bit
                    else:
                        cos, sin = math.cos(angles[angle] / 2), math.sin(angles[angle] / 2)
                        if kind == RY:
                            zero, one = cos * zero - sin * one, sin * zero + cos * one
                        else:
                            sin *= 1 if kind == RZ else 1 - 2 * bit
                            zero, one = zero * complex(cos, -sin), one * complex(cos, sin)
                left, right = channels % bonds[site], channels // bonds[site]
                out[site, incoming, 0, left, right] = zero
                out[site, incoming, 1, left, right] = one


@entry()
def orthonormalize(tensors: Tensor, bonds: Table, first: int) -> None:
    """Make each tensor from site `first` on an isometry from its right bond, by Gram–Schmidt."""
    for site in range(first, len(tensors)):
        rows, columns = bonds[site], bonds[site + 1]
        onward = bonds[site + 2] if site + 1 < len(tensors) else 0
        for column in range(columns):
            for other in range(column, columns):
                overlap = 0j
                for bit in range(2):
                    for row in range(rows):
                        value = tensors[site, bit, row, column]
                        overlap += value.conjugate() * tensors[site, bit, row, other]
                # What leaves a column here joins the matching row of the next tensor.
                if other == column:
                    length = math.sqrt(overlap.real)
                    overlap = complex(length - 1 if length > _DEPENDENT else -1.0)
                    change = complex(1 - 1 / length if length > _DEPENDENT else 1.0)
                else:
                    change = overlap
                for bit in range(2):
                    for row in range(rows):
                        tensors[site, bit, row, other] -= change * tensors[site, bit, row, column]
                    for k in range(onward):
                        moved = overlap * tensors[site + 1, bit, other, k]
                        tensors[site + 1, bit, column, k] += moved


@inner
def _uniform(counter: np.uint64) -> np.float32:
    """SplitMix64's output for a counter, as a number strictly between 0 and 1."""
    x = counter * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.float32(np.int32(x >> np.uint64(41))) + np.float32(0.5)) * np.float32(2.0**-23)


@entry()
def draw(tensors: Tensor, bonds: Table, counter: int, work: Singles, ones: Bits) -> None:
    """Fill `ones[site, shot]` for up to `BLOCK` shots of an orthonormalized state, from the right.

    Each shot carries a unit vector on the bond. `work` has six planes of `BLOCK` numbers for each
    entry of the largest bond, and one more such group. The random numbers are those that follow
    `counter`, one for each entry of `ones`.
    """
    shots, spare = ones.shape[1], len(work) - 1
    for k in range(shots):
        work[0, 0, k], work[0, 1, k] = 1.0, 0.0
    for site in range(len(tensors) - 1, -1, -1):
        for bit in range(2):
            weight = work[spare, bit]
            for k in range(shots):
                weight[k] = 0.0
            for row in range(bonds[site]):
                re, im = work[row, 2 + 2 * bit], work[row, 3 + 2 * bit]
                for k in range(shots):
                    re[k], im[k] = 0.0, 0.0
                for column in range(bonds[site + 1]):
                    value = tensors[site, bit, row, column]
                    if value == 0:
                        continue
                    a, b = np.float32(value.real), np.float32(value.imag)
                    x, y = work[column, 0], work[column, 1]
                    for k in range(shots):
                        p, q = x[k], y[k]
                        re[k] += a * p - b * q
                        im[k] += a * q + b * p
                for k in range(shots):
                    weight[k] += re[k] * re[k] + im[k] * im[k]
        # The two weights become the factors that keep the chosen branch, at unit length.
        # Short loops with no branch, so that LLVM turns each into vector instructions.
        low, high, picked = work[spare, 0], work[spare, 1], work[spare, 2]
        for k in range(shots):
            picked[k] = _uniform(np.uint64(counter + site * shots + k))
        for k in range(shots):
            p, q = low[k], high[k]
            one = np.float32(picked[k] * (p + q) < q)
            zero = np.float32(1.0) - one
            scale = np.float32(1.0) / np.sqrt(zero * p + one * q)
            low[k], high[k], picked[k] = zero * scale, one * scale, one
        for k in range(shots):
            ones[site, k] = picked[k] > 0
        for row in range(bonds[site]):
            for part in range(2):
                x, re, im = work[row, part], work[row, 2 + part], work[row, 4 + part]
                for k in range(shots):
                    x[k] = low[k] * re[k] + high[k] * im[k]
