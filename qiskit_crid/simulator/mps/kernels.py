"""The compiled loops over sites and shots. Importing this module imports Numba.

A state's tensors lie in one array, indexed by site, bit, left bond and right bond, and padded with
zeros to the largest bond. `bonds[i]` is the bond on the left of site i.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qiskit_crid.simulator import lanes, sharing
from qiskit_crid.simulator.jit import Table, entry, inner, unsigned
from qiskit_crid.simulator.lanes import add, load, minus, plus, repeat, store
from qiskit_crid.simulator.mps import sweeps
from qiskit_crid.simulator.mps.sweeps import CZ, PASS, RY, RZ, SEND
from qiskit_crid.simulator.sharing import NOTHING
from qiskit_crid.util.arrays import Bits, Floats

Tensor = NDArray[np.complex128]
Singles = NDArray[np.float32]

# Shots drawn side by side: enough to fill the vector units, and few enough to stay in the cache.
BLOCK = 256
# A column of a normalized tensor that is shorter than this is rounding error.
_DEPENDENT = 1e-10
# `_uniform` comes no nearer than this to 0 or 1.
_LEAST_CHANCE = 2.0**-24


@entry(sweeps)
def fill_operator(bonds: Table, steps: Table, starts: Table, turns: Tensor, out: Tensor) -> None:
    """Multiply out a sweep's steps into `out[site, bit in, bit out, left, right]`.

    `turns` holds exp(iθ/2) for each angle θ. If `out` has room for one incoming bit only, that
    gives the operator's action on |0…0⟩.
    """
    for site in range(len(starts) - 1):
        for right in range(bonds[site + 1]):
            for left in range(bonds[site]):
                channels = left + right * bonds[site]
                for incoming in range(out.shape[1]):
                    zero, one = complex(1 - incoming), complex(incoming)
                    for step in range(starts[site], starts[site + 1]):
                        kind = steps[step, 0]
                        angle = steps[step, 1]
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
                            cos, sin = turns[angle].real, turns[angle].imag
                            if kind == RY:
                                zero, one = cos * zero - sin * one, sin * zero + cos * one
                            else:
                                sin *= 1 if kind == RZ else 1 - 2 * bit
                                zero, one = zero * complex(cos, -sin), one * complex(cos, sin)
                    out[site, incoming, 0, left, right] = zero
                    out[site, incoming, 1, left, right] = one


@inner
def _orthonormalize(tensors: Tensor, bonds: Table, ranks: Table) -> None:
    """Make each tensor an isometry from its right bond, by Gram–Schmidt.

    Dependent columns are dropped, and `ranks` gets the bonds that remain. So a row whose angles
    leave it a product state, or nearly one, is as quick to sample as one.
    """
    ranks[0] = 1
    for site in range(len(tensors)):
        rows = ranks[site]
        columns = bonds[site + 1]
        onward = bonds[site + 2] if site + 1 < len(tensors) else 0
        kept = 0
        for column in range(columns):
            for other in range(column, columns):
                overlap = 0j
                for bit in range(2):
                    for row in range(rows):
                        value = tensors[site, bit, row, column if other == column else kept - 1]
                        overlap += value.conjugate() * tensors[site, bit, row, other]
                # What leaves a column here joins the matching row of the next tensor.
                if other == column:
                    length = math.sqrt(overlap.real)
                    if length <= _DEPENDENT:
                        break
                    for bit in range(2):
                        for row in range(rows):
                            value = tensors[site, bit, row, column]
                            tensors[site, bit, row, kept] = value * (1 / length)
                        for k in range(onward):
                            value = tensors[site + 1, bit, column, k]
                            tensors[site + 1, bit, kept, k] = value * length
                    kept += 1
                    continue
                for bit in range(2):
                    for row in range(rows):
                        value = tensors[site, bit, row, kept - 1]
                        tensors[site, bit, row, other] -= overlap * value
                    for k in range(onward):
                        value = tensors[site + 1, bit, other, k]
                        tensors[site + 1, bit, kept - 1, k] += overlap * value
        ranks[site + 1] = kept


@inner
def _uniform(counter: np.uint64) -> np.float32:
    """SplitMix64's output for a counter, as a number strictly between 0 and 1."""
    x = counter * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.float32(np.int32(x >> np.uint64(41))) + np.float32(0.5)) * np.float32(2.0**-23)


