"""The `front` command: the trade-offs between several objectives."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from qiskit_crid.backends.opening import open_backend
from qiskit_crid.cli import documents, text
from qiskit_crid.cli.console import Exit
from qiskit_crid.cli.controls import Controls
from qiskit_crid.cli.problems import Loaded, load, selected
from qiskit_crid.cli.running import (
    check_flags,
    checks_of,
    exit_for,
    limits_of,
    make_optimizer,
    or_partial,
    save_and_print,
)
from qiskit_crid.models.objectives import MOST_OBJECTIVES, Problems
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.check import check_json
from qiskit_crid.result.front import Front, front_rows, summary_rows

# The most points that are printed. --csv and --json hold every point.
_ROWS_SHOWN = 40


def front(args: Namespace) -> Exit:
    """Check everything, run, and save and print whatever was found."""
    if len(args.files) > MOST_OBJECTIVES:
        raise ValueError(f"front takes at most {MOST_OBJECTIVES} files, got {len(args.files)}")
    check_flags(args, args.files)
    loaded = [load(args, path) for path in args.files]
    if loaded[0].returns is None:
        used = {name for one in loaded for name in one.controls.values}
        Controls.parse(args.control, sweep=False).check_names(used, "the files")
    problems = _objectives(args.files, loaded)
    first = loaded[0]
    with open_backend(args.backend, args.backends_file) as backend:
        optimizer = make_optimizer(args, backend)
        if args.dry_run:
            plan = optimizer.plan(problems, front=True, **limits_of(args))
            as_json = documents.plan_json(args.command, first, plan)
            print(as_json if args.json else text.plan_text(first, plan))
            return Exit.OK
        found = or_partial(lambda: optimizer.front(problems, **limits_of(args), **checks_of(args)))
        return save_and_print(
            args,
            exit_for(found.status, feasible=bool(found.solutions)),
            found.save,
            found.to_csv,
            lambda: _json(first, found) if args.json else _text(first, found),
        )


def _objectives(paths: list[str], loaded: list[Loaded]) -> Problems:
    """A portfolio, one file's objectives, or each file's problem under the file's name."""
    if loaded[0].objectives:
        return loaded[0].objectives
    problems = [one.problem for one in loaded if isinstance(one.problem, BilevelProblem)]
    portfolios = sum(one.returns is not None for one in loaded)
    if portfolios == len(loaded) == 1:
        return problems[0]
    if portfolios or len(problems) < 2:
        raise ValueError(
            "front takes one table of returns, or else a file for each of two or more objectives"
        )
    names = [Path(path).stem for path in paths]
    if len(set(names)) < len(names):
        names = paths
    if len(set(names)) < len(names):
        raise ValueError("each objective must have a file of its own, got one file twice")
    printable = [name.encode(errors="backslashreplace").decode() for name in names]
    return dict(zip(printable, problems, strict=True))


def _text(loaded: Loaded, found: Front) -> str:
    table = front_rows(found, _ROWS_SHOWN) if len(found) else []
    return text.table_text(loaded, found.check, table, summary_rows(found, _ROWS_SHOWN))


def _json(loaded: Loaded, found: Front) -> str:
    named = zip(found.objectives, found.senses, strict=True)
    points = [
        {
            "values": values,
            "bitstring": one.bitstring,
            "selected": selected(one),
            "assignment": list(one.assignment.values()),
            **loaded.figures(one),
        }
        for values, one in zip(found.values.tolist(), found.solutions, strict=True)
    ]
    objectives = [{"name": name, "sense": sense} for name, sense in named]
    body = documents.run_fields(found) | {"objectives": objectives, "points": points}
    return documents.as_json("front", loaded, body | {"check": check_json(found.check)})
