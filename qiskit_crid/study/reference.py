"""The classical optimum J*: by enumeration when small, by a MILP when wide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from qiskit_crid.measurement.bits import distinct, from_indices
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.outer.envelope.cutting_plane import CuttingPlanes
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import check_positive
from qiskit_crid.util.milp import minimize
from qiskit_crid.util.ties import TIE, lowest_few

WIDEST_ENUMERATION = 20
# The most settings at which a MILP is solved, and the most rounds for a min-max problem.
_MILP_STARTS = 8
_MILP_ROUNDS = 30


@dataclass(frozen=True)
class Optimum:
    """The best that a classical method finds.

    Attributes:
        value: J*.
        solution: A bitstring and controls that reach it.
        exact: Whether every bitstring was covered, and each control's whole range (on a grid of
            257 points, then polished). It is False where a MILP ran out of time or the controls
            were searched from a few starts. `value` is then only a bound, and a run may beat it.
    """

    value: float
    solution: Solution
    exact: bool


def optimum(problem: BilevelProblem, *, time_limit: float = 60.0) -> Optimum:
    """The classical optimum J* of a problem of I and Z terms, against which runs are scored.

    Up to 20 qubits it tries every bitstring, with each control on a grid of 257 points, and
    polishes the best. Beyond that it solves a MILP with HiGHS at a few promising controls. The
    result says whether it is exact.

    Args:
        problem: For a min-max one, J* is the inner optimum at the best controls, with any
            multiplier terms.
        time_limit: Seconds for each MILP. If that runs out, J* depends on the machine's speed.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import models, study
        >>> found = study.optimum(models.maxcut(nx.petersen_graph()))
        >>> found.value, found.exact
        (12.0, True)
    """
    if not isinstance(problem, BilevelProblem):
        raise TypeError(f"problem must be a BilevelProblem, got {type(problem).__name__}")
    check_positive("time_limit", time_limit)
    family = problem.hamiltonian
    family.core.terms.require_diagonal("optimum")
    if problem.decoder.depends_on_controls:
        raise ValueError("optimum needs constraints that do not depend on the controls")
    if problem.decoder.classical is not None and family.num_qubits > WIDEST_ENUMERATION:
        raise ValueError(
            f"with a constraint that is judged classically, optimum takes at most "
            f"{WIDEST_ENUMERATION} qubits, got {family.num_qubits}"
        )
    objective = Objective(family, problem.sense)
    search = ControlSearch(objective)
    width = family.num_qubits
    minimax = problem.sense != problem.outer_sense
    planes = CuttingPlanes(objective, search, family.core.box.middle)
    if width <= WIDEST_ENUMERATION:
        bits = from_indices(np.arange(2**width), width)
        allowed = problem.decoder.penalties(bits, None) == 0
        bits = bits[allowed] if allowed.any() else bits
        exact = not search.coupled and (not minimax or len(search.blocks) <= 1)
    else:
        found = _MilpSearch(objective, time_limit)
        if minimax:
            found.answer(planes)
        else:
            found.alternate(search)
        bits = found.bits
        exact = found.proven and not search.blocks
        if exact:
            # A penalty that is too low lets the MILP answer with a bitstring that does not count.
            values = objective.terms.energies(bits, objective.weights(family.core.box.middle))
            exact = bool(problem.decoder.feasible(bits[values <= values.min() + TIE]).any())
    if not minimax:
        solution = BitstringRanker(problem, objective, search, None).solutions(
            bits, [family.core.box.middle]
        )[0]
        return Optimum(solution.value, solution, exact)
    lowest = planes.update(bits, thorough=True)[0]
    value = objective.terms.signs(lowest[None])[0] @ objective.weights(planes.controls)
    return Optimum(
        objective.user_value(value), problem.decoder.solution(lowest, planes.controls), exact
    )


class _MilpSearch:
    """The bitstrings that MILPs find at the controls that matter."""

    def __init__(self, objective: Objective, time_limit: float) -> None:
        self._objective, self._time_limit = objective, time_limit
        self.bits: Bits = np.zeros((1, -(-objective.terms.num_qubits // 8)), dtype=np.uint8)
        self.proven = True

    def alternate(self, search: ControlSearch) -> None:
        """Solve at the controls that suit the best bitstrings so far, and random ones."""
        terms, box = self._objective.terms, self._objective.box
        rng = np.random.default_rng(0)
        spins = rng.integers(0, 2, (64, terms.num_qubits))
        states = np.vstack([terms.is_identity, 1 - 2.0 * (spins @ terms.masks.T % 2)])
        order = [0, *(1 + lowest_few(search.lowest(states[1:]), len(spins)))]
        waiting = [search.locate(states[row]) for row in order]
        tried: list[Floats] = []
        while waiting and len(tried) < _MILP_STARTS:
            controls = waiting.pop(0)
            if all((np.abs(controls - other) > 0.02 * box.width).any() for other in tried):
                tried.append(controls)
                waiting.insert(0, search.solve(self._solve(controls))[0])
        best = self.bits[search.screen(self.bits).argmin()]
        if search.blocks:
            self._solve(search.solve(terms.signs(best[None])[0])[0])

    def answer(self, planes: CuttingPlanes) -> None:
        """Add the best bitstring at the cutting-plane model's maximum, until none is better."""
        for _ in range(_MILP_ROUNDS):
            weights = self._objective.weights(planes.controls)
            known = self._objective.terms.energies(self.bits, weights).min()
            if self._solve(planes.controls) @ weights >= known - TIE and len(self.bits) > 2:
                return
            planes.update(self.bits, thorough=True)

    def _solve(self, controls: Floats) -> Floats:
        terms = self._objective.terms
        ones, proven = _milp(terms, self._objective.weights(controls), self._time_limit)
        bits = np.packbits(ones, bitorder="little")[None, ::-1]
        self.bits = distinct(np.vstack([self.bits, bits]))
        self.proven = self.proven and proven
        signs: Floats = terms.signs(bits)[0]
        return signs


def _milp(terms: Terms, weights: Floats, time_limit: float) -> tuple[Bits, bool]:
    """Each term's parity is a chain of XORs, and each XOR is four linear inequalities."""
    width = terms.num_qubits
    costs = [0.0] * width
    xors = []
    for mask, weight in zip(
        terms.masks[~terms.is_identity], weights[~terms.is_identity], strict=True
    ):
        parity, *others = np.flatnonzero(mask).tolist()
        for qubit in others:
            xors.append((parity, qubit, len(costs)))
            parity = len(costs)
            costs.append(0.0)
        costs[parity] -= 2 * weight
    pattern = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    columns = np.repeat(np.array(xors, dtype=int).reshape(-1, 3), 4, axis=0).ravel()
    rows = np.repeat(np.arange(4 * len(xors)), 3)
    entries = np.tile(pattern.ravel(), len(xors))
    matrix = coo_array((entries, (rows, columns)), shape=(4 * len(xors), len(costs)))
    upper = np.ones(len(costs))
    # With terms of even order alone, flipping every bit changes nothing, so one may be fixed.
    upper[0] = (terms.masks.sum(axis=1) % 2).any()
    found, optimal = minimize(
        np.array(costs) / (np.abs(costs).max() or 1.0),
        upper,
        np.arange(len(costs)) < width,
        matrix.tocsr(),
        (-np.inf, np.tile([2, 0, 0, 0], len(xors))),
        time_limit=float(time_limit),
        mip_rel_gap=1e-9,
    )
    ones = np.zeros(width) if found is None else found[:width].round()
    return ones.astype(np.uint8), optimal
