"""LP and MPS files, read by HiGHS."""

from __future__ import annotations

import math
import re
import tempfile
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import scipy

from qiskit_crid.models.operators import Coefficient
from qiskit_crid.models.programs import Program, ProgramRow, Variable
from qiskit_crid.models.readers import dialects
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError, numbered_lines, shown
from qiskit_crid.util.checks import Sense, listed
from qiskit_crid.util.milp import run, silent_solver

_MPS_SECTION = re.compile("ROWS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|QSECTION|ENDATA")
_MPS_CHOICE = re.compile(r"(?im)^[^\S\n]*+OBJ(SENS|NAME)E?\b\s++(?:\*.*+\s++)*+(\S++)[^\S\n]*+$")
# The least that HiGHS accepts; it drops smaller coefficients.
_SMALLEST_COEFFICIENT = 1e-12
# The time for proving a model infeasible. A typing error shows at once; a hard model is accepted.
_FEASIBILITY_SECONDS = 1.0
# For that check, as fractions of a row's largest coefficient: the smallest term that is kept, and
# how far the row's limits are loosened.
_SMALLEST_SHARE = 1e-4
_MARGIN = 1e-5


def parse_program(file: InputFile, format: str) -> Program:
    """Read the text as "lp" or "mps", refusing a file of which HiGHS would skip a part."""
    text = _plain(file.text)
    if dialects.declares_objectives(text, format):
        raise ContentError(None, "the program must have one objective, and declares several")
    return _parse(file, text, format)


def parse_objectives(file: InputFile, format: str) -> dict[str, Program]:
    """A program for each of a file's objectives, all with the same variables and rows."""
    objectives = dialects.split_objectives(_plain(file.text), format)
    programs = {name: _parse(file, one.text, format) for name, one in objectives.items()}
    file.notes = list(dict.fromkeys(file.notes))
    variables = {v.label: v for program in programs.values() for v in program.variables}
    for name, program in programs.items():
        # In MPS the other objectives were read as rows.
        rows = [row for row in program.rows if format == "lp" or row.name not in objectives]
        maximize = (program.sense == "max") != objectives[name].opposed
        sense: Sense = "max" if maximize else "min"
        programs[name] = Program(list(variables.values()), program.objective, rows, sense)
    return programs


def _plain(text: str) -> str:
    return text.replace("−", "-").replace("\u00a0", " ")


def _parse(file: InputFile, text: str, format: str) -> Program:
    dialects.check_sections(text, format)
    if format == "lp":
        return _read(file, dialects.hide_operators(text), format)
    text, choices = _without_choices(text)
    sections = _mps_sections(text)
    text, integers = dialects.plain_integer_bounds(text)
    program = _read(file, text, format)
    variables = [replace(v, integer=v.integer or v.label in integers) for v in program.variables]
    return _with_mps_conventions(file, sections, choices, replace(program, variables=variables))


def _read(file: InputFile, text: str, format: str) -> Program:
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    log: list[str] = []
    solver.setOptionValue("log_to_console", False)
    solver.setOptionValue("small_matrix_value", _SMALLEST_COEFFICIENT)
    solver.cbLogging.subscribe(lambda event: log.append(dialects.restore_operators(event.message)))
    # HiGHS reads only from disk, and tells the format from the extension.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{format}")
        path.write_text(text + "\n", encoding="utf-8")
        try:
            failed = solver.readModel(str(path)) == highspy.HighsStatus.kError
            _report(file, [message.replace(str(path), "the file") for message in log], failed)
            return _program(solver.getModel())
        except UnicodeDecodeError:  # HiGHS cuts names and messages by bytes.
            raise ContentError(None, "cannot read the file; try names in plain ASCII") from None


def check_feasible(variables: Sequence[Variable], rows: Sequence[ProgramRow], subject: str) -> None:
    """Refuse rows that HiGHS quickly proves cannot all be met, naming the first that fails."""
    if not _is_infeasible(variables, rows):
        return
    counts = range(1, len(rows))
    last = bisect_left(counts, True, key=lambda count: _is_infeasible(variables, rows[:count]))
    others = " and the rows before it" if last else ""
    raise ContentError(
        None,
        f"{subject} has no feasible answer: nothing meets row {shown(rows[last].name)} together "
        f"with the variables' bounds{others}",
    )


