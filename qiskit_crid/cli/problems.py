"""From a file and the flags that describe it to a problem."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qiskit_crid import models
from qiskit_crid.cli.controls import Controls
from qiskit_crid.hamiltonian.family import parameter_names
from qiskit_crid.models.readers import Returns, looks_like_returns
from qiskit_crid.models.readers.detect import structured_format
from qiskit_crid.models.readers.source import opened
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.solution import Solution

MODELS = ("maxcut", "independent-set", "portfolio")
# The readers take far more, but a run's memory grows as qubits × terms.
MOST_QUBITS = 2_000
MOST_TERMS = 20_000
# Room for a file that lists every node, and every edge both ways.
_MOST_ROWS = 3 * MOST_TERMS
_AVERSION = "risk_aversion"


@dataclass(frozen=True)
class Loaded:
    """A problem, and what is needed to word its answer.

    Attributes:
        size: Its size, in the model's own words.
        returns: A portfolio's data.
    """

    model: str
    size: str
    problem: BilevelProblem
    controls: Controls
    returns: Returns | None = None

    def figures(self, solution: Solution) -> dict[str, float]:
        """A portfolio's mean return and standard deviation; NaN if it is infeasible."""
        if self.returns is None:
            return {}
        if not solution.feasible:
            return {"return": math.nan, "risk": math.nan}
        held = np.array([solution.assignment[asset] for asset in self.returns.assets])
        weights = held / held.sum()
        variance = weights @ self.returns.covariance @ weights
        return {"return": float(weights @ self.returns.means), "risk": math.sqrt(max(variance, 0))}


def selected(solution: Solution) -> list[Hashable]:
    """The labels that are set to 1: one side of a cut, the set, or the assets held."""
    return [label for label, bit in solution.assignment.items() if bit]


def load(args: Namespace) -> Loaded:
    """Read the file, and refuse flags that do not fit what it holds."""
    controls = Controls.parse(args.control, sweep=args.command == "sweep")
    model = args.model or ("maxcut" if args.format else None)
    if not Path(args.file).is_file():
        # A pipe can be read only once, so the flags must tell what it holds.
        model = model or ("maxcut" if args.assets is None else "portfolio")
    elif model is None and looks_like_returns(args.file, encoding=args.encoding):
        model = "portfolio"
    elif model != "portfolio":
        _check_length(args.file, args.encoding)
    if model == "portfolio":
        return _portfolio(args, controls)
    return _graph(args, controls, model or "maxcut")


def _graph(args: Namespace, controls: Controls, model: str) -> Loaded:
    graph = models.read_graph(args.file, format=args.format, encoding=args.encoding)
    for flag, value in (("--assets", args.assets), ("--percent", args.percent)):
        if value is not None:
            raise ValueError(
                f"{flag} is for portfolios, and {args.file} was read as a graph; leave it out, or "
                "pass --model portfolio"
            )
    nodes, edges = len(graph), graph.number_of_edges()
    size = f"{nodes:,} nodes, {edges:,} edges"
    if model == "maxcut":
        _check_size(args.file, size, nodes, edges)
        build, kind = models.maxcut, "edge"
        names = parameter_names(data["weight"] for _, _, data in graph.edges(data=True))
    else:
        _check_size(args.file, size, nodes, nodes + edges)
        build, kind = models.independent_set, "node"
        names = parameter_names(data.get("weight") for data in graph.nodes.values())
    controls.check_names(names, f"the {kind} weights in {args.file}")
    if not controls.vary and (args.worst_case or args.command == "sweep"):
        advice = f"the {kind} weights in {args.file} have none: write some as formulas, such as 2*t"
        if names:
            advice = f"give one a range, as in --control {min(names)}=0:3"
        what = "--worst-case" if args.worst_case else "sweep"
        raise ValueError(f"{what} needs a control that varies; {advice}")
    problem = build(graph, controls.bounds, outer_sense="min" if args.worst_case else None)
    return Loaded(model, size, problem, controls)


def _portfolio(args: Namespace, controls: Controls) -> Loaded:
    if args.format is not None:
        raise ValueError("--format is for graphs; leave it out with --model portfolio")
    returns = models.read_returns(args.file, percent=args.percent, encoding=args.encoding)
    count = len(returns.assets)
    _check_size(args.file, f"{count:,} assets", count, count * (count + 1) // 2)
    if args.assets is None:
        raise ValueError(
            f"{args.file} holds the returns of {count:,} assets: say how many to hold, as in "
            f"--assets {min(5, -(-count // 2))}"
        )
    if args.command == "sweep" and not controls.values:
        controls = Controls.parse([f"{_AVERSION}=0:10"], sweep=True)
    if controls.values:
        controls.check_names({_AVERSION}, "a portfolio")
    if args.command == "solve" and (args.worst_case or controls.vary or not controls.values):
        raise ValueError(
            "a portfolio's risk aversion is yours to choose, since a search would only find the "
            f"end of its range: fix it, as in --control {_AVERSION}=3, or get the whole frontier "
            "from `qiskit-crid sweep`"
        )
    problem = models.portfolio(returns, num_assets=args.assets, bounds=controls.bounds)
    return Loaded("portfolio", f"{args.assets:,} of {count:,} assets", problem, controls, returns)


def _check_size(file: str, size: str, qubits: int, terms: int) -> None:
    if qubits > MOST_QUBITS or terms > MOST_TERMS:
        raise ValueError(
            f"{file} is too large: a problem must have at most {MOST_QUBITS:,} qubits and "
            f"{MOST_TERMS:,} terms, got {qubits:,} and {terms:,} ({size}); solve a part of it"
        )


def _check_length(file: str, encoding: str | None) -> None:
    """Counting a long file's rows takes a hundredth of the time that building its graph does."""
    with opened(file, encoding) as text:
        rows = len(re.findall(r'(?m)^[ \t"]*+(?!c\b)\w', text))
        if rows > _MOST_ROWS and structured_format(text) not in ("json", "graphml"):
            raise ValueError(
                f"{file} is too large: a graph must have at most {MOST_QUBITS:,} nodes and "
                f"{MOST_TERMS:,} edges, got {rows:,} rows; solve a part of it"
            )