@inner
def _draw(
    tensors: Tensor,
    bonds: Table,
    ending: Tensor,
    counter: int,
    shots: int,
    work: Singles,
    ones: Bits,
) -> None:
    """Fill `ones[site, :shots]` from an orthonormalized state and its last one-qubit gates.

    Sites are drawn from the right, and each shot carries a unit vector on the bond. For each entry
    of the largest bond, `work` has six planes of `BLOCK` numbers: the real and imaginary parts of
    that vector, and of what it becomes if the bit is 0 or 1. One more such group follows. The
    random numbers are those that follow `counter`.
    """
    group = 6 * BLOCK
    spare = len(work) - group
    low = work[spare:]
    high = work[spare + BLOCK :]
    picked = work[spare + 2 * BLOCK :]
    entries = np.empty(4 * tensors.shape[3], np.float32)
    nothing = repeat(np.float32(0.0))
    for k in range(0, shots, 16):
        store(work, k, repeat(np.float32(1.0)))
        store(work, k + BLOCK, nothing)
    for site in range(len(tensors) - 1, -1, -1):
        drawn = ones[site]
        first = counter + site * shots
        if bonds[site] == 1 and bonds[site + 1] == 1:
            # This qubit is entangled with no other, so every shot has the same chance of a 1.
            value = ending[site, 0, 1, 0, 0] * tensors[site, 0, 0, 0]
            value += ending[site, 1, 1, 0, 0] * tensors[site, 1, 0, 0]
            chance = np.float32(value.real**2 + value.imag**2)
            if _LEAST_CHANCE < chance < 1:
                for k in range(shots):
                    drawn[k] = _uniform(np.uint64(first + k)) < chance
            else:
                for k in range(shots):
                    drawn[k] = chance > 0.5
            continue
        for k in range(0, shots, 16):
            store(low, k, nothing)
            store(high, k, nothing)
        for row in range(bonds[site]):
            for column in range(bonds[site + 1]):
                for bit in range(2):
                    value = ending[site, 0, bit, 0, 0] * tensors[site, 0, row, column]
                    value += ending[site, 1, bit, 0, 0] * tensors[site, 1, row, column]
                    entries[4 * column + 2 * bit] = value.real
                    entries[4 * column + 2 * bit + 1] = value.imag
            for k in range(0, shots, 16):
                re0 = im0 = re1 = im1 = nothing
                for column in range(bonds[site + 1]):
                    x, y = load(work, column * group + k), load(work, column * group + BLOCK + k)
                    at = 4 * column
                    a, b = repeat(entries[unsigned(at)]), repeat(entries[unsigned(at + 1)])
                    re0, im0 = add(re0, minus(a, x, b, y)), add(im0, plus(a, y, b, x))
                    a, b = repeat(entries[unsigned(at + 2)]), repeat(entries[unsigned(at + 3)])
                    re1, im1 = add(re1, minus(a, x, b, y)), add(im1, plus(a, y, b, x))
                at = row * group + k
                store(work, at + 2 * BLOCK, re0)
                store(work, at + 3 * BLOCK, im0)
                store(work, at + 4 * BLOCK, re1)
                store(work, at + 5 * BLOCK, im1)
                store(low, k, add(load(low, k), plus(re0, re0, im0, im0)))
                store(high, k, add(load(high, k), plus(re1, re1, im1, im1)))
        # The two weights become the factors that keep the chosen branch, at unit length.
        # Short loops with no branch, so that LLVM turns each into vector instructions.
        padded = (shots + 15) & -16
        for k in range(padded):
            picked[k] = _uniform(np.uint64(first + k))
        for k in range(padded):
            p, q = low[k], high[k]
            one = np.float32(picked[k] * (p + q) < q)
            zero = np.float32(1.0) - one
            scale = np.float32(1.0) / np.sqrt(zero * p + one * q)
            low[k] = zero * scale
            high[k] = one * scale
            picked[k] = one
        for k in range(shots):
            drawn[k] = picked[k] > 0
        for plane in range(2 * bonds[site]):
            at = (plane >> 1) * group + (plane & 1) * BLOCK
            for k in range(0, shots, 16):
                if_zero, if_one = load(work, at + 2 * BLOCK + k), load(work, at + 4 * BLOCK + k)
                store(work, at + k, plus(load(low, k), if_zero, load(high, k), if_one))


