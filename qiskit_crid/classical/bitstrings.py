"""The best feasible bitstring at given controls: by enumeration, by HiGHS, or by local search."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from qiskit_crid.classical.bounds import Minimum
from qiskit_crid.classical.local_search import step_cost, tabu_search
from qiskit_crid.classical.parities import Parities
from qiskit_crid.classical.programs import PRECISION, Program, expandable
from qiskit_crid.measurement.bits import pack, unpack
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.ties import TIE
from qiskit_crid.util.work import Work

_MOST_ENUMERATED = 22
# Work, in units of about a second: for any enumeration, and for each bitstring in it.
_ENUMERATION_COST = 2e-4
_COST_A_BITSTRING = 1e-8
_COST_A_BITSTRING_AND_ROW = 2e-9
# Enumeration is used only if testing the constraints on every bitstring takes at most this work.
_MOST_COST_OF_ROWS = 1.0
# The part of an allowance that HiGHS gets. Local search has the rest, within these limits.
_HIGHS_SHARE = 0.7
_MOST_SEARCH_COST = 2.0
_MOST_STEPS_A_BIT = 200
# How often a solution that breaks a row by HiGHS's tolerance is forbidden, and another sought.
_MOST_RETRIES = 8


class BitstringSolver:
    """Minimizes weighted sums of `terms` over the bitstrings that `decoder` calls feasible.

    Attributes:
        enumerates: Whether every bitstring is tried.
        known: Bitstrings to start from. Each solution found joins them.
    """

    def __init__(self, terms: Terms, decoder: Decoder, work: Work, known: Bits) -> None:
        self._terms = terms
        self._decoder = decoder
        self._work = work
        self.known = known
        # Slack qubits follow the variables', and play no part in the value.
        self._width = width = decoder.encoding.num_qubits
        self._masks = terms.masks[:, :width]
        rows = 0 if decoder.conditions is None else len(decoder.conditions)
        self._rows_cost = _COST_A_BITSTRING_AND_ROW * rows * 2.0 ** min(width, 64)
        self.enumerates = width <= _MOST_ENUMERATED and self._rows_cost <= _MOST_COST_OF_ROWS
        self._used: dict[str, None] = {}
        self._solved: dict[bytes, Minimum] = {}
        self._broken: Flags | None = None

    @property
    def precision(self) -> float:
        """Values closer than this share of Σ|weight| are not told apart."""
        return TIE if self.enumerates else 5 * PRECISION

    @property
    def cost(self) -> float:
        if self.enumerates:
            return _ENUMERATION_COST + _COST_A_BITSTRING * 2.0**self._width
        return 10 * _ENUMERATION_COST

    @property
    def method(self) -> str:
        """What the solves so far have used, in words."""
        return "by " + " and ".join(self._used) if self._used else "no solve fitted the allowance"

    def solve(
        self,
        weights: Floats,
        controls: Floats,
        allowance: float,
        cap: tuple[Floats, float] | None = None,
    ) -> Minimum:
        """The minimum. A `cap` is other weights and the most that their sum may be."""
        moving = controls.tobytes() if self._decoder.depends_on_controls else b""
        key = weights.tobytes() + moving
        if cap is None and key in self._solved:
            return self._solved[key]
        if self.enumerates and cap is None:
            minimum = self._enumerate(weights, controls, allowance)
        else:
            minimum = self._branch(weights, controls, _HIGHS_SHARE * allowance, cap)
            if not minimum.exact and cap is None:
                minimum = self._search(weights, controls, (1 - _HIGHS_SHARE) * allowance, minimum)
            if minimum.bits is not None:
                self.known = np.vstack([self.known, minimum.bits])
        if cap is None and minimum.exact:
            self._solved[key] = minimum
        return minimum

    def table(self, weights: Floats, controls: Floats) -> Floats:
        """The value of every bitstring by its number, with +inf for those that are not feasible."""
        self._used["trying every bitstring"] = None
        self._work.spend(self.cost)
        values: Floats = self._parities.table(weights)
        if self._decoder.conditions is not None:
            if self._broken is None or self._decoder.depends_on_controls:
                self._work.spend(self._rows_cost)
                self._broken = _breaking(*self._rows(controls))
            values[self._broken] = np.inf
        return values

    def numbered(self, numbers: Any) -> Bits:
        """The bitstrings at these places of a `table`."""
        return self._packed(np.atleast_1d(numbers)[:, None] >> np.arange(self._width) & 1)

    @cached_property
    def _parities(self) -> Parities:
        return Parities(self._masks)

    @cached_property
    def _program(self) -> Program | None:
        return Program(self._masks) if expandable(self._masks) else None

    def _rows(self, controls: Floats) -> tuple[scipy.sparse.csr_array, Floats]:
        """The constraints as A·x ≤ b."""
        if (conditions := self._decoder.conditions) is None:
            return scipy.sparse.csr_array((0, self._width)), np.zeros(0)
        matrix = conditions.matrix(controls)
        return matrix[:, :-1], conditions.tolerances - matrix[:, [-1]].toarray().ravel()

    def _enumerate(self, weights: Floats, controls: Floats, allowance: float) -> Minimum:
        if self.cost > allowance:
            return Minimum()
        values = self.table(weights, controls)
        if (lowest := float(values[best := values.argmin()])) == np.inf:
            return Minimum(np.inf, exact=True)
        bits = self.numbered(best)
        return Minimum(lowest, lowest, self._terms.signs(bits)[0], bits[0], exact=True)

    def _branch(
        self, weights: Floats, controls: Floats, allowance: float, cap: tuple[Floats, float] | None
    ) -> Minimum:
        rows, limits = self._rows(controls)
        known = self.known
        lower = -np.inf
        if cap is not None:
            known = known[self._terms.energies(known, cap[0]) <= cap[1]]
        best = self._best_of(known, weights, controls, lower)
        for _ in range(_MOST_RETRIES):
            if self._program is None or self._program.root_cost(rows) > allowance:
                break
            start = None if best.bits is None else unpack(best.bits[None], self._width)[0]
            with self._work.clock():
                ones, bound, cost = self._program.minimize(
                    weights, rows, limits, start, allowance, cap
                )
            self._used["branch and bound (HiGHS)"] = None
            self._work.spend(cost)
            allowance -= cost
            lower = max(lower, bound)
            found = known[:0] if ones is None else self._packed(ones[None])
            best = self._best_of(np.vstack([known, found]), weights, controls, lower)
            if ones is None or self._decoder.feasible(found, controls)[0]:
                break
            # This row forbids that one bitstring, and no other.
            row = scipy.sparse.csr_array(2.0 * ones[None] - 1)
            rows = scipy.sparse.csr_array(scipy.sparse.vstack([rows, row]))
            limits = np.append(limits, ones.sum() - 1.0)
        return best

    def _search(
        self, weights: Floats, controls: Floats, allowance: float, so_far: Minimum
    ) -> Minimum:
        rows, limits = self._rows(controls)
        cost = step_cost(self._masks, rows)
        steps = min(int(min(allowance, _MOST_SEARCH_COST) / cost), _MOST_STEPS_A_BIT * self._width)
        if not steps:
            return so_far
        start = self.known[0] if so_far.bits is None else so_far.bits
        ones = unpack(start[None], self._width)[0]
        found = tabu_search(self._masks, weights, rows, limits, ones, steps)
        self._used["local search"] = None
        self._work.spend(steps * cost)
        if found is None:
            return so_far
        candidates = np.vstack([start, self._packed(found[None])])
        return self._best_of(candidates, weights, controls, so_far.lower)

    def _best_of(self, bits: Bits, weights: Floats, controls: Floats, lower: float) -> Minimum:
        """The best feasible one of `bits`. The bound `lower` is dropped if that one beats it."""
        bits = bits[self._decoder.feasible(bits, controls)]
        if not len(bits):
            return Minimum(lower, exact=lower == np.inf)
        best = bits[self._terms.energies(bits, weights).argmin()]
        correlators = self._terms.signs(best[None])[0]
        upper = float(correlators @ weights)
        size = float(np.abs(weights).sum())
        lower = lower if lower <= upper + TIE * size else -np.inf
        return Minimum(lower, upper, correlators, best, upper - lower <= 2 * PRECISION * size)

    def _packed(self, ones: Any) -> Bits:
        padded = np.zeros((len(ones), self._terms.num_qubits), dtype=np.uint8)
        padded[:, : self._width] = ones
        return self._decoder.repair_slack(pack(padded))


def _breaking(rows: scipy.sparse.csr_array, limits: Floats) -> Flags:
    """Which bitstrings, by their numbers, break some row."""
    dense = rows.toarray()
    half = rows.shape[1] // 2
    low, high = (
        part @ (np.arange(2 ** part.shape[1]) >> np.arange(part.shape[1])[:, None] & 1)
        for part in (dense[:, :half], dense[:, half:])
    )
    broken = np.zeros((high.shape[1], low.shape[1]), dtype=bool)
    for upper, lower, limit in zip(high, low, limits, strict=True):
        broken |= upper[:, None] > limit - lower
    return broken.ravel()
