"""The `solve` and `sweep` commands: one problem from one file."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial

from qiskit_crid.backends.opening import open_backend
from qiskit_crid.cli import documents, text
from qiskit_crid.cli.console import Exit
from qiskit_crid.cli.problems import Loaded, load
from qiskit_crid.cli.running import (
    check_flags,
    checks_of,
    exit_for,
    limits_of,
    make_optimizer,
    or_partial,
    save_and_print,
    subspace_of,
)
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.util.files import write_atomically


def solve(args: Namespace) -> Exit:
    """Check everything, run, and save and print whatever was found."""
    check_flags(args, [args.file])
    loaded = load(args)
    grid = loaded.controls.grid() if args.command == "sweep" else None
    inner = subspace_of(args, loaded.model)
    with open_backend(args.backend, args.backends_file) as backend:
        optimizer = make_optimizer(args, backend, inner)
        if args.dry_run:
            plan = optimizer.plan(loaded.problem, controls=grid, **limits_of(args))
            as_json = documents.plan_json(args.command, loaded, plan)
            print(as_json if args.json else text.plan_text(loaded, plan))
            return Exit.OK
        run: Callable[..., BilevelResult | SweepResult] = (
            optimizer.run if grid is None else partial(optimizer.sweep, controls=grid)
        )
        found = or_partial(lambda: run(loaded.problem, **limits_of(args), **checks_of(args)))
        results = [found] if isinstance(found, BilevelResult) else found
        # Before the backend closes, which can take long enough for a second Ctrl-C.
        return save_and_print(
            args,
            exit_code(results),
            found.save,
            lambda path: write_atomically(path, documents.sweep_csv(loaded, results)),
            lambda: _shown(args, loaded, results),
        )


def exit_code(results: Sequence[BilevelResult]) -> Exit:
    feasible = all(result.view.feasible for result in results)
    return exit_for(results[0].status, feasible=feasible)


def _shown(args: Namespace, loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    if args.json:
        return documents.results_json(args.command, loaded, results)
    if args.command == "sweep":
        return text.sweep_text(loaded, results)
    return text.solve_text(loaded, results[0])
