"""The leader's question, and a result that says how far its answer can be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.measurement.bits import distinct
from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.identity import identify
from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.outer.stepping import GradientSteps
from qiskit_crid.problem.leader import COST, GAIN, LeaderCore
from qiskit_crid.problem.solution import Rival
from qiskit_crid.questions.leader.conclusion import WORTHWHILE, Conclusion, conclude
from qiskit_crid.questions.leader.curves import LeaderCurves
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.responses import SPITE, Choice, Responses, holds
from qiskit_crid.questions.leader.result import LeaderResult
from qiskit_crid.questions.leader.search import LeaderSearch
from qiskit_crid.result.check import Check
from qiskit_crid.result.searched import Aims
from qiskit_crid.result.solutions import RankedSolutions
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Call, Outcome, SettingsQuestion
from qiskit_crid.run.stopping import advice
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.util.ties import lowest_few
from qiskit_crid.util.work import Work

_RIVALS_SHOWN = 5


class BestLeader(SettingsQuestion):
    """Which controls are best for a leader, given the follower's own best answer to them?"""

    name = "leader"
    needs_final_job = False

    def __init__(self, core: LeaderCore) -> None:
        super().__init__(core.follower)
        self._core = core

    @classmethod
    def for_call(cls, call: Call) -> Self | None:
        """A leader's problem, or a plain one in which no slope leads to the best controls.

        That is so if they move the constraints, or are integers that oppose the bitstring. They
        are then a leader's, whose objective is the follower's own.
        """
        problem = call.problem
        if isinstance(problem, LeaderCore):
            return cls(problem)
        if call.settings is not None:
            return None
        decoder = problem.decoder
        opposed = problem.sense != problem.outer_sense and not decoder.multipliers
        if decoder.depends_on_controls or (opposed and problem.integers):
            return cls(LeaderCore(problem, decoder.objective.core, problem.outer_sense))
        return None

    def check_arguments(self, work: Work, observables: Observables) -> None:
        if observables.operators:
            raise ValueError("a leader's answer is a bitstring, not a state: leave out observables")

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        if isinstance(chosen, GradientSteps):
            raise ValueError(
                f"{type(chosen).__name__} cannot solve this problem: it follows the follower's own "
                "value, while the leader's jumps wherever the follower changes its answer, and no "
                "gradient shows that; leave out outer"
            )
        if chosen is not None and type(chosen) is not Envelope:
            raise ValueError("a leader's problem has an outer strategy of its own; leave out outer")
        return LeaderSearch(self._core)

    def identity(self, machine: str) -> Identity:
        follower, core = identify(self.problem, machine), self._core
        return replace(follower, probes=[*follower.probes, *core.fingerprint()])

    def judge(self, results: Sequence[LeaderResult], outcome: Outcome) -> Iterator[Check]:
        # A leader's exact solves can change the answer, so `results` has made them already.
        return (one.check for one in results)

    def results(self, outcome: Outcome) -> list[LeaderResult]:
        return [self._result(outcome)]

    def _result(self, outcome: Outcome) -> LeaderResult:
        core, (answer,), pool = self._core, outcome.state.standings, outcome.state.pool
        master = Master(core, answer.controls)
        master.add(pool.bits())
        hurried = outcome.cut_short
        ending = conclude(master, 0 if hurried else outcome.work.solves or 0, hurried)
        choice, responses = ending.choice, master.responses
        bits = distinct(np.vstack([pool.bits(), responses.bits]))
        rivals: tuple[Rival, ...] = ()
        if choice is None:
            controls, gain = master.controls, -np.inf
            best = replace(outcome.ranker.solutions(bits, [controls])[0], feasible=False)
        else:
            controls, gain, rivals = choice.controls, choice.gain, _rivals(responses, choice)
            best = core.decoder.solution(choice.bits, controls)
        bound, job = ending.bound, outcome.ranker.sightings(best, pool.by_job, []).found_in_job
        changing = outcome.improved_late and not pool.complete
        doubt = "The answer was still changing near the end" if changing else None
        remarks = advice(outcome.stop, doubt) + _remarks(master, ending, pool.complete)
        if job is None and ending.solves and len(core.followers) < 2:
            remarks += " The response comes from a classical solve, and from no shot."
        flips = analyze(outcome.template, outcome.objective.terms, False).flips
        point = answer.point if not (flips and choice) else flips.basis_state_angles(choice.bits)
        return LeaderResult(
            **outcome.report(remarks),
            controls=core.box.named(controls),
            value=float(core.leader_value(gain)),
            std_error=0.0,
            gradient={},
            gradient_std_error={},
            gradient_biased=False,
            point=point.copy(),
            circuit=outcome.template.bind(point, controls),
            best=best,
            found_in_job=job,
            starts=None,
            times_found=None,
            sense=self.problem.sense,
            outer_sense=core.sense,
            verified=ending.verified,
            exact_solves=ending.solves,
            # Rounding may leave a bound that is met a hair short of the value.
            bound=None if bound is None else float(core.leader_value(_at_least(bound, gain))),
            rivals=rivals,
            _curves=LeaderCurves(
                responses, controls, Aims(outcome.objective, outcome.state, [controls])
            ),
            _solutions=RankedSolutions(self.problem, bits, best),
        )


