"""A polynomial in bits under linear constraints, as a mixed-integer program for HiGHS.

With Z = 1 − 2x, a parity is a sum of products of bits. A product y of k bits gets a column of its
own. If y has a positive coefficient, which favours a low y, it needs y ≥ Σx − (k − 1). If it has a
negative one, it needs y ≤ x for each bit.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import scipy

from qiskit_crid.util import milp
from qiskit_crid.util.arrays import Bits, Flags, Floats

# HiGHS's tolerances are absolute, so the largest cost and each row's largest entry are scaled to
# these sizes.
_LARGEST_COST = 1e5
_LARGEST_ENTRY = 1e2
# HiGHS's bound is lowered by this share of Σ|weight|, to cover those tolerances.
PRECISION = 2e-10
# Past this many products, before like ones are merged, the program would take too long to write.
_MOST_EXPANDED = 50_000
# The work, in units of about a second, for a program that needs no search, and for each entry of
# its matrix in one node. A product's rows are so weak that the root spends long on cuts.
_LEAST_COST = 0.01
_ROOT_COST_AN_ENTRY = 2e-5
_ROOT_COST_A_PRODUCT = 4e-3
# Past this many products, the time for those cuts grows with their square.
_FEW_PRODUCTS = 800
_NODE_COST = 5e-4
_NODE_COST_AN_ENTRY = 2e-6
# The counts are estimates. The clock stops a solve that takes this many times as long.
_LONGEST_OVERRUN = 3.0
_OPTIONS = {
    "mip_abs_gap": 1e-6,
    "mip_feasibility_tolerance": 1e-7,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def expandable(masks: Flags) -> bool:
    """Whether these parities are few and short enough for a `Program`."""
    return bool((2.0 ** masks.sum(axis=1).clip(max=64)).sum() <= _MOST_EXPANDED)


class Program:
    """Minimizes weighted sums of the parities of `masks` (terms × bits)."""

    def __init__(self, masks: Flags) -> None:
        self._width = width = masks.shape[1]
        columns: dict[tuple[int, ...], int] = {(bit,): bit for bit in range(width)}
        places = []
        terms = []
        factors = []
        for term, mask in enumerate(masks):
            bits = np.flatnonzero(mask).tolist()
            for size in range(1, len(bits) + 1):
                for product in combinations(bits, size):
                    places.append(columns.setdefault(product, len(columns)))
                    terms.append(term)
                    factors.append((-2.0) ** size)
        shape = len(columns), len(masks)
        self._expansion = scipy.sparse.csr_array((factors, (places, terms)), shape=shape)
        products = list(columns)[width:]
        self._owners = np.repeat(np.arange(len(products)), [len(one) for one in products])
        self._bits = np.array([bit for one in products for bit in one], dtype=np.intp)
        self._products = len(products)

    def root_cost(self, rows: scipy.sparse.csr_array) -> float:
        """About the most work that comes before the first branching."""
        cuts = _ROOT_COST_A_PRODUCT * self._products * max(self._products / _FEW_PRODUCTS, 1)
        return _LEAST_COST + _ROOT_COST_AN_ENTRY * int(rows.nnz) + cuts

    def minimize(
        self,
        weights: Floats,
        rows: scipy.sparse.csr_array,
        limits: Floats,
        start: Bits | None,
        allowance: float,
        cap: tuple[Floats, float] | None = None,
    ) -> tuple[Bits | None, float, float]:
        """The best x found with `rows @ x <= limits`, a lower bound, and the work that it took.

        The rows are slightly relaxed, so the caller must test x.

        Args:
            cap: Other weights, and the most that their sum may be.
        """
        costs = np.asarray(self._expansion @ weights)
        size = len(costs)
        coefficients = [costs]
        rows, limits = milp.relaxed(rows, limits)
        blocks: list[Any] = [
            scipy.sparse.hstack([rows, scipy.sparse.csr_array((len(limits), self._products))])
        ]
        highs = [limits]
        if cap is not None:
            coefficients.append(np.asarray(self._expansion @ cap[0]))
            blocks.append(scipy.sparse.csr_array(coefficients[-1][None]))
            highs.append(np.array([cap[1] - cap[0].sum()]))
        given: Any = scipy.sparse.csr_array(scipy.sparse.vstack(blocks))
        entries = given.tocoo()
        largest = np.zeros(given.shape[0])
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        scales = _LARGEST_ENTRY / np.where(largest > 0, largest, 1.0)
        links, link_highs = self._links(np.array(coefficients)[:, self._width :])
        matrix = scipy.sparse.csr_array(scipy.sparse.vstack([given * scales[:, None], links]))
        high = np.append(np.concatenate(highs) * scales, link_highs)
        unit = (np.abs(costs).max() or 1.0) / _LARGEST_COST
        node_cost = _NODE_COST + _NODE_COST_AN_ENTRY * matrix.nnz
        root_cost = self.root_cost(rows)
        with milp.time_limit(_LONGEST_OVERRUN * max(allowance, 1.0)):
            found = milp.solve(
                costs / unit,
                (np.zeros(size), np.ones(size)),
                np.arange(size) < self._width,
                matrix,
                (np.full(len(high), -np.inf), high),
                nodes=max(int((allowance - root_cost) / node_cost), 1),
                start=None if start is None else self._columns(start),
                options=_OPTIONS,
            )
        # At x = 0 every parity is 1.
        lower = found.bound * unit + weights.sum() - PRECISION * np.abs(weights).sum()
        ones = None if found.values is None else found.values[: self._width].astype(np.uint8)
        # A program that its first node solves has spent little on cuts.
        root_cost = root_cost if found.nodes > 1 or not found.optimal else root_cost / 4
        return ones, float(lower), root_cost + found.nodes * node_cost

    def _columns(self, ones: Bits) -> Floats:
        zeros = np.bincount(self._owners, 1 - ones[self._bits], self._products)
        return np.append(ones, zeros == 0).astype(float)

    def _links(self, coefficients: Floats) -> tuple[scipy.sparse.csr_array, Floats]:
        """The rows that tie each product to its bits, and their upper limits."""
        shape = self._products, self._width + self._products
        factors = scipy.sparse.csr_array(
            (np.ones(len(self._bits)), (self._owners, self._bits)), shape=shape
        )
        own = scipy.sparse.eye_array(*shape, k=self._width, format="csr")
        down = np.flatnonzero((coefficients > 0).any(axis=0))
        up = (coefficients[:, self._owners] < 0).any(axis=0)
        bits = scipy.sparse.eye_array(shape[1], format="csr")[self._bits[up]]
        links = scipy.sparse.vstack([(factors - own)[down], own[self._owners[up]] - bits])
        sizes = np.bincount(self._owners, minlength=self._products)
        return scipy.sparse.csr_array(links), np.append(sizes[down] - 1.0, np.zeros(up.sum()))
