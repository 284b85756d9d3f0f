"""Numbers, labels and answers as a person reads them, and what a curve says was searched."""

import csv
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, BilevelResult, FastSampler, models
from qiskit_crid.problem.description import names_of
from qiskit_crid.result.display import joined, number, quoted, with_error
from qiskit_crid.result.wording import change_text, decoded, searched_text

T = Parameter("t")
SIZES = st.floats(1e-30, 1e30)


def optimizer(shots=32):
    return BilevelOptimizer(FastSampler(threads=1), shots=shots, seed=1)


def rows(result):
    pairs = (line.strip().partition("  ") for line in repr(result).splitlines())
    return {name: text.strip() for name, _, text in pairs}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (131.1666992, 0, "131.167"),
        (131.1666992, 1e-14, "131.167"),
        (12345678, 0, "12345678"),
        (1234567.891, 0, "1234568"),
        (98765.43, 0, "98765.43"),
        (0.1 + 0.2, 0, "0.3"),
        (-0.0, 0, "0"),
        (-1.1, 0.0042, "-1.1000 ± 0.0042"),
        (-0.00001, 0.0996, "0.00 ± 0.10"),
        (5432.1, 123.4, "5432 ± 123"),
        (1.2341e-9, 2.3e-11, "1.234e-09 ± 2.3e-11"),
        (3, np.inf, "3 (error unknown)"),
        (-np.inf, 0, "-inf"),
    ],
)
def test_digits(value, error, text):
    assert with_error(value, error) == text


@settings(max_examples=200, derandomize=True, deadline=None)
@given(SIZES, SIZES, st.sampled_from([-1, 1]))
def test_a_number_as_shown_is_the_number(size, error, sign):
    value = sign * size
    assert float(number(value)) == pytest.approx(value, rel=5.1e-6)
    shown, _, margin = with_error(value, error).partition(" ± ")
    assert abs(float(shown) - value) <= (0.51 * error if margin else 5.1e-6 * size)
    assert not margin or float(margin) == pytest.approx(error, rel=0.051)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.text('ab, "', max_size=4) | st.just("none"), min_size=1, unique=True))
def test_a_list_of_labels_can_be_read_back(names):
    line = joined(list(map(quoted, names)))
    assert line != "none"
    assert next(csv.reader([line], skipinitialspace=True, escapechar="\\")) == names


def test_tuples_need_no_quotation_marks_and_alike_labels_differ():
    assert (
        joined(list(map(quoted, names_of([(0, (1, 2)), "a, b", "(c"]))))
        == '(0, (1, 2)), "a, b", "(c"'
    )
    assert names_of([1, "1", 2]) == ["1", "'1'", "2"]


def test_rounding_is_not_shown_as_a_slope_or_a_control():
    problem = models.qubo({"a": 3 + (T - 1) ** 2, "b": 1, (): -3}, {T: (0, 3)}, sense="max")
    result = optimizer().run(problem, budget=20)
    assert rows(result)["gradient"] == "t: 4"
    noisy = replace(result, gradient={"t": 5.278177895e-11}, controls={"t": 3e-13}, value=3.0)
    assert (rows(noisy)["gradient"], rows(noisy)["controls"]) == ("t: 0", "t = 0")


def test_an_answer_keeps_its_models_words_in_a_file(tmp_path):
    ring = {("A", "B"): 1, ("B", "C, D"): 1, ("C, D", "E"): 1, ("E", "A"): 1}
    result = optimizer().run(models.tour(ring | {("A", "C, D"): 5, ("B", "E"): 5}), budget=60)
    result.save(tmp_path / "tour.json")
    loaded = BilevelResult.load(tmp_path / "tour.json")
    assert loaded.description == result.description
    assert rows(loaded)["best tour"] == "4"
    assert rows(loaded)["stops"] in ('A → B → "C, D" → E → A', 'A → E → "C, D" → B → A')


def test_integers_are_listed_by_value_in_any_bitstring():
    terms = {("x", "x"): 1, "x": -2 * T, "y": -1}
    problem = models.qubo(terms, {T: (-2, 3)}, ranges={"x": (-2, 3)})
    result = optimizer(256).run(problem, budget=20)
    assert rows(result)["problem"] == "Integer problem: 2 variables"
    assert rows(result)["variables"] == "x = 3, y = 1"
    words, changes = result.description, []
    for switch in result.switch_points():
        pair = [decoded(words, result.best, one) for one in (switch.before, switch.after)]
        assert pair[1].assignment == problem.decode(switch.after, {"t": 0}).assignment
        changes.append(change_text(words, *pair, 5))
    assert changes == [f"x = {x}" for x in range(-1, 4)]


def test_a_leader_is_not_called_a_worst_case_and_says_if_it_is_verified():
    problem = models.interdiction({"a": 5, "b": 3}, models.Constraint({"a": 1, "b": 1}, "<=", 1), 1)
    for verify, text in ((0, "3 (unverified)"), (2, "3 (verified by 1 exact solve)")):
        shown = rows(optimizer().run(problem, budget=20, verify=verify))
        assert shown["controls"] == "remove_a = 1, remove_b = 0"
        assert (shown["value left"], shown["items"]) == (text, "b")


def test_of_many_controls_those_at_zero_are_only_counted():
    worth = dict(zip("abcdef", range(6, 0, -1), strict=True))
    one = models.Constraint(dict.fromkeys(worth, 1), "<=", 1)
    result = optimizer(256).run(models.interdiction(worth, one, 2), budget=60)
    assert rows(result)["controls"] == "remove_a = 1, remove_b = 1; the other 4 are 0"


class TestSearched:
    """The best bitstring is all ones below t = 0.3, and all zeros above."""

    problem = models.qubo({k: (k + 1) * (T - 0.3) for k in range(15)}, {T: (0, 1)})

    def test_a_run_searches_around_its_answer(self):
        result = optimizer().run(self.problem, budget=150)
        searched = result.envelope().searched
        assert result.controls["t"] == 0
        assert searched[0] == pytest.approx((0, 0.05))
        assert not any(low <= 0.3 <= high for low, high in searched)

    def test_a_sweep_searches_around_its_settings(self, tmp_path):
        few = optimizer().sweep(self.problem, [0.2, 0.3, 0.8], budget=90)
        assert searched_text(few[0].envelope()) == "0.15 to 0.35, 0.75 to 0.85"
        few[0].save(tmp_path / "one.json")
        assert BilevelResult.load(tmp_path / "one.json").envelope() == few[0].envelope()
        even = optimizer().sweep(self.problem, np.linspace(0, 1, 11), budget=200)
        assert even[0].envelope().searched == ((0, 1),)

    def test_rows_at_other_values_of_another_control_do_not_count(self):
        terms = {k: T - Parameter("u") * k for k in range(15)}
        problem = models.qubo(terms, {"t": (0, 1), "u": (0, 1)})
        grid = [{"t": 0.2, "u": 0.0}, {"t": 0.8, "u": 1.0}]
        sweep = optimizer().sweep(problem, grid, budget=60)
        assert [searched_text(one.envelope("t")) for one in sweep] == [
            "0.15 to 0.25",
            "0.75 to 0.85",
        ]

    def test_with_every_bitstring_seen_the_whole_curve_is_exact(self):
        graph = nx.Graph([(0, 1, {"weight": 1}), (1, 2, {"weight": 2}), (0, 2, {"weight": T})])
        result = optimizer().run(models.maxcut(graph, {T: (0, 3)}), budget=40)
        assert {one.bitstring for one in result.solutions()} == {
            *map("".join, product("01", repeat=3))
        }
        assert searched_text(result.envelope()) == "all of it"
