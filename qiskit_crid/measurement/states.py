"""Turns each state of a request into a row for each basis, and the rows' readings back into one.

With a diagonal family a state is one row, and everything here hands back what it was given.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.measurement.bases import Bases
from qiskit_crid.measurement.readings import Readings, Request
from qiskit_crid.measurement.readout import Readout
from qiskit_crid.measurement.samples import Sample
from qiskit_crid.measurement.statistics import Outcomes
from qiskit_crid.util.arrays import Bits, Flags, Floats, Ints

# The parities of this many shots times terms are worked out at once, which bounds their memory.
_BLOCK_ELEMENTS = 2**25


def evaluations(bases: Bases, request: Request) -> int:
    """What a request costs."""
    return len(request) * (len(bases) if request.bases is None else 1)


def repeated(request: Request, letters: Bits, repeats: Ints) -> Request:
    """Each state, `repeats[state, basis]` times in each of the bases `letters`."""
    states, columns = np.divmod(np.repeat(np.arange(repeats.size), repeats.ravel()), len(letters))
    return replace(request[states], bases=letters[columns])


def with_repeats(bases: Bases, request: Request, repeats: ArrayLike) -> Request:
    """`repeated` in the family's own bases, for numbers that a strategy gave."""
    counts, shape = np.asarray(repeats), (len(request), len(bases))
    if bases.terms.diagonal:
        raise ValueError("repeats is for Hamiltonians with X or Y terms; repeat the points instead")
    if counts.shape != shape or counts.dtype.kind not in "iu" or (counts < 1).any():
        raise ValueError(f"repeats must be whole numbers of at least 1, in the shape {shape}")
    if not _changes(_keys(request)).all():
        raise ValueError("with repeats, a point must differ from the one before; add their repeats")
    return repeated(request, bases.letters, counts.astype(np.intp))


def in_bases(bases: Bases, request: Request) -> Request:
    """The rows to run: unless the request names its bases, one in each for every state."""
    if request.product:
        bases.terms.require_diagonal("a job of product states")
    if bases.terms.diagonal or request.bases is not None:
        return request
    return repeated(request, bases.letters, np.ones((len(request), len(bases)), dtype=np.intp))


def row_correlators(bases: Bases, readout: Readout | None, bits: Bits, rows: Request) -> Floats:
    """Rows × terms. A term that a row's basis does not measure is left at 0."""
    if rows.bases is None:
        return (readout or bases.terms).correlators(bits)
    correlators = np.zeros((len(bits), len(bases.terms)))
    letters, kinds = np.unique(rows.bases, axis=0, return_inverse=True)
    for kind, basis in enumerate(letters):
        which, terms = bases.read_in(basis)
        if len(which):
            reader = terms if readout is None else readout.of(terms)
            alike = np.flatnonzero(kinds == kind)
            blocks = 1 + len(alike) * bits.shape[1] * len(which) // _BLOCK_ELEMENTS
            for block in np.array_split(alike, min(blocks, len(alike))):
                correlators[np.ix_(block, which)] = reader.correlators(bits[block])
    return correlators


def by_state(bases: Bases, readings: Readings, asked: Request | None = None) -> Readings:
    """One reading for each state, which has no bitstrings of its own but `samples` by basis.

    If `asked` named no bases, its states are the ones. Otherwise neighbouring rows that differ in
    their basis alone are one state, which is left out if its rows miss some term.
    """
    rows = readings.request
    if rows.bases is None:
        return readings
    new_state = _changes(_keys(rows))
    if asked is not None and asked.bases is None:
        new_state = np.arange(len(rows)) % len(bases) == 0
    firsts, owners = np.flatnonzero(new_state), np.cumsum(new_state) - 1
    sums, counts = np.zeros((2, len(firsts), len(bases.terms)))
    samples: list[list[Sample]] = [[] for _ in firsts]
    edges = np.flatnonzero(new_state | _changes(rows.bases)).tolist()
    for start, end in pairwise([*edges, len(rows)]):
        state, basis = owners[start], rows.bases[start]
        which = bases.read_in(basis)[0]
        sums[state, which] += readings.correlators[start:end, which].sum(axis=0)
        counts[state, which] += end - start
        bits = readings.bits[start:end].reshape(-1, readings.bits.shape[-1])
        shares = np.broadcast_to(1 / len(bits), len(bits))  # One number, however many shots.
        samples[state].append(Sample(basis, Outcomes(bits, shares, len(bits))))
    whole = np.flatnonzero(counts.all(axis=1))
    return Readings(
        replace(rows[firsts[whole]], bases=None),
        np.empty((len(whole), 0, readings.bits.shape[-1]), dtype=np.uint8),
        sums[whole] / counts[whole],
        readings.exact,
        readout=readings.readout,
        batches=readings.batches,
        samples=tuple(tuple(samples[state]) for state in whole),
    )


def readings_of(readings: Readings, states: Request) -> Readings:
    """The reading of each of some states, all of which are among `readings`."""
    known = _keys(readings.request)
    return readings[np.array([(known == key).all(axis=1).argmax() for key in _keys(states)])]


def _keys(rows: Request) -> Floats:
    """All that tells one state from another."""
    return np.column_stack([rows.points, rows.controls, rows.gates, rows.shifts])


def _changes(rows: Floats | Bits) -> Flags:
    """Which rows differ from the one before."""
    return np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
