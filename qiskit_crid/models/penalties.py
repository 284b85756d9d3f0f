"""Quadratic penalties for linear constraints, and how large they must be.

With its coefficients scaled to whole numbers, a·x = b costs w·(a·x − b)². For a·x ≤ b, slack qubits
that count 1, 2, 4, ... make up a whole number s ≥ 0, and the cost is w·(a·x + s − b)².
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.models.operators import Coefficient, Term
from qiskit_crid.problem.conditions import ROUNDING
from qiskit_crid.problem.encoding import binary_steps, split_into_steps
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.size import check_table_size

# A violation costs this many times what it could gain, so that it never ties with the optimum.
MARGIN = 1.5
# The largest whole number that a coefficient is scaled to. Finer steps would take more than 16
# slack qubits, and a penalty far larger than the objective.
_MOST_STEPS = 2**16


@dataclass(frozen=True)
class LinearConstraint:
    """A constraint on some qubits, in plain numbers: weights·x ≤ bound, or = bound."""

    qubits: Ints
    weights: Floats
    bound: float
    equality: bool

    @property
    def tolerance(self) -> float:
        return ROUNDING * float(np.abs(self.weights).sum())

    @cached_property
    def scale(self) -> float:
        """The factor that turns the weights into the smallest whole numbers; 0 if none does."""
        largest = float(np.abs(self.weights).max(initial=0)) or 1.0
        ratios = [Fraction(w / largest).limit_denominator(_MOST_STEPS) for w in self.weights]
        steps = math.lcm(*(ratio.denominator for ratio in ratios))
        scaled = self.weights * min(steps, _MOST_STEPS) / largest
        misfits = np.abs(scaled - scaled.round())
        if steps > _MOST_STEPS or misfits.max(initial=0) > 1e-6:
            return 0.0
        # A bound that is off the steps may still be met, if the weights are off them too.
        bound = self.bound * steps / largest
        if self.equality and 1e-6 < abs(bound - round(bound)) <= misfits.sum() + 1e-6:
            return 0.0
        return steps / largest

    @property
    def room(self) -> int:
        """The most steps by which the sum can fall short of the bound; -1 if it cannot pass it."""
        steps = (self.weights * self.scale).round()
        if self.equality:
            return 0
        if steps.clip(min=0).sum() <= self.whole_bound:
            return -1
        return self.whole_bound - int(steps.clip(max=0).sum())

    @property
    def whole_bound(self) -> int:
        """The bound, in the steps of `scale`."""
        return math.floor(self.bound * self.scale + 1e-6)


def flip_bounds(family: ParametricHamiltonian) -> tuple[Floats, float]:
    """The most that flipping each bit can change the value, and the most that all can."""
    terms = family.core.terms
    sizes = np.abs(family.core.weights(family.core.sample)).max(axis=0) * ~terms.is_identity
    return 2 * sizes @ terms.masks, float(2 * sizes.sum())


def safe_costs(rows: list[LinearConstraint], flips: Floats, span: float) -> list[float]:
    """For each row, a cost of violating it by one step that keeps the optimum feasible.

    If one flip can always lessen a violation without causing another, the cost need only beat
    that flip. That holds for packing constraints, and for a single count. Otherwise it must beat
    the objective's whole range, and so large a penalty makes a circuit harder to train.
    """
    packing = all(not row.equality and (row.weights > 0).all() for row in rows)
    count = len(rows) == 1 and len(set(np.abs(rows[0].weights))) == 1
    local = [float(flips[row.qubits].max(initial=0)) for row in rows]
    return [MARGIN * ((size if packing or count else span) or span or 1.0) for size in local]


def penalty_terms(
    row: LinearConstraint, weight: Coefficient, num_qubits: int
) -> tuple[list[Term], list[int]]:
    """Terms that are 0 where the row holds and at least `weight` elsewhere.

    Also gives what each slack qubit stands for; they follow the `num_qubits` in use.
    """
    qubits = row.qubits.tolist()
    steps = (row.weights * row.scale).round().tolist()
    bound = row.whole_bound
    if row.equality and abs(bound - row.bound * row.scale) > 1e-6:
        raise ValueError(f"no bitstring can make a constraint's sum exactly {row.bound:g}")
    if (room := row.room) < 0:
        return [((), 0.0 * weight)], []
    if room == 1:
        # Two allowed sums need no slack: s(s + 1)/2 vanishes at both.
        return [*_square(qubits, steps, bound - 0.5, weight / 2), ((), weight / -8)], []
    slack = binary_steps(room)
    qubits += range(num_qubits, num_qubits + len(slack))
    return _square(qubits, steps + slack, bound, weight), slack


def slack_bits(row: LinearConstraint, slack: list[int], ones: Bits) -> Bits:
    """For each bitstring, the slack bits that come nearest to filling the row."""
    left = row.whole_bound - ones[:, row.qubits] @ (row.weights * row.scale).round()
    return split_into_steps(left, slack)


def _square(qubits: list[int], steps: list[float], bound: float, weight: Coefficient) -> list[Term]:
    """weight·(steps·x − bound)², with x = (1 − Z)/2."""
    check_table_size(len(qubits) ** 2 // 2, len(qubits))
    centre = sum(steps) / 2 - bound
    pairs = list(zip(qubits, steps, strict=True))
    return [
        ((), weight * (centre**2 + sum(step**2 for step in steps) / 4)),
        *(((qubit,), weight * (-centre * step)) for qubit, step in pairs),
        *(((i, j), weight * (a * b / 2)) for (i, a), (j, b) in combinations(pairs, 2)),
    ]
