"""Ready-made problems, and readers for the files they come in.

May import: problem, ansatz, hamiltonian, measurement, util.
"""

from qiskit_crid.models.binary import qubo
from qiskit_crid.models.chemistry.molecule import molecule
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.finance import portfolio
from qiskit_crid.models.foreign import from_model
from qiskit_crid.models.graphs import independent_set, maxcut
from qiskit_crid.models.logistics import facility_location, knapsack, tour
from qiskit_crid.models.markets import interdiction, pricing
from qiskit_crid.models.objectives import weighted_sum
from qiskit_crid.models.readers import Returns, read_graph, read_returns
from qiskit_crid.models.readers.problem import read_problem
from qiskit_crid.models.responses import response_maxcut
from qiskit_crid.models.roads import path_interdiction, tolls
from qiskit_crid.models.spins import transverse_ising, xxz
from qiskit_crid.problem.constraint import Constraint

__all__ = [
    "Constraint",
    "Returns",
    "constrain",
    "facility_location",
    "from_model",
    "independent_set",
    "interdiction",
    "knapsack",
    "maxcut",
    "molecule",
    "path_interdiction",
    "portfolio",
    "pricing",
    "qubo",
    "read_graph",
    "read_problem",
    "read_returns",
    "response_maxcut",
    "tolls",
    "tour",
    "transverse_ising",
    "weighted_sum",
    "xxz",
]
