"""The optimizer: checks what the user asks for, and wires the parts together."""

from __future__ import annotations

import copy
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import replace
from functools import partial
from operator import is_not
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.ansatz.template import Template
from qiskit_crid.backends.connect import check_sampler, connect
from qiskit_crid.backends.machines import is_ideal_simulator
from qiskit_crid.backends.provider import CapReachedError
from qiskit_crid.hamiltonian.box import Controls
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.inner import InnerSolver
from qiskit_crid.inner.coordinate import DEFAULT_SOLVER
from qiskit_crid.measurement.statistics import check_fraction
from qiskit_crid.metering.checkpoint import evaluation_journal, open_checkpoint, stored_circuits
from qiskit_crid.metering.identity import circuit_digest
from qiskit_crid.metering.journal import Journal, OtherProblemError
from qiskit_crid.metering.meter import Meter
from qiskit_crid.metering.sources import Source
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.models.objectives import Problems, as_objectives
from qiskit_crid.outer import OuterStrategy
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.questions.front.question import TradeOffs
from qiskit_crid.questions.table import question_for
from qiskit_crid.result.front import Front
from qiskit_crid.result.plan import Plan
from qiskit_crid.result.records import Record
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.run.config import (
    RunConfig,
    as_point,
    as_settings,
    check_problem,
    check_type,
)
from qiskit_crid.run.dry_run import dry_run
from qiskit_crid.run.execute import execute
from qiskit_crid.run.final_estimate import final_estimator
from qiskit_crid.run.limits import Limits
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Call, Question, R
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.steps import read_only
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count, check_function
from qiskit_crid.util.files import FilePath
from qiskit_crid.util.work import Work


