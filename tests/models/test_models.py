import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from scipy.sparse import csr_array
from truth import T, brute_force, diagonal

from qiskit_crid import BilevelOptimizer, BilevelProblem, FastSampler, ParametricHamiltonian, models
from qiskit_crid.models import Constraint


def solutions(problem, controls=None):
    width = problem.hamiltonian.num_qubits
    return [problem.decode(f"{index:0{width}b}", controls) for index in range(2**width)]


def solve(problem, budget=100):
    return BilevelOptimizer(FastSampler(), seed=1).run(problem, budget=budget)


def chosen(solution):
    return {label for label, bit in solution.assignment.items() if bit}


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_maxcut_takes_any_labels_signs_loops_and_parallel_edges(kind):
    graph = kind()
    graph.add_node("alone")
    edges = [("a", (1, 2), 2.0), ((1, 2), "a", T), ("a", 7, -1.5), (7, 7, 3 * T), (7, (1, 2), 1)]
    graph.add_weighted_edges_from(edges[:-1])
    graph.add_edge(7, (1, 2))
    with pytest.warns(UserWarning, match="ignores the loops at 7"):
        problem = models.maxcut(graph, {T: (0, 1)})
    for solution in solutions(problem, {T: 0.25}):
        side = solution.assignment
        assert list(side) == ["alone", "a", (1, 2), 7]
        cut = sum(w for u, v, w in edges if side[u] != side[v]) + 0 * T
        assert solution.value == pytest.approx(cut.bind_all({T: 0.25}))


@pytest.mark.parametrize("family", ["linear", "quadratic", "periodic"])
@pytest.mark.parametrize("edgewise", [False, True])
def test_responses_have_the_papers_baselines_and_amplitudes(family, edgewise):
    hamiltonian = models.response_maxcut(
        nx.complete_graph(14), family, edgewise=edgewise, seed=1
    ).hamiltonian
    assert set(hamiltonian.bounds.values()) == {(-5, 5)}
    assert len(hamiltonian.bounds) == (91 if edgewise else 1)
    grid = (np.arange(1000) / 100 - 4.995)[:, None].repeat(len(hamiltonian.bounds), axis=1)
    weights = -2 * hamiltonian.coefficients(grid)[:, 1:]
    assert weights.min() > 0
    for measured, ends in ((weights.mean(axis=0), (2, 3)), (weights.std(axis=0), (0.3, 0.8))):
        assert ends[0] <= measured.min() < ends[0] + 0.06
        assert ends[1] - 0.06 < measured.max() <= ends[1]


@given(
    st.dictionaries(
        st.lists(st.sampled_from("abcd"), max_size=5).map(tuple), st.integers(-9, 9), min_size=1
    )
)
def test_a_polynomial_keeps_its_values(terms):
    problem = models.qubo({**terms, "e": T}, {T: (0, 2)})
    for solution in solutions(problem, {T: 2}):
        x = solution.assignment
        assert solution.value == pytest.approx(
            2 * x["e"] + sum(c * all(x[v] for v in key) for key, c in terms.items())
        )


@pytest.mark.parametrize("storage", [np.array, csr_array, np.ndarray.tolist])
def test_a_matrix_means_x_q_x(storage):
    matrix = np.random.default_rng(0).integers(-5, 5, (3, 3))
    for solution in solutions(models.qubo(storage(matrix), variables="xyz")):
        x = np.array([solution.assignment[label] for label in "xyz"])
        assert solution.value == pytest.approx(x @ matrix @ x)


def test_a_matrix_may_hold_parameters():
    assert models.qubo([[T, 1], [0, -T]], {"t": (0, 4)}).decode("01", {"t": 3}).value == 3


def test_an_operator_from_opt_mapper_is_taken_as_it_comes():
    from qiskit_addon_opt_mapper import OptimizationProblem
    from qiskit_addon_opt_mapper.translators import to_ising

    program = OptimizationProblem()
    program.binary_var_list(3)
    program.minimize(constant=10, linear=[1, -2, 3], quadratic={(0, 1): -4, (1, 2): 2})
    result = solve(models.qubo(to_ising(program)), 20)
    assert result.best.assignment == {0: 1, 1: 1, 2: 0}
    assert result.value == pytest.approx(program.objective.evaluate([1, 1, 0]))


constraints = st.builds(
    Constraint,
    st.dictionaries(st.integers(0, 3), st.sampled_from([1, 1, 2, -1, 0.5]), min_size=1),
    st.sampled_from(["<=", ">=", "=="]),
    st.sampled_from([0, 1, 1.5, 2]),
)


def holds(constraint, x):
    gap = sum(c * x[label] for label, c in constraint.coefficients.items()) - constraint.bound
    return {"<=": gap <= 0, ">=": gap >= 0, "==": gap == 0}[constraint.relation]


