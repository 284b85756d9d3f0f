"""The leader's question, and a result that says how far its answer can be trusted."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from qiskit_crid.measurement.bits import distinct, pack
from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.identity import identify
from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.outer.stepping import GradientSteps
from qiskit_crid.problem.follower import COST, GAIN, Follower
from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.problem.solution import Rival
from qiskit_crid.questions.leader.check import leader_check, remarks
from qiskit_crid.questions.leader.conclusion import conclude
from qiskit_crid.questions.leader.curves import LeaderCurves
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.responses import Choice, Responses, holds
from qiskit_crid.questions.leader.result import LeaderResult
from qiskit_crid.questions.leader.search import LeaderSearch
from qiskit_crid.result.check import Check
from qiskit_crid.result.searched import Coverage
from qiskit_crid.result.solutions import RankedSolutions
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Call, Outcome, SettingsQuestion
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.run.stopping import Stop, advice
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.strategy.pool import ShotPool
from qiskit_crid.util.arrays import Bits, Flags, Floats
from qiskit_crid.util.milp import time_limit
from qiskit_crid.util.ties import lowest_few
from qiskit_crid.util.work import Work

_RIVALS_SHOWN = 5
# Costs and gains this close, in the master's units, differ by rounding alone.
_SAME = 1e-13
# The exact solves get at least this share of `max_seconds`, and at least this many seconds, even if
# the search has used it all.
_GRACE = 0.1
_LEAST_SECONDS = 0.5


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
        follower = identify(self.problem, machine)
        core = self._core
        return replace(follower, probes=[*follower.probes, *core.fingerprint()])

    def pool(self, ranker: BitstringRanker) -> ShotPool:
        if not self._core.parts:
            return super().pool(ranker)
        return ShotPool(self.problem.hamiltonian.num_qubits, partial(_rank_by_follower, self._core))

    def judge(self, results: Sequence[LeaderResult], outcome: Outcome) -> Iterator[Check]:
        # A leader's exact solves can change the answer, so `results` has made them already.
        return (one.check for one in results)

    def results(self, outcome: Outcome) -> list[LeaderResult]:
        return [self._result(outcome)]

    def _result(self, outcome: Outcome) -> LeaderResult:
        core = self._core
        (answer,) = outcome.state.standings
        pool = outcome.state.pool
        master = Master(core, answer.controls)
        with time_limit(_seconds(outcome)):
            master.add(pool.bits())
            if not outcome.cut_short:
                _add_feasible_start(master, outcome.objective)
            by_time = outcome.work.seconds is not None
            ending = conclude(master, outcome.work.solves, by_time, outcome.cut_short)
        if ending.interrupted:
            stop = f"{outcome.stop.message} The exact solves were interrupted."
            outcome = replace(outcome, stop=Stop("interrupted", stop))
        choice, responses = ending.choice, master.responses
        bits = distinct(np.vstack([pool.bits(), responses.bits]))
        rivals: tuple[Rival, ...] = ()
        if choice is None:
            controls = master.controls
            gain = -np.inf
            best = replace(outcome.ranker.solutions(bits, [controls])[0], feasible=False)
            job, from_shots = None, False
        else:
            controls = choice.controls
            gain = choice.gain
            rivals = _rivals(responses, choice)
            plain = _without_irrelevant_bits(core, choice)
            best = core.decoder.solution(plain, controls)
            bits = distinct(np.vstack([bits, plain]))
            # A shot counts as holding the response with or without the bits that have no effect.
            forms = np.array([plain, choice.bits])
            job = _first_job(core, core.joint, forms, pool)
            parts = (_first_job(core, part, forms, pool) for part in core.parts or [core.joint])
            from_shots = None not in parts
        changing = outcome.improved_late and not pool.complete and not ending.verified
        doubt = "The answer was still changing near the end" if changing else None
        coverage = (
            None if ending.complete else Coverage(outcome.objective, outcome.state, [controls])
        )
        flips = outcome.space.flips
        point = answer.point
        if flips is not None and choice is not None:
            point = flips.basis_state_angles(plain)

        def value_of(gain: float | None) -> float | None:
            return None if gain is None else float(core.leader_value(gain))

        return LeaderResult(
            **outcome.report(advice(outcome.stop, doubt) + remarks(master, ending, pool.complete)),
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
            bound=value_of(ending.bound),
            rivals=rivals,
            check=leader_check(core, ending),
            shots_claim=value_of(ending.shots_claim.gain if ending.shots_claim else None),
            shots_value=value_of(ending.shots_gain),
            from_shots=from_shots,
            ties=core.ties,
            tied_value=value_of(ending.tied_gain),
            _curves=LeaderCurves(responses, controls, coverage),
            _solutions=RankedSolutions(self.problem, bits, best),
        )


def _seconds(outcome: Outcome) -> float | None:
    """The time that the work after the last shot may take, if the user has limited it."""
    most = outcome.limits.max_seconds
    if outcome.work.seconds is not None:
        return outcome.work.left
    if most is None:
        return None
    return max(outcome.started + most - time.monotonic(), _GRACE * most, _LEAST_SECONDS)


def _rank_by_follower(core: LeaderCore, bits: Bits) -> Floats:
    """0 for one shot of each response that could be some follower's answer, and 1 for the rest.

    A shot's total cost would not do: the best route of one traveller may come with poor ones for
    all the others.
    """
    ranks = np.ones(len(bits))
    for follower in core.parts:
        responses = Responses(core, follower)
        responses.add(bits, core.box.middle)
        shot_of = {own.tobytes(): row for row, own in enumerate(pack(follower.ones(bits)))}
        ranks[[shot_of[own.tobytes()] for own in pack(follower.ones(responses.bits))]] = 0
    return ranks


def _add_feasible_start(master: Master, objective: Objective) -> None:
    """If no shot was feasible, the search had only a classical start, which no shot need repeat."""
    if objective.neighbourhood is None or master.choice_at(master.controls) is not None:
        return
    if (start := objective.neighbourhood.feasible_start(master.controls)) is not None:
        master.add(start[None])


def _without_irrelevant_bits(core: LeaderCore, choice: Choice) -> Bits:
    """The response with those 1s cleared that matter to neither side, such as a removed item's."""
    joint = core.joint
    (ones,) = joint.ones(choice.bits[None])
    basis = core.basis(choice.controls[None])[0]
    own = core.tables(choice.bits[None])[0] @ basis

    def is_alike(trials: Bits) -> Flags:
        bits = joint.placed(trials)
        values = core.tables(bits) @ basis
        same = (np.abs(values - own)[:, :2] <= _SAME).all(axis=1)
        alike: Flags = same & holds(values[:, 2:]) & core.decoder.feasible(bits, choice.controls)
        return alike

    set_bits = np.flatnonzero(ones)
    idle = set_bits[is_alike(ones * (np.arange(len(ones)) != set_bits[:, None]))]
    fewer = ones * ~np.isin(np.arange(len(ones)), idle)[None]
    if not len(idle) or not is_alike(fewer)[0]:
        return choice.bits
    bits: Bits = core.decoder.repair_slack(joint.placed(fewer))[0]
    return bits


