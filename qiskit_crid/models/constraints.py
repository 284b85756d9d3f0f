"""Linear constraints on any problem, by penalties or by multipliers that the run tunes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
import scipy
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.hamiltonian.box import Bounds, by_name
from qiskit_crid.hamiltonian.family import ParametricHamiltonian, parameter_names
from qiskit_crid.measurement.bits import pack, unpack
from qiskit_crid.models.operators import Term, combine, product_of_bits, with_new_bounds
from qiskit_crid.models.penalties import Row, flip_bounds, penalty_terms, safe_costs, slack_bits
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.checks import Sense, check_choice, check_positive, check_real, listed


@dataclass(frozen=True)
class Constraint:
    """Σ coefficient·variable, in some relation to a number.

    By default it is held by a penalty large enough that the optimum is feasible. An inequality's
    penalty may add slack qubits.

    Attributes:
        coefficients: By variable label.
        relation: `"=="`, `"<="` or `">="`.
        bound: The right-hand side.
        penalty: The cost of the squared violation, in place of the automatic one.
        multiplier: The name of a new control that prices the violation, in place of a penalty
            (or beside one that is given). It needs no extra qubit and makes the problem min-max.
    """

    coefficients: Mapping[Hashable, float]
    relation: Literal["==", "<=", ">="]
    bound: float
    _: KW_ONLY
    penalty: float | ParameterExpression | None = None
    multiplier: str | Parameter | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping):
            raise TypeError(f"coefficients must map labels to numbers, got {self.coefficients!r}")
        checked = {
            k: check_real(f"the coefficient of {k!r}", c) for k, c in self.coefficients.items()
        }
        object.__setattr__(self, "coefficients", checked)
        check_choice("relation", self.relation, ("==", "<=", ">="))
        check_real("bound", self.bound)
        if not (self.penalty is None or isinstance(self.penalty, ParameterExpression)):
            check_positive("penalty", self.penalty)
        if not (self.multiplier is None or isinstance(self.multiplier, str | Parameter)):
            raise TypeError(f"multiplier must be a name or a Parameter, got {self.multiplier!r}")


def constrain(
    problem: BilevelProblem,
    constraints: Constraint | Iterable[Constraint],
    bounds: Bounds | None = None,
) -> BilevelProblem:
    """The problem with constraints added. A run then reports its best feasible sample.

    Args:
        problem: Any problem, constrained already or not.
        constraints: One or several.
        bounds: For parameters in a penalty, and for multipliers if the automatic range does
            not suit.
    """
    if not isinstance(problem, BilevelProblem):
        raise TypeError(f"problem must be a BilevelProblem, got {type(problem).__name__}")
    added = [constraints] if isinstance(constraints, Constraint) else list(constraints)
    if not all(isinstance(constraint, Constraint) for constraint in added):
        raise TypeError("constraints must be Constraint objects")
    base, held, ranges = take_apart(problem)
    return ConstrainedProblem(base, [*held, *added], ranges | by_name("bounds", bounds))


def take_apart(
    problem: BilevelProblem,
) -> tuple[BilevelProblem, list[Constraint], dict[str, tuple[float, float]]]:
    """The unconstrained problem, its constraints, and the bounds that were given for them."""
    if isinstance(problem, ConstrainedProblem):
        return problem.parts
    return problem, [], {}


def _opposed(problem: BilevelProblem) -> Sense:
    """The outer sense that opposes the bitstring, if the problem's own controls can share it."""
    box = problem.hamiltonian.core.box
    if problem.sense == problem.outer_sense and box.width.any():
        raise ValueError(
            f"multipliers must oppose the bitstring, while {listed(box.names)} go with it, and one "
            "problem has one outer_sense; give those controls equal bounds or the opposite sense"
        )
    return "max" if problem.sense == "min" else "min"


class ConstrainedProblem(BilevelProblem):
    """Measures the objective with its penalties, and judges feasible bitstrings without them."""

    def __init__(
        self,
        base: BilevelProblem,
        constraints: list[Constraint],
        bounds: dict[str, tuple[float, float]],
    ) -> None:
        self.parts = base, constraints, bounds
        objective, width = base.hamiltonian, base.hamiltonian.num_qubits
        qubit = {label: index for index, label in enumerate(base.variables)}
        rows = [_row(constraint, qubit) for constraint in constraints]
        flips, span = flip_bounds(objective)
        costs = safe_costs(rows, flips, span)
        multipliers: list[tuple[str, bool]] = []
        terms: list[Term] = []
        slacks: list[tuple[Row, list[int]]] = []
        ranges = dict(objective.bounds)
        outer_sense, total = base.outer_sense, width
        for constraint, row, safe in zip(constraints, rows, costs, strict=True):
            if constraint.multiplier is None or constraint.penalty is not None:
                weight = safe if constraint.penalty is None else constraint.penalty / row.scale**2
                penalty, slack = penalty_terms(row, weight, total)
                slacks += [(row, slack)] * bool(slack)
                total += len(slack)
                terms += penalty
            if constraint.multiplier is not None:
                outer_sense = _opposed(base)
                name = getattr(constraint.multiplier, "name", constraint.multiplier)
                if name in ranges:
                    raise ValueError(
                        f"a multiplier must have a name of its own, got {name!r} twice"
                    )
                reach = safe / min(np.abs(row.weights), default=1.0)
                multipliers.append((name, row.equality))
                ranges[name] = (-reach if row.equality else 0.0, reach)
                terms += _violation(row, Parameter(name))
        ranges = with_new_bounds(ranges, bounds, objective.bounds, (c for _, c in terms))
        sign = 1.0 if base.sense == "min" else -1.0
        placed = [(1.0, objective, range(width))]
        family = combine(placed, [(qubits, sign * c) for qubits, c in terms], total, ranges)
        super().__init__(family, base.sense, outer_sense, range(total))
        unpenalized = _widened(objective, family, terms)
        self.decoder = _ConstraintDecoder(unpenalized, base.variables, rows, slacks, multipliers)