class BilevelOptimizer:
    """Chooses a problem's controls and bitstring together, on any `BaseSamplerV2`.

    Args:
        sampler: None is ideal Aer, with a method that fits the circuit.
        ansatz: A circuit, measured or not, or `QAOA(reps)`; by default the problem's own, or else
            `default_ansatz`. A parameter that has a control's name is that control, and is not
            trained.
        inner: `CoordinateSweep()`, `Annealing()`, `SPSA()`, `SciPy()` or your own `InnerSolver`.
            The default is the first, or the second where its docstring says so.
        outer: `Envelope()` (the default), `CRID()`, `FiniteDifference()` or your own
            `OuterStrategy`.
        shots: Shots in each evaluation. None is exact, on an ideal local simulator only.
        pass_manager: Compiles the circuit; by default one is made for the sampler's device.
        seed: Fixes the search, and the shots too if the sampler is one of this library's.
        cvar: Optimize the mean of this best fraction of the shots, in place of all of them.
        mitigate_readout: Calibrate each qubit's readout first, and correct every correlator.

    Example:
        The least energy here is (t − 1)² − t, which is lowest at t = 1.5.

        >>> from qiskit.circuit import Parameter
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_crid import BilevelOptimizer, BilevelProblem, ParametricHamiltonian
        >>> t = Parameter("t")
        >>> operator = SparsePauliOp(["ZZ", "II"], [t, (t - 1) ** 2])
        >>> problem = BilevelProblem(ParametricHamiltonian(operator, {t: (0, 4)}))
        >>> result = BilevelOptimizer(seed=7).run(problem)
        >>> round(result.controls["t"], 3), round(result.value, 3), result.check.verdict
        (1.5, -1.25, 'optimal')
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
        check_type("ansatz", ansatz, (QuantumCircuit, QAOA), "a QuantumCircuit or QAOA(reps)")
        check_type("inner", inner, InnerSolver, "an InnerSolver instance, such as SPSA()")
        check_type("outer", outer, OuterStrategy, "an OuterStrategy instance, such as CRID()")
        check_type("pass_manager", pass_manager, BasePassManager, "a PassManager")
        if not (seed is None or isinstance(seed, np.random.Generator)):
            seed = check_count("seed", seed, minimum=0)
        self._sampler = sampler
        self._pass_manager = pass_manager
        self._seed = seed
        self._ansatz = ansatz.copy() if isinstance(ansatz, QuantumCircuit) else ansatz
        self._inner = inner
        self._outer = outer
        self._shots = None if shots is None else check_count("shots", shots)
        self._cvar = check_fraction(cvar)
        self._mitigate = bool(mitigate_readout)
        if self._mitigate and (shots is None or self._cvar is not None):
            raise ValueError(
                "mitigate_readout corrects the means of shots, so it must go without shots=None "
                "and without cvar"
            )
        self._evaluations = np.random.default_rng(seed)
        self._prepared: tuple[tuple[object, ...], Source] | None = None

    def run(
        self,
        problem: BilevelProblem | LeaderFollowerProblem,
        *,
        budget: int | None = None,
        max_jobs: int | None = None,
        patience: int | None = None,
        max_seconds: float | None = None,
        initial_controls: Controls | None = None,
        initial_point: ArrayLike | None = None,
        checkpoint: FilePath | None = None,
        callback: Callable[[Record], object] | None = None,
        progress: bool | None = None,
        observables: Mapping[str, SparsePauliOp] | None = None,
        verify: int | None = None,
        verify_seconds: float | None = None,
    ) -> BilevelResult:
        """Solve the problem. Ctrl-C returns what has been found so far.

        Args:
            problem: What to solve.
            budget: The most evaluations to spend, counting every one. With none, the run ends when
                more shots stop helping, or at a ceiling that `plan` shows. An evaluation is one
                state measured `shots` times in one basis.
            max_jobs: The most jobs to submit. `Envelope` fits the whole budget into them.
            patience: End the search after this many jobs in a row that find nothing better. It
                replaces the rule of a run with no budget.
            max_seconds: End the search after the first job that ends past this time.
            initial_controls: Where the controls start; any left out start in the middle.
            initial_point: Where the angles start.
            checkpoint: A journal of every job. Running again with the same path continues.
            callback: Gets a `Record` after each job. It stops the run by returning True or
                raising `StopIteration`.
            progress: Whether to show a bar on stderr; by default, only on a terminal.
            observables: Other operators to estimate in the final state, by name.
            verify: The classical work after the last shot, which makes `result.check`. By default
                it is a bounded amount, and 0 is none. For a `LeaderFollowerProblem` it may also
                be the most exact solves of the follower. Only a leader's answer can change by it.
            verify_seconds: Bound that work by time instead. A seeded run may then not repeat.

        Raises:
            RunError: The run failed midway. Its `result` holds what had been found.
        """
        check_function("callback", callback, "one Record")
        question, circuits = _as_stored(self._question, problem, checkpoint)
        config = self._config(
            question,
            self._source(question, circuits, initial_point),
            Limits(budget, max_jobs, patience, max_seconds),
            Work(verify, verify_seconds),
            observables,
        )
        if initial_controls is not None:
            controls = question.problem.box.array(initial_controls, fill=True)
            config = replace(config, initial_controls=read_only(controls))
        if initial_point is not None:
            point = as_point("initial_point", initial_point, config.source)
            config = replace(config, initial_point=read_only(point))
        return cast("BilevelResult", self._execute(config, checkpoint, callback, progress))

    def sweep(
        self,
        problem: BilevelProblem,
        controls: Iterable[Controls | float] | Mapping[Any, ArrayLike],
        *,
        budget: int | None = None,
        max_jobs: int | None = None,
        patience: int | None = None,
        max_seconds: float | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
        observables: Mapping[str, SparsePauliOp] | None = None,
        verify: int | None = None,
        verify_seconds: float | None = None,
    ) -> SweepResult:
        """The inner optimum at each of some control settings, all sharing their shots.

        Args:
            problem: What to solve. Its `outer_sense` plays no part, nor does `outer`.
            controls: A list of mappings, a mapping of equally long lists, or, if there is one
                control, a list of its values.
            budget: The most evaluations to spend on the whole sweep; with none, as for `run`.
            max_jobs: As for `run`.
            patience: As for `run`.
            max_seconds: As for `run`.
            checkpoint: As for `run`.
            progress: As for `run`.
            observables: As for `run`.
            verify: As for `run`. The settings share the work.
            verify_seconds: As for `run`.

        Example:
            >>> from qiskit.circuit import Parameter
            >>> from qiskit_crid import BilevelOptimizer, models
            >>> price = Parameter("price")
            >>> buyer = models.qubo({"tea": price - 2, "cake": price - 5}, {price: (0, 6)})
            >>> sweep = BilevelOptimizer(seed=7).sweep(buyer, [1, 3, 6])
            >>> [sum(result.best.assignment.values()) for result in sweep]
            [2, 1, 0]
        """
        ask = partial(self._question, settings=as_settings(check_problem(problem), controls))
        question, circuits = _as_stored(ask, problem, checkpoint)
        config = self._config(
            question,
            self._source(question, circuits),
            Limits(budget, max_jobs, patience, max_seconds),
            Work(verify, verify_seconds),
            observables,
        )
        return cast("SweepResult", self._execute(config, checkpoint, None, progress))

    def front(
        self,
        problems: Problems,
        *,
        budget: int | None = None,
        max_jobs: int | None = None,
        patience: int | None = None,
        max_seconds: float | None = None,
        checkpoint: FilePath | None = None,
        callback: Callable[[Record], object] | None = None,
        progress: bool | None = None,
        verify: int | None = None,
        verify_seconds: float | None = None,
    ) -> Front:
        """The trade-offs between objectives: every feasible shot that no other dominates.

        The ansatz runs at weights of the search's choosing, and later jobs sample around the
        points where the front is thin. `outer` plays no part.

        Args:
            problems: Two to six over the same variables, in a list or by name, each with its own
                sense. The constraints of all apply. A portfolio alone gives return and variance.
            budget: As for `run`.
            max_jobs: As for `run`.
            patience: End the search after this many jobs in a row that add no point.
            max_seconds: As for `run`.
            checkpoint: As for `run`.
            callback: As for `run`. A record's `value` is the number of points so far.
            progress: As for `run`.
            verify: As for `run`.
            verify_seconds: As for `run`.

        Example:
            >>> from qiskit_crid import BilevelOptimizer, models
            >>> gain = models.qubo({"a": 3, "b": 2}, sense="max")
            >>> cost = models.qubo({"a": 1, "b": 2})
            >>> BilevelOptimizer(seed=7).front({"gain": gain, "cost": cost}).values.tolist()
            [[5.0, 3.0], [3.0, 1.0], [0.0, 0.0]]
        """
        check_function("callback", callback, "one Record")
        question, circuits = _as_stored(_front_question, _listed(problems), checkpoint)
        config = self._config(
            question,
            self._source(question, circuits),
            Limits(budget, max_jobs, patience, max_seconds),
            Work(verify, verify_seconds),
        )
        return self._execute(config, checkpoint, callback, progress)

    def evaluate(
        self, problem: BilevelProblem, controls: Controls | None, point: ArrayLike
    ) -> Estimate:
        """The value and gradient at one point, from one row of fresh shots in each basis.

        If `outer` is a `CRID` that measures the state term, the gradient includes it, at its cost
        in rows. Readout mitigation adds two rows, in a job of their own.

        Args:
            problem: Whose Hamiltonian to measure.
            controls: A value for each control, or None if the problem has none.
            point: The angles, in the order of the ansatz's parameters.
        """
        source = self._source(self._question(check_problem(problem)), point=point)
        wanted = as_point("point", point, source), problem.hamiltonian.core.box.array(controls)
        objective = Objective(problem.hamiltonian, problem.sense, self._cvar)
        term = None if self._outer is None else self._outer.state_term_method()
        estimator = final_estimator(objective, source.template, term, not self._shots)
        rows = estimator.state_rows + estimator.probe_rows
        journal = evaluation_journal(source, int(self._evaluations.integers(2**62)))
        meter = Meter(source, objective, journal, rows + 2, None)
        try:
            if self._mitigate:
                meter.calibrate(2, [])
            return estimator.measure(meter, [wanted], rows, self._evaluations)[0][0]
        except CapReachedError as error:
            raise ValueError(str(error)) from None

    def plan(
        self,
        problem: Problems | LeaderFollowerProblem,
        *,
        budget: int | None = None,
        max_jobs: int | None = None,
        controls: Iterable[Controls | float] | Mapping[Any, ArrayLike] | None = None,
        front: bool = False,
        patience: int | None = None,
        max_seconds: float | None = None,
        checkpoint: FilePath | None = None,
    ) -> Plan:
        """A dry run: compile, and count what `run` would submit, without submitting anything.

        The strategy is rehearsed on random bits, so where solves stop by themselves (under `CRID`
        or `FiniteDifference`), the jobs are an estimate.

        Args:
            problem: What would be solved. With several problems, it is `front` that is planned.
            budget: As for `run`. With none, the figures are the most that the run may spend, and
                `plan.likely` is what it spent in one rehearsal on an ideal simulator.
            max_jobs: As for `run`.
            controls: The settings of a sweep. If given, it is `sweep` that is planned.
            front: Plan `front` for a lone portfolio.
            patience: As for `run`.
            max_seconds: As for `run`.
            checkpoint: A journal, which is only read. The figures are what is still to be bought.
        """
        ask: Callable[[Any], Question[Any]] = self._question
        if front or isinstance(problem, Iterable):
            if controls is not None:
                raise ValueError("a front chooses its own weights, so leave out controls")
            ask = _front_question
            problem = _listed(problem)
        elif controls is not None:
            ask = partial(self._question, settings=as_settings(check_problem(problem), controls))
        question, circuits = _as_stored(ask, problem, checkpoint)
        limits = Limits(budget, max_jobs, patience, max_seconds)
        config = self._config(question, self._source(question, circuits), limits, Work(0))
        # A copy, so that a dry run draws nothing from the user's generator.
        return dry_run(config, checkpoint, partial(_seed_for, copy.deepcopy(self._seed)))

    def _question(self, problem: Any, settings: Floats | None = None) -> Question[Any]:
        leads = isinstance(problem, LeaderFollowerProblem)
        asked = problem.core if leads else check_problem(problem)
        return question_for(Call(asked, settings, self._inner))

    def _config(
        self,
        question: Question[R],
        source: Source,
        limits: Limits,
        work: Work,
        operators: Mapping[str, SparsePauliOp] | None = None,
    ) -> RunConfig[R]:
        core = question.problem.hamiltonian.core
        observables = Observables({} if operators is None else operators, core)
        question.check_arguments(work, observables)
        return RunConfig(
            question=question,
            outer=question.strategy(self._outer),
            source=source,
            inner=self._inner or DEFAULT_SOLVER,
            cvar=self._cvar,
            mitigate_readout=self._mitigate,
            limits=replace(limits, ceiling=question.ceiling(source)),
            observables=observables,
            work=work,
            free_jobs=is_ideal_simulator(source.adapter),
        )

    def _execute(
        self,
        config: RunConfig[R],
        checkpoint: FilePath | None,
        callback: Callable[[Record], object] | None,
        progress: bool | None,
    ) -> R:
        opened = open_checkpoint(checkpoint, config.question.identity, config.source)
        with opened as (journal, source):
            seed = _seed_for(self._seed, journal)
            return execute(replace(config, source=source), journal, seed, callback, progress)

    def _source(
        self, question: Question[Any], circuits: Set[str] = frozenset(), point: Any = None
    ) -> Source:
        """The compiled circuit and its sampler, kept for the next call on the same family.

        The default circuit of an earlier release takes the place of today's if only that one fits
        a checkpoint's `circuits`, or the user's `point`.
        """
        key = question.template_key()
        if self._prepared is None or any(map(is_not, self._prepared[0], key)):
            self._prepared = key, self._compiled(question, question.template(self._ansatz))
        source = self._prepared[1]

        def fits(template: Template) -> bool:
            if point is not None and np.size(np.asarray(point, object)) != template.num_angles:
                return False
            return not circuits or circuit_digest(template) in circuits

        if self._ansatz is None and not fits(source.template):
            earlier = next(filter(fits, question.earlier_templates()), None)
            return source if earlier is None else self._compiled(question, earlier)
        return source

    def _compiled(self, question: Question[Any], template: Template) -> Source:
        adapter = connect(self._sampler)
        return question.source(template, adapter, self._shots, self._pass_manager, self._cvar)


def _front_question(problems: Problems) -> Question[Front]:
    return TradeOffs(as_objectives(problems))


def _listed(problems: Any) -> Any:
    """The objectives, with an iterator made into a list so that they can be read twice."""
    return list(problems) if isinstance(problems, Iterator) else problems


def _as_stored(
    ask: Callable[[Any], Question[R]], problem: Any, checkpoint: FilePath | None
) -> tuple[Question[R], set[str]]:
    """The question to ask of a problem, and the circuits that the checkpoint holds.

    An earlier release may have built the same model on other qubits. Its checkpoint is then
    continued with the problem as it was.
    """
    question = ask(problem)
    try:
        return question, stored_circuits(checkpoint, question.identity)
    except OtherProblemError:
        question = ask(_earlier(problem))
        return question, stored_circuits(checkpoint, question.identity)


def _earlier(problem: Any) -> Any:
    """The problem, or each of several, as an earlier release built it."""
    if isinstance(problem, Mapping):
        return {name: _earlier(one) for name, one in problem.items()}
    if isinstance(problem, Iterable):
        return list(map(_earlier, problem))
    build = getattr(problem, "earlier", None)
    return problem if build is None else build()


def _seed_for(given: int | np.random.Generator | None, journal: Journal) -> int:
    """The user's seed, or else the checkpoint's, or else a fresh one."""
    if isinstance(given, np.random.Generator):
        return int(given.integers(2**62))
    if given is not None:
        return given
    return secrets.randbits(62) if journal.seed is None else journal.seed
