"""What a bitstring means: its labels, its value and whether it is allowed."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.bits import pack, to_string, unpack
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints


class Decoder:
    """Decodes a problem's bitstrings. Slack qubits and multipliers have a subclass.

    Attributes:
        objective: What a feasible bitstring is worth: the measured family less its penalties.
        encoding: The variables' qubits.
        conditions: Every constraint, if there are any.
        classical: Which of their rows have no term in the measured family, and so are judged on
            each shot. None if there is no such row.
        cost: What breaking one of those adds to a shot's energy, at the least.
        counts: For each constraint that fixes a count of ones, its qubits and that count.
        multipliers: The controls that price constraints.
        priced: Which rows have a multiplier, so that the best bitstring may break them.
        equalities: Which rows are one side of an equality.
        own_penalties: Whether the user has set a penalty, so that the lowest energy may break it.
        lagrangian: `objective` with the multipliers' terms.
    """

    def __init__(
        self,
        objective: ParametricHamiltonian,
        encoding: Encoding,
        conditions: Conditions | None = None,
        classical: Flags | None = None,
        cost: float = 0.0,
    ) -> None:
        self.objective = objective
        self.encoding = encoding
        self.conditions = conditions
        self.classical = classical if classical is not None and classical.any() else None
        self.cost = cost
        self.multipliers: tuple[str, ...] = ()
        self.counts: list[tuple[Ints, int]] = []
        rows = 0 if conditions is None else len(conditions)
        self.priced: Flags = np.zeros(rows, dtype=bool)
        self.equalities: Flags = np.zeros(rows, dtype=bool)
        self.own_penalties = False
        self.lagrangian = objective

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The labels, in the order of their qubits."""
        return self.encoding.labels

    @property
    def depends_on_controls(self) -> bool:
        """Whether the controls change which bitstrings are feasible."""
        return self.conditions is not None and bool(self.conditions.varies.any())

    def feasible(self, bits: Bits, controls: Floats | None = None) -> Flags:
        """Which bitstrings meet every constraint; with no `controls`, every fixed one."""
        if self.conditions is None:
            return np.ones(len(bits), dtype=bool)
        feasible: Flags = self.conditions.violation(bits, controls) == 0
        return feasible

    def penalties(self, bits: Bits, controls: Floats | None) -> Floats:
        """What the constraints that are judged classically add to each bitstring's energy.

        It grows with the violation, which leads a search back to the feasible bitstrings.
        """
        if self.conditions is None or self.classical is None:
            return np.zeros(len(bits))
        violation = self.conditions.violation(bits, controls, self.classical)
        return self.cost * ((violation > 0) + self.encoding.num_qubits * violation)

    def slopes(self, bits: Bits, controls: Floats) -> Floats:
        """For each of the variables' qubits, `lagrangian` with it at 1 less that with it at 0."""
        core = self.lagrangian.core
        width = self.encoding.num_qubits
        terms = core.terms
        # Each term's sign, but for the qubit's own factor.
        spins = np.append(1 - 2.0 * unpack(bits, terms.num_qubits), 1.0)
        others = terms.signs(bits[None])[0][terms.owners] * spins[terms.qubits]
        weights = core.weights(controls[None])[0][terms.owners]
        return np.bincount(terms.qubits, -2 * weights * others, width)[:width].astype(float)

    def repair_slack(self, bits: Bits) -> Bits:
        """The same assignments, with integers in their usual bits and the best slack bits."""
        return bits if self.encoding.binary else pack(self.variable_bits(bits))

    def variable_bits(self, bits: Bits) -> Bits:
        """The variables' qubits, unpacked, with each integer written in its one usual way."""
        encoding = self.encoding
        ones = unpack(bits, self.encoding.num_qubits)
        return ones if encoding.binary else encoding.ones(encoding.values(ones))

    def caveat(self, controls: Floats) -> str:
        """What a run that ends at these controls should add to its message."""
        return ""

    def solution(self, bits: Bits, controls: Floats) -> Solution:
        """One bitstring at given controls."""
        core = self.objective.core
        encoding = self.encoding
        value = core.terms.signs(bits[None])[0] @ core.weights(controls[None])[0]
        values = encoding.values(unpack(bits[None], encoding.num_qubits))[0]
        return Solution(
            to_string(bits, core.terms.num_qubits),
            dict(zip(encoding.labels, values.tolist(), strict=True)),
            float(value + core.offset),
            core.box.named(controls),
            bool(self.feasible(bits[None], controls)[0]),
        )
