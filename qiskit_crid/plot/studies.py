"""Figures that compare a study's methods."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_crid.plot.axes import COLORS, INK, PLAIN, legend, prepare, shorten
from qiskit_crid.study.results import Metric, Study, paired_scores, runs_of
from qiskit_crid.study.runs import Run
from qiskit_crid.util.checks import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES: dict[Metric, str] = {
    "auc": "AUC",
    "final": "final J/J*",
    "best_of_32": "best of 32, J/J*",
    "p_good": "chance of a good shot",
    "tail_factor": "tail factor",
}
_MOST_GROUPS = 12
_DASHES = ("-", "--", ":", "-.")


def paired(
    study: Study,
    method: str,
    baseline: str,
    metric: Metric = "final",
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A point for each instance, above the diagonal where `method` scores more than `baseline`.

    Args:
        study: Any study.
        method: The name of the method on the y axis.
        baseline: The name of the method on the x axis.
        metric: A field of `Score`.
        by: A tag to colour the points by.
        ax: Where to draw.
    """
    pairs = paired_scores(_checked(study), method, baseline, metric)
    groups = _groups([run for run in runs_of(study, method) if run.instance in pairs], by)
    ax = prepare(ax, f"{baseline}: {_NAMES[metric]}", f"{method}: {_NAMES[metric]}")
    from matplotlib import colormaps

    entries = []
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    for shade, (label, runs) in zip(shades, groups.items(), strict=True):
        up, across = np.array([pairs[run.instance] for run in runs]).T
        color = COLORS[0] if by is None else shade
        entries.append((ax.scatter(across, up, s=16, color=color, alpha=0.8, linewidths=0), label))
    low, high = np.min(list(pairs.values())), np.max(list(pairs.values()))
    margin = 0.05 * (high - low) or 0.01
    limits = float(low - margin), float(high + margin)
    ax.plot(limits, limits, color=INK, linewidth=0.8)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    if by is not None:
        legend(ax, entries, columns=3)
    return ax


def budget_curves(
    study: Study,
    methods: Sequence[str] | None = None,
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's median score against evaluations spent, with a band between the quartiles.

    Args:
        study: Any study.
        methods: By default all.
        by: A tag. There is then a curve for each of its values, and no band.
        ax: Where to draw.
    """
    names = _methods(study, methods)
    groups = {name: _groups(runs_of(study, name), by) for name in names}
    labels = _groups([run for run in study.runs if run.method in names], by)
    dashes = dict(zip(labels, cycle(_DASHES)))
    ax = prepare(ax, "evaluations", "median J/J*")
    entries = []
    for name, color in zip(names, cycle(COLORS)):
        for label, runs in groups[name].items():
            marks = np.unique([0, study.budget, *(m for r in runs for m in r.score.evaluations)])
            curves = [
                np.array(run.score.curve)[
                    np.searchsorted(run.score.evaluations[1:], marks, "right")
                ]
                for run in runs
            ]
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            (line,) = ax.step(marks, middle, where="post", color=color, linestyle=dashes[label])
            if by is None:
                ax.fill_between(marks, low, high, step="post", color=color, alpha=0.15, linewidth=0)
            entries.append((line, name if by is None else f"{name}, {label}"))
    ax.set_xlim(0, study.budget)
    legend(ax, entries, columns=min(len(names), 3))
    return ax


def readout(study: Study, methods: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The spread of each method's final expectation, beside that of its best of 32 shots.

    Boxes span the quartiles and whiskers every instance.

    Args:
        study: Any study with an instance of at most 20 qubits. Wider ones are left out.
        methods: By default all.
        ax: Where to draw.
    """
    names = _methods(study, methods)
    best = [study.values(name, "best_of_32") for name in names]
    if not all(best):
        raise ValueError("readout must have a run of at most 20 qubits for each method, got none")
    finals = [study.values(name, "final") for name in names]
    ax = prepare(ax, "", "J/J*")
    ax.use_sticky_edges = False
    entries: list[tuple[Any, str]] = []
    for side, (label, scores) in enumerate([("expectation", finals), ("best of 32 shots", best)]):
        samples = [[values[key] for key in keys] for values, keys in zip(scores, best, strict=True)]
        least, low, middle, high, most = np.transpose(
            [np.quantile(sample, [0, 0.25, 0.5, 0.75, 1]) for sample in samples]
        )
        # Axes.boxplot would import pyplot.
        at = np.arange(len(names)) + 0.36 * side - 0.18
        ax.vlines(at, least, most, color=INK, linewidth=1, zorder=1)
        boxes = ax.bar(at, high - low, 0.3, low, color=COLORS[5 - side], edgecolor=INK, zorder=2)
        ax.hlines(middle, at - 0.15, at + 0.15, color=INK, zorder=3)
        entries.append((boxes, label))
    ax.set_xticks(range(len(names)), [shorten(name, 24) for name in names], **PLAIN)
    ax.set_xlim(-0.6, len(names) - 0.4)
    legend(ax, entries)
    return ax


def _checked(study: object) -> Study:
    if not isinstance(study, Study):
        raise TypeError(
            f"study must be a Study, got {type(study).__name__}; read a file with Study.load"
        )
    return study


def _methods(study: Study, methods: Sequence[str] | None) -> list[str]:
    known = _checked(study).methods
    names = [methods] if isinstance(methods, str) else list(known if methods is None else methods)
    if not names:
        raise ValueError("there must be at least one method with a run to draw, got none")
    return names


def _groups(runs: list[Run], by: str | None) -> dict[str, list[Run]]:
    """Runs by the label of their tag's value, numbers first and in order."""
    if by is None:
        return {"": runs}
    if missing := [run for run in runs if by not in run.tags]:
        raise ValueError(
            f"by must be a tag of every instance, got {by!r}; "
            f"{missing[0].instance!r} has {listed(missing[0].tags)}"
        )
    values = sorted({run.tags[by] for run in runs}, key=lambda v: (isinstance(v, str), v))
    if len(values) > _MOST_GROUPS:
        raise ValueError(f"by must be a tag of at most {_MOST_GROUPS} values, got {len(values)}")
    return {f"{by} {value}": [run for run in runs if run.tags[by] == value] for value in values}
