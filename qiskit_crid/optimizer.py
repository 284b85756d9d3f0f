"""The optimizer: checks what the user asks for, and wires the parts together."""

from __future__ import annotations

import contextlib
import inspect
import numbers
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2

from ._assessment import Assessor
from ._box import Controls
from ._objective import Objective
from ._run import Order, execute
from ._statistics import check_fraction
from ._support import FilePath, Floats, check_count
from ._template import make_template
from .ansatz import QAOA
from .execution.compile import two_qubit_depth
from .execution.connect import check_sampler, connect
from .execution.identity import identify
from .execution.journal import FileJournal, Journal
from .execution.link import estimated_qpu_seconds
from .execution.meter import CapReachedError, Meter
from .execution.sources import ExactSource, RehearsalSource, Source, sampled_source
from .hamiltonian import Estimate
from .inner import CoordinateSweep, InnerSolver
from .outer import Envelope, OuterStrategy
from .problem import BilevelProblem
from .result import BilevelResult, Plan, Record, SweepResult


class BilevelOptimizer:
    """Chooses a problem's controls and bitstring together, on any `BaseSamplerV2`.

    Args:
        sampler: None is ideal Aer, with a method that fits the circuit.
        ansatz: A circuit, measured or not, or `QAOA(reps)`; by default `default_ansatz`. A
            parameter that has a control's name is that control, and is not trained.
        inner: `CoordinateSweep()` (the default), `SPSA()` or `SciPy()`.
        outer: `Envelope()` (the default), `CRID()` or `FiniteDifference()`.
        shots: Shots in each evaluation. None is exact, on an ideal local simulator only.
        pass_manager: Compiles the circuit; by default one is made for the sampler's device.
        seed: Fixes the search, and the shots too if the sampler is one of this library's.
        cvar: Optimize the mean of this best fraction of the shots, in place of all of them.
        mitigate_readout: Calibrate each qubit's readout first, and correct every correlator.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        *,
        ansatz: QuantumCircuit | QAOA | None = None,
        inner: InnerSolver | None = None,
        outer: OuterStrategy | None = None,
        shots: int | None = 256,
        pass_manager: BasePassManager | None = None,
        seed: int | np.random.Generator | None = None,
        cvar: float | None = None,
        mitigate_readout: bool = False,
    ) -> None:
        check_sampler(sampler)
        _check_type("ansatz", ansatz, (QuantumCircuit, QAOA), "a QuantumCircuit or QAOA(reps)")
        _check_type("inner", inner, InnerSolver, "CoordinateSweep(), SPSA() or SciPy()")
        _check_type("outer", outer, OuterStrategy, "Envelope(), CRID() or FiniteDifference()")
        _check_type("pass_manager", pass_manager, BasePassManager, "a PassManager")
        if not (seed is None or isinstance(seed, np.random.Generator)):
            seed = check_count("seed", seed, minimum=0)
        self._sampler, self._pass_manager, self._seed = sampler, pass_manager, seed
        self._ansatz = ansatz.copy() if isinstance(ansatz, QuantumCircuit) else ansatz
        self._inner, self._outer = inner or CoordinateSweep(), outer or Envelope()
        self._shots = None if shots is None else check_count("shots", shots)
        self._cvar = check_fraction(cvar)
        self._mitigate = bool(mitigate_readout)
        if self._mitigate and (shots is None or self._cvar is not None):
            raise ValueError(
                "mitigate_readout corrects the means of shots, so it must go without shots=None "
                "and without cvar"
            )
        self._evaluations = np.random.default_rng(seed)
        self._prepared: tuple[object, Source] | None = None

    def run(
        self,
        problem: BilevelProblem,
        *,
        budget: int,
        max_jobs: int | None = None,
        initial_controls: Controls | None = None,
        initial_point: ArrayLike | None = None,
        checkpoint: FilePath | None = None,
        callback: Callable[[Record], object] | None = None,
        progress: bool | None = None,
    ) -> BilevelResult:
        """Solve the problem. Ctrl-C returns what has been found so far.

        Args:
            problem: What to solve.
            budget: The most evaluations to spend, counting every one.
            max_jobs: The most jobs to submit. `Envelope` fits the whole budget into them.
            initial_controls: Where the controls start; any left out start in the middle.
            initial_point: Where the angles start.
            checkpoint: A journal of every job. Running again with the same path continues.
            callback: Gets a `Record` after each job. It stops the run by returning True or
                raising `StopIteration`.
            progress: Whether to show a bar on stderr; by default, only on a terminal.

        Raises:
            RunError: The run failed midway. Its `result` holds what had been found.
        """
        _check_callback(callback)
        order = self._order(problem, budget, max_jobs)
        if initial_controls is not None:
            controls = problem.hamiltonian._box.array(initial_controls, fill=True)
            order = replace(order, initial_controls=controls)
        if initial_point is not None:
            order = replace(
                order, initial_point=_point("initial_point", initial_point, order.source)
            )
        return self._execute(order, checkpoint, callback, progress)[0]

    def sweep(
        self,
        problem: BilevelProblem,
        controls: Iterable[Controls | float] | Mapping[Any, ArrayLike],
        *,
        budget: int,
        max_jobs: int | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> SweepResult:
        """The inner optimum at each of some control settings, all sharing their shots.

        Args:
            problem: What to solve. Its `outer_sense` plays no part, nor does `outer`.
            controls: A list of mappings, a mapping of equally long lists, or, if there is one
                control, a list of its values.
            budget: The most evaluations to spend on the whole sweep.
            max_jobs: As for `run`.
            checkpoint: As for `run`.
            progress: As for `run`.
        """
        order = self._order(problem, budget, max_jobs)
        order = replace(order, outer=Envelope(), settings=_settings(problem, controls))
        return SweepResult(tuple(self._execute(order, checkpoint, None, progress)))

    def evaluate(
        self, problem: BilevelProblem, controls: Controls | None, point: ArrayLike
    ) -> Estimate:
        """The value and gradient at one point, from one row of fresh shots.

        If `outer` is a `CRID` that measures the state term, the gradient includes it, at its cost
        in rows. Readout mitigation adds two rows, in a job of their own.
        """
        source = self._source(problem)
        wanted = _point("point", point, source), problem.hamiltonian._box.array(controls)
        objective = Objective(problem.hamiltonian, problem.sense, self._cvar)
        assessor = Assessor(objective, source.template, self._outer._state_term(), not self._shots)
        rows = 1 + assessor.probe_rows
        journal = Journal(seed=int(self._evaluations.integers(2**62)))
        meter = Meter(source, objective, journal, rows + 2, None)
        try:
            if self._mitigate:
                meter.calibrate(2, [])
            return assessor.measure(meter, [wanted], rows, self._evaluations)[0][0]
        except CapReachedError as error:
            raise ValueError(str(error)) from None

    def plan(
        self,
        problem: BilevelProblem,
        *,
        budget: int,
        max_jobs: int | None = None,
        controls: Iterable[Controls | float] | Mapping[Any, ArrayLike] | None = None,
    ) -> Plan:
        """A dry run: compile, and count what `run` would submit, without submitting anything.

        The strategy is rehearsed on random bits, so where solves stop by themselves (under `CRID`
        or `FiniteDifference`), the jobs are an estimate. With `controls`, it is `sweep` that is
        planned.
        """
        order = self._order(problem, budget, max_jobs)
        source = order.source
        if controls is not None:
            order = replace(order, outer=Envelope(), settings=_settings(problem, controls))
        rehearsal = replace(order, source=RehearsalSource(source))
        usage = execute(rehearsal, Journal(), 0, None, False)[0].usage
        shots = usage.evaluations * (self._shots or 0)
        return Plan(
            source.link.name,
            usage.evaluations,
            usage.jobs,
            shots,
            two_qubit_depth(source.compiled),
            estimated_qpu_seconds(usage.jobs, shots),
            source.link.max_qpu_seconds,
        )

    def _order(self, problem: BilevelProblem, budget: int, max_jobs: int | None) -> Order:
        return Order(
            problem=problem,
            budget=check_count("budget", budget),
            max_jobs=None if max_jobs is None else check_count("max_jobs", max_jobs),
            source=self._source(problem),
            inner=self._inner,
            outer=self._outer,
            cvar=self._cvar,
            mitigate_readout=self._mitigate,
        )

    def _source(self, problem: BilevelProblem) -> Source:
        """The compiled circuit and its sampler, kept for the next call on the same family."""
        if not isinstance(problem, BilevelProblem):
            raise TypeError(
                f"problem must be a BilevelProblem, got {type(problem).__name__}; "
                "wrap a family as BilevelProblem(family)"
            )
        family = problem.hamiltonian
        if self._prepared is None or self._prepared[0] is not family:
            template, link = make_template(self._ansatz, family), connect(self._sampler)
            if self._shots is None:
                source: Source = ExactSource(template, link, family._terms, self._cvar is not None)
            else:
                source = sampled_source(template, link, self._shots, self._pass_manager)
            self._prepared = family, source
        return self._prepared[1]

    def _execute(
        self,
        order: Order,
        checkpoint: FilePath | None,
        callback: Callable[[Record], object] | None,
        progress: bool | None,
    ) -> list[BilevelResult]:
        journal = Journal()
        if checkpoint is not None:
            journal = FileJournal(checkpoint, identify(order.problem, order.source.machine))
        with contextlib.closing(journal):
            if isinstance(self._seed, np.random.Generator):
                seed = int(self._seed.integers(2**62))
            elif self._seed is not None:
                seed = self._seed
            else:
                seed = secrets.randbits(62) if journal.seed is None else journal.seed
            return execute(order, journal, seed, callback, progress)


def _check_type(name: str, value: object, kinds: Any, wanted: str) -> None:
    if value is not None and not isinstance(value, kinds):
        raise TypeError(f"{name} must be {wanted}, got {value!r}")


def _check_callback(callback: Any) -> None:
    try:
        if callback is not None:
            inspect.signature(callback).bind(None)
    except ValueError:
        pass  # Some built-in functions have no signature.
    except TypeError:
        raise TypeError(f"callback must be a function of one Record, got {callback!r}") from None


def _point(name: str, values: ArrayLike, source: Source) -> Floats:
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


def _settings(problem: BilevelProblem, controls: Any) -> Floats:
    box = problem.hamiltonian._box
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