def _is_infeasible(variables: Sequence[Variable], rows: Sequence[ProgramRow]) -> bool:
    import highspy

    solver = silent_solver({"time_limit": _FEASIBILITY_SECONDS})
    place = {variable.label: index for index, variable in enumerate(variables)}
    for index, variable in enumerate(variables):
        solver.addVar(variable.low, variable.high)
        if variable.integer:
            solver.changeColIntegrality(index, highspy.HighsVarType.kInteger)
    ranges = {variable.label: (variable.low, variable.high) for variable in variables}
    for row in (_loosened(row, ranges) for row in rows):
        columns = [place[label] for label in row.coefficients]
        solver.addRow(row.low, row.high, len(columns), columns, list(row.coefficients.values()))
    run(solver)
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible)


def _loosened(row: ProgramRow, ranges: Mapping[Hashable, tuple[float, float]]) -> ProgramRow:
    """The row in units of its largest coefficient, with the tiny terms moved into its limits.

    Where millions stand beside cents, HiGHS's tolerances make it reject answers that are exact.
    """
    unit = max(map(abs, row.coefficients.values()), default=0.0) or 1.0
    low = row.low / unit - _MARGIN
    high = row.high / unit + _MARGIN
    kept = {}
    for label, coefficient in row.coefficients.items():
        if abs(share := coefficient / unit) >= _SMALLEST_SHARE:
            kept[label] = share
        elif share:
            least, most = sorted(share * end for end in ranges[label])
            low -= most
            high -= least
    return ProgramRow(row.name, kept, low, high)


def _report(file: InputFile, log: list[str], failed: bool) -> None:
    """Make the first of HiGHS's errors ours, and likewise a warning that it ignored something."""
    for message in sorted(log, key=lambda message: not message.startswith("ERROR")):
        if found := re.match(r"(ERROR|WARNING): *(.*)", message):
            line = re.search(r"--> the file:(\d+)", message)
            place = int(line[1]) if line else None
            hints = re.findall(r"(?m)^ +(?:\| +\^+|= help:) (.*)", message)
            cause = "; ".join([found[2], *hints])[:300]
            if failed or re.search("(?i)ignor", cause):
                raise ContentError(place, f"HiGHS cannot read all of it: {cause}")
            file.note(place, f"HiGHS says: {cause}")
    if failed:
        raise ContentError(None, "HiGHS cannot read it, and gives no cause")


def _program(model: Any) -> Program:
    lp, hessian = model.lp_, model.hessian_
    names = [dialects.restore_operators(name) for name in lp.col_names_]
    if not names or len(set(names)) != lp.num_col_:
        raise ContentError(None, "there must be variables, each with a name of its own")
    kinds = [kind.name for kind in lp.integrality_] or ["kContinuous"] * len(names)
    for name, kind in zip(names, kinds, strict=True):
        if kind.startswith("kSemi"):
            raise ContentError(
                None, f"variable {shown(name)} is semi-continuous, which is not read"
            )
    ranges = zip(names, lp.col_lower_, lp.col_upper_, kinds, strict=True)
    variables = [Variable(name, low, high, kind == "kInteger") for name, low, high, kind in ranges]

    objective: dict[tuple[Hashable, ...], Coefficient] = {(): lp.offset_}
    objective |= {(name,): float(c) for name, c in zip(names, lp.col_cost_, strict=True) if c}
    if hessian.dim_:
        # One triangle of the Q in xᵀQx / 2.
        triangle = _sparse(hessian, (len(names), len(names))).tocoo()
        for i, j, value in zip(triangle.row, triangle.col, triangle.data.tolist(), strict=True):
            if value:
                objective[names[j], names[i]] = value / 2 if i == j else value
    if not all(map(math.isfinite, objective.values())):
        raise ContentError(None, "the objective's coefficients must be finite, and below 1e20")

    matrix = _sparse(lp.a_matrix_, (lp.num_row_, len(names))).tocsr()
    labels = lp.row_names_ or [str(index) for index in range(lp.num_row_)]
    rows = []
    for index, (name, low, high) in enumerate(
        zip(labels, lp.row_lower_, lp.row_upper_, strict=True)
    ):
        span = slice(*matrix.indptr[index : index + 2])
        entries = zip(matrix.indices[span], matrix.data[span].tolist(), strict=True)
        rows.append(
            ProgramRow(
                dialects.restore_operators(name), {names[j]: c for j, c in entries}, low, high
            )
        )
    sense: Sense = "max" if lp.sense_.name == "kMaximize" else "min"
    return Program(variables, objective, rows, sense)


