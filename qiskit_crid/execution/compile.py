"""Compiles a measured circuit once, for the sampler that will run it."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.transpiler import generate_preset_pass_manager

from .link import Link


def compile_circuit(
    circuit: QuantumCircuit, link: Link, pass_manager: BasePassManager | None
) -> QuantumCircuit:
    """The circuit to submit. Clbit i still holds logical qubit i; parameters may be dropped."""
    if pass_manager is None and link.target is not None:
        pass_manager = generate_preset_pass_manager(2, target=link.target, seed_transpiler=0)
    return circuit if pass_manager is None else pass_manager.run(circuit)
