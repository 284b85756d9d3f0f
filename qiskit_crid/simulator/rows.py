"""Runs the rows of one call on a state vector. Importing this module imports Numba."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from qiskit_crid.simulator.jit import aligned
from qiskit_crid.simulator.kernels import simulate
from qiskit_crid.simulator.program import Program
from qiskit_crid.simulator.sharing import NOTHING, group_rows
from qiskit_crid.simulator.threads import spread
from qiskit_crid.util.arrays import Bits, Floats, Ints

# The next three are in units of `Program.cost`, which take about 2 ns each.
# The least work that pays for a thread.
_WORTH_A_THREAD = 1 << 18
# The least work that pays for finding the rows that share a state.
_WORTH_GROUPING = 1 << 15
# A kernel cannot be interrupted, so it is given no more than this at once (or else one row).
_LONGEST_CALL = 1 << 25
# In float64 values: the largest workspace a thread keeps (8 MB), and all threads' share (1 GB).
_KEPT_WORKSPACE = 1 << 20
_ALL_WORKSPACES = 1 << 27

_NO_FLOATS = np.empty((0, 0))
_local = threading.local()


def probabilities(program: Program, columns: Floats, threads: int | None) -> Floats:
    """The probability of every bitstring, for each row."""
    order, shared = _grouped(program, columns)
    result = np.empty((len(columns), 1 << program.width))
    _spread(program, threads, columns[order], shared, np.empty((len(columns), 0)), result)
    return result if isinstance(order, slice) else result[np.argsort(order)]


def shots(program: Program, columns: Floats, uniforms: Floats, threads: int | None) -> Bits:
    """Packed outcomes, one for each of the (rows, shots) numbers drawn from [0, 1)."""
    order, shared = _grouped(program, columns)
    result = _spread(program, threads, columns[order], shared, uniforms[order], _NO_FLOATS)
    return result if isinstance(order, slice) else result[np.argsort(order)]


def _grouped(program: Program, columns: Floats) -> tuple[Ints | slice, Ints]:
    if len(columns) * program.cost < _WORTH_GROUPING:
        return slice(None), np.full(len(columns), NOTHING, dtype=np.int64)
    return group_rows(columns, program.body)


def _spread(
    program: Program,
    threads: int | None,
    columns: Floats,
    shared: Ints,
    uniforms: Floats,
    out: Floats,
) -> Bits:
    """Returns an outcome for each uniform number, and fills `out` with probabilities if it can."""
    rows, count = uniforms.shape
    bits = np.empty((rows * count, program.bytes_per_shot), dtype=np.uint8)
    numbers = uniforms.ravel()
    repeats = int(np.count_nonzero(shared))
    saved = 0
    size = program.workspace
    cost = rows * program.cost + 16 * len(numbers)
    if repeats and program.saved_size:
        saved = program.workspace
        size += program.saved_size
        cost -= repeats * (program.cost - (2 << program.width))
    step = max(1, rows * _LONGEST_CALL // max(cost, 1))

    def run(share: range) -> Iterator[None]:
        scratch = saved, _workspace(size), np.empty(program.slots)
        if share:
            shared[share.start] = NOTHING
        for start in share[::step]:
            stop = min(start + step, share.stop)
            part = slice(start, stop)
            drawn = slice(start * count, stop * count)
            given = columns[part], shared[part], numbers[drawn]
            arguments: Any = *program.arguments, *scratch, *given, bits[drawn], out[part]
            simulate(*arguments)
            yield

    spread(run, rows, threads, min(cost // _WORTH_A_THREAD, _ALL_WORKSPACES // size))
    return bits.reshape(rows, count, program.bytes_per_shot)


def _workspace(size: int) -> Floats:
    """At least `size` numbers that belong to this thread."""
    work: Floats = getattr(_local, "work", _NO_FLOATS)
    if len(work) < size:
        work = aligned(size, np.float64)
        if size <= _KEPT_WORKSPACE:
            _local.work = work
    return work
