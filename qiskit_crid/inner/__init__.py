"""Inner solvers: they move the circuit's angles at given controls.

May import: strategy, problem, ansatz, hamiltonian, measurement, util.
"""

from qiskit_crid.inner.annealing import Annealing
from qiskit_crid.inner.coordinate import CoordinateSweep
from qiskit_crid.inner.scipy_solver import SciPy
from qiskit_crid.inner.spsa import SPSA
from qiskit_crid.strategy.inner import InnerSolver

__all__ = ["SPSA", "Annealing", "CoordinateSweep", "InnerSolver", "SciPy"]
