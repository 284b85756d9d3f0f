"""Rows that undo part of a response, and sample the ways to complete it again.

Under constraints, another good response is often many flips away, and nearly all shots that flip
so many bits at random are infeasible. So the choice of which bits may flip is made classically.
"""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.bits import pack, unpack
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats

# The range of how many bits are undone. Much more would leave too many ways for one row's shots.
_UNDONE = (3, 9)
# No bit is likelier than this to flip, so that shots still differ.
_MOST_CHANCE = 0.6


def rebuilding_chances(
    objective: Objective, decoder: Decoder, bits: Bits, controls: Floats, rng: np.random.Generator
) -> Floats | None:
    """Each qubit's chance of reading 1; None if too few single flips leave `bits` feasible."""
    width = objective.terms.num_qubits
    singles = pack(np.eye(decoder.encoding.num_qubits, width, dtype=bool))
    allowed = np.flatnonzero(decoder.feasible(bits ^ singles, controls))
    if len(allowed) < _UNDONE[0]:
        return None
    undone = rng.permutation(allowed)[: rng.integers(*_UNDONE)]
    start = bits ^ np.bitwise_xor.reduce(singles[undone])
    energies = objective.energies(
        decoder.repair_slack(np.vstack([start, start ^ singles])), controls
    )
    helpful = np.zeros(width, dtype=bool)
    helpful[: len(singles)] = energies[1:] < energies[0]
    if not helpful.any():
        return None
    chances = helpful * min(len(undone) / helpful.sum(), _MOST_CHANCE)
    return np.where(unpack(start, width), 1 - chances, chances)