@inner
def _read_out(ones: Bits, flips: Table, layout: Table, out: Bits) -> None:
    """Apply the CX gates that end the circuit to the bits drawn, and pack `out[shot, byte]`."""
    shots = len(out)
    packed = ones[len(ones) - 1]
    for flip in range(len(flips)):
        control, target = ones[flips[flip, 0]], ones[flips[flip, 1]]
        for k in range(shots):
            target[k] ^= control[k]
    for byte in range(len(layout)):
        for k in range(shots):
            packed[k] = 0
        for bit in range(7, -1, -1):
            source = ones[layout[byte, bit]]
            for k in range(shots):
                packed[k] += packed[k] + source[k]
        for k in range(shots):
            out[k, byte] = packed[k]


@entry(lanes, sharing, sweeps)
def sample_rows(
    body: tuple[Table, Table, Table],
    ending: tuple[Table, Table, Table],
    forms: tuple[Table, Table, Floats],
    body_angles: int,
    flips: Table,
    layout: Table,
    scratch: tuple[Tensor, Tensor, Singles, Bits],
    tensors: Tensor,
    ranks: Table,
    values: Floats,
    shared: Table,
    counters: Table,
    first_shot: int,
    last_shot: int,
    bits: Bits,
) -> None:
    """Fill `bits[row, first_shot:last_shot]` for each row of `values`.

    A row that shares nothing with the one before it has its state made from the sweep `body`. Any
    other uses the orthonormal `tensors[:, 0]` and `ranks` as they stand.

    Args:
        body: The bonds, steps and starts of a sweep.
        ending: The same for the one-qubit gates that follow it.
        forms: The starts, slots and weights of the angles, as a sparse matrix by rows.
        body_angles: How many of the angles belong to the body. They come first.
        flips: The (control, target) sites of the CX gates that come last of all.
        layout: The sites that each byte of a shot reads.
        scratch: Room for the angles, the ending, the shots' vectors, and their bits. Those have two
            rows beyond the sites: one of zeros, and a spare.
        tensors: Room for the state, as `fill_operator` writes it.
        ranks: Room for its bonds.
        values: The parameters of each row.
        shared: What each row has in common with the one before it.
        counters: Where each row's random numbers start.
        first_shot: A multiple of `BLOCK`.
        last_shot: Where to stop.
        bits: The packed outcomes.
    """
    starts, slots, weights = forms
    turns, last_gates, work, ones = scratch
    state = tensors.reshape((len(tensors), 2, tensors.shape[3], tensors.shape[4]))
    for row in range(len(values)):
        is_new = shared[row] == NOTHING
        for angle in range(0 if is_new else body_angles, len(turns)):
            half = 0.0
            for k in range(starts[angle], starts[angle + 1]):
                half += weights[k] / 2 * (values[row, slots[k] - 1] if slots[k] else 1.0)
            turns[angle] = complex(math.cos(half), math.sin(half))
        if is_new:
            fill_operator(body[0], body[1], body[2], turns, tensors)
            _orthonormalize(state, body[0], ranks)
        fill_operator(ending[0], ending[1], ending[2], turns, last_gates)
        for start in range(first_shot, last_shot, BLOCK):
            out = bits[row, start : min(start + BLOCK, last_shot)]
            counter = counters[row] + start * len(state)
            _draw(state, ranks, last_gates, counter, len(out), work, ones)
            _read_out(ones, flips, layout, out)
