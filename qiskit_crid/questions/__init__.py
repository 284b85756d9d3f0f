"""What a run can be asked. Each folder holds one question's search, check, result and wording.

May import: run, result, classical, outer, inner, metering, backends, strategy, transpile,
simulator, problem, ansatz, hamiltonian, measurement, util.
"""
