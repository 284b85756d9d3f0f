"""Spreads the rows of one call over threads."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext


def spread(
    run: Callable[[range], Iterator[None]], rows: int, threads: int | None, useful: int
) -> None:
    """Give each thread a share of the rows. `run` yields wherever Ctrl-C or an error may end it.

    Args:
        run: Works through some rows.
        rows: How many there are.
        threads: The user's limit, or None for one thread a core.
        useful: The most threads that the work pays for, and that memory allows.
    """
    workers = min(rows, useful)
    if workers > 1:
        workers = min(workers, threads or _cores())
    if workers <= 1:
        for _ in run(range(rows)):
            pass
        return
    stop = threading.Event()

    def run_share(worker: int) -> None:
        for _ in run(range(rows * worker // workers, rows * (worker + 1) // workers)):
            if stop.is_set():
                return

    # No thread outlives the call, so the process can fork at any other time.
    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(run_share, worker) for worker in range(1, workers)]
            run_share(0)
            for other in others:
                other.result()
        finally:
            stop.set()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keeps BLAS from starting threads of its own, which slow small matrices down."""
    from threadpoolctl import threadpool_limits

    # The limit is the whole process's, so two threads that both set and restored it would clash.
    is_main = threading.current_thread() is threading.main_thread()
    limit: AbstractContextManager[object] = (
        threadpool_limits(1, "blas") if is_main else nullcontext()
    )
    return limit


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
