"""`solve` and `sweep`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial

from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.backends.opening import open_backend
from qiskit_crid.cli import documents, text
from qiskit_crid.cli.console import Exit, complain, note
from qiskit_crid.cli.files import check_output, save
from qiskit_crid.cli.problems import Loaded, load
from qiskit_crid.optimizer import BilevelOptimizer
from qiskit_crid.result.results import BilevelResult, RunError, SweepResult
from qiskit_crid.util.files import write_atomically

_EXITS = {"failed": Exit.FAILED, "cap": Exit.CAP, "interrupted": Exit.INTERRUPTED}


def solve(args: Namespace) -> Exit:
    """Check everything, run, and hand over whatever was found."""
    _check_flags(args)
    loaded = load(args)
    problem, limits = loaded.problem, {"budget": args.budget, "max_jobs": args.max_jobs}
    grid = loaded.controls.grid() if args.command == "sweep" else None
    with open_backend(args.backend, args.backends_file) as backend:
        optimizer = BilevelOptimizer(
            backend.sampler,
            pass_manager=backend.pass_manager,
            ansatz=None if args.qaoa is None else QAOA(args.qaoa),
            shots=args.shots,
            seed=args.seed,
            cvar=args.cvar,
            mitigate_readout=args.mitigate_readout,
        )
        limits |= {"patience": args.patience, "max_seconds": args.max_seconds}
        if args.dry_run:
            plan = optimizer.plan(problem, controls=grid, checkpoint=args.checkpoint, **limits)
            as_json = documents.plan_json(args.command, loaded, plan)
            print(as_json if args.json else text.plan_text(loaded, plan))
            return Exit.OK
        run = optimizer.run if grid is None else partial(optimizer.sweep, controls=grid)
        results = attempt(lambda: run(problem, checkpoint=args.checkpoint, **limits))
        # Before the backend closes, which can take long enough for a second Ctrl-C.
        return _hand_over(args, loaded, results)


def attempt(run: Callable[[], BilevelResult | SweepResult]) -> Sequence[BilevelResult]:
    """A run's results, or the partial ones if it failed after finding any."""
    try:
        found = run()
    except RunError as error:
        if error.result is None:
            raise
        complain(error)
        found = error.result
    return [found] if isinstance(found, BilevelResult) else found


def exit_code(results: Sequence[BilevelResult]) -> Exit:
    """Why a run stopped early, or else whether it found something feasible."""
    feasible = all(result.best is None or result.best.feasible for result in results)
    return _EXITS.get(results[0].status, Exit.OK if feasible else Exit.INFEASIBLE)


def _check_flags(args: Namespace) -> None:
    if args.mitigate_readout and args.cvar is not None:
        raise ValueError("--mitigate-readout corrects the mean of all shots: leave out --cvar")
    kept = {"the input": args.file, "the backends file": args.backends_file or "backends.toml"}
    kept["the AUX file"] = args.aux
    if args.checkpoint is not None:
        check_output("--checkpoint", args.checkpoint, kept, appended=True)
    for flag, path in (("--save", args.save), ("--csv", args.csv)):
        if path is not None:
            check_output(flag, path, kept | {"the checkpoint": args.checkpoint})


def _hand_over(args: Namespace, loaded: Loaded, results: Sequence[BilevelResult]) -> Exit:
    """Save first, as printing can block on a pager; print whatever becomes of the saving."""
    ending, saving = exit_code(results), Exit.OK
    try:
        if args.save is not None:
            saving = save(args.save, results[0].save)
        elif args.csv is not None:
            table = documents.sweep_csv(loaded, results)
            saving = save(args.csv, partial(write_atomically, text=table))
    finally:
        if args.json:
            print(documents.results_json(args.command, loaded, results))
        elif args.command == "sweep":
            print(text.sweep_text(loaded, results))
        else:
            print(text.solve_text(loaded, results[0]))
    if ending == Exit.INFEASIBLE:
        note("No feasible sample was found; raise --budget.")
    elif ending != Exit.OK and args.checkpoint is not None:
        note(f"The shots so far are in {args.checkpoint}; run again with it to continue.")
    return max(ending, saving)
