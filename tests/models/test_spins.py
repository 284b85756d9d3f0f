"""Spin models against their exact solutions."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import models

T = Parameter("t")


def ground_energy(problem, controls=None):
    return np.linalg.eigvalsh(problem.hamiltonian.at(controls).to_matrix())[0]


@pytest.mark.parametrize("field", [0, 0.4, 1, 2])
def test_an_ising_ring_has_the_energy_of_free_fermions(field):
    problem = models.transverse_ising(nx.cycle_graph(6), T, {T: (0, 2)})
    momenta = np.pi * (2 * np.arange(6) + 1) / 6
    exact = -np.sqrt(1 + field**2 - 2 * field * np.cos(momenta)).sum()
    assert ground_energy(problem, {T: field}) == pytest.approx(exact)


@pytest.mark.parametrize("anisotropy", [0, 1, 2.5])
def test_an_xxz_ring_of_four_has_its_known_energy(anisotropy):
    problem = models.xxz(nx.cycle_graph(4), T, {T: (0, 3)})
    exact = -2 * (anisotropy + np.sqrt(anisotropy**2 + 8))
    assert ground_energy(problem, {T: anisotropy}) == pytest.approx(exact)


def test_labels_weights_and_local_fields_reach_their_qubits():
    graph = nx.MultiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": T}), ("b", (0, 1))])
    ising = models.transverse_ising(graph, {(0, 1): 0.5}, {T: (0, 1)})
    assert ising.variables == ("a", "b", (0, 1))
    assert ising.hamiltonian.at({T: 1}).equiv(SparsePauliOp(["IZZ", "ZZI", "XII"], [-3, -1, -0.5]))
    flat = models.xxz(nx.path_graph(2), 0, field={0: 3})
    assert flat.hamiltonian.at() == SparsePauliOp(["XX", "YY", "IZ"], [1, 1, -3])


@pytest.mark.parametrize(
    ("graph", "field", "message"),
    [
        (nx.Graph([(0, 0)]), 1, "has a loop"),
        (nx.path_graph(2), {2: 1}, "keyed by the graph's nodes, got 2"),
        (nx.path_graph(2), "1", "field must be a real number"),
        (nx.path_graph(2), T, "bounds are missing for 't'"),
        ([(0, 1)], 1, "got list"),
    ],
)
def test_bad_input_is_refused(graph, field, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.transverse_ising(graph, field)


def test_a_series_of_fields_is_matched_by_label():
    fields, graph = {"b": 2.0, "a": 0.5}, nx.path_graph("abc")
    given, expected = (models.transverse_ising(graph, h) for h in (pd.Series(fields), fields))
    assert given.hamiltonian.at().equiv(expected.hamiltonian.at())
