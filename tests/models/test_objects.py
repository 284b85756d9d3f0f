"""Python objects are read as their owners mean them: by label, and with nothing dropped."""

import itertools
import math

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rustworkx as rx
from docplex.mp.model import Model
from qiskit.circuit import Parameter
from qiskit_addon_opt_mapper import OptimizationProblem
from qiskit_addon_opt_mapper.translators import to_ising

from qiskit_crid import BilevelOptimizer, models


def feasible_values(problem):
    """The value of every feasible assignment, keyed by the variables' values in their order."""
    width, slack = problem.decoder.encoding.num_qubits, problem.hamiltonian.num_qubits
    every = (problem.decode(format(index, f"0{slack}b")) for index in range(2**width))
    return {tuple(one.assignment.values()): one.value for one in every if one.feasible}


def optimum(problem):
    values = feasible_values(problem)
    best = (max if problem.sense == "max" else min)(values, key=values.get)
    return values[best], dict(zip(problem.variables, best, strict=True))


MEANS = pd.Series({"gold": 0.01, "oil": 0.05, "wheat": 0.02})
RISKS = pd.DataFrame([[1, 0.2, 0], [0.2, 9, -1], [0, -1, 4]], MEANS.index, MEANS.index) / 100


@pytest.mark.parametrize(
    "arguments",
    [
        {"returns": MEANS, "covariance": RISKS.iloc[[2, 0, 1], [1, 2, 0]]},
        {"returns": MEANS[::-1].to_dict(), "covariance": RISKS},
        {"returns": MEANS.to_numpy(), "covariance": RISKS.iloc[:, ::-1]},
        {"returns": MEANS, "covariance": RISKS.to_numpy()},
        {"returns": MEANS, "covariance": RISKS, "assets": ["wheat", "gold", "oil"]},
    ],
)
def test_a_portfolio_is_matched_by_label_and_keeps_its_labels(arguments):
    problem = models.portfolio(**arguments, num_assets=2)
    for bits in ("011", "101", "110"):
        solution = problem.decode(bits, {"risk_aversion": 3})
        shares = pd.Series(solution.assignment)[MEANS.index] / 2
        variance, mean = shares @ RISKS @ shares, shares @ MEANS
        assert solution.value == pytest.approx(3 * variance - mean)
        answer = problem.description.read(solution)
        assert set(answer["assets"]) == set(shares.index[shares > 0])
        assert (answer["return"], answer["risk"]) == pytest.approx((mean, math.sqrt(variance)))


@pytest.mark.parametrize(
    ("means", "risks", "message"),
    [
        (MEANS.rename({"oil": "gas"}), RISKS, "missing 'gas'; extra 'oil'"),
        (MEANS, RISKS.rename(columns={"oil": "gas"}), "columns of covariance"),
        (MEANS.rename({"oil": "gold"}), RISKS, "'gold' more than once"),
        (MEANS, RISKS * [1, 1, 1] - np.diag([0, 1, 0]), "cannot be negative, but is for 'oil'"),
        (RISKS, None, r"frame.mean\(\)"),
    ],
)
def test_a_portfolio_refuses_labels_that_differ_and_a_negative_variance(means, risks, message):
    with pytest.raises(ValueError, match=message):
        models.portfolio(means, risks, num_assets=1)


def test_a_covariance_that_no_returns_could_have_is_mentioned_at_the_callers_line():
    with pytest.warns(UserWarning, match="positive semidefinite") as caught:
        models.portfolio([0, 0], [[1, 2], [2, 1]], num_assets=1)
    assert caught[0].filename == __file__


def test_a_qubo_reads_a_frame_by_label():
    frame = pd.DataFrame({"b": [9, -4], "a": [-3, 0]}, index=["a", "b"])
    for variables in (None, "ba"):
        assert optimum(models.qubo(frame, variables=variables)) == (-4, {"a": 0, "b": 1})
    assert optimum(models.qubo(frame.stack())) == (-4, {"a": 0, "b": 1})
    with pytest.warns(UserWarning, match="one axis only"):
        problem = models.qubo(frame[["a", "b"]].reset_index(drop=True))
    assert optimum(problem) == (-4, {"a": 0, "b": 1})


def test_a_frozenset_is_a_product():
    terms = {frozenset("a"): -3, frozenset("b"): -4, frozenset("ab"): 9}
    for given in (terms, dimod.BinaryPolynomial(terms, "BINARY")):
        assert optimum(models.qubo(given)) == (-4, {"a": 0, "b": 1})
    with pytest.raises(TypeError, match="BinaryPolynomial; from_model"):
        models.qubo(dimod.BinaryPolynomial(terms, "SPIN"))


def test_tuples_can_be_labels_and_a_doubtful_one_is_mentioned():
    terms, best = {("x", 0): -1, ("x", 1): 2}, (-1, {("x", 0): 1, ("x", 1): 0})
    assert optimum(models.qubo(terms, variables=terms)) == best
    assert optimum(models.qubo({(key,): c for key, c in terms.items()})) == best
    with pytest.warns(UserWarning, match=r"write \(\('x', 0\),\)"):
        assert models.qubo(terms).variables == ("x", 0, 1)
    assert models.qubo(terms, variables=["x", 0, 1]).variables == ("x", 0, 1)
    with pytest.raises(ValueError, match="both a variable and a product"):
        models.qubo(terms, variables=["x", 0, 1, ("x", 0)])


