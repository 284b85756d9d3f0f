"""Aer, with a method that fits the circuit and fresh randomness for every job."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike

from .link import Link

# Measured: past this width a shallow line-shaped circuit is quicker as a matrix product state.
_ALWAYS_STATEVECTOR = 12
_WIDEST_STATEVECTOR = 26
_FEW_CROSSINGS = 4
_MOST_CROSSINGS = 16


class AerSampler(BaseSamplerV2):  # type: ignore[misc]
    """Aer's sampler, seeded anew for each job, since one fixed seed repeats its shots.

    Args:
        simulator: An `AerSimulator`, or None to choose a method for each circuit.
        name: What results record as the backend.
        target: What circuits must be compiled for, when the simulator imitates a device.
    """

    def __init__(self, simulator: Any = None, *, name: str = "aer", target: Any = None) -> None:
        self.name = name
        self.target = target
        self._simulator = simulator
        self._by_circuit: tuple[QuantumCircuit, Any] | None = None

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, seed: int | None = None
    ) -> BasePrimitiveJob:
        """Run pubs; `seed` fixes this job's shots alone."""
        from qiskit_aer.primitives import SamplerV2

        coerced = [SamplerPub.coerce(pub, shots or 1024) for pub in pubs]
        if seed is None:
            seed = int(np.random.default_rng().integers(2**62))
        simulator = self.simulator_for(max((pub.circuit for pub in coerced), key=len))
        return SamplerV2.from_backend(simulator, seed=seed).run(coerced)

    def simulator_for(self, circuit: QuantumCircuit) -> Any:
        """The simulator that will run `circuit`."""
        if self._simulator is not None:
            return self._simulator
        if self._by_circuit is None or self._by_circuit[0] is not circuit:
            self._by_circuit = circuit, aer_simulator(_method_for(circuit), circuit.num_qubits)
        return self._by_circuit[1]


class AerLink(Link):
    """Gives each job the seed that the meter drew for it."""

    def __init__(self, sampler: AerSampler) -> None:
        super().__init__(sampler)
        self.name = sampler.name
        self.target = sampler.target

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        return self.sampler.run(pubs, seed=seed)


def aer_simulator(method: str, width: int = 0) -> Any:
    """An ideal `AerSimulator` with the settings that are quickest for many short circuits."""
    from qiskit_aer import AerSimulator

    if method == "matrix_product_state":
        return AerSimulator(
            method=method, mps_sample_measure_algorithm="mps_probabilities", max_parallel_threads=1
        )
    return AerSimulator(method=method, max_parallel_threads=1 if width <= 16 else 0)


def _method_for(circuit: QuantumCircuit) -> str:
    width = circuit.num_qubits
    if width <= _ALWAYS_STATEVECTOR:
        return "statevector"
    # Each gate across a cut of the line can at most double the bond there.
    crossings = np.zeros(width, dtype=int)
    for instruction in circuit.data:
        if instruction.name != "barrier":
            touched = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            crossings[min(touched) : max(touched)] += 1
    if crossings.max() > _FEW_CROSSINGS and width <= _WIDEST_STATEVECTOR:
        return "statevector"
    if crossings.max() > _MOST_CROSSINGS:
        raise ValueError(
            f"this circuit of {width} qubits is too entangled to simulate: {crossings.max()} gates "
            f"cross one cut, and above {_WIDEST_STATEVECTOR} qubits the default sampler takes "
            f"{_MOST_CROSSINGS}. Use the default ansatz, or pass a sampler of your own"
        )
    return "matrix_product_state"
