"""Compiles a circuit for one sampler, and checks that the sampler can run it."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlledGate
from qiskit.passmanager import BasePassManager
from qiskit.transpiler import Target, TranspilerError

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.transpile.compile import (
    Compiler,
    measured_qubits,
    qubit_indices,
)
from qiskit_crid.transpile.targets import is_broken


def compile_circuit(
    circuit: QuantumCircuit, adapter: SamplerAdapter, pass_manager: BasePassManager | None
) -> QuantumCircuit:
    """The circuit to submit. Clbit i still holds logical qubit i; parameters may be dropped.

    Raises:
        ValueError: The device is too small, or cannot run what the pass manager made.
    """
    if adapter.target is not None:
        _check_width(circuit, adapter.target, adapter.name)
    try:
        compiled = _compiler(adapter, pass_manager).run(circuit)
        if (
            adapter.target is None
            and adapter.basis_gates
            and any(map(_aer_ignores_angle, compiled.data))
        ):
            compiled = Compiler(None, basis_gates=adapter.basis_gates).run(compiled)
    except TranspilerError as error:
        raise ValueError(
            f"cannot compile the circuit for {adapter.name}: {error.message}"
        ) from error
    if (
        compiled.cregs != circuit.cregs
        or measured_qubits(compiled).keys() != measured_qubits(circuit).keys()
    ):
        raise ValueError("pass_manager must keep every measurement, got a circuit that lacks some")
    if adapter.target is not None:
        _check_isa(compiled, adapter.target, adapter.name)
    return compiled


def initial_layout(compiled: QuantumCircuit) -> tuple[int, ...] | None:
    """The physical qubit on which each logical one starts, if the circuit was laid out."""
    layout = compiled.layout
    return None if layout is None else tuple(layout.initial_index_layout(filter_ancillas=True))


def laid_out(
    adapter: SamplerAdapter,
    pass_manager: BasePassManager | None,
    layout: Sequence[int],
    unless_set: bool = False,
) -> Compiler | None:
    """The compiler that would be used, held to `layout`.

    None if it is the user's own or, with `unless_set`, if the profile names a layout.
    """
    if adapter.target is None or not layout:
        return None
    compiler = _compiler(adapter, pass_manager)
    if not isinstance(compiler, Compiler) or (unless_set and compiler.layout):
        return None
    return compiler.moved(adapter.target, layout)


def uses_broken_coupler(compiled: QuantumCircuit, adapter: SamplerAdapter) -> bool:
    target = adapter.target
    gates = [(item.name, qubit_indices(compiled, item)) for item in compiled.data]
    return target is not None and any(is_broken(target, *gate) for gate in gates)


def moved(
    adapter: SamplerAdapter,
    pass_manager: BasePassManager | None,
    width: int,
    device: str | None = None,
) -> tuple[SamplerAdapter, BasePassManager | None]:
    """`adapter.elsewhere` and its compiler. A user's own pass manager knows one device only."""
    compiler = _compiler(adapter, pass_manager)
    if isinstance(compiler, Compiler) and (other := adapter.elsewhere(width, device)) != adapter:
        return other, compiler.moved(other.target)
    return adapter, pass_manager


def _compiler(adapter: SamplerAdapter, pass_manager: BasePassManager | None) -> BasePassManager:
    # A pass manager with no appended pass is falsy.
    given = [one for one in (pass_manager, adapter.pass_manager) if one is not None]
    return given[0] if given else Compiler(adapter.target, basis_gates=adapter.basis_gates)


def _check_width(circuit: QuantumCircuit, target: Target, name: str) -> None:
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"the problem must fit the {target.num_qubits} qubits of {name}, got "
            f"{circuit.num_qubits} qubits; choose a larger device or a smaller problem"
        )


def _check_isa(circuit: QuantumCircuit, target: Target, name: str) -> None:
    """IBM's client submits anything, and simulators ignore a coupling map."""
    advice = f"pass_manager must compile for {name}; leave it out, or build it for that backend"
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise ValueError(f"{advice}. Got {circuit.num_qubits} qubits, over {target.num_qubits}")
    for item in circuit.data:
        qubits = qubit_indices(circuit, item)
        if item.name != "barrier" and not target.instruction_supported(item.name, qubits):
            raise ValueError(f"{advice}. Got {item.name} on qubits {qubits}, which it cannot run")


def _aer_ignores_angle(item: CircuitInstruction) -> bool:
    return bool(item.is_parameterized()) and isinstance(item.operation, ControlledGate)
