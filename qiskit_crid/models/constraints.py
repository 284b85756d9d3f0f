"""Linear constraints on any problem, held by penalties, by multipliers or by judging each shot."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.box import Bounds, by_name
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.measurement.bits import pack
from qiskit_crid.models.operators import Term, combine, product_of_bits, with_new_bounds
from qiskit_crid.models.penalties import (
    MARGIN,
    LinearConstraint,
    flip_bounds,
    penalty_terms,
    safe_costs,
    slack_bits,
)
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.conditions import Conditions, Inequality
from qiskit_crid.problem.constraint import Constraint as Constraint
from qiskit_crid.problem.constraint import as_constraints, inequalities
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import Sense, listed


def constrain(
    problem: BilevelProblem,
    constraints: Constraint | Iterable[Constraint] = (),
    bounds: Bounds | None = None,
    *,
    integers: Iterable[str | Parameter] = (),
) -> BilevelProblem:
    """The problem with constraints added. A run then reports its best feasible sample.

    Args:
        problem: Any problem, constrained already or not.
        constraints: One or several.
        bounds: For new parameters in the constraints, and for multipliers if the automatic range
            does not suit.
        integers: Controls that are to take whole values only.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> worth = models.qubo({"tent": 9, "stove": 6, "rope": 4}, sense="max")
        >>> fits = models.Constraint({"tent": 5, "stove": 3, "rope": 2}, "<=", 6)
        >>> BilevelOptimizer(seed=7).run(models.constrain(worth, fits)).best.assignment
        {'tent': 0, 'stove': 1, 'rope': 1}
    """
    if not isinstance(problem, BilevelProblem):
        raise TypeError(f"problem must be a BilevelProblem, got {type(problem).__name__}")
    base, held, ranges = take_apart(problem)
    if isinstance(integers, str | Parameter):
        integers = [integers]
    added = as_constraints(constraints)
    whole = by_name("integers", dict.fromkeys(integers))
    constrained = ConstrainedProblem(
        base, [*held, *added], ranges | by_name("bounds", bounds), [*problem.integers, *whole]
    )
    constrained.description = problem.description
    if (earlier := problem.earlier) is not None:
        constrained.earlier = lambda: constrain(earlier(), added, bounds, integers=whole)
    return constrained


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
        integers: list[str],
    ) -> None:
        self.parts = base, constraints, bounds
        objective = base.hamiltonian
        width = base.hamiltonian.num_qubits
        objective.core.terms.require_diagonal("constrain")
        sides = [inequalities(one, base.decoder.encoding) for one in constraints]
        rows = [_row(one, side[0]) for one, side in zip(constraints, sides, strict=True)]
        flips, span = flip_bounds(objective)
        fixed = [row for row in rows if row is not None]
        if len(fixed) < len(rows):
            # The flip that repairs a fixed row may break one that depends on controls, so a penalty
            # must outweigh the objective's whole range, and not only that flip.
            flips = np.full_like(flips, span)
        costs = iter(safe_costs(fixed, flips, span))
        multipliers: list[tuple[str, bool]] = []
        # Terms that cancel bring the constraints' own controls into the family.
        terms = idle_terms(parameter_names(c for side in sides for c in side[0].values()))
        prices: list[Term] = []
        slacks: list[tuple[LinearConstraint, list[int]]] = []
        classical: list[bool] = []
        ranges = dict(objective.bounds)
        outer_sense = base.outer_sense
        total = width
        for constraint, side, row in zip(constraints, sides, rows, strict=True):
            classical += [_is_classical(constraint, row)] * len(side)
            safe = 0.0 if row is None else next(costs)
            if row is None or classical[-1]:
                continue
            if constraint.multiplier is None or constraint.penalty is not None:
                weight = safe if constraint.penalty is None else constraint.penalty / row.scale**2
                penalty, slack = penalty_terms(row, weight, total)
                if slack:
                    slacks.append((row, slack))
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
                priced = _violation(row, Parameter(name))
                terms += priced
                prices += priced
        ranges = with_new_bounds(ranges, bounds, objective.bounds, (c for _, c in terms))
        sign = 1.0 if base.sense == "min" else -1.0
        placed = [(1.0, objective, range(width))]
        family = combine(placed, [(qubits, sign * c) for qubits, c in terms], total, ranges)
        ansatz = base.ansatz if total == width else None
        super().__init__(family, base.sense, outer_sense, ansatz=ansatz, integers=integers)
        idle = idle_terms(parameter_names(coefficient for _, coefficient in terms))
        unpenalized = BilevelProblem(combine(placed, idle, total, ranges), integers=integers)
        box = self.hamiltonian.core.box
        self.decoder = _ConstraintDecoder(
            Decoder(
                unpenalized.hamiltonian,
                base.decoder.encoding,
                Conditions([one for side in sides for one in side], width, box),
                np.array(classical, dtype=bool),
                MARGIN * (span or 1.0),
            ),
            slacks,
            multipliers,
        )
        owners = [one for one, side in zip(constraints, sides, strict=True) for _ in side]
        self.decoder.priced = np.array([one.multiplier is not None for one in owners], dtype=bool)
        self.decoder.equalities = np.array([one.relation == "==" for one in owners], dtype=bool)
        self.decoder.own_penalties = any(one.penalty is not None for one in constraints)
        if prices:
            signed = [(qubits, sign * c) for qubits, c in prices]
            self.decoder.lagrangian = combine(placed, idle + signed, total, ranges)
        self.decoder.counts = [
            (row.qubits, round(row.bound / row.weights[0]))
            for row in fixed
            if row.equality and len(set(row.weights)) == 1
        ]


def idle_terms(names: Iterable[str]) -> list[Term]:
    """Terms that cancel, and so keep controls in an operator that does not depend on them."""
    return [((), sign * Parameter(name)) for name in sorted(names) for sign in (1.0, -1.0)]


def _is_classical(constraint: Constraint, row: LinearConstraint | None) -> bool:
    """Whether a constraint gets no term in the family, so that each shot must be judged."""
    if row is None:
        why = "depends on controls"
    elif constraint.multiplier is not None and constraint.penalty is None:
        return False
    elif not row.scale:
        why = "has coefficients with no common step"
    elif not constraint.slack and row.room > 1:
        why = "may have no slack"
    else:
        return False
    if constraint.penalty is not None or constraint.multiplier is not None:
        extra = "multiplier" if constraint.penalty is None else "penalty"
        raise ValueError(
            f"the constraint on {listed(constraint.coefficients)} {why}, so each shot is judged "
            f"classically; leave out its {extra}"
        )
    return True


def _row(constraint: Constraint, inequality: Inequality) -> LinearConstraint | None:
    """The constraint in plain numbers, unless it depends on controls."""
    if parameter_names(inequality.values()):
        return None
    used = {qubit: c for qubit, c in inequality.items() if qubit is not None and c}
    row = LinearConstraint(
        np.array(list(used), dtype=np.intp),
        np.array(list(used.values()), dtype=float),
        -float(inequality[None]),
        constraint.relation == "==",
    )
    least = row.weights.clip(max=0).sum()
    most = row.weights.clip(min=0).sum()
    if row.bound + row.tolerance < least or (row.equality and row.bound - row.tolerance > most):
        raise ValueError(
            f"no bitstring can meet the constraint on {listed(constraint.coefficients)} "
            f"{constraint.relation} {constraint.bound:g}"
        )
    return row


def _violation(row: LinearConstraint, multiplier: Parameter) -> list[Term]:
    """multiplier·(weights·x − bound)."""
    terms: list[Term] = [((), -row.bound * multiplier)]
    for qubit, weight in zip(row.qubits.tolist(), row.weights.tolist(), strict=True):
        terms += product_of_bits([qubit], weight * multiplier)
    return terms


class _ConstraintDecoder(Decoder):
    """Also knows each row's slack qubits, and each multiplier and whether it prices an equality."""

    def __init__(
        self,
        plain: Decoder,
        slacks: list[tuple[LinearConstraint, list[int]]],
        multipliers: list[tuple[str, bool]],
    ) -> None:
        super().__init__(
            plain.objective, plain.encoding, plain.conditions, plain.classical, plain.cost
        )
        self._slacks = slacks
        self._multipliers = multipliers
        self.multipliers = tuple(name for name, _ in multipliers)

    def caveat(self, controls: Floats) -> str:
        bounds = self.objective.bounds
        values = self.objective.core.box.named(controls)
        # An inequality's multiplier rightly ends at 0 if the constraint is not tight.
        stuck = [
            name
            for name, equality in self._multipliers
            if bounds[name][0] < bounds[name][1]
            and np.isclose(
                values[name], bounds[name] if equality else bounds[name][1], 1e-9, 0
            ).any()
        ]
        advice = "wider bounds may tighten the value"
        return f" Multipliers {listed(stuck)} ended on a bound: {advice}." if stuck else ""

    def repair_slack(self, bits: Bits) -> Bits:
        if not self._slacks:
            return super().repair_slack(bits)
        ones = self.variable_bits(bits)
        return pack(np.hstack([ones, *(slack_bits(*slack, ones) for slack in self._slacks)]))
