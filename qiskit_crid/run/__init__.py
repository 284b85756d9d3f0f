"""One run: its limits, the driver, resuming, stopping, the final job, and making the result.

May import: result, outer, inner, execution, backends, search, transpile, simulator, problem,
ansatz, hamiltonian, measurement, util.
"""
