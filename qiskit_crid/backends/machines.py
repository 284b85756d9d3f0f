"""What kind of machine is behind a sampler, so that simulated shots never pass for a device's.

Checkpoints hold these words, so they are part of the stored format.
"""

from __future__ import annotations

from qiskit.primitives import StatevectorSampler

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.connect import backend_of, unwrapped
from qiskit_crid.backends.local import AerSampler, comes_from
from qiskit_crid.simulator import FastSampler

DEVICE = "a remote device"
MOCK = "a mock device"
OTHER_BACKEND = "another provider's backend"
# Where the backends are defined that are known to be simulators.
_SIMULATORS = ("qiskit.", "qiskit_aer.", "qiskit_ibm_runtime.fake_provider.", "qiskit_crid.")


def machine_of(adapter: SamplerAdapter) -> str:
    """The kind of machine. A sampler that shows nothing of its own counts as a simulator."""
    backend = backend_of(unwrapped(adapter.sampler)) or backend_of(adapter.sampler)
    if adapter.remote:
        return MOCK if getattr(backend, "is_mock", False) else DEVICE
    if backend is None or comes_from(backend, "qiskit_aer"):
        return simulator_kind(adapter)
    known = type(backend).__module__.startswith(_SIMULATORS)
    return simulator_kind(adapter) if known else OTHER_BACKEND


def simulator_kind(adapter: SamplerAdapter) -> str:
    ideal = adapter.target is None and not adapter.noisy
    return "an ideal simulator" if ideal else "a simulated device"


def is_ideal_simulator(adapter: SamplerAdapter) -> bool:
    """Whether the sampler is known to simulate here, with no noise and no device's limits."""
    return machine_of(adapter) == "an ideal simulator" and not is_opaque(adapter)


def is_opaque(adapter: SamplerAdapter) -> bool:
    """Whether nothing shows what the sampler runs on, so that it might be a device."""
    inner = unwrapped(adapter.sampler)
    simulates = isinstance(inner, AerSampler | FastSampler | StatevectorSampler)
    return not simulates and (backend_of(inner) or backend_of(adapter.sampler)) is None


def outlives_process(job: object) -> bool:
    """Whether the job of a sampler that we know nothing of may be at a provider."""
    return not type(job).__module__.startswith(_SIMULATORS)
