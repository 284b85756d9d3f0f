"""Reads a saved result, and writes the page for its kind."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from pathlib import Path

from qiskit_crid.cli.console import Exit, with_flags
from qiskit_crid.cli.files import check_output, save
from qiskit_crid.cli.report import html
from qiskit_crid.cli.report.collections import front_sections, sweep_sections
from qiskit_crid.cli.report.run import run_sections
from qiskit_crid.result.display import Rows
from qiskit_crid.result.front import Front
from qiskit_crid.result.loading import load_result
from qiskit_crid.result.records import RunReport
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.result.wording import problem_rows
from qiskit_crid.util.files import write_atomically


def report(args: Namespace) -> Exit:
    """Write the page for a result file."""
    try:
        result = load_result(args.result)
    except ValueError as error:
        raise ValueError(f"{error}; report reads what --save writes") from None
    output = str(Path(args.result).with_suffix(".html")) if args.output is None else args.output
    check_output("--output", output, {"the result": args.result})
    return save(output, partial(write_atomically, text=page(result, Path(args.result).name)))


def page(result: BilevelResult | SweepResult | Front, name: str) -> str:
    """The whole document, for a result that was saved under `name`."""
    run: RunReport
    if isinstance(result, SweepResult):
        run, sections = result[0], sweep_sections(result)
    elif isinstance(result, Front):
        run, sections = result, front_sections(result)
    else:
        run, sections = result, run_sections(result)
    if run.status != "finished":
        sections.insert(1, html.paragraph(with_flags(run.message), "warning"))
    title = next((text for _, text in problem_rows(run.description)), name)
    return html.document(title, [*sections, html.heading("Cost"), html.table(_cost(run, name))])


def _cost(run: RunReport, name: str) -> Rows:
    usage = run.usage
    rows: Rows = [
        ("Backend", run.backend),
        ("Evaluations", f"{usage.evaluations:,}"),
        ("Shots", f"{usage.shots:,}"),
        ("Jobs", f"{usage.jobs:,}"),
    ]
    if usage.qpu_seconds is not None:
        rows.append(("QPU seconds", f"{usage.qpu_seconds:g}"))
    return [
        *rows,
        ("Stopped", with_flags(run.message)),
        ("Saved as", name),
        ("Made with", ", ".join(f"{package} {number}" for package, number in run.versions.items())),
    ]
