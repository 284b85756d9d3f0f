"""Means and standard errors of weighted sums of correlators, over all shots or their tail."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qiskit_crid.measurement.bits import from_strings
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import check_real


@dataclass(frozen=True)
class Outcomes:
    """Bitstrings, the share of each, and the shots behind them (infinite for exact values)."""

    bits: Bits
    shares: Floats
    shots: float

    @classmethod
    def of_shots(cls, bits: Bits) -> Outcomes:
        flat = bits.reshape(-1, bits.shape[-1])
        return cls(flat, np.full(len(flat), 1 / len(flat)), len(flat))


@dataclass(frozen=True)
class Tail:
    """The lowest-energy fraction of some outcomes.

    Attributes:
        boost: What each outcome's share is multiplied by: 1/fraction inside, 0 outside.
        edge: The outcome at which the tail ends.
    """

    boost: Floats
    edge: int


def lowest_tail(outcomes: Outcomes, energies: Floats, fraction: float) -> Tail:
    """Outcomes tied at the edge enter in equal parts, so their order does not matter."""
    order = np.argsort(energies, kind="stable")
    position = np.searchsorted(np.cumsum(outcomes.shares[order]), fraction * (1 - 1e-12))
    edge = int(order[min(int(position), len(order) - 1)])
    tied = np.abs(energies - energies[edge]) <= 1e-12 * np.abs(energies).max()
    below = (energies < energies[edge]) & ~tied
    part = (fraction - outcomes.shares[below].sum()) / outcomes.shares[tied].sum()
    return Tail((below + part * tied) / fraction, edge)


def mean_and_variance(
    terms: Terms, outcomes: Outcomes, weights: Any, tail: Tail | None = None
) -> tuple[Floats, Floats]:
    """The mean of `weights @ signs`, and that mean's variance.

    Terms are summed within each shot before the variance is taken, which accounts for their
    covariances. One of the shots is taken as the origin: identical shots then have no variance at
    all, and with a tail, its edge is the origin that CVaR's influence function needs.
    """
    origin = outcomes.bits[0 if tail is None else tail.edge]
    origin_signs = terms.signs(origin[None])[0]
    flipped = weights * (-2 * origin_signs)
    if hasattr(flipped, "tocsr"):
        flipped = flipped.tocsr()
    first = np.zeros(weights.shape[0])
    second = np.zeros(weights.shape[0])
    for where, change in terms.odd_sums(outcomes.bits ^ origin, flipped):
        if tail is not None:
            change *= tail.boost[where]
        first += change @ outcomes.shares[where]
        second += np.square(change, out=change) @ outcomes.shares[where]
    spread = np.maximum(second - first**2, 0.0)
    variance = spread / (outcomes.shots - 1) if outcomes.shots > 1 else spread + math.inf
    return weights @ origin_signs + first, variance


def check_fraction(cvar: object) -> float | None:
    """A CVaR fraction, or None when all shots count."""
    if cvar is None:
        return None
    fraction = check_real("cvar", cvar)
    if not 0 < fraction <= 1:
        raise ValueError(f"cvar must be a fraction of the shots in (0, 1], got {cvar}")
    return fraction if fraction < 1 else None


def as_outcomes(samples: BitArray | Mapping[Any, int], num_qubits: int) -> Outcomes:
    """A user's `BitArray` or counts."""
    if isinstance(samples, BitArray):
        if samples.num_bits != num_qubits:
            raise ValueError(f"samples must have {num_qubits} bits, got {samples.num_bits}")
        if samples.size != 1:
            raise ValueError(
                f"samples must come from one parameter row, got shape {samples.shape}; "
                "pass samples[i]"
            )
        if not samples.num_shots:
            raise ValueError("samples must hold at least one shot, got none")
        return Outcomes.of_shots(samples.array)
    if not isinstance(samples, Mapping):
        raise TypeError(
            "samples must be a BitArray (such as result[0].data.meas) or a counts mapping, "
            f"got {type(samples).__name__}"
        )
    for count in samples.values():
        if not isinstance(count, numbers.Real) or count < 0 or not float(count).is_integer():
            raise ValueError(f"counts must be whole numbers of shots, got {count!r}")
    bits = from_strings([_bitstring(key, num_qubits) for key in samples], num_qubits)
    counts = np.array(list(samples.values()), dtype=float)
    if not counts.any():
        raise ValueError("samples must hold at least one shot, got none")
    return Outcomes(bits[counts > 0], counts[counts > 0] / counts.sum(), counts.sum())


def _bitstring(key: object, num_qubits: int) -> str:
    text = str(key).replace(" ", "")
    if isinstance(key, numbers.Integral) or text.startswith(("0x", "0b")):
        text = format(int(text, 0), f"0{num_qubits}b")
    if len(text) != num_qubits or text.strip("01"):
        raise ValueError(f"a key of the counts must be a string of {num_qubits} bits, got {key!r}")
    return text
