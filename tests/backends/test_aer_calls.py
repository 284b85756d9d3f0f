"""Splitting a job for Aer parts the randomness of its rows, and changes nothing else."""

import numpy as np
import pytest
from backend_circuits import chain_ansatz
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as IBMSampler

from qiskit_crid.backends.connect import connect
from qiskit_crid.backends.local import AerSampler

SHOTS, STEP = 2400, 2113


def noisy_simulator():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.5), ("I", 0.5)]), "ry")
    return AerSimulator(method="statevector", noise_model=noise, max_parallel_threads=1)


def coins(reset):
    circuit = QuantumCircuit(3)
    if reset:
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.reset(0)
    circuit.ry(Parameter("a"), range(3))
    return circuit.measure_all(inplace=False)


def overlap(bits):
    """How often row 0's late shots equal row 1's first: about 1/8 if they are independent."""
    return (bits.array[0, STEP:] == bits.array[1, : SHOTS - STEP]).mean()


@pytest.mark.parametrize(
    ("make", "reset"),
    [
        (lambda: AerSampler(noisy_simulator()), False),
        (lambda: SamplerV2.from_backend(noisy_simulator()), False),
        (lambda: BackendSamplerV2(backend=noisy_simulator()), False),
        (lambda: IBMSampler(noisy_simulator()), False),
        (AerSampler, True),
        (SamplerV2, True),
    ],
)
def test_rows_of_one_job_share_no_randomness(make, reset):
    pub = SamplerPub.coerce((coins(reset), [[1.5], [1.5]]), SHOTS)
    adapter = connect(make())
    bits = adapter.wait(adapter.submit([pub], seed=7, tag="tag"))[0].data.meas
    assert (bits.shape, bits.num_shots) == ((2,), SHOTS)
    assert overlap(bits) < 0.3


@pytest.mark.filterwarnings("ignore:this sampler has a fixed seed")
def test_a_users_fixed_seed_does_not_make_rows_equal():
    adapter = connect(SamplerV2.from_backend(noisy_simulator(), seed=1))
    pub = SamplerPub.coerce((coins(False), [[1.5], [1.5]]), SHOTS)
    bits = adapter.wait(adapter.submit([pub], seed=7, tag="tag"))[0].data.meas
    assert bits[0] != bits[1]


@pytest.mark.parametrize(("width", "shots"), [(4, 50), (4, SHOTS), (30, 50), (30, SHOTS)])
def test_ideal_shots_are_those_of_one_call_however_a_job_is_split(width, shots, monkeypatch):
    circuit, sampler = chain_ansatz(width), AerSampler()
    values = np.random.default_rng(0).uniform(-3, 3, (2, 2, 2 * width))
    pubs = [(circuit, values), circuit.assign_parameters(values[0, 0]), (circuit, values[1])]
    whole = SamplerV2.from_backend(sampler.simulator_for(circuit), seed=5).run(pubs, shots=shots)
    monkeypatch.setattr("qiskit_crid.backends.local.rows_per_call", lambda *_: 3)
    split = sampler.run(pubs, shots=shots, seed=5)
    assert [r.data.meas for r in split.result()] == [r.data.meas for r in whole.result()]
