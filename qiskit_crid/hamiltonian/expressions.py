"""Turns Qiskit's `ParameterExpression`s into NumPy code, with exact derivatives.

Binding an expression costs microseconds, far too much for a search over controls. So each one is
split into a weighted sum of *features*, equal features are shared, and features that differ only
in their numbers are evaluated together as arrays.

Qiskit shows an expression's structure only through a private attribute. If that is missing, or
gives other values than binding does, features are evaluated by binding.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy
from qiskit.circuit import ParameterExpression

from qiskit_crid.hamiltonian.binding import BoundFeature, bound_values
from qiskit_crid.hamiltonian.expression_trees import (
    FUNCTIONS,
    ONE,
    Node,
    Sum,
    as_sum,
    bound_sum,
    real_number,
)
from qiskit_crid.util.arrays import Floats, Ints

_logger = logging.getLogger(__name__)

# How far our value of an expression may differ from Qiskit's, as a fraction of the size of its
# terms. Rounding stays below this, and a misread expression does not.
_ROUNDING = 1e-6
# The most expressions that are checked by binding. More would slow the building of a large problem.
_MOST_CHECKED = 500


class SymbolicFeatures:
    """Functions f of the variables such that the expressions are `mixing @ f`. Feature 0 is 1.

    Attributes:
        mixing: Sparse, expressions × features.
        pattern: The (feature, variable) pairs whose derivative may be non-zero.
        is_variable: For each feature, whether it is a bare variable.
    """

    def __init__(self, expressions: Iterable[object], names: Sequence[str]) -> None:
        variables = {name: index for index, name in enumerate(names)}
        expressions = list(expressions)
        self._num_variables = len(names)
        try:
            self._build([as_sum(one, variables) for one in expressions], variables, {})
            understood = self._agrees(expressions, variables)
        except RecursionError:
            raise ValueError("an expression is nested too deeply; simplify it") from None
        except (AttributeError, LookupError, TypeError):
            understood = False
        if not understood:
            whole: dict[Node, ParameterExpression] = {}
            self._build([bound_sum(one, variables, whole) for one in expressions], variables, whole)
            _logger.warning(
                "this release of Qiskit stores expressions in an unknown way, so they are "
                "evaluated slowly and not searched for poles; upgrade qiskit-crid"
            )

    def _build(
        self, sums: list[Sum], variables: dict[str, int], whole: dict[Node, ParameterExpression]
    ) -> None:
        features = {ONE: 0}
        rows = []
        columns = []
        weights = []
        for row, total in enumerate(sums):
            for node, weight in total.items():
                rows.append(row)
                columns.append(features.setdefault(node, len(features)))
                weights.append(real_number(weight))
        self._groups: list[_Group | BoundFeature] = [
            *_group_by_shape({node: i for node, i in features.items() if node not in whole}),
            *(BoundFeature(features[node], one, variables) for node, one in whole.items()),
        ]
        self.size = len(features)
        self.mixing = scipy.sparse.csr_array(
            (weights, (rows, columns)), shape=(len(sums), self.size), dtype=float
        )
        self.is_variable = np.array([node[0] == "var" for node in features])
        pairs = [(group.features, slot) for group in self._groups for slot in group.variables] or [
            (np.empty(0, np.intp), np.empty(0, np.intp))
        ]
        self.pattern: tuple[Ints, Ints] = (
            np.concatenate([pair[0] for pair in pairs]),
            np.concatenate([pair[1] for pair in pairs]),
        )

    def _agrees(self, expressions: list[object], variables: dict[str, int]) -> bool:
        """Whether binding gives the same values, at two points that are in no way special."""
        points = np.array([[0.3], [2.3]]) + np.arange(1, len(variables) + 1) * 0.618 % 0.6
        step = 1 + len(expressions) // _MOST_CHECKED
        expressions = expressions[::step]
        mixing = self.mixing[::step]
        features = self.values(points).T
        bound = np.reshape([bound_values(one, variables, points) for one in expressions], (-1, 2))
        with np.errstate(all="ignore"):
            # Outside a function's domain this compares with NaN, and so finds no fault.
            room = _ROUNDING * (abs(mixing) @ np.abs(features))
            return not (np.abs(mixing @ features - bound) > room + 1e-12).any()

    def values(self, points: Floats) -> Floats:
        """Points × features; NaN or infinite outside a function's domain."""
        values = np.empty((len(points), self.size))
        with np.errstate(all="ignore"):
            for group in self._groups:
                values[:, group.features] = group.values(points)
        return values

    def derivatives(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Features, variables, and the derivative of each such pair at every point."""
        parts = [np.empty((len(points), 0))]
        with np.errstate(all="ignore"):
            for group in self._groups:
                slopes = group.slopes(points)
                blank = np.zeros((len(points), len(group.features)))
                parts += [blank + slopes.get(slot, 0.0) for slot in range(len(group.variables))]
        return *self.pattern, np.concatenate(parts, axis=1)

    def couplings(self) -> scipy.sparse.csr_array:
        """Variables × variables: non-zero where two share a feature."""
        shape = (self.size, self._num_variables)
        touches = scipy.sparse.csr_array((np.ones(len(self.pattern[0])), self.pattern), shape=shape)
        return scipy.sparse.csr_array(touches.T @ touches)

    def has_pole(self, points: Floats) -> bool:
        """Whether a denominator changes sign among `points`, and so is zero between them."""
        with np.errstate(all="ignore"):
            return any(group.has_pole(points) for group in self._groups)


class _Group:
    """Features of one shape: `numbers` and `variables` have a column for each."""

    def __init__(self, shape: Node, members: list[tuple[int, list[float], list[int]]]) -> None:
        self.shape = shape
        self.features = np.array([member[0] for member in members], dtype=np.intp)
        self.numbers = np.array([member[1] for member in members], dtype=float).T
        self.variables = np.array([member[2] for member in members], dtype=np.intp).T

    def values(self, points: Floats) -> Any:
        return self.evaluate(self.shape, points, False)[0]

    def slopes(self, points: Floats) -> dict[int, Any]:
        return self.evaluate(self.shape, points, True)[1]

    def has_pole(self, points: Floats) -> bool:
        return self._has_pole(self.shape, points)

    def evaluate(self, node: Node, points: Floats, derive: bool) -> tuple[Any, dict[int, Any]]:
        """The node's value and, by the chain rule, its derivative in each variable slot."""
        kind = node[0]
        if kind == "var":
            return points[:, self.variables[node[1]]], {node[1]: 1.0} if derive else {}
        children = node[3::2] if kind == "sum" else node[1:]
        inner = [self.evaluate(child, points, derive) for child in children]
        args = [value for value, _ in inner]
        factors: list[Any]
        if kind == "sum":
            factors = [self.numbers[position] for position in node[2::2]]
            value = self.numbers[node[1]]
            for factor, arg in zip(factors, args, strict=True):
                value = value + factor * arg
        elif kind == "mul":
            value = args[0] * args[1]
            factors = args[::-1]
        elif kind == "pow":
            base, power = args
            value = base**power
            factors = [
                np.where(power == 0, 0.0, power * base ** (power - 1)) if inner[0][1] else 0.0,
                np.where(value == 0, 0.0, value * np.log(base)) if inner[1][1] else 0.0,
            ]
        else:
            function, slope = FUNCTIONS[kind]
            value = function(args[0])
            factors = [slope(args[0]) if derive else 0.0]
        slopes: dict[int, Any] = {}
        for factor, (_, child_slopes) in zip(factors, inner, strict=True):
            for slot, child_slope in child_slopes.items():
                slopes[slot] = slopes.get(slot, 0.0) + factor * child_slope
        return value, slopes

    def _has_pole(self, node: Node, points: Floats) -> bool:
        if node[0] == "var":
            return False
        if node[0] == "TAN" and _changes_sign(np.cos(self._value(node[1], points))).any():
            return True
        if node[0] == "pow":
            negative = (self._value(node[2], points) < 0).all(axis=0)
            if (negative & self._vanishes(node[1], points)).any():
                return True
        if node[0] == "LOG" and self._vanishes(node[1], points).any():
            return True
        children = node[3::2] if node[0] == "sum" else node[1:]
        return any(self._has_pole(child, points) for child in children)

    def _vanishes(self, node: Node, points: Floats) -> Any:
        if node[0] in ("pow", "ABS"):
            return self._vanishes(node[1], points)
        if node[0] == "mul":
            return self._vanishes(node[1], points) | self._vanishes(node[2], points)
        return _changes_sign(self._value(node, points))

    def _value(self, node: Node, points: Floats) -> Any:
        return np.atleast_2d(self.evaluate(node, points, False)[0])


def _changes_sign(values: Floats) -> Any:
    return (values > 0).any(axis=0) & (values < 0).any(axis=0)


def _group_by_shape(features: dict[Node, int]) -> list[_Group]:
    members: dict[Node, list[tuple[int, list[float], list[int]]]] = {}
    for node, index in features.items():
        numbers: list[float] = []
        slots: dict[int, int] = {}
        shape = _shape(node, numbers, slots)
        members.setdefault(shape, []).append((index, numbers, list(slots)))
    return [_Group(shape, group) for shape, group in members.items()]


def _shape(node: Node, numbers: list[float], slots: dict[int, int]) -> Node:
    if node[0] == "var":
        return ("var", slots.setdefault(node[1], len(slots)))
    shape = [node[0]]
    for item in node[1:]:
        if isinstance(item, tuple):
            shape.append(_shape(item, numbers, slots))
        else:
            shape.append(len(numbers))
            numbers.append(item)
    return tuple(shape)
