"""Reads a saved result, and writes the page for its kind."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from pathlib import Path

from qiskit_crid import plot
from qiskit_crid.cli.console import Exit
from qiskit_crid.cli.files import check_output, save
from qiskit_crid.cli.report import html
from qiskit_crid.result.display import Block, Figure, Heading, Paragraph, Rows, Table
from qiskit_crid.result.front import Front, front_sections
from qiskit_crid.result.records import RunReport
from qiskit_crid.result.results import BilevelResult, SweepResult, load_result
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
        run = result[0]
        sections = result[0].view.sweep_sections(result)
    elif isinstance(result, Front):
        run, sections = result, front_sections(result)
    else:
        run, sections = result, result.view.sections()
    if run.status != "finished":
        sections.insert(1, Paragraph(run.message, "warning"))
    title = next((text for _, text in problem_rows(run.description)), name)
    blocks = [*sections, Heading("Cost"), Table(_cost(run, name))]
    return html.document(title, map(_element, blocks))


def _element(block: Block) -> str:
    match block:
        case Heading(text):
            return html.heading(text)
        case Paragraph(text, style):
            return html.paragraph(text, style)
        case Table(rows, heading):
            return html.table(rows, heading)
        case Figure(name, arguments, description, wide):
            return html.figure(partial(getattr(plot, name), *arguments), description, wide=wide)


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
        ("Stopped", run.message),
        ("Saved as", name),
        ("Made with", ", ".join(f"{package} {number}" for package, number in run.versions.items())),
    ]
