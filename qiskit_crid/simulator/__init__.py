"""Local simulation: the compiled sampler and exact probabilities.

May import: util.
"""

from qiskit_crid.simulator.sampler import FastSampler

__all__ = ["FastSampler"]
