"""The controls' names and bounds."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.util.arrays import Floats, freeze
from qiskit_crid.util.checks import check_real, listed

# Squares and sums of numbers up to this size cannot overflow.
LARGEST = 1e100
# Keyed by Parameter or by name.
Bounds: TypeAlias = Mapping[Any, tuple[float, float]]
Controls: TypeAlias = Mapping[Any, float]


class Box:
    """Controls in the order their bounds were given. Those marked `integer` are whole numbers."""

    def __init__(self, bounds: Bounds | None) -> None:
        ranges = {
            name: _checked_range(name, pair) for name, pair in by_name("bounds", bounds).items()
        }
        self.names = tuple(ranges)
        self.low: Floats = np.array([low for low, _ in ranges.values()], dtype=float)
        self.high: Floats = np.array([high for _, high in ranges.values()], dtype=float)
        self.width: Floats = self.high - self.low
        self.middle: Floats = self.low + self.width / 2
        self.integer = np.zeros(len(self.names), dtype=bool)
        freeze(self.low, self.high, self.width, self.middle, self.integer)

    def with_integers(self, controls: Iterable[Any]) -> Box:
        """A copy in which these controls, too, take whole values only."""
        if isinstance(controls, str | Parameter):
            controls = [controls]
        if not isinstance(controls, Iterable):
            raise TypeError(f"integers must be a list of controls, got {controls!r}")
        names = by_name("integers", dict.fromkeys(controls))
        if unknown := [name for name in names if name not in self.names]:
            raise ValueError(
                f"integers must name controls ({listed(self.names)}), got {listed(unknown)}; a "
                "variable is made an integer by its entry in ranges"
            )
        box = copy.copy(self)
        box.integer = self.integer | np.array([name in names for name in self.names], dtype=bool)
        box.low = np.where(box.integer, np.ceil(self.low), self.low)
        box.high = np.where(box.integer, np.floor(self.high), self.high)
        box.width = box.high - box.low
        if (box.width < 0).any():
            name = self.names[box.width.argmin()]
            raise ValueError(f"the bounds of the integer control {name!r} hold no whole number")
        box.middle = box.snap(box.low + box.width / 2)
        freeze(box.low, box.high, box.width, box.middle, box.integer)
        return box

    def __len__(self) -> int:
        return len(self.names)

    def clip(self, controls: Floats) -> Floats:
        return np.minimum(np.maximum(controls, self.low), self.high)

    def snap(self, controls: Floats) -> Floats:
        """The nearest controls within the bounds whose integer ones are whole."""
        # Adding 0 turns −0 into 0.
        return self.clip(np.where(self.integer, np.round(controls) + 0.0, controls))

    def whole_steps(self, controls: Floats) -> Floats:
        """The controls, and then each move of one integer control by 1, 2, 4, ... either way."""
        sizes = 2.0 ** np.arange(int(self.width[self.integer].max(initial=1)).bit_length())
        moves = np.kron(np.append(sizes, -sizes)[:, None], np.eye(len(self))[self.integer])
        return self.clip(np.vstack([controls, controls + moves]))

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def array(self, controls: Controls | None, *, fill: bool = False) -> Floats:
        """A user's mapping in box order. With `fill`, a control left out takes the middle."""
        given = by_name("controls", controls)
        if unknown := given.keys() - set(self.names):
            raise ValueError(
                f"unknown controls {listed(sorted(unknown))}; the controls are {listed(self.names)}"
            )
        if not fill and (missing := [name for name in self.names if name not in given]):
            raise ValueError(f"controls must give a value for {listed(missing)}")
        values = [
            check_real(f"control {name!r}", given[name]) if name in given else middle
            for name, middle in zip(self.names, self.middle, strict=True)
        ]
        for name, value, whole in zip(self.names, values, self.integer, strict=True):
            if whole and value != round(value):
                raise ValueError(f"control {name!r} must be a whole number, got {value:g}")
        return self.inside(np.array(values, dtype=float))

    def inside(self, controls: Floats) -> Floats:
        """The controls with rounding clipped away, if they lie within the bounds."""
        slack = 1e-12 * (np.abs(self.low) + np.abs(self.high))
        outside = ~((controls >= self.low - slack) & (controls <= self.high + slack))
        if outside.any():
            where = tuple(np.argwhere(outside)[0])
            index = where[-1]
            raise ValueError(
                f"control {self.names[index]!r} must lie within its bounds "
                f"({self.low[index]:g}, {self.high[index]:g}), got {controls[where]:g}"
            )
        return self.clip(controls)

    def spread(self, count: int) -> Floats:
        """A fixed sample of settings: a Latin hypercube of `count`, and then some corners.

        Each control takes every value of an even grid that includes both of its bounds.
        """
        if not self.names:
            return np.empty((1, 0))
        grid = np.tile(np.linspace(0, 1, count)[:, None], len(self))
        grid[:, 1:] = np.random.default_rng(0).permuted(grid[:, 1:], axis=0)
        num_corners = 16 if len(self) > 1 else 0
        corners = np.random.default_rng(1).integers(0, 2, (num_corners, len(self)))
        return self.snap(self.low + self.width * np.vstack([grid, corners]))


def by_name(what: str, mapping: Mapping[Any, Any] | None) -> dict[str, Any]:
    """A mapping keyed by `Parameter` or name, keyed by name."""
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{what} must be a mapping keyed by Parameter or name, got {mapping!r}")
    named = {}
    for key, value in mapping.items():
        if not isinstance(key, str | Parameter):
            raise TypeError(f"a key of {what} must be a Parameter or its name, got {key!r}")
        name = key if isinstance(key, str) else key.name
        if name in named:
            raise ValueError(f"{what} must name each control once, got {name!r} twice")
        named[name] = value
    return named


def refuse_choices(what: str, pair: Any) -> None:
    """A set or a `range` of two values would unpack as `(low, high)`, and pass for an interval."""
    if isinstance(pair, Set | Mapping | range):
        raise TypeError(
            f"{what} must be a tuple (low, high), which allows every value between them, got the "
            f"{type(pair).__name__} {pair!r}; for a few values, sweep them, or scale an integer"
        )


def _checked_range(name: str, pair: Any) -> tuple[float, float]:
    refuse_choices(f"the bounds of {name!r}", pair)
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise TypeError(f"the bounds of {name!r} must be (low, high), got {pair!r}") from None
    low, high = (check_real(f"each of the bounds of {name!r}", end) for end in (low, high))
    if max(abs(low), abs(high)) > LARGEST:
        raise ValueError(f"the bounds of {name!r} must lie within ±{LARGEST:g}, got {pair!r}")
    if low > high:
        raise ValueError(f"the bounds of {name!r} are reversed: need low <= high, got {pair!r}")
    return low, high
