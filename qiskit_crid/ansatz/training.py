"""QAOA angles that cost no shots: trained on small pieces, and rescaled for any controls."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qiskit_crid.ansatz.mixers import Mixer
from qiskit_crid.ansatz.pieces import PIECE_QUBITS, Piece
from qiskit_crid.util.arrays import Flags, Floats

# How many pieces are trained on. More would change the angles by less than shots could tell.
_PIECES = 4
# The most pieces that are drawn, since those with a flat energy are dropped.
_MOST_TRIES = 12
# The most iterations of L-BFGS. It has all but the last 0.1% of the energy by then.
_MOST_STEPS = 30
# A linear ramp, as (first value, change over the circuit) for β and for γ times the typical move.
_RAMP = np.array([[0.6, -0.5], [-0.35, -1.4]])
# Rounding lets a checkpoint replay on a machine whose arithmetic differs in the last digits.
_DECIMALS = 3


class TrainedAngles:
    """One schedule for a whole family. It is trained when it is first wanted.

    β is the same at all controls, and γ is divided by the typical energy of a move there.

    Args:
        costs: The weight of each term, for each row of controls.
        sample: Controls spread over their bounds.
        maximize: Whether to raise the energy.
    """

    def __init__(
        self,
        reps: int,
        mixer: Mixer,
        masks: Flags,
        costs: Callable[[Floats], Floats],
        sample: Floats,
        maximize: bool,
    ) -> None:
        self._reps = reps
        self._mixer = mixer
        self._masks = masks
        self._costs = costs
        self._sample = sample
        self._sign = -1.0 if maximize else 1.0
        self._trained_on = 0

    def at(self, controls: Floats) -> Floats:
        """A point for each row of controls."""
        betas, gammas = self._schedule
        sizes = self._mixer.move_sizes(self._masks, self._costs(controls))[:, None]
        scaled = self._sign * gammas / np.where(sizes > 0, sizes, 1.0)
        return np.hstack([np.broadcast_to(betas, scaled.shape), scaled])

    def remark(self) -> str:
        """What a result should say was done classically."""
        if not self._trained_on:
            return ""
        where = f"{self._trained_on} pieces of {PIECE_QUBITS} qubits"
        if (width := self._masks.shape[1]) <= PIECE_QUBITS:
            where = f"all {width} qubits"
        return f" QAOA's starting angles were trained classically, by simulating {where}."

    @cached_property
    def _schedule(self) -> Floats:
        from scipy.optimize import minimize

        progress = (np.arange(self._reps) + 0.5) / self._reps
        ramp: Floats = _RAMP[:, :1] + _RAMP[:, 1:] * progress
        if not (pieces := self._pieces()):
            return ramp

        def energy(angles: Floats) -> tuple[float, Floats]:
            values, slopes = zip(*(piece.energy(angles) for piece in pieces), strict=True)
            return float(np.mean(values)), np.mean(slopes, axis=0)

        found = minimize(
            energy,
            ramp.ravel(),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _MOST_STEPS, "ftol": 1e-6},
        )
        self._trained_on = len(pieces)
        return found.x.round(_DECIMALS).reshape(2, -1)

    def _pieces(self) -> list[Piece]:
        # The schedule belongs to the problem, so the run's seed plays no part.
        rng = np.random.default_rng(0)
        costs = self._sign * self._costs(self._sample)
        alike = self._masks.shape[1] <= PIECE_QUBITS and not np.ptp(costs, axis=0).any()
        pieces: list[Piece] = []
        for row in rng.integers(len(costs), size=_MOST_TRIES):
            if not (piece := Piece(self._masks, costs[row], self._mixer, rng)).flat:
                pieces.append(piece)
            if len(pieces) == (1 if alike else _PIECES):
                break
        return pieces
