"""Everything that a run was asked for, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic

from qiskit_crid.metering.sources import Source
from qiskit_crid.run.limits import Limits
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Question, R
from qiskit_crid.strategy.inner import InnerSolver
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.util.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class RunConfig(Generic[R]):
    """What to find, with which parts, and within which limits.

    Attributes:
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
    rehearsal: bool = False
