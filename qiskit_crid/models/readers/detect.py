"""Tell a file's format from its content, refusing where two would fit."""

from __future__ import annotations

import re

from qiskit_crid.models.readers.cells import heading, is_amount, is_date, is_fraction
from qiskit_crid.models.readers.counted import looks_like_dimacs, looks_like_gset
from qiskit_crid.models.readers.edge_header import check_both_ends, named_header
from qiskit_crid.models.readers.input_file import InputFile, opened
from qiskit_crid.models.readers.matrix import (
    BANNER,
    Matrix,
    find_matrix,
    is_symmetric,
    is_triangular,
    lacks_banner,
)
from qiskit_crid.models.readers.or_library import looks_like_or_library
from qiskit_crid.models.readers.paulis import looks_like_paulis
from qiskit_crid.models.readers.returns_columns import names_long_table
from qiskit_crid.models.readers.source import ContentError
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table
from qiskit_crid.util.files import FilePath

# What each format is called in a message.
FORMAT_NAMES = {
    "edgelist": "an edge list",
    "csv": "an edge list",
    "gset": "a Gset graph",
    "dimacs": "a DIMACS graph",
    "graphml": "a GraphML graph",
    "json": "a node-link JSON graph",
    "matrix": "a matrix",
    "mtx": "a Matrix Market matrix",
    "qbsolv": "a qbsolv QUBO",
    "biqmac": "a BiqMac QUBO",
    "paulis": "a list of Pauli terms",
    "lp": "an LP file",
    "mps": "an MPS file",
    "xyz": "an xyz file",
    "fcidump": "an FCIDUMP file",
    "returns": "a table of asset returns or prices",
}
# How many characters are searched for a format's signature, which may follow long comments.
_HEAD = 200_000
_GAP = r"[ \t,;]"
_PLACE = rf"(?:{_GAP}++[-+−]?[\d.]++(?:[de][-+]?\d++)?){{3}}(?![^\s,;])"
# Without a count of atoms above them, only the commoner elements show that rows are atoms.
_ELEMENT = r"(?-i:H|He|Li|Be|B|C|N|O|F|Ne|Na|Mg|Al|Si|P|S|Cl|Ar|K|Ca|Cr|Fe|Ni|Cu|Zn|Br|I)"
_SIGNATURES = {
    "fcidump": r"\A\s*+[&$]FCI\b",
    "paulis": r"""\A[\s\[({]+["'][IXYZ]+["']\s*[,:]\s*[-+(.\dn]""",
    "json": r'\A(?:\s*+//.*+)*+\s*+(?:\{|\[\s*[\[{"\]])',
    "graphml": r"\A\s*<[?!a-zA-Z]",
    "qbsolv": r"^[^\S\n]*+p[^\S\n]+qubo\b",
    "mps": r"^[^\S\n]*+ROWS[^\S\n]*+\n(?:\*.*+\n|\s)*+[NLGE]\s"
    r"|^NAME\b.*+\s++(?:OBJ(?:SENS|NAME)|ROWS[^\S\n]*+$)",
    "lp": r"^[^\S\n]*+(?:m(?:ax|in)imi[sz]e[^\S\n]*+(?:$|\S*:|\\|multi-obj)"
    r"|(?:subject to|s\.t\.):?\s*?$)"
    r"|\A(?:\s*+\\.*+)*+\s*+m(?:ax|in)(?:imum)?\s++(?:\w++ ?:|[^-+\n]*+[-+].*+\s++st\b)",
}
# A count, a comment and an atom, whose element may be a number; or nothing but atoms.
_XYZ = re.compile(
    rf"\A\s*+\d++{_GAP}*+\n(?:.*+\n)?[ \t]*+[a-z]{{1,2}}\d*+{_PLACE}"
    rf"|\A\s*+\d++{_GAP}*+\n(?![ \t]*+\d++{_PLACE}).*+\n[ \t]*+[1-9]\d?(?=[^.]{{0,99}}\.){_PLACE}"
    rf"|\A(?:\s*+{_ELEMENT}\d*+(?=[ \t]){_PLACE})++\s*+\Z",
    re.IGNORECASE,
)
# Their lines would pass for an edge list, and give a wrong graph.
_UNREAD_FORMATS = {
    "Pajek": r"^\*vertices\b",
    "GML": r"^graph\s*\[",
    "DOT": r"^(?:strict )?(?:di)?graph\b[^\n{]{0,99}\{",
    "TSPLIB": r"^DIMENSION ?:",
    "lp_solve's dialect of LP, or OPB": r"^m(?:ax|in):[^;]*+;",
    "a molecule's Z-matrix": rf"^[ \t]*+{_ELEMENT}\d*+{_GAP}*+\n[ \t]*+{_ELEMENT}\d*+{_GAP}++"
    rf"(?:1|{_ELEMENT}\d++){_GAP}++[\w.]++{_GAP}*+$",
    "a molecule in MOL, SDF or PDB": r"\bV[23]000 *$|^(?:ATOM  |HETATM) *\d+ .{18,}\d\.\d{3}",
    "a MibS AUX file": r"^@(?:NUMVARS|VARSBEGIN)|^N\s+\d+\s+M\s+\d+\s+(?:L[CRO]|OS)\s",
    "a printed SparsePauliOp": r"\A\s*SparsePauliOp\(",
    "a sparse list of Pauli terms": r"""\A\s*\[\s*\(["'][IXYZ]*["'], \[""",
    "a sum of Pauli terms on one line": r"(?-i:[IXYZ]{2,} [-+] (?:[\d.]+ ?\* ?)?[IXYZ]{2,}\b)",
}
_ADVICE = {
    "a molecule's Z-matrix": "save its coordinates as an xyz file",
    "a molecule in MOL, SDF or PDB": "save its coordinates as an xyz file",
    "a MibS AUX file": "give its MPS file as the problem, and this one with aux=",
    "a printed SparsePauliOp": "save its to_list() instead",
    "a sparse list of Pauli terms": "save to_list() instead, which has the number of qubits",
    "a sum of Pauli terms on one line": "put one term on each row, such as 'IZZ, 1.0'",
}
_NUMERIC_MONTH = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")