def _first_job(core: LeaderCore, follower: Follower, forms: Bits, pool: ShotPool) -> int | None:
    """The first job with a shot in which this follower's bits are those of one of the `forms`."""
    (mask,) = follower.placed(np.ones((1, len(follower.qubits)), dtype=np.uint8))
    used = np.flatnonzero(mask)
    for job, shots in pool.by_job:
        # An integer can be written in several ways.
        own = (shots if core.decoder.encoding.binary else core.decoder.repair_slack(shots))[:, used]
        if not ((own[:, None] ^ forms[:, used]) & mask[used]).any(axis=2).all():
            return job
    return None


def _rivals(responses: Responses, choice: Choice) -> tuple[Rival, ...]:
    """The feasible responses that come nearest to the chosen one, for the follower."""
    core = responses.core
    responses.join_rivals(choice.controls, _RIVALS_SHOWN + 1)
    basis = core.basis(choice.controls[None])
    values = responses.values_at(choice.controls)
    # A response that is worth the same to both sides is no rival.
    own = core.tables(choice.bits[None])[0] @ basis[0]
    differs = (np.abs(values - own)[:, :2] > _SAME).any(axis=1) | ~holds(values[:, core.coupling])
    others = holds(values[:, core.moving]) & differs
    if not len(rows := np.flatnonzero(others)):
        return ()
    allowed = holds(values[:, core.coupling])
    extra_costs = values[:, COST] - own[COST]
    gaps = np.abs(core.follower_value(extra_costs) - core.follower_value(0))
    gaps[extra_costs <= core.tie(basis)] = 0
    return tuple(
        Rival(
            core.decoder.solution(responses.bits[row], choice.controls),
            float(core.leader_value(values[row, GAIN])) if allowed[row] else None,
            float(gaps[row]),
        )
        for row in rows[lowest_few(gaps[rows], _RIVALS_SHOWN)]
    )
