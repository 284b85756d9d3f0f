"""A leader and a follower, from one program and the follower's part of it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import partial

from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.models.operators import Coefficient
from qiskit_crid.models.programs import ProgramRow, Variable
from qiskit_crid.models.readers.highs import check_feasible
from qiskit_crid.models.readers.mibs_aux import TwoLevels
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.leader import Ties


def narrowed(levels: TwoLevels) -> TwoLevels:
    """With the bounds that the rows imply. The follower heeds only its own rows."""
    program = levels.program
    leaders = [v.label for v in program.variables if v.label not in levels.costs]
    own_rows = [row for place, row in enumerate(program.rows) if place in levels.rows]
    program = program.narrowed(leaders).narrowed(levels.costs, own_rows)
    return TwoLevels(program, levels.costs, levels.rows, levels.sense)


def leader_follower_problem(levels: TwoLevels, ties: Ties = "optimistic") -> LeaderFollowerProblem:
    """The leader's variables become controls, and the follower's become qubits.

    In MibS's files, ties go the leader's way.
    """
    tight = narrowed(levels)
    problem = _as_stated(tight, ties)
    if tight != levels and all(variable.is_bounded for variable in levels.program.variables):
        problem.earlier = partial(_as_stated, levels, ties)
    return problem


def _as_stated(levels: TwoLevels, ties: Ties) -> LeaderFollowerProblem:
    program, costs = levels.program, levels.costs
    leaders = {v.label: v for v in program.variables if v.label not in costs}
    ranges = {v.label: _range(v, v.label in leaders) for v in program.variables}
    own = {label: ranges[label] for label in ranges if label in costs}
    if not leaders:
        raise ValueError(
            "the AUX file gives every variable to the follower, and none to the leader"
        )
    marked = [row for place, row in enumerate(program.rows) if place in levels.rows]
    upper = [row for place, row in enumerate(program.rows) if place not in levels.rows]
    check_feasible(program.variables, marked, "whatever the leader does, the follower")
    check_feasible(program.variables, [*marked, *upper], "the problem")
    # A row with none of the follower's variables only limits the leader.
    lower = [row for row in marked if not own.keys().isdisjoint(row.coefficients)]
    upper += [row for row in marked if own.keys().isdisjoint(row.coefficients)]

    controls = {label: Parameter(str(label)) for label in leaders}
    links = _interdictions(lower, upper, leaders, own)
    lower = [row for row in lower if all(row is not link for link, _ in links.values())]
    left: dict[Hashable, Coefficient] = {
        item: 1 - controls[bit] for item, (_, bit) in links.items()
    }

    def bounds_of(names: set[str]) -> dict[str, tuple[float, float]]:
        return {str(label): ranges[label] for label in leaders if label in names}

    terms = {(label,): cost * left.get(label, 1) if cost else 0.0 for label, cost in costs.items()}
    used = parameter_names(terms.values())
    wide = {
        label: (int(low), int(high)) for label, (low, high) in own.items() if (low, high) != (0, 1)
    }
    follower = qubo(terms, bounds_of(used), sense=levels.sense, variables=own, ranges=wide or None)
    held = [
        _with_controls_in_bound(one, controls) for row in lower for one in row.constraints(ranges)
    ]
    if held:
        new = parameter_names(one.bound for one in held) - used
        follower = constrain(follower, held, bounds_of(new))
        used = used | new

    objective: dict[tuple[Hashable, ...], Coefficient] = {}
    for key, value in program.objective.items():
        labels = tuple(label for label in key if label in own)
        factors = [controls[label] if label in leaders else left.get(label, 1) for label in key]
        objective[labels] = objective.get(labels, 0.0) + math.prod(factors, start=value)
    limits = [one for row in upper for one in row.constraints(ranges)]
    # A control must appear somewhere, and a file's column need not.
    present = (
        used | parameter_names(objective.values()) | {k for c in limits for k in c.coefficients}
    )
    limits += [Constraint({k: 1}, "<=", ranges[k][1]) for k in leaders if k not in present]
    return LeaderFollowerProblem(
        follower,
        objective,
        program.sense,
        bounds=bounds_of(set(map(str, leaders)) - used),
        integers=[str(label) for label, variable in leaders.items() if variable.integer],
        constraints=limits,
        ties=ties,
    )


def _range(variable: Variable, leads: bool) -> tuple[float, float]:
    try:
        return variable.whole_range() if variable.integer or not leads else variable.real_range()
    except ValueError as error:
        raise ValueError(f"the {'leader' if leads else 'follower'}'s {error}") from None


def _with_controls_in_bound(
    constraint: Constraint, controls: Mapping[Hashable, Parameter]
) -> Constraint:
    """Move the leader's terms to the right-hand side."""
    given = constraint.coefficients
    bound = constraint.bound - sum(c * controls[k] for k, c in given.items() if k in controls)
    rest = {label: c for label, c in given.items() if label not in controls}
    return Constraint(rest, constraint.relation, bound, slack=False)


def _interdictions(
    lower: list[ProgramRow],
    upper: list[ProgramRow],
    leaders: Mapping[Hashable, Variable],
    own: Mapping[Hashable, tuple[float, float]],
) -> dict[Hashable, tuple[ProgramRow, Hashable]]:
    """The rows y ≤ u·(1 − x) that can be stated as a profit p·(1 − x)·y, as {y: (row, x)}.

    That form keeps every shot feasible at every x, so far fewer are needed. It has the same
    optimum if lowering y never breaks one of the follower's rows, and no row of the leader's has y.
    """
    needed = {label for row in upper for label in row.coefficients}
    needed |= {
        label
        for row in lower
        for label, c in row.coefficients.items()
        if math.isfinite(row.low if c > 0 else row.high)
    }
    links = {}
    for row in lower:
        items = [label for label in row.coefficients if label in own]
        bits = [label for label in row.coefficients if label in leaders]
        if len(items) == len(bits) == 1 and items[0] not in needed:
            (item,), (bit,) = items, bits
            weight = row.coefficients[item]
            limit = row.high if weight > 0 else row.low
            if (
                leaders[bit] == Variable(bit)
                and own[item][0] == 0
                and row.coefficients[bit] == limit
                and limit / weight >= own[item][1]
            ):
                links[item] = (row, bit)
    return links
