"""Outer strategies: they move the controls, and decide which solves run.

May import: inner, strategy, problem, ansatz, hamiltonian, measurement, util.
"""

from qiskit_crid.outer.crid import CRID
from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.outer.finite_difference import FiniteDifference
from qiskit_crid.strategy.outer import OuterStrategy

__all__ = ["CRID", "Envelope", "FiniteDifference", "OuterStrategy"]
