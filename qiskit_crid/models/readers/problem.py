"""`read_problem`: from any problem file to a problem."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds, Controls, by_name
from qiskit_crid.hamiltonian.family import ParametricHamiltonian, parameter_names
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.graphs import cut_problem, set_problem
from qiskit_crid.models.programs import Program, program_problem
from qiskit_crid.models.readers.detect import FORMAT_NAMES, detect_format
from qiskit_crid.models.readers.dialects import declares_objectives
from qiskit_crid.models.readers.graph import GRAPH_FORMATS, as_graph, parse_graph
from qiskit_crid.models.readers.highs import check_feasible, parse_objectives, parse_program
from qiskit_crid.models.readers.input_file import InputFile, opened
from qiskit_crid.models.readers.mibs import leader_follower_problem, narrowed
from qiskit_crid.models.readers.mibs_aux import parse_aux
from qiskit_crid.models.readers.molecules import Chemistry, fcidump_statement, xyz_statement
from qiskit_crid.models.readers.paulis import parse_paulis
from qiskit_crid.models.readers.qubo_file import OFFSET, VARIABLE_KIND, parse_qubo
from qiskit_crid.models.readers.source import ContentError, as_content_error
from qiskit_crid.models.readers.statement import MOST_QUBITS, MOST_TERMS, Statement, check_size
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.leader import Ties
from qiskit_crid.util.checks import Sense, check_choice, counted, listed
from qiskit_crid.util.files import FilePath

MODELS = ("maxcut", "independent-set", "qubo", "front")
FORMATS = (*GRAPH_FORMATS, "qbsolv", "biqmac", "paulis", "lp", "mps", "xyz", "fcidump")
TIES = ("optimistic", "pessimistic")
_TITLES = {"qubo": "QUBO", "hamiltonian": "Pauli Hamiltonian", "program": "Integer program"}
# Room for a file that lists every node, and every edge both ways.
_MOST_ROWS = 3 * MOST_TERMS
# XML, JSON, FCIDUMP, MPS, dense Matrix Market and dated tables take many more rows than terms.
_LONG_FORMATS = re.compile(r"\A\s*+[<{\[&$]|^ *+ROWS|matrix array|\d{4}-\d\d", re.MULTILINE)


def read_problem(
    path: FilePath,
    *,
    aux: FilePath | None = None,
    ties: Ties | None = None,
    model: str | None = None,
    bounds: Bounds | None = None,
    format: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active: tuple[int, int] | None = None,
    orbitals_at: Controls | None = None,
    units: str | None = None,
) -> Any:
    """Read a graph, a QUBO, Pauli terms, an LP or MPS file, or a molecule, as a problem.

    Each assumption that the file leaves open, and any data that the model ignores, gives a
    `UserWarning`.

    Args:
        path: The file, which may be compressed or an .xlsx workbook. Its extension plays no part.
        aux: A MibS AUX file, which marks the follower in an MPS or LP file.
        ties: With `aux`, which of several best answers the follower takes: the best for the leader
            (``"optimistic"``, the default, as in MibS) or the worst (``"pessimistic"``).
        model: What a graph or a matrix stands for: ``"maxcut"`` (the default),
            ``"independent-set"`` or ``"qubo"``, which is minimized. ``"front"`` reads every
            objective of an LP or MPS file.
        bounds: `(low, high)` for each name in the file's formulas. For an xyz file, each name is
            a bond, angle or dihedral, by elements or by the atoms' numbers from 1: ``"O-H"``,
            ``"2-1-3"``. With none, the problem is the energy at the file's shape.
        format: One of `read_graph`'s, or ``"qbsolv"``, ``"biqmac"``, ``"paulis"``, ``"lp"``,
            ``"mps"``, ``"xyz"`` or ``"fcidump"``. By default it is told from the content.
        encoding: Needed only for text that is neither Unicode nor Western European.
        sheet: The name of a workbook's sheet; by default the first with data.
        basis: For an xyz file, as for `molecule`.
        charge: As for `molecule`; by default what the xyz file's comment says, or else 0.
        spin: As for `molecule`; by default what the file says, or else the least possible.
        active: For an xyz file, as for `molecule`.
        orbitals_at: For an xyz file, as for `molecule`.
        units: ``"bohr"``, ``"radians"`` or ``"bohr,radians"``, if an xyz file and its controls
            are not in Å and degrees.

    Returns:
        A `BilevelProblem`. With `aux`, a `LeaderFollowerProblem`. For several objectives, a
        `dict` of problems by name, which `BilevelOptimizer.front` takes.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is malformed, ambiguous or past a limit. The message gives the file,
            the line and the cause.

    Example:
        >>> from pathlib import Path
        >>> from qiskit_crid import models
        >>> _ = Path("roads.csv").write_text("source,target,weight\\na,b,1\\nb,c,2*t\\n")
        >>> models.read_problem("roads.csv", bounds={"t": (0, 3)}).variables
        ('a', 'b', 'c')
    """
    for name, value, choices in (
        ("model", model, MODELS),
        ("format", format, FORMATS),
        ("ties", ties, TIES),
    ):
        if value is not None:
            check_choice(name, value, choices)
    with opened(path, encoding, sheet) as file:
        found = format or find_format(file, model)
        chemistry = Chemistry(basis, charge, spin, active, units, orbitals_at)
        statement = state_problem(
            file, found, model, aux, chemistry, ties, stated=format is not None
        )
        if statement.controls is None:
            return build_problem(statement, bounds)
        if missing := sorted(statement.controls - by_name("bounds", bounds).keys()):
            raise ContentError(
                None,
                f"the {statement.numbers} depend on {listed(missing)}; give each a range, as in "
                f"bounds={{{missing[0]!r}: (0, 3)}}",
            )
        if unknown := sorted(by_name("bounds", bounds).keys() - statement.controls):
            raise ContentError(None, f"no formula has the control {listed(unknown)} of bounds")
        return build_problem(statement, bounds)


def find_format(file: InputFile, model: str | None) -> str:
    """Detect the format, first refusing a list too long to solve, which would be slow to split."""
    rows = len(re.findall(r'(?m)^[ \t"]*+(?!c\b)\w', file.text))
    if rows > _MOST_ROWS and not _LONG_FORMATS.search(file.text[:4096]):
        raise ContentError(
            None,
            f"it is too large: a problem must have at most {MOST_QUBITS:,} qubits and "
            f"{MOST_TERMS:,} terms, got {rows:,} rows; solve a part of it",
        )
    return detect_format(file, model)


def state_problem(
    file: InputFile,
    format: str,
    model: str | None,
    aux: FilePath | None,
    chemistry: Chemistry,
    ties: Ties | None,
    *,
    stated: bool,
) -> Statement:
    """Read a file in a format that the user has `stated` or was detected, and check its size."""
    if aux is not None and format not in ("lp", "mps"):
        raise ContentError(None, f"aux= goes with an MPS or LP file, got {FORMAT_NAMES[format]}")
    if ties is not None and aux is None:
        raise ContentError(None, "ties= is for a follower, so it goes with aux=")
    if format == "returns":
        raise ContentError(
            None,
            f"this looks like {FORMAT_NAMES[format]}, which makes a portfolio (see read_returns); "
            "if it is a list of edges, pass format='edgelist'",
        )
    of_qubo = format in ("qbsolv", "biqmac")
    if model == "front":
        if format not in ("lp", "mps") or aux is not None:
            raise ContentError(
                None,
                "a front takes one table of returns, one LP or MPS file with several objectives, "
                "or else a file for each of two or more objectives",
            )
    elif model is not None and format not in GRAPH_FORMATS and not (of_qubo and model == "qubo"):
        raise ContentError(
            None,
            f"this is {FORMAT_NAMES[format]}, which states its own problem; leave out "
            f"model={model!r}, or if it is a list of edges, pass format='edgelist'",
        )
    if format == "xyz":
        return xyz_statement(file, chemistry)
    if format == "fcidump":
        return fcidump_statement(file, chemistry)
    chemistry.refuse(FORMAT_NAMES[format])
    if format in ("lp", "mps"):
        if aux is None:
            return _programs(file, format, model)
        return _two_levels(file, format, aux, ties or "optimistic")
    if format == "paulis":
        return _hamiltonian(file)
    marked = model is None and (OFFSET.search(file.text) or VARIABLE_KIND.search(file.text))
    if of_qubo or model == "qubo" or marked:
        return _qubo(file, format, stated)
    return _graph(file, format, model, stated)


def build_problem(
    statement: Statement, bounds: Bounds | None, outer_sense: Sense | None = None
) -> Any:
    """Make the problem. A model's refusal is a fault of the file, so it gains the file's name."""
    with as_content_error():
        problem = statement.build(bounds, outer_sense)
    if title := _TITLES.get(statement.model):
        problem.description = replace(problem.description, model=title, size=statement.size)
    return problem


def _graph(file: InputFile, format: str, model: str | None, stated: bool) -> Statement:
    draft = parse_graph(file, format, stated=stated)
    if model is None and format in ("matrix", "mtx"):
        if any(edge.source == edge.target for edge in draft.edges):
            raise ContentError(
                None,
                "this matrix has entries on its diagonal, which Max-Cut would ignore; say what it "
                "is with model='qubo', or for a graph, model='maxcut'",
            )
        file.note(
            None,
            "took the matrix as a graph's, for Max-Cut; to confirm, pass model='maxcut', or for a "
            "QUBO, model='qubo'",
        )
    nodes, edges = len(draft.nodes), len(draft.edges)
    size = f"{counted(nodes, 'node')}, {counted(edges, 'edge')}"
    check_size(size, nodes, edges + nodes if model == "independent-set" else edges)
    graph = as_graph(file, draft)
    weights = {
        "edge": [data["weight"] for _, _, data in graph.edges(data=True)],
        "node": [data.get("weight", 1.0) for data in graph.nodes.values()],
    }
    build, used, ignored = cut_problem, "edge", "node"
    if model == "independent-set":
        build, used, ignored = set_problem, "node", "edge"
    elif (repeats := edges - len(set(map(frozenset, graph.edges())))) and not draft.both_ways():
        file.note(None, f"{repeats:,} of the edges repeat a pair of nodes; their weights add up")
    model = model or "maxcut"
    if any(weight != 1 for weight in weights[ignored]):
        file.note(None, f"model={model!r} ignores the file's {ignored} weights")
    return Statement(
        model,
        size,
        lambda bounds, outer_sense: build(graph, bounds, outer_sense=outer_sense),
        parameter_names(weights[used]),
        f"{used} weights",
    )


def _qubo(file: InputFile, format: str, stated: bool) -> Statement:
    terms, labels = parse_qubo(file, format, stated=stated)
    size = f"{counted(len(labels), 'variable')}, {counted(len(terms), 'term')}"
    check_size(size, len(labels), len(terms))
    return Statement(
        "qubo",
        size,
        lambda bounds, outer_sense: qubo(terms, bounds, outer_sense=outer_sense, variables=labels),
        parameter_names(terms.values()),
    )


def _hamiltonian(file: InputFile) -> Statement:
    terms, qubits = parse_paulis(file)
    size = f"{counted(qubits, 'qubit')}, {counted(len(terms), 'term')}"
    check_size(size, qubits, len(terms))
    controls = parameter_names(coefficient for _, _, coefficient in terms)
    operator = SparsePauliOp.from_sparse_list(terms, qubits, dtype=object if controls else complex)
    return Statement(
        "hamiltonian",
        size,
        lambda bounds, outer: BilevelProblem(ParametricHamiltonian(operator, bounds), "min", outer),
        controls,
    )


def _programs(file: InputFile, format: str, model: str | None) -> Statement:
    """The file's program or, if it has several objectives, a program for each."""
    if model != "front" and not declares_objectives(file.text, format):
        return _program(file, parse_program(file, format))
    programs = parse_objectives(file, format)
    if len(programs) == 1 and model != "front":
        return _program(file, next(iter(programs.values())))
    if len(programs) < 2:
        raise ContentError(None, "a front needs two or more objectives, and this file has one")
    if model != "front":
        file.note(
            None,
            f"read the objectives {listed(programs)} for a front, in which their priorities and "
            "weights play no part; to confirm, pass model='front'",
        )
    parts = {name: _program(file, program, name) for name, program in programs.items()}
    return Statement(
        "front",
        next(iter(parts.values())).size,
        lambda *_: {name: build_problem(part, None) for name, part in parts.items()},
    )


