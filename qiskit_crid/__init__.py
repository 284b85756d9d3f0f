"""Bilevel quantum optimization: choose the controls and the solution from the same shots.

The public interface is what this package and its `models`, `study`, `plot` and `testing` list in
`__all__`. Every module that those names are defined in is private, and free to move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qiskit_crid import models
    from qiskit_crid.ansatz.circuits import default_ansatz, paper_ansatz
    from qiskit_crid.ansatz.qaoa import QAOA
    from qiskit_crid.backends.opening import Backend, open_backend
    from qiskit_crid.hamiltonian.estimate import Estimate
    from qiskit_crid.hamiltonian.family import ParametricHamiltonian
    from qiskit_crid.inner import SPSA, Annealing, CoordinateSweep, SciPy
    from qiskit_crid.metering.usage import Usage
    from qiskit_crid.models.leader import LeaderFollowerProblem
    from qiskit_crid.optimizer import BilevelOptimizer
    from qiskit_crid.outer import CRID, Envelope, FiniteDifference
    from qiskit_crid.problem.bilevel import BilevelProblem
    from qiskit_crid.problem.solution import Rival, Solution
    from qiskit_crid.questions.subspace.settings import Subspace
    from qiskit_crid.result.check import Check
    from qiskit_crid.result.curves import EnvelopeCurve, SwitchPoint
    from qiskit_crid.result.front import Front
    from qiskit_crid.result.plan import Plan
    from qiskit_crid.result.records import Record
    from qiskit_crid.result.results import BilevelResult, RunError, SweepResult
    from qiskit_crid.simulator import FastSampler
    from qiskit_crid.strategy.inner import InnerContext, InnerSolver
    from qiskit_crid.strategy.outer import OuterContext, OuterStrategy

__all__ = [
    "CRID",
    "QAOA",
    "SPSA",
    "Annealing",
    "Backend",
    "BilevelOptimizer",
    "BilevelProblem",
    "BilevelResult",
    "Check",
    "CoordinateSweep",
    "Envelope",
    "EnvelopeCurve",
    "Estimate",
    "FastSampler",
    "FiniteDifference",
    "Front",
    "InnerContext",
    "InnerSolver",
    "LeaderFollowerProblem",
    "OuterContext",
    "OuterStrategy",
    "ParametricHamiltonian",
    "Plan",
    "Record",
    "Rival",
    "RunError",
    "SciPy",
    "Solution",
    "Subspace",
    "SweepResult",
    "SwitchPoint",
    "Usage",
    "default_ansatz",
    "models",
    "open_backend",
    "paper_ansatz",
]

# The module that defines each public name.
# Names load on first use, so that the command can take Ctrl-C while Qiskit is still loading.
_HOMES = {
    "ansatz.circuits": ("default_ansatz", "paper_ansatz"),
    "ansatz.qaoa": ("QAOA",),
    "backends.opening": ("Backend", "open_backend"),
    "metering.usage": ("Usage",),
    "hamiltonian.estimate": ("Estimate",),
    "hamiltonian.family": ("ParametricHamiltonian",),
    "inner": ("SPSA", "Annealing", "CoordinateSweep", "SciPy"),
    "models.leader": ("LeaderFollowerProblem",),
    "optimizer": ("BilevelOptimizer",),
    "outer": ("CRID", "Envelope", "FiniteDifference"),
    "problem.bilevel": ("BilevelProblem",),
    "problem.solution": ("Rival", "Solution"),
    "questions.subspace.settings": ("Subspace",),
    "result.check": ("Check",),
    "result.curves": ("EnvelopeCurve", "SwitchPoint"),
    "result.front": ("Front",),
    "result.plan": ("Plan",),
    "result.records": ("Record",),
    "result.results": ("BilevelResult", "RunError", "SweepResult"),
    "strategy.inner": ("InnerContext", "InnerSolver"),
    "strategy.outer": ("OuterContext", "OuterStrategy"),
    "simulator": ("FastSampler",),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("models", "inner", "outer", "simulator"):
            return import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
