"""Figures of runs and studies (extra `plot`).

Each function draws on `ax`, or on a new pyplot figure if there is none, and returns the axes.

May import: study, models, questions, run, result, outer, inner, metering, backends, strategy,
transpile, simulator, problem, ansatz, hamiltonian, measurement, util, optimizer.
"""

from qiskit_crid.plot.energies import energy, observable
from qiskit_crid.plot.fronts import front
from qiskit_crid.plot.leader import leader_value
from qiskit_crid.plot.networks import solution
from qiskit_crid.plot.runs import branches, convergence, envelope
from qiskit_crid.plot.studies import budget_curves, paired, readout
from qiskit_crid.plot.sweeps import tradeoff

__all__ = [
    "branches",
    "budget_curves",
    "convergence",
    "energy",
    "envelope",
    "front",
    "leader_value",
    "observable",
    "paired",
    "readout",
    "solution",
    "tradeoff",
]
