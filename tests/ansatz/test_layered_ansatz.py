"""The default ansatz for X and Y terms, its starts, and what is known of any circuit's angles."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, Statevector
from rotated_cases import H, chain, dimer, family_of, hubbard, spectrum, true_energy, twisted

from qiskit_crid import BilevelProblem, models
from qiskit_crid.ansatz import layers as layers_module
from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.ansatz.choice import layered_template, make_template
from qiskit_crid.ansatz.correlated import correlated_ansatz

AT = np.ones(1)


def grown(problem, sign=1.0, gate_error=0.0):
    return layered_template(problem.hamiltonian, sign).grown(gate_error, lambda template: True)


def start_energy(problem, h, sign=1.0):
    template, at = grown(problem, sign), np.array([h])
    return true_energy(problem, template.bind(template.starts(at[None])[0], at), {"h": h})


def random_point(template, seed=0):
    """Any angles, on a product state that the symmetry allows."""
    free, rng = template.layers.free, np.random.default_rng(seed)
    point = np.where(free, rng.uniform(-1, 1, len(free)), np.pi * (np.arange(len(free)) % 2))
    return np.pad(point, (0, template.num_angles - len(point)))


def check_against_the_statevector(problem):
    template = layered_template(problem.hamiltonian).with_depth(1)
    layers, point = template.layers, random_point(template)
    state = Statevector(template.bind(point, AT))
    truth = [state.expectation_value(pauli).real for pauli in problem.hamiltonian.paulis]
    assert layers.correlators(point) == pytest.approx(truth, abs=1e-5)

    weights = layers.lattice.weights(AT)[0]
    operator = layers.simulation.operator(weights * layers.lattice.signs)
    point = point[: layers.size]
    value, slopes = layers.gradient(point, operator, 1.0)
    step = 1e-5 * layers.free * np.random.default_rng(1).standard_normal(layers.size)
    above, below = (layers.gradient(point + way * step, operator, 1.0)[0] for way in (1, -1))
    assert value == pytest.approx(weights @ truth, abs=1e-5)
    assert slopes @ step == pytest.approx((above - below) / 2, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        models.transverse_ising(nx.cycle_graph(5), H, {H: (0, 2)}),
        models.xxz(nx.ladder_graph(3), H, {H: (0, 2)}),
        hubbard(3, interleaved=True),
        BilevelProblem(family_of({"XXI": H, "ZZI": H, "IYI": 1, "IYY": 1}, {H: (0, 2)})),
        BilevelProblem(family_of({"XYI": H, "YXI": -H, "IXX": 1, "IYY": 1}, {H: (0, 2)})),
        twisted(),
    ],
)
def test_the_small_bond_gives_the_circuits_own_correlators_and_gradient(problem):
    check_against_the_statevector(problem)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sets(st.text("IXYZ", min_size=4, max_size=4), max_size=5))
def test_it_does_so_for_any_terms(labels):
    terms = {label: 0.3 + index / 4 for index, label in enumerate(sorted(labels))}
    check_against_the_statevector(BilevelProblem(family_of(terms | {"IXXI": H}, {H: (0, 2)})))


def test_the_bond_is_cut_and_the_lost_norm_has_a_price(monkeypatch):
    monkeypatch.setattr(layers_module, "_BOND", 2)
    template = layered_template(models.xxz(nx.cycle_graph(6), 1).hamiltonian).with_depth(2)
    layers, point = template.layers, random_point(template)[: template.layers.size]
    operator = layers.simulation.operator(layers.lattice.weights(np.empty(0))[0])
    assert layers.gradient(point, operator, 1.0)[0] > layers.gradient(point, operator, 0.0)[0] + 0.1


@pytest.mark.parametrize(
    ("problem", "conserved"),
    [
        (chain(4), SparsePauliOp("XXXX")),
        (
            models.xxz(nx.cycle_graph(4), H, {H: (0, 2)}),
            SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"]),
        ),
        (hubbard(2), SparsePauliOp(["IIIZ", "IIZI"])),
    ],
)
def test_the_circuit_keeps_the_symmetry_of_the_terms(problem, conserved):
    template = layered_template(problem.hamiltonian).with_depth(2)
    state = Statevector(template.bind(random_point(template), AT))
    mean = state.expectation_value(conserved)
    assert state.expectation_value(conserved @ conserved) == pytest.approx(mean**2)


def test_gates_act_only_on_the_models_bonds():
    graph = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(1, 2))
    for problem in (models.xxz(graph, 0.5), models.transverse_ising(graph, 1.0)):
        gates = layered_template(problem.hamiltonian).with_depth(2).gates
        pairs = {frozenset(qubits) for _, qubits, _ in gates if len(qubits) == 2}
        assert pairs == set(map(frozenset, graph.edges))


def test_a_layer_is_added_only_while_it_pays_for_its_noise():
    problem = models.xxz(nx.path_graph(6), 1.0)
    assert [grown(problem, gate_error=error).layers.depth for error in (0.004, 0.1)] == [1, 0]
    assert grown(models.xxz(nx.path_graph(2), 1.0)).layers.depth == 0


@pytest.mark.parametrize("h", [-1.0, 0.0, 0.3])
def test_the_start_is_exact_for_a_single_pair(h):
    problem = models.transverse_ising(nx.path_graph(2), H, {H: (-2, 1.9)})
    assert start_energy(problem, h) == pytest.approx(spectrum(problem, h)[0])
    assert start_energy(problem, h, -1.0) == pytest.approx(spectrum(problem, h)[-1])


def test_the_start_is_exact_for_fields_in_any_direction():
    problem = BilevelProblem(family_of({"XI": 1, "YI": -H, "ZI": 0.5, "IY": 2}, {H: (0, 2)}))
    assert start_energy(problem, 1.0) == pytest.approx(-3.5)


@pytest.mark.parametrize("problem", [chain(5), twisted(), dimer()])
def test_an_angle_moves_only_the_terms_of_its_group_and_no_faster_than_its_scale(problem):
    family = problem.hamiltonian
    template = make_template(problem.ansatz or correlated_ansatz(family), family)
    space = analyze(template, family.core.terms, False)
    point = np.random.default_rng(0).uniform(-1, 1, len(space))

    def correlators(angle, turn):
        state = Statevector(template.bind(point + turn * (np.arange(len(space)) == angle), AT))
        return np.array([state.expectation_value(pauli).real for pauli in family.paulis])

    assert space.flips is None
    allowed = np.zeros((len(space), len(family.paulis)), dtype=bool)
    for group in space.probe_groups:
        assert len(set(group.terms)) == len(group.terms)
        allowed[group.angles[group.owners], group.terms] = True
    for angle, scale in enumerate(space.scales):
        change = np.abs(correlators(angle, 0.3 * scale) - correlators(angle, 0))
        assert (change <= 0.3 * allowed[angle] + 1e-12).all()
