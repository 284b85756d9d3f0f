"""Linear and mixed-integer programs, solved in silence by HiGHS.

SciPy's own copy of HiGHS sometimes prints to stdout, which would corrupt the command's JSON.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qiskit_crid.util.arrays import Floats, Ints

# Programs here have numbers of order 1, and must tell apart values that differ in the 12th digit.
# HiGHS takes no tolerance that small, so they are multiplied by this.
_MAGNIFIED = 1e3
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    # On small programs these take most of the time, and find nothing that branching does not.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Solved:
    """What HiGHS found.

    Attributes:
        values: The columns at the best solution found; None if none was.
        bound: What no solution can pass: −inf if there is none, and +inf if HiGHS failed.
        duals: What a unit more room in each row would gain; None if a column is an integer.
        nodes: The size of the search tree.
    """

    values: Floats | None
    bound: float
    duals: Floats | None = None
    nodes: int = 0


class LinearProgram:
    """Columns with bounds, and rows Σ coefficient·column + constant ≤ 0."""

    def __init__(self) -> None:
        self._columns = np.empty((3, 0))
        self._rows: list[tuple[Ints, Floats, Floats]] = []

    def add_columns(self, low: ArrayLike, high: ArrayLike, integer: ArrayLike = False) -> Ints:
        """Add columns, and give their numbers."""
        first = self._columns.shape[1]
        added = np.array(np.broadcast_arrays(np.atleast_1d(low), high, integer), dtype=float)
        self._columns = np.hstack([self._columns, added])
        return np.arange(first, self._columns.shape[1])

    def add_rows(self, columns: ArrayLike, coefficients: ArrayLike, constants: ArrayLike) -> None:
        """Add a row for each constant. `coefficients` is rows × `columns`."""
        places, each = np.array(columns, dtype=np.intp), np.array(constants, dtype=float, ndmin=1)
        self._rows.append((places, np.reshape(coefficients, (len(each), len(places))), each))

    def maximize(self, columns: ArrayLike, gains: ArrayLike, nodes: int | None = None) -> Solved:
        """The most that Σ gain·column can be, within a limit on the `nodes` of the search tree."""
        import highspy

        highs = silent_solver(_OPTIONS | ({"mip_max_nodes": nodes} if nodes else {}))
        low, high, integer = self._columns
        costs = np.zeros(len(low))
        costs[np.asarray(columns, dtype=np.intp)] = gains
        highs.addCols(len(low), -_MAGNIFIED * costs, low, high, 0, [], [], [])
        for places, coefficients, constants in self._rows:
            rows, entries = np.nonzero(coefficients)
            highs.addRows(
                len(constants),
                np.full(len(constants), -np.inf),
                -_MAGNIFIED * constants,
                len(rows),
                np.searchsorted(rows, np.arange(len(constants))),
                places[entries],
                _MAGNIFIED * coefficients[rows, entries],
            )
        if len(whole := np.flatnonzero(integer)):
            highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        else:
            highs.setOptionValue("presolve", "off")
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solved(None, -np.inf)
        limited = status == highspy.HighsModelStatus.kSolutionLimit
        if not limited and status != highspy.HighsModelStatus.kOptimal:
            return Solved(None, np.inf)
        solution, info = highs.getSolution(), highs.getInfo()
        values = np.array(solution.col_value)
        if not len(whole):
            return Solved(
                values, float(costs @ values), np.maximum(-np.array(solution.row_dual), 0)
            )
        values[whole] = values[whole].round()
        bound = -info.mip_dual_bound / _MAGNIFIED if limited else float(costs @ values)
        return Solved(values if solution.value_valid else None, bound, None, info.mip_node_count)


def minimize(
    costs: Floats,
    high: ArrayLike,
    integer: ArrayLike,
    matrix: scipy.sparse.csr_array,
    limits: tuple[ArrayLike, ArrayLike],
    **options: float,
) -> tuple[Floats | None, bool]:
    """For large programs, with HiGHS's usual tolerances and heuristics, and any of its options.

    Columns run from 0 to `high`, and `matrix` times them must lie between the `limits`. Returns
    the best columns found, if any, and whether they are optimal.
    """
    import highspy

    highs, (rows, size) = silent_solver(options), matrix.shape
    highs.addCols(size, costs, np.zeros(size), np.full(size, high, float), 0, [], [], [])
    least, most = (np.full(rows, limit, float) for limit in limits)
    highs.addRows(rows, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.changeColsIntegrality(size, np.arange(size), np.full(size, integer, np.uint8))
    highs.run()
    solution = highs.getSolution()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(solution.col_value) if solution.value_valid else None, optimal


def silent_solver(options: Mapping[str, float]) -> Any:
    """HiGHS with these options, and no output."""
    import highspy

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs
