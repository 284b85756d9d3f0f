"""One run: its limits, the driver, resuming, stopping, the final job, and making the result.

May import: result, outer, inner, metering, backends, strategy, transpile, simulator, problem,
ansatz, hamiltonian, measurement, util.
"""
