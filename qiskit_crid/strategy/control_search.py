"""The best controls for a measured state, over the whole box, at no quantum cost.

A state's value is additive over blocks of controls that share no feature, so each block is searched
alone on a table of candidates. The winner is then polished with CR-ID gradients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy

from qiskit_crid.hamiltonian.expressions import SymbolicFeatures
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.ties import first_lowest, lowest_few

# Candidates for a lone control. An odd count holds the middle; a narrower peak can be missed.
_GRID = 257
# Sobol points for a block of several controls, which needs a power of two to be balanced.
_SPREAD = 512
# Corners join them up to this many controls, past which there would be too many.
_MOST_CONTROLS_WITH_CORNERS = 6
# Rows at the end of such a table that hold recently polished controls.
_REMEMBERED = 32
# What `locate` multiplies correlators by: enough to break a tie, too little to move an optimum.
_SHRINKAGE = 0.999
# A coarse table may start in the wrong basin, so its best few candidates are all polished.
_COUPLED_STARTS = 4
# The cells along each control that a coarse table is taken to have, for the first step's length.
_COUPLED_CELLS = 8
# BLAS starts its threads for a product of more multiplications than this, which takes longer than a
# small table's work. So the states go in batches that stay below it. If such a batch would hold
# fewer than _LEAST_BATCH states, batches of _LARGEST_BATCH are used instead.
_SMALL_PRODUCT = 2**18
_LEAST_BATCH = 16
_LARGEST_BATCH = 512


@dataclass
class Block:
    """Controls that must be chosen together.

    Attributes:
        candidates: Candidates × controls.
        features: The features that these controls move.
        table: Candidates × features: the change from the middle of the box.
    """

    controls: Ints
    candidates: Floats
    features: Ints
    table: Floats


@dataclass(frozen=True)
class _Lines:
    """The lone controls whose table has rank one, as when each edge has its own weight.

    Such a control's effect is a fixed profile times one number that depends on the state, so its
    best setting is where the profile is lowest or highest.

    Attributes:
        directions: Controls × features: what gives that number from a state's feature weights.
        ends: 2 × controls: the lowest and the highest value of each profile.
        controls: Their indices.
        settings: 2 × controls: the settings that reach `ends`.
    """

    directions: scipy.sparse.csr_array
    ends: Floats
    controls: Ints
    settings: Floats


class ControlSearch:
    """Minimizes `correlators · weights(λ)` over λ."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._box = objective.box
        self._features = objective.core.features
        self._middle = self._features.values(self._box.middle[None])[0]
        self._shrinkage = np.where(objective.terms.is_identity, 1.0, _SHRINKAGE)
        self._remembered = 0

    @cached_property
    def blocks(self) -> list[Block]:
        """The groups of controls that share features, each with its table of candidates."""
        from scipy.sparse.csgraph import connected_components

        free = np.flatnonzero(self._box.width > 0)
        if not len(free):
            return []
        count, labels = connected_components(self._features.couplings()[free][:, free], False)
        members = [free[labels == label] for label in range(count)]
        blocks = [self._block(controls) for controls in members if len(controls) > 1]
        blocks += self._lone_blocks([controls for controls in members if len(controls) == 1])
        return [block for block in blocks if len(block.features)]

    @cached_property
    def coupled(self) -> bool:
        """Whether some block has several controls, so that its table is coarse."""
        return any(len(block.controls) > 1 for block in self.blocks)

    def prepare(self) -> None:
        """Build the tables now, so that a faulty coefficient shows before any shot is spent."""
        _ = self.blocks

    def lowest(self, correlators: Floats) -> Floats:
        """Each state's value at its best candidates."""
        return self._lowest(self._to_sums[0] @ correlators.T)

    def screen(self, bits: Bits) -> Floats:
        """Each bitstring's value at its best candidates."""
        terms = self._objective.terms
        weights = self._to_sums[0]
        terms.require_diagonal("valuing a bitstring")
        values = np.empty(len(bits))
        total = weights.sum(axis=1)[:, None]
        for where, odd in terms.odd_sums(bits, weights):
            values[where] = self._lowest(total - 2 * odd)
        return values

    def _lowest(self, sums: Floats) -> Floats:
        """The same, from the sums × states that `_to_sums` gives."""
        lines = self._split[0]
        values: Floats = sums[0].copy()
        if lines is not None:
            along = sums[1 : 1 + len(lines.controls)]
            values += np.minimum(
                along * lines.ends[0, :, None], along * lines.ends[1, :, None]
            ).sum(0)
        for rows, table in self._to_sums[1]:
            fits = _LEAST_BATCH * table.size <= _SMALL_PRODUCT
            step = _SMALL_PRODUCT // table.size if fits else _LARGEST_BATCH
            for start in range(0, len(values), step):
                where = slice(start, start + step)
                values[where] += (table @ sums[rows, where]).min(axis=0)
        return values

    @cached_property
    def _to_sums(self) -> tuple[Any, list[tuple[slice, Floats]]]:
        """The few weighted sums of a state's correlators that fix its value at every candidate.

        Returns:
            The weights, as sums × terms. The first sum is the value at the middle of the box, and
            one for each line follows. Then, for each other block, which sums are its own and the
            table that takes those to its candidates.
        """
        lines, blocks = self._split
        parts = [scipy.sparse.csr_array(self._middle[None])]
        if lines is not None:
            parts.append(lines.directions)
        first = sum(part.shape[0] for part in parts)
        every_feature = scipy.sparse.eye_array(self._features.size, format="csr")
        tables = []
        for block in blocks:
            table = block.table
            part = every_feature[block.features]
            # The table of several controls stays whole, as `_remember` writes to it.
            if len(block.controls) == 1 and (factors := _low_rank(table)) is not None:
                table = factors[0]
                part = scipy.sparse.csr_array(factors[1]) @ part
            parts.append(part)
            tables.append((slice(first, first + table.shape[1]), table))
            first += table.shape[1]
        objective = self._objective
        weights = (
            scipy.sparse.vstack(parts, format="csr") @ objective.core.mixing.T / objective.unit
        )
        is_dense = np.prod(weights.shape) < 4096 + 8 * weights.nnz
        return weights.toarray() if is_dense else weights, tables

    def locate(self, correlators: Floats) -> Floats:
        """The controls at which one state is best, among the tables' candidates.

        The correlators are first shrunk slightly toward 0, their mean over random bitstrings. A
        term that the state switches off then still counts a little, so its control goes where the
        term is most worth switching on, and noise cannot send it the other way.
        """
        shrunk = correlators.clip(-1, 1) * self._shrinkage
        feature_weights = self._objective.feature_weights(shrunk)
        lines, tables = self._split
        controls = self._box.middle.copy()
        if lines is not None:
            falling = lines.directions @ feature_weights < 0
            controls[lines.controls] = np.where(falling, lines.settings[1], lines.settings[0])
        for block in tables:
            best = first_lowest(block.table @ feature_weights[block.features])
            controls[block.controls] = block.candidates[best]
        return controls

    def solve(self, correlators: Floats) -> tuple[Floats, float]:
        """One state's best controls, polished, and its value there."""
        starts = [self.locate(correlators)]
        feature_weights = self._objective.feature_weights(correlators)
        for rank in range(1, _COUPLED_STARTS if self.coupled else 1):
            starts.append(starts[0].copy())
            for block in self.blocks:
                if len(block.controls) > 1:
                    values = block.table[:-_REMEMBERED] @ feature_weights[block.features]
                    choice = lowest_few(values, rank)[-1]
                    starts[-1][block.controls] = block.candidates[choice]
        polished = []
        for start in starts:
            try:
                polished.append(self._polish(correlators, self._step_integers(correlators, start)))
            except ValueError:  # A coefficient has a hole between the candidates.
                polished.append(start)
        values = np.array([correlators @ self._objective.weights(c) for c in polished])
        best = first_lowest(values)
        self._remember(polished[best])
        return polished[best], float(values[best])

    def _polish(self, correlators: Floats, start: Floats) -> Floats:
        from scipy.optimize import minimize

        box = self._box
        objective = self._objective
        if not self.blocks:
            return start
        # Blocks are independent, so each may be measured against its own range, from the start.
        # A large term elsewhere then cannot make a block look flat.
        raw = objective.feature_weights(correlators)
        scaled = np.zeros_like(raw)
        origin = self._features.values(start[None])[0]
        for block in self.blocks:
            own = raw[block.features]
            scaled[block.features] = own / (np.ptp(block.table @ own) or 1.0)

        def value_and_slope(step: Floats) -> tuple[float, Floats]:
            controls = box.clip(start + step * reach)[None]
            features, columns, slopes = objective.core.feature_slopes(controls)
            slope = np.bincount(columns, scaled[features] * slopes[0], len(start)).astype(float)
            return float(scaled @ (self._features.values(controls)[0] - origin)), slope * reach

        # Steps are counted in grid cells, so the first one cannot leave the start's basin.
        reach = np.where(
            box.width > 0, box.width / (_COUPLED_CELLS if self.coupled else _GRID), 1.0
        )
        limits = np.column_stack([box.low - start, box.high - start]) / reach[:, None]
        limits[box.integer] = 0
        found = minimize(
            value_and_slope,
            np.zeros(len(start)),
            jac=True,
            method="L-BFGS-B",
            bounds=limits.tolist(),
            options={"maxfun": 200 if self.coupled else 30, "ftol": 1e-15, "gtol": 1e-11},
        )
        return box.clip(start + found.x * reach) if found.fun < 0 else start

    def _step_integers(self, correlators: Floats, start: Floats) -> Floats:
        """Descend by whole steps of the integer controls, whose best a coarse table can miss."""
        box = self._box
        feature_weights = self._objective.feature_weights(correlators)
        while box.integer.any():
            points = box.whole_steps(start)
            values = self._features.values(points) @ feature_weights
            if not (best := first_lowest(values)):
                break
            start = points[best]
        return start

    def _remember(self, controls: Floats) -> None:
        """Polished controls become candidates, which sharpens a coarse table where it matters."""
        self._remembered += 1
        for block in self._split[1]:
            if len(block.controls) > 1:
                slot = -1 - self._remembered % _REMEMBERED
                block.candidates[slot] = controls[block.controls]
                change = self._changes(block.controls, controls[None, block.controls])
                block.table[slot] = change[0, block.features]

    def _lone_blocks(self, members: list[Ints]) -> list[Block]:
        if len(members) < 2 or not isinstance(self._features, SymbolicFeatures):
            return [self._block(controls) for controls in members]
        # Here each feature belongs to one block, so all the tables come from one evaluation.
        lone = np.concatenate(members)
        grid = self._candidates(lone, np.linspace(0, 1, _GRID)[:, None])
        changes = self._changes(lone, grid)
        (features, owners) = self._features.pattern
        moves = np.abs(changes).max(axis=0) > 0
        mine = [np.sort(features[(owners == control) & moves[features]]) for control in lone]
        return [
            Block(controls, grid[:, [column]], mine[column], changes[:, mine[column]])
            for column, controls in enumerate(members)
        ]

    def _candidates(self, controls: Ints, unit: Floats) -> Floats:
        low = self._box.low[controls]
        high = self._box.high[controls]
        candidates = np.minimum(low + unit * (high - low), high)
        return np.where(self._box.integer[controls], np.round(candidates) + 0.0, candidates)

    def _block(self, controls: Ints) -> Block:
        if len(controls) == 1:
            unit = np.linspace(0, 1, _GRID)[:, None]
        else:
            from scipy.stats import qmc

            few = len(controls) <= _MOST_CONTROLS_WITH_CORNERS
            corners = list(product((0.0, 1.0), repeat=len(controls))) if few else []
            spread = qmc.Sobol(len(controls), rng=0).random(_SPREAD)
            unit = np.vstack([*corners, spread, np.full((_REMEMBERED, len(controls)), 0.5)])
        candidates = self._candidates(controls, unit)
        changes = self._changes(controls, candidates)
        features = np.flatnonzero(changes.any(axis=0))
        return Block(controls, candidates, features, changes[:, features])

    def _changes(self, controls: Ints, candidates: Floats) -> Floats:
        points = np.tile(self._box.middle, (len(candidates), 1))
        points[:, controls] = candidates
        changes: Floats = self._features.values(points) - self._middle
        if not np.isfinite(changes).all():
            self._objective.core.weights(points)  # Says which coefficient fails, and where.
        return changes

    @cached_property
    def _split(self) -> tuple[_Lines | None, list[Block]]:
        """The blocks of rank one, together, and the other blocks."""
        tables = []
        lines = []
        for block in self.blocks:
            profile = block.table[:, np.abs(block.table).max(axis=0).argmax()]
            direction = profile @ block.table / (profile @ profile)
            misfit = np.abs(block.table - np.outer(profile, direction)).max()
            if len(block.controls) == 1 and misfit <= 1e-9 * np.abs(profile).max():
                lines.append((block, profile, direction))
            else:
                tables.append(block)
        if not lines:
            return None, tables
        owners = np.concatenate([np.full(len(b.features), i) for i, (b, _, _) in enumerate(lines)])
        entries = (owners, np.concatenate([block.features for block, _, _ in lines]))
        data = np.concatenate([direction for _, _, direction in lines])
        ends = [[p.argmin(), p.argmax()] for _, p, _ in lines]
        return _Lines(
            scipy.sparse.csr_array((data, entries), shape=(len(lines), self._features.size)),
            np.array([p[end] for (_, p, _), end in zip(lines, ends, strict=True)]).T,
            np.array([block.controls[0] for block, _, _ in lines]),
            np.array([b.candidates[end, 0] for (b, _, _), end in zip(lines, ends, strict=True)]).T,
        ), tables


def _low_rank(table: Floats) -> tuple[Floats, Floats] | None:
    """Two factors that give the table to within rounding, if they are at most half as wide.

    Hundreds of coefficients are often mixtures of a few shapes, such as a few frequencies.
    """
    sizes = np.abs(table).max(axis=0)
    left, strengths, right = np.linalg.svd(table / sizes, full_matrices=False)
    rank = np.count_nonzero(strengths > 1e-14 * strengths[0])
    if 2 * rank > table.shape[1]:
        return None
    return left[:, :rank] * strengths[:rank], right[:rank] * sizes
