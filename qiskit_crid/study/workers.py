"""Where a study's tasks run: local processes, a Dask cluster, or the user's own executor."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from qiskit_crid.util.checks import check_count
from qiskit_crid.util.extras import require_extra

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
# How many tasks an executor is taken to run at once, if it does not show its size.
_UNKNOWN_CAPACITY = 512


def check_workers(workers: int | None, cluster: str | None, executor: Executor | None) -> None:
    """Refuse a bad choice before anything is started or written."""
    options = {"workers": workers, "cluster": cluster, "executor": executor}
    if len(given := [name for name, value in options.items() if value is not None]) > 1:
        raise ValueError(f"runs must go to one place, got {' and '.join(given)}; give only one")
    if workers is not None:
        check_count("workers", workers)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    if cluster is not None:
        if not isinstance(cluster, str) or not cluster.strip():
            raise TypeError(f"cluster must be a Dask scheduler's address, got {cluster!r}")
        require_extra("distributed", "cluster", "a study on a cluster")


@contextlib.contextmanager
def open_workers(
    workers: int | None, cluster: str | None, executor: Executor | None
) -> Iterator[Executor]:
    """An executor. The user's own is left open, and a cluster is left running."""
    if executor is not None:
        yield executor
    elif cluster is not None:
        distributed = require_extra("distributed", "cluster", "a study on a cluster")
        try:
            client = distributed.Client(cluster, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                f"cluster must be the address of a running Dask scheduler, got {cluster!r}: {error}"
            ) from None
        with contextlib.closing(client):
            try:
                yield client.get_executor(pure=False)
            except Exception:
                if _answers(client):
                    raise
                raise ConnectionError(
                    f"the Dask scheduler at {cluster} stopped answering. Start it and run the "
                    "study again; with a path, the finished runs are kept"
                ) from None
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with LocalPool(workers or cores or 1) as pool:
            yield pool


def _answers(client: Any) -> bool:
    """Whether the scheduler is still there. Without it, Dask fails in many obscure ways."""
    try:
        return client.status == "running" and bool(client.sync(client.scheduler.identity))
    except Exception:
        return False


def capacity(pool: Executor) -> int:
    """How many tasks can run at once, or a generous guess. `Executor` has no way to ask."""
    if callable(threads := getattr(getattr(pool, "_client", None), "nthreads", None)):
        return max(sum(threads().values()), 1)
    known = getattr(pool, "_max_workers", None)
    return known if isinstance(known, int) else _UNKNOWN_CAPACITY


class LocalPool(Executor):
    """Spawned processes that end when their parent does, and start afresh if one of them dies."""

    def __init__(self, workers: int) -> None:
        self._max_workers = workers
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._listening, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(
            self._max_workers, context, _begin_work, (self._listening,)
        )

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            return self._pool.submit(fn, *args, **kwargs)
        except BrokenExecutor as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def restart(self) -> None:
        self.shutdown()
        self._start()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once: whatever they still hold has nowhere to go."""
        self._lifeline.close()
        self._pool.shutdown()
        self._listening.close()


def _begin_work(lifeline: Connection) -> None:
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES})
    # Ctrl-C reaches every process of a terminal, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()


class Portable:
    """A task that takes a notebook's functions along, whichever pickler its executor uses."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpacking waits for the call, so that a fault in it fails the task and not the worker.
        return _Packed, (pack(self._task),)


class _Packed:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def __call__(self) -> Any:
        return pickle.loads(self._data)()


def pack(value: object) -> bytes:
    """Bytes for another process of this study. They are never stored."""
    import cloudpickle

    try:
        data: bytes = cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(
            f"methods and instances must be picklable to reach a worker, got: {error}; "
            "make it inside the function"
        ) from None
    return data
