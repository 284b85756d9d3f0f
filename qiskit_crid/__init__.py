"""Bilevel quantum optimization: choose the controls and the bitstring from the same shots.

The public interface is what this package and its `models`, `study` and `plot` list in `__all__`.
"""

from . import models
from .ansatz import QAOA, default_ansatz, paper_ansatz
from .curves import EnvelopeCurve, SwitchPoint
from .execution.backends import Backend, open_backend
from .execution.meter import Usage
from .hamiltonian import Estimate, ParametricHamiltonian
from .inner import SPSA, CoordinateSweep, SciPy
from .optimizer import BilevelOptimizer
from .outer import CRID, Envelope, FiniteDifference
from .problem import BilevelProblem, Solution
from .result import BilevelResult, Plan, Record, RunError, SweepResult
from .simulator import FastSampler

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
