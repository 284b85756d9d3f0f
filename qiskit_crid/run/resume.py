"""Takes in what a checkpoint holds from searches with other settings."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_crid.measurement.bases import Bases
from qiskit_crid.measurement.readings import Readings
from qiskit_crid.measurement.states import by_state
from qiskit_crid.metering.entry import Entry
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.meter import Meter
from qiskit_crid.metering.product import PRODUCT
from qiskit_crid.run.limits import Limits
from qiskit_crid.run.question import Question
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.strategy.state import SearchState
from qiskit_crid.strategy.steps import Answer
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.ties import first_lowest

# The improvement in the normalized value that shows a stored final job was not at its best
# controls. It is well above that job's shot noise.
_CLEARLY_BETTER = 0.01


def check_room(limits: Limits, journal: Journal) -> None:
    """Refuse limits that the stored jobs have already passed."""
    paid = [entry for entry in journal.entries if entry.bits is not None]
    rows = sum(len(entry.request) for entry in paid)
    if rows > limits.rows or len(paid) > (limits.max_jobs or len(paid)):
        raise ValueError(
            f"budget and max_jobs count the whole run, and must cover the {rows} evaluations in "
            f"{len(paid)} jobs that the checkpoint already holds"
        )


def load_earlier(
    entries: list[Entry], meter: Meter, digest: str, state: SearchState, bases: Bases
) -> Readings | None:
    """Give the search the delivered jobs. Returns the final job's rows, if that came last.

    Args:
        digest: Of this run's ansatz. Shots of another count only as bitstrings.
    """
    final: list[Readings] = []
    for job, entry in enumerate(entries, start=1):
        if entry.kind == "calibration" or entry.bits is None:
            continue
        if entry.circuit != digest:
            if entry.request.bases is None:
                state.pool.add(entry.bits, job)
            state.product_rows += len(entry.request) * (entry.circuit == PRODUCT)
            continue
        readings = meter.readings(entry, entry.request)
        state.take(by_state(bases, readings), job)
        unshifted = readings[np.flatnonzero(entry.request.shifts == 0)]
        if len(unshifted) and len(states := by_state(bases, unshifted)):
            state.earlier.append(states)
        final = [*final, unshifted] if entry.kind == "final" else []
    return by_state(bases, Readings.join(final)) if final else None


def answered_another(
    journal: Journal, question: Question[Any], final: Readings, context: OuterContext
) -> bool:
    """Whether `run` would mistake a sweep's final job for one at the best controls."""
    if question.settings is not None:
        return False
    stage = max(entry.stage for entry in journal.entries if entry.kind == "final")
    if stage in journal.questions:
        return journal.questions[stage] != question.title
    # Before version 3 the question was not stored, and has to be told from the rows.
    if journal.ending is not None and journal.ending.limits.get("answers", 1) != 1:
        return True
    # A sweep's search and its final job both begin at the first setting. A run ends at the controls
    # that it began with only if it has no reason to leave them.
    first = next(e for e in journal.entries if e.stage == stage and e.kind != "calibration")
    controls = final.request.controls[0]
    if (first.request.controls[0] != controls).any():
        return False
    if context.minimax:
        return not np.allclose(controls, context.objective.box.middle)
    state = final.correlators[0]
    lowest = context.control_search.solve(state)[1]
    return bool(lowest < state @ context.objective.weights(controls) - _CLEARLY_BETTER)


def finished_answers(
    final: Readings, objective: Objective, settings: Floats | None, state_dependent: bool
) -> list[Answer]:
    """The answers that a stored final job measured; none if it was for other settings."""
    request = final.request
    keys = np.hstack([request.points, request.controls])
    repeats = [final[np.flatnonzero((keys == key).all(axis=1))] for key in np.unique(keys, axis=0)]
    wanted = request.controls[:1] if settings is None else settings
    if not (wanted == request.controls[0]).all(axis=1).any():
        return []
    answers = []
    for controls in wanted:
        anywhere = settings is not None and not state_dependent
        own = [rows for rows in repeats if (rows.request.controls[0] == controls).all()]
        # A sweep with X or Y terms gives each setting a state, which luck must not replace.
        usable = repeats if anywhere and (objective.terms.diagonal or not own) else own
        if not usable:
            return []
        values = np.array([objective.values(rows, controls).mean() for rows in usable])
        rows = usable[first_lowest(values)]
        answers.append(Answer(rows.request.points[0], controls, float(values.min()), rows))
    return answers
