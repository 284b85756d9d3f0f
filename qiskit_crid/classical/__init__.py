"""Classical solvers that judge an answer after the last shot. No search may use them to find one.

May import: strategy, problem, hamiltonian, measurement, util.
"""
