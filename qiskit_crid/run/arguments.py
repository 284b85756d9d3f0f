"""Checks what a user passes to the optimizer, and turns it into arrays."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.metering.sources import Source
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.arrays import Floats


def check_type(name: str, value: object, kinds: Any, wanted: str) -> None:
    if value is not None and not isinstance(value, kinds):
        raise TypeError(f"{name} must be {wanted}, got {value!r}")


def as_point(name: str, values: ArrayLike, source: Source) -> Floats:
    size = source.template.num_angles
    try:
        point = np.array(values)
        point = point.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a list of real angles, got {values!r}") from None
    if point.shape != (size,):
        raise ValueError(f"{name} must hold the ansatz's {size} angles, got shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} must be finite, got {point}")
    return point


def as_settings(problem: BilevelProblem, controls: Any) -> Floats:
    box = problem.hamiltonian.core.box
    if isinstance(controls, Mapping):
        try:
            columns = np.broadcast_arrays(*map(np.atleast_1d, controls.values()))
        except ValueError:
            raise ValueError("the lists in controls must be equally long") from None
        controls = [dict(zip(controls, row, strict=True)) for row in zip(*columns, strict=True)]
    if not isinstance(controls, Iterable):
        raise TypeError(f"controls must be a list of settings, got {controls!r}")
    settings = []
    for one in controls:
        named: Any = {box.names[0]: one} if isinstance(one, numbers.Real) and len(box) == 1 else one
        settings.append(box.array(named))
    if not settings:
        raise ValueError("controls must hold at least one setting, got none")
    return np.array(settings)


def check_problem(problem: BilevelProblem) -> BilevelProblem:
    if isinstance(getattr(problem, "follower", None), BilevelProblem):
        raise TypeError("only run and plan take a leader's problem; pass problem.follower here")
    if not isinstance(problem, BilevelProblem):
        raise TypeError(
            f"problem must be a BilevelProblem, got {type(problem).__name__}; "
            "wrap a family as BilevelProblem(family), or convert another package's model with "
            "models.from_model"
        )
    return problem
