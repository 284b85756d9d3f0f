"""Lists of Pauli terms: ``IZZ, 1.0``, ``0.5 * XX``, ``0.5 [X0 Z1] +``, or Python's and JSON's."""

from __future__ import annotations

import re
from typing import NamedTuple, TypeAlias

from qiskit_crid.models.readers.cells import NumberStyle, heading, is_count, is_number, plain_signs
from qiskit_crid.models.readers.formula import Weight, WeightReader
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError, Place, shown
from qiskit_crid.models.readers.table import SAMPLE_ROWS, Table, TableRow

# The letters other than I, their qubits, and the coefficient, as `from_sparse_list` takes them.
PauliTerm: TypeAlias = tuple[str, list[int], Weight]

_DENSE = re.compile("[IXYZ]+")
_LOWER_CASE = re.compile("[ixyz]{2,}")
_COEFFICIENT_HEADING = re.compile(r"coef\w*|real|weight|value")
_FACTOR = re.compile(r"([XYZ])(\d{1,9})")
_JOINED_FACTORS = re.compile(r"\b(?:[XYZ]\d{1,9}){2,}\b")
_ZERO_IMAGINARY = re.compile(r"(?:np\.\w+)?\(?([^()]*?)(?: ?[-+] ?0\.?0*j)?\)?")
_LISTED_TERM = re.compile(r"""["']([IXYZ]+)["']\s*[,:]\s*((?:np\.\w+)?\([^()]*\)|[^\s,\])}]+)""")


class _Line(NamedTuple):
    """A term as written. A sparse label is a list, such as ["X0", "Z1"]."""

    place: Place
    label: str | list[str]
    coefficient: str


def looks_like_paulis(table: Table) -> bool:
    """Whether most rows are Pauli terms, refusing if they could be edges as well."""
    sample = table.rows[:SAMPLE_ROWS]
    named = re.match(r"pauli\w* coef", " ".join(map(heading, sample[0].cells)))
    if named or _label_column(table) is not None:
        return True
    if all(
        len(row.cells) == 2 and any(map(_LOWER_CASE.fullmatch, row.cells)) for row in sample
    ) and all(any(map(is_number, row.cells)) for row in sample):
        raise ContentError(
            sample[0].line,
            "this may be a Pauli term or an edge; write its letters in upper case, or pass "
            "format='edgelist'",
        )
    terms = [
        term
        for row in sample
        if (term := _term(row))
        and (is_number(term.coefficient) or (len(term.label) > 1 and len(row.cells) == 2))
    ]
    if 2 * len(terms) < len(sample) or not any(is_number(t.coefficient) for t in terms):
        return False
    if all(len(term.label) == 1 and is_count(term.coefficient) for term in terms):
        raise ContentError(
            terms[0].place,
            "this may be a Pauli term or an edge; pass format='paulis' or format='edgelist'",
        )
    return True


def parse_paulis(file: InputFile) -> tuple[list[PauliTerm], int]:
    """Return the terms and the number of qubits. A label's last letter is qubit 0, as in Qiskit."""
    listed = file.text.lstrip().startswith(("[", "{", "(")) and _LISTED_TERM.search(file.text)
    lines = _listed_terms(file.text) if listed else _rows_of_terms(file)
    style = NumberStyle.of((t.coefficient for t in lines), "" if listed else file.table.delimiter)
    weights = WeightReader(style)
    dense = [line.label for line in lines if isinstance(line.label, str)]
    indexed = any(line.label and not isinstance(line.label, str) for line in lines)
    terms = []
    width = 1 if indexed or not dense else len(dense[0])
    for place, label, coefficient in lines:
        if isinstance(label, list):
            factors = [(int(factor[1:]), factor[0]) for factor in label]
        elif len(label) == width or (indexed and label == "I"):
            factors = [(qubit, p) for qubit, p in enumerate(reversed(label)) if p != "I"]
        else:
            form = "number their qubits" if indexed else f"have {width} letters"
            raise ContentError(place, f"all terms must {form}, got {shown(label)}")
        if len(letters := dict(factors)) < len(factors):
            raise ContentError(place, "a term must name each qubit once, got one twice")
        if re.search(r"\d\.?j\)?$", coefficient):
            raise ContentError(place, f"a coefficient must be real, got {shown(coefficient)}")
        terms.append(("".join(letters.values()), list(letters), weights.read(place, coefficient)))
    return terms, max(width, *(max(qubits, default=0) + 1 for _, qubits, _ in terms))


def _rows_of_terms(file: InputFile) -> list[_Line]:
    table = file.table
    lines: list[_Line] = []
    column = _label_column(table)
    for row in table.rows if column is None else _label_and_coefficient(file, column):
        term = _term(row)
        if term and (table.delimiter == " " or len(row.cells) <= 2):
            lines.append(term)
        elif lines or any(is_number(cell) or _DENSE.fullmatch(cell) for cell in row.cells):
            raise ContentError(
                row.line,
                "a row must be a string of I, X, Y and Z and one coefficient, "
                f"got {shown(table.delimiter.join(row.cells))}",
            )
    if not lines:
        raise ContentError(None, "there must be a Pauli term, such as 'IZZ, 1.0', got none")
    if table.rows[-1].cells[-1].endswith("+"):
        raise ContentError(table.rows[-1].line, "the sum ends with +; the file may be cut short")
    return lines


