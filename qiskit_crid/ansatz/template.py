"""An ansatz reduced to a few gates, with a parameter of its own in every rotation.

Rotation angles are then computed here, in NumPy, from the point and the controls. So one compiled
circuit serves every λ, no sampler has to bind an expression or a controlled rotation (Aer silently
fails to), and single gates can be shifted.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ControlFlowOp, ParameterVector
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.exceptions import QiskitError

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.measurement.bases import with_basis_change
from qiskit_crid.util.arrays import Flags, Floats

_BASIS = ("rx", "ry", "rz", "rzz", "h", "x", "cx", "cz", "swap", "reset")


class Template(ABC):
    """A circuit, and the map from (point, controls) to its rotation angles.

    Attributes:
        circuit: Unmeasured; parameter g is the angle of the g-th parametrized gate.
        box: The controls' bounds.
        num_angles: The length of a point.
        state_dependent: Whether the state changes with the controls.
        simple: For each angle, whether it enters one rotation only, and linearly.
        diagonal: Whether the family has only I and Z, so that the circuit is only measured in Z.
    """

    circuit: QuantumCircuit
    box: Box
    num_angles: int
    state_dependent: bool
    simple: Flags
    diagonal: bool = True

    @abstractmethod
    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        """Rows × gates: each rotation's angle, for rows of points and of controls."""

    @abstractmethod
    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        """Gates × controls: the derivative of each rotation's angle by each control."""

    @abstractmethod
    def angle_slopes(self) -> scipy.sparse.csr_array:
        """Gates × angles: the same by each angle of a point, at typical controls."""

    def starts(self, settings: Floats) -> Floats | None:
        """Settings × angles, if the circuit knows where to begin at those controls."""
        return None

    def start_value(self, point: Floats, controls: Floats) -> float | None:
        """For a result to report: the energy of a classical start at `point`, with no noise."""
        return None

    def bind(self, point: Floats, controls: Floats) -> QuantumCircuit:
        """The logical circuit at a point."""
        return self.circuit.assign_parameters(self.gate_angles(point[None], controls[None])[0])

    @cached_property
    def gates(self) -> list[tuple[str, list[int], float | None]]:
        """Each gate's name, qubits and fixed angle (0 if it takes none), or None if it varies."""
        return [
            (
                item.name,
                [self.circuit.find_bit(qubit).index for qubit in item.qubits],
                None if item.is_parameterized() else float(sum(item.params)),
            )
            for item in self.circuit.data
            if item.name != "barrier"
        ]

    @cached_property
    def rotated(self) -> QuantumCircuit:
        """The circuit and then, unless it is only measured in Z, a parametrized change of basis."""
        return self.circuit if self.diagonal else with_basis_change(self.circuit)

    def measured(self) -> QuantumCircuit:
        """`rotated`, with qubit i measured into bit i of the register `meas`."""
        circuit = self.rotated.copy()
        circuit.add_register(ClassicalRegister(circuit.num_qubits, "meas"))
        circuit.measure(circuit.qubits, circuit.clbits)
        return circuit


class CircuitTemplate(Template):
    """Any circuit. Parameters named in `controls` follow the controls, and the rest are angles."""

    def __init__(
        self, ansatz: QuantumCircuit, family: ParametricHamiltonian, controls: tuple[str, ...]
    ) -> None:
        self.box = family.core.box
        self.diagonal = family.core.terms.diagonal
        self._logical = _without_measurements(ansatz)
        self._sample = family.core.sample[:, : len(controls)]
        angles = [p.name for p in self._logical.parameters if p.name not in controls]
        self._names = [*angles, *controls]
        self.num_angles = len(angles)

        unrolled = _unrolled(self._logical)
        expressions = [item.params[0] for item in unrolled.data if item.is_parameterized()]
        slots = iter(ParameterVector("angle", len(expressions)))
        self.circuit = QuantumCircuit(ansatz.num_qubits, name=ansatz.name)
        for item in unrolled.data:
            operation = item.operation
            if item.is_parameterized():
                operation = operation.base_class(next(slots))
            self.circuit.append(operation, [unrolled.find_bit(q).index for q in item.qubits])

        self._features = features = SymbolicFeatures(expressions, self._names)
        used, variables = features.pattern
        uses = np.bincount(features.mixing.nonzero()[1], minlength=features.size)[used]
        self.state_dependent = bool(uses[variables >= self.num_angles].any())
        score = np.where(features.is_variable[used], uses, 2 * uses)
        self.simple = np.bincount(variables, score, len(self._names))[: self.num_angles] <= 1

    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        features = self._features.values(self._joined(points, controls))
        return np.asarray(self._features.mixing @ features.T).T

    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        return self._slopes(self._joined(point[None], controls[None]))[:, self.num_angles :]

    def angle_slopes(self) -> scipy.sparse.csr_array:
        points = np.full((len(self._sample), self.num_angles), 0.5)
        return self._slopes(self._joined(points, self._sample))[:, : self.num_angles]

    def bind(self, point: Floats, controls: Floats) -> QuantumCircuit:
        values = dict(zip(self._names, self._joined(point[None], controls[None])[0], strict=True))
        return self._logical.assign_parameters(
            {p: values[p.name] for p in self._logical.parameters}
        )

    def _joined(self, points: Floats, controls: Floats) -> Floats:
        return np.concatenate([points, controls[:, : self._sample.shape[1]]], axis=1)

    def _slopes(self, rows: Floats) -> scipy.sparse.csr_array:
        """Gates × variables: the derivatives at the row whose steepness is the upper quartile."""
        features, variables, data = self._features.derivatives(rows)
        data = np.where(np.isfinite(data), data, 0.0)
        typical = np.argsort(np.abs(data).sum(axis=1), kind="stable")[3 * len(rows) // 4]
        shape = (self._features.size, len(self._names))
        slopes = scipy.sparse.csr_array((data[typical], (features, variables)), shape=shape)
        return scipy.sparse.csr_array(self._features.mixing @ slopes)


def _without_measurements(ansatz: QuantumCircuit) -> QuantumCircuit:
    if {"measure", "barrier"}.isdisjoint(ansatz.count_ops()):
        # The same order of gates, which checkpoints depend on, without Qiskit's quadratic search.
        stripped = dag_to_circuit(circuit_to_dag(ansatz))
    else:
        stripped = ansatz.remove_final_measurements(inplace=False)
    for item in stripped.data:
        if item.clbits or isinstance(item.operation, ControlFlowOp):
            raise ValueError(
                f"the ansatz must measure only at its end and have no control flow, got "
                f"{item.name!r} in the middle"
            )
    logical = QuantumCircuit(
        stripped.qubits, *stripped.qregs, name=ansatz.name, global_phase=stripped.global_phase
    )
    for item in stripped.data:
        logical.append(item)
    return logical


def _unrolled(circuit: QuantumCircuit) -> QuantumCircuit:
    if set(circuit.count_ops()) <= {*_BASIS[:-1], "barrier"}:
        return circuit
    from qiskit.transpiler.passes import RemoveResetInZeroState

    bare = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name != "delay":
            bare.append(item)
    try:
        unrolled = transpile(bare, basis_gates=list(_BASIS), optimization_level=0)
    except QiskitError as error:
        raise ValueError(f"the ansatz must reduce to standard gates, but: {error}") from None
    return RemoveResetInZeroState()(unrolled)
