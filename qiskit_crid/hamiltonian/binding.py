"""Evaluates a `ParameterExpression` by Qiskit's public calls alone: slowly, but in any release."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression

from qiskit_crid.util.arrays import Floats

# The relative step at which a central difference has the least error in double precision.
_STEP = 6e-6


def bound_values(expression: Any, variables: Mapping[str, int], points: Floats) -> Floats:
    """The value at each point; NaN where it is not a real number."""
    if not isinstance(expression, ParameterExpression):
        return np.full(len(points), _real(expression))
    columns = {parameter: variables[parameter.name] for parameter in expression.parameters}
    values = np.full(len(points), np.nan)
    for row, point in enumerate(points):
        try:
            bound = expression.bind_all({p: float(point[i]) for p, i in columns.items()})
        except (ArithmeticError, RuntimeError, ValueError):
            continue
        values[row] = _real(bound)
    return values


def split_linear(expression: ParameterExpression) -> tuple[dict[str, complex], Any]:
    """The weight of each parameter that enters linearly, and what is left without those."""
    slopes = {parameter: _gradient(expression, parameter) for parameter in expression.parameters}
    linear = {
        parameter: complex(slope)
        for parameter, slope in sorted(slopes.items(), key=lambda item: item[0].name)
        if slope is not None and not getattr(slope, "parameters", None)
    }
    rest = expression.bind(dict.fromkeys(linear, 0.0))
    return {parameter.name: weight for parameter, weight in linear.items()}, rest


class BoundFeature:
    """One feature, whose inner structure is not known."""

    def __init__(
        self, index: int, expression: ParameterExpression, variables: Mapping[str, int]
    ) -> None:
        parameters = sorted(expression.parameters, key=lambda parameter: parameter.name)
        self._expression = expression
        self._names = variables
        self._gradients = [_gradient(expression, parameter) for parameter in parameters]
        self.features = np.array([index], dtype=np.intp)
        self.variables = np.array([[variables[p.name]] for p in parameters], dtype=np.intp)

    def values(self, points: Floats) -> Floats:
        return bound_values(self._expression, self._names, points)[:, None]

    def slopes(self, points: Floats) -> dict[int, Floats]:
        """The derivative in each variable. Differences stand in where Qiskit gives none."""
        slopes = {}
        for slot, gradient in enumerate(self._gradients):
            exact = bound_values(np.nan if gradient is None else gradient, self._names, points)
            missing = np.isnan(exact)
            column = self.variables[slot, 0]
            steps = np.zeros_like(points[missing])
            steps[:, column] = _STEP * np.maximum(np.abs(points[missing, column]), 1)
            rise = self.values(points[missing] + steps) - self.values(points[missing] - steps)
            exact[missing] = rise[:, 0] / (2 * steps[:, column])
            slopes[slot] = exact[:, None]
        return slopes

    def has_pole(self, points: Floats) -> bool:
        """A pole between two points cannot be seen without the structure."""
        return False


def _gradient(expression: ParameterExpression, parameter: Any) -> Any:
    try:
        return expression.gradient(parameter)
    except RuntimeError:  # Qiskit does not differentiate `sign`.
        return None


def _real(value: Any) -> float:
    number = complex(value)
    return number.real if abs(number.imag) <= 1e-12 * abs(number.real) + 1e-15 else np.nan
