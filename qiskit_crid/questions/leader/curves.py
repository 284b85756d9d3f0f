"""The leader's value along one control, and the points where it jumps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qiskit_crid.measurement.bits import to_string
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.follower import GAIN
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.responses import Responses
from qiskit_crid.result.curves import EnvelopeCurve, SwitchPoint
from qiskit_crid.result.searched import Coverage
from qiskit_crid.util.arrays import Bits, Floats

_GRID = 129
# To locate a jump, the grid cell that holds it is divided into _CUTS parts, _DEPTH times over. That
# finds it to about 1e-9 of the control's range.
_CUTS = 16
_DEPTH = 6


class LeaderCurves(Mapping[str, EnvelopeCurve]):
    """Curves by control name, each worked out when it is first wanted.

    `coverage` says where the shots were taken. It is None if every response is known.
    """

    def __init__(self, responses: Responses, controls: Floats, coverage: Coverage | None) -> None:
        self._responses = responses
        self._controls = controls
        self._coverage = coverage
        self._names = responses.core.box.names
        self._known: dict[str, EnvelopeCurve] = {}

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, name: str) -> EnvelopeCurve:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._known:
            self._known[name] = self._curve(self._names.index(name))
        return self._known[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _curve(self, control: int) -> EnvelopeCurve:
        responses, core = self._responses, self._responses.core
        grid = np.linspace(core.box.low[control], core.box.high[control], _GRID)
        grid = np.union1d(self._points(control, grid)[:, control], self._controls[control])
        points = self._points(control, grid)
        responses.join_at(points)
        rows, gains = responses.answers(points)
        values = np.where(np.isfinite(gains), core.leader_value(gains), np.nan)
        branches = {
            self._name(row): core.leader_value(core.basis(points) @ responses.tables[row, GAIN])
            for row in dict.fromkeys(rows[rows >= 0].tolist())
        }
        whole = ((float(grid[0]), float(grid[-1])),)
        return EnvelopeCurve(
            self._names[control],
            tuple(grid.tolist()),
            tuple(values.tolist()),
            (np.nan,) * len(grid),
            {name: tuple(branch.tolist()) for name, branch in branches.items()},
            tuple(self._switches(control, grid, _DEPTH)),
            searched=whole
            if self._coverage is None
            else self._coverage.stretches(self._controls, control),
        )

    def _switches(self, control: int, grid: Floats, depth: int) -> Iterator[SwitchPoint]:
        points = self._points(control, grid)
        self._responses.join_at(points)
        rows = self._responses.answers(points)[0]
        for cell in np.flatnonzero(np.diff(rows)):
            if depth:
                finer = self._points(control, np.linspace(grid[cell], grid[cell + 1], _CUTS + 1))
                yield from self._switches(control, np.unique(finer[:, control]), depth - 1)
            else:
                yield SwitchPoint(float(grid[cell + 1]), *map(self._name, rows[cell : cell + 2]))

    def _points(self, control: int, values: Floats) -> Floats:
        points = np.tile(self._controls, (len(values), 1))
        points[:, control] = values
        return self._responses.core.box.snap(points)

    def _name(self, row: int) -> str:
        """A response's bitstring; empty where none is feasible."""
        if row < 0:
            return ""
        return to_string(self._responses.bits[row], self._responses.core.leader.terms.num_qubits)


def feasible_curves(
    problem: BilevelProblem, bits: Bits, settings: list[Floats], coverage: Coverage
) -> list[Mapping[str, EnvelopeCurve]]:
    """For a sweep whose controls move its constraints, so that its own value has jumps."""
    responses = Responses(LeaderCore(problem, problem.decoder.objective.core, problem.sense))
    responses.add(bits, settings[0])
    return [LeaderCurves(responses, controls, coverage) for controls in settings]
