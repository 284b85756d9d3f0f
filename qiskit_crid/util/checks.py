"""Checks of a user's arguments, each with an error that names the cause."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

Sense: TypeAlias = Literal["min", "max"]


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def check_real(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def check_positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return number


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more or "none"


def counted(count: int, noun: str) -> str:
    """Such as "1 job" or "1,200 jobs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def check_function(name: str, function: Any, argument: str) -> None:
    """Refuse anything but None or a function that can be called with one argument."""
    try:
        if function is not None:
            inspect.signature(function).bind(None)
    except ValueError:
        pass  # Some built-in functions have no signature.
    except TypeError:
        raise TypeError(f"{name} must be a function of {argument}, got {function!r}") from None
