"""Turns Qiskit's `ParameterExpression`s into NumPy code, with exact derivatives.

Binding an expression costs microseconds, far too much for a search over controls. So each one is
split into a weighted sum of *features*, equal features are shared, and features that differ only
in their numbers are evaluated together as arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.util.arrays import Floats, Ints

# ("var", index), ("sum", constant, weight, node, weight, node, ...), ("mul", a, b), ("pow", a, b)
# or (function, a). In a shape, numbers and variables are replaced by their positions.
_Node: TypeAlias = tuple[Any, ...]
_Sum: TypeAlias = dict[_Node, complex]
_ONE: _Node = ("sum", 1.0)

_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "SIN": (np.sin, np.cos),
    "COS": (np.cos, lambda x: -np.sin(x)),
    "TAN": (np.tan, lambda x: 1 / np.cos(x) ** 2),
    "ASIN": (np.arcsin, lambda x: 1 / np.sqrt(1 - x**2)),
    "ACOS": (np.arccos, lambda x: -1 / np.sqrt(1 - x**2)),
    "ATAN": (np.arctan, lambda x: 1 / (1 + x**2)),
    "EXP": (np.exp, np.exp),
    "LOG": (np.log, lambda x: 1 / x),
    "ABS": (np.abs, np.sign),
    "SIGN": (np.sign, np.zeros_like),
}


class SymbolicFeatures:
    """Functions f of the variables such that the expressions are `mixing @ f`. Feature 0 is 1.

    Attributes:
        mixing: Sparse, expressions × features.
        pattern: The (feature, variable) pairs whose derivative may be non-zero.
        is_variable: For each feature, whether it is a bare variable.
    """

    def __init__(self, expressions: Iterable[object], names: Sequence[str]) -> None:
        variables = {name: index for index, name in enumerate(names)}
        features = {_ONE: 0}
        rows, columns, weights = [], [], []
        count = 0
        try:
            for count, expression in enumerate(expressions, start=1):
                for node, weight in _as_sum(expression, variables).items():
                    rows.append(count - 1)
                    columns.append(features.setdefault(node, len(features)))
                    weights.append(real_number(weight))
            self._groups = _group_by_shape(list(features))
        except RecursionError:
            raise ValueError("an expression is nested too deeply; simplify it") from None
        self.size = len(features)
        self.mixing = scipy.sparse.csr_array(
            (weights, (rows, columns)), shape=(count, self.size), dtype=float
        )
        self.is_variable = np.array([node[0] == "var" for node in features])
        self._num_variables = len(names)
        pairs = [(group.features, slot) for group in self._groups for slot in group.variables] or [
            (np.empty(0, np.intp), np.empty(0, np.intp))
        ]
        self.pattern: tuple[Ints, Ints] = (
            np.concatenate([pair[0] for pair in pairs]),
            np.concatenate([pair[1] for pair in pairs]),
        )

    def values(self, points: Floats) -> Floats:
        """Points × features; NaN or infinite outside a function's domain."""
        values = np.empty((len(points), self.size))
        with np.errstate(all="ignore"):
            for group in self._groups:
                values[:, group.features] = group.evaluate(group.shape, points, False)[0]
        return values

    def derivatives(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Features, variables, and the derivative of each such pair at every point."""
        parts = [np.empty((len(points), 0))]
        with np.errstate(all="ignore"):
            for group in self._groups:
                slopes = group.evaluate(group.shape, points, True)[1]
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
            return any(group.has_pole(group.shape, points) for group in self._groups)


class _Group:
    """Features of one shape: `numbers` and `variables` have a column for each."""

    def __init__(self, shape: _Node, members: list[tuple[int, list[float], list[int]]]) -> None:
        self.shape = shape
        self.features = np.array([member[0] for member in members], dtype=np.intp)
        self.numbers = np.array([member[1] for member in members], dtype=float).T
        self.variables = np.array([member[2] for member in members], dtype=np.intp).T

    def evaluate(self, node: _Node, points: Floats, derive: bool) -> tuple[Any, dict[int, Any]]:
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
            value, factors = args[0] * args[1], args[::-1]
        elif kind == "pow":
            base, power = args
            value = base**power
            factors = [
                np.where(power == 0, 0.0, power * base ** (power - 1)) if inner[0][1] else 0.0,
                np.where(value == 0, 0.0, value * np.log(base)) if inner[1][1] else 0.0,
            ]
        else:
            function, slope = _FUNCTIONS[kind]
            value, factors = function(args[0]), [slope(args[0]) if derive else 0.0]
        slopes: dict[int, Any] = {}
        for factor, (_, child_slopes) in zip(factors, inner, strict=True):
            for slot, child_slope in child_slopes.items():
                slopes[slot] = slopes.get(slot, 0.0) + factor * child_slope
        return value, slopes

    def has_pole(self, node: _Node, points: Floats) -> bool:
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
        return any(self.has_pole(child, points) for child in children)

    def _vanishes(self, node: _Node, points: Floats) -> Any:
        if node[0] in ("pow", "ABS"):
            return self._vanishes(node[1], points)
        if node[0] == "mul":
            return self._vanishes(node[1], points) | self._vanishes(node[2], points)
        return _changes_sign(self._value(node, points))

    def _value(self, node: _Node, points: Floats) -> Any:
        return np.atleast_2d(self.evaluate(node, points, False)[0])


def real_number(value: complex) -> float:
    """The real part, if the imaginary one is no more than rounding."""
    if abs(value.imag) > 1e-12 * abs(value.real) and abs(value.imag) > 1e-15:
        raise ValueError(f"coefficients must be real, got the complex number {value}")
    return value.real


def _changes_sign(values: Floats) -> Any:
    return (values > 0).any(axis=0) & (values < 0).any(axis=0)


def _as_sum(value: Any, variables: dict[str, int]) -> _Sum:
    if isinstance(value, Parameter):
        return {("var", variables[value.name]): 1.0}
    if not isinstance(value, ParameterExpression):
        try:
            return {_ONE: complex(value)}
        except (TypeError, ValueError):
            raise TypeError(
                f"a coefficient must be a number or a ParameterExpression, got {value!r}"
            ) from None
    if not value.parameters:
        return {_ONE: complex(value.numeric())}
    # The expression in postfix order, as QPY stores it. A missing operand is on the stack.
    stack: list[_Sum] = []
    for step in value._qpy_replay:
        name = str(step.op).rpartition(".")[2]
        stack += [_as_sum(arg, variables) for arg in (step.lhs, step.rhs) if arg is not None]
        right = stack.pop()
        if name == "CONJ":
            stack.append({node: weight.conjugate() for node, weight in right.items()})
        elif name in _FUNCTIONS:
            stack.append({(name, _as_node(right)): 1.0})
        elif name in ("RSUB", "RDIV", "RPOW"):
            stack.append(_combine(name[1:], right, stack.pop()))
        else:
            stack.append(_combine(name, stack.pop(), right))
    return stack[-1]


def _combine(name: str, left: _Sum, right: _Sum) -> _Sum:
    if name in ("ADD", "SUB"):
        for node, weight in right.items():
            left[node] = left.get(node, 0.0) + (weight if name == "ADD" else -weight)
        return left
    if name == "POW":
        return {("pow", _as_node(left), _as_node(right)): 1.0}
    if name == "DIV":
        if right.keys() == {_ONE} and right[_ONE] != 0:
            return {node: weight / right[_ONE] for node, weight in left.items()}
        right = {("pow", _as_node(right), ("sum", -1.0)): 1.0}
    elif name != "MUL":
        raise ValueError(f"the operation {name} is not supported in an expression")
    for constant, other in ((left, right), (right, left)):
        if constant.keys() == {_ONE}:
            return {node: weight * constant[_ONE] for node, weight in other.items()}
    # Lone factors come out in front, where two imaginary ones can cancel.
    (a, first), (b, second) = (
        next(iter(side.items())) if len(side) == 1 else (_as_node(side), 1.0)
        for side in (left, right)
    )
    return {("mul", a, b): first * second}


def _as_node(total: _Sum) -> _Node:
    parts = [(real_number(weight), node) for node, weight in total.items() if node != _ONE]
    constant = real_number(total.get(_ONE, 0.0))
    if constant == 0 and len(parts) == 1 and parts[0][0] == 1:
        return parts[0][1]
    return ("sum", constant, *(item for part in parts for item in part))


def _group_by_shape(features: list[_Node]) -> list[_Group]:
    members: dict[_Node, list[tuple[int, list[float], list[int]]]] = {}
    for index, node in enumerate(features):
        numbers: list[float] = []
        slots: dict[int, int] = {}
        shape = _shape(node, numbers, slots)
        members.setdefault(shape, []).append((index, numbers, list(slots)))
    return [_Group(shape, group) for shape, group in members.items()]


def _shape(node: _Node, numbers: list[float], slots: dict[int, int]) -> _Node:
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
