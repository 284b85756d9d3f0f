"""The contract that strategies are written against: contexts, the objective, shared jobs.

May import: transpile, simulator, problem, ansatz, hamiltonian, measurement, util.
"""
