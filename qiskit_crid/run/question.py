"""What a question owns, and what it is given at the end of a run.

All else about a run is the same for each question: the driver, the meter and the journal.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.ansatz.template import Template
from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.identity import identify
from qiskit_crid.metering.sources import ExactSource, Source, sampled_source
from qiskit_crid.metering.usage import Usage
from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.result.check import Check
from qiskit_crid.result.records import Record
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.run.limits import CEILING, Limits
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.run.stopping import Stop
from qiskit_crid.strategy.inner import InnerSolver
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.outer import OuterContext, OuterStrategy
from qiskit_crid.strategy.pool import ShotPool
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.extras import package_versions
from qiskit_crid.util.work import Work

R = TypeVar("R")
Ansatz: TypeAlias = QuantumCircuit | QAOA | None


@dataclass(frozen=True)
class Call:
    """What the user asked of `run` or `sweep`.

    Attributes:
        settings: The controls of each answer, for a sweep.
        inner: The inner solver, if the user chose one.
    """

    problem: BilevelProblem | LeaderCore
    settings: Floats | None
    inner: InnerSolver | None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A run at its end, however it ended.

    Attributes:
        problem: The problem whose family was measured.
        space: What each of the circuit's angles does.
        state: What the search found: its pool of shots, and its last offer.
        estimates: The value and gradient of each answer in that offer.
        fresh: Whether those come from a final job, and not from the search.
        records: The history of each answer.
        improved_late: Whether an answer was still improving near the end.
        started: When the run began, by `time.monotonic`.
        work: The classical work that may follow.
    """

    problem: BilevelProblem
    objective: Objective
    source: Source
    space: AngleSpace
    ranker: BitstringRanker
    state: SearchState
    estimates: Sequence[Estimate]
    observables: Observables
    fresh: bool
    stop: Stop
    improved_late: bool
    usage: Usage
    records: Sequence[Sequence[Record]]
    backend: str
    job_ids: tuple[str, ...]
    limits: Limits
    started: float
    work: Work

    @property
    def template(self) -> Template:
        return self.source.template

    @property
    def cut_short(self) -> bool:
        """Whether Ctrl-C or a fault ended the run. The user then wants what there is, at once."""
        return self.stop.status in ("interrupted", "failed")

    def report(self, remarks: str, answer: int = 0) -> dict[str, Any]:
        """The fields of a `RunReport`. `remarks` follow the sentence on why the run ended."""
        remarks += "".join(
            f" {remark}" for remark in self.state.remarks if remark not in self.stop.message
        )
        if self.space.trained is not None:
            remarks += self.space.trained.remark()
        if self.state.product_rows:
            hops = self.state.product_rows
            remarks += f" {hops:,} evaluations were hops, on a circuit with no entangling gate."
        return {
            "usage": self.usage,
            "history": tuple(self.records[answer]),
            "status": self.stop.status,
            "stop_reason": self.stop.reason,
            "message": self.stop.message + remarks,
            "backend": self.backend,
            "job_ids": self.job_ids,
            "versions": package_versions(),
            "description": self.problem.description.completed(self.problem.decoder),
        }

    def state_fields(self, index: int, point: Floats, remarks: str) -> dict[str, Any]:
        """The fields of a `BilevelResult` that describe an offered answer's state, at `point`."""
        answer = self.state.answers[index]
        controls = answer.controls
        if not self.fresh:
            remarks += " The value comes from the search, not from fresh shots, and may flatter."
            # A sweep's results share one message, so it speaks of them all.
            moved = any(
                (one.evidence.request.controls[0] != one.controls).any()
                for one in self.state.answers
            )
            if self.template.state_dependent and moved:
                remarks += " It may be of a circuit built at other controls, which `circuit` holds."
                controls = answer.evidence.request.controls[0]
        if self.estimates[index].gradient_biased:
            remarks += (
                " The gradient is biased: it leaves out the state's dependence on the controls."
            )
        circuit = self.template.bind(point, controls)
        observables = self.observables.estimates(answer.evidence, circuit)
        return {
            **self.report(remarks + self.observables.remark(observables), index),
            **vars(self.estimates[index]),
            "controls": self.objective.box.named(answer.controls),
            "point": point.copy(),
            "circuit": circuit,
            "observables": observables,
            "sense": self.problem.sense,
            "outer_sense": self.problem.outer_sense,
        }


