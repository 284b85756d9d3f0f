"""The bounds that linear rows put on their variables.

A row Σ aⱼxⱼ ≤ b gives aₖxₖ ≤ b − Σ min(aⱼxⱼ), summed over the other variables. This is repeated,
with integers rounded inward, until no bound moves. Some bounds follow only from several rows
together, as x ≤ 5 does from y − x ≤ 2 and 2x − y ≤ 3, so linear programs then find the least and
greatest value of each variable. No point that meets the rows is ever cut off.
"""

from __future__ import annotations

import numpy as np
import scipy

from qiskit_crid.util.arrays import Flags, Floats
from qiskit_crid.util.milp import run, silent_solver

# Rows that feed each other can move a bound by one step a round, for millions of rounds.
_MOST_ROUNDS = 30
# How far a sum may be off, as a fraction of the sizes of its terms.
_ROUNDING = 1e-12
# The relative error of HiGHS's optimum.
_SOLVER_ERROR = 1e-6
# The most linear programs × entries of the matrix. Unlike a limit on time, it gives a file the
# same bounds on every machine.
_MOST_WORK = 5_000_000
# HiGHS's optimum is not trusted where the coefficients of one row differ by more than this factor.
_MOST_SPREAD = 1e6


def implied_bounds(
    matrix: scipy.sparse.csr_array, limits: Floats, bounds: Floats, integer: Flags, wanted: Flags
) -> Floats | None:
    """Narrower bounds on x, given `matrix @ x <= limits`. None if no x meets the rows.

    Args:
        matrix: Rows × variables, with no stored zero and no empty row.
        limits: A finite number for each row.
        bounds: Variables × 2: the declared low and high, which may be infinite.
        integer: Which variables are whole numbers.
        wanted: Which variables are worth two linear programs.
    """
    narrowed = _propagate(matrix, limits, _rounded(bounds, 0.0, integer), integer)
    if narrowed is None:
        return None
    narrowed = _extremes(matrix, limits, narrowed, integer, wanted)
    return _propagate(matrix, limits, narrowed, integer)


def _rounded(bounds: Floats, error: Floats | float, integer: Flags) -> Floats:
    """Round the bounds of integers inward, allowing for an error in each."""
    widened = bounds + error * np.array([-1.0, 1.0])
    whole = np.column_stack([np.ceil(widened[:, 0]), np.floor(widened[:, 1])])
    return np.where(integer[:, None], whole, bounds)


def _propagate(
    matrix: scipy.sparse.csr_array, limits: Floats, bounds: Floats, integer: Flags
) -> Floats | None:
    entries = matrix.tocoo()
    rows, columns, factors = entries.row, entries.col, entries.data
    rising = factors > 0
    for _ in range(_MOST_ROUNDS):
        least = factors * np.where(rising, bounds[columns, 0], bounds[columns, 1])
        unbounded = np.isinf(least)
        least[unbounded] = 0.0
        # An entry has a bound only if every other term of its row has a least value.
        usable = np.bincount(rows, unbounded, len(limits))[rows] == unbounded
        room = limits[rows] - (np.bincount(rows, least, len(limits))[rows] - least)
        sizes = np.abs(limits) + np.bincount(rows, np.abs(least), len(limits))
        ends = np.column_stack(
            [
                np.where(usable & ~rising, room / factors, -np.inf),
                np.where(usable & rising, room / factors, np.inf),
            ]
        )
        error = _ROUNDING * sizes[rows] / np.abs(factors)
        ends = _rounded(ends, error[:, None], integer[columns])
        before, bounds = bounds, bounds.copy()
        np.maximum.at(bounds[:, 0], columns, ends[:, 0])
        np.minimum.at(bounds[:, 1], columns, ends[:, 1])
        crossed = bounds[:, 0] > bounds[:, 1]
        if (crossed & integer).any():
            return None
        # Rounding alone can cross the bounds of a continuous variable that the rows fix.
        bounds[crossed] = before[crossed]
        if np.array_equal(bounds, before):
            break
    return bounds


def _extremes(
    matrix: scipy.sparse.csr_array, limits: Floats, bounds: Floats, integer: Flags, wanted: Flags
) -> Floats:
    """The bounds, with the least and greatest value of the widest variables over all real x."""
    import highspy

    widths = bounds[:, 1] - bounds[:, 0]
    order = [k for k in np.argsort(-widths, kind="stable") if wanted[k] and widths[k] > 1]
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    smallest = np.minimum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    trusted = np.flatnonzero(largest <= _MOST_SPREAD * smallest)
    if not order or len(trusted) < 2:
        return bounds
    scaled = (scipy.sparse.diags_array(1 / largest) @ matrix).tocsr()[trusted]
    solver = silent_solver({})
    solver.setOptionValue("presolve", "off")
    solver.addVars(len(bounds), bounds[:, 0].copy(), bounds[:, 1].copy())
    solver.addRows(
        len(trusted),
        np.full(len(trusted), -np.inf),
        (limits / largest)[trusted],
        scaled.nnz,
        scaled.indptr,
        scaled.indices,
        scaled.data,
    )
    found = np.tile([-np.inf, np.inf], (len(bounds), 1))
    for column in order[: _MOST_WORK // (2 * scaled.nnz)]:
        for side, cost in enumerate((1.0, -1.0)):
            solver.changeColCost(column, cost)
            run(solver)
            if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                found[column, side] = cost * solver.getObjectiveValue()
        solver.changeColCost(column, 0.0)
    found = _rounded(found, _SOLVER_ERROR * (1 + np.abs(found)), integer)
    return np.column_stack(
        [np.maximum(bounds[:, 0], found[:, 0]), np.minimum(bounds[:, 1], found[:, 1])]
    )
