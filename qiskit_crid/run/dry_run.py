"""Counts what a run would still buy, by rehearsing it.

On random bits a search never converges, which gives the most that it may spend. A run that stops by
itself is rehearsed again on an ideal simulator, which gives what it is likely to spend.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit_crid.metering.bill import Bill
from qiskit_crid.metering.checkpoint import open_checkpoint, rehearsal_journal
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.sources import (
    CannotSimulateError,
    RehearsalSource,
    SimulatedRehearsalSource,
    Source,
)
from qiskit_crid.metering.usage import Usage
from qiskit_crid.outer import Envelope
from qiskit_crid.result.plan import Plan
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.execute import rehearse
from qiskit_crid.transpile.compile import two_qubit_depth
from qiskit_crid.util.files import FilePath

# The likely cost is given up once its simulation would take longer than this, by an estimate.
_SECONDS_OF_SIMULATION = 10.0


def dry_run(
    config: RunConfig[Any], checkpoint: FilePath | None, seed_for: Callable[[Journal], int]
) -> Plan:
    """The plan of a run. `seed_for` gives the seed that the real run would go on with."""
    path = checkpoint if checkpoint is not None and Path(checkpoint).exists() else None
    with open_checkpoint(path, config.question.identity, config.source) as (stored, source):
        random_bits = RehearsalSource(source)
        journal = rehearsal_journal(stored, source, random_bits)
    stored_jobs = len(journal.entries)
    seed = seed_for(journal) if journal.resumed else 0
    most = _still_to_buy(replace(config, source=random_bits, rehearsal=True), source, journal, seed)
    limits = config.limits
    stops_by_itself = most.jobs > 0 and (limits.budget is None or limits.patience is not None)
    stops_by_itself &= not config.question.single_request
    if most.jobs:
        source.warn_if_slow(most.evaluations)
    return Plan(
        backend=source.adapter.name,
        evaluations=most.evaluations,
        jobs=most.jobs,
        shots=most.shots,
        two_qubit_depth=two_qubit_depth(source.compiled),
        qpu_seconds=source.qpu_seconds(most.jobs, most.shots),
        max_qpu_seconds=source.adapter.max_qpu_seconds,
        at_most=stops_by_itself or (most.jobs > 0 and limits.max_seconds is not None),
        stored_jobs=stored_jobs,
        stored_qpu_seconds=Bill(source.adapter.provider, stored).seconds or 0.0,
        likely=_likely(config, source, stored, seed, most) if stops_by_itself else None,
    )


def _likely(
    config: RunConfig[Any], source: Source, stored: Journal, seed: int, most: Usage
) -> Usage | None:
    """What the run buys on an ideal simulator or, if that takes too long, what is typical."""
    if source.shots is None:
        return None
    # The warnings of this simulation are not the run's, and nor is its time on the clock.
    with warnings.catch_warnings(action="ignore"):
        try:
            ideal = SimulatedRehearsalSource(source, _SECONDS_OF_SIMULATION)
            config = replace(config, source=ideal, limits=replace(config.limits, max_seconds=None))
            return _still_to_buy(config, source, rehearsal_journal(stored, source, ideal), seed)
        except CannotSimulateError:
            return _typical(config, source, stored, most)


def _typical(config: RunConfig[Any], source: Source, stored: Journal, most: Usage) -> Usage | None:
    """What the question says of a default run from the start, if it knows."""
    is_default = config.limits.budget is None and isinstance(config.outer, Envelope)
    rows = config.question.typical_rows(source)
    if rows is None or stored.entries or not is_default:
        return None
    rows = min(rows, most.evaluations)
    shots = rows * source.shots_taken
    return Usage(rows, shots, most.jobs, source.qpu_seconds(most.jobs, shots))


def _still_to_buy(config: RunConfig[Any], real: Source, journal: Journal, seed: int) -> Usage:
    """What a rehearsal uses beyond the jobs that its journal already holds."""
    held = list(journal.entries)
    usage = rehearse(config, journal, seed)
    rows = max(usage.evaluations - sum(len(entry.request) for entry in held), 0)
    jobs = max(usage.jobs - len(held), 0)
    shots = rows * real.shots_taken
    return Usage(rows, shots, jobs, real.qpu_seconds(jobs, shots))
