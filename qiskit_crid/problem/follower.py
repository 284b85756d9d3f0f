"""One follower as arrays: its own qubits, its constraints, and the table of each response."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from qiskit_crid.measurement.bits import pack, unpack
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.util.arrays import Bits, Flags, Floats

# The first two lines of a response's table. Constraints follow.
COST, GAIN = 0, 1
# A Pauli string of k letters is 2ᵏ products of bits. More in all than this are not written out.
_MOST_PRODUCTS = 200_000
# A sum below this fraction of the size of its terms is taken to have cancelled exactly.
_CANCELLED = 1e-14


class TermsInBasis(NamedTuple):
    """An objective: its Pauli strings, and each one's weights on `LeaderCore.basis`."""

    terms: Terms
    weights: Floats

    def on(self, qubits: range, constant: bool) -> TermsInBasis:
        """The terms that touch these qubits, after an identity that may hold the constant."""
        masks = self.terms.masks[:, qubits.start : qubits.stop]
        used = masks.any(axis=1)
        identity = self.weights[self.terms.is_identity & constant].sum(axis=0)
        kept = np.vstack([np.zeros(len(qubits), dtype=bool), masks[used]])
        return TermsInBasis(Terms(kept), np.vstack([identity, self.weights[used]]))


class RowsInBasis(NamedTuple):
    """Constraints, and the weights on `LeaderCore.basis` of each of their features."""

    conditions: Conditions
    features: Floats

    def lines(self, bits: Bits, rows: Flags) -> Floats:
        """Bitstrings × `rows` × basis, each row in units of its size."""
        lines: Floats = self.conditions.feature_weights(bits, rows) @ self.features
        return lines / self.conditions.sizes[rows, None]


