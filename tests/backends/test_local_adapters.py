"""Every kind of local sampler gets circuits that it runs correctly, and honest randomness."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from backend_circuits import chain_ansatz, distance, pub_for, qaoa, true_probabilities
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as IBMSampler
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

from qiskit_crid.backends.compiling import compile_circuit
from qiskit_crid.backends.connect import check_sampler, connect
from qiskit_crid.backends.opening import open_backend
from qiskit_crid.simulator import FastSampler

MPS = {"backend_options": {"method": "matrix_product_state"}}


def measure(adapter, logical, rows, shots, seed=0, pass_manager=None):
    pub = pub_for(compile_circuit(logical, adapter, pass_manager), logical, rows, shots)
    return adapter.wait(adapter.submit([pub], seed=seed, tag="tag"))[0].data.meas


@pytest.mark.parametrize(
    "make",
    [
        lambda device: BackendSamplerV2(backend=device),
        lambda device: BackendSamplerV2(backend=AerSimulator.from_backend(device)),
        AerSampler.from_backend,
        IBMSampler,
    ],
)
def test_samplers_over_a_fake_device_are_compiled_for(make):
    adapter = connect(make(FakeNairobiV2()))
    assert "fake_nairobi" in adapter.name and not adapter.remote
    logical = chain_ansatz(5)
    assert set(compile_circuit(logical, adapter, None).count_ops()) >= {"sx", "cx"}
    row = np.pi * np.array([0, 0, 0, 0, 0, 1, 1, 0, 1, 0])
    counts = measure(adapter, logical, [row], 400)[0].get_counts()
    assert 200 < counts["01011"] < 400


@pytest.mark.parametrize(
    "make",
    [
        lambda: None,
        AerSampler,
        lambda: AerSampler(options=MPS),
        lambda: BackendSamplerV2(backend=AerSimulator()),
        lambda: BackendSamplerV2(backend=BasicSimulator()),
        lambda: IBMSampler(AerSimulator()),
        StatevectorSampler,
    ],
)
def test_gates_that_aer_lacks_or_misbinds_come_out_right(make):
    logical = QuantumCircuit(3)
    logical.x(0)
    logical.cry(Parameter("t"), 0, 1)
    logical.iswap(1, 2)
    logical.measure_all()
    assert measure(connect(make()), logical, [[np.pi]], 16).get_counts() == {"101": 16}


def test_a_users_pass_manager_cannot_leave_an_angle_that_aer_ignores():
    logical = QuantumCircuit(2)
    logical.x(0)
    logical.cry(Parameter("t"), 0, 1)
    logical.measure_all()
    bits = measure(connect(AerSampler()), logical, [[np.pi]], 16, pass_manager=PassManager())
    assert bits.get_counts() == {"11": 16}


@pytest.mark.parametrize("make", [lambda: None, lambda: AerSampler(options=MPS)])
def test_wide_circuits_and_rzz_run_on_aer_as_they_are(make):
    adapter = connect(make())
    wide, dense = chain_ansatz(80), qaoa(3, [(0, 1), (0, 2)])
    assert compile_circuit(wide, adapter, None) is wide
    assert compile_circuit(dense, adapter, None) is dense
    row = np.zeros(160)
    row[79] = np.pi
    assert measure(adapter, wide, [row], 4).get_counts() == {"1" + "0" * 79: 4}


def test_a_noise_model_meets_the_gates_that_it_acts_on():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("XX", 1)]), "cx")
    adapter = connect(AerSampler(options={"backend_options": {"noise_model": noise}}))
    assert "00" not in measure(adapter, chain_ansatz(2), np.zeros((1, 4)), 16).get_counts()


def seeded_fake():
    device = FakeNairobiV2()
    device.set_options(seed_simulator=1)
    return device


SEEDINGS = {
    "statevector": StatevectorSampler,
    "statevector int": lambda: StatevectorSampler(seed=np.int64(0)),
    "statevector sequence": lambda: StatevectorSampler(seed=np.random.SeedSequence(1)),
    "statevector generator": lambda: StatevectorSampler(seed=np.random.default_rng(1)),
    "aer": AerSampler,
    "aer seed": lambda: AerSampler(seed=1),
    "aer run": lambda: AerSampler(options={"run_options": {"seed_simulator": 1}}),
    "aer backend": lambda: AerSampler(options={"backend_options": {"seed_simulator": 1}}),
    "aer simulator": lambda: AerSampler.from_backend(AerSimulator(seed_simulator=1)),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator()),
    "backend seed": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    "backend simulator": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    "backend fake": lambda: BackendSamplerV2(backend=seeded_fake()),
    "ibm": lambda: IBMSampler(AerSimulator()),
    "ibm seed": lambda: IBMSampler(AerSimulator(), {"simulator": {"seed_simulator": 1}}),
    "ibm simulator": lambda: IBMSampler(AerSimulator(seed_simulator=1)),
    "fast seed": lambda: FastSampler(seed=1),
}


@pytest.mark.parametrize("seeding", SEEDINGS)
def test_the_seed_warning_comes_exactly_when_shots_repeat(seeding):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        adapter = connect(SEEDINGS[seeding]())
    first, second = (measure(adapter, chain_ansatz(2), np.ones((1, 4)), 200, s) for s in (1, 2))
    assert any("fixed seed" in str(warning.message) for warning in caught) == (first == second)


@pytest.mark.parametrize("name", ["aer", "aer-mps", "fast", "noisy"])
def test_built_in_simulators_are_true_and_follow_the_meters_seed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logical, row = chain_ansatz(3), np.arange(6.0)
    with open_backend(name) as backend:
        adapter = connect(backend.sampler)
        first, again, other = (
            measure(adapter, logical, [row], 4000, seed, backend.pass_manager)
            for seed in (5, 5, 10**6)
        )
        alone = backend.sampler.run([(backend.pass_manager.run(logical), row)], shots=7).result()
    assert backend.name == adapter.name == ("fake_nairobi" if name == "noisy" else name)
    assert first == again != other
    assert distance(first[0], true_probabilities(logical, row)) < (
        0.15 if name == "noisy" else 0.03
    )
    assert alone[0].data.meas.num_shots == 7


@pytest.mark.parametrize(
    ("wrong", "words"), [(StatevectorEstimator(), "Estimator"), (AerSampler, "instance")]
)
def test_what_is_no_sampler_is_refused(wrong, words):
    with pytest.raises(TypeError, match=words):
        check_sampler(wrong)


def test_heavy_packages_wait_until_they_are_needed():
    code = (
        "import sys, qiskit_crid.backends.opening, qiskit_crid.backends.connect;"
        "print(*{'pydantic', 'qiskit_ibm_runtime', 'qiskit_aer', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
