"""Adds responses to the master's model by local search: near its cheapest, and near its best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_crid.problem.follower import COST, GAIN, Polynomial
from qiskit_crid.questions.leader.local_search import LocalSearch
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.responses import Choice, Responses
from qiskit_crid.util.arrays import Bits, Flags, Floats

# A search for rivals has _STARTS starts, taken in turn from the _CHEAPEST cheapest responses, and
# at most _ROUNDS rounds.
_STARTS = 24
_CHEAPEST = 8
_ROUNDS = 24
# A widening takes this many rounds, and handles about this many numbers in each step.
_WIDENING_ROUNDS = 4
_WIDENING_SIZE = 100_000


class Neighbours:
    """Local search on each follower. `suited` flags those of `master.responses.pools` to search.

    Attributes:
        active: Whether any follower is searched.
        work: All that it has spent; see `Master`.
    """

    def __init__(self, master: Master, suited: Sequence[bool]) -> None:
        self._master = master
        self._suited = suited
        self._rng = np.random.default_rng(0)
        self.active = any(suited)
        self.work = 0.0

    def add_rivals(self, controls: Floats) -> bool:
        """Look for cheaper responses at these controls. Says whether the model changed."""
        return self.add_paying(controls, -self._master.core.margin)

    def add_paying(self, controls: Floats, weight: float) -> bool:
        """The same for a follower who also cares, with this weight, for the leader's gain."""
        found = []
        for pool, _, search in self._searches(controls, weight):
            rows = np.resize(pool.cheapest(controls, _CHEAPEST), _STARTS)
            starts = pool.follower.ones(pool.bits[rows])
            rounds = min(_ROUNDS, starts.shape[1] // 4)
            found.append(pool.follower.placed(search.improve(starts, rounds)))
        return self._master.add_by_follower(found)

    def widen(self, choices: Sequence[Choice]) -> bool:
        """Flip or swap a bit that matters to the leader, and complete the rest for the follower."""
        found = []
        for pool, polynomial, search in self._searches(choices[0].controls, 0.0):
            follower = pool.follower
            tables = polynomial.tables[: len(follower.qubits)]
            matters = tables[:, :2, 1:].any(axis=(1, 2)) | (tables[:, GAIN, 0] != 0)
            size = follower.fixed_rows.matrix.nnz + 4 * len(matters)
            count = max(_STARTS, _WIDENING_SIZE // size) // len(choices)
            starts = [self._changed(follower.ones(one.bits), matters, count) for one in choices]
            completed = search.improve(np.vstack(starts), _WIDENING_ROUNDS, held=matters)
            found.append(follower.placed(completed))
        return self._master.add_by_follower(found)

    def _searches(
        self, controls: Floats, weight: float
    ) -> Iterator[tuple[Responses, Polynomial, LocalSearch]]:
        core = self._master.core
        # A bit that costs nothing here is set as suits the middle of the box, which makes the
        # response a stronger rival elsewhere.
        basis = np.array([1, 1e-9]) @ core.basis(np.array([controls, core.box.middle]))
        for pool, suited in zip(self._master.responses.pools, self._suited, strict=True):
            if suited and len(pool) and (polynomial := pool.follower.polynomial) is not None:
                values = polynomial.tables[: len(pool.follower.qubits)] @ basis
                costs = values[:, COST] - weight * values[:, GAIN]
                search = LocalSearch(pool.follower.rows(controls), costs, self._rng)
                yield pool, polynomial, search
                self.work += search.work + 1

    def _changed(self, ones: Bits, among: Flags, count: int) -> Bits:
        """Copies of a response with at most one of some bits raised, and at most one lowered."""
        # One position past the last stands for no change.
        width = len(ones)
        ups, downs = (np.append(np.flatnonzero(among & (ones == bit)), width) for bit in (0, 1))
        pairs = self._rng.permutation(len(ups) * len(downs))[:count]
        changed = np.tile(np.append(ones, 0).astype(np.uint8), (len(pairs), 1))
        changed[np.arange(len(pairs)), ups[pairs // len(downs)]] = 1
        changed[np.arange(len(pairs)), downs[pairs % len(downs)]] = 0
        return changed[:, :width]
