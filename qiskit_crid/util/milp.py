"""Linear and mixed-integer programs, solved in silence by HiGHS.

SciPy's own copy of HiGHS sometimes prints to stdout, which would corrupt the command's JSON.
Every solve goes through `run`, which obeys `time_limit` and Ctrl-C.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qiskit_crid.util.arrays import Floats, Ints

# Programs here have numbers of order 1, and must tell apart values that differ in the 12th digit.
# HiGHS takes no tolerance that small, so they are multiplied by this.
_MAGNIFIED = 1e3
# HiGHS can miss solutions if a row has an entry, or room, below this share of its largest entry.
_SMALLEST_ENTRY = 1e-6
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_improving_solution_save": True,
    # On small programs these take most of the time, and find nothing that branching does not.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
# A linear program with fewer coefficients than this is solved sooner than a thread is started.
_QUICK_ENTRIES = 50_000
_MOST_NODES = 2**31 - 1
# The fewest nodes of a search tree from which the work per node is estimated. In a smaller tree
# the root's work dominates.
_NODES_FOR_A_RATE = 100
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=np.inf)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within this block, all solves together may take so many seconds. None sets no limit.

    Blocks may be nested: the earliest deadline holds.
    """
    deadline = np.inf if seconds is None else time.monotonic() + seconds
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    """What remains of the `time_limit`: 0 once it has passed, and infinity if there is none."""
    return max(_DEADLINE.get() - time.monotonic(), 0.0)


