"""From a file and the flags that describe it to a problem."""

from __future__ import annotations

import csv
import math
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from qiskit_crid import models
from qiskit_crid.cli.aversions import default_aversions
from qiskit_crid.cli.console import note
from qiskit_crid.cli.controls import Controls
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.models.readers.detect import FORMAT_NAMES
from qiskit_crid.models.readers.input_file import InputFile, opened
from qiskit_crid.models.readers.molecules import Chemistry
from qiskit_crid.models.readers.problem import (
    FORMATS,
    MODELS,
    TIES,
    build_problem,
    find_format,
    state_problem,
)
from qiskit_crid.models.readers.returns import Returns, parse_returns
from qiskit_crid.models.readers.statement import check_size
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution
from qiskit_crid.util.checks import Sense, counted

_AVERSION = "risk_aversion"
_PORTFOLIO_FLAGS = ("assets", "percent", "prices", "columns")


@dataclass(frozen=True)
class Loaded:
    """A problem, and what is needed to word its answer.

    Attributes:
        size: Its size, in the model's own words.
        returns: A portfolio's data.
        objectives: For a file with several, the problem of each. `problem` is then the first.
    """

    model: str
    size: str
    problem: BilevelProblem | LeaderFollowerProblem
    controls: Controls
    returns: Returns | None = None
    objectives: dict[str, BilevelProblem] = field(default_factory=dict)

    @property
    def senses(self) -> dict[str, Sense]:
        """The direction of the bitstring, and of the controls."""
        if isinstance(self.problem, LeaderFollowerProblem):
            return {"sense": self.problem.follower.sense, "outer_sense": self.problem.sense}
        return {"sense": self.problem.sense, "outer_sense": self.problem.outer_sense}

    def figures(self, solution: Solution) -> dict[str, float]:
        """A portfolio's mean return and standard deviation; NaN if it is infeasible."""
        totals = self.problem.description.totals if isinstance(self.problem, BilevelProblem) else ()
        return {one.heading: one.of(solution) if solution.feasible else math.nan for one in totals}


def selected(solution: Solution) -> list[Hashable]:
    """The labels that are set to 1: one side of a cut, the set, or the assets held."""
    return [label for label, bit in solution.assignment.items() if bit]


def add_problem_flags(parser: ArgumentParser, command: str, count: Callable[[str], int]) -> None:
    """Add the flags that `load` reads, apart from the controls. `count` parses a whole number."""
    add = parser.add_argument_group("what FILE holds").add_argument
    default = "default: portfolio for returns or prices, maxcut for a graph"
    add("--model", choices=(*MODELS, "portfolio"), help=default)
    add("--assets", metavar="N", type=count, help="how many assets a portfolio holds")
    add("--columns", metavar="A,B,...", help="the assets to choose from (default: all)")
    aux = "a MibS AUX file, which marks the follower in an MPS file"
    add("--aux", metavar="PATH", help=aux if command == "solve" else f"{aux} (for solve only)")
    if command == "solve":
        ties = "with --aux, whether the follower's ties favour the leader (default: optimistic)"
        add("--ties", choices=TIES, help=ties)
    add("--sheet", metavar="NAME", help="a workbook's sheet (default: the first with data)")

    parser.set_defaults(ties=None, basis=None, charge=None, spin=None, active=None, units=None)
    if command != "front":
        add = parser.add_argument_group("a molecule").add_argument
        add("--basis", metavar="NAME", help="one of PySCF's basis sets (default: sto-3g)")
        add("--charge", metavar="N", type=int, help="the net charge (default: 0)")
        add("--spin", metavar="N", type=int, help="unpaired electrons (default: the fewest)")
        add("--active", metavar="E,O", type=_pair, help="active electrons,orbitals (default: all)")
        add("--units", metavar="NAME", help="bohr, radians or both (default: angstrom,degrees)")

    add = parser.add_argument_group("reading FILE (only if a message asks)").add_argument
    add("--format", metavar="NAME", choices=FORMATS, help="one of %(choices)s")
    add("--encoding", metavar="NAME", help="a code page, such as cp1251")
    add("--percent", action=BooleanOptionalAction, help="whether a return of 1.5 means 1.5%%")
    add("--prices", action="store_true", default=None, help="the table holds prices, not returns")


def _pair(text: str) -> tuple[int, int]:
    if found := re.fullmatch(r"\(? *(\d{1,4})e? *, *(\d{1,4})o? *\)?", text):
        return int(found[1]), int(found[2])
    raise ArgumentTypeError(f"must be ELECTRONS,ORBITALS, such as 10,8, got {text!r}")


def _chemistry(args: Namespace) -> Chemistry:
    # Counts were measured in some orbitals, and the file's shape says which.
    own = args.counts is not None
    return Chemistry(args.basis, args.charge, args.spin, args.active, args.units, own_orbitals=own)


