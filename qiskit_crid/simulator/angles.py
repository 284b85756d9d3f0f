"""Gate angles as weighted sums of slots, which a kernel can work out for each row."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.util.arrays import Floats

# The weight of each slot. Slot 0 holds 1; then come the parameters, the expressions that are
# not linear in them, and the angles of fused one-qubit runs.
Form: TypeAlias = dict[int, float]


def combine(first: Form, second: Form, weight: float = 1.0) -> Form:
    """first + weight·second, with no zero entries."""
    total = dict(first)
    for slot, value in second.items():
        total[slot] = total.get(slot, 0.0) + weight * value
    return {slot: value for slot, value in total.items() if value}


def form_matrix(forms: Sequence[Form], slots: int) -> scipy.sparse.csr_array:
    """Takes the values of the slots to the values of the forms."""
    weights = [weight for form in forms for weight in form.values()]
    columns = np.array([slot for form in forms for slot in form], dtype=np.int64)
    starts = np.cumsum([0, *map(len, forms)])
    return scipy.sparse.csr_array((weights, columns, starts), (len(forms), slots), dtype=float)


class Angles:
    """Gives a circuit's angles their forms, and evaluates those that are not linear."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._slots = {parameter: slot for slot, parameter in enumerate(parameters, 1)}
        self._nonlinear: list[ParameterExpression] = []
        self.names = tuple(parameter.name for parameter in parameters)

    @property
    def slots_used(self) -> int:
        """How many slots the constant, the parameters and the expressions fill."""
        return 1 + len(self._slots) + len(self._nonlinear)

    def form(self, angle: Any) -> Form:
        """The form of a number or parameter expression."""
        if isinstance(angle, Parameter):
            return {self._slots[angle]: 1.0}
        if not isinstance(angle, ParameterExpression):
            return combine({}, {0: _real(angle, angle)})
        try:
            slopes = {self._slots[p]: float(angle.gradient(p)) for p in angle.parameters}
            offset = _real(angle.bind_all(dict.fromkeys(angle.parameters, 0.0)), angle)
        except (TypeError, ValueError, RuntimeError, ZeroDivisionError):
            # A slope that is not a number, or no value at 0: the expression is not linear.
            self._nonlinear.append(angle)
            return {self.slots_used - 1: 1.0}
        return combine({0: offset}, slopes)

    def columns(self, values: Floats) -> Floats:
        """A fresh C-ordered copy of `values`, then a column for each nonlinear expression."""
        values = np.array(values, dtype=np.float64, order="C")
        if values.ndim != 2 or values.shape[1] != len(self.names):
            raise ValueError(
                f"values must have the shape (rows, {len(self.names)}), got {values.shape}"
            )
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"parameter {self.names[column]} must be finite, got {values[row, column]}"
            )
        if not self._nonlinear:
            return values
        extra = np.empty((len(values), len(self._nonlinear)))
        for row, point in enumerate(values.tolist()):
            bound = dict(zip(self._slots, point, strict=True))
            extra[row] = [_evaluate(angle, bound) for angle in self._nonlinear]
        return np.hstack([values, extra])


def _evaluate(angle: ParameterExpression, bound: dict[Parameter, float]) -> float:
    try:
        value = angle.bind_all(bound)
    except ZeroDivisionError:
        value = float("inf")
    return _real(value, angle)


def _real(value: complex, angle: Any) -> float:
    number = complex(value)
    if not cmath.isfinite(number) or abs(number.imag) > 1e-12:
        raise ValueError(f"the gate angle {angle} must be a finite real number, got {value}")
    return number.real
