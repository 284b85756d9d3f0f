"""`report`: a saved result as one HTML page that loads nothing and runs nothing."""

from __future__ import annotations

import base64
import io
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

from qiskit_crid import plot
from qiskit_crid.cli.console import Exit, with_flags
from qiskit_crid.cli.files import check_output, save
from qiskit_crid.cli.text import worth
from qiskit_crid.result.curves import SwitchPoint
from qiskit_crid.result.display import Rows, as_html, labels, named_values, printable, with_error
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.util.extras import require_extra
from qiskit_crid.util.files import write_atomically

_MOST_DRAWN = 4
_MOST_SWITCHES = 200
_LABELS_IN_A_ROW = 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem }
h2 { font-size: 1.2rem; margin: 2rem 0 .4rem }
p { color: #555; margin: .4rem 0 }
.table { max-height: 32rem; overflow: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem 1.2rem .3rem 0; border-bottom: 1px solid #e3e3e3; vertical-align: top }
th { font-weight: 600; white-space: nowrap; width: 9rem }
img { width: 30.5rem; max-width: 100%; vertical-align: bottom }
.warning { color: #222; background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem 1rem }
@media print { .table { max-height: none } }
"""


def report(args: Namespace) -> Exit:
    """Write the page for a result file."""
    try:
        result = BilevelResult.load(args.result)
    except ValueError as error:
        raise ValueError(f"{error}; report reads what `solve --save` writes") from None
    output = str(Path(args.result).with_suffix(".html")) if args.output is None else args.output
    check_output("--output", output, {"the result": args.result})
    return save(output, partial(write_atomically, text=page(result, Path(args.result).name)))


def page(result: BilevelResult, title: str) -> str:
    """The whole document."""
    varying = [name for name in result.controls if len(result.envelope(name).grid) > 1]
    title = escape(printable(title))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1>",
        *_answer(result),
        "<h2>Convergence</h2>",
        _figure(partial(plot.convergence, result), "The value against evaluations spent"),
        *_envelope(result, varying),
        *_switch_points(result, varying),
        *_cost(result),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _answer(result: BilevelResult) -> list[str]:
    best, parts = result.best, []
    if result.status != "finished" or not best.feasible:
        parts.append(f'<p class="warning">{escape(printable(with_flags(result.message)))}</p>')
    goal = {"min": "minimize", "max": "maximize"}[result.sense]
    if result.sense != result.outer_sense:
        goal += ", at the controls that are worst for it"
    moved = best.controls != result.controls
    where = f" at {named_values(best.controls, _MOST_DRAWN)}" if moved else ""
    rows: Rows = [
        ("Goal", goal),
        ("Controls", named_values(result.controls, _MOST_DRAWN)),
        ("Value", with_error(result.value, result.std_error)),
        ("Best solution", worth(best) + where),
        *((f"Set to {bit}", labels(best.assignment, bit, len(best.assignment))) for bit in (1, 0)),
    ]
    parts += [
        "<h2>Answer</h2>",
        _table(rows),
        "<p>The value is measured on the final circuit, with its standard error. The best "
        "solution is the best bitstring in any shot, and its value is exact.</p>",
    ]
    if result.controls:
        slope = "Gradient (biased: no state term)" if result.gradient_biased else "Gradient"
        rows = [("Control", "Value", "Range", slope, "In the best solution")]
        for name, value in result.controls.items():
            grid = result.envelope(name).grid
            span = f"{grid[0]:g} to {grid[-1]:g}" if len(grid) > 1 else "fixed"
            gradient = with_error(result.gradient[name], result.gradient_std_error[name])
            rows.append((name, f"{value:.6g}", span, gradient, f"{best.controls[name]:.6g}"))
        parts += ["<h2>Controls</h2>", _table(rows, heading=True)]
    return parts


def _envelope(result: BilevelResult, varying: list[str]) -> list[str]:
    if not varying:
        return ["<h2>Envelope</h2><p>No control varies, so there is no envelope.</p>"]
    text = "The best value that the run's shots give along a control, penalties included."
    if len(varying) > _MOST_DRAWN:
        text += f" The first {_MOST_DRAWN} of the {len(varying):,} controls that vary are drawn."
    parts = [f"<h2>Envelope</h2><p>{text}</p>"]
    for name in varying[:_MOST_DRAWN]:
        parts += [
            _figure(partial(plot.envelope, result, name), f"The envelope along {name}"),
            _figure(partial(plot.branches, result, name), f"The best bitstrings along {name}"),
        ]
    return parts


def _switch_points(result: BilevelResult, varying: list[str]) -> list[str]:
    if not varying:
        return []
    switches = [(name, switch) for name in varying for switch in result.switch_points(name)]
    if not switches:
        return ["<h2>Switch points</h2><p>One of the bitstrings seen is best throughout.</p>"]
    text = "Where the best bitstring seen changes as one control grows, and what changes in it."
    if len(switches) > _MOST_SWITCHES:
        text += f" These are the first {_MOST_SWITCHES} of {len(switches):,}."
    rows: Rows = [("Control", "At", "Goes to 1", "Goes to 0")]
    rows += [
        (name, f"{switch.at:.6g}", *_changes(result, switch))
        for name, switch in switches[:_MOST_SWITCHES]
    ]
    return [f"<h2>Switch points</h2><p>{text}</p>", _table(rows, heading=True)]


def _changes(result: BilevelResult, switch: SwitchPoint) -> list[str]:
    # Qubit 0 is a bitstring's last character, and slack qubits have no label.
    bits = zip(result.best.assignment, switch.before[::-1], switch.after[::-1], strict=False)
    changed = {label: int(after) for label, before, after in bits if before != after}
    return [labels(changed, bit, _LABELS_IN_A_ROW) for bit in (1, 0)]


def _cost(result: BilevelResult) -> list[str]:
    usage = result.usage
    rows: Rows = [
        ("Backend", result.backend),
        ("Evaluations", f"{usage.evaluations:,}"),
        ("Shots", f"{usage.shots:,}"),
        ("Jobs", f"{usage.jobs:,}"),
    ]
    if usage.qpu_seconds is not None:
        rows.append(("QPU seconds", f"{usage.qpu_seconds:g}"))
    rows += [
        ("Stopped", with_flags(result.message)),
        ("Made with", ", ".join(f"{name} {number}" for name, number in result.versions.items())),
    ]
    return ["<h2>Cost</h2>", _table(rows)]


def _table(rows: Rows, heading: bool = False) -> str:
    shown = [tuple(map(printable, row)) for row in rows]
    return f'<div class="table">{as_html(shown, heading)}</div>'


def _figure(draw: Callable[..., object], description: str) -> str:
    """An SVG inside an image, where it can run no script and share no id with another."""
    matplotlib = require_extra("matplotlib", "plot", "report")
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # Text stays text, so the browser's fonts draw the letters that Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5.6, 3.8), layout="constrained")
        draw(ax=figure.add_subplot())
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return f'<img alt="{escape(printable(description))}" src="{source}">'
