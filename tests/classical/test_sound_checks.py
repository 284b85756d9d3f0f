"""Against brute force, no verdict is false, and `gap` is never too small.

The runs are starved of shots, so that many answers are wrong. `python test_sound_checks.py 3000`
tries that many problems, and counts the verdicts.
"""

import itertools
import math
import sys
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.models import Constraint

SHAPES = {
    "linear": lambda t: t,
    "square": lambda t: (t - 0.3) * (t - 0.3),
    "wave": lambda t: (5 * t).sin() if hasattr(t, "sin") else np.sin(5 * t),
}


class Case:
    """A polynomial in a few integers, whose coefficients may depend on controls in [-1, 2]."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([7, seed])
        count = int(rng.integers(2, 8))
        self.ranges = dict.fromkeys(range(count), (0, 1))
        if rng.random() < 0.3:
            self.ranges[0] = (-2, 3)
        self.names = "stu"[: rng.choice([0, 1, 1, 1, 2, 3])]
        shapes = list(SHAPES) if rng.random() < 0.5 else ["linear"]
        sizes = [1.0] if rng.random() < 0.4 else [1e-3, 1.0, 1.0, 1e3, 1e7]
        self.terms = {(k,): (self.number(sizes), 0.0, None, None) for k in range(count)}
        for place in range(int(rng.integers(len(self.names), 9))):
            key = tuple(
                sorted(rng.choice(count, rng.integers(1, min(count, 3) + 1), replace=False))
            )
            name = self.names[place % len(self.names)] if self.names else None
            key = tuple(map(int, key))
            self.terms[key] = self.number(sizes), self.number(sizes), name, rng.choice(shapes)
        self.names = sorted({name for *_, name, _ in self.terms.values() if name})
        self.rows = []
        for _ in range(rng.choice([0, 0, 1, 2])):
            weights = {k: self.number(sizes[:4:2] + sizes[-1:]) for k in range(count)}
            # Met by some assignment, often with nothing to spare.
            total = sum(w * int(rng.integers(2)) for w in weights.values())
            relation, spare = [("<=", 0.0), ("<=", -0.01), ("<=", 1.0), ("==", 0.0)][
                rng.integers(4)
            ]
            self.rows.append((weights, relation, total + spare))
        self.sense, self.outer = (str(rng.choice(["min", "max"])) for _ in range(2))
        ends = [range(low, high + 1) for low, high in self.ranges.values()]
        self.every = np.array([x for x in itertools.product(*ends) if self.allowed(x)])

    def number(self, sizes):
        return (
            float(self.rng.integers(1, 200) * self.rng.choice([-1, 1]) * self.rng.choice(sizes))
            / 64
        )

    def allowed(self, x):
        for weights, relation, bound in self.rows:
            excess = math.fsum([*(w * x[k] for k, w in weights.items()), -bound])
            if (abs(excess) if relation == "==" else excess) > 2e-6:
                return False
        return True

    def coefficient(self, key, controls):
        base, slope, name, shape = self.terms[key]
        return base + slope * SHAPES[shape](controls[name]) if name else base

    def problem(self):
        symbols = {name: Parameter(name) for name in self.names}
        terms = {key: self.coefficient(key, symbols) for key in self.terms}
        bounds = dict.fromkeys(self.names, (-1, 2))
        plain = models.qubo(
            terms, bounds, sense=self.sense, outer_sense=self.outer, ranges=self.ranges
        )
        rules = [Constraint(*row, slack=False) for row in self.rows]
        return models.constrain(plain, rules) if rules else plain

    def costs(self, assignments, controls):
        """Assignments × settings, with the inner problem's sense made a minimum."""
        total = sum(
            np.outer(
                assignments[:, key].prod(axis=1),
                self.coefficient(key, controls) + 0 * controls["_"],
            )
            for key in self.terms
        )
        return total if self.sense == "min" else -total

    def cost(self, solution, controls):
        x = np.array([[solution.assignment[k] for k in self.ranges]])
        assert self.allowed(x[0])
        return self.costs(x, controls | {"_": 0}).item()

    def inner(self, controls):
        return self.costs(self.every, {"_": 0} | controls).min(axis=0)

    def grid(self):
        axes = [np.linspace(-1, 2, {1: 3001, 2: 61, 3: 16}[len(self.names)]) for _ in self.names]
        grid = dict(zip(self.names, (axis.ravel() for axis in np.meshgrid(*axes)), strict=True))
        return grid | {"_": grid[self.names[0]] if grid else 0}


def verdicts(seed):
    """Run one problem, assert that each check is sound, and give their verdicts."""
    case = Case(seed)
    if not len(case.every):
        return []
    optimizer = BilevelOptimizer(FastSampler(threads=1), shots=1 + seed % 8, seed=seed)
    fixed = bool(case.names) and seed % 5 == 0
    # Half of the problems are kept from enumeration, and so go to HiGHS.
    with patch("qiskit_crid.classical.bitstrings._MOST_ENUMERATED", 22 * (seed % 2)):
        if fixed:
            settings = dict.fromkeys(case.names, (-1, 0.7))
            results = optimizer.sweep(case.problem(), settings, budget=6, max_jobs=2)
        else:
            results = [optimizer.run(case.problem(), budget=5, max_jobs=2)]
    for result in results:
        assert_sound(case, result, fixed)
    return [result.check.verdict for result in results]


def assert_sound(case, result, fixed):
    check, here = result.check, case.inner(result.controls).item()
    assert "failed" not in check.method
    if not result.best.feasible:
        assert check.verdict == "short"
        case.cost(check.solution, result.controls)
        return
    own = min(case.cost(one, result.controls) for one in result.solutions() if one.feasible)
    everywhere = np.array([here]) if fixed else np.append(case.inner(case.grid()), here)
    opposed = case.sense != case.outer
    shortfall = max(own, everywhere.max()) - here if opposed else own - everywhere.min()
    rounding = 1e-13 * sum(abs(a) + abs(b) for a, b, *_ in case.terms.values()) * 27
    assert check.gap is None or check.gap >= shortfall - rounding
    if check.verdict == "optimal":
        assert shortfall <= check.tolerance + rounding
    if check.verdict == "short":
        there = check.controls or result.controls
        better = case.cost(check.solution, there)
        if opposed:
            assert own > here or case.inner(there).item() > here
        else:
            assert better < own - check.tolerance + rounding
            assert check.reference == pytest.approx(check.solution.value, abs=rounding)


def test_checks_of_random_problems_are_sound():
    found = Counter(verdict for seed in range(40) for verdict in verdicts(seed))
    assert min(found["optimal"], found["short"]) >= 8
    assert found["unchecked"] <= 4


@pytest.mark.parametrize(
    ("seed", "verdict"), [(2272, "short"), (4310, "short"), (4682, "unchecked")]
)
def test_a_row_of_millions_beside_thousandths_is_neither_misjudged_nor_refused(seed, verdict):
    assert verdicts(seed) == [verdict]


def test_the_gap_covers_a_second_peak_between_two_samples_of_the_control():
    assert verdicts(10833) == ["optimal"]


if __name__ == "__main__":
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    tally = Counter()
    for seed in range(first, first + int(sys.argv[1])):
        try:
            tally.update(verdicts(seed))
        except AssertionError as error:
            tally["UNSOUND"] += 1
            print(seed, error.__traceback__.tb_next.tb_next.tb_lineno, flush=True)
    print(dict(tally))