@given(
    st.lists(constraints, min_size=1, max_size=2),
    st.integers(0, 99),
    st.sampled_from(["min", "max"]),
)
def test_automatic_penalties_make_the_optimum_the_best_feasible_bitstring(rules, seed, sense):
    base = models.qubo(np.random.default_rng(seed).normal(size=(4, 4)), sense=sense)
    allowed = [s for s in solutions(base) if all(holds(rule, s.assignment) for rule in rules)]
    assume(allowed)
    problem = models.constrain(base, rules)
    pick = min if sense == "min" else max
    assert pick(diagonal(problem, {})) == pytest.approx(pick(s.value for s in allowed))
    width = problem.hamiltonian.num_qubits
    decoded = [problem.decode(s.bitstring.rjust(width, "1")) for s in solutions(base)]
    assert [(s.assignment, pytest.approx(s.value)) for s in decoded if s.feasible] == [
        (s.assignment, s.value) for s in allowed
    ]


def knapsack(**options):
    rng = np.random.default_rng(3)
    worth, weight = rng.integers(10, 99, (2, 9)).tolist()
    base = models.qubo(dict(enumerate(worth)), sense="max")
    rule = Constraint(dict(enumerate(weight)), "<=", 200, **options)
    return (
        models.constrain(base, rule),
        max(s.value for s in solutions(base) if holds(rule, s.assignment)),
        weight,
    )


def test_slack_qubits_stay_out_of_the_answer():
    problem, optimum, _ = knapsack()
    result = solve(problem)
    assert problem.hamiltonian.num_qubits == 9 + 8
    assert list(result.best.assignment) == list(range(9))
    assert (result.value, result.best.value) == pytest.approx((optimum, optimum))


def test_a_multiplier_is_a_control_whose_gradient_is_the_violation():
    problem, optimum, weight = knapsack(multiplier="price")
    assert (problem.hamiltonian.num_qubits, problem.outer_sense) == (9, "min")
    gradient = problem.hamiltonian.estimate({"1" * 9: 2}, {"price": 1}).gradient
    assert gradient == {"price": pytest.approx(200 - sum(weight))}
    result = solve(problem)
    assert (result.best.feasible, result.best.value) == (True, optimum)
    assert optimum <= result.value <= brute_force(problem) + 1e-9


def test_no_feasible_sample_is_said():
    rules = [Constraint({0: 1, 1: 1}, ">=", 2), Constraint({0: 1, 1: 1}, "<=", 1)]
    result = solve(models.constrain(models.qubo(np.eye(2)), rules), 10)
    assert not result.best.feasible
    assert "No feasible sample" in result.message


def test_a_weak_penalty_still_reports_the_best_feasible_sample():
    base = models.qubo({"a": -5, "b": -4})
    rule = Constraint({"a": 1, "b": 1}, "==", 1, penalty=Parameter("p"))
    result = solve(models.constrain(base, rule, {"p": (0.1, 1)}), 20)
    assert result.value == pytest.approx(-8.9)
    assert (chosen(result.best), result.best.value) == ({"a"}, -5)


def test_constraints_and_sums_work_on_function_families():
    family = ParametricHamiltonian.from_function(["IZ", "ZI"], lambda x: [x[0], 1.0], {"t": (0, 3)})
    base = BilevelProblem(family, variables="ab")
    result = solve(models.constrain(base, Constraint({"a": 1, "b": 1}, "<=", 1)), 20)
    assert (chosen(result.best), result.value) == ({"a"}, pytest.approx(-2))
    mixed = models.weighted_sum([base, models.qubo({"c": 4})])
    assert mixed.decode("101", {"t": 2, "w0": 0.25}).value == pytest.approx(0.25 * -1 + 0.75 * 4)


@pytest.mark.filterwarnings("ignore:independent_set ignores")
@pytest.mark.slow
def test_the_karate_clubs_largest_independent_set_is_found():
    graph = nx.karate_club_graph()
    result = BilevelOptimizer(seed=1).run(models.independent_set(graph), budget=200)
    assert (
        result.best.value
        == len(chosen(result.best))
        == nx.max_weight_clique(nx.complement(graph), None)[1]
    )
    assert not graph.subgraph(chosen(result.best)).edges


def test_independent_sets_respect_node_weights_and_loops():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("d", "d")])
    graph.nodes["b"]["weight"] = T
    problem = models.independent_set(graph, {T: (0, 5)})
    curve = BilevelOptimizer(FastSampler(), seed=1).sweep(problem, [1, 3], budget=30)
    assert [chosen(result.best) for result in curve] == [{"a", "c"}, {"b"}]
    assert curve[0].switch_points()[0].at == pytest.approx(2)


def test_a_sweep_gives_the_efficient_frontier():
    rng = np.random.default_rng(0)
    returns = rng.normal(0.004, 0.03, (60, 14)) * rng.uniform(0.3, 2, 14) + rng.normal(
        0, 0.02, (60, 1)
    )
    means, covariance = returns.mean(axis=0), np.cov(returns.T)
    problem = models.portfolio(means, covariance, num_assets=4, bounds=(0, 50))
    curve = BilevelOptimizer(FastSampler(), seed=1).sweep(
        problem, np.linspace(0, 50, 8), budget=200
    )
    for result in curve:
        aversion = result.controls["risk_aversion"]
        truth = min(
            (aversion * covariance[np.ix_(held, held)].mean() - means[list(held)].mean(), held)
            for held in itertools.combinations(range(14), 4)
        )
        assert (result.value, chosen(result.best)) == (pytest.approx(truth[0]), set(truth[1]))
    assert len({result.best.bitstring for result in curve}) > 2


