"""FastSampler as a BaseSamplerV2: shots, shapes, seeds, refusals, threads and processes."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from scipy.stats import chisquare

from qiskit_crid.simulator import FastSampler

pytest.importorskip("numba")

A, B = Parameter("a"), Parameter("b")


def coins(width=8):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    circuit.measure_all()
    return circuit


def draw(sampler, pub=None):
    return sampler.run([pub or coins()], shots=64).result()[0].data.meas


def ansatz_pub(width, rows):
    circuit = efficient_su2(width, reps=2).measure_all(inplace=False)
    return circuit, np.random.default_rng(0).uniform(-3, 3, (rows, circuit.num_parameters))


def test_shots_follow_the_statevector():
    circuit, values = ansatz_pub(5, 3)
    circuit.remove_final_measurements()
    circuit.cx(4, 0)
    circuit.swap(1, 3)
    job = FastSampler(seed=0).run([(circuit.measure_all(inplace=False), values)], shots=100_001)
    for row, outcomes in zip(values, job.result()[0].data.meas.array, strict=True):
        expected = Statevector(circuit.assign_parameters(row)).probabilities() * 100_001
        assert chisquare(np.bincount(outcomes[:, 0], minlength=32), expected).pvalue > 1e-3


# Above 12 qubits, the last rotations reach only the blocks of amplitudes that shots land in.
@pytest.mark.parametrize(("width", "reps"), [(6, 1), (13, 0), (13, 2), (14, 1), (15, 7)])
@pytest.mark.parametrize("gates", [["ry"], ["ry", "rz"]])
def test_each_shot_inverts_the_cumulative_distribution(width, reps, gates):
    circuit = efficient_su2(width, gates, reps=reps)
    values = np.random.default_rng(1).uniform(-3, 3, (2, circuit.num_parameters))
    bits = draw(FastSampler(seed=9), (circuit.measure_all(inplace=False), values))
    uniforms = np.random.default_rng(9).random((2, 64))
    for row, numbers, shots in zip(values, uniforms, bits.array, strict=True):
        sums = Statevector(circuit.assign_parameters(row)).probabilities().cumsum()
        assert [int.from_bytes(shot) for shot in shots] == list(np.searchsorted(sums, numbers))


@given(st.data())
def test_registers_match_qiskit_on_classical_circuits(data):
    sizes = data.draw(st.lists(st.sampled_from([1, 3, 8, 9, 70]), min_size=1, max_size=3))
    registers = [ClassicalRegister(size, f"c{i}") for i, size in enumerate(sizes)]
    circuit = QuantumCircuit(QuantumRegister(10), *registers)
    qubit = st.integers(0, 9)
    circuit.x(data.draw(st.lists(qubit, min_size=2, max_size=8)))
    for pair in data.draw(st.lists(st.lists(qubit, min_size=2, max_size=2, unique=True))):
        circuit.cx(*pair)
    circuit.barrier()
    for clbit in data.draw(st.lists(st.integers(0, sum(sizes) - 1), min_size=1, max_size=20)):
        circuit.measure(data.draw(qubit), clbit)
    found = FastSampler().run([circuit], shots=3).result()[0]
    expected = StatevectorSampler().run([circuit], shots=3).result()[0]
    assert dict(found.data.items()) == dict(expected.data.items())
    assert found.metadata == expected.metadata


def two_switches():
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi * B, 0)
    circuit.ry(np.pi * A * A, 1)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize("shape", [(), (1,), (4,), (2, 3), (0,)])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda a, b: np.stack([a, b], axis=-1),
        lambda a, b: {(B, A): np.stack([b, a], axis=-1)},
        lambda a, b: {"b": b[..., None], A: a[..., None]},
    ],
)
def test_pub_shapes_and_ways_to_give_values(shape, arrange):
    a, b = np.random.default_rng(3).integers(2, size=(2, *shape))
    bits = draw(FastSampler(), (two_switches(), arrange(a, b)))
    assert (bits.shape, bits.num_shots, bits.num_bits) == (shape, 64, 2)
    assert (bits.array == np.asarray(2 * a + b)[..., None, None]).all()


def test_rows_without_parameters_are_independent():
    bits = draw(FastSampler(seed=0), (coins(), np.empty((3, 0))))
    assert len({row.tobytes() for row in bits.array}) == 3


def test_shots_come_from_the_pub_then_the_call_then_the_default():
    sampler = FastSampler(default_shots=7)
    job = sampler.run([coins(), (coins(), None, 3)], shots=5)
    assert [result.data.meas.num_shots for result in job.result()] == [5, 3]
    assert sampler.run([coins()]).result()[0].data.meas.num_shots == sampler.default_shots == 7
    assert isinstance(sampler, BaseSamplerV2)
    assert (job.status(), job.done(), job.in_final_state()) == (JobStatus.DONE, True, True)
    assert not (job.running() or job.cancel() or job.cancelled())
    assert job.job_id() != sampler.run([]).job_id()


def test_a_circuit_compiled_for_a_wide_device():
    circuit = QuantumCircuit(3)
    circuit.ry(A, 0)
    circuit.cx(0, 2)
    circuit.measure_all()
    compiled = transpile(
        circuit,
        basis_gates=["rz", "sx", "x", "ecr"],
        coupling_map=CouplingMap.from_line(127),
        initial_layout=[100, 101, 102],
        seed_transpiler=0,
    )
    compiled.delay(16)
    assert draw(FastSampler(), (compiled, [np.pi])).get_counts() == {"101": 64}


def test_gates_may_follow_a_measurement_of_another_qubit():
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    circuit.x(1)
    circuit.measure(1, 1)
    assert FastSampler().run([circuit], shots=2).result()[0].data.c.get_counts() == {"10": 2}


def test_a_register_added_between_calls():
    circuit, sampler = QuantumCircuit(1), FastSampler()
    with pytest.warns(UserWarning, match="no classical register"):
        assert len(sampler.run([circuit]).result()[0].data) == 0
    circuit.add_register(ClassicalRegister(2, "meas"))
    assert draw(sampler, (circuit,)).get_counts() == {"00": 64}


def branch(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: (c.measure(1, 0), c.h(1)), "mid-circuit measurement: qubit 1 .* before 'h'"),
        (lambda c: c.reset(0), "got 'reset'"),
        (lambda c: c.initialize([0, 1], 0), r"'reset' \(inside 'initialize'\)"),
        (branch, "control flow 'if_else'"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery', which has no definition"),
        (lambda c: c.rx(np.inf, 0), "finite real number, got inf"),
    ],
)
def test_refusals_name_the_cause_and_draw_nothing(spoil, message):
    circuit, sampler = QuantumCircuit(30, 1), FastSampler(seed=1)
    spoil(circuit)
    with pytest.raises(ValueError, match=message):
        sampler.run([coins(), circuit])
    assert draw(sampler) == draw(FastSampler(seed=1))


@pytest.mark.parametrize(
    ("angle", "values", "message"),
    [
        (A, [np.nan], "parameter a must be finite, got nan"),
        (A.log(), [-1.0], r"log\(a\) must be a finite real number"),
        (1 / A, [0.0], "1/a must be a finite real number"),
        (A, {"z": 1.0}, r"parameters \['a'\], got \['z'\]"),
    ],
)
def test_bad_values(angle, values, message):
    circuit = QuantumCircuit(1, 1)
    circuit.rx(angle, 0)
    with pytest.raises(ValueError, match=message):
        FastSampler().run([(circuit, values)])


@pytest.mark.parametrize(
    "options", [{"default_shots": 0}, {"threads": 0}, {"threads": 1.5}, {"seed": -1}, {"seed": "1"}]
)
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(options))} must be"):
        FastSampler(**options)


def test_a_seed_fixes_the_stream_and_never_repeats_it():
    first, second = FastSampler(seed=5), FastSampler(seed=np.random.default_rng(5))
    opening = draw(first)
    assert opening == draw(second)
    second.reseed(1)
    assert opening != draw(first) == draw(second)


def test_reseeding_restarts_an_unseeded_sampler_in_this_thread_alone():
    sampler = FastSampler()
    sampler.reseed(1)
    opening = draw(sampler)
    assert draw(sampler) != opening
    sampler.reseed(1)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(sampler.reseed, 2).result()
    assert draw(sampler) == opening


def test_pickling_keeps_a_seeded_stream_and_shares_no_unseeded_one():
    seeded, unseeded = FastSampler(seed=2), FastSampler()
    draw(seeded), draw(unseeded)
    assert draw(pickle.loads(pickle.dumps(seeded))) == draw(seeded)
    assert draw(pickle.loads(pickle.dumps(unseeded))) != draw(unseeded)


@pytest.mark.parametrize(("threads", "most_started"), [(1, 0), (2, 1), (5, 4)])
def test_results_do_not_depend_on_threads(threads, most_started, monkeypatch):
    circuit, values = ansatz_pub(14, 37)
    by_row = FastSampler(seed=3)
    expected = [draw(by_row, (circuit, row)).array for row in values]
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(start(self)))
    monkeypatch.setattr("qiskit_crid.simulator.rows._LONGEST_CALL", 1 << 18)
    sampler = FastSampler(seed=3, threads=threads)
    np.testing.assert_array_equal(draw(sampler, (circuit, values)).array, expected)
    assert min(1, most_started) <= len(started) <= most_started
    np.testing.assert_array_equal(
        sampler.probabilities(circuit, values),
        [by_row.probabilities(circuit, row[None])[0] for row in values],
    )


def rows_in_many_bases(width, reps):
    """Three points in three bases, each twice, in no order."""
    circuit = efficient_su2(width, reps=reps).measure_all(inplace=False)
    rng = np.random.default_rng(width)
    points = rng.uniform(-3, 3, (3, circuit.num_parameters - 2 * width))
    bases = rng.uniform(-3, 3, (3, 2 * width))
    rows = [np.append(point, basis) for point in points for basis in bases]
    return circuit, rng.permutation(rows * 2)


# A state vector, with and without a state worth keeping; an exact chain; a truncated one.
@pytest.mark.filterwarnings("ignore:max_bond")
@pytest.mark.parametrize(("width", "reps"), [(11, 1), (13, 3), (20, 2), (26, 3)])
@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.slow
def test_rows_that_share_a_state_get_the_shots_they_would_get_alone(
    width, reps, threads, monkeypatch
):
    circuit, values = rows_in_many_bases(width, reps)
    alone = FastSampler(seed=3, max_bond=4)
    expected = [alone.run([(circuit, row)], shots=600).result()[0] for row in values]
    if threads > 1:
        for module in "rows", "mps.program":
            monkeypatch.setattr(f"qiskit_crid.simulator.{module}._LONGEST_CALL", 1)
            monkeypatch.setattr(f"qiskit_crid.simulator.{module}._WORTH_A_THREAD", 1)
    sampler = FastSampler(seed=3, max_bond=4, threads=threads)
    found = sampler.run([(circuit, values)], shots=600).result()[0]
    np.testing.assert_array_equal(found.data.meas.array, [one.data.meas.array for one in expected])
    if width > 24:
        assert list(found.metadata["fidelity"]) == [one.metadata["fidelity"] for one in expected]
    if width < 20:
        exact = [alone.probabilities(circuit, row[None])[0] for row in values]
        np.testing.assert_array_equal(sampler.probabilities(circuit, values), exact)


def test_one_sampler_shared_by_threads():
    sampler, pubs = FastSampler(), [ansatz_pub(width, 4) for width in (10, 11, 12, 13)] * 10

    def run(pub):
        sampler.reseed(4)
        return draw(sampler, pub)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, pubs)) == [run(pub) for pub in pubs]


FORKING = """
import multiprocessing, sys
from qiskit import QuantumCircuit
from qiskit_crid.simulator import FastSampler
assert "numba" not in sys.modules

circuit = QuantumCircuit(14)
circuit.h(range(14))
circuit.measure_all()
sampler = FastSampler(threads=2)

def draw():
    return sampler.run([(circuit, [[]] * 16)], shots=4096).result()[0].data.meas

draw()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(draw) != draw()
from qiskit_crid.simulator.kernels import simulate
assert simulate.stats.cache_hits and not simulate.stats.cache_misses
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_new_process_imports_lazily_finds_the_kernel_on_disk_and_can_fork():
    draw(FastSampler())
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=120)


def test_without_numba_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=r'FastSampler needs numba.*pip install "numba>='):
        FastSampler()
