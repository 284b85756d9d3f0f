"""The commands and their flags."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from qiskit_crid.cli.console import PROGRAM, Exit, note
from qiskit_crid.cli.controls import DEFAULT_STEPS
from qiskit_crid.cli.demo import demo
from qiskit_crid.cli.front import front
from qiskit_crid.cli.problems import add_problem_flags
from qiskit_crid.cli.report.command import report
from qiskit_crid.cli.solve import solve
from qiskit_crid.cli.text import backends_text
from qiskit_crid.run.limits import CEILING, ROTATED_CEILING
from qiskit_crid.util.extras import package_version

MOST_SHOTS = 100_000
MOST_REPS = 100
_EXIT_CODES = (
    "exit codes: 0 done, 1 the run failed, 2 bad input, 3 no feasible sample, 4 stopped at the "
    "QPU cap, 5 an output could not be written, 130 interrupted"
)


def make_parser() -> ArgumentParser:
    """The parser of every command. Abbreviated flags are off, as a new flag could break them."""
    parser = ArgumentParser(
        prog=PROGRAM,
        description="Bilevel quantum optimization: choose the controls and the bitstring from "
        f"the same shots. Start with `{PROGRAM} demo`.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"{PROGRAM} {package_version(PROGRAM)}"
    )
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, run: Callable[[Namespace], Exit], purpose: str) -> ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        added = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    _add_backend(command("demo", demo, "solve a Max-Cut and check it by enumeration").add_argument)
    _add_run(command("solve", solve, "find the best controls and solution for a file"), "solve")
    _add_run(command("sweep", solve, "find the best solution at each setting of controls"), "sweep")
    _add_run(command("front", front, "find the trade-offs between objectives"), "front")

    page = command("report", report, "turn a saved result into one HTML page")
    page.add_argument("result", metavar="RESULT", help="a file written by --save")
    page.add_argument("-o", "--output", metavar="PAGE", help="default: RESULT, ending in .html")

    _add_backends_file(command("backends", _backends, "list the backend profiles").add_argument)

    study = command("reproduce", _reproduce, "repeat the paper's experiments")
    study.add_argument("--quick", action="store_true", help="run a small version")
    study.add_argument(
        "-o", "--output", metavar="DIR", default="reproduction", help="default: %(default)s"
    )
    where = study.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=_whole(1), help="default: one for each core")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on")
    return parser


def _add_run(parser: ArgumentParser, command: str) -> None:
    files = "FILE [FILE ...]" if command == "front" else "FILE"
    parser.usage = f"%(prog)s {files} [options]"
    parser.epilog = _EXIT_CODES
    parser.set_defaults(worst_case=False, save=None, csv=None)
    if command == "front":
        holds = "a file for each objective, one LP or MPS file with several, or a table of returns"
        parser.add_argument("files", metavar="FILE", nargs="+", help=holds)
    else:
        holds = "a graph, QUBO, Pauli list, LP, MPS, table, xyz or FCIDUMP"
        parser.add_argument("file", metavar="FILE", help=holds)
    add_problem_flags(parser, command, _whole(1))

    add = parser.add_argument_group("controls").add_argument
    forms = "a range to search (t=0:3) or a fixed value (t=1)"
    if command == "front":
        forms = "a fixed value (t=1)"
    if command == "sweep":
        forms = f"{DEFAULT_STEPS} even steps (t=0:3), some other count (t=0:3:7), a list "
        forms += "(t=0,0.5,2) or a fixed value (t=1)"
    forms += "; repeatable"
    if command != "front":
        forms += ". In an xyz file, NAME is a bond (1-2, O-H) or an angle (H-O-H)"
    add("--control", metavar="NAME=...", action="append", default=[], help=forms)
    if command == "solve":
        add("--worst-case", action="store_true", help="find the worst controls, not the best")

    add = parser.add_argument_group("run").add_argument
    _add_backend(add)
    _add_backends_file(add)
    until = f"default: until more stop helping, and at most {CEILING}"
    until += f", or {ROTATED_CEILING} and up with X or Y terms"
    add("--budget", metavar="N", type=_whole(1), help=f"evaluations ({until})")
    add("--max-jobs", metavar="N", type=_whole(1), help="fit the budget into this many jobs")
    add(
        "--patience", metavar="N", type=_whole(1), help="stop after N jobs that find nothing better"
    )
    add("--max-seconds", metavar="S", type=float, help="stop searching after this long")
    shots = _whole(1, MOST_SHOTS)
    add("--shots", metavar="N", type=shots, default=256, help="per evaluation (default: 256)")
    add("--seed", metavar="N", type=_whole(0), help="repeat a simulated run exactly")
    add("--qaoa", metavar="REPS", type=_whole(1, MOST_REPS), help="use QAOA of this depth, not VQE")
    add("--mixer", choices=("x", "xy"), help="QAOA's mixer; xy keeps a fixed count of ones")
    add("--cvar", metavar="FRACTION", type=float, help="optimize this best fraction of the shots")
    add("--mitigate-readout", action="store_true", help="calibrate and correct readout errors")
    checks = "0 skips the classical check that follows the last shot"
    if command == "solve":
        checks += "; with --aux, K is the most exact solves of the follower"
    add("--verify", metavar="K", type=_whole(0), help=checks)
    add("--verify-seconds", metavar="S", type=float, help="give that check this much time")
    add("--checkpoint", metavar="PATH", help="keep every job here; run again to continue")
    add("--dry-run", action="store_true", help="show the cost, and submit nothing")

    parser.set_defaults(subspace=False, size=None, levels=None, counts=None)
    if command != "front":
        title = "sample-based diagonalization of a molecule (each flag chooses it)"
        add = parser.add_argument_group(title).add_argument
        add("--subspace", action="store_true", help="the default above 8 active orbitals")
        add("--size", metavar="N", type=_whole(1), help="the most determinants")
        add("--levels", metavar="N", type=_whole(1), help="how many of the lowest states to find")
        add("--counts", metavar="PATH", help="JSON counts, taken at FILE's shape; sends no job")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    if command != "solve":
        add("--csv", metavar="PATH", help="write a row for each setting or point")
    add("--save", metavar="PATH", help=f"write the whole result as JSON, for `{PROGRAM} report`")


def _add_backend(add: Callable[..., object]) -> None:
    add("--backend", metavar="NAME", default="aer", help=f"see `{PROGRAM} backends` (default: aer)")


def _add_backends_file(add: Callable[..., object]) -> None:
    add("--backends-file", metavar="PATH", help="default: ./backends.toml, if there is one")


def _whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if text.strip().isdecimal() and least <= int(text) <= most:
            return int(text)
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ArgumentTypeError(f"must be a whole number {span}, got {text!r}")

    return parse


def _backends(args: Namespace) -> Exit:
    print(backends_text(args.backends_file))
    return Exit.OK


def _reproduce(args: Namespace) -> Exit:
    from qiskit_crid.cli.reproduction import reproduce

    options = {"quick": args.quick, "workers": args.workers, "cluster": args.cluster}
    print(reproduce(args.output, **options), end="")
    note(f"The tables, runs and figures are in {args.output}")
    return Exit.OK
