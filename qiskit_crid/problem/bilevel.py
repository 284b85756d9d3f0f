"""What is optimized, and in which direction."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.box import Box, Controls
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.measurement.statistics import as_outcomes
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.problem.description import Description
from qiskit_crid.problem.encoding import Encoding, Ranges
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import Sense, check_choice


class BilevelProblem:
    """A family H(λ), to be optimized over the state x and over the controls λ.

    The inner problem minimizes or maximizes H(λ, x) over x, as `sense` says. The outer problem
    minimizes or maximizes that optimum over λ, as `outer_sense` says.

    Args:
        hamiltonian: The family to optimize.
        sense: Whether the bitstring minimizes or maximizes it.
        outer_sense: The same for the controls; by default `sense`. The opposite gives a min-max
            problem, such as a robust design or a Lagrangian dual.
        variables: A distinct label for each qubit; by default 0, 1, 2, ...
        ansatz: The circuit that suits this problem, used unless the optimizer is given another.
            With X or Y terms, the search starts where all its angles are 0.
        integers: The controls that take whole values only.
        ranges: `(low, high)` by label, for variables that are integers. Each is `low` plus what
            its qubits count, in steps of 1, 2, 4, ... and a remainder.

    Example:
        >>> from qiskit.circuit import Parameter
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> h = Parameter("h")
        >>> family = ParametricHamiltonian(SparsePauliOp(["ZZ", "IZ"], [1 - h, h * h]), {h: (0, 2)})
        >>> problem = BilevelProblem(family, variables=["a", "b"])
        >>> solution = problem.decode("01", {h: 2})
        >>> solution.assignment, solution.value
        ({'a': 1, 'b': 0}, -3.0)
    """

    # These three, and the methods that give a start, are for the library's own models to override.
    # A molecule's integrals, which give its energy without any Pauli term.
    integrals: IntegralFamily | None = None
    # How near the lowest value an answer must be, in the problem's units, if its field has a rule.
    accuracy: float | None = None
    # Builds the problem as earlier releases did, if that differs, for their checkpoints.
    earlier: Callable[[], BilevelProblem] | None = None

    def __init__(
        self,
        hamiltonian: ParametricHamiltonian,
        sense: Sense = "min",
        outer_sense: Sense | None = None,
        variables: Iterable[Hashable] | None = None,
        *,
        ansatz: QuantumCircuit | None = None,
        integers: Iterable[str | Parameter] = (),
        ranges: Ranges | None = None,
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
        encoding = Encoding(labels, ranges)
        if ranges and encoding.num_qubits != width:
            raise ValueError(
                f"variables with these ranges take {encoding.num_qubits} qubits, but the "
                f"hamiltonian has {width}"
            )
        if encoding.num_qubits != width or len(set(labels)) != len(labels):
            raise ValueError(
                f"variables must be {width} distinct labels, one for each qubit, "
                f"got {len(labels)} of which {len(set(labels))} differ"
            )
        if not (ansatz is None or isinstance(ansatz, QuantumCircuit)):
            raise TypeError(f"ansatz must be a QuantumCircuit, got {type(ansatz).__name__}")
        box = hamiltonian.core.box.with_integers(integers)
        if box.integer.any():
            # The family may serve other problems, in which these controls are continuous.
            hamiltonian = copy.copy(hamiltonian)
            hamiltonian.core = copy.copy(hamiltonian.core)
            hamiltonian.core.box = box
        self._hamiltonian = hamiltonian
        self._ansatz = None if ansatz is None else ansatz.copy()
        self._sense: Sense = sense
        self._outer_sense: Sense = outer_sense
        self.decoder = Decoder(hamiltonian, encoding)
        self.description = Description()

    @property
    def hamiltonian(self) -> ParametricHamiltonian:
        """The family that is measured, penalties included."""
        return self._hamiltonian

    @property
    def box(self) -> Box:
        """The controls' names and bounds, as the library's own code reads them."""
        return self._hamiltonian.core.box

    @property
    def ansatz(self) -> QuantumCircuit | None:
        """The circuit that the problem suggests, if any."""
        return self._ansatz

    @property
    def earlier_ansatzes(self) -> tuple[QuantumCircuit, ...]:
        """What earlier releases suggested, if it differs. Their checkpoints and points need it."""
        return ()

    def start_angles(self, controls: Floats) -> Floats | None:
        """Where the angles of `ansatz` should start at these controls, if not at 0."""
        return None

    def start_estimate(self, controls: Floats) -> float | None:
        """A cheap classical guess at the lowest energy, for choosing the first controls."""
        return None

    def start_energy(self, controls: Floats) -> float | None:
        """The energy of `ansatz` at `start_angles`, for a result to report."""
        return None

    @property
    def sense(self) -> Sense:
        """Whether the bitstring minimizes (`"min"`) or maximizes (`"max"`) the family."""
        return self._sense

    @property
    def outer_sense(self) -> Sense:
        """Whether the controls minimize or maximize the best bitstring's value."""
        return self._outer_sense

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The labels, from qubit 0. An integer has several qubits; slack qubits come last."""
        return self.decoder.variables

    @property
    def integers(self) -> tuple[str, ...]:
        """The names of the controls that take whole values only."""
        box = self.box
        return tuple(name for name, whole in zip(box.names, box.integer, strict=True) if whole)

    def decode(self, bitstring: str, controls: Controls | None = None) -> Solution:
        """The labels, value and feasibility of a bitstring.

        Args:
            bitstring: In Qiskit order, so qubit 0 is the last character. It includes slack qubits.
            controls: A value for every control, by `Parameter` or by name, if there are any.
        """
        bits = as_outcomes({bitstring: 1}, self.hamiltonian.num_qubits).bits
        return self.decoder.solution(bits[0], self.box.array(controls))

    def __repr__(self) -> str:
        return f"<BilevelProblem: {self._outer_sense} of {self._sense} of {self._hamiltonian!r}>"
