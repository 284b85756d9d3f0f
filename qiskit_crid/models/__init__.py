"""Ready-made problems, and readers for the files they come in.

May import: problem, ansatz, hamiltonian, measurement, util.
"""

from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import Constraint, constrain
from qiskit_crid.models.finance import portfolio
from qiskit_crid.models.graphs import independent_set, maxcut
from qiskit_crid.models.objectives import weighted_sum
from qiskit_crid.models.readers import Returns, read_graph, read_returns
from qiskit_crid.models.readers.problem import read_problem
from qiskit_crid.models.responses import response_maxcut

__all__ = [
    "Constraint",
    "Returns",
    "constrain",
    "independent_set",
    "maxcut",
    "portfolio",
    "qubo",
    "read_graph",
    "read_problem",
    "read_returns",
    "response_maxcut",
    "weighted_sum",
]
