"""What a run returns, and how that is shown and stored.

May import: execution, search, problem, ansatz, hamiltonian, measurement, util.
"""
