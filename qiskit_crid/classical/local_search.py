"""Tabu search over single flips, for a polynomial under linear constraints.

Each step makes the best flip that is not among the latest few. A broken constraint costs a
penalty, which grows while the search is infeasible and shrinks while it is feasible, so the search
keeps crossing the boundary. It proves nothing.
"""

from __future__ import annotations

import numpy as np
import scipy

from qiskit_crid.util.arrays import Bits, Flags, Floats

# A flip is tabu for a random number of steps, up to _LEAST_TENURE + _TENURE_SHARE × the bits.
_LEAST_TENURE = 8
_TENURE_SHARE = 0.15
# Each step multiplies the penalty by this if the search is infeasible, and otherwise divides it.
_PENALTY_GROWTH = 1.1
# The penalty stays within this factor of the largest gain of a flip.
_PENALTY_RANGE = 1e4


def step_cost(masks: Flags, rows: scipy.sparse.csr_array) -> float:
    """The work of one step, in units of about a second."""
    constrained = 3e-5 + 1e-8 * rows.nnz if rows.shape[0] else 0.0
    return float(3e-5 + 4e-9 * (masks.sum() + masks.shape[1]) + constrained)


def tabu_search(
    masks: Flags,
    weights: Floats,
    rows: scipy.sparse.csr_array,
    limits: Floats,
    start: Bits,
    steps: int,
    seed: int = 0,
) -> Bits | None:
    """The best x seen with `rows @ x <= limits`, or None. It minimizes Σ weight·parity(mask, x).

    `start` and the result hold one bit to an entry.
    """
    rng = np.random.default_rng(seed)
    width = len(start)
    by_bit = scipy.sparse.csr_array(masks.T.astype(float))
    ones = start.astype(np.uint8)
    terms = weights * (1 - 2 * (by_bit.T @ ones % 2))
    entries = rows.tocoo()
    typical = np.bincount(entries.row, abs(entries.data), len(limits))
    typical = np.where(typical > 0, typical, 1) / np.diff(rows.indptr).clip(1)
    # For each entry of the constraints, how much flipping its bit would now raise its row.
    rises = entries.data / typical[entries.row] * (1 - 2.0 * ones[entries.col])
    excess = (rows @ ones - limits) / typical
    own = np.split(np.argsort(entries.col), np.bincount(entries.col, minlength=width).cumsum())
    scale = penalty = float(2 * (by_bit @ abs(weights)).max(initial=0)) or 1.0
    longest = int(min(width, _LEAST_TENURE + _TENURE_SHARE * width))
    tenures = rng.integers(1, longest + 1, steps + 1)
    free_from = np.zeros(width, dtype=np.intp)
    best, lowest = None, np.inf
    for step, tenure in enumerate(tenures):
        feasible = not len(limits) or excess.max() <= 0
        value = terms.sum()
        if feasible and value < lowest:
            best = ones.copy()
            lowest = value
        changes = -2 * (by_bit @ terms)
        if len(limits):
            penalty *= 1 / _PENALTY_GROWTH if feasible else _PENALTY_GROWTH
            penalty = min(max(penalty, scale / _PENALTY_RANGE), scale * _PENALTY_RANGE)
            before = excess[entries.row]
            added = np.maximum(before + rises, 0) - np.maximum(before, 0)
            changes += penalty * np.bincount(entries.col, added, width)
        changes[free_from > step] = np.inf
        ties = np.flatnonzero(changes == changes.min())
        bit = ties[rng.integers(len(ties))] if len(ties) > 1 else ties[0]
        free_from[bit] = step + 1 + tenure
        ones[bit] ^= 1
        terms[by_bit.indices[by_bit.indptr[bit] : by_bit.indptr[bit + 1]]] *= -1
        excess[entries.row[own[bit]]] += rises[own[bit]]
        rises[own[bit]] *= -1
    return best
