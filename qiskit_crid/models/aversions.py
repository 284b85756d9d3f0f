"""The risk aversions at which a portfolio's choice of assets changes, estimated from the data."""

from __future__ import annotations

import numpy as np

from qiskit_crid.util.arrays import Flags, Floats
from qiskit_crid.util.ties import TIE

# The settings run between these multiples of the first and the last risk aversion at which the
# choice changes. The last is less certain, so it has more room.
_PAST_THE_FIRST = 1.05
_PAST_THE_LAST = 1.5
# The largest ratio of the last change to the first. A near tie at either end would otherwise
# stretch the settings over decades in which nothing changes.
_WIDEST_RATIO = 1e4


def risk_aversions(means: Floats, covariance: Floats, num_assets: int, count: int) -> list[float]:
    """0, then up to `count` − 1 settings in equal ratios that cross the whole frontier.

    The frontier runs from the assets of highest mean to those of least variance. The second are
    found classically, by swapping one asset at a time, and so are the switches next to both ends.
    """
    held = np.zeros(len(means), dtype=bool)
    held[np.argsort(-means, kind="stable")[:num_assets]] = True
    tie = TIE * np.abs(covariance).max()
    gains, risks = _swaps(means, covariance, held)
    firsts = (gains / np.where(risks < -tie, risks, np.inf)).ravel()
    while risks.min(initial=0) < -tie:
        out, into = np.unravel_index(risks.argmin(), risks.shape)
        held[[np.flatnonzero(held)[out], np.flatnonzero(~held)[into]]] = False, True
        gains, risks = _swaps(means, covariance, held)
    last = (gains / np.where(risks > tie, risks, np.inf)).max(initial=0)
    if not last:
        # One portfolio has both the most return and the least risk, so any range shows it.
        return [10 * step / (count - 1) for step in range(count)]
    first = firsts[firsts > 0].min(initial=last)
    if last > _WIDEST_RATIO * first:
        middle = np.sqrt(first * last)
        first, last = middle / _WIDEST_RATIO**0.5, middle * _WIDEST_RATIO**0.5
    spread = np.geomspace(_PAST_THE_FIRST * first, _PAST_THE_LAST * last, count - 1)
    return list(dict.fromkeys([0.0, *(float(f"{value:.3g}") for value in spread)]))


def _swaps(means: Floats, covariance: Floats, held: Flags) -> tuple[Floats, Floats]:
    """Held × not held: what swapping two assets adds to the mean return, and to the variance."""
    count = held.sum()
    own = covariance.diagonal()
    shared = covariance @ held
    gains = (means[~held] - means[held, None]) / count
    risks = (own + 2 * shared)[~held] + (own - 2 * shared)[held, None]
    return gains, (risks - 2 * covariance[np.ix_(held, ~held)]) / count**2
