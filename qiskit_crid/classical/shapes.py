"""A molecule's best shape by exact energies (CASCI): descent along their slopes, and a grid."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import scipy

from qiskit_crid.hamiltonian import casci
from qiskit_crid.hamiltonian.casci import ExactState
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work

# Work, in units of about a second: for any solve, and for each multiplication in a product with H.
_LEAST_COST = 0.02
_COST_A_MULTIPLICATION = 6e-8
# The points along each control, by the number of controls. A molecule's energy is smooth.
_GRID = {1: 9, 2: 5, 3: 3}
_MOST_STEPS = 30
# Descent ends at a slope below this, in hartree over the whole range of a control.
_FLAT = 1e-5


class _OutOfWorkError(Exception):
    """The allowance has no room for another solve."""


class ShapeSolver:
    """Exact states of a molecule's own electrons and spin, within an allowance of work.

    Attributes:
        states: The lowest two at each setting that has been solved, or the only one.
    """

    method = "by CASCI with the molecule's electrons and spin"

    def __init__(self, family: IntegralFamily, work: Work) -> None:
        self._family = family
        self._work = work
        self.cost = _LEAST_COST + _COST_A_MULTIPLICATION * casci.cost(family)
        self.states: dict[tuple[float, ...], list[ExactState]] = {}

    def solve(self, controls: Floats, levels: int = 1) -> list[ExactState]:
        """The lowest states at a setting; none if the work that is left does not cover it."""
        key = tuple(controls.tolist())
        if len(self.states.get(key, ())) < levels and self.cost <= self._work.left:
            self._work.spend(self.cost)
            self.states[key] = casci.lowest_states(self._family, controls, levels=levels)
        return self.states.get(key, [])

    def lower_spin(self, controls: Floats, waiting: int) -> tuple[int, float] | None:
        """Another spin that lies lower, and its energy, if `waiting` settings can all afford it."""
        if 3 * self.cost * waiting > self._work.left:
            return None
        self._work.spend(2 * self.cost)
        return casci.lower_spin(self._family, controls, self.solve(controls)[0].energy)

    def lowest_shape(self, start: Floats) -> tuple[Floats, float, bool]:
        """The best controls found, their energy, and whether the whole box was searched.

        `start` must have been solved.
        """
        box = self._family.box
        free = np.flatnonzero(box.width > 0)

        def energy(along: Floats) -> tuple[float, Floats]:
            controls = box.low.copy()
            controls[free] += along * box.width[free]
            if not (states := self.solve(box.snap(controls))):
                raise _OutOfWorkError
            return states[0].energy, (states[0].gradient * box.width)[free]

        def descend(along: Floats) -> bool:
            options: Any = {"maxfun": _MOST_STEPS, "gtol": _FLAT, "ftol": 1e-11}
            found = scipy.optimize.minimize(
                energy, along, jac=True, bounds=[(0, 1)] * len(free), options=options
            )
            return bool(found.status != 1)

        searched = not len(free)
        try:
            if len(free):
                descended = descend((start - box.low)[free] / box.width[free])
                if len(free) in _GRID:
                    lowest = min(states[0].energy for states in self.states.values())
                    axis = np.linspace(0, 1, _GRID[len(free)])
                    grid = np.array(list(itertools.product(axis, repeat=len(free))))
                    energies = [energy(point)[0] for point in grid]
                    if min(energies) < lowest:
                        descended = descend(grid[np.argmin(energies)])
                    searched = descended
        except _OutOfWorkError:
            searched = False
        best = min(self.states, key=lambda key: self.states[key][0].energy)
        return np.array(best), self.states[best][0].energy, searched
