"""Compiled drawing of shots from a state vector, by inverting its cumulative distribution."""

from __future__ import annotations

import numpy as np

from qiskit_crid.simulator.jit import Table, inner, plain_int, unsigned
from qiskit_crid.simulator.lanes import load, pack, plus, repeat, store
from qiskit_crid.simulator.passes import rotate_block
from qiskit_crid.util.arrays import Bits, Floats


@inner
def _bisect(sums: Floats, size: int, targets: Floats, found: Table, first: int, last: int) -> None:
    """Locate targets[first:last] in step: no load waits for another, and no branch is guessed."""
    for k in range(first, last):
        found[unsigned(k)] = 0
    step = size >> 1
    while step:
        for k in range(first, last):
            i = unsigned(k)
            found[i] += step * (sums[unsigned(found[i] + step - 1)] <= targets[i])
        step >>= 1


@inner
def sample(
    work: Floats,
    real: int,
    imag: int,
    is_complex: int,
    near: int,
    cos: Floats,
    sin: Floats,
    uniforms: Floats,
    readout: Bits,
    bits: Bits,
) -> None:
    """Turn uniform numbers into packed outcomes, with RY still owed on the lowest `near` qubits.

    Those rotations keep the weight of each block, so only blocks that a shot lands in get them.
    `readout[byte, k, v]` is what the value v of byte k of a position adds to a byte of its outcome.
    """
    shots = len(uniforms)
    blocks = 1 << (len(cos) - near)
    size = 1 << near
    edges = np.empty(blocks)
    sums = np.empty(size)
    total = 0.0
    for block in range(blocks):
        one = repeat(1.0)
        weight = repeat(0.0)
        for i in range(block << near, (block + 1) << near, 4):
            re, im = load(work, real + i), load(work, imag + i)
            weight = plus(one, weight, one, plus(re, re, im, im))
        store(sums, 0, weight)
        total += sums[0] + sums[1] + sums[2] + sums[3]
        edges[block] = total

    targets = np.empty(shots)
    found = np.empty(shots, np.int64)
    order = np.empty(shots, np.int64)
    for shot in range(shots):
        targets[shot] = uniforms[shot] * total
    _bisect(edges, blocks, targets, found, plain_int(0), shots)
    # A counting sort, after which order[starts[b] : starts[b + 1]] are the shots in block b.
    starts = np.empty(blocks + 1, np.int64)
    for block in range(blocks + 1):
        starts[block] = 0
    for shot in range(shots):
        starts[found[shot]] += 1
    for block in range(blocks):
        starts[block + 1] += starts[block]
    for shot in range(shots):
        block = found[shot]
        starts[block] -= 1
        order[starts[block]] = shot
        targets[starts[block]] = uniforms[shot] * total - (edges[block - 1] if block else 0.0)

    for block in range(blocks):
        first = starts[block]
        last = starts[block + 1]
        at = block << near
        if first == last:
            continue
        rotate_block(work, real + at, near, cos, sin)
        if is_complex:
            rotate_block(work, imag + at, near, cos, sin)
        for i in range(0, size, 4):
            re, im = load(work, real + at + i), load(work, imag + at + i)
            store(sums, i, plus(re, re, im, im))
        running = 0.0
        for i in range(0, size, 4):
            # Four sums for each one that must wait for the running total.
            a = sums[unsigned(i)]
            b = a + sums[unsigned(i + 1)]
            c = b + sums[unsigned(i + 2)]
            d = c + sums[unsigned(i + 3)]
            store(sums, i, pack(running + a, running + b, running + c, running + d))
            running += d
        _bisect(sums, size, targets, found, first, last)
        for byte in range(len(readout)):
            for k in range(first, last):
                x = at + found[unsigned(k)]
                value = readout[byte, 0, unsigned(x & 255)] ^ readout[byte, 2, unsigned(x >> 16)]
                value ^= readout[byte, 1, unsigned(x >> 8 & 255)]
                bits[unsigned(order[unsigned(k)]), byte] = value
