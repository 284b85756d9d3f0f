"""What is optimized, and what a bitstring means.

May import: ansatz, hamiltonian, measurement, util.
"""
