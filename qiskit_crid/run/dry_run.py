"""Counts what a run would still buy, by running it on random bits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit_crid.backends.adapter import estimated_qpu_seconds
from qiskit_crid.metering.bill import Bill
from qiskit_crid.metering.checkpoint import open_checkpoint, rehearsal_journal
from qiskit_crid.metering.journal import Journal
from qiskit_crid.metering.sources import RehearsalSource
from qiskit_crid.result.plan import Plan
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.execute import rehearse
from qiskit_crid.transpile.compile import two_qubit_depth
from qiskit_crid.util.files import FilePath


def dry_run(
    config: RunConfig[Any], checkpoint: FilePath | None, seed_for: Callable[[Journal], int]
) -> Plan:
    """The plan of a run. `seed_for` gives the seed that the real run would go on with."""
    path = checkpoint if checkpoint is not None and Path(checkpoint).exists() else None
    with open_checkpoint(path, config.question.identity, config.source) as (stored, source):
        dice = RehearsalSource(source)
        journal = rehearsal_journal(stored, source, dice)
    held = list(journal.entries)
    seed = seed_for(journal) if journal.resumed else 0
    usage = rehearse(replace(config, source=dice, rehearsal=True), journal, seed)
    rows = max(usage.evaluations - sum(len(entry.request) for entry in held), 0)
    jobs, shots = max(usage.jobs - len(held), 0), rows * source.shots_taken
    limits = config.limits
    may_stop = limits.budget is None or bool(limits.patience or limits.max_seconds)
    return Plan(
        backend=source.adapter.name,
        evaluations=rows,
        jobs=jobs,
        shots=shots,
        two_qubit_depth=two_qubit_depth(source.compiled),
        qpu_seconds=estimated_qpu_seconds(jobs, shots),
        max_qpu_seconds=source.adapter.max_qpu_seconds,
        at_most=may_stop and jobs > 0,
        stored_jobs=len(held),
        stored_qpu_seconds=Bill(source.adapter.provider, stored).seconds or 0.0,
    )
