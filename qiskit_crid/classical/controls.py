"""The best controls over the whole box, from exact solves at some of them.

The inner minimum E(c) is a minimum of linear functions of the coefficients c, and so is concave
in them. Both methods rest on that.

- **Controls that go with the inner problem** are found by branch and bound. In a cell,
  c(λ) = Σ wⱼ·c(cornerⱼ) + r with weights wⱼ ≥ 0, and so E(λ) ≥ Σ wⱼ·E(cornerⱼ) − ‖r‖₁.
  The remainder r is 0 for linear coefficients, and is sampled on a grid for others.
- **Controls that oppose it** are found by cutting planes. Each solution bounds E from above at
  every λ, so the top of the lowest of these bounds cannot be passed.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from qiskit_crid.classical.bounds import Minimum, Optimum, Solver
from qiskit_crid.strategy.control_search import Block, ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Flags, Floats, Ints
from qiskit_crid.util.milp import LinearProgram
from qiskit_crid.util.work import Work

# Samples along each control of the whole box, by the number of controls that are not linear.
_SAMPLES = {1: 257, 2: 33, 3: 9}
_LEAST_SAMPLES = 5
# The share of a cell's largest sampled remainder that is added for what lies between samples.
_BETWEEN_SAMPLES = 0.3
# At most this many controls are treated as moving the coefficients along a line. Every combination
# of their ends is solved.
_MOST_LINES = 10
_MOST_CELLS = 2000
_MOST_CUTS = 200
# The search ends when its bound is within this share of the tolerance.
_CLOSED = 0.1
# The work of a cell or of a cut, not counting its solves, in units of about a second.
_CELL_COST = 1e-3
_CUT_COST = 1e-2
# One of the many solves may take this part of the work that is left.
_SOLVE_SHARE = 0.3
# Settings that are tried when nothing can be proven.
_GUESSES = 5
# The lowest _VALLEYS local minima of a grid are each refined _ZOOMS times, on a finer grid of
# _ZOOM_POINTS.
_VALLEYS = 4
_ZOOM_POINTS = 33
_ZOOMS = 7
# An interval that may hold the top of the cuts is split into _PARTS, until it is _FINEST times the
# control's range.
_PARTS = 8
_FINEST = 1e-13


@dataclass(frozen=True, order=True)
class _Cell:
    """A part of the box, a bound on the minimum in it, and the control along which to halve it."""

    bound: float
    axis: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)


class LowestControls:
    """Minimizes the inner minimum over the controls.

    Two kinds of control have just two values that can be best, and need no branching. One that
    moves a single term of a diagonal family is best at one value for each sign of that term, so a
    control on every edge costs nothing. One that moves the coefficients along a straight line is
    best at an end of that line.
    """

    def __init__(self, objective: Objective, solver: Solver, work: Work, tolerance: float) -> None:
        self._objective = objective
        self._solver = solver
        self._work = work
        self._tolerance = tolerance
        self._box = objective.box
        self._search = ControlSearch(objective)
        simple = _on_one_term(objective, self._search.blocks)
        self._simple = np.array([block.controls[0] for block, _ in simple], dtype=np.intp)
        self._terms = np.array([term for _, term in simple], dtype=np.intp)
        self._ends, changes = _best_for_each_sign(objective, [block for block, _ in simple])
        self._added = np.bincount(self._terms, (changes[0] - changes[1]) / 2, len(objective.terms))
        self._constant = float(changes.sum() / 2)
        rest = [block for block in self._search.blocks if block.controls[0] not in self._simple]
        lines = {block.controls[0]: _ends_of_line(objective, block) for block in rest[:_MOST_LINES]}
        self._lines = {control: ends for control, ends in lines.items() if ends is not None}
        others = [c for block in rest for c in block.controls if c not in self._lines]
        self._branched: Ints = np.array(others, dtype=np.intp)
        self._lowers: dict[bytes, float] = {}
        self._exact = True

    def optimum(self, start: Floats, here: Minimum) -> Optimum:
        """`here` is the minimum at `start`, which the search sets out to beat."""
        self._best = Optimum(start, here, -np.inf)
        self._exact = here.exact
        bound = -np.inf
        if self._exact and len(self._branched) <= max(_SAMPLES):
            bound = self._branch()
        if bound == -np.inf:
            for controls in self._box.spread(_GUESSES)[:_GUESSES]:
                self._solve(controls)
        if (found := self._best.minimum) is not here and found.correlators is not None:
            self._offer(self._search.solve(found.correlators)[0], found)
        return replace(self._best, bound=bound)

    def _branch(self) -> float:
        """The bound that is left when the cells have been halved as far as pays."""
        low, high = self._box.low[self._branched], self._box.high[self._branched]
        if not len(low):
            return self._lower_at(low)
        cells = [self._cell(low, high, -np.inf)]
        for _ in range(_MOST_CELLS):
            closed = cells[0].bound >= self._best.minimum.upper - _CLOSED * self._tolerance
            cost = 2 ** (len(low) + len(self._lines)) * self._solver.cost
            if closed or not self._exact or self._work.left < cost:
                break
            cell = heapq.heappop(cells)
            middle = (cell.low[cell.axis] + cell.high[cell.axis]) / 2
            whole = self._box.integer[self._branched[cell.axis]]
            below = cell.high.copy()
            above = cell.low.copy()
            below[cell.axis] = above[cell.axis] = np.floor(middle) if whole else middle
            heapq.heappush(cells, self._cell(cell.low, below, cell.bound))
            heapq.heappush(cells, self._cell(above, cell.high, cell.bound))
        return cells[0].bound

    def _cell(self, low: Floats, high: Floats, known: float) -> _Cell:
        """A part of the box, in which the minimum is `known` to be at least so much."""
        corners = np.where(_sides(len(low)), high, low)
        lowers = np.array([self._lower_at(corner) for corner in corners])
        if not np.isfinite(lowers).all():
            return _Cell(max(float(lowers.min()), known), 0, low, high)
        self._work.spend(_CELL_COST)
        counts = (high - low) / self._box.width[self._branched] * _SAMPLES[len(low)]
        shape = tuple(counts.clip(_LEAST_SAMPLES).astype(int).tolist())
        along, shares = _grid(shape)
        points = self._whole(np.vstack([corners, low + along * (high - low)]))
        if self._box.integer.any():
            # Integer controls have been rounded, and so have left the grid.
            along = (points[len(corners) :, self._branched] - low) / np.where(
                high > low, high - low, 1.0
            )
            shares = _corner_shares(along)
        every = self._objective.core.weights(points) / abs(self._objective.unit)
        at_corners = every[: len(corners)]
        weights = every[len(corners) :]
        sizes = np.abs(weights - shares @ at_corners).sum(axis=1)
        bound = float((shares @ lowers - sizes).min() - _BETWEEN_SAMPLES * sizes.max())
        if len(low) == 1:
            return _Cell(max(bound, known), 0, low, high)
        # Halving pays along the control in which the coefficients are furthest from linear.
        weights = weights.reshape(*shape, -1)
        bends = []
        for axis, share in enumerate(along.T.reshape(-1, *shape, 1)):
            first, last = (weights.take([end], axis) for end in (0, -1))
            bends.append(np.abs(first + share * (last - first) - weights).sum(axis=-1).max())
        return _Cell(max(bound, known), int(np.argmax(bends)), low, high)

    def _whole(self, points: Floats) -> Floats:
        """Settings of all the controls, from those of the branched ones."""
        controls = np.tile(self._box.middle, (len(points), 1))
        controls[:, self._branched] = points
        return self._box.snap(controls)

    def _lower_at(self, point: Floats) -> float:
        """A bound on the minimum at this setting of the branched controls, and any of the rest."""
        if (key := point.tobytes()) not in self._lowers:
            controls = self._whole(point[None])[0]
            lowers = []
            for ends in itertools.product(*self._lines.values()):
                controls[list(self._lines)] = ends
                lowers.append(self._solve(controls))
            self._lowers[key] = min(lowers)
        return self._lowers[key]

    def _solve(self, setting: Floats) -> float:
        """A bound on the minimum at a setting, with the controls of single terms left free."""
        controls = setting.copy()
        controls[self._simple] = self._box.middle[self._simple]
        weights = self._objective.weights(controls) + self._added
        found = self._solver.solve(weights, controls, _allowance(self._solver, self._work))
        self._exact &= found.exact
        if found.correlators is not None:
            controls[self._simple] = np.where(found.correlators[self._terms] > 0, *self._ends)
            self._offer(controls, found)
            if not self._exact:
                self._offer(self._search.solve(found.correlators)[0], found)
        return found.lower + self._constant

    def _offer(self, controls: Floats, found: Minimum) -> None:
        value = float(np.asarray(found.correlators) @ self._objective.weights(controls))
        if value < self._best.minimum.upper:
            minimum = Minimum(-np.inf, value, found.correlators, found.bits)
            self._best = Optimum(controls, minimum, -np.inf)


def highest_controls(
    objective: Objective, solver: Solver, work: Work, tolerance: float, start: Floats, here: Minimum
) -> Optimum:
    """The controls that maximize the inner minimum. `here` is that minimum at `start`."""
    best = Optimum(start, here, np.inf)
    found = here
    bound = np.inf
    moving = np.array([c for b in ControlSearch(objective).blocks for c in b.controls], np.intp)
    slopes = _slopes(objective, moving)
    cuts: list[Floats] = []
    while found.exact and found.correlators is not None and len(cuts) < _MOST_CUTS and work.left:
        cuts.append(found.correlators)
        work.spend(_CUT_COST)
        if slopes is None:
            controls, top = _top_of_curves(
                objective, np.array(cuts), moving, best.controls, _CLOSED**2 * tolerance
            )
            # Only along one control is a grid fine enough to show that nothing is higher.
            bound = top if len(moving) == 1 else bound
        else:
            controls, top = _top_of_planes(objective, np.array(cuts), moving, slopes)
            bound = min(bound, top)
        if min(cut @ objective.weights(controls) for cut in cuts) <= (
            best.minimum.upper + _CLOSED * tolerance
        ):
            break
        found = solver.solve(objective.weights(controls), controls, _allowance(solver, work))
        if found.exact and found.lower > best.minimum.lower:
            best = Optimum(controls, found, np.inf)
    return replace(best, bound=bound)


@cache
def _sides(count: int) -> Flags:
    """Corners × controls: whether each corner of a cell is at a control's high end."""
    return np.array(list(itertools.product((False, True), repeat=count)), dtype=bool)