def _label_column(table: Table) -> int | None:
    """In a table of three columns or more, the only one that holds Pauli strings of one length."""
    rows = [row for row in table.rows[:SAMPLE_ROWS] if len(row.cells) > 2]
    if table.usual_width < 3 or len(rows) < 2:
        return None
    found = [
        column
        for column in range(table.usual_width)
        if all(_DENSE.fullmatch(row.cell(column)) for row in rows[1:])
    ]
    lengths = {len(row.cell(column)) for row in rows[1:] for column in found}
    # Words such as 0.5 * IZX, with no header, are one term and not three columns.
    whole = table.delimiter == " " and all(_is_one_term(row) for row in rows[1:])
    return found[0] if len(found) == len(lengths) == 1 and 1 not in lengths and not whole else None


def _is_one_term(row: TableRow) -> bool:
    return sum(is_number(_real(cell)) for cell in row.cells) < 2 or any(
        cell in "+-*/" for cell in row.cells
    )


def _label_and_coefficient(file: InputFile, label: int) -> list[TableRow]:
    """The two columns that matter, of a table such as pandas saves."""
    table = file.table
    # A header holds no number, unless it is pandas' own: an empty cell, and then 0 and 1.
    start = next(
        i
        for i, row in enumerate(table.rows)
        if _DENSE.fullmatch(row.cell(label)) or (row.cells[0] and any(map(is_number, row.cells)))
    )
    rows = table.rows[start:]
    header = table.rows[start - 1].cells if start else []
    header = header if len(header) > 1 else [""] * table.usual_width
    if long := next((row for row in rows if len(row.cells) > len(header)), None):
        raise ContentError(long.line, f"a row must have {len(header)} cells, got {len(long.cells)}")
    names = {column: heading(cell) for column, cell in enumerate(header) if column != label}
    numbering = [str(number) for number in range(len(rows) + 1)]
    if [row.cell(0) for row in rows] in (numbering[:-1], numbering[1:]):
        names.pop(0, None)
    named = [column for column, name in names.items() if _COEFFICIENT_HEADING.fullmatch(name)]
    if len(choices := named or list(names)) != 1:
        raise ContentError(
            rows[0].line,
            f"column {label + 1} looks like Pauli strings; head their coefficients, and no other "
            "column, 'coefficient', or if it is a list of edges, pass format='edgelist'",
        )
    for column in [column for column, name in names.items() if name.startswith("imag")]:
        if row := next((row for row in rows if re.search("[1-9]", row.cell(column))), None):
            raise ContentError(row.line, "a coefficient must be real, got an imaginary part")
    if len(names) > 1 or not names[choices[0]].startswith("coef"):
        file.note(
            None,
            f"read Pauli strings from column {label + 1} and coefficients from column "
            f"{choices[0] + 1}, and ignored the rest; if it is a list of edges, pass "
            "format='edgelist'",
        )
    return [TableRow(row.line, [row.cell(label), row.cell(choices[0])]) for row in rows]


def _listed_terms(text: str) -> list[_Line]:
    rest = _LISTED_TERM.sub("", text)
    if stray := re.search(r"[^\s,\[\](){}]+", rest):
        raise ContentError(None, f"a term must be a label and a number, got {shown(stray[0])}")
    if sum(map(rest.count, "[({")) != sum(map(rest.count, "])}")):
        raise ContentError(None, "the brackets do not match; the file may be cut short")
    return [
        _Line(f"term {number}", label, _real(coefficient))
        for number, (label, coefficient) in enumerate(_LISTED_TERM.findall(text), start=1)
    ]


def _term(row: TableRow) -> _Line | None:
    """Split a row into its label, which may come first or last, and its coefficient."""
    text = " ".join(row.cells).removesuffix("+")
    text = _JOINED_FACTORS.sub(lambda label: " ".join(re.findall(r"[XYZ]\d+", label[0])), text)
    words = re.sub(r"\* ?(?=[IXYZ]+\d*\b)|[\[:](?=[\sXYZ\]])|\]\s*$", " ", text).split()
    for step in (1, -1):
        ordered = words[::step]
        count = next((i for i, word in enumerate(ordered) if not _FACTOR.fullmatch(word)), 0)
        rest = " ".join(ordered[count or 1 :][::step])
        if rest and (count or _DENSE.fullmatch(ordered[0])):
            return _Line(row.line, ordered[:count] or ordered[0], _real(rest))
    return _Line(row.line, [], _real(" ".join(words))) if "[]" in text and words else None


def _real(coefficient: str) -> str:
    """Drop what Python prints around a real number, as in (0.5+0j), and a space after its sign."""
    text = re.sub(r"^([-+]) ", r"\1", plain_signs(coefficient).strip(" *"))
    found = _ZERO_IMAGINARY.fullmatch(text) if "j" in text or text.startswith("np.") else None
    return found[1] if found and is_number(found[1]) else text
