"""Several objectives as one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.constraints import constrain, take_apart
from qiskit_crid.models.operators import Coefficient, as_coefficient, combine, with_new_bounds
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.util.checks import Sense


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
    bases, constraints, given = zip(*map(take_apart, parts), strict=True)
    ranges: dict[str, tuple[float, float]] = {}
    for base in bases:
        for name, pair in base.hamiltonian.bounds.items():
            if ranges.setdefault(name, pair) != pair:
                raise ValueError(f"control {name!r} must have the same bounds in every problem")
    own = set(ranges)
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
    sides |= {True} if worst_case else set()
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
    return constrain(mixed, kept, new, integers=integers) if kept or integers else mixed


def _shares(count: int) -> list[Coefficient]:
    shares: list[Coefficient] = []
    left: Coefficient = 1.0
    for index in range(count - 1):
        part = Parameter(f"w{index}")
        shares.append(left * part)
        left = left * (1 - part)
    return [*shares, left]
