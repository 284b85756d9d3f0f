"""The elements of a page. Each takes plain text, which stays text."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape

from qiskit_crid.result.display import Rows, as_html, printable
from qiskit_crid.util.extras import require_extra

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.1rem; color: #555; margin: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .4rem }
p { color: #555; margin: .4rem 0 }
.table { max-height: 32rem; overflow: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem 1.2rem .3rem 0; border-bottom: 1px solid #e3e3e3; vertical-align: top }
th { font-weight: 600 }
th, td:not(:last-child) { white-space: nowrap; padding-right: 2.2rem }
td:last-child { width: 100% }
img { width: 30.5rem; max-width: 100%; vertical-align: bottom }
img.wide { width: 46rem; margin-top: 1rem }
.answer { color: #222; font-size: 1.5rem; font-weight: 600; line-height: 1.3; margin-bottom: 1rem }
.warning { color: #222; background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem 1rem }
@media print { .table { max-height: none } }
"""


def document(title: str, elements: Iterable[str]) -> str:
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{_text(title)}</h1>",
        *elements,
        "</body></html>\n",
    ]
    return "\n".join(parts)


def heading(text: str) -> str:
    return f"<h2>{_text(text)}</h2>"


def paragraph(text: str, kind: str = "note") -> str:
    return f'<p class="{kind}">{_text(text)}</p>'


def table(rows: Rows, heading: bool = False) -> str:
    """A table whose first row, or else first column, is the heading."""
    shown = [tuple(map(printable, row)) for row in rows]
    return f'<div class="table">{as_html(shown, heading)}</div>'


def figure(draw: Callable[..., object], description: str, *, wide: bool = False) -> str:
    """An SVG inside an image, where it can run no script and share no id with another."""
    matplotlib = require_extra("matplotlib", "plot", "report")
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # Text stays text, so the browser's fonts draw the letters that Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        drawn = Figure(figsize=(8.4, 4.6) if wide else (5.6, 3.8), layout="constrained")
        draw(ax=drawn.add_subplot())
        drawn.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    kind = "wide" if wide else "half"
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return f'<img class="{kind}" alt="{_text(description)}" src="{source}">'


def _text(text: str) -> str:
    return escape(printable(text))
