"""A price for each bit, which says how near it is to the margin of a constrained problem.

The prices are the reduced costs c + Aᵀy of the linear relaxation of min c·x under Ax + b ≤ 0. The
relaxation is smoothed by an entropy term at a small temperature T, so that its multipliers

    y = argmax over y ≥ 0 of  b·y − T Σⱼ log(1 + exp(−(c + Aᵀy)ⱼ / T))

lie amid the many that a degenerate program allows. Accelerated gradient ascent finds them roughly,
which is enough: prices only guide which bits a row frees.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from qiskit_crid.strategy.moves import Inequalities
from qiskit_crid.util.arrays import Floats

# The temperature, against a typical price. A lower one gives sharper prices and a slower ascent.
_SMOOTHING = 0.04
# The unit of prices is the median reduced cost, but at least this share of a typical slope.
_LEAST_SCALE = 0.2
# Steps of the ascent from y = 0, and from the multipliers of similar slopes.
_FIRST_STEPS = 200
_LATER_STEPS = 60
# The latest solutions that are kept, to start later ascents from.
_REMEMBERED = 64
# Up to this many entries, a dense product costs less than a sparse one's bookkeeping.
_DENSE = 20_000


@dataclass(frozen=True)
class Prices:
    """The prices for some slopes, in units of a typical price.

    Attributes:
        slopes: What turning each bit on adds to the objective.
        bits: The reduced cost of each bit: its slope, plus the price of the room that it uses.
        rows: The multipliers y.
        scale: A typical price, in the units of `slopes`.
    """

    slopes: Floats
    bits: Floats
    rows: Floats
    scale: float


class Relaxation:
    """Prices the bits under some rows, and remembers its latest answers."""

    def __init__(self, rows: Inequalities) -> None:
        self._constants = rows.constants
        dense = np.prod(rows.matrix.shape) <= _DENSE
        self._matrix: Any = rows.matrix.toarray() if dense else rows.matrix
        self._transposed: Any = self._matrix.T if dense else rows.matrix.T.tocsr()
        # Each multiplier's step is set by the dual's curvature if every bit were at the margin.
        sizes = abs(rows.matrix)
        self._curvatures = np.maximum(sizes @ sizes.sum(axis=0), 1.0) / 8
        self._known: list[Prices] = []

    def prices(self, slopes: Floats) -> Prices:
        """The prices for an objective with these slopes."""
        if not self._known:
            start = np.zeros(len(self._constants))
            nearest = self._ascend(slopes, start, _typical(slopes), _FIRST_STEPS)
            steps = _FIRST_STEPS
        else:
            distances = np.abs([known.slopes for known in self._known] - slopes).sum(axis=1)
            nearest = self._known[int(distances.argmin())]
            if not distances.min():
                return nearest
            steps = _LATER_STEPS
        found = self._ascend(slopes, nearest.rows * nearest.scale, nearest.scale, steps)
        self._known = [found, *self._known[: _REMEMBERED - 1]]
        return found

    def _ascend(self, slopes: Floats, start: Floats, scale: float, steps: int) -> Prices:
        temperature = _SMOOTHING * scale
        rates = temperature / self._curvatures
        multipliers = ahead = start
        for step in range(steps):
            ones = scipy.special.expit((slopes + self._transposed @ ahead) / -temperature)
            moved = np.maximum(ahead + rates * (self._matrix @ ones + self._constants), 0)
            ahead = moved + step / (step + 3) * (moved - multipliers)
            multipliers = moved
        reduced = slopes + self._transposed @ multipliers
        scale = max(float(np.median(np.abs(reduced))), _LEAST_SCALE * _typical(slopes))
        return Prices(slopes, reduced / scale, multipliers / scale, scale)


def _typical(slopes: Floats) -> float:
    """The median size of the slopes that are more than rounding error; 1 if there are none."""
    sizes = np.abs(slopes)
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return float(np.median(sizes)) if len(sizes) else 1.0
