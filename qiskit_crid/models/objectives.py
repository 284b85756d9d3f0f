"""Several objectives as one: a weighted sum, and what `front` measures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.constraints import constrain, take_apart
from qiskit_crid.models.operators import (
    Coefficient,
    Term,
    as_coefficient,
    as_family,
    combine,
    with_new_bounds,
)
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.problem.objectives import Objectives, spread
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import Sense, listed

# What `front` takes: a problem for each objective, in a list or by name, or a portfolio.
Problems: TypeAlias = Iterable[BilevelProblem] | Mapping[str, BilevelProblem] | BilevelProblem
# With more objectives nearly every shot is non-dominated, and a front says little.
MOST_OBJECTIVES = 6


def weighted_sum(
    problems: Iterable[BilevelProblem],
    weights: Sequence[float | ParameterExpression] | None = None,
    bounds: Bounds | None = None,
    *,
    worst_case: bool = False,
) -> BilevelProblem:
    """Mix objectives over the same labels, keeping every constraint.

    The sum has the first problem's sense, and an objective of the other sense is subtracted.

    Args:
        problems: Two or more. A label that several have is one variable.
        weights: One for each. By default they sum to 1, through new controls in [0, 1]: the first
            takes `w0`, the second `w1` of what is left, and so on. `sweep` them for a trade-off.
        bounds: `(low, high)` for each parameter in `weights`.
        worst_case: Let a run find the weights at which the best bitstring does worst.
    """
    parts = list(problems)
    if len(parts) < 2 or not all(isinstance(part, BilevelProblem) for part in parts):
        raise TypeError("problems must be two or more BilevelProblem objects")
    parts = _with_shared_ranges(parts)
    bases, constraints, given = zip(*map(take_apart, parts), strict=True)
    ranges: dict[str, tuple[float, float]] = {}
    for base in bases:
        for name, pair in base.hamiltonian.bounds.items():
            if ranges.setdefault(name, pair) != pair:
                raise ValueError(f"control {name!r} must have the same bounds in every problem")
    own = set(ranges)
    given_weights = weights
    if weights is None:
        weights = _shares(len(parts))
        added = dict.fromkeys(sorted(parameter_names(weights)), (0.0, 1.0))
        if taken := added.keys() & ranges.keys():
            raise ValueError(f"weights must be given, since {min(taken)!r} is already a control")
        ranges |= added
    if len(weights) != len(parts):
        raise ValueError(f"weights must be {len(parts)}, one for each problem, got {len(weights)}")

    first = bases[0]
    # The weights go as the first problem's controls do, unless other free controls decide.
    sides = {b.sense != b.outer_sense for b in bases if b.hamiltonian.core.box.width.any()}
    if worst_case:
        sides.add(True)
    if len(sides) > 1:
        raise ValueError(
            "one problem has one outer_sense, so all free controls and weights must go with the "
            "bitstring or all oppose it; give the others equal bounds"
        )
    opposes = sides.pop() if sides else first.sense != first.outer_sense
    outer_sense: Sense = "max" if (first.sense == "min") == opposes else "min"
    encoding = Encoding.join([base.decoder.encoding for base in bases])
    placed = [
        (
            as_coefficient("each weight", weight) * (1.0 if base.sense == first.sense else -1.0),
            base.hamiltonian,
            encoding.qubits(base.variables),
        )
        for weight, base in zip(weights, bases, strict=True)
    ]
    family = combine(placed, [], encoding.num_qubits, with_new_bounds(ranges, bounds, own, weights))
    mixed = BilevelProblem(
        family, first.sense, outer_sense, encoding.labels, ranges=encoding.ranges
    )
    kept: list[Constraint] = list(constraints[0])
    for more in constraints[1:]:
        kept += [constraint for constraint in more if constraint not in kept]
    integers = [name for part in parts for name in part.integers]
    new = {k: v for one in given for k, v in one.items() if k not in family.bounds}
    mixed = constrain(mixed, kept, new, integers=integers) if kept or integers else mixed
    if any(part.earlier for part in parts):
        mixed.earlier = lambda: weighted_sum(
            _as_earlier(parts), given_weights, bounds, worst_case=worst_case
        )
    return mixed


def _as_earlier(parts: list[BilevelProblem]) -> list[BilevelProblem]:
    return [part.earlier() if part.earlier else part for part in parts]


def _with_shared_ranges(parts: list[BilevelProblem]) -> list[BilevelProblem]:
    """Where different rows have narrowed one integer differently, use the declared ranges."""
    pairs = {pair for part in parts for pair in part.decoder.encoding.ranges.items()}
    return parts if len(dict(pairs)) == len(pairs) else _as_earlier(parts)


def _shares(count: int) -> list[Coefficient]:
    shares: list[Coefficient] = []
    left: Coefficient = 1.0
    for index in range(count - 1):
        part = Parameter(f"w{index}")
        shares.append(left * part)
        left = left * (1 - part)
    return [*shares, left]


def as_objectives(problems: object) -> Objectives:
    """What a user gives to `front`, checked."""
    named = _named(problems)
    if not 2 <= len(named) <= MOST_OBJECTIVES:
        raise ValueError(f"front takes 2 to {MOST_OBJECTIVES} objectives, got {len(named)}")
    named = dict(zip(named, _with_shared_ranges(list(named.values())), strict=True))
    first = next(iter(named))
    parts, bases = [], []
    for name, problem in named.items():
        problem.hamiltonian.core.terms.require_diagonal("front")
        if odd := set(problem.variables) ^ set(named[first].variables):
            raise ValueError(
                f"every objective must have the same variables, but only one of {first!r} and "
                f"{name!r} has {listed(sorted(odd, key=repr))}"
            )
        base, constraints, bounds = take_apart(problem)
        # Tuning a multiplier or a penalty would be a search of its own, so neither is kept.
        plain = [
            replace(
                one,
                multiplier=None,
                penalty=None if parameter_names([one.penalty]) else one.penalty,
            )
            for one in constraints
        ]
        used = parameter_names(c for one in plain for c in (one.bound, *one.coefficients.values()))
        part = (
            constrain(base, plain, {k: v for k, v in bounds.items() if k in used})
            if plain
            else base
        )
        if free := [key for key, (low, high) in part.hamiltonian.bounds.items() if low < high]:
            raise ValueError(
                f"front needs one value for each bitstring, but {name!r} has the free controls "
                f"{listed(free)}; give them equal bounds"
            )
        parts.append(part)
        bases.append(base)
    controls = [Parameter(f"weight {index}") for index in range(len(parts))]
    weights = [control / spread(base) for control, base in zip(controls, bases, strict=True)]
    mixed = weighted_sum(parts, weights, dict.fromkeys(controls, (0.0, 1.0)))
    shown = problems if isinstance(problems, BilevelProblem) else named[first]
    mixed.description = shown.description
    return Objectives(mixed, bases, list(named))


def _named(problems: object) -> dict[str, BilevelProblem]:
    if isinstance(problems, BilevelProblem):
        return _return_and_variance(problems)
    if isinstance(problems, Mapping):
        named = dict(problems)
    elif isinstance(problems, Iterable):
        named = {f"objective {index}": problem for index, problem in enumerate(problems)}
    else:
        named = {"": problems}
    if not all(isinstance(k, str) and isinstance(v, BilevelProblem) for k, v in named.items()):
        raise TypeError(
            "problems must be a list of BilevelProblem objects, one for each objective, a mapping "
            "from names to them, or a portfolio"
        )
    return named


def _return_and_variance(portfolio: BilevelProblem) -> dict[str, BilevelProblem]:
    """The two objectives in risk_aversion·variance − return, with the portfolio's constraints."""
    base, constraints, bounds = take_apart(portfolio)
    core, encoding = base.hamiltonian.core, base.decoder.encoding
    refusal = ValueError(
        "one problem has a front only if it is a portfolio, whose one control is risk_aversion; "
        "give a list with a problem for each objective"
    )
    if list(core.box.names) != ["risk_aversion"] or core.operator is None or base.sense != "min":
        raise refusal
    at_0, at_1, at_2 = core.weights(np.array([[0.0], [1.0], [2.0]]))
    variance = core.slope_matrix(np.zeros(1)).toarray()[0]
    if not np.allclose(
        [at_1, at_2], [at_0 + variance, at_0 + 2 * variance], 1e-9, 1e-12 * np.abs(at_2).max()
    ):
        raise refusal
    supports = [np.flatnonzero(mask).tolist() for mask in core.terms.masks]

    def objective(weights: Floats, constant: float, sense: Sense) -> BilevelProblem:
        terms: list[Term] = [*zip(supports, weights.tolist(), strict=True), ((), constant)]
        family = as_family(terms, encoding.num_qubits, None)
        return BilevelProblem(family, sense, variables=encoding.labels, ranges=encoding.ranges)

    mean = objective(-at_0, -core.offset, "max")
    return {
        "return": constrain(mean, constraints, bounds) if constraints else mean,
        "variance": objective(variance, 0.0, "min"),
    }
