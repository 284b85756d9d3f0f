"""The built-in circuits, any circuit as a template of rotations, and what its angles can do.

May import: hamiltonian, measurement, util.
"""
