"""Everything that a run was asked for, and the checks that turn arguments into it."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from qiskit_crid.metering.sources import Source
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.run.limits import Limits
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Question, R
from qiskit_crid.strategy.inner import InnerSolver
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.strategy.steps import read_only
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work


@dataclass(frozen=True, kw_only=True)
class RunConfig(Generic[R]):
    """What to find, with which parts, and within which limits.

    Attributes:
        work: The classical work that may follow the last shot.
        free_jobs: Whether the sampler is an ideal local simulator.
        rehearsal: Whether this is a dry run, which counts the most that the real one may spend.
    """

    question: Question[R]
    source: Source
    inner: InnerSolver
    outer: OuterStrategy
    cvar: float | None
    mitigate_readout: bool
    limits: Limits
    initial_controls: Floats | None = None
    initial_point: Floats | None = None
    observables: Observables
    work: Work
    free_jobs: bool
    rehearsal: bool = False


def check_type(name: str, value: object, kinds: Any, wanted: str) -> None:
    """Raise TypeError unless the argument is None or one of `kinds`, which `wanted` describes."""
    if value is not None and not isinstance(value, kinds):
        raise TypeError(f"{name} must be {wanted}, got {value!r}")


def as_point(name: str, values: ArrayLike, source: Source) -> Floats:
    """The argument as one finite angle for each parameter of the ansatz."""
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
    """A sweep's settings as rows, from a list of settings or a list of values for each control."""
    box = problem.box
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
    return read_only(np.array(settings))


def check_problem(problem: object) -> BilevelProblem:
    """The argument, if it is a `BilevelProblem`. Otherwise the error says how to get one."""
    if isinstance(getattr(problem, "follower", None), BilevelProblem):
        raise TypeError("only run and plan take a leader's problem; pass problem.follower here")
    if not isinstance(problem, BilevelProblem):
        raise TypeError(
            f"problem must be a BilevelProblem, got {type(problem).__name__}; "
            "wrap a family as BilevelProblem(family), or convert another package's model with "
            "models.from_model"
        )
    return problem
