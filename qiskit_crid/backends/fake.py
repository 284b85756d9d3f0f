"""Imitates a device: only the qubits that a circuit uses, by a method that fits the circuit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BasePrimitiveJob
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_crid.backends.aer_calls import SEED_STEP
from qiskit_crid.backends.device_time import default_delay
from qiskit_crid.backends.local import AerSampler
from qiskit_crid.backends.simulation_time import (
    density_chain_seconds,
    most_crossings,
    noisy_aer_seconds,
)
from qiskit_crid.simulator.cache import ProgramCache
from qiskit_crid.simulator.density import DensityChain
from qiskit_crid.simulator.jobs import FinishedJob, pub_result, values_in_order
from qiskit_crid.transpile.compile import qubit_indices
from qiskit_crid.transpile.targets import part_of
from qiskit_crid.util.line_order import line_order

# Under noise, Aer evolves a state vector for each shot. Its matrix product state is no way out: it
# takes about half a second a shot on 30 qubits with four gates across each cut.
_WIDEST = 24


class FakeDeviceSampler(AerSampler):
    """Samples compiled circuits under the noise model that Aer builds from a device's calibration.

    A shallow circuit, such as the default ansatz, runs as a `DensityChain`. Others run on Aer.
    """

    def __init__(self, device: BackendV2, pass_manager: BasePassManager) -> None:
        super().__init__(
            name=device.name,
            target=device.target,
            pass_manager=pass_manager,
            delay=default_delay(device),
        )
        self._methods = ProgramCache(self._method_for)

    def simulator_for(self, circuit: QuantumCircuit) -> Any:
        """What will run `circuit`.

        Raises:
            ValueError: If no method can.
        """
        return self._methods.program(circuit)

    def noisy_seconds(self, circuit: QuantumCircuit, shots: int) -> float:
        if isinstance(self._methods.program(circuit), DensityChain):
            return density_chain_seconds(_on_qubits_in_use(circuit, self.target)[0], shots)
        return noisy_aer_seconds(circuit, shots)

    def _run(self, pubs: Sequence[SamplerPub], seed: int) -> BasePrimitiveJob:
        results = []
        for pub, method in [(pub, self._methods.program(pub.circuit)) for pub in pubs]:
            if isinstance(method, DensityChain):
                columns = method.angles.columns(values_in_order(pub, method.angles.names))
                bits = method.shots(columns, pub.shots, np.random.default_rng(seed))
                results.append(pub_result(pub, method.registers, bits))
            else:
                circuit, sampler = method
                moved = SamplerPub(circuit, pub.parameter_values, pub.shots, validate=False)
                results.append(sampler.run([moved], seed=seed).result()[0])
            seed += pub.size * max(pub.shots, SEED_STEP)
        return FinishedJob(results)

    def _method_for(self, wide: QuantumCircuit) -> DensityChain | tuple[QuantumCircuit, AerSampler]:
        circuit, target = _on_qubits_in_use(wide, self.target)
        chain = DensityChain.of(circuit, target)
        if chain is not None:
            return chain
        width = circuit.num_qubits
        if width > _WIDEST:
            raise ValueError(
                f"this circuit is too entangled to simulate with the noise of {self.name}. It uses "
                f"{width} qubits, and above {_WIDEST} a circuit may have no reset or delay, and "
                f"at most 3 two-qubit gates across any cut; it has {most_crossings(circuit)}. "
                "Rehearse it without noise on the 'fast' profile, or with noise on a smaller "
                "problem or a shallower circuit"
            )
        from qiskit_aer import AerSimulator
        from qiskit_aer.noise import NoiseModel

        noise = NoiseModel.from_backend(AerSimulator(target=target))
        simulator = AerSimulator(noise_model=noise, max_parallel_threads=1)
        return circuit, AerSampler(simulator)


def _on_qubits_in_use(circuit: QuantumCircuit, target: Target) -> tuple[QuantumCircuit, Target]:
    """The circuit and what it uses of the device, with the qubits renumbered along a line."""
    items = [(item, qubit_indices(circuit, item)) for item in circuit.data]
    # Scheduling fills every idle qubit with delays.
    used = sorted({q for item, on in items if item.name not in ("barrier", "delay") for q in on})
    used = used or [0]
    index = {qubit: place for place, qubit in enumerate(used)}
    items = [(item, on) for item, on in items if item.name != "barrier" and on and on[0] in index]
    pairs = {(index[min(on)], index[max(on)]) for _, on in items if len(on) > 1}
    line = [used[place] for place in line_order(len(used), pairs)]
    place = {qubit: site for site, qubit in enumerate(line)}
    moved = QuantumCircuit(len(line), global_phase=circuit.global_phase, metadata=circuit.metadata)
    moved.add_bits(circuit.clbits)
    for register in circuit.cregs:
        moved.add_register(register)
    for item, on in items:
        moved.append(item.operation, [place[qubit] for qubit in on], item.clbits)
    return moved, part_of(target, line, circuit.count_ops().keys() | {"measure"})