def run(highs: Any, integer: bool = True) -> None:
    """Solve the model that `highs` holds, until it is solved or the `time_limit` has passed.

    Python handles Ctrl-C only between its own instructions, so a solve that may be long runs in
    a thread, and is told to stop when the waiting thread is interrupted.

    Args:
        highs: A solver from `silent_solver`. Its status tells how the solve ended.
        integer: False if the model is known to have no integer column.
    """
    if (left := seconds_left()) < np.inf:
        # HiGHS's clock runs on over all the solves of one linear program.
        limit = left if integer else left + highs.getRunTime()
        highs.setOptionValue("time_limit", min(limit, highs.getOptions().time_limit))
    if not integer and highs.getNumNz() < _QUICK_ENTRIES:
        highs.run()
        return
    stop, finished = threading.Event(), threading.Event()

    def interrupt(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def solve_and_tell() -> None:
        try:
            highs.run()
        finally:
            finished.set()

    callback = highs.cbMipInterrupt if integer else highs.cbSimplexInterrupt
    callback.subscribe(interrupt)
    try:
        threading.Thread(target=solve_and_tell, name="HiGHS").start()
        while not finished.wait(0.1):
            pass
    finally:
        stop.set()
        if finished.wait(0.5):
            callback.unsubscribe(interrupt)


@dataclass(frozen=True)
class Solved:
    """What `LinearProgram.maximize` found.

    Attributes:
        values: The columns at the best solution found; None if none was.
        bound: An upper bound on the objective: −inf if it is infeasible, and +inf if HiGHS failed.
        duals: What a unit more room in each row would gain; None if a column is an integer.
        finished: Whether the search ran to its end, with a solution or a proof that none exists.
        work: A count that repeats from run to run, and is roughly the time in milliseconds.
        others: The solutions that were the best for a while, on the way to `values`.
    """

    values: Floats | None
    bound: float
    duals: Floats | None = None
    finished: bool = True
    work: float = 1.0
    others: tuple[Floats, ...] = ()


class LinearProgram:
    """Columns of order 1, and rows Σ coefficient·column + constant ≤ 0, to about 12 digits.

    Rows may be added and the objective changed between solves. A linear program then starts from
    its last solution, which is several times as quick.
    """

    def __init__(self) -> None:
        self._highs = silent_solver(_OPTIONS)
        self._integer = np.zeros(0, dtype=bool)
        self._row_scales: list[Floats] = []
        self._work_a_node: float | None = None

    def add_columns(self, low: ArrayLike, high: ArrayLike, integer: ArrayLike = False) -> Ints:
        """Add columns, and give their numbers."""
        lows, highs, whole = np.array(np.broadcast_arrays(np.atleast_1d(low), high, integer), float)
        added = len(self._integer) + np.arange(len(lows))
        self._highs.addCols(len(added), np.zeros(len(added)), lows, highs, 0, [], [], [])
        self._integer = np.append(self._integer, whole > 0)
        if count := int(whole.sum()):
            self._highs.changeColsIntegrality(count, added[whole > 0], np.ones(count, np.uint8))
        return added

    def add_rows(self, columns: ArrayLike, coefficients: ArrayLike, constants: ArrayLike) -> None:
        """Add a row for each constant. `coefficients` is rows × `columns`."""
        places = np.array(columns, dtype=np.intp)
        limits = -np.array(constants, dtype=float, ndmin=1)
        matrix = np.reshape(coefficients, (len(limits), len(places)))
        # HiGHS's tolerance is absolute, and on a row of large numbers would be below rounding.
        scales = _MAGNIFIED / np.abs(matrix).max(axis=1, initial=1.0)
        rows, entries = np.nonzero(matrix)
        self._highs.addRows(
            len(limits),
            np.full(len(limits), -np.inf),
            scales * limits,
            len(rows),
            np.searchsorted(rows, np.arange(len(limits))),
            places[entries],
            scales[rows] * matrix[rows, entries],
        )
        self._row_scales.append(scales)

    def maximize(
        self,
        columns: ArrayLike,
        gains: ArrayLike,
        *,
        work: float = np.inf,
        gap: float = 0.0,
        start: tuple[Ints, Floats] | None = None,
        relaxed: bool = False,
    ) -> Solved:
        """The most that Σ gain·column can be.

        Args:
            columns: Those that have a gain.
            gains: The gain of each.
            work: About the most `Solved.work` of a search tree. It is turned into a limit on nodes,
                more exactly once the program has been solved before.
            gap: The search may stop once its bound is this near to a solution.
            start: Some columns, and their values in a solution that is already known.
            relaxed: Whether integer columns may take any value, which gives a quick bound.
        """
        import highspy

        highs, size = self._highs, len(self._integer)
        costs = np.zeros(size)
        costs[np.asarray(columns, dtype=np.intp)] = gains
        highs.changeColsCost(size, np.arange(size), -_MAGNIFIED * costs)
        integer = bool(self._integer.any()) and not relaxed
        highs.setOptionValue("presolve", "choose" if self._integer.any() else "off")
        if self._integer.any():
            highs.setOptionValue("solve_relaxation", relaxed)
            nodes = work / (self._work_a_node or 0.5 + highs.getNumNz() * 1e-3)
            highs.setOptionValue("mip_max_nodes", int(np.clip(nodes, 1, _MOST_NODES)))
            highs.setOptionValue("mip_abs_gap", max(_MAGNIFIED * gap, 1e-9))
        if integer and start is not None:
            highs.setSolution(len(start[0]), start[0], np.asarray(start[1], dtype=float))
        run(highs, integer)
        status, info = highs.getModelStatus(), highs.getInfo()
        searched = max(info.mip_node_count, 0) if integer else 0
        spent = _work(highs.getNumNz(), max(info.simplex_iteration_count, 0), searched, integer)
        if searched >= _NODES_FOR_A_RATE:
            self._work_a_node = spent / searched
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solved(None, -np.inf, work=spent)
        finished = status == highspy.HighsModelStatus.kOptimal
        if not finished and not (integer and _was_cut_short(highs)):
            return Solved(None, np.inf, finished=False, work=spent)
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        if not integer:
            scales = np.concatenate([np.empty(0), *self._row_scales]) / _MAGNIFIED
            duals = np.maximum(-np.array(solution.row_dual), 0) * scales
            return Solved(values, float(costs @ values), duals, work=spent)
        found = [np.array(one.col_value) for one in highs.getSavedMipSolutions()]
        values, *others = (np.where(self._integer, one.round(), one) for one in (values, *found))
        bound = -info.mip_dual_bound / _MAGNIFIED
        if not solution.value_valid:
            return Solved(None, bound, None, finished, spent)
        bound = max(bound, float(costs @ values))
        return Solved(values, bound, None, finished, spent, tuple(others))


def _work(entries: int, iterations: int, nodes: int, integer: bool) -> float:
    """Roughly the milliseconds that a solve takes, from counts alone."""
    if not integer:
        return 0.5 + entries * 1e-4 + iterations * (0.005 + entries * 2e-6)
    return 5 + entries * 0.01 + nodes * 0.3 + iterations * (0.04 + entries * 4e-6)


@dataclass(frozen=True)
class Minimum:
    """What `solve` found.

    Attributes:
        values: The columns at the best solution found, integers rounded; None if none was.
        value: Its cost; +inf if none was found.
        bound: No solution costs less, to within HiGHS's tolerances: +inf if the program has no
            solution, and −inf if nothing is known.
        optimal: Whether the search ran to its end and found a solution.
        nodes: The size of the search tree.
    """

    values: Floats | None
    value: float
    bound: float
    optimal: bool
    nodes: int = 0


def solve(
    costs: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike],
    integer: ArrayLike,
    matrix: Any,
    limits: tuple[ArrayLike, ArrayLike],
    *,
    nodes: int | None = None,
    start: ArrayLike | None = None,
    options: Mapping[str, float] | None = None,
) -> Minimum:
    """Minimize costs·x over a large sparse program, with HiGHS's usual heuristics.

    HiGHS's tolerances are absolute, about 1e-6, so check a solution against the exact rows.

    Args:
        costs: One for each column.
        bounds: The least and the most of each column; a number stands for all.
        integer: Which columns are whole numbers.
        matrix: Rows × columns, dense or sparse.
        limits: The least and the most of each row of `matrix` times x.
        nodes: The most nodes of the search tree.
        start: A solution that is already known.
        options: Any of HiGHS's. The relative gap is 0 unless it is given here.
    """
    import highspy

    highs = silent_solver({"mip_rel_gap": 0.0, **(options or {})})
    if nodes is not None:
        highs.setOptionValue("mip_max_nodes", max(int(nodes), 1))
    prices = np.asarray(costs, dtype=float)
    rows = scipy.sparse.csr_array(matrix, dtype=float)
    size = len(prices)
    whole = np.flatnonzero(np.full(size, integer))
    highs.addCols(size, prices, *(np.full(size, end, float) for end in bounds), 0, [], [], [])
    least, most = (np.full(rows.shape[0], limit, float) for limit in limits)
    highs.addRows(rows.shape[0], least, most, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    if start is not None:
        highs.setSolution(size, np.arange(size), np.asarray(start, dtype=float))
    run(highs, integer=bool(len(whole)))
    status, info = highs.getModelStatus(), highs.getInfo()
    searched = max(info.mip_node_count, 0)
    if status == highspy.HighsModelStatus.kInfeasible:
        return Minimum(None, np.inf, np.inf, False, searched)
    optimal = status == highspy.HighsModelStatus.kOptimal
    values, value, bound = None, np.inf, -np.inf
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        values = np.array(highs.getSolution().col_value)
        values[whole] = values[whole].round()
        value = float(prices @ values)
    if len(whole) and (optimal or _was_cut_short(highs)):
        bound = min(info.mip_dual_bound, value)
    elif optimal:
        bound = value
    return Minimum(values, value, bound, optimal and values is not None, searched)


def minimize(
    costs: Floats,
    high: ArrayLike,
    integer: ArrayLike,
    matrix: scipy.sparse.csr_array,
    limits: tuple[ArrayLike, ArrayLike],
    **options: float,
) -> tuple[Floats | None, bool]:
    """`solve` for columns from 0 to `high`: the best found, and whether they are optimal."""
    options = {"mip_rel_gap": 1e-4, **options}
    found = solve(costs, (0.0, high), integer, matrix, limits, options=options)
    return found.values, found.optimal


def relaxed(rows: scipy.sparse.csr_array, limits: Floats) -> tuple[scipy.sparse.csr_array, Floats]:
    """Rows over bits, `rows @ x <= limits`, with no tiny entry and with room for every solution."""
    entries = rows.tocoo()
    largest = np.zeros(len(limits))
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    tiny = np.abs(entries.data) < _SMALLEST_ENTRY * largest[entries.row]
    # Each entry that is left out is taken to have helped as much as it could.
    helped = np.bincount(entries.row[tiny], entries.data[tiny].clip(max=0), len(limits))
    places = entries.row[~tiny], entries.col[~tiny]
    kept = scipy.sparse.csr_array((entries.data[~tiny], places), shape=rows.shape)
    return kept, limits - helped + _SMALLEST_ENTRY * largest


def _was_cut_short(highs: Any) -> bool:
    """Whether the search stopped at its limit of nodes or of time."""
    import highspy

    status = highspy.HighsModelStatus
    return highs.getModelStatus() in (status.kSolutionLimit, status.kTimeLimit)


def silent_solver(options: Mapping[str, float]) -> Any:
    """HiGHS with these options, and no output."""
    import highspy

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs
