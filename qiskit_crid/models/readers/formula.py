"""Turn weights such as ``2 + 0.5*cos(pi*t)`` into Qiskit expressions, without `eval`."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import TypeAlias

from qiskit.circuit import Parameter, ParameterExpression

from qiskit_crid.models.readers.cells import (
    NumberStyle,
    is_date,
    is_missing,
    is_number,
    plain_signs,
    without_currency,
)
from qiskit_crid.models.readers.source import ContentError, Place, shown

MAX_FORMULA_LENGTH = 1_000
MAX_FORMULA_DEPTH = 32

Weight: TypeAlias = float | ParameterExpression

_TOKEN = re.compile(
    r"(?P<number>[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)"
    r"|(?:(?:math|np|numpy)\.)?(?P<word>[^\W\d][^\W²³]*(?:\[\d+\])?)"
    r"|\*\*|\S"
)
_SYNONYMS = {"**": "^", "×": "*", "·": "*", "÷": "/"}
_OPERATORS: dict[str, Callable[[Weight, Weight], Weight]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "π": math.pi, "e": math.e}
_NOT_VALUES = frozenset({"nan", "inf", "infinity", "na", "null", "none", "true", "false"})
# Each name's function of a number, and its function of an expression.
_FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[Weight], Weight]]] = {
    "sin": (math.sin, ParameterExpression.sin),
    "cos": (math.cos, ParameterExpression.cos),
    "tan": (math.tan, ParameterExpression.tan),
    "asin": (math.asin, ParameterExpression.arcsin),
    "acos": (math.acos, ParameterExpression.arccos),
    "atan": (math.atan, ParameterExpression.arctan),
    "exp": (math.exp, ParameterExpression.exp),
    "log": (math.log, ParameterExpression.log),
    "sqrt": (math.sqrt, lambda value: value**0.5),
    "abs": (abs, abs),
}
_OTHER_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log"}


class WeightReader:
    """Reads the weights of one file, so that each name in it is one `Parameter`."""

    def __init__(self, style: NumberStyle) -> None:
        self._style = style
        self._parameters: dict[str, Parameter] = {}
        self._known: dict[str, Weight] = {}

    def read(self, place: Place, text: str) -> Weight:
        """Return a finite float, or an expression if the text names a parameter."""
        if text not in self._known:
            try:
                self._known[text] = self._parse(plain_signs(text).strip())
            except ValueError as error:
                raise ContentError(place, f"cannot read weight {shown(text)}: {error}") from None
        return self._known[text]

    def _parse(self, text: str) -> Weight:
        if len(text) > MAX_FORMULA_LENGTH:
            raise ValueError(
                f"it must be at most {MAX_FORMULA_LENGTH:,} characters long, got {len(text):,}"
            )
        if (number := self._style.parse(without_currency(text))) is not None:
            return number
        if is_missing(text):
            raise ValueError("it is missing; it must be a finite number or a formula")
        # The next three would pass for arithmetic, and give a wrong number.
        if is_date(text):
            raise ValueError("it looks like a date; format the column as numbers or text")
        if text[0] + text[-1] == "()" and is_number(text[1:-1]):
            raise ValueError("brackets may mean a negative amount; use a minus sign or none")
        if " " in text and all(map(is_number, text.split())):
            raise ValueError("it must be one number or formula, got several numbers")
        try:
            return _Parser(text.removeprefix("="), self._style, self._parameters).formula()
        except ZeroDivisionError:
            raise ValueError("it divides by zero") from None
        except OverflowError:
            raise ValueError("it must be finite, but overflows") from None


class _Parser:
    """Recursive descent in floats, so that no power can take long to compute."""

    def __init__(self, text: str, style: NumberStyle, parameters: dict[str, Parameter]) -> None:
        text = text.replace("²", "^2").replace("³", "^3")
        self._tokens = list(_TOKEN.finditer(text))[::-1]
        self._style = style
        self._parameters = parameters
        self._depth = 0

    def formula(self) -> Weight:
        value = self._sum()
        if self._tokens:
            raise self._expected("an operator, as in 2*t")
        return value

    def _sum(self) -> Weight:
        value = self._product()
        while symbol := self._take("+", "-"):
            value = _combine(symbol, value, self._product())
        return value

    def _product(self) -> Weight:
        value = self._factor()
        while symbol := self._take("*", "/"):
            value = _combine(symbol, value, self._factor())
        return value

    def _factor(self) -> Weight:
        # Every kind of nesting (brackets, calls, signs, powers) passes through here.
        if self._depth > MAX_FORMULA_DEPTH:
            raise ValueError(f"it must be nested at most {MAX_FORMULA_DEPTH} deep")
        self._depth += 1
        if sign := self._take("+", "-"):
            value = self._factor() if sign == "+" else -self._factor()
        else:
            value = self._atom()
            if self._take("^"):
                value = _combine("^", value, self._factor())
        self._depth -= 1
        return value

    def _atom(self) -> Weight:
        if self._take("("):
            return self._closed(self._sum())
        token = self._tokens[-1] if self._tokens else None
        if token and token["word"]:
            return self._named(self._tokens.pop()["word"])
        if token and token["number"] and (number := self._style.parse(token[0])) is not None:
            self._tokens.pop()
            return number / 100 if self._take("%") else number
        raise self._expected("a number, a name or '('")

    def _named(self, name: str) -> Weight:
        lower = _OTHER_NAMES.get(name.lower(), name.lower())
        if self._take("("):
            if lower == "pi":
                return self._closed(math.pi)
            if lower not in _FUNCTIONS:
                raise ValueError(
                    f"a function must be one of {', '.join(_FUNCTIONS)}, got {shown(name)}"
                )
            return _call(lower, self._closed(self._sum()))
        if lower in _FUNCTIONS:
            raise ValueError(f"{name} must be followed by brackets, as in {name}(t)")
        if lower in _NOT_VALUES:
            raise ValueError(f"it must be a finite number or a formula, got {name}")
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name not in self._parameters:
            self._parameters[name] = Parameter(name)
        return self._parameters[name]

    def _closed(self, value: Weight) -> Weight:
        if not self._take(")"):
            raise self._expected("')'")
        return value

    def _take(self, *symbols: str) -> str | None:
        text = self._tokens[-1][0] if self._tokens else ""
        symbol = _SYNONYMS.get(text, text)
        if symbol not in symbols:
            return None
        self._tokens.pop()
        return symbol

    def _expected(self, wanted: str) -> ValueError:
        got = shown(self._tokens[-1][0]) if self._tokens else "the end"
        return ValueError(f"expected {wanted}, got {got}")


def _combine(symbol: str, left: Weight, right: Weight) -> Weight:
    return _checked(_OPERATORS[symbol](left, right))


def _call(name: str, argument: Weight) -> Weight:
    of_number, of_expression = _FUNCTIONS[name]
    if not isinstance(argument, float):
        return _checked(of_expression(argument))
    try:
        return of_number(argument)
    except ValueError:
        raise ValueError(f"{name}({argument:g}) is not a real number") from None


def _checked(value: Weight) -> Weight:
    """Refuse what is not real and finite, seeing through names that cancel, as in t - t."""
    if isinstance(value, ParameterExpression):
        try:
            value = value.numeric(strict=False)
        except TypeError:
            return value
    if isinstance(value, complex):
        raise ValueError("it must be a real number, got a complex one")
    if not math.isfinite(value):
        raise OverflowError
    return float(value)
