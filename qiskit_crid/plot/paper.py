"""The reproduction's figures, as files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qiskit_crid.plot.runs import branches, envelope
from qiskit_crid.plot.studies import budget_curves, paired, readout
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.study.results import Study


def draw_paper_figures(
    folder: Path, studies: Mapping[str, Study], examples: Mapping[str, BilevelResult]
) -> None:
    """`examples` holds each method's run on one periodic instance."""
    periodic, edgewise = studies["periodic"], studies["edgewise"]
    with _panels(folder / "envelope.png", list(examples), shared=True) as axes:
        for ax, result in zip(axes, examples.values(), strict=True):
            envelope(result, ax=ax)
    with _panels(folder / "branches.png", ["Active branches of one periodic instance"]) as axes:
        branches(examples["CR-ID"], ax=axes[0])
    with _panels(folder / "paired.png", ["Periodic: expectation", "Periodic: readout"]) as axes:
        paired(periodic, "CR-ID", "FD", "final", by="density", ax=axes[0])
        paired(periodic, "CR-ID", "FD", "best_of_32", by="density", ax=axes[1])
    titles = ["Periodic", "Edge-wise", "Periodic: VQE (CR-ID) against QAOA"]
    with _panels(folder / "budget.png", titles, shared=True) as axes:
        budget_curves(periodic, ["CR-ID", "FD"], by="qubits", ax=axes[0])
        budget_curves(edgewise, by="qubits", ax=axes[1])
        budget_curves(periodic, ["CR-ID", "QAOA"], by="qubits", ax=axes[2])
    with _panels(folder / "readout.png", ["Periodic", "Edge-wise"], shared=True) as axes:
        readout(periodic, ax=axes[0])
        readout(edgewise, ax=axes[1])


@contextmanager
def _panels(path: Path, titles: list[str], shared: bool = False) -> Iterator[list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(5 * len(titles), 7), 4.8), layout="constrained")
    axes = list(figure.subplots(1, len(titles), sharey=shared, squeeze=False)[0])
    yield axes
    for ax, title in zip(axes, titles, strict=True):
        # Titles go above the legends, which are themselves above the axes.
        drawn = ax.get_legend()
        height = drawn.get_window_extent().height * 72 / figure.dpi if drawn else 0
        ax.set_title(title, loc="left", fontweight="bold", pad=height + 8)
    figure.savefig(path, dpi=130)