@lru_cache(256)
def _grid(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The points of an even grid in the unit cube, and their `_corner_shares`."""
    lines = [np.linspace(0, 1, count) for count in shape]
    along = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(shape))
    return along, _corner_shares(along)


def _corner_shares(along: Floats) -> Floats:
    """Points × corners: the weights that interpolate linearly in each axis of the unit cube."""
    shares: Floats = np.where(_sides(along.shape[1]), along[:, None], 1 - along[:, None]).prod(2)
    return shares


def _allowance(solver: Solver, work: Work) -> float:
    return min(max(_SOLVE_SHARE * work.left, solver.cost), work.left)


def _slopes(objective: Objective, controls: Ints) -> Floats | None:
    """Controls × terms: the change of the weights over each range, if they are linear in these."""
    box, core = objective.box, objective.core
    if not len(controls):
        return np.zeros((0, len(objective.terms)))
    along = (box.spread(_SAMPLES[1]) - box.low)[:, controls] / box.width[controls]
    along = np.vstack([np.zeros(len(controls)), np.eye(len(controls)), along])
    points = np.tile(box.middle, (len(along), 1))
    points[:, controls] = box.low[controls] + along * box.width[controls]
    weights = core.weights(box.clip(points)) / objective.unit
    slopes: Floats = weights[1 : 1 + len(controls)] - weights[0]
    misfit = np.abs(weights[0] + along @ slopes - weights).max(axis=0)
    return slopes if (misfit <= 1e-12 * np.abs(weights).max(axis=0)).all() else None


def _top_of_planes(
    objective: Objective, cuts: Floats, moving: Ints, slopes: Floats
) -> tuple[Floats, float]:
    """Where the lowest of some linear cuts is highest, and a bound on that height."""
    box = objective.box
    controls = box.middle.copy()
    controls[moving] = box.low[moving]
    levels = cuts @ objective.weights(controls)
    rises = cuts @ slopes.T
    scale = np.abs(rises).max(initial=0) or 1.0
    program = LinearProgram()
    along = program.add_columns(np.zeros(len(moving)), 1.0)
    height = program.add_columns(-np.inf, np.inf)
    coefficients = np.column_stack([-rises / scale, np.ones(len(cuts))])
    program.add_rows(np.append(along, height), coefficients, (levels.min() - levels) / scale)
    solved = program.maximize(height, [1.0])
    if solved.values is None or solved.duals is None:
        return controls, np.inf
    controls[moving] += solved.values[along] * box.width[moving]
    # Any mean of the cuts is a bound too, so this one holds whatever HiGHS has rounded.
    shares = solved.duals / solved.duals.sum()
    return box.snap(controls), float(shares @ levels + (shares @ rises).clip(min=0).sum())


def _top_of_curves(
    objective: Objective, cuts: Floats, moving: Ints, start: Floats, precision: float
) -> tuple[Floats, float]:
    """Where the lowest of some curved cuts is highest, searched along one control at a time.

    Also returns a bound on that height along the last control.
    """
    box = objective.box

    def heights(points: Floats) -> Floats:
        values: Floats = objective.core.weights(box.snap(points)) @ cuts.T / objective.unit
        return values

    points = np.vstack([start, box.spread(_SAMPLES[1])])
    controls = points[heights(points).min(axis=1).argmax()].copy()
    bound = np.inf
    for control in moving[:_MOST_LINES]:

        def along(values: Floats, control: int = control) -> Floats:
            points = np.tile(controls, (len(values), 1))
            points[:, control] = values
            return heights(points)

        finest = 1.0 if box.integer[control] else _FINEST * box.width[control]
        ends = box.low[control], box.high[control]
        controls[control], bound = _top_along(along, *ends, finest, precision)
    return box.snap(controls), bound


def _top_along(
    heights: Callable[[Floats], Floats], low: float, high: float, finest: float, precision: float
) -> tuple[float, float]:
    """Where the lowest of some curves of one number is highest, and a bound on that height.

    Where smooth curves cross, the lowest can have peaks far narrower than any of them. So each
    curve is bounded by itself in an interval, by its highest sample plus its second difference,
    and every interval that may hold a higher peak is split. `heights` gives samples × curves.
    """
    count = _SAMPLES[1] // 2
    lefts, width = np.linspace(low, high, count, endpoint=False), (high - low) / count
    place, top, bound = low, -np.inf, -np.inf
    while len(lefts):
        points = (lefts + width * np.array([[0], [0.5], [1]])).clip(low, high).ravel()
        values = heights(points)
        lowest = values.min(axis=1)
        if lowest.max() > top:
            place, top = points[lowest.argmax()], lowest.max()
        if width <= finest:
            break
        left, middle, right = samples = values.reshape(3, len(lefts), -1)
        ceilings = (samples.max(axis=0) + np.abs(left - 2 * middle + right)).min(axis=1)
        highest = np.argsort(-ceilings)[:count]
        split = highest[ceilings[highest] > top + precision]
        bound = max(bound, np.delete(ceilings, split).max(initial=-np.inf))
        width /= _PARTS
        lefts = (lefts[split, None] + width * np.arange(_PARTS)).ravel()
    return float(place), float(max(top, bound))


def _on_one_term(objective: Objective, blocks: list[Block]) -> list[tuple[Block, int]]:
    """The lone controls that move at most one term besides the identity, each with that term."""
    if not objective.terms.diagonal:
        return []
    mixing = objective.core.mixing.tocsc()
    found = []
    terms_of = np.split(mixing.indices, mixing.indptr[1:-1])
    # A Python function may add several controls into one output, and those are not alone.
    users = np.bincount(np.concatenate([[0], *(block.features + 1 for block in blocks)]))[1:]
    for block in blocks:
        moved = np.unique(np.concatenate([terms_of[feature] for feature in block.features]))
        others = moved[~objective.terms.is_identity[moved]]
        if len(block.controls) == 1 and len(others) <= 1 and (users[block.features] == 1).all():
            found.append((block, int(others[0]) if len(others) else 0))
    return found


def _ends_of_line(objective: Objective, block: Block) -> Floats | None:
    """If a lone control moves the coefficients along a line, its two values at the line's ends."""
    if len(block.controls) > 1:
        return None
    box, (control,) = objective.box, block.controls
    changes = block.table @ objective.core.mixing[:, block.features].T
    term = np.abs(changes).max(axis=0).argmax()
    profile = changes[:, term]
    direction = profile @ changes / (profile @ profile or 1.0)
    if np.abs(changes - np.outer(profile, direction)).max() > 1e-12 * np.abs(profile).max():
        return None

    def along(values: Floats) -> Floats:
        points = np.tile(box.middle, (values.size, 1))
        points[:, control] = values.ravel()
        weights: Floats = objective.core.weights(box.snap(points))[:, term]
        return weights.reshape(values.shape) * [1, -1]

    ends = _lowest_along(along, box.low[[control] * 2], box.high[[control] * 2])[0]
    return ends.round() if box.integer[control] else ends


def _best_for_each_sign(objective: Objective, blocks: list[Block]) -> tuple[Floats, Floats]:
    """Each block's best control, and the change that it makes from the middle of the box.

    Both are 2 × blocks: first for when the block's term is +1, and then for −1.
    """
    ends, changes = np.zeros((2, 2, len(blocks)))
    if not blocks:
        return ends, changes
    box, features = objective.box, objective.core.features
    controls = [block.controls[0] for block in blocks]
    middle = features.values(box.middle[None])[0]
    for row, sign in enumerate((1.0, -1.0)):
        weights = objective.feature_weights(np.where(objective.terms.is_identity, 1.0, sign))

        def along(values: Floats, weights: Floats = weights) -> Floats:
            points = np.tile(box.middle, (len(values), 1))
            points[:, controls] = values
            moved = (features.values(box.snap(points)) - middle) * weights
            return np.column_stack([moved[:, block.features].sum(axis=1) for block in blocks])

        ends[row], changes[row] = _lowest_along(along, box.low[controls], box.high[controls])
    return np.where(box.integer[controls], ends.round(), ends), changes


def _lowest_along(
    values_at: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The lowest points and values of several functions, each of one number between its bounds.

    `values_at` takes and gives samples × functions.
    """
    grid = np.linspace(low, high, _SAMPLES[1])
    step = (high - low) / (_SAMPLES[1] - 1)
    values = values_at(grid)
    padded = np.pad(values, ((1, 1), (0, 0)), constant_values=np.inf)
    valleys = np.where((values <= padded[:-2]) & (values <= padded[2:]), values, np.inf)
    count = min(_VALLEYS, np.isfinite(valleys).sum(axis=0).max())
    centres = np.take_along_axis(grid, valleys.argsort(axis=0)[:count], axis=0)
    for _ in range(_ZOOMS):
        offsets = np.linspace(-1, 1, _ZOOM_POINTS)[:, None, None] * step
        points = (centres + offsets).clip(low, high)
        values = values_at(points.reshape(-1, len(low))).reshape(points.shape)
        centres = np.take_along_axis(points, values.argmin(axis=0)[None], axis=0)[0]
        step = step * 2 / (_ZOOM_POINTS - 1)
    lowest = values.min(axis=0)
    return np.take_along_axis(centres, lowest.argmin(axis=0)[None], axis=0)[0], lowest.min(axis=0)
