"""A linear or quadratic program, as files and modelling tools state it, and its problem."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import scipy

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.implied_bounds import implied_bounds
from qiskit_crid.models.operators import Coefficient
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.util.checks import Sense


@dataclass(frozen=True)
class Variable:
    """A variable and its range; by default a bit."""

    label: Hashable
    low: float = 0
    high: float = 1
    integer: bool = True

    @property
    def is_bounded(self) -> bool:
        """Whether both of its bounds are finite."""
        return math.isfinite(self.high - self.low)

    def within(self, low: float, high: float) -> Variable:
        """The variable with these narrower bounds. An integer keeps two values, and so a qubit."""
        if self.integer and low == high:
            low, high = (low - 1, high) if low - 1 >= self.low else (low, high + 1)
        return replace(self, low=max(low + 0.0, self.low), high=min(high + 0.0, self.high))

    def real_range(self) -> tuple[float, float]:
        """Its bounds, which must be finite."""
        if not self.is_bounded:
            side = "upper" if math.isfinite(self.low) else "lower"
            raise ValueError(
                f"variable {self.label!r} is unbounded, and the rows do not limit it; give it a "
                f"finite {side} bound"
            )
        if self.low > self.high:
            raise ValueError(f"variable {self.label!r} has a lower bound above its upper bound")
        return self.low, self.high

    def whole_range(self) -> tuple[int, int]:
        """Its least and greatest value, refusing a variable that qubits cannot hold."""
        if not self.integer and not (self.low == self.high == round(self.low, 0)):
            raise ValueError(
                f"variable {self.label!r} is continuous, and qubits hold only whole numbers; "
                "declare it binary or integer"
            )
        self.real_range()
        if math.ceil(self.low) > math.floor(self.high):
            raise ValueError(
                f"variable {self.label!r} has no whole value from {self.low:g} to {self.high:g}"
            )
        return math.ceil(self.low), math.floor(self.high)


@dataclass(frozen=True)
class ProgramRow:
    """A named constraint of a program: low ≤ Σ coefficient·variable ≤ high."""

    name: str
    coefficients: Mapping[Hashable, float]
    low: float = -math.inf
    high: float = math.inf

    def constraints(self, ranges: Mapping[Hashable, tuple[float, float]]) -> list[Constraint]:
        """The sides of the row that can bind, refusing a row that nothing in `ranges` meets."""
        ends = [sorted(c * end for end in ranges[k]) for k, c in self.coefficients.items() if c]
        least = sum(end[0] for end in ends)
        most = sum(end[1] for end in ends)
        low, high = max(least, self.low), min(most, self.high)
        if low > high and not math.isclose(low, high, abs_tol=1e-9):
            raise ValueError(
                f"row {self.name!r} can never be met: within the variables' bounds its sum is "
                f"from {least:g} to {most:g}, and it must be from {self.low:g} to {self.high:g}"
            )
        sides: list[tuple[Literal["==", "<=", ">="], float]] = []
        if self.low == self.high and ends:
            sides.append(("==", self.low))
        else:
            if self.low > least:
                sides.append((">=", self.low))
            if self.high < most:
                sides.append(("<=", self.high))
        return [Constraint(self.coefficients, *side, slack=False) for side in sides]


@dataclass(frozen=True)
class Program:
    """An objective over some variables, under linear rows.

    Attributes:
        objective: The coefficient of each product of variables, keyed by a tuple of their labels.
            `()` is the constant, and `(a, a)` a square.
    """

    variables: Sequence[Variable]
    objective: Mapping[tuple[Hashable, ...], Coefficient]
    rows: Sequence[ProgramRow] = ()
    sense: Sense = "min"

    def without_helpers(self) -> Program:
        """The same program without the continuous variables that exporters add.

        CPLEX writes a range as an equality with a slack variable, which is in that row alone. Pyomo
        adds a variable that a row of its own fixes to a constant.
        """
        variables = {variable.label: variable for variable in self.variables}
        rows = list(self.rows)
        places: dict[Hashable, list[int]] = {v.label: [] for v in self.variables if not v.integer}
        for index, row in enumerate(rows):
            for label in row.coefficients.keys() & places.keys():
                places[label].append(index)
        priced = {label for key in self.objective for label in key}
        for label in [label for label, indices in places.items() if len(indices) == 1]:
            helper, row = variables[label], rows[places[label][0]]
            others = {key: c for key, c in row.coefficients.items() if key != label}
            if row.low != row.high or not (factor := row.coefficients[label]):
                continue
            if not others and helper.low <= (value := row.low / factor) <= helper.high:
                variables[label] = replace(helper, low=value, high=value)
            elif others and label not in priced:
                least, most = sorted((factor * helper.low, factor * helper.high))
                rows[places[label][0]] = ProgramRow(
                    row.name, others, row.low - most, row.high - least
                )
                del variables[label]
        return replace(self, variables=list(variables.values()), rows=rows)

    def narrowed(
        self, labels: Collection[Hashable] | None = None, rows: Sequence[ProgramRow] | None = None
    ) -> Program:
        """The same program, with the bounds that its rows imply. Bits are left as they are.

        Args:
            labels: The variables to narrow; by default all.
            rows: The rows to heed; by default all. A follower heeds only its own.
        """
        wanted = [
            (labels is None or v.label in labels) and v.high - v.low > (1 if v.integer else 0)
            for v in self.variables
        ]
        place = {variable.label: index for index, variable in enumerate(self.variables)}
        sides = [
            ({place[label]: sign * c for label, c in row.coefficients.items() if c}, sign * limit)
            for row in (self.rows if rows is None else rows)
            for sign, limit in ((1.0, row.high), (-1.0, row.low))
            if math.isfinite(limit) and any(row.coefficients.values())
        ]
        if not (any(wanted) and sides):
            return self
        matrix = scipy.sparse.csr_array(
            (
                [c for side, _ in sides for c in side.values()],
                [column for side, _ in sides for column in side],
                np.cumsum([0, *(len(side) for side, _ in sides)]),
            ),
            shape=(len(sides), len(place)),
        )
        bounds = implied_bounds(
            matrix,
            np.array([limit for _, limit in sides]),
            np.array([(v.low, v.high) for v in self.variables], dtype=float),
            np.array([v.integer for v in self.variables]),
            np.array(wanted),
        )
        if bounds is None:
            if all(variable.is_bounded for variable in self.variables):
                return self  # Later checks name the row that cannot be met.
            raise ValueError("there is no feasible answer: the rows contradict each other")
        variables = [
            variable.within(*sorted(pair)) if narrow else variable
            for variable, pair, narrow in zip(self.variables, bounds.tolist(), wanted, strict=True)
        ]
        return replace(self, variables=variables)

    def extent(self) -> tuple[int, int]:
        """About how many qubits and terms its problem has, without building it."""
        spans = {v.label: v.high - v.low for v in self.variables}
        bits = {k: int(s).bit_length() if math.isfinite(s) else 1 for k, s in spans.items()}
        terms = sum(math.prod(bits[label] for label in key) for key in self.objective)
        widths = [(sum(bits[label] for label in row.coefficients), row) for row in self.rows]
        # An equality's penalty couples all of its qubits.
        pairs = sum(n * (n - 1) // 2 if row.low == row.high else n // 2 for n, row in widths)
        qubits = sum(bits.values())
        return qubits, terms + min(pairs, qubits * qubits // 2 + len(self.rows))


def program_problem(program: Program, bounds: Bounds | None = None) -> BilevelProblem:
    """The problem, with the program's labels, sense, constant and rows.

    Each integer takes only the qubits for the values that the rows allow.
    """
    declared = program.without_helpers()
    narrowed = declared.narrowed()
    problem = _as_stated(narrowed, bounds)
    if narrowed != declared and all(variable.is_bounded for variable in declared.variables):
        problem.earlier = partial(_as_stated, declared, bounds)
    return problem


def _as_stated(program: Program, bounds: Bounds | None) -> BilevelProblem:
    ranges = {variable.label: variable.whole_range() for variable in program.variables}
    wide = {label: span for label, span in ranges.items() if span != (0, 1)}
    terms = dict(program.objective)
    problem = qubo(terms, bounds, sense=program.sense, variables=ranges, ranges=wide or None)
    constraints = [constraint for row in program.rows for constraint in row.constraints(ranges)]
    return constrain(problem, constraints) if constraints else problem
