"""Reads a `ParameterExpression` as a weighted sum of trees of operations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.hamiltonian.binding import split_linear

# ("var", index), ("sum", constant, weight, node, weight, node, ...), ("mul", a, b), ("pow", a, b)
# or (function, a). In a shape, numbers and variables are replaced by their positions.
Node: TypeAlias = tuple[Any, ...]
Sum: TypeAlias = dict[Node, complex]
ONE: Node = ("sum", 1.0)

FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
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


def real_number(value: complex) -> float:
    """The real part, if the imaginary one is no more than rounding."""
    if abs(value.imag) > 1e-12 * abs(value.real) and abs(value.imag) > 1e-15:
        raise ValueError(f"coefficients must be real, got the complex number {value}")
    return value.real


def replay_of(expression: ParameterExpression) -> Any:
    """The expression in postfix order, as QPY stores it. A missing operand is on the stack."""
    return expression._qpy_replay


def as_sum(value: Any, variables: dict[str, int]) -> Sum:
    if isinstance(value, Parameter):
        return {("var", variables[value.name]): 1.0}
    if not isinstance(value, ParameterExpression):
        try:
            return {ONE: complex(value)}
        except (TypeError, ValueError):
            raise TypeError(
                f"a coefficient must be a number or a ParameterExpression, got {value!r}"
            ) from None
    if not value.parameters:
        return {ONE: complex(value.numeric())}
    stack: list[Sum] = []
    for step in replay_of(value):
        name = str(step.op).rpartition(".")[2]
        stack += [as_sum(arg, variables) for arg in (step.lhs, step.rhs) if arg is not None]
        right = stack.pop()
        if name == "CONJ":
            stack.append({node: weight.conjugate() for node, weight in right.items()})
        elif name in FUNCTIONS:
            stack.append({(name, _as_node(right)): 1.0})
        elif name in ("RSUB", "RDIV", "RPOW"):
            stack.append(_combine(name[1:], right, stack.pop()))
        else:
            stack.append(_combine(name, stack.pop(), right))
    return stack[-1]


def bound_sum(value: Any, variables: dict[str, int], whole: dict[Node, ParameterExpression]) -> Sum:
    """As `as_sum`, by public calls. What is not linear is one feature, which joins `whole`."""
    if not isinstance(value, ParameterExpression) or not value.parameters:
        return as_sum(value, variables)
    linear, rest = split_linear(value)
    total: Sum = {("var", variables[name]): weight for name, weight in linear.items()}
    if not rest.parameters:
        return total | as_sum(rest, variables)
    node = ("bound", str(rest), *sorted(variables[one.name] for one in rest.parameters))
    whole[node] = rest
    return total | {node: 1.0}


def _combine(name: str, left: Sum, right: Sum) -> Sum:
    if name in ("ADD", "SUB"):
        for node, weight in right.items():
            left[node] = left.get(node, 0.0) + (weight if name == "ADD" else -weight)
        return left
    if name == "POW":
        return {("pow", _as_node(left), _as_node(right)): 1.0}
    if name == "DIV":
        if right.keys() == {ONE} and right[ONE] != 0:
            return {node: weight / right[ONE] for node, weight in left.items()}
        right = {("pow", _as_node(right), ("sum", -1.0)): 1.0}
    elif name != "MUL":
        raise LookupError(name)
    for constant, other in ((left, right), (right, left)):
        if constant.keys() == {ONE}:
            return {node: weight * constant[ONE] for node, weight in other.items()}
    # Lone factors come out in front, where two imaginary ones can cancel.
    (a, first), (b, second) = (
        next(iter(side.items())) if len(side) == 1 else (_as_node(side), 1.0)
        for side in (left, right)
    )
    return {("mul", a, b): first * second}


def _as_node(total: Sum) -> Node:
    parts = [(real_number(weight), node) for node, weight in total.items() if node != ONE]
    constant = real_number(total.get(ONE, 0.0))
    if constant == 0 and len(parts) == 1 and parts[0][0] == 1:
        return parts[0][1]
    return ("sum", constant, *(item for part in parts for item in part))
