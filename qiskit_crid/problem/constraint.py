"""A linear constraint as a user states it, and as rows over the qubits."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.problem.conditions import Inequality
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.util.checks import check_choice, check_positive, check_real, listed


@dataclass(frozen=True)
class Constraint:
    """Σ coefficient·variable, in some relation to a bound.

    By default it is held by a penalty large enough that the optimum is feasible. An inequality's
    penalty may add slack qubits. Where no penalty can be written, each shot is judged classically:
    that is so if the coefficients have no common step, as with money, or depend on controls.

    Attributes:
        coefficients: By variable label. Each is a number or a `ParameterExpression`.
        relation: `"=="`, `"<="` or `">="`.
        bound: The right-hand side, a number or a `ParameterExpression`.
        penalty: The cost of the squared violation, in place of the automatic one.
        multiplier: The name of a new control that prices the violation, in place of a penalty
            (or beside one that is given). It needs no extra qubit and makes the problem min-max.
        slack: Whether slack qubits may be added. If not, and a penalty would need them, each shot
            is judged classically.
    """

    coefficients: Mapping[Hashable, float | ParameterExpression]
    relation: Literal["==", "<=", ">="]
    bound: float | ParameterExpression
    _: KW_ONLY
    penalty: float | ParameterExpression | None = None
    multiplier: str | Parameter | None = None
    slack: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping):
            raise TypeError(f"coefficients must map labels to numbers, got {self.coefficients!r}")
        checked = {k: _number(f"the coefficient of {k!r}", c) for k, c in self.coefficients.items()}
        object.__setattr__(self, "coefficients", checked)
        check_choice("relation", self.relation, ("==", "<=", ">="))
        object.__setattr__(self, "bound", _number("bound", self.bound))
        if not isinstance(self.slack, bool):
            raise TypeError(f"slack must be True or False, got {self.slack!r}")
        if not (self.penalty is None or isinstance(self.penalty, ParameterExpression)):
            check_positive("penalty", self.penalty)
        if not (self.multiplier is None or isinstance(self.multiplier, str | Parameter)):
            raise TypeError(f"multiplier must be a name or a Parameter, got {self.multiplier!r}")


def as_constraints(given: Constraint | Iterable[Constraint]) -> list[Constraint]:
    """One constraint or several, as a list."""
    constraints = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(constraint, Constraint) for constraint in constraints):
        raise TypeError("constraints must be Constraint objects")
    return constraints


def inequalities(constraint: Constraint, encoding: Encoding) -> list[Inequality]:
    """One row over the qubits that must be at most 0, or two for an equality."""
    if unknown := [label for label in constraint.coefficients if label not in encoding.ranges]:
        raise ValueError(f"a constraint must use the problem's variables, got {listed(unknown)}")
    row: dict[int | None, float | ParameterExpression] = {None: -constraint.bound}
    for label, coefficient in constraint.coefficients.items():
        for qubits, step in encoding.product([label]).items():
            key = qubits[0] if qubits else None
            row[key] = row.get(key, 0.0) + step * coefficient
    signs = {"<=": [1.0], ">=": [-1.0], "==": [1.0, -1.0]}[constraint.relation]
    return [{key: sign * value for key, value in row.items()} for sign in signs]


def _number(name: str, value: object) -> float | ParameterExpression:
    if isinstance(value, ParameterExpression):
        return value if value.parameters else check_real(name, value.numeric())
    return check_real(name, value)
