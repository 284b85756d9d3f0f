"""One state's shots in several bases: their means and errors, and how to share shots among them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_crid.measurement.bases import Bases, basis_label, parse_basis
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.measurement.statistics import Outcomes, as_outcomes, mean_and_variance
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.checks import listed

# This many shots tell a basis's variance well enough to allocate by.
SHOTS_FOR_A_VARIANCE = 1024
# A variance is taken as at least this fraction of what random bits would give. Few shots can show
# none at all, and the next state differs from the last.
LEAST_VARIANCE = 0.02


@dataclass(frozen=True)
class Sample:
    """Shots of one state in one basis."""

    basis: Bits
    outcomes: Outcomes


def as_samples(samples: object, bases: Bases) -> list[Sample]:
    """A user's shots by basis, if they cover every term."""
    width = bases.terms.num_qubits
    if not isinstance(samples, Mapping):
        raise TypeError(
            f"with X or Y terms, samples must map each basis to its shots, got "
            f"{type(samples).__name__}; run the circuits of measurement_circuits()"
        )
    parsed = [Sample(parse_basis(key, width), as_outcomes(samples[key], width)) for key in samples]
    if not term_shots(bases, parsed).all():
        given = np.array([sample.basis for sample in parsed], dtype=np.uint8).reshape(-1, width)
        missing = listed(map(basis_label, bases.missing_from(given)))
        raise ValueError(f"samples must measure every term; add shots in the bases {missing}")
    return parsed


def term_shots(bases: Bases, samples: Sequence[Sample]) -> Floats:
    """How many shots measured each term."""
    shots = np.zeros(len(bases.terms))
    for sample in samples:
        shots[bases.read_in(sample.basis)[0]] += sample.outcomes.shots
    return shots


def pooled_moments(
    bases: Bases, samples: Sequence[Sample], weights: Any, readout: Readout | None = None
) -> tuple[Floats, Floats]:
    """The mean of `weights @ correlators`, and its variance. Every term must have been measured.

    A term's correlator is its mean over all the shots that measure it. Terms are summed within each
    shot, which accounts for their covariances, and different bases are independent, but for the
    readout calibration that they share.
    """
    means, variances = np.zeros((2, weights.shape[0]))
    effects: Floats | float = 0.0
    for outcomes, _, terms, part in _parts(bases, samples, weights):
        if readout is None:
            mean, variance = mean_and_variance(terms, outcomes, part)
        else:
            mean, variance, effect = readout.of(terms).moments(outcomes.bits, part)
            effects = effects + effect
        means, variances = means + mean, variances + variance
    return means, variances + np.square(np.atleast_2d(effects)).sum(axis=1)


def unseen_variance(
    bases: Bases, samples: Sequence[Sample], weights: Any, correlators: Floats
) -> Floats:
    """An allowance in the variance for rare outcomes that the shots may have missed.

    Each basis adds `variance_of_two_flips`, and one more shot like the most unusual one seen.

    A molecule's rare outcomes flip several bits at once, and so weigh more than a single flip.
    """
    variance = np.zeros(weights.shape[0])
    for outcomes, which, terms, part in _parts(bases, samples, weights):
        variance += variance_of_two_flips(terms, part, correlators[which], outcomes.shots)
        deviations = terms.signs(outcomes.bits[:SHOTS_FOR_A_VARIANCE]) - correlators[which]
        variance += np.square(deviations @ part.T).max(axis=0) / outcomes.shots**2
    return variance


def variance_of_two_flips(terms: Terms, weights: Any, correlators: Floats, shots: float) -> Floats:
    """What two more shots, each with one bit flipped, would add to the variance of a mean.

    Optimized states are often nearly one bitstring. Their error then comes from rare flips, of
    which a sample may hold too few or none. For other states this adds next to nothing.
    """
    flips = 2 * (weights @ (terms.masks * correlators[:, None]))
    variance: Floats = 2 * np.mean(flips**2, axis=1) / shots**2
    return variance


def basis_shots(bases: Bases, samples: Sequence[Sample]) -> Floats:
    """The shots in each of the bases, or 1 where there are none."""
    return np.array([1.0 if one is None else one.shots for one in _by_basis(bases, samples)])


def shot_variances(bases: Bases, samples: Sequence[Sample], weights: Floats) -> Floats:
    """Bases × rows of `weights`: the variance that one shot in each basis brings to each sum.

    `samples` are of a similar state, and say how terms are shared among the bases. With none,
    shots are taken to be random, and the bases to have equal numbers of them.
    """
    seen, shots = _by_basis(bases, samples), basis_shots(bases, samples)
    shares = bases.measures * (shots[:, None] / (shots @ bases.measures)) * ~bases.terms.is_identity
    variances: Floats = shares**2 @ weights.T**2
    for index, outcomes in enumerate(seen):
        if outcomes is not None and outcomes.shots > 1:
            which, terms = bases.read_in(bases.letters[index])
            signs = terms.signs(outcomes.bits[:SHOTS_FOR_A_VARIANCE])
            sums = signs @ (weights[:, which] * shares[index, which]).T
            variances[index] = LEAST_VARIANCE * variances[index] + sums.var(axis=0)
    return variances


def allocate(spreads: Floats, rows: int) -> Ints:
    """At least one row for each entry and `rows` in all, else in proportion to `spreads`.

    With standard deviations for `spreads`, that gives their sum the least variance (Neyman's rule).
    """
    flat = spreads.ravel() if spreads.any() else np.ones(spreads.size)
    ranked = np.sort(flat)[::-1]
    # If only the k largest get more than the minimum, this is the number of rows for each unit.
    rates = (rows - len(flat) + np.arange(1, len(flat) + 1)) / np.cumsum(ranked)
    wanted = np.maximum(flat * rates.min(), 1.0)
    extra: Ints = np.diff(np.rint(np.cumsum(wanted - 1)), prepend=0).astype(np.intp)
    return 1 + extra.reshape(spreads.shape)


def _by_basis(bases: Bases, samples: Sequence[Sample]) -> list[Outcomes | None]:
    known = {sample.basis.tobytes(): sample.outcomes for sample in samples}
    return [known.get(basis.tobytes()) for basis in bases.letters]


def _parts(
    bases: Bases, samples: Sequence[Sample], weights: Any
) -> Iterator[tuple[Outcomes, Ints, Terms, Floats]]:
    """Each basis's shots, its terms' positions, those terms, and its share of the weights."""
    shots = term_shots(bases, samples)
    dense = weights.toarray() if hasattr(weights, "toarray") else weights
    for sample in samples:
        which, terms = bases.read_in(sample.basis)
        if len(which):
            share = sample.outcomes.shots / shots[which]
            yield sample.outcomes, which, terms, dense[:, which] * share
