"""The error that twirling adds: shots of one randomization are more alike than the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_crid.measurement.readings import Readings
from qiskit_crid.measurement.samples import Sample
from qiskit_crid.measurement.statistics import Outcomes
from qiskit_crid.util.arrays import Floats


def twirling_variance(
    readings: Readings, moments: Callable[[Readings], tuple[Floats, Floats]]
) -> Floats | float:
    """What to add to a variance of a mean that takes all shots to be independent.

    It is the part of the spread among the randomizations' means that their own shot noise does not
    explain. `moments` gives the means of some readings, and their variances.
    """
    count = readings.batches
    if count is None or count < 2:
        return 0.0
    parts = np.array([moments(_batch(readings, index, count)) for index in range(count)])
    excess: Floats = np.var(parts[:, 0], axis=0, ddof=1) - parts[:, 1].mean(axis=0)
    return np.maximum(excess, 0.0) / count


def _batch(readings: Readings, index: int, count: int) -> Readings:
    """The shots of one randomization of every row. A row holds them one after another."""
    return replace(
        readings,
        bits=np.array_split(readings.bits, count, axis=1)[index],
        samples=tuple(
            tuple(_part(sample, index, count) for sample in row) for row in readings.samples
        ),
    )


def _part(sample: Sample, index: int, count: int) -> Sample:
    # Rows in one basis have been joined, so a part may hold several whole randomizations.
    bits = np.array_split(sample.outcomes.bits, count)[index]
    return Sample(sample.basis, Outcomes.of_shots(bits))