class Question(ABC, Generic[R]):
    """What a run is to find, what it measures for that, and the result of type `R` that says it.

    Attributes:
        name: The question's folder.
        problem: The problem whose family is measured. Its terms set the bases of a row, and so a
            question that wants shots in the Z basis alone gives a diagonal one.
        settings: The controls of each answer, if they are fixed in advance.
        needs_final_job: Whether the answers are estimates, to be measured afresh at the end. If
            not, the search calls `context.show`, and does so for what a checkpoint holds before
            its first request.
        single_request: Whether the search asks for all its rows at once, so that its cost does
            not depend on what it measures.
    """

    name: ClassVar[str]
    needs_final_job = True
    single_request = False

    def __init__(self, problem: BilevelProblem, settings: Floats | None = None) -> None:
        self.problem = problem
        self.settings = settings

    @property
    def answers(self) -> int:
        """How many answers the search keeps."""
        return 1 if self.settings is None else len(self.settings)

    @property
    def title(self) -> str:
        """What a checkpoint records as the question that it answered."""
        return self.name if self.settings is None else f"{self.name} sweep"

    @property
    def values_only_fall(self) -> bool:
        """Whether only a lower value is progress. If not, any change of an answer's value is."""
        return self.settings is not None or self.problem.sense == self.problem.outer_sense

    def check_arguments(self, work: Work, observables: Observables) -> None:
        """Refuse arguments that mean nothing for this question."""
        if work.solves:
            raise ValueError(
                "verify counts exact solves of a follower, so it needs a LeaderFollowerProblem; "
                "leave it out for the usual check, or pass verify_seconds for a longer one"
            )

    def template(self, ansatz: Ansatz) -> Template:
        """The circuit to run, given the user's choice."""
        problem = self.problem
        chosen = problem.ansatz if ansatz is None else ansatz
        return make_template(chosen, problem.hamiltonian, ansatz is None, problem.decoder.counts)

    def template_key(self) -> tuple[object, ...]:
        """The objects that `template` depends on. While they stay, its circuit is compiled once."""
        return type(self), self.problem.hamiltonian, self.problem.ansatz

    def earlier_templates(self) -> Iterator[Template]:
        """The default circuits of earlier releases, for their checkpoints and their points."""
        return iter(())

    def source(
        self,
        template: Template,
        adapter: SamplerAdapter,
        shots: int | None,
        pass_manager: BasePassManager | None,
        cvar: float | None,
    ) -> Source:
        """The template compiled for a sampler, or simulated exactly if there are no `shots`."""
        if shots is None:
            terms = self.problem.hamiltonian.core.terms
            return ExactSource(template, adapter, terms, cvar is not None)
        return sampled_source(template, adapter, shots, pass_manager)

    def ceiling(self, source: Source) -> int:
        """The most evaluations that a run with no budget spends."""
        return CEILING

    def typical_rows(self, source: Source) -> int | None:
        """The evaluations that such a run usually spends, if that is known without a rehearsal."""
        return None

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        """What searches, given the user's choice. It raises if that cannot answer the question."""
        return chosen if chosen is not None and self.settings is None else Envelope()

    def check_search(self, outer: OuterStrategy, context: OuterContext, reserved: int) -> None:
        """Refuse a search that could not run, before `reserved` calibration rows are paid for."""

    def identity(self, machine: str) -> Identity:
        """What a checkpoint must share with this run."""
        return identify(self.problem, machine)

    def pool(self, ranker: BitstringRanker) -> ShotPool:
        """What keeps the run's shots."""
        return ShotPool(self.problem.hamiltonian.num_qubits, ranker.rank)

    @abstractmethod
    def result(self, outcome: Outcome) -> R:
        """What the user gets."""

    @abstractmethod
    def checks(self, result: R, outcome: Outcome) -> Iterator[Check]:
        """A check of each answer in turn, within `outcome.work`. It must not change the result."""

    @abstractmethod
    def with_checks(self, result: R, checks: Sequence[Check]) -> R:
        """The result with a check for each answer."""


class SettingsQuestion(Question[BilevelResult | SweepResult]):
    """A question of `run` or `sweep`. It has a `BilevelResult` for each answer."""

    @classmethod
    @abstractmethod
    def for_call(cls, call: Call) -> Self | None:
        """The question, if it is the one that the call asks."""

    @abstractmethod
    def results(self, outcome: Outcome) -> Sequence[BilevelResult]:
        """A result for each answer."""

    @abstractmethod
    def judge(self, results: Sequence[Any], outcome: Outcome) -> Iterator[Check]:
        """A check of each of `results` in turn, within `outcome.work`."""

    def result(self, outcome: Outcome) -> BilevelResult | SweepResult:
        return self._together(self.results(outcome))

    def checks(self, result: BilevelResult | SweepResult, outcome: Outcome) -> Iterator[Check]:
        return self.judge(_each(result), outcome)

    def with_checks(
        self, result: BilevelResult | SweepResult, checks: Sequence[Check]
    ) -> BilevelResult | SweepResult:
        # A search that has settled must not be read as a search that is right.
        remark = ""
        if any(check.verdict == "short" for check in checks):
            remark = " The check found a better answer."
        return self._together(
            [
                replace(one, check=check, message=one.message + remark)
                for one, check in zip(_each(result), checks, strict=True)
            ]
        )

    def _together(self, results: Sequence[BilevelResult]) -> BilevelResult | SweepResult:
        return results[0] if self.settings is None else SweepResult(tuple(results))


def _each(result: BilevelResult | SweepResult) -> Sequence[BilevelResult]:
    return result if isinstance(result, SweepResult) else [result]
