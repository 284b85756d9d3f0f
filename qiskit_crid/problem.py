"""What is optimized, in which direction, and what a bitstring means."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from ._box import Controls
from ._statistics import as_outcomes
from ._support import Bits, Flags, Floats, Sense, check_choice
from .correlators import to_string, unpack
from .hamiltonian import ParametricHamiltonian


@dataclass(frozen=True)
class Solution:
    """One bitstring and what it is worth.

    Attributes:
        bitstring: In Qiskit order: qubit 0 is the last character.
        assignment: 0 or 1 by variable label.
        value: Its exact objective at `controls`, without penalty or multiplier terms.
        controls: The controls at which `value` holds.
        feasible: Whether it meets every constraint.
    """

    bitstring: str
    assignment: dict[Hashable, int]
    value: float
    controls: dict[str, float]
    feasible: bool = True


class BilevelProblem:
    """Choose the controls in `outer_sense` of the best bitstring's value in `sense`.

    Args:
        hamiltonian: The family to optimize.
        sense: Whether the bitstring minimizes or maximizes it.
        outer_sense: The same for the controls; by default `sense`. The opposite gives a min-max
            problem, such as a robust design or a Lagrangian dual.
        variables: A distinct label for each qubit; by default 0, 1, 2, ...
    """

    def __init__(
        self,
        hamiltonian: ParametricHamiltonian,
        sense: Sense = "min",
        outer_sense: Sense | None = None,
        variables: Iterable[Hashable] | None = None,
    ) -> None:
        if not isinstance(hamiltonian, ParametricHamiltonian):
            raise TypeError(
                f"hamiltonian must be a ParametricHamiltonian, got {type(hamiltonian).__name__}; "
                "wrap an operator as ParametricHamiltonian(operator, bounds)"
            )
        outer_sense = sense if outer_sense is None else outer_sense
        check_choice("sense", sense, ("min", "max"))
        check_choice("outer_sense", outer_sense, ("min", "max"))
        width = hamiltonian.num_qubits
        labels = tuple(range(width) if variables is None else variables)
        if len(labels) != width or len(set(labels)) != width:
            raise ValueError(
                f"variables must be {width} distinct labels, one for each qubit, "
                f"got {len(labels)} of which {len(set(labels))} differ"
            )
        self._hamiltonian, self._variables = hamiltonian, labels
        self._sense: Sense = sense
        self._outer_sense: Sense = outer_sense
        # What a feasible bitstring is judged by. Constrained models leave their penalties out.
        self._merit = hamiltonian

    @property
    def hamiltonian(self) -> ParametricHamiltonian:
        """The family that is measured, penalties included."""
        return self._hamiltonian

    @property
    def sense(self) -> Sense:
        """The direction of the bitstring."""
        return self._sense

    @property
    def outer_sense(self) -> Sense:
        """The direction of the controls."""
        return self._outer_sense

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The labels of the qubits, from qubit 0. Slack qubits come after them and have none."""
        return self._variables

    def decode(self, bitstring: str, controls: Controls | None = None) -> Solution:
        """The labels, value and feasibility of a bitstring in Qiskit order."""
        bits = as_outcomes({bitstring: 1}, self._hamiltonian.num_qubits).bits
        return self._solution(bits[0], self._hamiltonian._box.array(controls))

    def __repr__(self) -> str:
        return f"<BilevelProblem: {self._outer_sense} of {self._sense} of {self._hamiltonian!r}>"

    def _feasible(self, bits: Bits) -> Flags:
        return np.ones(len(bits), dtype=bool)

    def _caveat(self, controls: Floats) -> str:
        """What a run that ends at these controls should add to its message."""
        return ""

    def _mended(self, bits: Bits) -> Bits:
        """The same choices of the variables, with the slack bits that suit them."""
        return bits

    def _solution(self, bits: Bits, controls: Floats) -> Solution:
        merit = self._merit
        value = merit._terms.signs(bits[None])[0] @ merit._weights(controls[None])[0]
        return Solution(
            to_string(bits, merit.num_qubits),
            dict(zip(self._variables, unpack(bits, len(self._variables)).tolist(), strict=True)),
            float(value + merit._offset),
            merit._box.named(controls),
            bool(self._feasible(bits[None])[0]),
        )
