"""Where the atoms are, as a function of the controls."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import scipy

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.operators import Coefficient, as_coefficient
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import listed
from qiskit_crid.util.warning import warn

Atoms: TypeAlias = Iterable[tuple[str, Sequence[Coefficient]]]

# In Å. Closer atoms have nearly the same basis functions, and their repulsion is nearly a pole.
_CLOSEST = 0.099
# Settings of the controls at which the coordinates are checked.
_SAMPLE_POINTS = 129


class Geometry:
    """Atoms whose coordinates, in Å, are numbers or expressions in the controls."""

    def __init__(self, atoms: Atoms, box: Box) -> None:
        if isinstance(atoms, str) or not isinstance(atoms, Iterable):
            raise TypeError(f"atoms must be a list of (symbol, (x, y, z)), got {atoms!r}")
        checked = [_atom(index, atom) for index, atom in enumerate(atoms)]
        if not checked:
            raise ValueError("atoms must hold at least one atom, got none")
        self.symbols = [symbol for symbol, _ in checked]
        self.box = box
        coordinates = [value for _, place in checked for value in place]
        if (used := parameter_names(coordinates)) != set(box.names):
            raise ValueError(
                f"bounds must be for the parameters in the coordinates ({listed(sorted(used))}), "
                f"got {listed(box.names)}"
            )
        self._features = SymbolicFeatures(coordinates, box.names)

    def positions(self, points: Floats) -> Floats:
        """Points × atoms × 3."""
        flat = np.asarray(self._features.mixing @ self._features.values(points).T).T
        if not (finite := np.isfinite(flat).all(axis=1)).all():
            raise ValueError(
                "coordinates must be real and finite over the bounds, but are not at "
                f"{self.box.named(points[finite.argmin()])}; narrow the bounds"
            )
        return flat.reshape(len(points), -1, 3)

    def check_apart(self) -> None:
        """Refuse atoms that meet anywhere within the bounds. Warn of an angle in degrees."""
        box = self.box
        degrees = self._degrees_hint()
        sample = box.spread(_SAMPLE_POINTS)

        def gap(point: Floats, pair: tuple[int, int]) -> float:
            return float(self._squared_distances(box.clip(point)[None], pair)[0])

        for pair in combinations(range(len(self.symbols)), 2):
            point = sample[self._squared_distances(sample, pair).argmin()]
            if box.width.any():
                # Two atoms may pass through each other between the points of the sample.
                limits = scipy.optimize.Bounds(box.low, box.high)
                point = scipy.optimize.minimize(partial(gap, pair=pair), point, bounds=limits).x
            if (distance := np.sqrt(gap(point, pair))) < _CLOSEST:
                first, second = (f"{index} ({self.symbols[index]})" for index in pair)
                raise ValueError(
                    f"atoms {first} and {second} meet: they are {distance:.3f} Å apart at "
                    f"{box.named(point.round(4))}, and must stay {_CLOSEST:.1f} Å apart; narrow "
                    f"the bounds or move them. {degrees}".strip()
                )
        if degrees:
            warn(degrees)

    def _degrees_hint(self) -> str:
        """A sentence on a control that acts as an angle and has a bound beyond 2π, if one does."""
        box = self.box
        for index in np.flatnonzero(np.maximum(-box.low, box.high) > 2 * np.pi + 1e-2):
            # A whole number of turns, also for a half, a third or a quarter of the control.
            shifts = np.outer([0, 24 * np.pi, 1], np.arange(len(box)) == index)
            with contextlib.suppress(ValueError):
                here, turned, moved = self.positions(box.middle + shifts)
                if np.allclose(here, turned) and not np.allclose(here, moved):
                    low, high = np.radians([box.low[index], box.high[index]])
                    return (
                        f"{box.names[index]!r} is an angle in radians, but its bounds look like "
                        f"degrees; if they are, give ({low:.4f}, {high:.4f})."
                    )
        return ""

    def _squared_distances(self, points: Floats, pair: tuple[int, int]) -> Floats:
        places = self.positions(points)
        squares: Floats = ((places[:, pair[0]] - places[:, pair[1]]) ** 2).sum(axis=1)
        return squares


def _atom(index: int, atom: Any) -> tuple[str, list[Coefficient]]:
    try:
        symbol, (x, y, z) = atom
    except (TypeError, ValueError):
        raise TypeError(f"atom {index} must be (symbol, (x, y, z)), got {atom!r}") from None
    if not isinstance(symbol, str):
        raise TypeError(f"the symbol of atom {index} must be text such as 'H', got {symbol!r}")
    place = [as_coefficient(f"each coordinate of atom {index}", value) for value in (x, y, z)]
    return symbol.capitalize(), place