def _at_least(bound: float, gain: float) -> float:
    return gain if 0 < gain - bound < SPITE else bound


def _rivals(responses: Responses, choice: Choice) -> tuple[Rival, ...]:
    """The feasible responses that come nearest to the chosen one, for the follower."""
    core, decoder = responses.core, responses.core.decoder
    basis = core.basis(choice.controls[None])
    values = responses.values_at(choice.controls)
    others = holds(values[:, core.moving]) & (responses.bits != choice.bits).any(axis=1)
    if not len(rows := np.flatnonzero(others)):
        return ()
    own, allowed = (
        core.tables(choice.bits[None])[0, COST] @ basis[0],
        holds(values[:, core.coupling]),
    )
    gaps = values[:, COST] - own
    gaps = np.where(
        gaps > core.tie(basis), abs(core.follower_value(gaps) - core.follower_value(0)), 0
    )
    return tuple(
        Rival(
            decoder.solution(responses.bits[row], choice.controls),
            float(core.leader_value(values[row, GAIN])) if allowed[row] else None,
            float(gaps[row]),
        )
        for row in rows[lowest_few(gaps[rows], _RIVALS_SHOWN)]
    )


def _remarks(master: Master, ending: Conclusion, complete: bool) -> str:
    """How far the answer can be trusted, in sentences."""
    core, choice, bound = master.core, ending.choice, ending.bound
    solves = f"{ending.solves} exact solve{'s' * (ending.solves != 1)}"
    if choice is None:
        if not len(master.responses) and ending.solves:
            return f" The follower has no feasible answer at these controls, by {solves}."
        if master.responses.choice(master.controls) is None:
            return " No feasible answer of the follower was found."
        return (
            " No controls were found at which the follower's answer meets the leader's constraints."
        )
    if ending.verified:
        said = f" The follower's response is verified, after {solves}."
        if ending.claim is not None:
            claim = core.leader_value(ending.claim.gain)
            said += f" Other controls might give {claim:.6g}; a larger verify would check them."
    elif complete:
        said = " The value is not verified by an exact solve, but the shots held every bitstring."
        said += f" {solves.capitalize()} did not confirm it." * bool(ending.solves)
    else:
        said = (
            " The value is unverified: the follower may have a better answer that no shot showed, "
            "and the leader would then get less. "
        ) + (
            f"{solves.capitalize()} did not confirm it."
            if ending.solves
            else "Pass verify=5 to check it."
        )
    if bound is not None and choice.gain > bound + SPITE:
        said += " The value passes the bound, so it is certainly too good."
    elif bound is not None and bound <= choice.gain + WORTHWHILE * abs(choice.gain):
        said += " It meets the bound, so no controls do better." * ending.verified
    elif not core.affine and not master.exact:
        said += " The controls do not act linearly, so the search among them may have missed some."
    elif not master.exact:
        said += " There were too many responses to weigh in full, so better controls may exist."
    return said