class Rows(NamedTuple):
    """Constraints matrix @ x ≤ limits, which rounding may pass by `tolerances`."""

    matrix: scipy.sparse.csr_array
    limits: Floats
    tolerances: Floats

    def hold(self, ones: Bits) -> Flags:
        """Which of some unpacked bitstrings meet every row."""
        held = np.ones(len(ones), dtype=bool)
        step = max(1, 2**20 // max(self.matrix.shape))
        for start in range(0, len(ones) if len(self.limits) else 0, step):
            excess = self.matrix @ ones[start : start + step].T - self.limits[:, None]
            held[start : start + step] = (excess <= self.tolerances[:, None]).all(axis=0)
        return held


class Polynomial(NamedTuple):
    """A response's table, as `constant` plus the `tables` of the monomials that are 1.

    The monomials are each bit, and then each of the `products`.
    """

    constant: Floats
    tables: Floats
    products: list[tuple[int, ...]]


class Follower:
    """A follower on a range of qubits. See `LeaderCore` for tables, lines and units.

    The tables of one follower among several leave out all that does not depend on its qubits.

    Attributes:
        qubits: Those of its variables, without slack.
        moving: The lines of a table that hold its constraints that depend on the controls.
        constraints_move: Whether it has any such constraint.
        coupling: Those that hold the leader's constraints on its variables.
        fixed_rows: Its constraints that no control changes.
    """

    def __init__(
        self,
        qubits: range,
        cost: TermsInBasis,
        gain: TermsInBasis,
        own: RowsInBasis,
        leaders: RowsInBasis,
    ) -> None:
        self.qubits = qubits
        self._all_qubits = cost.terms.num_qubits
        alone = len(qubits) == own.conditions.support.shape[1]
        self._objectives = cost.on(qubits, alone), gain.on(qubits, alone)
        self._own = own
        self._leaders = leaders
        columns = slice(qubits.start, qubits.stop)
        self._own_rows: Flags = np.any(own.conditions.support[:, columns], axis=1) | alone
        self._moving_rows = self._own_rows & own.conditions.varies
        self._coupling_rows: Flags = np.any(leaders.conditions.support[:, columns], axis=1)
        self.moving = slice(2, 2 + int(self._moving_rows.sum()))
        self.constraints_move = bool(self._moving_rows.any())
        self.coupling = slice(self.moving.stop, self.moving.stop + int(self._coupling_rows.sum()))
        self.fixed_rows = self._rows(own.conditions, self._own_rows & ~self._moving_rows, None)

    @property
    def num_terms(self) -> int:
        """The Pauli strings in its cost."""
        return len(self._objectives[COST].terms)

    @property
    def linear(self) -> bool:
        """Whether its cost is linear in the bits."""
        return bool(self._objectives[COST].terms.masks.sum(axis=1).max() <= 1)

    def ones(self, bits: Bits) -> Bits:
        """Its own bits, unpacked, from packed bitstrings of the whole problem."""
        first, last = self.qubits.start // 8, -(-self.qubits.stop // 8)
        size = bits.shape[-1]
        unpacked = unpack(bits[..., size - last : size - first], self.qubits.stop - 8 * first)
        return unpacked[..., self.qubits.start - 8 * first :]

    def placed(self, ones: Bits) -> Bits:
        """The inverse of `ones`. Other followers' bits and slack bits are 0."""
        whole = np.zeros((len(ones), self._all_qubits), dtype=np.uint8)
        whole[:, self.qubits.start : self.qubits.stop] = ones
        return pack(whole)

    def tables(self, bits: Bits) -> Floats:
        """Responses × lines × basis."""
        own = pack(self.ones(bits))
        lines = [terms.energies(own, weights)[:, None] for terms, weights in self._objectives]
        if self.coupling.stop > 2:
            lines += self._constraint_lines(bits)
        return np.concatenate(lines, axis=1)

    def costs(self, ones: Bits, basis: Floats) -> Floats:
        """The cost of each unpacked response at one point. It is quicker than its table."""
        terms, weights = self._objectives[COST]
        return terms.energies(pack(ones), weights @ basis)

    def rows(self, controls: Floats) -> Rows:
        """All of its constraints, at these controls."""
        if not self._moving_rows.any():
            return self.fixed_rows
        return self._rows(self._own.conditions, self._own_rows, controls)

    def leader_rows(self, controls: Floats) -> Rows:
        """The leader's constraints on its variables, at these controls."""
        return self._rows(self._leaders.conditions, self._coupling_rows, controls)

    @cached_property
    def polynomial(self) -> Polynomial | None:
        """Its tables in terms of bits, for a solver; None if that would take too many products."""
        width = len(self.qubits)
        orders = np.concatenate([terms.masks.sum(axis=1) for terms, _ in self._objectives])
        if np.sum(2.0 ** orders[orders > 1].clip(max=64)) > _MOST_PRODUCTS:
            return None
        place: dict[tuple[int, ...], int] = {(qubit,): qubit for qubit in range(width)}
        # Each Z is 1 − 2x, so a string of them has a monomial for each subset of its qubits.
        entries = [
            (place.setdefault(subset, len(place)), line, term, (-2.0) ** size)
            for line, (terms, _) in enumerate(self._objectives)
            for term, qubits in enumerate(np.flatnonzero(mask).tolist() for mask in terms.masks)
            for size in range(1, len(qubits) + 1)
            for subset in combinations(qubits, size)
        ]
        singles = self.placed(np.eye(width + 1, width, -1, dtype=np.uint8))
        (constant,) = self.tables(singles[:1])
        tables, sizes = np.zeros((2, len(place), *constant.shape))
        for monomial, line, term, factor in entries:
            tables[monomial, line] += factor * self._objectives[line].weights[term]
            sizes[monomial, line] += abs(factor * self._objectives[line].weights[term])
        if self.coupling.stop > 2:
            lines = np.concatenate(self._constraint_lines(singles), axis=1)
            tables[:width, 2:] = lines[1:] - lines[0]
            sizes[:width, 2:] = np.abs(lines[0])
        tables[np.abs(tables) <= _CANCELLED * sizes] = 0.0
        used = tables.any(axis=(1, 2)) | (np.arange(len(place)) < width)
        monomials = [monomial for monomial, kept in zip(place, used, strict=True) if kept]
        return Polynomial(constant, tables[used], monomials[width:])

    def _constraint_lines(self, bits: Bits) -> list[Floats]:
        return [
            self._own.lines(bits, self._moving_rows),
            self._leaders.lines(bits, self._coupling_rows),
        ]

    def _rows(self, conditions: Conditions, rows: Flags, controls: Floats | None) -> Rows:
        chosen = conditions.matrix(controls)[np.flatnonzero(rows)]
        matrix = chosen[:, self.qubits.start : self.qubits.stop]
        matrix.eliminate_zeros()
        return Rows(matrix, -chosen[:, [-1]].toarray()[:, 0], conditions.tolerances[rows])
