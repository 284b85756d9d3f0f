"""Local simulators, with a method that fits the circuit and fresh randomness for every job."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.providers import BackendV2

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.aer_calls import SEED_STEP, rows_per_call, run_in_calls, shares_randomness
from qiskit_crid.backends.device_time import USUAL_DELAY, default_delay
from qiskit_crid.backends.simulation_time import most_crossings, noisy_aer_seconds

# Measured: past this width a shallow line-shaped circuit is quicker as a matrix product state.
_ALWAYS_STATEVECTOR = 13
# The most qubits in a state vector.
_WIDEST_STATEVECTOR = 26
# Two-qubit gates across one cut: up to the first number a matrix product state is preferred, and
# past the second it is refused.
_FEW_CROSSINGS = 4
_MOST_CROSSINGS = 16
# What every general Aer method runs. Aer lacks some standard gates, such as iswap, and silently
# leaves the angle of a controlled rotation unbound.
AER_GATES = (
    *("id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "rx", "ry", "rz", "p", "u"),
    *("cx", "cy", "cz", "ecr", "swap", "rzz", "ccx"),
)


class AerSampler(BaseSamplerV2):  # type: ignore[misc]
    """Aer's sampler, seeded anew for each job, since one fixed seed repeats its shots.

    Args:
        simulator: An `AerSimulator`, or None to choose a method for each circuit.
        name: What results record as the backend.
        target: What circuits must be compiled for, when the simulator imitates a device.
        pass_manager: How to compile for that device, unless the user says otherwise.
        delay: The seconds that the imitated device waits between shots.
    """

    def __init__(
        self,
        simulator: Any = None,
        *,
        name: str = "aer",
        target: Any = None,
        pass_manager: BasePassManager | None = None,
        delay: float = USUAL_DELAY,
    ) -> None:
        self.name = name
        self.delay = delay
        self.target = target
        self.pass_manager = pass_manager
        self._simulator = simulator
        self._by_circuit: tuple[QuantumCircuit, Any] | None = None

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, seed: int | None = None
    ) -> BasePrimitiveJob:
        """Run pubs; `seed` fixes this job's shots alone."""
        coerced = [SamplerPub.coerce(pub, shots or 1024) for pub in pubs]
        if seed is None:
            seed = int(np.random.default_rng().integers(2**62))
        return self._run(coerced, seed)

    def _run(self, pubs: Sequence[SamplerPub], seed: int) -> BasePrimitiveJob:
        from qiskit_aer.primitives import SamplerV2

        longest = max(pubs, key=lambda pub: len(pub.circuit))
        simulator = self.simulator_for(longest.circuit)
        noisy = simulator.options.noise_model is not None
        if shares_randomness(pubs, noisy):
            rows = 1
            step = max(pub.shots for pub in pubs)
        else:
            # Each row keeps the seed that a single call would give it.
            dense = simulator.options.method != "matrix_product_state"
            rows = rows_per_call(longest, noisy, dense)
            step = SEED_STEP

        def call(part: list[SamplerPub], before: int) -> BasePrimitiveJob:
            return SamplerV2.from_backend(simulator, seed=seed + step * before).run(part)

        return run_in_calls(call, pubs, rows)

    def simulator_for(self, circuit: QuantumCircuit) -> Any:
        """The simulator that will run `circuit`."""
        if self._simulator is not None:
            return self._simulator
        if self._by_circuit is None or self._by_circuit[0] is not circuit:
            self._by_circuit = circuit, aer_simulator(_method_for(circuit), circuit.num_qubits)
        return self._by_circuit[1]

    def noisy_seconds(self, circuit: QuantumCircuit, shots: int) -> float:
        """About how long a row takes, if this simulator has a device's noise, and else 0."""
        return 0.0


class AerAdapter(SamplerAdapter):
    """Gives each job the seed that the meter drew for it."""

    def __init__(self, sampler: AerSampler) -> None:
        super().__init__(sampler)
        self.name = sampler.name
        self.target = sampler.target
        self.basis_gates = AER_GATES
        self.pass_manager = sampler.pass_manager

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        return self.sampler.run(pubs, seed=seed)

    def shot_delay(self) -> float:
        return float(self.sampler.delay)

    def noisy_seconds(self, circuit: QuantumCircuit, shots: int) -> float:
        return float(self.sampler.noisy_seconds(circuit, shots))


class FastAdapter(SamplerAdapter):
    """Gives each job of a `FastSampler` the seed that the meter drew for it."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        super().__init__(sampler)
        self.name = "fast"

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        self.sampler.reseed(seed)
        return super().submit(pubs, seed=seed, tag=tag)


class BackendAdapter(SamplerAdapter):
    """A user's sampler over a Qiskit backend, which tells us what to compile for.

    Attributes:
        separates_rows: Whether to give each row a call of its own where Aer's would overlap.
    """

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2) -> None:
        super().__init__(sampler)
        self.name = backend.name
        self._device = backend
        is_aer = comes_from(backend, "qiskit_aer")
        is_fake = type(backend).__module__.startswith("qiskit_ibm_runtime.fake_provider")
        self.separates_rows = self._runs_on_aer = is_aer or is_fake
        # The target of plain Aer claims 30 to 63 qubits, though it runs far wider circuits.
        if not is_aer or backend.coupling_map is not None:
            self.target = backend.target
        if is_aer:
            noise = self._run_option("noise_model")
            self.noisy = noise is not None
            self.basis_gates = AER_GATES if noise is None else _gates_of(noise)

    def submit(self, pubs: Sequence[SamplerPub], *, seed: int, tag: str) -> Any:
        noisy = self.noisy or self.target is not None
        if self.separates_rows and shares_randomness(pubs, noisy):
            return run_in_calls(lambda part, _: self.sampler.run(part), pubs, 1)
        return super().submit(pubs, seed=seed, tag=tag)

    def shot_delay(self) -> float:
        chosen = self._run_option("rep_delay")
        return default_delay(self._device) if chosen is None else float(chosen)

    def noisy_seconds(self, circuit: QuantumCircuit, shots: int) -> float:
        if self._runs_on_aer and (self.noisy or self.target is not None):
            return noisy_aer_seconds(circuit, shots)
        return 0.0

    def _run_option(self, name: str) -> Any:
        """An option of the backend's `run`, as the sampler or else the backend sets it."""
        given = getattr(getattr(self.sampler, "options", None), "run_options", None) or {}
        if given.get(name) is not None:
            return given[name]
        return getattr(self._device.options, name, None)


def comes_from(instance: object, package: str) -> bool:
    """Whether `instance` is of a class of `package`, or a subclass, without importing it."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(instance).__mro__)


def _gates_of(noise_model: Any) -> tuple[str, ...]:
    """A noise model acts on its own gates only: any other would run without noise."""
    standard = get_standard_gate_name_mapping()
    return tuple(name for name in noise_model.basis_gates if name in standard)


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
    crossings = most_crossings(circuit)
    if crossings > _FEW_CROSSINGS and width <= _WIDEST_STATEVECTOR:
        return "statevector"
    if crossings > _MOST_CROSSINGS:
        raise ValueError(
            f"this circuit of {width} qubits is too entangled to simulate: {crossings} gates "
            f"cross one cut, and above {_WIDEST_STATEVECTOR} qubits the default sampler takes "
            f"{_MOST_CROSSINGS}. Use a shallower ansatz, or FastSampler (the 'fast' profile), "
            "which truncates the state and says by how much"
        )
    return "matrix_product_state"