@pytest.mark.parametrize("choices", [{0, 3}, frozenset({0, 3}), range(0, 10, 5), {0: "a", 3: "b"}])
def test_two_choices_do_not_pass_for_an_interval(choices):
    with pytest.raises(TypeError, match="every value between"):
        models.qubo({"a": Parameter("t")}, {"t": choices})
    with pytest.raises(TypeError, match="every value between"):
        models.qubo({"a": 1}, ranges={"a": choices})


def test_data_that_a_graph_model_ignores_is_mentioned():
    with pytest.warns(UserWarning, match="ignores the loops at 0"):
        models.maxcut(nx.from_numpy_array(np.array([[-1, 2], [2, 0]])))
    with pytest.warns(UserWarning, match="ignores the graph's edge weights"):
        models.independent_set(nx.Graph([(0, 1, {"weight": 2})]))
    with pytest.warns(UserWarning, match="'Weight' played no part"):
        models.maxcut(nx.Graph([(0, 1, {"Weight": 2, "colour": "red"})]))
    graph = nx.path_graph(2)
    graph.nodes[0]["weight"] = 5
    with pytest.warns(UserWarning, match="ignores the graph's node weights"):
        models.maxcut(graph)


@pytest.mark.parametrize("kind", [rx.PyGraph, rx.PyDiGraph])
def test_a_rustworkx_graph_keeps_its_labels_and_weights(kind):
    graph = kind()
    gone, a, b, c = graph.add_nodes_from(["gone", "a", "b", "c"])
    graph.remove_node(gone)
    graph.add_edges_from([(a, b, 2.5), (b, c, {"weight": 3}), (a, c, None), (b, a, 1)])
    value, sides = optimum(models.maxcut(graph))
    assert value == 6.5
    assert sides["a"] == sides["c"] != sides["b"]


def test_rustworkx_nodes_go_by_index_unless_their_payloads_are_labels():
    assert models.maxcut(rx.generators.cycle_graph(3)).variables == (0, 1, 2)
    source = nx.path_graph("xyz")
    source.nodes["y"]["weight"] = 5
    problem = models.independent_set(rx.networkx_converter(source, keep_attributes=True))
    assert optimum(problem) == (5, {"x": 0, "y": 1, "z": 0})
    for payloads, said in (([5, 5], "not distinct"), ([5, 7], "taken as labels")):
        with pytest.warns(UserWarning, match=said):
            models.independent_set(rx.generators.path_graph(weights=payloads))


# One program in every package: a, b binary, n from −1 to 3.
TRUTH = {
    (a, b, n): 1.5 + 3 * a + 4 * b - 2 * n + 2.5 * a * n - n * n
    for a, b, n in itertools.product((0, 1), (0, 1), range(-1, 4))
    if a + 2 * b + n <= 4 and n - b >= -1 and a + b == 1
}


def qiskit_program(kind):
    program = kind()
    program.binary_var("a")
    program.binary_var("b")
    program.integer_var(-1, 3, "n")
    program.maximize(1.5, {"a": 3, "b": 4, "n": -2}, {("a", "n"): 2.5, ("n", "n"): -1})
    program.linear_constraint({"a": 1, "b": 2, "n": 1}, "<=", 4)
    program.linear_constraint({"n": 1, "b": -1}, ">=", -1)
    program.linear_constraint({"a": 1, "b": 1}, "==", 1)
    return program


def old_program():
    return qiskit_program(pytest.importorskip("qiskit_optimization").QuadraticProgram)


def docplex_model():
    model = Model()
    a, b, n = model.binary_var("a"), model.binary_var("b"), model.integer_var(-1, 3, "n")
    model.maximize(1.5 + 3 * a + 4 * b - 2 * n + 2.5 * a * n - n * n)
    model.add_range(-9, a + 2 * b + n + 1, 5)
    model.add(n + 1 >= b)
    model.add_lazy_constraint(a == 1 - b)
    return model


def dimod_model():
    model = dimod.ConstrainedQuadraticModel()
    a, b, n = (
        dimod.Binary("a"),
        dimod.Binary("b"),
        dimod.Integer("n", lower_bound=-1, upper_bound=3),
    )
    model.set_objective(-(1.5 + 3 * a + 4 * b - 2 * n + 2.5 * a * n - n * n))
    model.add_constraint(a + 2 * b + n + 1 <= 5)
    model.add_constraint(n - b >= -1)
    model.add_discrete(["a", "b"])
    return model


