"""Runs a `Program` on a state vector. Importing this module imports Numba.

`work` holds three planes of 2ⁿ numbers, named by their offsets: real parts, imaginary parts and
a spare. Nothing here checks an index; `Program` makes them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .._support import Bits, Floats
from .lanes import flip_bit0, flip_bit1, load, minus, pack, parity, plus, repeat, store, times

_Table = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Rotations on the qubits below this one are applied block by block, inside the L1 cache.
_BLOCK_QUBITS = 11
# The running product of phases is rebuilt this often, so that rounding cannot build up.
_REBUILD_EVERY = 64
_SHOTS_AT_ONCE = 256
# Array indices are cast to this where it counts, to skip Numba's handling of negative ones.
_unsigned = np.uint64
# Constant arguments are cast to this, or Numba compiles the function again for each constant.
_int: Any = np.int64


def _inner(function: _Function) -> _Function:
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def _entry(function: Callable[..., None]) -> Callable[..., None]:
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return numba.njit(nogil=True, error_model="numpy")(function)


@_inner
def _angle(form: int, forms: _Table, weights: Floats, slots: Floats) -> float:
    total = 0.0
    while forms[form] >= 0:
        total += weights[form] * slots[forms[form]]
        form += 1
    return total


@_inner
def _fuse_runs(runs: _Table, forms: _Table, weights: Floats, slots: Floats) -> None:
    """Multiply out each run of one-qubit gates, and put its Z, Y, Z angles in their slots."""
    a, b = 1.0 + 0j, 0j  # The first column of a matrix in SU(2).
    for step in range(len(runs)):
        half = _angle(runs[step, 1], forms, weights, slots) / 2
        cos, sin = math.cos(half), math.sin(half)
        if runs[step, 0]:
            a, b = cos * a - sin * b, sin * a + cos * b
        else:
            a, b = a * complex(cos, -sin), b * complex(cos, sin)
        slot = runs[step, 2]
        if slot:
            phase_a, phase_b = math.atan2(a.imag, a.real), math.atan2(b.imag, b.real)
            slots[slot] = -phase_a - phase_b
            slots[slot + 1] = 2 * math.atan2(abs(b), abs(a))
            slots[slot + 2] = phase_b - phase_a
            a, b = 1.0 + 0j, 0j


@_inner
def _prepare(work: Floats, plane: int, width: int, cos: Floats, sin: Floats) -> None:
    """RY on every qubit of |0…0⟩: each qubit doubles the filled part of the plane."""
    store(work, plane, pack(cos[0] * cos[1], sin[0] * cos[1], cos[0] * sin[1], sin[0] * sin[1]))
    for qubit in range(2, width):
        c, s, filled = repeat(cos[qubit]), repeat(sin[qubit]), 1 << qubit
        for i in range(plane, plane + filled, 4):
            x = load(work, i)
            store(work, i, times(c, x))
            store(work, i + filled, times(s, x))


@_inner
def _rotate_span(
    work: Floats, start: int, stop: int, first: int, last: int, cos: Floats, sin: Floats
) -> None:
    """RY on qubits first…last−1 of work[start:stop], two qubits to a pass where it can."""
    qubit = first
    while qubit < last:
        if sin[qubit] == 0.0:
            qubit += 1
            continue
        c, s, step = repeat(cos[qubit]), repeat(sin[qubit]), 1 << qubit
        if qubit + 1 == last or sin[qubit + 1] == 0.0:
            for k in range(0, (stop - start) >> 1, 4):
                i = start + k + (k & -step)
                x0, x1 = load(work, i), load(work, i + step)
                store(work, i, minus(c, x0, s, x1))
                store(work, i + step, plus(s, x0, c, x1))
        else:
            c2, s2 = repeat(cos[qubit + 1]), repeat(sin[qubit + 1])
            for k in range(0, (stop - start) >> 2, 4):
                i = start + k + 3 * (k & -step)
                x0, x1 = load(work, i), load(work, i + step)
                x2, x3 = load(work, i + 2 * step), load(work, i + 3 * step)
                y0, y1 = minus(c, x0, s, x1), plus(s, x0, c, x1)
                y2, y3 = minus(c, x2, s, x3), plus(s, x2, c, x3)
                store(work, i, minus(c2, y0, s2, y2))
                store(work, i + step, minus(c2, y1, s2, y3))
                store(work, i + 2 * step, plus(s2, y0, c2, y2))
                store(work, i + 3 * step, plus(s2, y1, c2, y3))
        qubit += 2


@_inner
def _rotate(work: Floats, plane: int, width: int, cos: Floats, sin: Floats) -> None:
    """RY on every qubit. It is a real matrix, so it acts on each plane alone."""
    near = width if width <= _BLOCK_QUBITS + 1 else _BLOCK_QUBITS - 1 + width % 2
    c0, s0 = repeat(cos[0]), pack(-sin[0], sin[0], -sin[0], sin[0])
    c1, s1 = repeat(cos[1]), pack(-sin[1], -sin[1], sin[1], sin[1])
    stop = plane + (1 << width)
    for block in range(plane, stop, 1 << near):
        if sin[0] != 0.0 or sin[1] != 0.0:
            for i in range(block, block + (1 << near), 4):
                x = load(work, i)
                x = plus(c0, x, s0, flip_bit0(x))
                store(work, i, plus(c1, x, s1, flip_bit1(x)))
        _rotate_span(work, block, block + (1 << near), _int(2), near, cos, sin)
    _rotate_span(work, plane, stop, near, width, cos, sin)


@_inner
def _tabulate(
    work: Floats, at: int, size: int, terms: _Table, first: int, last: int, phases: Floats
) -> None:
    """Write Π exp(iθ·parity(mask & x)) for x < size: real parts, then imaginary ones.

    Masks ascend, so a term touches only the part of the table that its bits can tell apart.
    """
    store(work, at, repeat(1.0))
    store(work, at + size, repeat(0.0))
    filled = 4
    for term in range(first, last + 1):
        mask = terms[term, 0] if term < last else size - 1
        while filled <= mask:
            for i in range(at, at + filled, 4):
                store(work, i + filled, load(work, i))
                store(work, i + filled + size, load(work, i + size))
            filled *= 2
        if term == last:
            return
        c, s = math.cos(phases[term]), math.sin(phases[term])
        odd = pack(0.0, mask & 1, mask >> 1 & 1, parity(mask & 3))
        even = minus(repeat(1.0), repeat(1.0), odd, repeat(1.0))
        c0, s0 = plus(odd, repeat(c), even, repeat(1.0)), times(odd, repeat(s))
        c1, s1 = plus(even, repeat(c), odd, repeat(1.0)), times(even, repeat(s))
        for x in range(0, filled, 4):
            flipped = parity(x & mask)
            cx, sx = c1 if flipped else c0, s1 if flipped else s0
            re, im = load(work, at + x), load(work, at + x + size)
            store(work, at + x, minus(cx, re, sx, im))
            store(work, at + x + size, plus(sx, re, cx, im))


@_inner
def _apply_phases(
    work: Floats,
    real: int,
    imag: int,
    scratch: int,
    width: int,
    tables: _Table,
    terms: _Table,
    phases: Floats,
) -> None:
    """Multiply the state by a whole diagonal layer in one pass.

    The state is a matrix: low bits number the column, high bits the row. Table 0 holds the
    phases of row 0, and table 1 a phase for each row. Rows are visited in Gray-code order, and
    a row's phases are the last row's times those further tables whose high bits changed parity.
    """
    low = (width + 1) >> 1
    size = 1 << low
    for table in range(len(tables)):
        at = scratch + 2 * size * (table + 1)
        _tabulate(work, at, size, terms, tables[table, 1], tables[table, 2], phases)
    first_row, by_row = scratch + 2 * size, scratch + 4 * size
    previous = 0
    for count in range(1 << (width - low)):
        row = count ^ (count >> 1)
        if count % _REBUILD_EVERY == 0:
            previous = 0
            for x in range(0, 2 * size, 4):
                store(work, scratch + x, load(work, first_row + x))
        for table in range(2, len(tables)):
            if parity(tables[table, 0] & (row ^ previous)):
                sign = repeat(1.0 - 2.0 * parity(tables[table, 0] & row))
                offset = 2 * size * (table + 1)
                for i in range(scratch, scratch + size, 4):
                    c, s = load(work, i + offset), times(sign, load(work, i + offset + size))
                    re, im = load(work, i), load(work, i + size)
                    store(work, i, minus(c, re, s, im))
                    store(work, i + size, plus(s, re, c, im))
        previous = row
        row_c, row_s = repeat(work[by_row + row]), repeat(work[by_row + size + row])
        for x in range(0, size, 4):
            re, im = load(work, scratch + x), load(work, scratch + size + x)
            c, s = minus(row_c, re, row_s, im), plus(row_s, re, row_c, im)
            i = (row << low) + x
            re, im = load(work, real + i), load(work, imag + i)
            store(work, real + i, minus(c, re, s, im))
            store(work, imag + i, plus(s, re, c, im))


@_inner
def _permute(
    source: Floats, start: int, target: Floats, at: int, sources: _Table, index: _Table
) -> None:
    """target[y] = source[XOR of sources[q] over the bits q of y]: any network of CX and SWAP."""
    width = len(sources)
    index[0] = 0
    # index[y >> 2] for y in the first row, as in `_apply_phases`.
    low = (width + 1) >> 1
    for qubit in range(2, low):
        filled = 1 << (qubit - 2)
        for k in range(filled):
            index[filled + k] = index[k] ^ sources[qubit]
    one, two = sources[0], sources[1]
    for row in range(1 << (width - low)):
        base = 0
        for qubit in range(low, width):
            base ^= sources[qubit] * (row >> (qubit - low) & 1)
        for k in range(1 << (low - 2)):
            i = base ^ index[_unsigned(k)]
            gathered = pack(
                source[_unsigned(start + i)],
                source[_unsigned(start + (i ^ one))],
                source[_unsigned(start + (i ^ two))],
                source[_unsigned(start + (i ^ one ^ two))],
            )
            store(target, at + (row << low) + 4 * k, gathered)


@_inner
def _sample(
    work: Floats, plane: int, size: int, uniforms: Floats, readout: _Table, bits: Bits
) -> None:
    """Turn uniform numbers into packed outcomes, given probabilities in `plane`."""
    total = 0.0
    for i in range(plane, plane + size, 4):
        # Four sums for each one that must wait for the total.
        a = work[_unsigned(i)]
        b = a + work[_unsigned(i + 1)]
        c = b + work[_unsigned(i + 2)]
        d = c + work[_unsigned(i + 3)]
        store(work, i, pack(total + a, total + b, total + c, total + d))
        total += d
    # All shots bisect in step: no load waits for the one before, and no branch is guessed.
    outcomes = np.empty(_SHOTS_AT_ONCE, np.int64)
    for first in range(0, len(uniforms), _SHOTS_AT_ONCE):
        count = min(_SHOTS_AT_ONCE, len(uniforms) - first)
        for k in range(count):
            outcomes[k] = 0
        step = size >> 1
        while step:
            for k in range(count):
                below = work[_unsigned(plane + outcomes[k] + step - 1)]
                outcomes[k] += step * (below <= uniforms[_unsigned(first + k)] * total)
            step >>= 1
        for byte in range(len(readout)):
            for k in range(count):
                value = 0
                for bit in range(8):
                    value |= parity(outcomes[k] & readout[byte, bit]) << bit
                bits[_unsigned(first + k), byte] = value


@_entry
def simulate(
    stages: _Table,
    rotations: _Table,
    sources: _Table,
    tables: _Table,
    terms: _Table,
    runs: _Table,
    forms: _Table,
    weights: Floats,
    readout: _Table,
    stride: int,
    work: Floats,
    values: Floats,
    uniforms: Floats,
    bits: Bits,
    probabilities: Floats,
) -> None:
    """For each row of `values`, fill that row of `probabilities` if it has one, else of `bits`.

    The arguments up to `stride` are `Program.arguments`. Planes of `work` start `stride` apart, and
    room for the tables of phases follows them.
    """
    width = rotations.shape[1]
    size = 1 << width
    slots = np.empty(1 + values.shape[1] + 3 * len(runs))
    phases, cos, sin = np.empty(len(terms)), np.empty(width), np.empty(width)
    index = np.empty(1 << (width >> 1), np.int64)
    slots[0] = 1.0
    for row in range(len(values)):
        for column in range(values.shape[1]):
            slots[column + 1] = values[row, column]
        _fuse_runs(runs, forms, weights, slots)
        for term in range(len(terms)):
            phases[term] = _angle(terms[term, 1], forms, weights, slots)
        real, imag, spare = _int(0), stride, 2 * stride
        for i in range(imag, imag + size, 4):
            store(work, i, repeat(0.0))
        last = len(stages) - 1
        for stage in range(last):
            for qubit in range(width):
                half = _angle(rotations[stage, qubit], forms, weights, slots) / 2
                cos[qubit], sin[qubit] = math.cos(half), math.sin(half)
            if stage == 0:
                _prepare(work, real, width, cos, sin)
                continue
            first_table, last_table = stages[stage, 0], stages[stage, 1]
            permutes, is_complex = stages[stage, 2], stages[stage, 3]
            if first_table < last_table:
                layer = tables[first_table:last_table]
                _apply_phases(work, real, imag, 3 * stride, width, layer, terms, phases)
            for _ in range(1 + is_complex):
                if permutes:
                    _permute(work, real, work, spare, sources[stage], index)
                    real, spare = spare, real
                _rotate(work, real, width, cos, sin)
                if is_complex:
                    real, imag = imag, real
        exact = len(probabilities) > 0
        direct = exact and not stages[last, 2]
        squares, at = (probabilities[row], 0) if direct else (work, spare)
        for i in range(0, size, 4):
            re, im = load(work, real + i), load(work, imag + i)
            store(squares, at + i, plus(re, re, im, im))
        if not exact:
            _sample(work, spare, size, uniforms[row], readout, bits[row])
        elif not direct:
            _permute(work, spare, probabilities[row], _int(0), sources[last], index)
