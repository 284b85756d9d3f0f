"""What a run returns, and how that is shown and stored.

May import: metering, strategy, problem, ansatz, hamiltonian, measurement, util.
"""
