"""The lowest state of a Hamiltonian with X or Y terms, at the best controls or at each setting."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Self, cast

import numpy as np
from qiskit.passmanager import BasePassManager

from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.ansatz.choice import SuggestedTemplate, check_ansatz, layered_template
from qiskit_crid.ansatz.correlated import correlated_ansatz
from qiskit_crid.ansatz.layered import MOST_LAYERS, LayeredTemplate
from qiskit_crid.ansatz.template import CircuitTemplate, Template
from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.metering.sources import Source
from qiskit_crid.outer import Envelope
from qiskit_crid.outer.surrogate.suitability import check_suitable, probed_states
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.questions.states.check import check_states
from qiskit_crid.questions.states.curves import StateCurves
from qiskit_crid.questions.states.jumps import confirm_jumps, mark_jumps
from qiskit_crid.questions.states.result import StateResult
from qiskit_crid.result.check import Check
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.result.searched import Coverage
from qiskit_crid.run.limits import ROTATED_CEILING
from qiskit_crid.run.question import Ansatz, Call, Outcome, SettingsQuestion
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.outer import OuterContext, OuterStrategy
from qiskit_crid.strategy.steps import Answer

# A run with no budget may spend at least this many times its smallest job.
_ROUNDS_IN_A_CEILING = 30
# What each answer usually takes on the default circuit, when the run stops by itself.
_TYPICAL_SHOTS = 450_000
# The error of a two-qubit gate that is assumed for a noisy sampler which does not state one.
_USUAL_GATE_ERROR = 3e-3
# The settings at which the default circuit's depth is chosen. The highest ground energy tends to
# lie at a transition, which needs the most layers and which three settings can miss.
_ANCHORS = 3
_ANCHORS_OF_A_MAXIMUM = 9


class LowestState(SettingsQuestion):
    """The answer is a state, measured in several bases, and no bitstring."""

    name = "states"
    _opening: LayeredTemplate | None = None

    @classmethod
    def for_call(cls, call: Call) -> Self | None:
        problem = call.problem
        if isinstance(problem, BilevelProblem) and not problem.hamiltonian.core.terms.diagonal:
            return cls(problem, call.settings)
        return None

    def template(self, ansatz: Ansatz) -> Template:
        """The default circuit has no layers yet: `source` adds as many as suit the sampler."""
        problem = self.problem
        if ansatz is not None:
            return super().template(ansatz)
        if problem.ansatz is not None:
            check_ansatz(problem.ansatz, problem.hamiltonian)
            return SuggestedTemplate(problem.ansatz, problem.hamiltonian, problem)
        self._opening = layered_template(problem.hamiltonian, 1 if problem.sense == "min" else -1)
        return self._opening

    def template_key(self) -> tuple[object, ...]:
        # A problem's own starts are the problem's, and the default circuit depends on its sense.
        return *super().template_key(), self.problem

    def earlier_templates(self) -> Iterator[Template]:
        """Also the default at other depths, which another sampler or machine may have chosen."""
        problem, family = self.problem, self.problem.hamiltonian
        if problem.ansatz is not None:
            yield from (SuggestedTemplate(one, family) for one in problem.earlier_ansatzes)
            return
        yield CircuitTemplate(correlated_ansatz(family), family, ())
        opening = layered_template(family, 1 if problem.sense == "min" else -1)
        yield from map(opening.with_depth, range(MOST_LAYERS + 1))

    def source(
        self,
        template: Template,
        adapter: SamplerAdapter,
        shots: int | None,
        pass_manager: BasePassManager | None,
        cvar: float | None,
    ) -> Source:
        compiled = partial(super().source, adapter=adapter, shots=shots, pass_manager=pass_manager)
        # This comes first, so that what cannot run at all is refused before the classical work.
        source = compiled(template, cvar=cvar)
        if template is not self._opening:
            return source
        if cvar is not None:
            self.problem.hamiltonian.core.terms.require_diagonal("cvar")

        def runs(deeper: Template) -> bool:
            try:
                return adapter.remote or bool(compiled(deeper, cvar=cvar))
            except ValueError:  # A simulator has refused it as too entangled.
                return False

        anchors = _ANCHORS if self.values_only_fall else _ANCHORS_OF_A_MAXIMUM
        grown = self._opening.grown(_gate_error(source.adapter), runs, anchors)
        return compiled(grown, cvar=cvar)

    def ceiling(self, source: Source) -> int:
        """Enough to measure each answer's centre and probes many times over."""
        core = self.problem.hamiltonian.core
        exact = source.shots is None
        space = analyze(source.template, core.terms, False)
        least = probed_states(source.template, space, exact) * len(core.bases)
        if isinstance(source.template, LayeredTemplate):
            least *= self.answers
        return max(ROTATED_CEILING, _ROUNDS_IN_A_CEILING * least)

    def typical_rows(self, source: Source) -> int | None:
        if not isinstance(source.template, LayeredTemplate):
            return None
        return math.ceil(_TYPICAL_SHOTS * self.answers / source.shots_taken)

    def check_search(self, outer: OuterStrategy, context: OuterContext, reserved: int) -> None:
        if isinstance(outer, Envelope):
            check_suitable(context, reserved)

    def results(self, outcome: Outcome) -> list[StateResult]:
        answers = outcome.state.answers
        doubt = "The answer had yet to settle" if outcome.improved_late else None
        coverage = Coverage(outcome.objective, outcome.state, [one.controls for one in answers])
        results = [
            StateResult(
                # Without a final job, the measured point is reported, not the model's minimum.
                **outcome.state_fields(
                    index, answer.evidence.request.points[0], advice(outcome.stop, doubt)
                ),
                best=None,
                found_in_job=None,
                starts=None,
                times_found=None,
                _curves=StateCurves(outcome.objective, answer.evidence, answer.controls, coverage),
                _solutions=(),
                start_value=_start_value(outcome.template, answer),
                correlators=tuple(answer.evidence.correlators.mean(axis=0).tolist()),
            )
            for index, answer in enumerate(answers)
        ]
        sectors: list[tuple[int, ...]] = [()] * len(results)
        if isinstance(outcome.template, LayeredTemplate):
            sectors = [outcome.template.sector(one.point) for one in results]
        return mark_jumps(results, sectors) if len(results) > 1 else results

    def with_checks(
        self, result: BilevelResult | SweepResult, checks: Sequence[Check]
    ) -> BilevelResult | SweepResult:
        checked = super().with_checks(result, checks)
        if isinstance(checked, SweepResult) and len(checked) > 1:
            return SweepResult(tuple(confirm_jumps(cast("Sequence[StateResult]", checked))))
        return checked

    def judge(self, results: Sequence[StateResult], outcome: Outcome) -> Iterator[Check]:
        return check_states(results, outcome, fixed=self.settings is not None)


def _start_value(template: Template, answer: Answer) -> float | None:
    return None if answer.start is None else template.start_value(answer.start, answer.controls)


def _gate_error(adapter: SamplerAdapter) -> float:
    """The median error of the sampler's two-qubit gates."""
    target = adapter.target
    if target is None:
        return _USUAL_GATE_ERROR if adapter.noisy else 0.0
    errors = [
        getattr(properties, "error", None) or 0.0
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if len(qubits or ()) == 2
    ]
    return float(np.median(errors or [0.0]))
