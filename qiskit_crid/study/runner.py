"""Runs every method on every instance, keeping each result as it comes."""

from __future__ import annotations

import contextlib
import hashlib
import sys
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from qiskit_crid.study.instances import Instance
from qiskit_crid.study.methods import Method, fingerprint, matches
from qiskit_crid.study.results import Study
from qiskit_crid.study.tasks import ONE_THREAD, Reference, build, find_reference, run_method
from qiskit_crid.study.workers import (
    LocalPool,
    Portable,
    capacity,
    check_workers,
    open_workers,
    pack,
)
from qiskit_crid.util.checks import check_count, listed
from qiskit_crid.util.extras import package_version
from qiskit_crid.util.files import FilePath

if TYPE_CHECKING:
    from qiskit_crid.study.storage import Store

_Named = TypeVar("_Named", Instance, Method)


def run_study(
    instances: Iterable[Instance],
    methods: Iterable[Method],
    *,
    budget: int,
    path: FilePath | None = None,
    seed: int = 0,
    every: int = 1,
    workers: int | None = None,
    cluster: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Study:
    """Run and score every method on every instance. The numbers do not depend on the workers.

    In a script, call this under `if __name__ == "__main__":`, as each local worker imports it.
    If a method raises, the runs under way are finished and kept, and then its error is raised.

    A run that overspends the budget or was interrupted is such an error. The work of a worker that
    dies is run again. Only the calling process writes the file, so a cluster needs no shared disk.

    Args:
        instances: The problems.
        methods: The ways to solve them.
        budget: The evaluations that each run may spend.
        path: A file that gets each run as it ends. Calling again does only what is missing, new
            methods and instances included, and refuses if a setting has changed.
        seed: With an instance's name, fixes the seed that every method gets on it.
        every: As for `score`.
        workers: How many local processes to use; by default one for each core.
        cluster: In their place, the address of a Dask scheduler (extra `cluster`).
        executor: In their place, any `concurrent.futures` executor.
        progress: Whether to show a bar on stderr; by default, only on a terminal.
    """
    from qiskit_crid.study.storage import FileStore, Settings, Store

    problems, solvers = _named(instances, Instance), _named(methods, Method)
    check_workers(workers, cluster, executor)
    if not isinstance(executor, ThreadPoolExecutor):
        pack((problems, solvers))
    settings = Settings(
        check_count("budget", budget),
        check_count("every", every),
        check_count("seed", seed, 0),
        package_version("qiskit-crid"),
        "{}.{}".format(*sys.version_info),
    )
    wanted = [(instance.name, method.name) for instance in problems for method in solvers]
    with contextlib.closing(
        Store(settings) if path is None else FileStore(path, settings)
    ) as store:
        _reconcile(store, problems, solvers, path)
        if (done := sum(key in store.outcomes for key in wanted)) < len(wanted):
            from tqdm import tqdm

            if store.settings.release != settings.release:
                warnings.warn(
                    f"the study {path} was begun by release {store.settings.release}, and its new "
                    f"runs will be made by {settings.release}, whose defaults may differ",
                    stacklevel=2,
                )
            hidden = None if progress is None else not progress
            with (
                # For workers that are threads: only the thread that set a limit can lift it.
                ONE_THREAD.held(),
                open_workers(workers, cluster, executor) as pool,
                tqdm(total=len(wanted), initial=done, unit="run", disable=hidden) as bar,
            ):
                _Dispatcher(store, problems, solvers, bar.update).finish(pool)
        kept = store.settings
        return Study(kept.budget, kept.every, kept.seed, store.runs(wanted))


def _named(items: Iterable[_Named], kind: type[_Named]) -> list[_Named]:
    what = f"{kind.__name__.lower()}s"
    found = list(items) if isinstance(items, Iterable) else None
    if found is None or not all(isinstance(item, kind) for item in found):
        raise TypeError(f"{what} must be a list of {kind.__name__} objects, got {items!r:.100}")
    if not found:
        raise ValueError(f"{what} must hold at least one, got none")
    if twice := [name for name, n in Counter(item.name for item in found).items() if n > 1]:
        raise ValueError(f"{what} must have distinct names, got {listed(twice)} more than once")
    return found


def _reconcile(
    store: Store, instances: list[Instance], methods: list[Method], path: FilePath | None
) -> None:
    """Refuse a name that now means something else than it did for the stored runs."""
    from qiskit_crid.study.storage import KnownMethod

    news: list[KnownMethod | Reference] = []
    for method in methods if path is not None else ():
        if not matches(method, store.fingerprints.get(method.name)):
            if any(name == method.name for _, name in store.outcomes):
                raise ValueError(
                    f"method {method.name!r} must be the one stored in {path}, got other code or "
                    "settings; give it a new name, or choose another path"
                )
            news.append(KnownMethod(method.name, fingerprint(method)))
    for instance in instances:
        if (known := store.references.get(instance.name)) is None:
            continue
        if known.describes(build(instance)):
            if known.tags != instance.tags:
                news.append(replace(known, tags=dict(instance.tags)))
        elif any(name == instance.name for name, _ in store.outcomes):
            raise ValueError(
                f"instance {instance.name!r} must be the one stored in {path}, got another "
                "problem; give it a new name, or choose another path"
            )
        else:
            del store.references[instance.name]
    for item in news:
        store.add(item)


class _Dispatcher:
    """Asks for each J* once, and then for the runs that wait on it."""

    def __init__(
        self,
        store: Store,
        instances: list[Instance],
        methods: list[Method],
        count_run: Callable[[], object],
    ) -> None:
        self._store = store
        self._methods = methods
        self._count_run = count_run
        self._instances = {instance.name: instance for instance in instances}

    def finish(self, pool: Executor) -> None:
        while True:
            before = len(self._store.outcomes) + len(self._store.references)
            running: dict[Future[Any], str] = {}
            try:
                return self._attempt(pool, running)
            except BrokenExecutor as error:
                if not isinstance(pool, LocalPool):
                    raise
                if len(self._store.outcomes) + len(self._store.references) == before:
                    raise RuntimeError(
                        "a worker died, and nothing finished before it did. In a script, start "
                        'the study under `if __name__ == "__main__":`. If memory ran out, use '
                        "fewer workers"
                    ) from error
                pool.restart()
            finally:
                # Local workers are about to be ended. Any others should not work on for nothing.
                if not isinstance(pool, LocalPool):
                    for future in running:
                        future.cancel()

    def _attempt(self, pool: Executor, running: dict[Future[Any], str]) -> None:
        waiting = deque(task for one in self._instances.values() for task in self._tasks(one))
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        failure: BaseException | None = None
        while running or waiting:
            # Few tasks are handed out ahead, so that a failure or Ctrl-C stops the rest.
            room = 2 * capacity(pool)
            while waiting and ended.empty() and len(running) < room:
                label, task = waiting.popleft()
                future = pool.submit(Portable(task))
                running[future] = label
                future.add_done_callback(ended.put)
            future = ended.get()
            label = running.pop(future)
            try:
                item = future.result()
            except Exception as error:
                if failure is None:
                    error.add_note(f"This was in {label}.")
                    failure = error
                waiting.clear()
                continue
            self._store.add(item)
            if not isinstance(item, Reference):
                self._count_run()
            elif failure is None:
                waiting.extendleft(reversed(self._tasks(self._instances[item.name])))
        if failure is not None:
            raise failure

    def _tasks(self, instance: Instance) -> list[tuple[str, Callable[[], Any]]]:
        store, settings = self._store, self._store.settings
        if (reference := store.references.get(instance.name)) is None:
            return [(f"instance {instance.name!r}", partial(find_reference, instance))]
        digest = hashlib.sha256(f"{settings.seed} {instance.name}".encode()).digest()
        # 31 bits suit every library that a user's method may pass the seed to.
        shared = settings.budget, settings.every, int.from_bytes(digest[:4]) >> 1
        return [
            (
                f"method {method.name!r} on instance {instance.name!r}",
                partial(run_method, instance, reference, method, *shared),
            )
            for method in self._methods
            if (instance.name, method.name) not in store.outcomes
        ]
