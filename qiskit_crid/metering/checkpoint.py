"""Opens the journal of a call, and takes a resumed run back to its device and qubits."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

from qiskit_crid.backends import machines
from qiskit_crid.backends.compiling import laid_out, moved, uses_broken_coupler
from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.journal import FileJournal, Journal
from qiskit_crid.metering.sources import RehearsalSource, Source, sampled_source
from qiskit_crid.util.files import FilePath

_logger = logging.getLogger(__name__)

# For each sampler with a cap, the jobs of all its calls of `evaluate`.
_evaluations: WeakKeyDictionary[object, Journal] = WeakKeyDictionary()


@contextlib.contextmanager
def open_checkpoint(
    path: FilePath | None, identity: Callable[[str], Identity], source: Source
) -> Iterator[tuple[Journal, Source]]:
    """A run's journal, and the source to go on with. `identity` is given the kind of machine."""
    if path is None:
        yield Journal(), source
        return
    with contextlib.closing(FileJournal(path, identity(source.machine))) as journal:
        if journal.machine is not None:
            _check_machine(journal, source, f"the checkpoint {path}")
        yield journal, _as_before(source, journal)


def stored_circuits(path: FilePath | None, identity: Callable[[str], Identity]) -> set[str]:
    """The digests of the circuits in a checkpoint, which is only read.

    Raises:
        OtherProblemError: The checkpoint is of another problem.
    """
    if path is None or not Path(path).exists():
        return set()
    with contextlib.closing(FileJournal(path, identity(""))) as journal:
        return {entry.circuit for entry in journal.entries}


def evaluation_journal(source: Source, seed: int) -> Journal:
    """The journal of one `evaluate`. Under a cap they share one, so that it bounds their sum."""
    if source.adapter.max_qpu_seconds is None:
        return Journal(seed=seed)
    journal = _evaluations.setdefault(source.adapter.owner, Journal())
    journal.begin_stage(journal.stage + 1, seed)
    return journal


def rehearsal_journal(journal: Journal, real: Source, rehearsal: RehearsalSource) -> Journal:
    """A copy that writes nothing, in which jobs that were left in flight have arrived."""
    entries = [replace(entry) for entry in journal.entries]
    for entry in entries:
        if real.adapter.remote and entry.job_id and entry.bits is None and not entry.failed:
            rehearsal.collect(entry, rehearsal.submit(entry, 0))
    ending = journal.ending
    if ending is not None and ending.limits.get("shots") == real.shots:
        ending = replace(ending, limits={**ending.limits, "shots": rehearsal.shots})
    return Journal(
        stage=journal.stage,
        seed=journal.seed,
        entries=[entry for entry in entries if entry.bits is not None],
        resumed=journal.resumed,
        ending=ending,
        questions=dict(journal.questions),
    )


def _check_machine(journal: Journal, source: Source, what: str) -> None:
    adapter, stored = source.adapter, journal.machine
    names = {entry.backend for entry in journal.entries}
    # Version 1 took a mock for a device, and a wrapper or another provider for a simulator.
    if stored == machines.DEVICE and names and all(name.startswith("mock_") for name in names):
        stored = machines.MOCK
    mistaken = (
        stored == machines.simulator_kind(adapter)
        and source.machine in (machines.DEVICE, machines.MOCK, machines.OTHER_BACKEND)
        and names <= {adapter.name, type(adapter.sampler).__name__}
        and any(entry.qubits is None for entry in journal.entries)
    )
    origin = f" ({', '.join(sorted(names))})" if names else ""
    if stored != source.machine and not mistaken:
        raise ValueError(
            f"{what} holds results of {stored}{origin}, and this run uses {source.machine} "
            f"({adapter.name}); choose another path"
        )
    unsure = machines.is_opaque(adapter) or source.machine == machines.OTHER_BACKEND
    if unsure and names - {adapter.name}:
        warnings.warn(
            f"{what} holds shots of {', '.join(sorted(names))}, which will be used as if they came "
            f"from {adapter.name}; if one is a simulator and the other is not, choose another path",
            stacklevel=6,
        )


def _as_before(source: Source, journal: Journal) -> Source:
    """The source on the device and qubits of the last job, as far as those are ours to choose."""
    last = next((entry for entry in reversed(journal.entries) if entry.refusal is None), None)
    if last is None or source.shots is None:
        return source
    template, shots = source.template, source.shots
    adapter, compiler = moved(
        source.adapter, source.pass_manager, template.circuit.num_qubits, last.backend
    )
    if adapter is not source.adapter:
        source = sampled_source(template, adapter, shots, compiler)
    if adapter.remote and last.backend != adapter.name:
        _logger.warning("the run began on %s and now moves to %s", last.backend, adapter.name)
    # Another ansatz is better laid out afresh.
    alike = [e for e in journal.entries if (e.backend, e.circuit) == (adapter.name, source.digest)]
    if alike and (layout := alike[-1].layout) and layout != source.layout:
        held = laid_out(adapter, compiler, layout, unless_set=True)
        if held is not None:
            before = sampled_source(template, adapter, shots, held)
            if not uses_broken_coupler(before.compiled, adapter):
                return before
            _logger.warning("a coupler that the run used is now broken: moving to other qubits")
    return source
