"""Exact classical solves of the follower: by enumeration, by a MILP, or by the user's solver."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.measurement.bits import from_indices, pack
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import listed
from qiskit_crid.util.milp import LinearProgram

# Up to this width, trying every bitstring is about as quick as a MILP, and needs no tolerance.
_WIDEST_ENUMERATION = 14
# How near the least cost, for the size of its terms, a MILP looks for ties.
_NEAR = 1e-10
# A user's solver may miss a whole number by its own tolerance.
_WHOLE = 1e-5


def exact_responses(core: LeaderCore, controls: Floats) -> Bits:
    """The follower's best response, and those tied with it that are worst for the leader.

    There are none if the follower has no feasible answer.
    """
    decoder, width = core.decoder, core.follower.hamiltonian.num_qubits
    if core.solver is not None:
        return _from_user(core, controls, core.solver(core.box.named(controls)))
    if decoder.encoding.num_qubits > _WIDEST_ENUMERATION:
        return widened(_from_programs(core, controls), width)
    bits = from_indices(np.arange(2**decoder.encoding.num_qubits), width)
    bits = bits[decoder.feasible(bits, controls)]
    family, sign = decoder.objective.core, 1 if core.follower.sense == "min" else -1
    weights = sign * family.weights(controls[None])[0]
    costs = family.terms.energies(bits, weights)
    tied: Bits = bits[costs <= costs.min(initial=np.inf) + _NEAR * np.abs(weights).sum()]
    return tied


def _from_user(core: LeaderCore, controls: Floats, answer: object) -> Bits:
    encoding = core.decoder.encoding
    if not isinstance(answer, Mapping):
        raise TypeError(f"solver must return a value for each variable by label, got {answer!r}")
    if missing := [label for label in encoding.labels if label not in answer]:
        raise ValueError(
            f"solver must give a value for every variable, but lacks {listed(missing)}"
        )
    for label, (low, high) in encoding.ranges.items():
        value = answer[label]
        if not (low - _WHOLE <= value <= high + _WHOLE and abs(value - round(value)) <= _WHOLE):
            raise ValueError(
                f"solver must give {label!r} a whole value from {low} to {high}, got {value!r}"
            )
    values = np.array([[round(answer[label]) for label in encoding.labels]], dtype=np.intp)
    bits = widened(encoding.ones(values), core.follower.hamiltonian.num_qubits)
    if not core.decoder.feasible(bits, controls)[0]:
        raise ValueError(
            f"solver's answer at {core.box.named(controls)} breaks a constraint of the follower"
        )
    return bits


def widened(ones: Bits, width: int) -> Bits:
    """The variables' bits, packed with slack bits of 0."""
    return pack(np.pad(ones, ((0, 0), (0, width - ones.shape[1]))))


def _from_programs(core: LeaderCore, controls: Floats) -> Bits:
    """One MILP for the least cost, and then one for each way in which a tie could hurt."""
    decoder, program = core.decoder, _BitProgram(core.decoder.encoding.num_qubits)
    for row in dense_rows(decoder.conditions, controls):
        program.add_rows(program.bits, row[:-1], row[-1])
    costs = program.linearized(decoder.objective.core, controls, core.follower.sense == "min")
    best = program.lowest(costs)
    if best is None:
        return np.empty((0, len(program.bits)), dtype=np.uint8)
    least = sum(weight * best[column] for column, weight in costs.items())
    program.add_rows(list(costs), list(costs.values()), -least - _NEAR)
    harms = (
        [] if core.opposition else [program.linearized(core.leader, controls, core.sense == "max")]
    )
    harms += [
        dict(enumerate(-row[:-1]))
        for row in dense_rows(core.conditions, controls)
        if row[:-1].any()
    ]
    found = [best, *map(program.lowest, harms)]
    return np.array([one[program.bits] for one in found if one is not None], dtype=np.uint8)


def dense_rows(conditions: Conditions | None, controls: Floats) -> Floats:
    """Rows × (qubits + 1) at these controls, each in units of its size."""
    if conditions is None:
        return np.empty((0, 1))
    rows: Floats = conditions.matrix(controls).toarray()
    rows[:, -1] -= conditions.tolerances
    return rows / conditions.sizes[:, None]


class _BitProgram(LinearProgram):
    """A column for each bit, and one for each product of bits that is wanted."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.bits = self.add_columns(np.zeros(width), 1, True)
        self._products: dict[tuple[int, ...], int] = {(qubit,): qubit for qubit in range(width)}

    def linearized(self, family: FamilyCore, controls: Floats, plus: bool) -> dict[int, float]:
        """The family, or minus it, by column: less its constant, and of order 1."""
        weights = family.weights(controls[None])[0] * ~family.terms.is_identity
        weights *= (1 if plus else -1) / (np.abs(weights).sum() or 1.0)
        total: dict[int, float] = {}
        for mask, weight in zip(
            family.terms.masks[weights != 0], weights[weights != 0], strict=True
        ):
            qubits = np.flatnonzero(mask).tolist()
            # Z = 1 − 2x for each qubit of the term.
            for size in range(1, len(qubits) + 1):
                for column in map(self._product, combinations(qubits, size)):
                    total[column] = total.get(column, 0.0) + weight * (-2) ** size
        return total

    def lowest(self, weights: dict[int, float]) -> Floats | None:
        """The columns' values at the least weighted sum; None if nothing is feasible."""
        solved = self.maximize(list(weights), [-weight for weight in weights.values()])
        if solved.bound == np.inf:
            raise RuntimeError("HiGHS could not solve the follower's problem")
        return solved.values

    def _product(self, qubits: tuple[int, ...]) -> int:
        if qubits not in self._products:
            size, (column,) = len(qubits), self.add_columns(0, 1)
            below_each = np.column_stack([-np.eye(size), np.ones(size)])
            rows = np.vstack([below_each, [*np.ones(size), -1]])
            self.add_rows([*qubits, column], rows, [*np.zeros(size), 1 - size])
            self._products[qubits] = int(column)
        return self._products[qubits]
