"""Answers as other programs read them: JSON and CSV."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from qiskit_crid.cli.problems import Loaded, selected
from qiskit_crid.result.check import check_json
from qiskit_crid.result.plan import Plan
from qiskit_crid.result.records import RunReport
from qiskit_crid.result.results import BilevelResult

FORMAT = "qiskit-crid output"
FORMAT_VERSION = 1
# A spreadsheet may split at other delimiters than ours, so a cell can begin after any of them.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])([\s"]*)(?=[-+=@＝＋－＠])""")


def plan_json(command: str, loaded: Loaded, plan: Plan) -> str:
    return as_json(command, loaded, {"status": "planned", "plan": asdict(plan)})


def results_json(command: str, loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    answers = [_answer(loaded, result) for result in results]
    return as_json(command, loaded, run_fields(results[0]) | {"results": answers})


def run_fields(report: RunReport) -> dict[str, Any]:
    return {
        "status": report.status,
        "stop_reason": report.stop_reason,
        "message": report.message,
        "backend": report.backend,
        "usage": asdict(report.usage),
    }


def sweep_csv(loaded: Loaded, results: Sequence[BilevelResult]) -> str:
    """A row for each setting, behind the byte-order mark that Excel needs to read UTF-8."""
    rows = [
        {
            "value": result.value,
            "std_error": result.std_error,
            "best_value": best and best.value,
            **(loaded.figures(best) if best else {}),
            "feasible": str(result.view.feasible).lower(),
            "status": result.status,
            "selected": best and _as_text("; ".join(map(str, selected(best)))),
            "check": result.check.verdict,
            "gap": result.check.gap,
            **result.view.columns(),
        }
        for result in results
        for best in [result.best]
    ]
    names = [f"control {name}" if name in rows[0] else name for name in results[0].controls]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(_as_text, names), *rows[0]])
    for result, row in zip(results, rows, strict=True):
        writer.writerow(_finite([*result.controls.values(), *row.values()]))
    return "\ufeff" + text.getvalue()


def _answer(loaded: Loaded, result: BilevelResult) -> dict[str, Any]:
    best = result.best
    return {
        "controls": result.controls,
        "value": result.value,
        "std_error": result.std_error,
        "gradient": result.gradient,
        "gradient_std_error": result.gradient_std_error,
        "gradient_biased": result.gradient_biased,
        "found_in_job": result.found_in_job,
        "starts": result.starts,
        "times_found": result.times_found,
        "check": check_json(result.check),
        **result.view.json_fields(),
        "best": best
        and {
            "value": best.value,
            "controls": best.controls,
            "feasible": best.feasible,
            "bitstring": best.bitstring,
            "selected": selected(best),
            "assignment": list(best.assignment.values()),
            **loaded.figures(best),
        },
    }


def as_json(command: str, loaded: Loaded, body: dict[str, Any]) -> str:
    head = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "command": command,
        "model": loaded.model,
        **loaded.senses,
        "variables": list(loaded.problem.variables),
    }
    return json.dumps(_finite(head | body), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    """The same data with None for each NaN and infinity, which JSON and spreadsheets lack."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _as_text(cell: str) -> str:
    return _FORMULA_START.sub(r"\1\2'", cell)
