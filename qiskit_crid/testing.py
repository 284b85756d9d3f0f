"""Conformance checks for a strategy of your own. Call one from any test.

Each runs small seeded problems on Aer, and raises `AssertionError` naming the rule that was broken.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.inner import CoordinateSweep
from qiskit_crid.optimizer import BilevelOptimizer
from qiskit_crid.outer import CRID, Envelope
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.results import BilevelResult, RunError
from qiskit_crid.strategy.inner import InnerSolver
from qiskit_crid.strategy.outer import OuterStrategy

__all__ = ["check_inner_solver", "check_outer_strategy"]

_BUDGET = 120
_SHORT_BUDGET = 30
_SHOTS = 64


def check_inner_solver(solver: InnerSolver) -> None:
    """Check a solver under `Envelope` and under `CRID`.

    It must offer an answer, keep to a small budget and to few jobs, take all its randomness from
    the context, resume from a checkpoint, and do better than the state that it starts from.

    Args:
        solver: An instance of your class. It is run on small seeded problems, on Aer.

    Raises:
        AssertionError: It broke a rule, which the message names.
    """
    if not isinstance(solver, InnerSolver):
        raise TypeError(f"solver must be an instance of an InnerSolver, got {solver!r}")
    for outer in (Envelope(), CRID()):
        _check(f"{type(solver).__name__} under {type(outer).__name__}", solver, outer)


def check_outer_strategy(strategy: OuterStrategy) -> None:
    """Check a strategy with the default inner solver.

    The rules are those of `check_inner_solver`. Besides, if it ends early it must say why.

    Args:
        strategy: An instance of your class. It is run on small seeded problems, on Aer.

    Raises:
        AssertionError: It broke a rule, which the message names.

    Example:
        >>> from qiskit_crid import CRID, testing
        >>> testing.check_outer_strategy(CRID())
    """
    if not isinstance(strategy, OuterStrategy):
        raise TypeError(f"strategy must be an instance of an OuterStrategy, got {strategy!r}")
    _check(type(strategy).__name__, CoordinateSweep(), strategy)


def _check(name: str, inner: InnerSolver, outer: OuterStrategy) -> None:
    def run(sense: Any = "min", ansatz: QAOA | None = None, **limits: Any) -> BilevelResult:
        optimizer = BilevelOptimizer(ansatz=ansatz, inner=inner, outer=outer, shots=_SHOTS, seed=1)
        limits.setdefault("budget", _BUDGET)
        return optimizer.run(_problem(sense), progress=False, verify=0, **limits)

    with _rule(name, "run to an answer"):
        whole = run()
        _require("gave no reason" not in whole.message, whole.message)
    with _rule(name, "lower the normalized value, whatever the problem's sense"):
        # Every term averages 0 over all bitstrings, and so in the state that a solve starts near.
        for sign, result in ((-1, whole), (1, run("max"))):
            _require(
                sign * result.value > 2 * result.std_error + 0.5, f"it ended at {result.value:.3g}"
            )
    with _rule(name, "keep to a small budget and to few jobs"):
        run(budget=_SHORT_BUDGET)
        run(max_jobs=3)
    with _rule(name, "work where the circuit contains the controls"):
        run(ansatz=QAOA(1), budget=_SHORT_BUDGET)
    with _rule(name, "take all randomness from context.rng, and keep no state between runs"):
        _require(run() == whole, "two runs with one seed differ")
    with _rule(name, "resume from a checkpoint"), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.journal")
        run(checkpoint=path, callback=lambda record: record.job >= whole.usage.jobs // 2)
        _require(run(checkpoint=path) == whole, "the resumed run differs from an unbroken one")


@contextmanager
def _rule(name: str, rule: str) -> Iterator[None]:
    try:
        yield
    except (AssertionError, RunError, TypeError, ValueError) as error:
        raise AssertionError(f"{name} must {rule}, but: {error}") from error


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _problem(sense: Any) -> BilevelProblem:
    t = Parameter("t")
    operator = SparsePauliOp(["ZZI", "IZZ", "IIZ", "ZII"], [1 + t.sin(), 2 - t / 2, 1.0, -0.5])
    return BilevelProblem(ParametricHamiltonian(operator, {t: (0, 3)}), sense)
