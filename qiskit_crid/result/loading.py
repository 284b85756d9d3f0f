"""Opens a saved file, whichever kind of result it holds."""

from __future__ import annotations

from qiskit_crid.result.front import Front
from qiskit_crid.result.results import BilevelResult, SweepResult
from qiskit_crid.result.storage import arguments_for, read_results
from qiskit_crid.util.files import FilePath


def load_result(path: FilePath) -> BilevelResult | SweepResult | Front:
    """What any result's `save` wrote."""
    kind, stored = read_results(path)
    if kind == "front":
        return Front(**arguments_for(Front, stored[0]))
    results = tuple(BilevelResult(**arguments_for(BilevelResult, one)) for one in stored)
    return SweepResult(results) if kind == "sweep" else results[0]
