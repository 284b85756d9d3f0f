"""Builds the parts of one run, and so finds faults in its input before any shot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_crid.ansatz.angles import analyze
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.meter import Meter
from qiskit_crid.run.budget import Budget
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.final_estimate import FinalEstimator, final_estimator
from qiskit_crid.run.limits import Limits
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.run.stopping import StopRules
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.state import SearchState


@dataclass(frozen=True)
class Parts:
    """The parts that the driver moves, for one stage of a run."""

    objective: Objective
    meter: Meter
    budget: Budget
    ranker: BitstringRanker
    estimator: FinalEstimator
    state: SearchState
    context: OuterContext
    rules: StopRules


def wire(config: RunConfig[Any], journal: Journal) -> Parts:
    """The parts for the journal's current stage."""
    question = config.question
    source = config.source
    limits = config.limits
    problem, template = question.problem, source.template
    objective = Objective(
        problem.hamiltonian, problem.sense, config.cvar, problem.decoder, source.shots
    )
    meter = Meter(source, objective, journal, limits.rows, limits.max_jobs)
    search = ControlSearch(objective)
    search.prepare()
    ranker = BitstringRanker(problem, objective, search, question.settings)
    estimator = final_estimator(
        objective,
        template,
        config.outer.state_term_method(),
        source.shots is None,
        config.observables.extra_bases,
    )
    budget = Budget(config, meter, estimator)
    width = objective.terms.num_qubits
    bases = len(objective.core.bases)
    state = SearchState(question.pool(ranker))
    context = OuterContext(
        objective=objective,
        space=analyze(template, objective.terms, problem.sense == "max"),
        template=template,
        inner=config.inner,
        control_search=search,
        rng=np.random.default_rng([journal.seed or 0, journal.stage]),
        minimax=problem.sense != problem.outer_sense,
        initial_controls=config.initial_controls,
        initial_point=config.initial_point,
        settings=question.settings,
        max_rows=max(source.max_rows // bases, 1),
        budgeted=limits.budget is not None,
        exact=source.shots is None,
        free_jobs=config.free_jobs,
        _state=state,
        _allowance=budget,
    )
    question.check_search(config.outer, context, budget.calibration_rows)
    # A dry run counts the most that the run may spend, so only its rows and jobs end it.
    watched = Limits(limits.rows) if config.rehearsal else limits
    rules = StopRules(watched, state, width, question.values_only_fall, bases)
    return Parts(objective, meter, budget, ranker, estimator, state, context, rules)
