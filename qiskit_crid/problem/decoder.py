"""What a bitstring means: its labels, its value and whether it is allowed."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.bits import to_string, unpack
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.arrays import Bits, Flags, Floats


class Decoder:
    """Decodes the bitstrings of a problem with no constraints. Constraints have a subclass.

    Attributes:
        objective: What a feasible bitstring is worth: the measured family less its penalties.
        variables: The labels of the qubits, from qubit 0.
    """

    def __init__(self, objective: ParametricHamiltonian, variables: tuple[Hashable, ...]) -> None:
        self.objective, self.variables = objective, variables

    def feasible(self, bits: Bits) -> Flags:
        """Which bitstrings meet every constraint."""
        return np.ones(len(bits), dtype=bool)

    def repair_slack(self, bits: Bits) -> Bits:
        """The same choices of the variables, with the slack bits that suit them."""
        return bits

    def caveat(self, controls: Floats) -> str:
        """What a run that ends at these controls should add to its message."""
        return ""

    def solution(self, bits: Bits, controls: Floats) -> Solution:
        """One bitstring at given controls."""
        core = self.objective.core
        value = core.terms.signs(bits[None])[0] @ core.weights(controls[None])[0]
        return Solution(
            to_string(bits, core.terms.num_qubits),
            dict(zip(self.variables, unpack(bits, len(self.variables)).tolist(), strict=True)),
            float(value + core.offset),
            core.box.named(controls),
            bool(self.feasible(bits[None])[0]),
        )
