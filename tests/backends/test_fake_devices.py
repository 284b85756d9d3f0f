"""A fake device gives Aer's noisy distribution, at widths that Aer cannot reach."""

import networkx as nx
import numpy as np
import pytest
from backend_circuits import chain_ansatz
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.transpiler import InstructionProperties, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeNairobiV2
from scipy.stats import chi2_contingency

from qiskit_crid import QAOA, BilevelOptimizer, RunError, models
from qiskit_crid.backends.fake import FakeDeviceSampler
from qiskit_crid.simulator.density import DensityChain
from qiskit_crid.transpile.compile import Compiler

SHOTS = 40_000


def sampler_for(device):
    return FakeDeviceSampler(device, Compiler(device.target))


@pytest.fixture(scope="module")
def nairobi():
    """With slow, poor gates, so that each kind of noise shows in the shots."""
    device = FakeNairobiV2()
    for name in "sx", "cx":
        for on, known in device.target[name].items():
            worse = InstructionProperties(30 * known.duration, (0.02, 0.2)[len(on) - 1])
            device.target.update_instruction_properties(name, on, worse)
    return device, AerSimulator.from_backend(device, method="density_matrix")


@pytest.fixture(scope="module")
def fez():
    return sampler_for(FakeFez())


def star():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.cx(0, [1, 2, 3])
    circuit.ry(0.7, range(4))
    return circuit.measure_all(inplace=False)


def with_reset():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.x(2)
    circuit.delay(200_000, 2)
    return circuit.measure_all(inplace=False)


@pytest.mark.parametrize(
    ("logical", "layout", "is_chain"),
    [
        (chain_ansatz(4), [6, 5, 3, 1], True),
        (efficient_su2(4, reps=2).measure_all(inplace=False), [2, 1, 3, 5], True),
        (star(), [1, 0, 3, 2], True),
        (efficient_su2(4, reps=4).measure_all(inplace=False), [5, 3, 1, 0], False),
        (with_reset(), [5, 6, 0, 2], False),
    ],
)
def test_shots_match_aer_with_the_whole_devices_noise(nairobi, logical, layout, is_chain):
    device, aer = nairobi
    manager = generate_preset_pass_manager(1, device, initial_layout=layout, seed_transpiler=0)
    circuit, sampler = manager.run(logical), sampler_for(device)
    rows = np.random.default_rng(0).uniform(-1, 1, (2, circuit.num_parameters))
    assert isinstance(sampler.simulator_for(circuit), DensityChain) == is_chain
    pub = (circuit, rows) if rows.size else circuit
    bits = sampler.run([pub], shots=SHOTS, seed=1).result()[0].data.meas
    ours = np.bincount(bits.array.reshape(-1, SHOTS)[-1], minlength=16)
    job = aer.run(circuit.assign_parameters(rows[-1]), shots=SHOTS, seed_simulator=2)
    counts = job.result().get_counts()
    table = np.array([ours, [counts.get(f"{outcome:04b}", 0) for outcome in range(16)]])
    assert chi2_contingency(table + 1).pvalue > 1e-3


def test_a_hundred_qubits_each_read_with_their_own_error(fez):
    logical = chain_ansatz(100)
    circuit, wanted = fez.pass_manager.run(logical), np.arange(100) % 3 == 0
    row = np.concatenate([np.zeros(100), np.pi * wanted])
    bits = fez.run([(circuit, row)], shots=4000, seed=0).result()[0].data.meas
    wrong = (bits.to_bool_array(order="little") != wanted).mean(axis=0)
    calibrated = [fez.target["measure"][q,].error for q in circuit.layout.final_index_layout()]
    assert np.corrcoef(wrong, calibrated)[0, 1] > 0.7
    assert np.mean(calibrated) < wrong.mean() < np.mean(calibrated) + 0.02


@pytest.mark.parametrize("own", [False, True], ids=["profile", "the user's Aer"])
@pytest.mark.slow
def test_a_rehearsal_of_minutes_says_so_before_its_first_job(fez, nairobi, own, monkeypatch):
    sampler = SamplerV2.from_backend(nairobi[1]) if own else fez
    monkeypatch.setattr(sampler, "run", None)
    optimizer = BilevelOptimizer(sampler, ansatz=QAOA(4))
    problem = models.maxcut(nx.complete_graph(7))
    # Warnings are errors in tests, so the run ends at this one.
    with pytest.raises(RunError, match=r"may take about \d+ minutes.*'fast' profile"):
        optimizer.run(problem, budget=4000)
    with pytest.warns(UserWarning, match="may take about"):
        optimizer.plan(problem, budget=4000, max_jobs=3)
    optimizer.plan(problem, budget=20, max_jobs=3)


def test_what_cannot_be_simulated_is_refused_before_any_job(fez, monkeypatch):
    monkeypatch.setattr(fez, "run", None)
    problem = models.maxcut(nx.random_regular_graph(3, 30, seed=0))
    with pytest.raises(ValueError, match=r"too entangled .* fake_fez.* 'fast' profile"):
        BilevelOptimizer(fez, ansatz=QAOA(2)).run(problem, budget=50)
