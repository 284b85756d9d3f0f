"""Any optimizer with the interface of `scipy.optimize.minimize`."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np

from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count

_NEED_DERIVATIVES = ("newton-cg", "dogleg", "trust-ncg", "trust-exact", "trust-krylov")
# SciPy holds a lock for the whole of a COBYQA run, so a second one would wait for ever for a first
# that is paused. These are the threads that have one in progress.
_RUNNING_COBYQA: set[int] = set()


@dataclass(frozen=True)
class SciPy(InnerSolver):
    """An inner solver from SciPy. It asks for one row at a time, so each costs a job.

    Attributes:
        method: A method name of `scipy.optimize.minimize`, or a callable `(fun, x0)`. The best
            point at which it called `fun` is the answer, whatever it returns. `fun` is to be
            minimized, and is scaled to be of order 1. "COBYQA" needs an outer strategy that makes
            one solve at a time, such as `CRID`.
        options: The `options` of `minimize`, or keyword arguments for the callable.
        max_evaluations: Where each solve is cut short; by default 20 + 5 for each angle.
    """

    method: str | Callable[..., object] = "COBYLA"
    _: KW_ONLY
    options: Mapping[str, Any] | None = None
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        if self.max_evaluations is not None:
            check_count("max_evaluations", self.max_evaluations)
        if not (self.options is None or isinstance(self.options, Mapping)):
            raise TypeError(f"options must be a mapping, got {self.options!r}")
        if isinstance(self.method, str):
            _check_method(self.method)
        elif not callable(self.method):
            raise TypeError(f"method must be a name or a callable, got {self.method!r}")

    def solve(self, context: InnerContext) -> Steps:
        """One solve: see `InnerSolver`."""
        with _alone_if_locking(self.method):
            return (yield from self._steps(context))

    def _steps(self, context: InnerContext) -> Steps:
        limit = min(self.max_evaluations or 20 + 5 * len(context.start), context.rows, context.jobs)
        optimizer = _SteppedOptimizer(self._minimize, context.start)
        try:
            point = optimizer.first_point() if len(context.start) else None
            if point is None:
                context.offer((yield context.request([context.start])))
            while point is not None and limit:
                readings = yield context.request([point])
                context.offer(readings)
                limit -= 1
                point = optimizer.answer(float(context.values(readings)[0]))
        finally:
            optimizer.end()
        return None

    def _minimize(self, function: Callable[[Floats], float], start: Floats) -> None:
        options = dict(self.options or {})
        if callable(self.method):
            self.method(function, start, **options)
        else:
            from scipy.optimize import minimize

            settings: Any = {"method": self.method, "options": options}
            minimize(function, start, **settings)


@contextmanager
def _alone_if_locking(method: object) -> Iterator[None]:
    """Refuse a solve that would wait for SciPy's lock while another solve holds it."""
    if not (isinstance(method, str) and method.lower() == "cobyqa"):
        yield
        return
    thread = threading.get_ident()
    if thread in _RUNNING_COBYQA:
        raise ValueError(
            "SciPy runs one COBYQA at a time, and this search makes several solves at once; "
            "use SciPy('COBYLA'), or run with outer=CRID()"
        )
    _RUNNING_COBYQA.add(thread)
    try:
        yield
    finally:
        _RUNNING_COBYQA.discard(thread)


class _Ended(BaseException):
    """Unwinds an optimizer whose solve is over, past any `except Exception` of its own."""


class _SteppedOptimizer:
    """Runs an optimizer in a thread, in strict turns, so that it can be stepped from outside."""

    def __init__(self, minimize: Callable[..., None], start: Floats) -> None:
        self._points: SimpleQueue[Floats | BaseException | None] = SimpleQueue()
        self._values: SimpleQueue[float | None] = SimpleQueue()
        self._shape = start.shape
        self._thread = threading.Thread(
            target=self._run, args=(minimize, start.copy()), daemon=True
        )

    def first_point(self) -> Floats | None:
        self._thread.start()
        return self._next_point()

    def answer(self, value: float) -> Floats | None:
        self._values.put(value)
        return self._next_point()

    def end(self) -> None:
        self._values.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def _next_point(self) -> Floats | None:
        point = self._points.get()
        if isinstance(point, BaseException):
            raise point
        return point

    def _run(self, minimize: Callable[..., None], start: Floats) -> None:
        try:
            minimize(self._function, start)
            self._points.put(None)
        except _Ended:
            pass
        except BaseException as error:
            self._points.put(error)

    def _function(self, point: Floats) -> float:
        point = np.array(point, dtype=float)
        if point.shape != self._shape or not np.isfinite(point).all():
            raise ValueError(
                f"the optimizer must ask for {self._shape[0]} finite angles, got {point}"
            )
        self._points.put(point)
        value = self._values.get()
        if value is None:
            self._values.put(None)
            raise _Ended
        return value


def _check_method(name: Any) -> None:
    from scipy.optimize import show_options

    try:
        show_options("minimize", name, disp=False)
    except ValueError:
        raise ValueError(
            f"method must be one of scipy.optimize.minimize, such as 'COBYLA', got {name!r}"
        ) from None
    if name.lower() in _NEED_DERIVATIVES:
        raise ValueError(f"method must work from values alone, as 'COBYLA' does, got {name!r}")
