"""What a worker does: find an instance's J*, or run and score one method on it."""

from __future__ import annotations

import contextlib
import importlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_crid.metering.identity import identify
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.study.instances import Instance
from qiskit_crid.study.methods import Method
from qiskit_crid.study.metrics import Score, score
from qiskit_crid.study.reference import optimum
from qiskit_crid.util.work import unchecked_by_default


@dataclass(frozen=True)
class Reference:
    """An instance's J*, and the digest and probes by which its problem is known again."""

    name: str
    tags: dict[str, str | int | float]
    optimum: float
    exact: bool
    digest: str
    probes: tuple[float, ...]

    def describes(self, problem: BilevelProblem) -> bool:
        identity = identify(problem, "")
        return (identity.digest, len(identity.probes)) == (self.digest, len(self.probes)) and bool(
            np.allclose(identity.probes, self.probes, rtol=1e-11, atol=0)
        )


@dataclass(frozen=True)
class Outcome:
    """A `Run` without what its instance already says."""

    instance: str
    method: str
    seed: int
    score: Score
    evaluations: int
    shots: int
    jobs: int
    seconds: float


def build(instance: Instance) -> BilevelProblem:
    problem = instance.build()
    if not isinstance(problem, BilevelProblem):
        raise TypeError(f"build must return a BilevelProblem, got {type(problem).__name__}")
    problem.hamiltonian.core.terms.require_diagonal("a study")
    return problem


def find_reference(instance: Instance) -> Reference:
    with ONE_THREAD.held():
        problem = build(instance)
        best = optimum(problem)
        identity = identify(problem, "")
    if not best.value:
        raise ValueError("J* must not be 0, as scores are fractions of it; add a constant term")
    tags, probes = dict(instance.tags), tuple(identity.probes)
    return Reference(instance.name, tags, best.value, best.exact, identity.digest, probes)


def run_method(
    instance: Instance, reference: Reference, method: Method, budget: int, every: int, seed: int
) -> Outcome:
    with ONE_THREAD.held():
        problem = build(instance)
        if not reference.describes(problem):
            raise ValueError("build must make the same problem every time; give it a fixed seed")
        width = problem.hamiltonian.num_qubits
        ansatz = method.ansatz(width) if callable(method.ansatz) else method.ansatz
        start = time.perf_counter()
        with unchecked_by_default():
            result = method.solve(problem, budget, seed)
        seconds = round(time.perf_counter() - start, 3)
        _check_result(result, budget)
        found = score(problem, result, reference.optimum, budget=budget, ansatz=ansatz, every=every)
    spent = map(int, (result.usage.evaluations, result.usage.shots, result.usage.jobs))
    evaluations, shots, jobs = spent
    return Outcome(instance.name, method.name, seed, found, evaluations, shots, jobs, seconds)


def _check_result(result: object, budget: int) -> None:
    if not isinstance(result, BilevelResult):
        raise TypeError(f"solve must return a BilevelResult, got {type(result).__name__}")
    if result.usage.evaluations > budget:
        raise ValueError(
            f"a run must spend at most its {budget} evaluations, got {result.usage.evaluations}"
        )
    # Ctrl-C makes a run return early, and storing that would lower the method's score for good.
    if result.status in ("interrupted", "failed"):
        raise ValueError(f"a run must reach its end to be scored, got: {result.message}")


class _OneThread:
    """Holds BLAS to one thread, which also fixes the order of its sums, while any task runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._limits = contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        # SciPy brings a BLAS of its own, and only a loaded one can be limited.
        importlib.import_module("scipy.linalg")
        with self._lock:
            if not self._tasks:
                self._limits.enter_context(threadpool_limits(1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limits.close()


ONE_THREAD = _OneThread()