def _sparse(matrix: Any, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape, dtype=float)


def _without_choices(text: str) -> tuple[str, dict[str, str]]:
    """Take out OBJSENSE and OBJNAME, as HiGHS skips most of their spellings in silence."""
    choices = {key.upper(): value for key, value in _MPS_CHOICE.findall(text)}
    if not re.fullmatch("(?i)m(?:ax|in)(?:imi[sz]e|imum)?", sense := choices.get("SENS", "MIN")):
        raise ContentError(None, f"OBJSENSE must be MAX or MIN, got {shown(sense)}")
    return _MPS_CHOICE.sub(lambda found: "\n" * found[0].count("\n"), text), choices


def _mps_sections(text: str) -> dict[str, list[list[str]]]:
    """The words of each line, by section, checking the rows that COLUMNS names.

    An unknown row would make HiGHS start again in fixed columns, and report some other fault.
    """
    sections: dict[str, list[list[str]]] = defaultdict(list)
    section = ""
    rows: set[str] = set()
    for number, line in numbered_lines(text):
        words = line.split()
        if line.lstrip().startswith("*"):
            continue
        if _MPS_SECTION.fullmatch(words[0].upper()) and len(words) < 3:
            section, words = words[0].upper(), words[1:]
        elif not section and words[0].upper().startswith(("OBJ", "MAX")):
            raise ContentError(
                number, f"cannot read {shown(line.strip())}; write OBJSENSE MAX or MIN"
            )
        elif section == "ROWS" and len(words) == 1:
            raise ContentError(number, f"the section {shown(words[0])} is not read")
        elif section == "ROWS":
            rows.update(words[1:2])
        elif section == "COLUMNS" and "'MARKER'" not in words and set(words[1::2]) - rows:
            unknown = next(row for row in words[1::2] if row not in rows)
            raise ContentError(number, f"row {shown(unknown)} is not listed under ROWS")
        sections[section].append(words)
    if "ENDATA" not in sections:
        raise ContentError(None, "an MPS file must end with ENDATA; it may have been cut short")
    return sections


def _with_mps_conventions(
    file: InputFile, sections: dict[str, list[list[str]]], choices: dict[str, str], program: Program
) -> Program:
    """State what MPS leaves to each solver, and heed the comment in which PuLP keeps the sense."""
    objectives = [words[-1] for words in sections["ROWS"] if words[:1] == ["N"]]
    if "NAME" in choices and [choices["NAME"]] != objectives[:1]:
        raise ContentError(
            None, f"the objective {shown(choices['NAME'])} must be the first N row under ROWS"
        )
    if len(objectives) > 1 and "NAME" not in choices:
        file.note(
            None,
            f"of the objectives {listed(objectives)}, read only the first; for their trade-offs, "
            "pass model='front'",
        )
    bounded = {word for words in sections["BOUNDS"] for word in words[1:3]}
    if bare := [v.label for v in program.variables if v.integer and v.label not in bounded]:
        file.note(None, f"the integers {listed(bare)} have no bounds, so took them as 0 or 1")
    maximize = choices.get("SENS", "").upper().startswith("MAX")
    if re.search(r"(?im)^\*SENSE:Max", file.text) and "SENS" not in choices:
        file.note(None, "maximizing, as the comment *SENSE:Maximize asks")
        maximize = True
    return replace(program, sense="max" if maximize else "min")
