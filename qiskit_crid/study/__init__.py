"""Compare methods on many instances, against exact references.

May import: models, questions, run, result, outer, inner, metering, backends, strategy, transpile,
simulator, problem, ansatz, hamiltonian, measurement, util, optimizer.
"""

from qiskit_crid.study.instances import Instance, paper_instances, regular_instances
from qiskit_crid.study.methods import Method
from qiskit_crid.study.metrics import Score, score
from qiskit_crid.study.paper.protocol import paper_methods
from qiskit_crid.study.reference import Optimum, optimum
from qiskit_crid.study.results import Difference, Study
from qiskit_crid.study.runner import run_study
from qiskit_crid.study.runs import Run

__all__ = [
    "Difference",
    "Instance",
    "Method",
    "Optimum",
    "Run",
    "Score",
    "Study",
    "optimum",
    "paper_instances",
    "paper_methods",
    "regular_instances",
    "run_study",
    "score",
]
