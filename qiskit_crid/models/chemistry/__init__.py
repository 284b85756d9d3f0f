"""Molecules: from atoms to a family of qubit Hamiltonians and a circuit, by way of PySCF.

May import: models, problem, hamiltonian, util.
"""