def load(args: Namespace, path: str | None = None) -> Loaded:
    """Read a file, by default `args.file`, say how, and refuse flags that do not fit it."""
    path = args.file if path is None else path
    controls = Controls.parse(getattr(args, "control", []), sweep=args.command == "sweep")
    model = _model(args)
    with opened(path, args.encoding, args.sheet) as file:
        format = "returns" if model == "portfolio" else args.format or find_format(file, model)
        if format == "returns" and model in (None, "portfolio") and not (args.aux or args.ties):
            _chemistry(args).refuse(FORMAT_NAMES[format])
            loaded = _portfolio(args, file, controls)
        else:
            loaded = _problem(args, file, format, controls)
        how = f" ({'; '.join(file.details)})" if file.details else ""
        entries = loaded.model == "qubo" and format in ("edgelist", "csv", "gset")
        kind = "a list of entries" if entries else FORMAT_NAMES[format]
        note(f"Read {path} as {kind}{how}, for {loaded.model}: {loaded.size}")
    return loaded


def _model(args: Namespace) -> str | None:
    """The model that the flags ask for, which outranks whatever the file looks like."""
    model: str | None = args.model
    given = [f"--{name}" for name in _PORTFOLIO_FLAGS if getattr(args, name) is not None]
    if given and model not in (None, "portfolio"):
        raise ValueError(f"{given[0]} is for portfolios; leave it out with --model {model}")
    for flag, value in (("--format", args.format), ("--aux", args.aux)):
        if value is not None and (given or model == "portfolio"):
            raise ValueError(f"{flag} is not for portfolios; leave it out")
    return "portfolio" if given else model


def _problem(args: Namespace, file: InputFile, format: str, controls: Controls) -> Loaded:
    model = args.model
    if args.command == "front" and len(args.files) == 1 and args.aux is None:
        model = "front"
    stated = args.format is not None
    statement = state_problem(
        file, format, model, args.aux, _chemistry(args), args.ties, stated=stated
    )
    names = set(controls.values) if statement.controls is None else statement.controls
    owner = f"the {statement.numbers} in {file.path}"
    if statement.model == "front" and (args.command != "front" or len(args.files) > 1):
        raise ValueError(
            f"{file.path} has several objectives; give it alone to `qiskit-crid front`"
        )
    if args.aux is not None and (controls.values or args.command != "solve" or args.worst_case):
        raise ValueError(
            "with --aux, the files give the controls and their sense; use solve, without --control "
            "or --worst-case"
        )
    if args.command == "front":
        # Each objective has its own controls, and `front` checks that none is left over.
        controls = Controls({k: v for k, v in controls.values.items() if k in names})
    controls.check_names(names, owner)
    worst_case = getattr(args, "worst_case", False)
    if not controls.vary and (worst_case or args.command == "sweep"):
        advice = f"{owner} have none: write some as formulas, such as 2*t"
        if names:
            advice = f"give one a range, as in --control {min(names)}=0:3"
        elif format == "xyz":
            advice = "name a bond by its atoms, as in --control 1-2=0.8:2"
        elif format in ("lp", "mps", "fcidump"):
            advice = f"{FORMAT_NAMES[format]} takes none"
        what = "--worst-case" if worst_case else "sweep"
        raise ValueError(f"{what} needs a control that varies; {advice}")
    worst: Sense = "min" if statement.model in ("maxcut", "independent-set") else "max"
    problem = build_problem(statement, controls.bounds, worst if worst_case else None)
    if statement.model == "front":
        first = next(iter(problem.values()))
        return Loaded("program", statement.size, first, controls, objectives=problem)
    size = problem.description.size if statement.model == "molecule" else statement.size
    return Loaded(statement.model, size, problem, controls)


def _portfolio(args: Namespace, file: InputFile, controls: Controls) -> Loaded:
    columns = None if args.columns is None else next(csv.reader([args.columns]), [])
    returns = parse_returns(file, args.percent, bool(args.prices), columns)
    count = len(returns.assets)
    check_size(counted(count, "asset"), count, count * (count + 1) // 2)
    if args.assets is None:
        raise ValueError(
            f"{file.path} holds the returns of {count:,} assets: say how many to hold, as in "
            f"--assets {min(5, -(-count // 2))}"
        )
    if args.command == "front":
        if controls.values:
            raise ValueError("a portfolio's front covers every risk aversion; leave out --control")
        controls = Controls({_AVERSION: (0.0,)})
    elif args.command == "sweep" and not controls.values:
        controls = default_aversions(returns, args.assets, args.checkpoint)
    if controls.values:
        controls.check_names({_AVERSION}, "a portfolio")
    if args.command == "solve" and (args.worst_case or controls.vary or not controls.values):
        raise ValueError(
            "a portfolio's risk aversion is yours to choose, since a search would only find the "
            f"end of its range: fix it, as in --control {_AVERSION}=3, or get the whole frontier "
            "from `qiskit-crid front` or `qiskit-crid sweep`"
        )
    problem = models.portfolio(returns, num_assets=args.assets, bounds=controls.bounds)
    return Loaded("portfolio", f"{args.assets:,} of {count:,} assets", problem, controls, returns)
