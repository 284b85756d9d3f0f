"""FastSampler's matrix product states, against state vectors and published values."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from scipy.stats import chisquare

from qiskit_crid import default_ansatz, paper_ansatz
from qiskit_crid.simulator import FastSampler
from qiskit_crid.simulator.methods import Methods
from qiskit_crid.simulator.program import Program

pytest.importorskip("numba")
WIDE = 26


def widened(small, places=None):
    """`small` on some qubits of a circuit too wide for a state vector, measured alone."""
    places = list(places or range(small.num_qubits))
    circuit = QuantumCircuit(WIDE)
    circuit.rz(0.3, range(WIDE))
    circuit.compose(small, places, inplace=True)
    circuit.add_register(ClassicalRegister(len(places), "meas"))
    circuit.measure(places, range(len(places)))
    return circuit


def frequencies(result, width):
    ones = result.data.meas.to_bool_array(order="little")
    return np.bincount(ones @ (1 << np.arange(width)), minlength=1 << width)


def assert_follows(counts, probabilities):
    expected = probabilities * counts.sum()
    assert not counts[probabilities < 1e-12].any()
    common = expected > 10
    pooled = [np.append(x[common], x[~common].sum() + 10) for x in (counts, expected)]
    assert chisquare(*pooled).pvalue > 1e-5


def qaoa(graph, gammas, betas):
    circuit = QuantumCircuit(len(graph))
    circuit.h(range(len(graph)))
    for gamma, beta in zip(gammas, betas, strict=True):
        for a, b in graph.edges:
            circuit.rzz(-gamma, a, b)
        circuit.rx(2 * beta, range(len(graph)))
    return circuit


# At a bond of 8, the deeper of these circuits are applied in sweeps, and still lose nothing.
@pytest.mark.parametrize("bond", [8, 32])
@settings(max_examples=25)
@given(st.integers(2, 7), st.integers(1, 6), st.integers(0, 10**6), st.permutations(range(WIDE)))
def test_random_circuits_follow_the_statevector(bond, width, depth, seed, places):
    small = random_circuit(width, depth, max_operands=min(width, 3), seed=seed)
    sampler = FastSampler(seed=seed, max_bond=bond)
    result = sampler.run([widened(small, places[:width])], shots=20_000).result()[0]
    assert_follows(frequencies(result, width), Statevector(small).probabilities())
    assert result.metadata["fidelity"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("small", [default_ansatz(7), paper_ansatz(7), real_amplitudes(7, reps=2)])
def test_shallow_circuits_follow_the_statevector_in_every_row(small):
    values = np.random.default_rng(0).uniform(-3, 3, (3, small.num_parameters))
    values[0] = np.pi * np.round(values[0])
    for row in values:
        result = FastSampler(seed=1).run([(widened(small), row)], shots=50_001).result()[0]
        exact = Statevector(small.assign_parameters(row)).probabilities()
        assert_follows(frequencies(result, 7), exact)


@pytest.mark.parametrize(
    ("circuit", "is_a_vector"),
    [
        (default_ansatz(12), True),
        (default_ansatz(20), False),
        (paper_ansatz(24), False),
        (real_amplitudes(16, reps=6), True),
        (real_amplitudes(24, reps=6), False),
        (real_amplitudes(24, reps=7), True),
    ],
)
def test_the_method_follows_the_cost(circuit, is_a_vector):
    assert isinstance(Methods(circuit, max_bond=32).quickest(256), Program) == is_a_vector


def test_a_circuit_that_fits_a_state_vector_is_never_truncated():
    circuit = paper_ansatz(18)
    row = np.random.default_rng(0).uniform(-3, 3, circuit.num_parameters)
    pub = circuit.measure_all(inplace=False), row
    result = FastSampler(seed=0, max_bond=1).run([pub], shots=100_000).result()[0]
    exact = Statevector(circuit.assign_parameters(row)).probabilities()
    assert_follows(frequencies(result, 18), exact)
    assert "fidelity" not in result.metadata


def test_published_qaoa_value_on_two_heawood_graphs():
    # Wurtz and Lykov's fixed angles cut 0.755906 of the edges at depth 2.
    graph = nx.disjoint_union(nx.heawood_graph(), nx.heawood_graph())
    circuit = qaoa(graph, [0.4877097, 0.8979877], [0.5550603, 0.2925078])
    circuit.measure_all()
    result = FastSampler(seed=0, max_bond=128).run([circuit], shots=4000).result()[0]
    ones, (a, b) = result.data.meas.to_bool_array(order="little"), np.array(graph.edges).T
    assert (ones[:, a] != ones[:, b]).mean() == pytest.approx(0.755906, abs=0.004)


def test_a_thousand_entangled_qubits_agree():
    circuit = QuantumCircuit(1000)
    circuit.h(0)
    circuit.cx(range(999), range(1, 1000))
    circuit.measure_all()
    counts = FastSampler(seed=0).run([circuit], shots=600).result()[0].data.meas.get_counts()
    assert counts.keys() == {"0" * 1000, "1" * 1000}
    assert 250 < counts["0" * 1000] < 350


def test_truncation_reports_the_weight_it_kept_and_warns_once():
    small = QuantumCircuit(4)
    small.ry(2 * np.arccos(np.sqrt([0.8]))[0], [0, 2])
    small.cx([0, 2], [1, 3])
    small.x(range(4))
    sampler = FastSampler(max_bond=1)
    with pytest.warns(UserWarning, match="max_bond=1 .* fidelity of 0.64"):
        sampler.run([widened(small)])
    result = sampler.run([widened(small)], shots=50).result()[0]
    assert result.metadata["fidelity"] == pytest.approx(0.64)
    assert result.data.meas.get_counts() == {"1111": 50}


@pytest.mark.filterwarnings("ignore:max_bond")
def test_the_reported_fidelity_bounds_the_error_of_the_shots():
    small = qaoa(nx.petersen_graph(), [0.4, 0.8], [0.5, 0.3])
    exact, reported = Statevector(small).probabilities(), []
    for bond in 4, 12, 32:
        result = FastSampler(seed=0, max_bond=bond).run([widened(small)], shots=10**5).result()[0]
        overlap = np.sqrt(frequencies(result, 10) / 10**5 * exact).sum() ** 2
        reported.append(result.metadata["fidelity"])
        assert overlap > reported[-1] - 0.01
    assert reported[0] < reported[1] < reported[2] == pytest.approx(1)


@pytest.mark.parametrize("reps", [1, 3])
def test_rows_and_blocks_of_shots_differ_and_do_not_depend_on_threads(reps):
    circuit = real_amplitudes(60, reps=reps).measure_all(inplace=False)
    # The same state in every row, and so spread out that no bitstring should come twice.
    pub = circuit, np.tile(np.random.default_rng(0).uniform(-3, 3, 60 * (reps + 1)), (2, 3, 1))
    one, two = (FastSampler(seed=1, threads=n).run([pub], shots=2000).result()[0] for n in (1, 2))
    assert one.data.meas == two.data.meas
    assert one.metadata["fidelity"].shape == (2, 3)
    assert len(np.unique(one.data.meas.array.reshape(-1, 8), axis=0)) == 12_000


def test_registers_swaps_and_idle_qubits():
    circuit = QuantumCircuit(40)
    circuit.add_register(ClassicalRegister(3, "a"), ClassicalRegister(11, "b"))
    circuit.x(range(30))
    circuit.swap(0, 35)
    circuit.measure([35, 0, 39, 5, 5], [0, 1, 3, 4, 13])
    data = FastSampler().run([circuit], shots=2).result()[0].data
    assert (data.a.get_counts(), data.b.get_counts()) == ({"001": 2}, {"10000000010": 2})


def test_a_bond_that_cannot_fit_is_refused():
    circuit = real_amplitudes(60, reps=14).measure_all(inplace=False)
    with pytest.raises(ValueError, match=r"max_bond=5000 needs up to .* GB .* Lower max_bond"):
        FastSampler(max_bond=5000).run([(circuit, np.ones(circuit.num_parameters))])
    with pytest.raises(ValueError, match="max_bond must be"):
        FastSampler(max_bond=0)
