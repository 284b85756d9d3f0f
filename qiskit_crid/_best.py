"""The best bitstring among all of a run's shots."""

from __future__ import annotations

import numpy as np

from ._objective import Objective, beats, first_lowest, lowest_few
from ._support import Bits, Floats
from .outer.control_search import ControlSearch
from .problem import BilevelProblem, Solution

_POLISHED = 4


class Judge:
    """Ranks bitstrings: feasible ones first, by the objective without its penalties.

    Args:
        settings: The controls at which bitstrings count, if they are known in advance.
    """

    def __init__(
        self,
        problem: BilevelProblem,
        objective: Objective,
        search: ControlSearch,
        settings: Floats | None,
    ) -> None:
        self._problem, self._settings = problem, settings
        self._measured = self._merit = objective, search
        if problem._merit is not problem.hamiltonian:
            merit = Objective(problem._merit, problem.sense)
            self._merit = merit, ControlSearch(merit)
        self._free = settings is None and problem.sense == problem.outer_sense

    def rank(self, bits: Bits) -> Floats:
        """Low for the bitstrings that are worth keeping when not all can be."""
        objective, search = self._measured
        if self._free:
            values = search.screen(bits)
        else:
            anchors = objective.box.spread(17) if self._settings is None else self._settings
            values = np.full(len(bits), np.inf)
            for anchor in anchors:
                energies = objective.terms.energies(bits, objective.weights(anchor))
                values = np.minimum(values, energies - energies.min())
        # Ranks interleave the best overall with the best feasible, as both are needed.
        places = values.argsort().argsort().astype(float)
        feasible = self._problem._feasible(bits)
        places[feasible] = values[feasible].argsort().argsort()
        return places

    def solutions(self, bits: Bits, controls: list[Floats]) -> list[Solution]:
        """The best of `bits` for each answer's controls, or at its own if the controls are free."""
        feasible = self._problem._feasible(bits)
        objective, search = self._merit if feasible.any() else self._measured
        bits = bits[feasible] if feasible.any() else bits
        solutions = []
        for setting in controls:
            energies = objective.terms.energies(bits, objective.weights(setting))
            best = (bits[first_lowest(energies)], setting, energies.min())
            if self._free and search.blocks:
                count = _POLISHED * (4 if search.coupled else 1)
                for row in lowest_few(search.screen(bits), count):
                    own, value = search.solve(objective.terms.signs(bits[row][None])[0])
                    if beats(value, best[2]):
                        best = (bits[row], own, value)
            solutions.append(self._problem._solution(best[0], best[1]))
        return solutions
