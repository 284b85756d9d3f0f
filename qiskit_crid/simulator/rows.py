"""Runs the rows of one call on a state vector. Importing this module imports Numba."""

from __future__ import annotations

import threading
from collections.abc import Iterator

import numpy as np

from qiskit_crid.simulator.kernels import simulate
from qiskit_crid.simulator.program import Program
from qiskit_crid.simulator.threads import spread
from qiskit_crid.util.arrays import Bits, Floats

# In units of `Program.cost`, about 2 ns each. Less work than this does not pay for a thread.
_WORTH_A_THREAD = 1 << 18
# A kernel cannot be interrupted, so it is given no more than this at once (or else one row).
_LONGEST_CALL = 1 << 25
# In float64 values: the largest workspace a thread keeps (8 MB), and all threads' share (1 GB).
_KEPT_WORKSPACE = 1 << 20
_ALL_WORKSPACES = 1 << 27

_NO_FLOATS = np.empty((0, 0))
_NO_BITS = np.empty((0, 0, 0), dtype=np.uint8)
_local = threading.local()


def probabilities(program: Program, columns: Floats, threads: int | None) -> Floats:
    """The probability of every bitstring, for each row."""
    result = np.empty((len(columns), 1 << program.width))
    _spread(program, threads, columns, _NO_FLOATS, _NO_BITS, result)
    return result


def shots(program: Program, columns: Floats, uniforms: Floats, threads: int | None) -> Bits:
    """Packed outcomes, one for each of the (rows, shots) numbers drawn from [0, 1)."""
    result = np.empty((*uniforms.shape, program.bytes_per_shot), dtype=np.uint8)
    _spread(program, threads, columns, uniforms, result, _NO_FLOATS)
    return result


def _spread(
    program: Program,
    threads: int | None,
    columns: Floats,
    uniforms: Floats,
    bits: Bits,
    out: Floats,
) -> None:
    rows = len(columns)
    cost = rows * program.cost + 16 * uniforms.size
    if cost < 2 * _WORTH_A_THREAD:
        work = _workspace(program.workspace)
        simulate(*program.arguments, work, columns, uniforms, bits, out)
        return
    step = max(1, rows * _LONGEST_CALL // cost)

    def run(share: range) -> Iterator[None]:
        work = _workspace(program.workspace)
        for start in share[::step]:
            part = slice(start, min(start + step, share.stop))
            simulate(*program.arguments, work, columns[part], uniforms[part], bits[part], out[part])
            yield

    spread(run, rows, threads, min(cost // _WORTH_A_THREAD, _ALL_WORKSPACES // program.workspace))


def _workspace(size: int) -> Floats:
    """At least `size` numbers that start on a cache line and belong to this thread."""
    work: Floats = getattr(_local, "work", _NO_FLOATS)
    if len(work) < size:
        work = np.empty(size + 8)
        work = work[-work.ctypes.data % 64 // 8 :]
        if size <= _KEPT_WORKSPACE:
            _local.work = work
    return work
