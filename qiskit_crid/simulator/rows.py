"""Spreads the rows of one call over threads. Importing this module imports Numba."""

from __future__ import annotations

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qiskit_crid.simulator.kernels import simulate
from qiskit_crid.simulator.program import Program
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
    fit_in_memory = max(1, _ALL_WORKSPACES // program.workspace)
    workers = min(threads or _cores(), rows, cost // _WORTH_A_THREAD, fit_in_memory)
    step = max(1, rows * _LONGEST_CALL // cost)
    stop = threading.Event()

    def run_share(worker: int) -> None:
        work = _workspace(program.workspace)
        first, last = rows * worker // workers, rows * (worker + 1) // workers
        for start in range(first, last, step):
            if stop.is_set():
                return
            part = slice(start, min(start + step, last))
            by_row = columns[part], uniforms[part], bits[part], out[part]
            simulate(*program.arguments, work, *by_row)

    # No thread outlives the call, so the process can fork at any other time.
    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(run_share, worker) for worker in range(1, workers)]
            run_share(0)
            for other in others:
                other.result()
        finally:
            stop.set()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _workspace(size: int) -> Floats:
    """At least `size` numbers that start on a cache line and belong to this thread."""
    work: Floats = getattr(_local, "work", _NO_FLOATS)
    if len(work) < size:
        work = np.empty(size + 8)
        work = work[-work.ctypes.data % 64 // 8 :]
        if size <= _KEPT_WORKSPACE:
            _local.work = work
    return work
