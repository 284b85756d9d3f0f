"""Compiled passes over a state vector: rotations, diagonal layers and permutations.

`work` holds planes of 2ⁿ numbers, named by their offsets: real parts, imaginary parts and a
spare. Nothing here checks an index; `Program` makes them all.
"""

from __future__ import annotations

import math

from qiskit_crid.simulator.jit import Table, inner, plain_int, unsigned
from qiskit_crid.simulator.lanes import (
    flip_bit0,
    flip_bit1,
    load,
    minus,
    pack,
    parity,
    plus,
    repeat,
    store,
    times,
)
from qiskit_crid.util.arrays import Floats

# The running product of phases is rebuilt this often, so that rounding cannot build up.
_REBUILD_EVERY = 64


@inner
def prepare(work: Floats, plane: int, width: int, cos: Floats, sin: Floats) -> None:
    """RY on every qubit of |0…0⟩: each qubit doubles the filled part of the plane."""
    store(work, plane, pack(cos[0] * cos[1], sin[0] * cos[1], cos[0] * sin[1], sin[0] * sin[1]))
    for qubit in range(2, width):
        c = repeat(cos[qubit])
        s = repeat(sin[qubit])
        filled = 1 << qubit
        for i in range(plane, plane + filled, 4):
            x = load(work, i)
            store(work, i, times(c, x))
            store(work, i + filled, times(s, x))


@inner
def rotate_span(
    work: Floats, start: int, stop: int, first: int, last: int, cos: Floats, sin: Floats
) -> None:
    """RY on qubits first…last−1 of work[start:stop], two qubits to a pass where it can."""
    qubit = first
    while qubit < last:
        if sin[qubit] == 0.0:
            qubit += 1
            continue
        c = repeat(cos[qubit])
        s = repeat(sin[qubit])
        step = 1 << qubit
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


@inner
def rotate_block(work: Floats, block: int, near: int, cos: Floats, sin: Floats) -> None:
    """RY on the lowest `near` qubits of one block. RY is real, so it acts on each plane alone."""
    c0, s0 = repeat(cos[0]), pack(-sin[0], sin[0], -sin[0], sin[0])
    c1, s1 = repeat(cos[1]), pack(-sin[1], -sin[1], sin[1], sin[1])
    if sin[0] != 0.0 or sin[1] != 0.0:
        for i in range(block, block + (1 << near), 4):
            x = load(work, i)
            x = plus(c0, x, s0, flip_bit0(x))
            store(work, i, plus(c1, x, s1, flip_bit1(x)))
    rotate_span(work, block, block + (1 << near), plain_int(2), near, cos, sin)


@inner
def _tabulate(
    work: Floats, at: int, size: int, terms: Table, first: int, last: int, phases: Floats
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


@inner
def apply_phases(
    work: Floats,
    real: int,
    imag: int,
    scratch: int,
    width: int,
    tables: Table,
    terms: Table,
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
    first_row = scratch + 2 * size
    by_row = scratch + 4 * size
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


@inner
def span(sources: Table, first: int, out: Table) -> None:
    """out[y] = the XOR of sources[first + q] over the bits q of y."""
    out[0] = 0
    filled = 1
    while filled < len(out):
        for y in range(filled):
            out[filled + y] = out[y] ^ sources[first]
        first, filled = first + 1, 2 * filled


@inner
def permute(
    source: Floats, start: int, target: Floats, at: int, by_column: Table, by_row: Table
) -> None:
    """Any network of CX and SWAP: target[row, column] = source[by_row[row] ^ by_column[column]]."""
    one, two = by_column[1], by_column[2]
    for row in range(len(by_row)):
        for column in range(0, len(by_column), 4):
            i = by_row[row] ^ by_column[unsigned(column)]
            gathered = pack(
                source[unsigned(start + i)],
                source[unsigned(start + (i ^ one))],
                source[unsigned(start + (i ^ two))],
                source[unsigned(start + (i ^ one ^ two))],
            )
            store(target, at + row * len(by_column) + column, gathered)


@inner
def factor(
    work: Floats, at: int, tables: Table, terms: Table, phases: Floats, cos: Floats, sin: Floats
) -> None:
    """RY on |0…0⟩ and then tables 0 and 1, as one state of the low qubits and one of the high."""
    low = (len(cos) + 1) >> 1
    size = 1 << low
    moduli = at + 4 * size
    for half in range(2):
        table = at + 2 * size * half
        width = len(cos) - low if half else low
        _tabulate(work, table, size, terms, tables[half, 1], tables[half, 2], phases)
        prepare(work, moduli, width, cos[half * low :], sin[half * low :])
        for i in range(0, 1 << width, 4):
            modulus = load(work, moduli + i)
            store(work, table + i, times(modulus, load(work, table + i)))
            store(work, table + size + i, times(modulus, load(work, table + size + i)))


@inner
def permuted_product(
    work: Floats, real: int, imag: int, factors: int, low: int, by_column: Table, by_row: Table
) -> None:
    """As `permute`, of a state never stored: the outer product of two tables at `factors`."""
    size = 1 << low
    for row in range(len(by_row)):
        for column in range(size):
            source = by_row[row] ^ by_column[column]
            a, b = factors + (source & (size - 1)), factors + 2 * size + (source >> low)
            a_re, a_im = work[unsigned(a)], work[unsigned(a + size)]
            b_re, b_im = work[unsigned(b)], work[unsigned(b + size)]
            work[unsigned(real + (row << low) + column)] = a_re * b_re - a_im * b_im
            work[unsigned(imag + (row << low) + column)] = a_re * b_im + a_im * b_re
