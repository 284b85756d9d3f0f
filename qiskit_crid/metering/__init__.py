"""All use of a sampler: the meter that counts every row, and the journal that keeps it.

May import: backends, strategy, transpile, simulator, problem, ansatz, hamiltonian, measurement,
util.
"""