def _row(constraint: Constraint, qubit: Mapping[Hashable, int]) -> Row:
    if unknown := [label for label in constraint.coefficients if label not in qubit]:
        raise ValueError(f"a constraint must use the problem's variables, got {listed(unknown)}")
    used = {qubit[label]: c for label, c in constraint.coefficients.items() if c}
    sign = -1.0 if constraint.relation == ">=" else 1.0
    row = Row(
        np.array(list(used), dtype=np.intp),
        sign * np.array(list(used.values()), dtype=float),
        sign * constraint.bound,
        constraint.relation == "==",
    )
    least, most = row.weights.clip(max=0).sum(), row.weights.clip(min=0).sum()
    if row.bound + row.tolerance < least or (row.equality and row.bound - row.tolerance > most):
        raise ValueError(
            f"no bitstring can meet the constraint on {listed(constraint.coefficients)} "
            f"{constraint.relation} {constraint.bound:g}"
        )
    return row


def _violation(row: Row, multiplier: Parameter) -> list[Term]:
    terms: list[Term] = [((), -row.bound * multiplier)]
    for qubit, weight in zip(row.qubits.tolist(), row.weights.tolist(), strict=True):
        terms += product_of_bits([qubit], weight * multiplier)
    return terms


def _widened(
    objective: ParametricHamiltonian, family: ParametricHamiltonian, terms: list[Term]
) -> ParametricHamiltonian:
    """The objective alone, on the qubits and controls of the penalized family."""
    names = sorted(parameter_names(coefficient for _, coefficient in terms))
    # Terms that cancel keep each new control in the operator.
    idle: list[Term] = [((), sign * Parameter(name)) for name in names for sign in (1.0, -1.0)]
    placed = [(1.0, objective, range(objective.num_qubits))]
    return combine(placed, idle, family.num_qubits, family.bounds)


class _ConstraintDecoder(Decoder):
    def __init__(
        self,
        objective: ParametricHamiltonian,
        variables: tuple[Hashable, ...],
        rows: list[Row],
        slacks: list[tuple[Row, list[int]]],
        multipliers: list[tuple[str, bool]],
    ) -> None:
        super().__init__(objective, variables)
        self._rows, self._slacks, self._multipliers = rows, slacks, multipliers

    def caveat(self, controls: Floats) -> str:
        bounds, values = self.objective.bounds, self.objective.core.box.named(controls)
        stuck = [
            name
            for name, equality in self._multipliers
            if bounds[name][0] < bounds[name][1]
            and np.isclose(values[name], bounds[name][not equality :], 1e-9, 0).any()
        ]
        advice = "wider bounds may tighten the value"
        return f" Multipliers {listed(stuck)} ended on a bound: {advice}." if stuck else ""

    def repair_slack(self, bits: Bits) -> Bits:
        if not self._slacks:
            return bits
        ones = unpack(bits, len(self.variables))
        return pack(np.hstack([ones, *(slack_bits(*slack, ones) for slack in self._slacks)]))

    def feasible(self, bits: Bits) -> Flags:
        rows, width = self._rows, len(self.variables)
        feasible = np.ones(len(bits), dtype=bool)
        if not rows:
            return feasible
        starts = np.cumsum([0] + [len(row.qubits) for row in rows])
        entries = [np.concatenate([getattr(row, n) for row in rows]) for n in ("weights", "qubits")]
        matrix = scipy.sparse.csr_array((*entries, starts), shape=(len(rows), width))
        high: Floats = np.array([[row.bound + row.tolerance] for row in rows])
        low = np.array([[row.bound - row.tolerance if row.equality else -np.inf] for row in rows])
        for start in range(0, len(bits), 4096):
            sums = matrix @ unpack(bits[start : start + 4096], width).T
            feasible[start : start + 4096] = ((low <= sums) & (sums <= high)).all(axis=0)
        return feasible