@pytest.mark.parametrize(
    ("build", "sense"),
    [
        (lambda: qiskit_program(OptimizationProblem), "max"),
        (old_program, "max"),
        (docplex_model, "max"),
        (dimod_model, "min"),
    ],
)
def test_a_program_keeps_its_names_sense_offset_and_constraints(build, sense):
    problem = models.from_model(build())
    assert (problem.variables, problem.sense) == (("a", "b", "n"), sense)
    sign = 1 if sense == "max" else -1
    assert feasible_values(problem) == pytest.approx({k: sign * v for k, v in TRUTH.items()})


def test_a_program_that_maximizes_is_solved_by_name():
    program = OptimizationProblem()
    for name in "abc":
        program.binary_var(name)
    program.maximize(linear={"a": 3, "b": 4, "c": -2})
    best = BilevelOptimizer(seed=1).run(models.from_model(program), budget=10).best
    assert (best.value, best.assignment) == (7, {"a": 1, "b": 1, "c": 0})
    with pytest.warns(UserWarning, match="finds the worst solution"):
        models.qubo(to_ising(program), sense="max")
    with pytest.raises(TypeError, match="OptimizationProblem; from_model"):
        models.qubo(program)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.filterwarnings("ignore:the spins")
def test_dimods_energies_are_kept(vartype):
    quadratic = dimod.BQM({("x", 0): 1, "y": -2, 3: 0}, {(("x", 0), "y"): 0.7}, 4, vartype)
    cubic = dimod.BinaryPolynomial({"abc": 2, "ab": -1, "c": 0.5, "": 3}, vartype)
    for model in (quadratic, cubic, dimod.QuadraticModel.from_bqm(quadratic)):
        problem = models.from_model(model)
        values = feasible_values(problem)
        assert len(values) == 8
        for bits, value in values.items():
            sample = [2 * bit - 1 if vartype == "SPIN" else bit for bit in bits]
            assert value == pytest.approx(
                model.energy(dict(zip(problem.variables, sample, strict=True)))
            )


def test_spins_in_constraints_and_higher_orders_are_kept():
    program = OptimizationProblem()
    program.spin_var("s")
    program.spin_var("t")
    program.binary_var("x")
    program.minimize(0, {"s": 1}, {("s", "s"): 2}, {3: {("s", "t", "x"): 5}})
    program.linear_constraint({"s": 1, "t": 1, "x": 1}, ">=", 0)
    with pytest.warns(UserWarning, match="'s', 't' became bits"):
        problem = models.from_model(program)
    assert feasible_values(problem) == {
        (s > 0, t > 0, x): s + 2 + 5 * s * t * x
        for s, t, x in itertools.product((-1, 1), (-1, 1), (0, 1))
        if s + t + x >= 0
    }


def test_docplex_variables_need_no_names():
    model = Model()
    first, second = model.binary_var_list(2)
    model.minimize(second)
    model.add(first >= 1)
    assert optimum(models.from_model(model)) == (0, {"x1": 1, "x2": 0})


def soft(model):
    model.add_constraint(dimod.Binary("a") <= 0, label="wish", weight=2.0)


@pytest.mark.parametrize(
    ("build", "spoil", "message"),
    [
        (docplex_model, lambda m: m.continuous_var(0, 1, "z"), "'z' is continuous"),
        (docplex_model, lambda m: m.integer_var(name="z"), "'z' is unbounded"),
        (docplex_model, lambda m: m.semiinteger_var(2, 4, "z"), "'z' is semi"),
        (docplex_model, lambda m: m.add(m.get_var_by_name("n") ** 2 <= 4, "q"), "'q', which is"),
        (docplex_model, lambda m: m.add_sos1(list(m.iter_variables())), "ordered set"),
        (docplex_model, lambda m: m.minimize_static_lex(list(m.iter_variables())), "several"),
        (
            docplex_model,
            lambda m: m.add_indicator(m.get_var_by_name("a"), m.get_var_by_name("n") <= 1),
            "IndicatorConstraint",
        ),
        (docplex_model, lambda m: m.maximize(m.max(m.iter_variables())), "such as max"),
        (
            docplex_model,
            lambda m: m.maximize(m.logical_and(m.get_var_by_name("a"), m.get_var_by_name("b"))),
            "logical",
        ),
        (dimod_model, soft, "soft constraint 'wish'"),
        (dimod_model, lambda m: m.add_variable("REAL", "z"), "'z' is continuous"),
        (dimod_model, lambda m: m.add_variable("INTEGER", "z"), "'z' is unbounded"),
        (
            dimod_model,
            lambda m: m.add_constraint(dimod.Binary("a") * dimod.Binary("b") <= 0, label="q"),
            "'q', which is not linear",
        ),
        (
            lambda: qiskit_program(OptimizationProblem),
            lambda m: m.quadratic_constraint({}, {("a", "b"): 1}, "<=", 0, "q"),
            "'q', which is not linear",
        ),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(build, spoil, message):
    model = build()
    spoil(model)
    with pytest.raises(ValueError, match=message):
        models.from_model(model)


@pytest.mark.parametrize("thing", [3, "model.lp", nx.Graph(), dimod.DiscreteQuadraticModel()])
def test_an_unknown_type_is_named(thing):
    with pytest.raises(TypeError, match=rf"got \S+\.{type(thing).__name__}"):
        models.from_model(thing)
