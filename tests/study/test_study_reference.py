"""J* and the instances, against brute force that shares no code with them."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import BilevelProblem, ParametricHamiltonian, models
from qiskit_crid.study import Instance, optimum, paper_instances, reference, regular_instances


def table(problem, controls):
    """Bitstrings × settings."""
    family = problem.hamiltonian
    ones = np.arange(2**family.num_qubits)[:, None] >> np.arange(family.num_qubits) & 1
    return (-1.0) ** (ones @ family.paulis.z.T) @ family.coefficients(controls).T


def by_milp(problem, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference, "WIDEST_ENUMERATION", 0)
        return optimum(problem, **options)


@pytest.mark.parametrize("family", ["linear", "quadratic", "periodic"])
def test_one_control_matches_a_fine_grid(family):
    for instance in paper_instances(family, count=15, seed=3)[::3]:
        problem = instance.build()
        found = optimum(problem)
        truth = table(problem, np.linspace(-5, 5, 4001)[:, None]).max()
        assert found.exact
        assert truth - 1e-9 <= found.value <= truth * (1 + 1e-5)
        at = [list(found.solution.controls.values())]
        assert table(problem, at)[int(found.solution.bitstring, 2), 0] == pytest.approx(found.value)


def test_edgewise_is_the_cut_of_the_greatest_weights():
    problem = paper_instances(edgewise=True, count=7, seed=3)[6].build()
    family = problem.hamiltonian
    edges = family.paulis.z.any(axis=1)
    grid = np.repeat(np.linspace(-5, 5, 4001)[:, None], edges.sum(), axis=1)
    greatest = (-2 * family.coefficients(grid)[:, edges]).max(axis=0)
    cuts = np.array(list(product((0, 1), repeat=10))) @ family.paulis.z[edges].T % 2
    assert optimum(problem).value == pytest.approx((cuts @ greatest).max(), rel=1e-5)
    assert by_milp(problem).value == pytest.approx((cuts @ greatest).max(), rel=1e-5)


@given(
    terms=st.dictionaries(st.text("IZ", min_size=5, max_size=5), st.integers(-9, 9), min_size=1),
    sense=st.sampled_from(["min", "max"]),
    scale=st.sampled_from([1e-8, 1.0, 1e8]),
)
def test_milp_and_enumeration_match_the_matrix_for_terms_of_any_order(terms, sense, scale):
    operator = SparsePauliOp(list(terms), scale * np.array(list(terms.values())))
    diagonal = operator.to_matrix().diagonal().real
    truth = pytest.approx(getattr(diagonal, sense)(), abs=1e-9 * scale)
    problem = BilevelProblem(ParametricHamiltonian(operator, {}), sense)
    for found in optimum(problem), by_milp(problem):
        assert found.exact
        assert found.value == truth
        assert diagonal[int(found.solution.bitstring, 2)] == truth


def test_milp_with_a_control_is_a_close_bound_and_says_so():
    for instance in regular_instances(12, seed=3):
        problem = instance.build()
        bound, truth = by_milp(problem), optimum(problem)
        assert not bound.exact
        assert 0.99 * truth.value <= bound.value <= truth.value + 1e-7


def test_a_wide_cut_with_a_known_answer():
    found = optimum(models.maxcut(nx.cycle_graph(71)))
    assert (found.value, found.exact) == (70, True)
    sides = found.solution.assignment
    assert sum(sides[u] != sides[v] for u, v in nx.cycle_graph(71).edges) == 70


def test_a_milp_out_of_time_is_not_exact():
    found = optimum(models.maxcut(nx.gnp_random_graph(40, 0.5, seed=1)), time_limit=0.01)
    assert not found.exact


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("solve", [optimum, by_milp])
def test_min_max(sense, solve):
    family = paper_instances("linear", count=7, seed=3)[6].build().hamiltonian
    t = Parameter("t")
    frustrated = SparsePauliOp(["ZZI", "IZZ", "ZIZ", "IIZ"], [1 - t, 0.5 + t, 2 * t - 1, t * t])
    for hamiltonian in family, ParametricHamiltonian(frustrated, {t: (-1, 2)}):
        outer = "max" if sense == "min" else "min"
        problem = BilevelProblem(hamiltonian, sense, outer)
        values = table(problem, np.linspace(*hamiltonian.bounds["t"], 4001)[:, None])
        truth = getattr(getattr(values, sense)(axis=0), outer)()
        assert solve(problem).value == pytest.approx(truth, abs=3e-3)


@pytest.mark.parametrize("solve", [optimum, by_milp])
def test_constraints_count(solve):
    found = solve(models.independent_set(nx.petersen_graph()))
    assert (found.value, found.exact, found.solution.feasible) == (pytest.approx(4), True, True)


def test_a_milp_that_buys_its_way_out_of_a_constraint_is_not_exact():
    weak = models.Constraint({0: 1, 1: 1, 2: 1, 3: 1}, "==", 1, penalty=0.01)
    problem = models.constrain(models.maxcut(nx.cycle_graph(4)), weak)
    assert optimum(problem).value == pytest.approx(2)
    assert not by_milp(problem).exact


def test_the_papers_ensemble():
    instances = paper_instances()
    settings = Counter((one.tags["qubits"], one.tags["density"]) for one in instances)
    assert settings == dict.fromkeys(product((10, 12, 14), (0.25, 0.35, 0.45, 0.55, 0.65)), 20)
    assert len({one.name for one in instances}) == 300
    edges = expected = 0
    for one in instances[:30]:
        family, size = one.build().hamiltonian, one.tags["qubits"]
        assert (family.num_qubits, family.bounds) == (size, {"t": (-5, 5)})
        weights = -2 * family.coefficients(np.linspace(-5, 5, 241)[:-1, None])
        weights = weights[:, family.paulis.z.any(axis=1)]
        assert (np.abs(weights.mean(axis=0) - 2.5) <= 0.5).all()
        assert (np.abs(weights.std(axis=0) - 0.55) <= 0.25).all()
        edges, expected = (
            edges + weights.shape[1],
            expected + one.tags["density"] * size * (size - 1) / 2,
        )
    assert edges == pytest.approx(expected, rel=0.08)


def test_instances_depend_on_their_seed_alone():
    def operator(**options):
        return paper_instances(**options)[1].build().hamiltonian.at({"t": 1})

    assert operator(count=2) == operator(count=9) != operator(count=2, seed=1)
    masks = regular_instances(30)[0].build().hamiltonian.paulis.z
    assert masks.sum(axis=0).tolist() == [3] * 30


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper_instances("cubic"), "family must be"),
        (lambda: paper_instances(seed=-1), "seed must be at least 0"),
        (lambda: regular_instances(7), "must be even"),
        (lambda: optimum("graph"), "must be a BilevelProblem"),
        (lambda: Instance("", list), "printable text"),
        (lambda: Instance("a", models.maxcut(nx.path_graph(2))), "build must be a function"),
        (lambda: Instance("a", list, {"x": float("nan")}), "must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
