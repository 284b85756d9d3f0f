"""Judges a front by looking classically for feasible bitstrings that none of its points matches.

Small problems are enumerated. With two objectives, HiGHS walks along the exact front by the
ε-constraint method: it minimizes the first under a cap on the second, and then lowers the cap.
Otherwise a local search can find missing points, but cannot show that there are none.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_crid.classical.bitstrings import BitstringSolver
from qiskit_crid.measurement.bits import distinct, from_strings, pack, unpack
from qiskit_crid.problem.objectives import Objectives, non_dominated
from qiskit_crid.result.check import Check
from qiskit_crid.result.front import Front
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.checks import counted
from qiskit_crid.util.work import Work

# A point matches a bitstring if it is worse by at most this, as a share of each objective's spread.
_TOLERANCE = 1e-5
# The shares of the remaining work that the ε-constraint walk may use, and one solve within it.
_WALK_SHARE = 0.7
_SOLVE_SHARE = 0.3
# If the walk does not finish, this many random weighted sums of the objectives are minimized.
_WEIGHTINGS = 8
# The most neighbours of known bitstrings that are tried, and the most missing points that are kept.
_MOST_NEIGHBOURS = 100_000
_MOST_MISSING = 20_000
# Work, in units of about a second, to compare a bitstring with a point.
_COMPARISON_COST = 3e-8
# A hypervolume is quick for three objectives or, with more, for this many points.
_MOST_POINTS_MEASURED = 400
# The hypervolume's reference point lies this share of the range beyond the front's worst value.
_CORNER_MARGIN = 0.1


def check_front(front: Front, objectives: Objectives, work: Work) -> Check:
    """Whether the front lacks any point, and how much hypervolume that costs."""
    decoder, width = objectives.problem.decoder, objectives.terms.num_qubits
    own = from_strings([one.bitstring for one in front.solutions] or ["0" * width], width)
    solver = BitstringSolver(objectives.terms, decoder, work, own)
    own = own[: len(front)]
    controls = objectives.problem.box.middle
    costs = objectives.costs(own)
    if solver.enumerates and len(objectives) * solver.cost <= work.left:
        tables = np.column_stack([solver.table(one, controls) for one in objectives.weights.T])
        feasible = np.flatnonzero(np.isfinite(tables[:, 0]))
        places, complete = _unmatched(tables[feasible], costs, work)
        found = solver.numbered(feasible[places])
        proven = complete
    else:
        proven = complete = len(objectives) == 2 and _walk(solver, objectives, controls, work)
        if not proven:
            for weights in np.random.default_rng(0).dirichlet([1] * len(objectives), _WEIGHTINGS):
                solver.solve(objectives.weights @ weights, controls, work.left / _WEIGHTINGS)
        found = solver.known if proven else _with_neighbours(solver.known, objectives)
        found = found[decoder.feasible(found, controls)]
        found = found[_unmatched(objectives.costs(found), costs, work)[0]]
    method = solver.method
    if not len(own) + len(found):
        return Check(method=method, advice="No bitstring meets the constraints." if proven else "")
    every = np.vstack([own, found])
    kept = non_dominated(objectives.costs(every))
    missing = every[kept[kept >= len(own)]]
    best = replace(front, values=objectives.values(every[kept]))
    check = Check("optimal" if proven else "unchecked", method=method)
    if complete:
        check = replace(check, curves={"front": tuple(map(tuple, best.values.tolist()))})
    if len(objectives) <= 3 or len(kept) <= _MOST_POINTS_MEASURED:
        corner = _corner(best)
        reference = best.hypervolume(corner)
        gap = max(reference - front.hypervolume(corner), 0.0) if complete else None
        at = ", ".join(f"{value:.6g}" for value in corner)
        check = replace(
            check, reference=reference, gap=gap, method=f"{method}; hypervolume from ({at})"
        )
    if not len(missing):
        return check
    value = float(objectives.values(missing[:1])[0, 0])
    lacking = ("" if complete else "at least ") + counted(len(missing), "point")
    return replace(
        check,
        verdict="short",
        solution=replace(decoder.solution(missing[0], controls), value=value, controls={}),
        advice=f"The front lacks {lacking}; a larger budget may help.",
    )


def _unmatched(costs: Floats, points: Floats, work: Work) -> tuple[Ints, bool]:
    """The rows of `costs` that the front `points` lacks, and whether that list is complete."""
    left = np.arange(len(costs))
    # In a scattered order, the first few points already match most rows.
    for point in np.random.default_rng(0).permutation(points):
        if not work.left:
            return left[:0], False
        work.spend(_COMPARISON_COST * len(left))
        left = left[(costs[left] < point - _TOLERANCE).any(axis=1)]
    if len(left) > _MOST_MISSING and costs.shape[1] > 3:
        return left[np.argsort(costs[left].sum(axis=1))[:_MOST_MISSING]], False
    return left[non_dominated(costs[left])], True


def _walk(solver: BitstringSolver, objectives: Objectives, controls: Floats, work: Work) -> bool:
    """Put a whole front of two objectives among the solver's known bitstrings, if work allows."""
    first, second = objectives.weights.T
    spare = (1 - _WALK_SHARE) * work.left
    cap = float(np.abs(second).sum()) + 1
    while work.left > spare:
        found = solver.solve(first, controls, _SOLVE_SHARE * work.left, (second, cap))
        if found.bits is None or found.upper - found.lower > _TOLERANCE / 4:
            return found.lower == np.inf
        known = solver.known[objectives.problem.decoder.feasible(solver.known, controls)]
        costs = objectives.costs(known)
        reached = costs[costs[:, 0] <= found.upper + _TOLERANCE / 2, 1].min()
        cap = min(cap, reached) - _TOLERANCE / 2
    return False


def _with_neighbours(bits: Bits, objectives: Objectives) -> Bits:
    """The bitstrings, with a random sample of those that are one or two flips away from them."""
    width = objectives.terms.num_qubits
    rng = np.random.default_rng(0)
    count = min(_MOST_NEIGHBOURS, len(bits) * width**2, 2**26 // width)
    ones = unpack(bits[rng.integers(len(bits), size=count)], width)
    rows = np.arange(count)
    ones[rows, rng.integers(width, size=count)] ^= 1
    ones[rows[::2], rng.integers(width, size=len(rows[::2]))] ^= 1
    return distinct(np.vstack([bits, objectives.problem.decoder.repair_slack(pack(ones))]))


def _corner(front: Front) -> Floats:
    """The hypervolume's reference point, rounded to six digits so that a user can type it."""
    low = front.values.min(axis=0)
    high = front.values.max(axis=0)
    margin = _CORNER_MARGIN * np.where(high > low, high - low, 1 + np.abs(low))
    corner = np.where(np.array(front.senses) == "min", high + margin, low - margin)
    typed = np.array([float(f"{value:.6g}") for value in corner])
    return np.where(np.abs(typed - corner) < margin / 2, typed, corner)
