"""The envelope along one control, and the points where the best bitstring changes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from qiskit_crid.measurement.bits import distinct, pack, to_string, unpack
from qiskit_crid.result.searched import Coverage, Stretches
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import TIE, beats, first_lowest

# With more controls than this, a curve has a coarser grid, and is drawn from only the _SHORTLIST
# bitstrings that are best at the result's controls.
_FEW_CONTROLS = 4
_SHORTLIST = 1024


@dataclass(frozen=True)
class SwitchPoint:
    """Where the best bitstring seen changes, as a control grows.

    Attributes:
        at: The control's value.
        before: The best bitstring just below it, in Qiskit order.
        after: The best bitstring just above it.
    """

    at: float
    before: str
    after: str


@dataclass(frozen=True)
class EnvelopeCurve:
    """What a run's shots say about one control's whole range, the others held at the result's.

    Attributes:
        control: The control's name.
        grid: Its values.
        values: The value of the best bitstring seen, at each: exact, and a bound on the optimum.
        state_values: The mean energy of the best measured state at each, from its own shots.
        branches: The value along the grid of each bitstring that is best somewhere.
        switch_points: Where one branch gives way to the next.
        std_errors: With X or Y terms there are no bitstrings. `values` and `state_values` are then
            both the energy of the result's own state, and these are its standard errors.
        searched: `(low, high)` of each stretch that the run really searched. Elsewhere the curve
            reuses shots that were taken at other controls, so it may miss a better bitstring and
            its switch points; `sweep` searches a whole range. Empty for a file of release 0.1.
    """

    control: str
    grid: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)
    state_values: tuple[float, ...] = field(repr=False)
    branches: dict[str, tuple[float, ...]] = field(repr=False)
    switch_points: tuple[SwitchPoint, ...]
    std_errors: tuple[float, ...] = field(default=(), repr=False)
    searched: Stretches = ()


class Curves(Mapping[str, EnvelopeCurve]):
    """Curves by control name, each worked out when it is first wanted."""

    def __init__(
        self, objective: Objective, bits: Bits, states: Floats, controls: Floats, coverage: Coverage
    ) -> None:
        self._objective = objective
        self._bits = bits
        self._states = states
        self._controls = controls
        self._coverage = coverage
        self._known: dict[str, EnvelopeCurve] = {}

    def __len__(self) -> int:
        return len(self._objective.box)

    def __iter__(self) -> Iterator[str]:
        return iter(self._objective.box.names)

    def __getitem__(self, name: str) -> EnvelopeCurve:
        if name not in self._known:
            if name not in self._objective.box.names:
                raise KeyError(name)
            self._known[name] = self._curve(self._objective.box.names.index(name))
        return self._known[name]

    def __reduce__(self) -> tuple[Any, ...]:
        # A Hamiltonian may hold a function that cannot be copied to another process.
        return dict, (dict(self),)

    def _curve(self, control: int) -> EnvelopeCurve:
        objective, box = self._objective, self._objective.box
        few = len(box) <= _FEW_CONTROLS
        if not few and len(self._bits) > _SHORTLIST:
            values = objective.terms.energies(self._bits, objective.weights(self._controls))
            self._bits = distinct(self._bits[np.argsort(values, kind="stable")[:_SHORTLIST]])
        size = (257 if few else 65) if box.width[control] else 1
        grid = np.linspace(box.low[control], box.high[control], size)
        weights = self._weights(control, grid)
        bits = self._winners(weights)
        # A bitstring may be best only between two grid points. If so, it is best at a crossing.
        while True:
            segments = self._segments(control, grid, objective.terms.signs(bits))
            crossings = np.array([grid[0], *(start for start, _ in segments)])
            more = distinct(np.vstack([bits, self._winners(self._weights(control, crossings))]))
            if len(more) == len(bits):
                break
            bits = more
        names = self._names(bits, [branch for _, branch in segments])
        branches = objective.terms.signs(bits) @ weights

        def shown(values: Floats) -> tuple[float, ...]:
            return tuple(map(objective.user_value, values))

        return EnvelopeCurve(
            box.names[control],
            tuple(grid.tolist()),
            shown(branches.min(axis=0)),
            shown((self._states @ weights).min(axis=0)),
            {names[branch]: shown(branches[branch]) for _, branch in segments},
            tuple(SwitchPoint(at, names[a], names[b]) for (_, a), (at, b) in pairwise(segments)),
            searched=self._coverage.stretches(self._controls, control),
        )

    def _names(self, bits: Bits, order: list[int]) -> dict[int, str]:
        """The bitstring of each branch, as text.

        If flipping every bit changes no value, the one of the pair is shown that is nearer to the
        branch before.
        """
        terms = self._objective.terms
        mirrored = not (terms.masks.sum(axis=1) % 2).any()
        ones = unpack(bits, terms.num_qubits)
        names = {order[0]: to_string(bits[order[0]], terms.num_qubits)}
        for before, after in pairwise(order):
            if after not in names:
                ones[after] ^= mirrored and bool((ones[after] != ones[before]).mean() > 0.5)
                names[after] = to_string(pack(ones[after]), terms.num_qubits)
        return names

    def _weights(self, control: int, values: Floats) -> Floats:
        """Terms × values."""
        points = np.tile(self._controls, (len(values), 1))
        points[:, control] = values
        return self._objective.core.weights(points).T / self._objective.unit

    def _winners(self, weights: Floats) -> Bits:
        """The bitstrings that are lowest for some column of `weights`; the first, of any tie."""
        ties = TIE * np.abs(weights).sum(axis=0)
        lowest = np.full(weights.shape[1], np.inf)
        winners = np.zeros(weights.shape[1], dtype=np.intp)
        for start in range(0, len(self._bits), 4096):
            energies = self._objective.terms.energies(self._bits[start : start + 4096], weights)
            least = energies.min(axis=0)
            better = least < lowest - ties
            winners[better] = start + np.argmax(energies <= least + ties, axis=0)[better]
            lowest[better] = least[better]
        return distinct(self._bits[winners])

    def _segments(self, control: int, grid: Floats, signs: Floats) -> list[tuple[float, int]]:
        """Where each stretch with one lowest bitstring starts, and that bitstring's row."""
        from scipy.optimize import brentq

        def values(at: float) -> Floats:
            return signs @ self._weights(control, np.array([at]))[:, 0]

        def between(low: float, first: int, high: float, last: int) -> list[tuple[float, int]]:
            def gap(at: float) -> float:
                both = values(at)
                return float(both[first] - both[last])

            at = low if gap(low) >= 0 else brentq(gap, low, high, xtol=1e-13 * (high - low))
            there = values(at)
            third = first_lowest(there)
            if not (beats(there[third], min(there[first], there[last])) and low < at < high):
                return [(at, last)]
            return between(low, first, at, third) + between(at, third, high, last)

        weights = self._weights(control, grid)
        on_grid = signs @ weights
        ties = TIE * np.abs(weights).sum(axis=0)
        segments = [(float(grid[0]), first_lowest(on_grid[:, 0]))]
        for index in range(1, len(grid)):
            current = segments[-1][1]
            lowest = first_lowest(on_grid[:, index])
            if on_grid[lowest, index] < on_grid[current, index] - ties[index]:
                segments += between(float(grid[index - 1]), current, float(grid[index]), lowest)
        # Bitstrings that tie at a single point give stretches of no length.
        ends = [start for start, _ in segments[1:]] + [np.inf]
        least = 1e-9 * (grid[-1] - grid[0])
        return [part for part, end in zip(segments, ends, strict=True) if end - part[0] > least]
