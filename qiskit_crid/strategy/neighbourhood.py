"""Lets a problem's constraints choose which bits a row frees.

A row is a product state: each qubit has its own chance of reading 1. Under constraints, flipping a
few bits at random almost never leads to another feasible bitstring. So a row frees the bits of a
few moves that respect the constraints (`moves.py`), chosen among the bits near the margin
(`prices.py`), and holds every other qubit fixed. Its shots are combinations of those bits.

Choosing the bits is classical. It uses the constraints and one price a bit, and values no
bitstring. Only shots are valued, and only shots become the centres of later rows, but for the one
that `feasible_start.py` may give.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from qiskit_crid.ansatz.flips import FLIPS, flip_chances
from qiskit_crid.measurement.bits import pack, unpack
from qiskit_crid.problem.conditions import Conditions
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.strategy.moves import Centre, Inequalities, Move
from qiskit_crid.strategy.prices import Prices, Relaxation
from qiskit_crid.util import milp
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

# Each row adds random noise to the bits' prices. Its size is drawn log-uniformly from this range,
# in units of a typical price.
_NOISE = (0.04, 1.0)
# A move's price for breaking a constraint is drawn from this range, in units of that noise.
_BREAKING = (0.1, 1.5)
# A bit in which the partner differs from the centre is cheaper by this, in the same units.
_PARTNER_DISCOUNT = 4.0
# Moves that may fail or repeat before a row makes do with what it has.
_TRIES = 8
# The chance that a row's next move extends its last one, and the chance that it starts at a bit
# which can use the room that the earlier moves made.
_CARRYING_ON = 0.3
_BESIDE = 0.4
# The most bits in a move, and how many of a row's shots should flip all the bits of a long one.
_LONGEST = 48
_WHOLE_SHOTS = 4
# The least entropy of an opening row, in bits: far more outcomes than a row has shots.
_OPENING_ENTROPY = 16
# The shots that a row of an exact simulation is taken to have.
_EXACT_SHOTS = 256
# Tables are cached for this many centres, and for this many settings if the constraints vary.
_REMEMBERED = 64
# The search for a feasible start gives up after this many nodes, or seconds.
_START_NODES = 20_000
_START_SECONDS = 30.0


class Neighbourhood:
    """The rows of a search among the bitstrings of a constrained problem.

    Slack qubits are never freed. They keep the centre's values, and `Decoder.repair_slack` sets
    them for each shot.

    Args:
        decoder: The problem's.
        conditions: Its constraints.
        sign: 1 if the objective is minimized, and −1 if it is maximized.
        shots: The shots in a row, which set how many bits it frees.

    Attributes:
        width: How many qubits the variables take.
        share: The part of them that are in some constraint.
        has_equalities: Whether some constraint is an equality.
        impossible: Whether `feasible_start` has shown that no bitstring meets the constraints.
    """

    def __init__(self, decoder: Decoder, conditions: Conditions, sign: float, shots: int) -> None:
        self._decoder = decoder
        self._conditions = conditions
        self._sign = sign
        self._shots = shots
        # At even chances, this many free bits have twice as many outcomes as a row has shots.
        self._most = max(shots.bit_length(), 4)
        self.width = decoder.encoding.num_qubits
        self._used = ~decoder.priced
        self._constrained = conditions.support[self._used].any(axis=0)
        self.share = float(self._constrained.mean()) if self.width else 0.0
        self.has_equalities = bool(decoder.equalities[self._used].any())
        self.impossible = False
        self._by_controls: dict[bytes, tuple[Inequalities, Relaxation]] = {}
        self._centres: dict[bytes, tuple[Centre, Prices]] = {}
        self._tried: defaultdict[bytes, set[frozenset[int]]] = defaultdict(set)

    @classmethod
    def of(cls, decoder: Decoder | None, sign: float, shots: int | None) -> Neighbourhood | None:
        """None unless the problem has a constraint that no multiplier prices."""
        if decoder is None or decoder.conditions is None:
            return None
        found = cls(decoder, decoder.conditions, sign, shots or _EXACT_SHOTS)
        return found if found.share else None

    def opening(self, controls: Floats, rng: np.random.Generator) -> Floats:
        """Each qubit's chance of reading 1 in a row that begins a search.

        The bits far from the margin lean to their cheap side, and those near it are left open.
        """
        anywhere = pack(rng.random(self._decoder.objective.num_qubits) < 0.5)
        prices = self._prices(anywhere, controls).bits
        for temperature in np.geomspace(0.02, 500, 40):
            chances = scipy.special.expit(-prices / temperature)
            entropy = scipy.special.entr([chances, 1 - chances]).sum() / np.log(2)
            if entropy >= min(_OPENING_ENTROPY, 0.98 * self.width):
                break
        return self._with_slack(chances, self._completed(chances > 0.5))

    def around(
        self,
        centre: Bits,
        controls: Floats,
        rng: np.random.Generator,
        *,
        partner: Bits | None = None,
        parts: Sequence[Ints] | None = None,
    ) -> Floats:
        """Each qubit's chance of reading 1 in a row that samples around a bitstring.

        Args:
            centre: The bitstring. If it breaks constraints, the moves lead toward meeting them.
            controls: Where the objective and the constraints are taken.
            rng: The source of all randomness.
            partner: Another good bitstring. Moves then favour the bits in which the two differ.
            parts: Sets of qubits that are judged apart, as independent followers' are. Each gets
                as many free bits as a whole row would.
        """
        ones = unpack(centre, self.width) != 0
        if self.width > self._most and parts is None and rng.random() > self.share:
            # Bits that are in no constraint need no moves, and one row can try them all.
            loose = ~self._constrained
            flips = np.zeros(self.width)
            flips[loose] = flip_chances(ones[None, loose], rng.uniform(*FLIPS, 1))[0]
            return self._with_slack(np.where(ones, 1 - flips, flips), centre)
        start, prices = self._prepared(centre, controls)
        noise = _log_uniform(_NOISE, rng)
        # A flip that gains much must not be chosen every time, so gains count only up to the noise.
        costs = np.maximum(prices.bits * (1 - 2.0 * ones) / noise, -1.0)
        if partner is not None:
            differs = unpack(centre ^ partner, self.width) != 0
            costs[differs] = np.minimum(costs[differs], 0) - _PARTNER_DISCOUNT
        chooser = _Chooser(
            start,
            costs,
            (prices.rows * ~start.rows.equalities / noise).tolist(),
            self._tried[centre.tobytes()],
            rng,
        )
        most = self._most
        flips = np.zeros(self.width)
        for part in [np.arange(self.width)] if parts is None else parts:
            free, single = chooser.free_bits(set(part[part < self.width].tolist()), most)
            flips[single] = 0.5
            flips[free] = 0.5
            if len(free) > most + 1:
                # Raise each bit's chance, so that a few shots still flip the whole of a long move.
                flips[free] = max(0.5, min(_WHOLE_SHOTS / self._shots, 1 / 8) ** (1 / len(free)))
        return self._with_slack(np.where(ones, 1 - flips, flips), centre)

    def feasible(self, bits: Bits, controls: Floats | None) -> Flags:
        """Which bitstrings meet the constraints, other than those that a multiplier prices."""
        meets: Flags = self._conditions.violation(bits, controls, self._used) == 0
        return meets

    def differing(self, settings: Iterable[Floats]) -> list[Floats]:
        """The settings of the controls, or only the first if the constraints do not vary."""
        return list(settings)[: None if self._conditions.varies.any() else 1]

    def feasible_start(self, controls: Floats) -> Bits | None:
        """A bitstring that meets the constraints, found by HiGHS with no objective; else None."""
        rows, _ = self._rows(controls)
        exact = rows.matrix, rows.tolerances - rows.constants
        with milp.time_limit(_START_SECONDS):
            # Only the relaxed rows can show that there is no solution.
            for matrix, limits in (exact, milp.relaxed(*exact)):
                found = milp.solve(
                    np.zeros(self.width),
                    (0, 1),
                    True,
                    matrix,
                    (-np.inf, limits),
                    nodes=_START_NODES,
                )
                if found.bound < np.inf:
                    break
        self.impossible = found.bound == np.inf and not self._conditions.varies.any()
        if found.values is None:
            return None
        start = self._completed(found.values > 0.5)
        return start if self.feasible(start[None], controls)[0] else None

    def _completed(self, ones: Flags) -> Bits:
        """The bitstring with these variables' qubits, and the slack that suits them."""
        slack = self._decoder.objective.num_qubits - self.width
        bits: Bits = self._decoder.repair_slack(pack(np.pad(ones, (0, slack))[None]))[0]
        return bits

    def _with_slack(self, chances: Floats, centre: Bits) -> Floats:
        return np.append(chances, unpack(centre, self._decoder.objective.num_qubits)[self.width :])

    def _rows(self, controls: Floats) -> tuple[Inequalities, Relaxation]:
        conditions = self._conditions
        used = self._used
        key = controls.tobytes() if conditions.varies.any() else b""
        if key not in self._by_controls:
            if len(self._by_controls) >= _REMEMBERED:
                self._by_controls.clear()
            matrix = conditions.matrix(controls)[used]
            rows = Inequalities(matrix, conditions.tolerances[used], self._decoder.equalities[used])
            self._by_controls[key] = rows, Relaxation(rows)
        return self._by_controls[key]

    def _prepared(self, centre: Bits, controls: Floats) -> tuple[Centre, Prices]:
        """What the rows around one bitstring share."""
        key = centre.tobytes() + controls.tobytes()
        if key not in self._centres:
            if len(self._centres) >= _REMEMBERED:
                del self._centres[next(iter(self._centres))]
            prices = self._prices(centre, controls)
            ones = unpack(centre, self.width) != 0
            self._centres[key] = Centre(self._rows(controls)[0], ones, prices.slopes), prices
        return self._centres[key]

    def _prices(self, centre: Bits, controls: Floats) -> Prices:
        return self._rows(controls)[1].prices(self._sign * self._decoder.slopes(centre, controls))


