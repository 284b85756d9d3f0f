"""Bounds derived from the rows keep every feasible point, and save qubits."""

import itertools
import math

import numpy as np
import pytest

from qiskit_crid.models import weighted_sum
from qiskit_crid.models.programs import Program, ProgramRow, Variable, program_problem


def ranges(program):
    return [(variable.low, variable.high) for variable in program.variables]


def over_xy(rows, high=math.inf):
    return Program([Variable("x", 0, high), Variable("y", 0, high)], {("x",): 1, ("y",): 2}, rows)


def test_no_feasible_point_is_cut_off():
    narrowings = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        points = np.array(list(itertools.product(range(-4, 9), repeat=3)))
        # Whole cents, so that this test judges exactly what the rows state in fractions.
        cents = rng.integers(-9, 10, (3, 3)) * 10 ** rng.integers(0, rng.integers(1, 11), (3, 3))
        sums = points @ cents.T
        high = sums[rng.integers(len(points))]
        equal = rng.random(3) < 0.2
        feasible = points[((sums == high) | (~equal & (sums < high))).all(axis=1)]
        rows = [
            ProgramRow(
                "", dict(enumerate(row / 100)), limit / 100 if same else -math.inf, limit / 100
            )
            for row, limit, same in zip(cents, high, equal, strict=True)
        ]
        found = np.array(
            ranges(Program([Variable(k, -4, 8) for k in range(3)], {}, rows).narrowed())
        )
        assert (found[:, 0] <= feasible.min(axis=0)).all(), seed
        assert (found[:, 1] >= feasible.max(axis=0)).all(), seed
        narrowings += (np.diff(found) < 12).any()
    assert narrowings > 75


@pytest.mark.parametrize("declared", [math.inf, 1e9, 1500])
def test_bounds_that_follow_only_from_two_rows_together(declared):
    rows = [ProgramRow("a", {"y": 1, "x": -1}, high=2), ProgramRow("b", {"x": 2, "y": -1}, high=3)]
    assert ranges(over_xy(rows, declared).narrowed()) == [(0, 5), (0, 7)]


def test_only_the_given_rows_narrow_only_the_given_variables():
    rows = [ProgramRow("a", {"x": 1, "y": 2}, high=9), ProgramRow("b", {"y": 1}, high=2)]
    assert ranges(over_xy(rows, 50).narrowed(["y"], rows[:1])) == [(0, 50), (0, 4)]


def test_a_variable_that_the_rows_fix_keeps_a_qubit_and_its_row():
    problem = program_problem(over_xy([ProgramRow("a", {"x": 1, "y": 1}, high=0)]))
    solutions = [problem.decode(bits) for bits in ("00", "01", "10", "11")]
    assert [one.feasible for one in solutions] == [True, False, False, False]


def test_the_problem_with_its_declared_bounds_is_kept_for_old_checkpoints():
    problem = program_problem(over_xy([ProgramRow("a", {"x": 2, "y": 5}, high=7)], 1000))
    assert problem.decoder.encoding.ranges == {"x": (0, 3), "y": (0, 1)}
    assert problem.earlier().decoder.encoding.ranges == {"x": (0, 1000), "y": (0, 1000)}


def test_contradictory_rows_are_not_called_unbounded():
    with pytest.raises(ValueError, match="no feasible answer"):
        program_problem(over_xy([ProgramRow("a", {"x": 1, "y": 1}, high=-1)]))


def test_programs_that_narrow_one_variable_differently_can_still_be_mixed():
    one = program_problem(over_xy([ProgramRow("a", {"x": 1, "y": 1}, high=2)], 7))
    other = program_problem(over_xy([ProgramRow("a", {"x": 1}, high=1)], 7))
    mixed = weighted_sum([one, other], [1, 1])
    solutions = [mixed.decode(f"{bits:06b}") for bits in range(64)]
    feasible = {tuple(one.assignment.values()) for one in solutions if one.feasible}
    assert feasible == {(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)}
