"""A polynomial that stands in for a costly smooth function of the controls.

It is the adaptive sparse interpolation of Chkifa, Cohen and Schwab (2014) on Leja nodes. Each
product of Newton polynomials adds one point, and its weight is what the polynomial so far misses
there. Degrees are raised only next to the products whose weight is still above the tolerance.
"""

from __future__ import annotations

import copy
import heapq
from collections.abc import Callable, Iterator

import numpy as np

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.util.arrays import Flags, Floats

# The highest degree in one control. A smooth function needs far less, and a jump has no limit.
_HIGHEST_DEGREE = 64
# The most calls of the function: about a minute of Hartree–Fock for a small molecule.
_MOST_POINTS = 3000
# The most numbers in `Table.weights`, which then take 800 MB.
_MOST_WEIGHTS = 10**8


class RoughError(ValueError):
    """No polynomial within the limits follows the function."""


class Table:
    """`function` over `box`, with each output within about `tolerance`.

    If a linear map `judged` is given, it is the outputs of that map that meet the tolerance.

    Attributes:
        box: The controls' names and bounds.
        weights: Products of polynomials × outputs.
    """

    def __init__(
        self,
        function: Callable[[Floats], Floats],
        box: Box,
        tolerance: float,
        judged: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self.box = box
        self._middle = box.middle
        self._scale = np.divide(2, box.width, out=np.zeros(len(box)), where=box.width > 0)
        self._axes = np.arange(len(box))
        self._degrees = np.zeros((1, len(box)), dtype=np.intp)
        self.weights: Floats = function(box.middle)[None]
        nodes = _leja_nodes(_HIGHEST_DEGREE + 1)
        self._chebyshev = _newton_polynomials(nodes)
        most = min(_MOST_POINTS, _MOST_WEIGHTS // self.weights.size)
        known = {(0,) * len(box)}
        waiting = [(-np.inf, (0,) * len(box))]
        while waiting:
            for degrees in _successors(heapq.heappop(waiting)[1], box.width > 0, known):
                if max(degrees) > _HIGHEST_DEGREE:
                    raise RoughError(
                        f"they jump or turn sharply along {box.names[np.argmax(degrees)]!r}"
                    )
                if len(known) > most:
                    raise RoughError(f"they need more than {most:,} geometries")
                point = box.clip(box.middle + box.width / 2 * nodes[list(degrees)])
                missed = function(point) - self.values(point)
                self._degrees = np.vstack([self._degrees, degrees])
                self.weights = np.vstack([self.weights, missed])
                # The linear term alone may vanish by symmetry, and then says nothing of the next.
                if (size := np.abs(judged(missed)).max()) > tolerance or sum(degrees) == 1:
                    heapq.heappush(waiting, (-size, degrees))
        self._slopes: Floats = np.polynomial.chebyshev.chebder(self._chebyshev).astype(float)

    def mapped(self, linear: Callable[[Floats], Floats]) -> Table:
        """The table of a linear map of the outputs."""
        table = copy.copy(self)
        table.weights = np.array([linear(row) for row in self.weights])
        return table

    def values(self, controls: Floats) -> Floats:
        """The outputs at one setting."""
        values: Floats = self._factors(controls, self._chebyshev).prod(axis=1) @ self.weights
        return values

    def jacobian(self, controls: Floats) -> Floats:
        """Outputs × controls."""
        factors = self._factors(controls, self._chebyshev)
        slopes = self._factors(controls, self._slopes) * self._scale
        along = np.eye(len(controls), dtype=bool)[:, None]
        jacobian: Floats = (np.where(along, slopes, factors).prod(axis=2) @ self.weights).T
        return jacobian

    def _factors(self, controls: Floats, series: Floats) -> Floats:
        """Products × controls: the one-dimensional polynomials, given as Chebyshev series."""
        angles = np.arccos(np.minimum(np.maximum((controls - self._middle) * self._scale, -1), 1))
        polynomials = np.cos(angles[:, None] * np.arange(len(series))) @ series
        factors: Floats = polynomials[self._axes, self._degrees]
        return factors


def _successors(
    degrees: tuple[int, ...], free: Flags, known: set[tuple[int, ...]]
) -> Iterator[tuple[int, ...]]:
    """The new products one degree up, each after all those below it. Adds them to `known`."""

    def with_lower(new: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        if new not in known:
            for axis in np.flatnonzero(new):
                yield from with_lower((*new[:axis], new[axis] - 1, *new[axis + 1 :]))
            known.add(new)
            yield new

    for axis in np.flatnonzero(free):
        yield from with_lower((*degrees[:axis], degrees[axis] + 1, *degrees[axis + 1 :]))


def _leja_nodes(count: int) -> Floats:
    """Points of [−1, 1] from 0, each the farthest from those before it by product of distances."""
    grid = np.cos(np.linspace(0, np.pi, 4097))
    nodes = [0.0]
    distances = np.abs(grid)
    while len(nodes) < count:
        # The first of those that tie but for rounding, so that every machine takes the same.
        nodes.append(grid[np.argmax(distances > (1 - 1e-9) * distances.max())])
        distances = distances * np.abs(grid - nodes[-1])
    return np.array(nodes)


def _newton_polynomials(nodes: Floats) -> Floats:
    """Column k is the Chebyshev series of the polynomial that is 0 at the first k nodes, then 1."""
    chebyshev = np.polynomial.chebyshev
    series = np.zeros((len(nodes), len(nodes)))
    product = np.ones(1)
    for degree, node in enumerate(nodes):
        series[: degree + 1, degree] = product / chebyshev.chebval(node, product)
        product = np.asarray(chebyshev.chebmul(series[: degree + 1, degree], [-node, 1]))
    return series
