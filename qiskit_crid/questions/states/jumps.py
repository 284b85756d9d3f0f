"""Finds where the states of a sweep jump from one branch to another, and whether the truth does.

A circuit can give a good energy on each side of a jump that the exact ground state does not have.
Its observables then show a transition that does not exist.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qiskit_crid.questions.states.result import StateResult
from qiskit_crid.result.wording import varying_controls
from qiskit_crid.util.arrays import Flags, Floats

# A change is abrupt if it is this many times as steep as those on both sides of it.
_ABRUPT = 3.0
# It must also be this large: in some term's mean, or as a part of an observable's range.
_LEAST_CHANGE = 0.1
# And in an observable, this many standard errors.
_SIGNIFICANT = 4.0
# The exact states confirm a jump if they make this part of the same change.
_CONFIRMING = 0.6


def mark_jumps(results: Sequence[StateResult], sectors: Sequence[Hashable]) -> list[StateResult]:
    """The results, with a `jump` wherever the state changes its sector, or changes abruptly."""
    marked = list(results)
    order = in_order(results)
    abrupt = np.any(list(_abrupt([results[index] for index in order]).values()), axis=0)
    for (before, after), sudden in zip(pairwise(order), abrupt, strict=True):
        if sudden or sectors[before] != sectors[after]:
            marked[after] = replace(results[after], jump="ansatz")
    return marked


def confirm_jumps(results: Sequence[StateResult]) -> list[StateResult]:
    """The checked results, with each jump that the exact states share marked as confirmed."""
    marked = list(results)
    order = in_order(results)
    abrupt = _abrupt([results[index] for index in order])
    for step, (before, after) in enumerate(pairwise(order)):
        a, b = results[before], results[after]
        if b.jump is None or not (a.check.correlators and b.check.correlators):
            continue
        shared = _follows(
            np.subtract(b.correlators, a.correlators),
            np.subtract(b.check.correlators, a.check.correlators),
        )
        for name in set(a.check.observables) & set(b.check.observables) & set(abrupt):
            if abrupt[name][step]:
                shared &= _follows(
                    b.observables[name].value - a.observables[name].value,
                    b.check.observables[name] - a.check.observables[name],
                )
        if shared:
            marked[after] = replace(b, jump="confirmed")
    return marked


def in_order(results: Sequence[StateResult]) -> list[int]:
    """Positions, by the control if only one varies, and otherwise as given."""
    varying = varying_controls(results)
    positions = range(len(results))
    if len(varying) != 1:
        return list(positions)
    return sorted(positions, key=lambda index: results[index].controls[varying[0]])


def _follows(measured: Floats | float, exact: Floats | float) -> bool:
    """Whether the exact change, projected on the measured one, is a large enough share of it."""
    return bool(np.vdot(measured, exact) >= _CONFIRMING * np.vdot(measured, measured))


def _abrupt(results: Sequence[StateResult]) -> dict[str | None, Flags]:
    """Which steps are abrupt: in each observable, and under None in the family's terms."""
    controls = np.array([list(one.controls.values()) for one in results])
    spans = np.ptp(controls, axis=0)
    lengths = np.linalg.norm(np.diff(controls, axis=0) / np.where(spans, spans, 1.0), axis=1)

    def steep(changes: Floats) -> Flags:
        rates = changes / np.maximum(lengths, 1e-12)
        padded = np.pad(rates, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        abrupt: Flags = (rates > _ABRUPT * beside) & (len(rates) > 2)
        return abrupt

    steps = np.diff([one.correlators for one in results], axis=0)
    large = np.abs(steps).max(axis=1) > _LEAST_CHANGE
    found: dict[str | None, Flags] = {None: steep(np.linalg.norm(steps, axis=1)) & large}
    for name in set.intersection(*(set(one.observables) for one in results)):
        estimates = [one.observables[name] for one in results]
        values, errors = np.array([(one.value, one.std_error) for one in estimates]).T
        changes = np.abs(np.diff(values))
        noise = _SIGNIFICANT * np.hypot(errors[1:], errors[:-1])
        least = np.maximum(noise, _LEAST_CHANGE * max(np.ptp(values), np.abs(values).max(), 1e-6))
        found[name] = steep(changes) & (changes > least)
    return found
