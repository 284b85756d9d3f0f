"""LP and MPS files, read by HiGHS."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import scipy

from qiskit_crid.models.operators import Coefficient
from qiskit_crid.models.programs import Program, Row, Variable
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.source import ContentError, shown
from qiskit_crid.util.checks import Sense, listed

# Gurobi names variables x[1,2], where HiGHS allows brackets only round products.
_INDEXED_NAME = re.compile(r"(?<![\w.#])[^\W\d][\w.#]*+(?:\[[\w,.]++\])++")
_HIDE, _RESTORE = str.maketrans("[]", "⟦⟧"), str.maketrans("⟦⟧", "[]")
# The least that HiGHS accepts; it drops smaller coefficients.
_SMALLEST_COEFFICIENT = 1e-12


def parse_program(file: InputFile, format: str) -> Program:
    """Read the text as "lp" or "mps", refusing a file of which HiGHS would skip a part."""
    import highspy

    text = file.text.replace("−", "-").replace("\u00a0", " ")
    if format == "lp":
        text = _INDEXED_NAME.sub(lambda name: name[0].translate(_HIDE), text)
    elif not re.search(r"(?im)^\s*?ENDATA\b", text):
        raise ContentError(None, "an MPS file must end with ENDATA; it may have been cut short")
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    log: list[str] = []
    solver.setOptionValue("log_to_console", False)
    solver.setOptionValue("small_matrix_value", _SMALLEST_COEFFICIENT)
    solver.cbLogging.subscribe(lambda event: log.append(event.message.translate(_RESTORE)))
    # HiGHS reads only from disk, and tells the format from the extension.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{format}")
        path.write_text(text + "\n", encoding="utf-8")
        try:
            failed = solver.readModel(str(path)) == highspy.HighsStatus.kError
            _report(file, [message.replace(str(path), "the file") for message in log], failed)
            program = _program(solver.getModel())
        except UnicodeDecodeError:  # HiGHS cuts names and messages by bytes.
            raise ContentError(None, "cannot read the file; try names in plain ASCII") from None
    return _with_mps_conventions(file, program) if format == "mps" else program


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
    names = [name.translate(_RESTORE) for name in lp.col_names_]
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
        rows.append(Row(name.translate(_RESTORE), {names[j]: c for j, c in entries}, low, high))
    sense: Sense = "max" if lp.sense_.name == "kMaximize" else "min"
    return Program(variables, objective, rows, sense)


def _sparse(matrix: Any, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape, dtype=float)


def _with_mps_conventions(file: InputFile, program: Program) -> Program:
    """State what MPS leaves to each solver, and heed the comment in which PuLP keeps the sense."""
    head = re.split(r"(?im)^ *COLUMNS\b", file.text, maxsplit=1)[0]
    if len(objectives := re.findall(r"(?m)^[ \t]*N[ \t]+(\S+)", head)) > 1:
        file.note(None, f"of the objectives {listed(objectives)}, read only the first")
    bounded = set("".join(re.split(r"(?im)^ *BOUNDS\b", file.text)[1:]).split())
    if bare := [v.label for v in program.variables if v.integer and v.label not in bounded]:
        file.note(None, f"the integers {listed(bare)} have no bounds, so took them as 0 or 1")
    if re.search(r"(?im)^\*SENSE:Max", head) and "OBJSENSE" not in head.upper():
        file.note(None, "maximizing, as the comment *SENSE:Maximize asks")
        return Program(program.variables, program.objective, program.rows, "max")
    return program