def test_objectives_mix_by_label_with_weights_that_sum_to_one():
    parts = [
        models.qubo({"a": 1, "b": 2}),
        models.qubo({"b": 3, "a": 5}, sense="max"),
        models.qubo({"c": 7}),
    ]
    solution = models.weighted_sum(parts).decode("101", {"w0": 0.5, "w1": 0.2})
    assert solution.value == pytest.approx(0.5 * 1 - 0.1 * 5 + 0.4 * 7)


def test_the_worst_case_weights_keep_the_constraints():
    graphs = [nx.path_graph(2), nx.path_graph(2)]
    for graph, weights in zip(graphs, ({0: 3, 1: 0}, {0: 0, 1: 1}), strict=True):
        nx.set_node_attributes(graph, weights, "weight")
    result = solve(models.weighted_sum(map(models.independent_set, graphs), worst_case=True), 30)
    assert (result.controls["w0"], result.value) == pytest.approx((0.25, 0.75))


PAIR = models.qubo({"a": T, "b": 1}, {T: (0, 1)})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.maxcut([(0, 1)]), "NetworkX"),
        (lambda: models.maxcut(nx.Graph()), "one node"),
        (lambda: models.maxcut(nx.Graph([(0, 1, {"weight": "2"})])), r"edge \(0, 1\)"),
        (lambda: models.maxcut(nx.Graph([(0, 1, {"weight": np.inf})])), "finite"),
        (lambda: models.maxcut(nx.Graph([(0, 1, {"weight": T})])), "missing for 't'"),
        (lambda: models.response_maxcut(nx.path_graph(2), "cubic"), "family"),
        (lambda: models.qubo(np.ones((2, 3))), "square"),
        (lambda: models.qubo({tuple(range(30)): 1}), "at most 12"),
        (lambda: models.qubo({"a": 1}, variables="b"), "lack 'a'"),
        (lambda: models.portfolio([1, 2], np.eye(3), num_assets=1), "n × n"),
        (lambda: models.portfolio([1, 2], [[1, 0], [1, 1]], num_assets=1), "symmetric"),
        (lambda: models.portfolio([1, 2], np.eye(2), num_assets=3), "at most the 2"),
        (lambda: models.constrain(PAIR, Constraint({"z": 1}, "<=", 1)), "'z'"),
        (lambda: models.constrain(PAIR, Constraint({"a": 1}, ">=", 2)), "no bitstring"),
        (
            lambda: models.constrain(PAIR, Constraint({"a": 1}, "<=", 0, multiplier="m")),
            "outer_sense",
        ),
        (lambda: Constraint({"a": 1}, "<", 1), "relation"),
        (
            lambda: models.constrain(PAIR, Constraint({"a": 1}, "<=", 0), {T: (0, 9)}),
            "new controls",
        ),
        (lambda: models.weighted_sum([PAIR]), "two or more"),
        (lambda: models.weighted_sum([PAIR, PAIR], [1]), "one for each"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_robust_part_stays_robust_in_either_order():
    robust = models.qubo({"a": T, "b": 1 - T}, {T: (0, 1)}, outer_sense="max")
    other = models.qubo({"a": 1})
    for parts in ([robust, other], [other, robust]):
        assert models.weighted_sum(parts, [1, 1]).outer_sense == "max"
    with pytest.raises(ValueError, match="outer_sense"):
        models.weighted_sum([robust, PAIR])


def test_multipliers_reach_as_far_as_a_chain_of_constraints_needs():
    rules = [Constraint({0: 1}, ">=", 1, multiplier="m")]
    rules += [Constraint({i + 1: 1, i: -1}, ">=", 0, multiplier=f"m{i}") for i in range(5)]
    assert solve(models.constrain(models.qubo(np.eye(6)), rules)).value == pytest.approx(6)
    narrow = solve(models.constrain(models.qubo(np.eye(6)), rules, {"m": (0, 2)}))
    assert narrow.value == pytest.approx(2)
    assert "'m'" in narrow.message


def test_a_functions_own_jacobian_survives_in_sums_and_constraints():
    family = ParametricHamiltonian.from_function(
        ["Z"], lambda x: [round(x[0], 2)], {"t": (0, 1)}, lambda x: [[1]]
    )
    mixed = models.weighted_sum([BilevelProblem(family), models.qubo({1: 3})])
    problem = models.constrain(mixed, Constraint({0: 1, 1: 1}, "<=", 1))
    found = problem.hamiltonian.estimate({"10": 2}, {"t": 0.4, "w0": 0.25})
    assert found.gradient == pytest.approx({"t": 0.25, "w0": 0.4 - 3})


def test_feasibility_is_exact_for_large_whole_numbers():
    rule = Constraint({0: 2e9, 1: 1}, "<=", 2e9, multiplier="m")
    assert not models.constrain(models.qubo(np.eye(2)), rule).decode("11", {"m": 0}).feasible
