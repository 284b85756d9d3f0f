"""Chooses the link that suits a user's sampler."""

from __future__ import annotations

import numbers
import warnings

from qiskit.primitives import BaseEstimatorV1, BaseEstimatorV2, BaseSamplerV1, BaseSamplerV2

from .link import Link
from .local import AerLink, AerSampler


def check_sampler(sampler: object) -> None:
    """Refuse anything but a `BaseSamplerV2` or None."""
    if sampler is None or isinstance(sampler, BaseSamplerV2):
        return
    kind = type(sampler).__name__
    if isinstance(sampler, BaseEstimatorV1 | BaseEstimatorV2):
        advice = f"an Estimator ({kind}), which returns no bitstrings"
    elif isinstance(sampler, BaseSamplerV1):
        advice = f"a V1 sampler ({kind}); use the SamplerV2 of the same package"
    else:
        advice = f"{kind}; pass a sampler instance, such as qiskit_aer.primitives.SamplerV2()"
    raise TypeError(f"sampler must be a BaseSamplerV2, got {advice}")


def connect(sampler: BaseSamplerV2 | None) -> Link:
    """The link for `sampler`; None is ideal Aer."""
    if sampler is None:
        return AerLink(AerSampler())
    if isinstance(sampler, AerSampler):
        return AerLink(sampler)
    if _has_fixed_seed(sampler):
        warnings.warn(
            "this sampler has a fixed seed, so every job repeats the same randomness and errors "
            "will be understated. Leave the sampler out and pass seed= to BilevelOptimizer",
            stacklevel=4,
        )
    return Link(sampler)


def _has_fixed_seed(sampler: BaseSamplerV2) -> bool:
    options = getattr(sampler, "options", None)
    seeds = [getattr(sampler, "seed", None), getattr(options, "seed_simulator", None)]
    return any(isinstance(seed, numbers.Integral) for seed in seeds)
