"""Bilevel quantum optimization: choose the controls and the bitstring from the same shots.

The public interface is what this package and its `models`, `study` and `plot` list in `__all__`.
"""

from qiskit_crid import models
from qiskit_crid.ansatz.circuits import default_ansatz, paper_ansatz
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.backends.opening import Backend, open_backend
from qiskit_crid.execution.usage import Usage
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.inner import SPSA, CoordinateSweep, SciPy
from qiskit_crid.optimizer import BilevelOptimizer
from qiskit_crid.outer import CRID, Envelope, FiniteDifference
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.curves import EnvelopeCurve, SwitchPoint
from qiskit_crid.result.plan import Plan
from qiskit_crid.result.records import Record
from qiskit_crid.result.results import BilevelResult, RunError, SweepResult
from qiskit_crid.search.inner import InnerContext, InnerSolver
from qiskit_crid.search.outer import OuterContext, OuterStrategy
from qiskit_crid.simulator import FastSampler

__all__ = [
    "CRID",
    "QAOA",
    "SPSA",
    "Backend",
    "BilevelOptimizer",
    "BilevelProblem",
    "BilevelResult",
    "CoordinateSweep",
    "Envelope",
    "EnvelopeCurve",
    "Estimate",
    "FastSampler",
    "FiniteDifference",
    "InnerContext",
    "InnerSolver",
    "OuterContext",
    "OuterStrategy",
    "ParametricHamiltonian",
    "Plan",
    "Record",
    "RunError",
    "SciPy",
    "Solution",
    "SweepResult",
    "SwitchPoint",
    "Usage",
    "default_ansatz",
    "models",
    "open_backend",
    "paper_ansatz",
]
