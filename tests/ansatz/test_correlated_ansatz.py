"""The default ansatz for X and Y terms, its starts, and what is known of any circuit's angles."""

import networkx as nx
import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from rotated_cases import H, chain, dimer, family_of, spectrum, true_energy, twisted

from qiskit_crid import BilevelProblem, models
from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.ansatz.choice import make_template


def start_energies(problem, h, sign=1.0):
    template, at = make_template(None, problem.hamiltonian), np.array([h])
    (starts,) = template.starts(problem.hamiltonian.core.weights(at[None]), sign)
    return [true_energy(problem, template.bind(point, at), {"h": h}) for point in starts]


@pytest.mark.parametrize("h", [0.0, 0.3, 1.5])
def test_one_start_is_exact_for_a_single_pair(h):
    assert start_energies(chain(2), h)[0] == pytest.approx(spectrum(chain(2), h)[0])
    assert start_energies(chain(2), h, -1.0)[0] == pytest.approx(spectrum(chain(2), h)[-1])


def test_the_start_is_exact_for_fields_in_any_direction():
    problem = BilevelProblem(family_of({"XI": 1, "YI": -H, "ZI": 0.5, "IY": 2}, {H: (0, 2)}))
    assert start_energies(problem, 1.0) == pytest.approx([-3.5, -3.5])


@pytest.mark.parametrize("problem", [chain(5), twisted(), dimer()])
def test_an_angle_moves_only_the_terms_of_its_group_and_no_faster_than_its_scale(problem):
    family, at = problem.hamiltonian, np.ones(1)
    template = make_template(problem.ansatz, family)
    space = analyze(template, family.core.terms, False)
    point = np.random.default_rng(0).uniform(-1, 1, len(space))

    def correlators(angle, turn):
        state = Statevector(template.bind(point + turn * (np.arange(len(space)) == angle), at))
        return np.array([state.expectation_value(pauli).real for pauli in family.paulis])

    assert space.flips is None
    allowed = np.zeros((len(space), len(family.paulis)), dtype=bool)
    for group in space.probe_groups:
        assert len(set(group.terms)) == len(group.terms)
        allowed[group.angles[group.owners], group.terms] = True
    for angle, scale in enumerate(space.scales):
        change = np.abs(correlators(angle, 0.3 * scale) - correlators(angle, 0))
        assert (change <= 0.3 * allowed[angle] + 1e-12).all()


@pytest.mark.parametrize("bounds", [(-2, 2), (-1.9, 2), (-2, 1.9)])
@pytest.mark.parametrize("h", [-1.0, 1.0])
def test_the_start_follows_the_field_of_its_own_setting(bounds, h):
    problem = models.transverse_ising(nx.path_graph(2), H, {H: bounds})
    assert start_energies(problem, h)[0] == pytest.approx(-np.sqrt(5))