def _program(file: InputFile, program: Program, name: str = "") -> Statement:
    size = f"{counted(len(program.variables), 'variable')}, {counted(len(program.rows), 'row')}"
    with as_content_error():
        check_size(size, *program.without_helpers().narrowed().extent())
    file.details.append(
        f"{'maximizing' if program.sense == 'max' else 'minimizing'} {name}".strip()
    )

    def build(bounds: Bounds | None, _: Sense | None) -> BilevelProblem:
        problem = program_problem(program, bounds)
        check_feasible(program.variables, program.rows, "the program")
        return problem

    return Statement("program", size, build)


def _two_levels(file: InputFile, format: str, aux: FilePath, ties: Ties) -> Statement:
    program = parse_program(file, format)
    with opened(aux, None) as marks:
        levels = parse_aux(marks, program)
        file.details += [f"the follower from {aux}", *marks.details]
        file.notes = file.notes + marks.notes
        marks.notes = []
    program = levels.program
    followers = len(levels.costs)
    size = f"{counted(len(program.variables) - followers, 'control')}, "
    size += f"{counted(followers, 'variable')}, {counted(len(program.rows), 'row')}"
    with as_content_error():
        check_size(size, *narrowed(levels).program.extent())
    return Statement("leader-follower", size, lambda *_: leader_follower_problem(levels, ties))
