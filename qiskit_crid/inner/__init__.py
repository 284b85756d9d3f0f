"""Inner solvers: they move the circuit's angles at given controls."""

from .base import InnerSolver
from .coordinate import CoordinateSweep
from .scipy_solver import SciPy
from .spsa import SPSA

__all__ = ["SPSA", "CoordinateSweep", "InnerSolver", "SciPy"]