def looks_like_returns(path: FilePath, *, encoding: str | None = None) -> bool:
    """Whether a file is meant for `read_returns`, even if that would find fault with it.

    A file that cannot be read at all gives False, and `read_graph` then says why.
    """
    try:
        with opened(path, encoding) as file:
            format = detect_format(file)
            file.notes.clear()
    except (OSError, ValueError):
        return False
    return format == "returns"


def marked_format(text: str) -> str | None:
    """Name a format that announces itself, as a table does not."""
    head = text[:_HEAD]
    if BANNER.search(head):
        return "mtx"
    for format, signature in _SIGNATURES.items():
        if re.search(signature, head, re.MULTILINE | (0 if format == "paulis" else re.IGNORECASE)):
            return format
    if _XYZ.match(head):
        return "xyz"
    return "dimacs" if looks_like_dimacs(text) else None


def detect_format(file: InputFile, model: str | None = None) -> str:
    """Name the format, as a key of `FORMAT_NAMES`. The model, if known, rules some out."""
    if format := marked_format(file.text):
        return format
    for name, signature in _UNREAD_FORMATS.items():
        if re.search(signature, file.text[:2000], re.IGNORECASE | re.MULTILINE):
            advice = "save it in another format, such as an edge list, GraphML or CPLEX's LP"
            advice = _ADVICE.get(name, advice)
            raise ContentError(None, f"this looks like {name}, which is not read; {advice}")
    table = file.table
    if named_header(table):
        return "edgelist"
    check_both_ends(table)
    if looks_like_paulis(table):
        return "paulis"
    if (matrix := find_matrix(table)) and _is_meant_as_matrix(file, matrix, model):
        return "matrix"
    if _holds_returns(table):
        return "returns"
    if len(table.rows) > 1 and lacks_banner(table):
        raise ContentError(
            table.rows[0].line,
            "this line may be an edge, or the sizes of a Matrix Market file that has lost its "
            "banner; pass format='edgelist' or format='mtx'",
        )
    return "gset" if looks_like_gset(file) else "edgelist"


def _is_meant_as_matrix(file: InputFile, matrix: Matrix, model: str | None) -> bool:
    """Whether a square table is a matrix, and not n periods of n assets, or two or three edges."""
    size = len(matrix.rows)
    entries = matrix.entries(file.table.delimiter)
    if matrix.labelled or (model == "qubo" and size == 2):
        return True
    empty_diagonal = all(i != j for i, j in entries)
    shaped = empty_diagonal or is_symmetric(entries) or is_triangular(entries)
    # Fractions and negative numbers hardly name nodes.
    ends = [row.cell(column) for row in matrix.rows for column in (0, 1)]
    if size > 3 or any(is_fraction(end) or end.startswith(("-", "−")) for end in ends):
        if _holds_returns(file.table):
            return empty_diagonal or (size > 2 and (shaped or model is not None))
        return shaped or size > 2
    choice = "pass format='matrix' or format='edgelist'"
    if empty_diagonal or model == "qubo":
        raise ContentError(
            matrix.rows[0].line,
            f"this may be a {size} by {size} matrix, or a list of {size} pairs of nodes; {choice}",
        )
    if size == 3 and is_symmetric(entries):
        file.note(None, f"read as three edges, though it is also a symmetric matrix; {choice}")
    return False


def _holds_returns(table: Table) -> bool:
    """Whether fractions or dates stand where an edge list has its nodes."""
    sample = [row.cells for row in table.rows[:SAMPLE_ROWS]]
    if looks_like_or_library(table) or any(map(names_long_table, sample)):
        return True
    if any({"year", "month"} <= set(map(heading, cells[:3])) for cells in sample):
        return True
    rows = [cells for cells in sample if any(map(is_amount, cells))]
    votes = sum(
        any(map(is_fraction, cells[:2]))
        or (is_date(cells[0]) and not any(map(is_date, cells[1:])))
        or (len(cells) > 2 and is_date(cells[1]) and (len(cells) > 3 or not is_date(cells[0])))
        or bool(_NUMERIC_MONTH.fullmatch(cells[0]) and re.search(r"\d[.,]\d", "".join(cells[1:2])))
        for cells in rows
    )
    return 2 * votes > len(rows) or (votes > 0 and _NUMERIC_MONTH.fullmatch(rows[0][0]) is not None)
