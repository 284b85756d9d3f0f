"""What the commands that spend shots share: their flags, their optimizer and their ending."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.backends.opening import Backend
from qiskit_crid.cli.console import Exit, complain, note
from qiskit_crid.cli.files import check_output, save
from qiskit_crid.models.readers.input_file import opened
from qiskit_crid.models.readers.source import ContentError
from qiskit_crid.optimizer import BilevelOptimizer
from qiskit_crid.questions.subspace.settings import Subspace
from qiskit_crid.result.records import Status
from qiskit_crid.result.results import RunError

_Result = TypeVar("_Result")
_EXITS = {"failed": Exit.FAILED, "cap": Exit.CAP, "interrupted": Exit.INTERRUPTED}

# File endings that --save refuses, since it writes JSON, and how to get such a file instead.
_NOT_JSON = {
    **dict.fromkeys((".html", ".htm", ".pdf", ".png", ".svg"), "make a page of it with `report`"),
    **dict.fromkeys((".csv", ".xlsx"), "get the table of a sweep or a front with --csv"),
}


def check_flags(args: Namespace, inputs: Sequence[str]) -> None:
    """Refuse flags that contradict each other, and outputs that would overwrite anything."""
    if args.mitigate_readout and args.cvar is not None:
        raise ValueError("--mitigate-readout corrects the mean of all shots: leave out --cvar")
    if args.mixer is not None and args.qaoa is None:
        raise ValueError("--mixer is for QAOA: add --qaoa REPS")
    if args.save is not None and (ending := Path(args.save).suffix.lower()) in _NOT_JSON:
        raise ValueError(
            f"--save writes JSON, and {args.save} would pass for another kind of file; end its "
            f"name in .json, and {_NOT_JSON[ending]}"
        )
    for path in inputs:
        kept = {"the input": path, "the backends file": args.backends_file or "backends.toml"}
        kept |= {"the AUX file": args.aux, "the counts": args.counts}
        for flag, role, output in (
            ("--checkpoint", "the checkpoint", args.checkpoint),
            ("--save", "the saved result", args.save),
            ("--csv", "the table", args.csv),
        ):
            if output is not None:
                check_output(flag, output, kept, appended=flag == "--checkpoint")
                kept[role] = output


def subspace_of(args: Namespace, model: str) -> Subspace | None:
    """The subspace method, if any of its flags is given."""
    given = [
        f"--{name}" for name in ("subspace", "size", "levels", "counts") if getattr(args, name)
    ]
    if not given:
        return None
    if model != "molecule":
        raise ValueError(f"{given[0]} is for a molecule, in an xyz or FCIDUMP file; leave it out")
    samples = None if args.counts is None else _read_counts(args.counts)
    return Subspace(args.size, levels=args.levels or 1, samples=samples)


def _read_counts(path: str) -> dict[str, int]:
    """A JSON object from bitstrings to counts, as `json.dump(bits.get_counts(), file)` writes."""
    with opened(path, None) as file:
        try:
            counts = json.loads(file.text)
        except (ValueError, RecursionError):
            counts = None
        if not isinstance(counts, dict):
            raise ContentError(
                None, 'counts must be a JSON object, such as {"0101": 98, "1010": 2}'
            )
    return counts


def make_optimizer(
    args: Namespace, backend: Backend, inner: Subspace | None = None
) -> BilevelOptimizer:
    return BilevelOptimizer(
        backend.sampler,
        inner=inner,
        pass_manager=backend.pass_manager,
        ansatz=None if args.qaoa is None else QAOA(args.qaoa, mixer=args.mixer or "x"),
        shots=args.shots,
        seed=args.seed,
        cvar=args.cvar,
        mitigate_readout=args.mitigate_readout,
    )


def limits_of(args: Namespace) -> dict[str, Any]:
    """The arguments that a run and its plan share."""
    names = "budget", "max_jobs", "patience", "max_seconds", "checkpoint"
    return {name: getattr(args, name) for name in names}


def checks_of(args: Namespace) -> dict[str, Any]:
    """The arguments that limit the classical work after the last shot."""
    return {"verify": args.verify, "verify_seconds": args.verify_seconds}


def or_partial(run: Callable[[], _Result]) -> _Result:
    """A run's result, or the partial one if it failed after finding any."""
    try:
        return run()
    except RunError as error:
        if error.result is None:
            raise
        complain(error)
        return cast("_Result", error.result)


def exit_for(status: Status, *, feasible: bool) -> Exit:
    """Why a run stopped early, or else whether it found something feasible."""
    return _EXITS.get(status, Exit.OK if feasible else Exit.INFEASIBLE)


def save_and_print(
    args: Namespace,
    ending: Exit,
    write_result: Callable[[str], None],
    write_table: Callable[[str], None],
    show: Callable[[], str],
) -> Exit:
    """Write the output files, print the answer even if that failed, and give the exit code.

    The files come first, as printing can block on a pager.
    """
    saving = Exit.OK
    try:
        for path, write in ((args.save, write_result), (args.csv, write_table)):
            if path is not None:
                saving = max(saving, save(path, write))
    finally:
        print(show())
    if ending == Exit.INFEASIBLE:
        note("No feasible sample was found; raise --budget.")
    elif ending != Exit.OK and args.checkpoint is not None:
        note(f"The shots so far are in {args.checkpoint}; run again with it to continue.")
    return max(ending, saving)
