"""`--control NAME=...`: fixed values, ranges, and the grid of a sweep."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qiskit_crid.util.checks import listed

MOST_SETTINGS = 1_000
DEFAULT_STEPS = 11


@dataclass(frozen=True)
class Controls:
    """What the flags say, sorted by name so that their order cannot matter to a checkpoint.

    Attributes:
        values: For each control, its one value, the two ends of its range, or a sweep's list.
    """

    values: dict[str, tuple[float, ...]]

    @classmethod
    def parse(cls, flags: Iterable[str], *, sweep: bool) -> Controls:
        values: dict[str, tuple[float, ...]] = {}
        for flag in flags:
            name, _, text = (part.strip() for part in flag.partition("="))
            if name in values:
                raise ValueError(f"--control must name each control once, got {name!r} twice")
            values[name] = _values(flag, name, text, sweep)
        count = math.prod(map(len, values.values()))
        if sweep and count > MOST_SETTINGS:
            raise ValueError(f"a sweep must have at most {MOST_SETTINGS:,} settings, got {count:,}")
        return cls(dict(sorted(values.items())))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: (min(values), max(values)) for name, values in self.values.items()}

    @property
    def vary(self) -> bool:
        """Whether any control takes more than one value."""
        return any(low < high for low, high in self.bounds.values())

    def grid(self) -> list[dict[str, float]]:
        """Every combination of the controls' values."""
        rows = itertools.product(*self.values.values())
        return [dict(zip(self.values, row, strict=True)) for row in rows]

    def check_names(self, wanted: set[str], owner: str) -> None:
        """Refuse anything but exactly the controls that `owner` has."""
        if unknown := sorted(self.values.keys() - wanted):
            raise ValueError(
                f"--control must name a control of {owner} ({listed(sorted(wanted))}), "
                f"got {listed(unknown)}"
            )
        if missing := sorted(wanted - self.values.keys()):
            raise ValueError(
                f"{owner} depend on {listed(missing)}: give each a range or a value, as in "
                f"--control {missing[0]}=0:3 or --control {missing[0]}=1"
            )


def _values(flag: str, name: str, text: str, sweep: bool) -> tuple[float, ...]:
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.replace("−", "-").split(":" if is_range else ",")]
    except ValueError:
        numbers = []
    if is_range:
        longest: float = 3 if sweep else 2
    else:
        longest = math.inf if sweep else 1
    if not name or not 0 < len(numbers) <= longest or not all(map(math.isfinite, numbers)):
        forms = "NAME=VALUE or NAME=LOW:HIGH"
        if sweep:
            forms = "NAME=VALUE, NAME=A,B,C or NAME=LOW:HIGH[:COUNT]"
        raise ValueError(f"--control must be {forms}, in numbers such as 0.5, got {flag!r}")
    if not is_range:
        return tuple(dict.fromkeys(numbers))
    low, high, count = [*numbers, DEFAULT_STEPS][:3]
    if not 0 <= high - low < math.inf:
        raise ValueError(f"--control must give a finite range from low to high, got {flag!r}")
    if not sweep:
        return low, high
    if count != int(count) or not 2 <= count <= MOST_SETTINGS:
        raise ValueError(
            f"the COUNT of LOW:HIGH:COUNT must be a whole number from 2 to {MOST_SETTINGS:,}, "
            f"got {flag!r}"
        )
    # Rounded so that a tenth of 3 is 0.3 in a table, not 0.30000000000000004.
    inner = [float(f"{value:.15g}") for value in np.linspace(low, high, int(count))[1:-1]]
    return tuple(dict.fromkeys([low, *inner, high]))
