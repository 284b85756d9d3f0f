"""The best bitstring among all of a run's shots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.measurement.bits import from_strings
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import TIE, beats, first_lowest, lowest_few

# The table of candidate controls may misjudge close rivals, so this many of the best bitstrings
# have their controls optimized further.
_POLISHED = 4
# The most energies, of bitstrings at settings, that are held at one time.
_ENERGIES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Sightings:
    """When and how often a run saw a bitstring as good as its best. See `BilevelResult`."""

    found_in_job: int | None
    starts: int
    times_found: int


class BitstringRanker:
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
        self._problem = problem
        self._settings = settings
        self._measured = self._merit = objective, search
        if problem.decoder.objective is not problem.hamiltonian:
            merit = Objective(problem.decoder.objective, problem.sense)
            self._merit = merit, ControlSearch(merit)
        # A bitstring cannot take its own best controls if it might not be feasible there.
        fixed = settings is not None or problem.decoder.depends_on_controls
        self._free = not fixed and problem.sense == problem.outer_sense

    def rank(self, bits: Bits) -> Floats:
        """Low for the bitstrings that are worth keeping when not all can be."""
        objective, search = self._measured
        if self._free:
            values = search.screen(bits)
        else:
            anchors = objective.box.spread(17) if self._settings is None else self._settings
            values = _least_excess(objective, bits, anchors)
        # Ranks interleave the best overall with the best feasible, as both are needed.
        places = values.argsort().argsort().astype(float)
        feasible = self._problem.decoder.feasible(bits)
        places[feasible] = values[feasible].argsort().argsort()
        return places

    def solutions(self, bits: Bits, controls: list[Floats]) -> list[Solution]:
        """The best of `bits` for each answer's controls, or at its own if the controls are free."""
        decoder, every = self._problem.decoder, bits
        solutions: list[Solution] = []
        for setting in controls:
            if not solutions or decoder.depends_on_controls:
                feasible = decoder.feasible(every, setting)
                objective, search = self._merit if feasible.any() else self._measured
                bits = every[feasible] if feasible.any() else every
            energies = objective.energies(bits, setting)
            best = (bits[first_lowest(energies)], setting, energies.min())
            if self._free and search.blocks and not objective.penalized:
                count = _POLISHED * (4 if search.coupled else 1)
                for row in lowest_few(search.screen(bits), count):
                    own, value = search.solve(objective.terms.signs(bits[row][None])[0])
                    if beats(value, best[2]):
                        best = (bits[row], own, value)
            solutions.append(decoder.solution(best[0], best[1]))
        return solutions

    def sightings(
        self, best: Solution, by_job: list[tuple[int, Bits]], starts: list[Bits]
    ) -> Sightings:
        """Looks for `best`, or a tie with it, among each job's bitstrings and each start's."""
        objective = (self._merit if best.feasible else self._measured)[0]
        controls = objective.box.array(best.controls)
        terms = objective.terms
        weights = objective.weights(controls)
        value = terms.signs(from_strings([best.bitstring], terms.num_qubits))[0] @ weights
        level = value + TIE * np.abs(weights).sum()

        def holds(bits: Bits) -> bool:
            good = bits[terms.energies(bits, weights) <= level]
            feasible = self._problem.decoder.feasible(good, controls)
            return bool(len(good) and (feasible.any() or not best.feasible))

        job = next((job for job, bits in by_job if holds(bits)), None)
        return Sightings(job, len(starts), sum(map(holds, starts)))


def _least_excess(objective: Objective, bits: Bits, settings: Floats) -> Floats:
    """For each bitstring, the least by which it is above the best one at any of the settings."""
    excess = np.full(len(bits), np.inf)
    # Finding the parities costs far more than weighing them, so several settings share a pass.
    step = max(1, _ENERGIES_AT_ONCE // len(bits))
    for start in range(0, len(settings), step):
        some = settings[start : start + step]
        weights = np.column_stack([objective.weights(one) for one in some])
        for setting, plain in zip(some, objective.terms.energies(bits, weights).T, strict=True):
            energies = plain + objective.penalties(bits, setting)
            excess = np.minimum(excess, energies - energies.min())
    return excess