class _Chooser:
    """Gathers the moves of one row.

    Args:
        centre: Where they start.
        costs: The price of each flip, in units of the noise that is added to it.
        waste: The price of unused room in each constraint, in the same units.
        tried: The moves that earlier rows around this centre held. It is added to.
        rng: The source of the noise.
    """

    def __init__(
        self,
        centre: Centre,
        costs: Floats,
        waste: list[float],
        tried: set[frozenset[int]],
        rng: np.random.Generator,
    ) -> None:
        self._centre = centre
        self._costs = costs
        self._waste = waste
        self._tried = tried
        self._rng = rng

    def free_bits(self, part: set[int], most: int) -> tuple[list[int], list[int]]:
        """About `most` bits of whole moves, or one longer move; and the flips that help alone."""
        if len(part) <= most:
            return sorted(part), []
        single = self._single_repairs(part, most)
        free: list[int] = []
        move = None
        failures = 0
        while failures < _TRIES and len(free) < most:
            prices = self._noisy_prices()
            if move is None or self._rng.random() > _CARRYING_ON or part <= move.barred:
                move = Move(self._centre, self._waste, _log_uniform(_BREAKING, self._rng))
            first = min(self._first_bits(part, free, move), key=prices.__getitem__)
            whole = move.grow(first, prices, most + 1 if free else _LONGEST)
            bits = move.bits
            added = [bit for bit in bits if bit not in free]
            if free:
                wanted = len(free) + len(added) <= most + 1
            else:
                wanted = frozenset(bits) not in self._tried or failures >= _TRIES - 2
            if whole and wanted:
                free += added
                self._tried.add(frozenset(bits))
            else:
                # A row that has a move already gives up sooner.
                failures += 2 if free else 1
                move = None
        # Where no move came to an end, the shots may still find one among the last one's bits.
        free = free or bits[:most]
        others = sorted(part.difference(free), key=prices.__getitem__)
        return free + others[: max(most - 1 - len(free), 0)], single

    def _noisy_prices(self) -> list[float]:
        noisy: list[float] = (self._costs - self._rng.gumbel(size=len(self._costs))).tolist()
        return noisy

    def _first_bits(self, part: set[int], free: list[int], move: Move) -> set[int]:
        """The bits that the next move may begin with."""
        centre = self._centre
        rng = self._rng
        allowed = part.difference(free, move.barred) or part - move.barred
        preferred: set[int] = set()
        if centre.broken:
            preferred = centre.lowering(centre.broken[rng.integers(len(centre.broken))])
        elif free and rng.random() < _BESIDE:
            preferred = centre.rivals(free)
        return (preferred & allowed) or allowed

    def _single_repairs(self, part: set[int], most: int) -> list[int]:
        """If many rows are broken, flips that each help one and break none.

        Any of them is a gain whatever the others do, so a row can free them all.
        """
        centre = self._centre
        if len(centre.broken) <= most:
            return []
        prices = self._noisy_prices()
        repairs: set[int] = set()
        for row in centre.broken:
            harmless = [bit for bit in centre.lowering(row) & part if centre.fits(bit, centre.room)]
            if harmless and repairs.isdisjoint(harmless):
                repairs.add(min(harmless, key=prices.__getitem__))
        return sorted(repairs)


def _log_uniform(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))
