"""Chooses the adapter that suits a user's sampler."""

from __future__ import annotations

import inspect
import numbers
import warnings
from collections.abc import Mapping

import numpy as np
from qiskit.primitives import BaseEstimatorV1, BaseEstimatorV2, BaseSamplerV1, BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.ibm.adapter import DeviceAdapter, IBMAdapter
from qiskit_crid.backends.ibm.client import runtime
from qiskit_crid.backends.ibm.sampler import DeviceSampler
from qiskit_crid.backends.local import (
    AerAdapter,
    AerSampler,
    BackendAdapter,
    FastAdapter,
    comes_from,
)
from qiskit_crid.simulator import FastSampler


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


def connect(sampler: BaseSamplerV2 | None) -> SamplerAdapter:
    """The adapter for `sampler`; None is ideal Aer. Nothing is submitted and no session opened."""
    if sampler is None:
        return AerAdapter(AerSampler())
    if isinstance(sampler, AerSampler):
        return AerAdapter(sampler)
    if isinstance(sampler, FastSampler):
        return FastAdapter(sampler)
    inner = unwrapped(sampler)
    backend = backend_of(inner)
    if backend is not None and _is_ibms(inner) and isinstance(backend, runtime().IBMBackend):
        return DeviceAdapter(inner, backend, None if inner is sampler else sampler)
    if (backend := backend_of(sampler)) is None:
        adapter = SamplerAdapter(sampler)
    elif _is_ibms(sampler):
        adapter = IBMAdapter(sampler, backend)
    else:
        adapter = BackendAdapter(sampler, backend)
    if _has_fixed_seed(sampler):
        if isinstance(adapter, BackendAdapter):
            adapter.separates_rows = False  # Separate calls would all draw the same numbers.
        warnings.warn(
            "this sampler has a fixed seed, so every job repeats the same randomness and errors "
            "will be understated. Leave the sampler out and pass seed= to BilevelOptimizer",
            stacklevel=4,
        )
    return adapter


def unwrapped(sampler: BaseSamplerV2) -> BaseSamplerV2:
    """The one sampler that a user's wrapper holds, however deeply, or else `sampler` itself."""
    chain = [sampler]
    while not _is_ibms(chain[-1]):
        held = getattr(chain[-1], "__dict__", {}).values()
        inner = [one for one in held if isinstance(one, BaseSamplerV2) and one not in chain]
        if len(inner) != 1:
            break
        chain += inner
    return chain[-1]


def _is_ibms(sampler: BaseSamplerV2) -> bool:
    return isinstance(sampler, DeviceSampler) or comes_from(sampler, "qiskit_ibm_runtime")


def backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The backend that a sampler runs on, if it shows one."""
    # Qiskit's sampler has a property, IBM's a method, and Aer's a private attribute only.
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    if inspect.ismethod(backend):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def _has_fixed_seed(sampler: BaseSamplerV2) -> bool:
    options = getattr(sampler, "options", None)
    holders = [
        options,
        getattr(options, "run_options", None),
        getattr(options, "backend_options", None),
        getattr(options, "simulator", None),
    ]
    if not comes_from(sampler, "qiskit_ibm_runtime"):  # IBM's overrides its backend's seed.
        holders.append(getattr(backend_of(sampler), "options", None))
    seeds = [getattr(sampler, "seed", None), *map(_simulator_seed, holders)]
    # A generator moves on from job to job; these start afresh each time.
    return any(isinstance(seed, numbers.Integral | np.random.SeedSequence) for seed in seeds)


def _simulator_seed(options: object) -> object:
    if isinstance(options, Mapping):
        return options.get("seed_simulator")
    return getattr(options, "seed_simulator", None)
